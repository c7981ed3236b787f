"""The survey command, and how it joins the other processes of a run."""

import os
import zlib
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ..errors import JaxfltError
from .runtime import TABLE_DEVICES, FormatOption, progress_bar, start_jax
from .values import parse_values

# For each launcher: JAX's name for it, its count of processes, and its count of those on this host.
_LAUNCHERS = (
    ("slurm", "SLURM_STEP_NUM_TASKS", "SLURM_STEP_TASKS_PER_NODE"),
    ("ompi", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("mpi4py", "PMI_SIZE", "MPI_LOCALNRANKS"),
)
_A_WEEK = 7 * 24 * 3600  # s; a process that is done waits for the slowest


def survey_command(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL...", help="Model files, presets, or folders of model files.")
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
    format: FormatOption = "native",
    stars: Annotated[bool, typer.Option(help="Also solve each model's cold stars.")] = True,
    processes: Annotated[
        int | None, typer.Option(min=1, help="How many share the work, with no launcher.")
    ] = None,
    process_id: Annotated[int | None, typer.Option(help="Which of them this is, from 0.")] = None,
    coordinator: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where process 0 listens. Default: loopback.")
    ] = None,
) -> None:
    """Build many tables and their stars. Run it again to do only what is missing or stale."""
    varied: dict[str, list[float]] = {}
    for assignment in vary or []:
        key, _, values = assignment.partition("=")
        if key.strip() in varied:
            raise JaxfltError(f"--vary names {key} twice. Put its values in one list.")
        varied[key.strip()] = parse_values(values, f"--vary {key}")
    start_jax(
        cpu_devices=TABLE_DEVICES, join=lambda: join_processes(output, processes, process_id, coordinator)
    )
    import jax

    from ..workflows.survey import Survey, list_members

    survey = Survey(list_members(models, varied), output, format=format, stars=stars)
    with progress_bar() as progress:
        for name, record in survey.run(progress):
            typer.echo(f"{name}: {record['status']}. {record['message']}".rstrip())
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()  # waits for the others
    counts = Counter(row["status"] for row in survey.summarise())
    typer.echo(
        f"Wrote {output / 'summary.csv'}: {', '.join(f'{n} {status}' for status, n in counts.items())}"
    )
    if counts["failed"]:
        raise JaxfltError(f"{counts['failed']} of the models gave no table. The summary has the reasons.")


def join_processes(
    output: Path, processes: int | None, process_id: int | None, coordinator: str | None
) -> None:
    """Start `jax.distributed` if the flags or a launcher say that this process is one of several."""
    import jax

    if (processes is None) != (process_id is None):
        raise JaxfltError("--processes and --process-id go together. Give both, or let a launcher set them.")
    if processes is not None and process_id is not None:
        if not 0 <= process_id < processes:
            raise JaxfltError(f"--process-id must be from 0 to {processes - 1}.")
        method, one_host = "deactivate", True
    else:
        running = [launcher for launcher in _LAUNCHERS if os.environ.get(launcher[1], "1") != "1"]
        if not running:
            if coordinator is not None:
                raise JaxfltError("--coordinator needs --processes and --process-id, or a launcher.")
            return
        method, total, here = running[-1]  # mpirun inside a SLURM job decides the ranks
        one_host = os.environ.get(here) == os.environ[total]

    if coordinator is None and one_host:
        # The port follows from the output folder, so that two surveys on one host do not meet.
        coordinator = f"127.0.0.1:{20000 + zlib.crc32(os.fsencode(output.resolve())) % 10000}"
    if coordinator is not None and not coordinator.rpartition(":")[2].isdigit():
        raise JaxfltError(f"--coordinator takes HOST:PORT, not {coordinator!r}.")
    # The processes exchange no arrays, and Gloo would listen on an outside interface.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method=method,
        coordinator_bind_address=coordinator,
        shutdown_timeout_seconds=_A_WEEK,
    )
