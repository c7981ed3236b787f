"""The benchmark's findings, as a record for JSON and as text."""

import math
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ..._version import __version__
from ..machine import processor_name, usable_cores
from . import Comparison
from .timing import Measurement

_NO_GPU = """JAX found no GPU, so both runs of each job were on the CPU.
For an NVIDIA GPU, install with pip install ".[cuda]" or ".[cuda13]", and leave JAX_PLATFORMS unset."""


def as_record(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    return {
        "jaxflt": __version__,
        "jax": version("jax"),
        "python": platform.python_version(),
        "processor": processor_name(),
        "cores": usable_cores(),
        "jobs": [
            {
                "name": comparison.job.name,
                "unit": comparison.job.items,
                "runs": list(map(_run_record, comparison.runs)),
                "differences": {
                    name: {"size": size if math.isfinite(size) else None, "tolerance": tolerance}
                    for name, size, tolerance in comparison.differences
                },
                "error": comparison.error,
                "agrees": comparison.agrees,
            }
            for comparison in comparisons
        ],
        "agrees": all(comparison.agrees for comparison in comparisons),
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


def as_text(comparisons: Sequence[Comparison]) -> str:
    record = as_record(comparisons)
    lines = ["jaxflt {jaxflt}, JAX {jax}, Python {python}, on {cores} cores of {processor}".format(**record)]
    for comparison in comparisons:
        job, runs = comparison.job, comparison.runs
        lines += ["", job.name.capitalize() + (f", {runs[0].items:,} {job.items}" if runs else "")]
        lines += [f"  {_run_in_words(run, job.items)}" for run in runs]
        lines += [f"  {line}" for line in _verdict(comparison)]
    lines.append("")
    if {run.platform for comparison in comparisons for run in comparison.runs} == {"cpu"}:
        lines.append(_NO_GPU)
    if failed := [comparison.job.name for comparison in comparisons if not comparison.agrees]:
        lines.append(
            f"Failed: {', '.join(failed)}. Use JAX_PLATFORMS=cpu for real work, and report this output."
        )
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


def _verdict(comparison: Comparison) -> list[str]:
    """Every difference that is too large, or else the largest under each tolerance."""
    if comparison.error:
        return [comparison.error]
    shown = [difference for difference in comparison.differences if not difference.is_tolerated]
    if not shown:
        rising = sorted(comparison.differences, key=lambda difference: difference.size)
        largest = {difference.tolerance: difference for difference in rising}
        shown = [largest[tolerance] for tolerance in sorted(largest)]
    return [
        f"Largest difference{'' if comparison.agrees else ', too large'}: {size:.1e} in {name} "
        f"(limit {tolerance:.0e})"
        if math.isfinite(size)
        else f"{name} is not finite, or is zero in only one run."
        for name, size, tolerance in shown
    ]
