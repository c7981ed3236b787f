"""The command that times this machine, and checks its GPU against its CPU."""

import json
import os
from typing import Annotated

import typer

from ..workflows.machine import usable_cores
from .launchers import ONLY_PROCESS, gpu_memory_settings, own_gpus
from .runtime import TABLE_DEVICES, progress_bar


def benchmark_command(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Time two tables and a batch of stars on the GPU and on the CPU.

    Exit 0 only if their results agree. With no GPU, it compares all the CPU's cores with one device.
    It takes a few minutes, and reads and writes no cache.
    """
    from ..workflows.benchmark import compare_devices, jobs, summary

    os.environ.update(gpu_memory_settings(ONLY_PROCESS))
    with progress_bar() as progress:
        results = compare_devices(
            jobs.JOBS,
            cpu_devices=min(usable_cores(), TABLE_DEVICES),
            gpus=own_gpus(ONLY_PROCESS),
            progress=progress,
        )
    record = summary.as_record(results)
    typer.echo(json.dumps(record, indent=2, allow_nan=False) if as_json else summary.as_text(results))
    raise typer.Exit(0 if record["agrees"] else 1)
