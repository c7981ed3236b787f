"""The benchmark's findings, as a record for JSON and as text."""

import math
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ..._version import __version__
from ..machine import processor_name, usable_cores
from . import JobResult
from .timing import Measurement

_NO_GPU = """JAX found no GPU, so both runs of each job were on the CPU.
For an NVIDIA GPU, install with pip install ".[cuda]" or ".[cuda13]", and leave JAX_PLATFORMS unset."""


def as_record(results: Sequence[JobResult]) -> dict[str, Any]:
    return {
        "jaxflt": __version__,
        "jax": version("jax"),
        "python": platform.python_version(),
        "processor": processor_name(),
        "cores": usable_cores(),
        "jobs": [
            {
                "name": result.job.name,
                "unit": result.job.items,
                "runs": list(map(_run_record, result.runs)),
                "differences": {
                    name: {"size": size if math.isfinite(size) else None, "tolerance": tolerance}
                    for name, size, tolerance in result.differences
                },
                "error": result.error,
                "agrees": result.agrees,
            }
            for result in results
        ],
        "agrees": all(result.agrees for result in results),
    }


def _run_record(run: Measurement) -> dict[str, Any]:
    return {
        "platform": run.platform,
        "devices": run.devices,
        "count": run.items,
        **run.timing._asdict(),
        "per_second": run.items / run.timing.run_seconds,
        "peak_host_bytes": run.host_bytes,
        "peak_device_bytes": run.device_bytes,
    }


def as_text(results: Sequence[JobResult]) -> str:
    record = as_record(results)
    lines = ["jaxflt {jaxflt}, JAX {jax}, Python {python}, on {cores} cores of {processor}".format(**record)]
    for result in results:
        job, runs = result.job, result.runs
        lines += ["", job.name.capitalize() + (f", {runs[0].items:,} {job.items}" if runs else "")]
        lines += [f"  {_run_in_words(run, job.items)}" for run in runs]
        lines += [f"  {line}" for line in _verdict(result)]
    lines.append("")
    only_cpu = {run.platform for result in results for run in result.runs} == {"cpu"}
    if only_cpu:
        lines.append(_NO_GPU)
    if failed := [result.job.name for result in results if not result.agrees]:
        lines.append(f"Failed: {', '.join(failed)}. Please report this output.")
        if not only_cpu:
            lines.append("Until it is mended, set JAX_PLATFORMS=cpu to keep jaxflt off the GPU.")
    else:
        lines.append("All results agree.")
    return "\n".join(lines)


def _run_in_words(run: Measurement, items: str) -> str:
    compiling, running = run.timing
    peaks = {"on the host": run.host_bytes, "on a device": run.device_bytes}
    memory = "".join(f"; {size / 1e9:.1f} GB {place}" for place, size in peaks.items() if size)
    rate = float(f"{run.items / running:.3g}")
    speed = f"compiles in {compiling:.0f} s, runs in {running:.3g} s, {rate:,.0f} {items}/s"
    return f"{run.devices}: {speed}{memory}"


def _verdict(result: JobResult) -> list[str]:
    """Every difference that is too large, or else the largest under each tolerance."""
    if result.error:
        return [result.error]
    shown = [difference for difference in result.differences if not difference.is_tolerated]
    if not shown:
        rising = sorted(result.differences, key=lambda difference: difference.size)
        largest = {difference.tolerance: difference for difference in rising if difference.size > 0}
        shown = [largest[tolerance] for tolerance in sorted(largest)]
    if not shown:
        return ["The results are identical."]
    return [
        f"Largest difference{'' if result.agrees else ', too large'}: {size:.1e} in {name} "
        f"(limit {tolerance:.0e})"
        if math.isfinite(size)
        else f"{name} is not finite, or is zero in only one run."
        for name, size, tolerance in shown
    ]
