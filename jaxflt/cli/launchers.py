"""Which of a run's processes this is, from a launcher's variables, and which GPUs are its own."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import JaxfltError

# A launcher's variables, as in `Rank`. MPI comes first, since mpirun inside a Slurm job decides the ranks.
# Slurm's pmi2 sets PMI_RANK and PMI_SIZE too, but not the other two of that row.
_LAUNCHERS = (
    tuple(f"OMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS"),  # MPICH and Intel MPI
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID", "SLURM_STEP_TASKS_PER_NODE"),
    ("PMI_RANK", "PMI_SIZE", "PMI_RANK", "PMI_SIZE"),  # any other, taken to be on one host
)
# With any of these, the user or Slurm has chosen this process's GPUs.
_GPUS_CHOSEN = ("JAX_CUDA_VISIBLE_DEVICES", "SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND")


class Rank(NamedTuple):
    process_id: int = 0
    processes: int = 1
    local_id: int = 0  # the same two, on this host
    local_processes: int = 1


def find_rank(
    processes: int | None, process_id: int | None, settings: Mapping[str, str] = os.environ
) -> Rank:
    """From the flags, or else from the launcher."""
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
    return Rank()


def own_gpus(rank: Rank, settings: Mapping[str, str] = os.environ) -> str | None:
    """This process's even share of the GPUs that it can see, as JAX takes it. None leaves JAX's choice."""
    if listed := settings.get("JAX_LOCAL_DEVICE_IDS"):
        return listed
    if (visible := settings.get("CUDA_VISIBLE_DEVICES")) is None:
        count = len(list(Path("/dev").glob("nvidia[0-9]*")))
    else:
        count = len(list(filter(None, visible.split(","))))
    if min(count, rank.local_processes) < 2 or any(name in settings for name in _GPUS_CHOSEN):
        return None
    return ",".join(map(str, range(rank.local_id % count, count, rank.local_processes)))
