"""Choosing between the CPU and an accelerator for one piece of work, without changing a global setting."""

import contextlib
from typing import Any

import jax


def cpu_by_default() -> contextlib.AbstractContextManager:
    """Run a `with` block on the CPU, unless `JAX_PLATFORMS` or `jax.default_device` has made the choice.

    This is for long sequences of steps on small arrays. On a GPU, each step would wait for its launch.
    """
    if jax.config.values["jax_platforms"] or jax.config.values["jax_default_device"] is not None:
        return contextlib.nullcontext()
    return jax.default_device(jax.local_devices(backend="cpu")[0])


def active_devices() -> list[Any]:
    """This process's devices of the default platform. Unlike JAX's list, it follows `jax.default_device`."""
    chosen = jax.config.values["jax_default_device"]  # None, a device, or the name of a platform
    return jax.local_devices(backend=getattr(chosen, "platform", chosen))
