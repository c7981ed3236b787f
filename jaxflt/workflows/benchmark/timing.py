"""Timing some work from a cold start, in a process of its own."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax

from ..machine import peak_host_bytes
from .agreement import Quantity
from .jobs import Job

# Work is repeated until it has had either.
_MOST_REPEATS = 5
_REPEAT_SECONDS = 5.0


class Timing(NamedTuple):
    compile_seconds: float  # what the first call took beyond a later one: tracing and compiling
    run_seconds: float  # the quickest later call


class Measurement(NamedTuple):
    platform: str  # "cpu", "gpu" or "tpu"
    devices: str  # as in "2 x cpu"
    items: int  # nodes or models
    timing: Timing
    host_bytes: int | None  # the process's peak
    device_bytes: int | None  # the greatest peak of any accelerator


def timed(work: Callable[[], Any]) -> tuple[Any, Timing]:
    """What `work` returns, and how long it takes. It must wait for its own results."""
    seconds: list[float] = []
    while len(seconds) <= _MOST_REPEATS and sum(seconds[1:]) < _REPEAT_SECONDS:
        result = None  # so that the peak memory holds only one
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    quickest = min(seconds[1:])
    return result, Timing(max(seconds[0] - quickest, 0.0), quickest)


def measured(job: Job, settings: dict[str, Any]) -> tuple[Measurement, dict[str, Quantity]]:
    """Run a job with these JAX settings in a new process, so that its memory and any crash are its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(_measured_here, job, settings).result()


def _measured_here(job: Job, settings: dict[str, Any]) -> tuple[Measurement, dict[str, Quantity]]:
    for name, value in {"jax_enable_x64": True, "jax_enable_compilation_cache": False, **settings}.items():
        jax.config.update(name, value)
    results, timing = timed(job.prepare())
    devices = jax.local_devices()
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in devices]
    measurement = Measurement(
        platform=devices[0].platform,
        devices=f"{len(devices)} x {devices[0].device_kind}",
        items=next(iter(results.values())).values.size,
        timing=timing,
        host_bytes=peak_host_bytes(),
        device_bytes=max(peaks) or None,
    )
    return measurement, results
