"""The command that builds many tables."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ..errors import JaxfltError
from .launchers import find_rank
from .runtime import TABLE_DEVICES, FormatOption, progress_bar, start_jax
from .values import parse_values


def survey_command(
    models: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL...", help="Model files, presets, cold files, or folders of either kind of file."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the tables and summary.csv.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="As in cold.cs2=0.5,1 or cold.cs2=0.5:1:6. Repeat for a grid."
        ),
    ] = None,
    template: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="A model file for the cold files, each of which becomes its path."
        ),
    ] = None,
    format: FormatOption = "native",
    stars: Annotated[bool, typer.Option(help="Also solve each model's cold stars.")] = True,
    processes: Annotated[
        int | None, typer.Option(min=1, help="How many share the work, with no launcher.")
    ] = None,
    process_id: Annotated[int | None, typer.Option(help="Which of them this is, from 0.")] = None,
    coordinator: Annotated[str | None, typer.Option(hidden=True)] = None,  # accepted; processes need none
) -> None:
    """Build many tables and their stars. Run it again to do only what is missing or stale."""
    varied: dict[str, list[float]] = {}
    for assignment in vary or []:
        key, _, values = assignment.partition("=")
        if key.strip() in varied:
            raise JaxfltError(f"--vary names {key} twice. Put its values in one list.")
        varied[key.strip()] = parse_values(values, f"--vary {key}")
    rank = find_rank(processes, process_id)
    start_jax(cpu_devices=TABLE_DEVICES, rank=rank)
    from ..workflows.survey import Survey, list_members

    survey = Survey(list_members(models, varied, template), output, format=format, stars=stars)
    with progress_bar() as progress:
        for name, record in survey.run(progress, rank.process_id, rank.processes):
            typer.echo(f"{name}: {record['status']}. {record['message']}".rstrip())
    counts = Counter(row["status"] for row in survey.summarise())
    typer.echo(
        f"Wrote {output / 'summary.csv'}: {', '.join(f'{n} {status}' for status, n in counts.items())}"
    )
    if counts["failed"]:
        raise JaxfltError(f"{counts['failed']} of the models gave no table. The summary has the reasons.")
    if counts["missing"]:
        raise JaxfltError(
            f"{counts['missing']} of the models are missing, since a process stopped. Run it again."
        )
