"""What the commands share: arguments, and how JAX is started."""

import contextlib
import os
from typing import Annotated

import typer

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or the name of a preset (see `jaxflt presets`).")
]
FormatOption = Annotated[
    str, typer.Option(help="native, stellarcollapse, compose, athtab, pycompose or eoscompose.")
]

_MOST_CPU_DEVICES = 8  # beyond this, one host thread cannot keep them fed


def configure_jax(*, device_per_core: bool = False) -> None:
    """Turn on 64-bit floats and the persistent compilation cache. The user's own settings win.

    With `device_per_core`, each CPU core is a device. That shares out a table's small kernels far
    better than threads inside one kernel do.
    """
    import jax

    from ..formats.cache import cache_directory

    jax.config.update("jax_enable_x64", True)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_directory() / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if device_per_core and not chosen:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with contextlib.suppress(RuntimeError):  # JAX is already running, as when a program calls a command
            jax.config.update("jax_num_cpu_devices", min(cores, _MOST_CPU_DEVICES))


def announce_devices() -> None:
    import jax

    devices = jax.local_devices()
    typer.echo(f"Device: {len(devices)} x {devices[0].device_kind}", err=True)


def start_jax(*, device_per_core: bool = False) -> None:
    configure_jax(device_per_core=device_per_core)
    announce_devices()
