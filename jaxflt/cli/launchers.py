"""This process's rank, from the environment variables of MPI or Slurm, and its share of the GPUs."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import JaxfltError

# Each launcher's variables, in the order of `Rank`. MPI comes first: mpirun in a Slurm job sets the ranks.
# Slurm's pmi2 sets PMI_RANK and PMI_SIZE too, but not the other two of that row.
_LAUNCHERS = (
    tuple(f"OMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS"),  # MPICH and Intel MPI
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID", "SLURM_STEP_TASKS_PER_NODE"),
    ("PMI_RANK", "PMI_SIZE", "PMI_RANK", "PMI_SIZE"),  # any other PMI launcher, taken to be on one host
)
# With any of these, Slurm has chosen the GPUs that this process can see.
_BOUND_BY_SLURM = ("SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND")
# A user's list of GPUs, which we pass on: JAX reads the first only in `jax.distributed`, the second never.
_LISTED_BY_USER = ("JAX_LOCAL_DEVICE_IDS", "JAX_CUDA_VISIBLE_DEVICES")
_MEMORY_FRACTIONS = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")  # JAX refuses both at once
_USABLE_MEMORY = 0.75  # of a card, as in JAX. The rest is for CUDA itself.


class Rank(NamedTuple):
    process_id: int = 0
    processes: int = 1
    local_id: int = 0  # the index among the processes on this host
    local_processes: int = 1


ONLY_PROCESS = Rank()


def find_rank(
    processes: int | None, process_id: int | None, settings: Mapping[str, str] = os.environ
) -> Rank:
    """The rank given by the command-line flags, or else by the launcher's environment variables."""
    if (processes is None) != (process_id is None):
        raise JaxfltError("--processes and --process-id go together. Give both, or let a launcher set them.")
    if processes is not None and process_id is not None:
        if not 0 <= process_id < processes:
            raise JaxfltError(f"--process-id must be from 0 to {processes - 1}.")
        return Rank(process_id, processes, process_id, processes)
    for names in _LAUNCHERS:
        # Slurm lists the tasks of every host, as in "4(x2),3".
        counts = [re.findall(r"(?:^|,)(\d+)", settings.get(name, "")) for name in names]
        if all(counts):
            return Rank(*(max(map(int, count)) for count in counts))
    return ONLY_PROCESS


def own_gpus(rank: Rank, settings: Mapping[str, str] = os.environ) -> str | None:
    """This process's even share of the visible GPUs, as a list such as "0,2". None means all of them."""
    if listed := _listed_gpus(settings):
        return listed
    count = _gpus_to_divide(settings)
    if min(count, rank.local_processes) < 2:
        return None
    return ",".join(map(str, range(rank.local_id % count, count, rank.local_processes)))


def gpu_memory_settings(rank: Rank, settings: Mapping[str, str] = os.environ) -> dict[str, str]:
    """Variables that let processes share a card, apart from any that the user has set.

    By default, each JAX process reserves 75% of a card when it starts, so a second one runs out of memory.
    With these, it takes memory as it needs it, up to its share. Batches are sized from that limit.
    """
    chosen = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    # Where someone else has assigned the GPUs, all of this host's processes may have been given the same.
    gpus = rank.local_processes if "SLURM_GPUS_PER_TASK" in settings else max(_gpus_to_divide(settings), 1)
    processes_per_gpu = math.ceil(rank.local_processes / gpus)
    if processes_per_gpu > 1 and not any(name in settings for name in _MEMORY_FRACTIONS):
        chosen[_MEMORY_FRACTIONS[0]] = f"{_USABLE_MEMORY / processes_per_gpu:.4g}"
    return {name: value for name, value in chosen.items() if name not in settings}


def _listed_gpus(settings: Mapping[str, str]) -> str | None:
    for name in filter(settings.get, _LISTED_BY_USER):
        if re.fullmatch(r"\d+(,\d+)*", settings[name]):
            return settings[name]
        if settings[name] != "all":
            raise JaxfltError(f"{name} must list GPUs by number, as in 0,1, not {settings[name]!r}.")
    return None


def _gpus_to_divide(settings: Mapping[str, str]) -> int:
    """How many GPUs this host's processes all see. It is 0 if the user or Slurm has assigned them."""
    if _listed_gpus(settings) or any(name in settings for name in _BOUND_BY_SLURM):
        return 0
    if (visible := settings.get("CUDA_VISIBLE_DEVICES")) is None:
        return len(list(Path("/dev").glob("nvidia[0-9]*")))
    return len(list(filter(None, visible.split(","))))
