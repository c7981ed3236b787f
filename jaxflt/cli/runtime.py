"""Code that the commands share: common arguments, the start-up of JAX, and the display of progress."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from ..workflows.machine import usable_cores
from .launchers import ONLY_PROCESS, Rank, gpu_memory_settings, own_gpus

ModelArgument = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A model file, a cold file, or a preset (see `jaxflt presets`)."),
]
TableArgument = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A table in any format that jaxflt writes.")
]
FormatOption = Annotated[
    str, typer.Option(help="native, stellarcollapse, compose, athtab, pycompose or eoscompose.")
]

OutputOption = Annotated[
    Path, typer.Option("--output", "-o", help="The file to write; a folder for compose.")
]

TABLE_DEVICES = 8  # the most CPU devices that one host thread can keep busy
_LOG_SECONDS = 10.0  # between lines of progress in a batch job's log


def start_jax(*, cpu_devices: int = 0, prefer_cpu: bool = False, rank: Rank = ONLY_PROCESS) -> None:
    """Turn on 64-bit floats and the persistent compilation cache, and choose the devices.

    The user's own settings take precedence.

    Args:
        cpu_devices: Up to this many cores each become a device, which shares out small kernels far better
            than threads inside one do.
        prefer_cpu: Leave any GPU unused, because the job is small and serial.
        rank: This process's rank among the processes of a survey, which share the GPUs and the cache.
    """
    os.environ.update(gpu_memory_settings(rank))  # JAX reads these when it loads its GPU plugin
    import jax

    from ..storage.cache import keep_kernels

    jax.config.update("jax_enable_x64", True)
    keep_kernels()
    # Only one process may write the GPU autotuner's cache. Without `jax.distributed`, JAX would let them all.
    if rank.process_id and "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if cpu_devices and not chosen:
        with contextlib.suppress(RuntimeError):  # JAX is already running, as when a program calls a command
            jax.config.update("jax_num_cpu_devices", min(usable_cores(), cpu_devices))
    if prefer_cpu and not jax.config.values["jax_platforms"]:
        jax.config.update("jax_platforms", "cpu")
    if gpus := own_gpus(rank):
        jax.config.update("jax_cuda_visible_devices", gpus)
    typer.echo(f"Device: {jax.local_device_count()} x {jax.local_devices()[0].device_kind}", err=True)


class EchoOnce(logging.Handler):
    """A handler that prints each distinct log message once, such as the notice that a user's code is run."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._printed:
            self._printed.add(message)
            typer.echo(message, err=True)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """Yield a progress callback, which draws a bar on a terminal and otherwise prints an occasional line."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar, logged = (
        Progress(console=Console(stderr=True), transient=True, redirect_stdout=False),
        time.monotonic(),
    )
    task = bar.add_task("")

    def show(label: str, done: float, total: float) -> None:
        nonlocal logged
        if bar.console.is_terminal:
            bar.update(task, description=escape(label), completed=done, total=total)
            (bar.live.start if done < total else bar.live.stop)()
        elif done >= total or time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            typer.echo(f"{label}: {done / total:.0%}", err=True)

    try:
        yield show
    finally:
        bar.live.stop()
