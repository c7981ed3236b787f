"""`jaxflt table`."""

from pathlib import Path
from typing import Annotated

import typer

from .runtime import FormatOption, ModelArgument, start_jax


def command(
    model: ModelArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write; a folder for compose.")],
    format: FormatOption = "native",
    differences: Annotated[
        bool,
        typer.Option(
            "--differences", help="Recompute p and s by differences of F, which rounds a plateau's corners."
        ),
    ] = False,
    cache: Annotated[bool, typer.Option(help="Keep the hadronic side on disk for the next table.")] = True,
) -> None:
    """Build a table in (n_B, T, Y_e), and check it."""
    start_jax(device_per_core=True)
    from ..config.model_file import ModelFile
    from ..formats.atomic import require_not_input
    from .table_job import write_table

    source = ModelFile.read(model)
    require_not_input(output, source.inputs())
    _, report = write_table(
        source, source.hadrons(), output, format=format, differences=differences, cache=cache
    )
    typer.echo(f"Wrote {output}\n{report}")
