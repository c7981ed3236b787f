"""Running each job on JAX's default devices and on the CPU, and comparing the two."""

from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from .. import Progress
from .agreement import Difference, differences
from .jobs import Job
from .timing import Measurement, measured


class JobResult(NamedTuple):
    job: Job
    runs: list[Measurement]  # on the default devices, and then on the CPU; fewer after an error
    differences: list[Difference]
    error: str | None = None

    @property
    def agrees(self) -> bool:
        return self.error is None and all(difference.is_tolerated for difference in self.differences)


def compare_devices(
    jobs: Sequence[Job], *, cpu_devices: int, gpus: str | None = None, progress: Progress | None = None
) -> list[JobResult]:
    """A job that fails is reported, and stops no other.

    Args:
        jobs: What to run.
        cpu_devices: How many devices the CPU is divided into. With no GPU, they are compared with one.
        gpus: The only GPUs to take, as in "0,1".
        progress: Called as `progress(task, done, total)`.
    """
    default: dict[str, Any] = {"jax_num_cpu_devices": cpu_devices, "jax_cuda_visible_devices": gpus or "all"}
    report = progress or (lambda *_: None)
    results = []
    for number, job in enumerate(jobs):
        runs = []
        try:
            report(f"Running the {job.name}", number, len(jobs))
            first, found = measured(job, default)
            runs.append(first)
            report(f"Repeating the {job.name} on the CPU", number + 0.5, len(jobs))
            count = 1 if first.platform == "cpu" else cpu_devices
            second, reference = measured(job, {"jax_platforms": "cpu", "jax_num_cpu_devices": count})
            results.append(JobResult(job, [first, second], differences(found, reference)))
        except Exception as error:  # a GPU's driver and compiler raise many kinds
            place = "the CPU" if runs else "the default device"
            results.append(JobResult(job, runs, [], f"It failed on {place}. {_cause(error)}"))
    report("Benchmark", len(jobs), len(jobs))
    return results


def _cause(error: Exception) -> str:
    if isinstance(error, BrokenProcessPool):
        return "Its process was killed, by a crash or for lack of memory."
    return f"{type(error).__name__}: {error}"
