"""A survey under each launcher's variables, and how its processes wait for each other."""

import os
import threading
import time

import pytest

import jaxflt
from jaxflt.cli.launchers import Rank, find_rank
from jaxflt.storage import cache, heartbeat


def variables(text):
    return dict(pair.split("=") for pair in text.split())


SRUN = "SLURM_PROCID=5 SLURM_STEP_NUM_TASKS=11 SLURM_LOCALID=1 SLURM_STEP_TASKS_PER_NODE=4(x2),3"
DAEMONS = "SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 SLURM_LOCALID=0 SLURM_STEP_TASKS_PER_NODE=1(x2)"
OPEN_MPI = (
    "OMPI_COMM_WORLD_RANK=5 OMPI_COMM_WORLD_SIZE=11 OMPI_COMM_WORLD_LOCAL_RANK=1 OMPI_COMM_WORLD_LOCAL_SIZE=4"
)
MPICH = "PMI_RANK=5 PMI_SIZE=11 MPI_LOCALRANKID=1 MPI_LOCALNRANKS=4"


@pytest.mark.parametrize(
    "text",
    [SRUN, f"{SRUN} PMI_RANK=5 PMI_SIZE=11", OPEN_MPI, MPICH, f"{DAEMONS} {OPEN_MPI}", f"{DAEMONS} {MPICH}"],
)
def test_the_innermost_launcher_gives_the_rank(text):
    assert find_rank(None, None, variables(text)) == (5, 11, 1, 4)


def test_a_batch_script_is_one_process_and_flags_win():
    assert find_rank(None, None, variables("SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_LOCALID=0")) == Rank()
    assert find_rank(2, 1, variables(SRUN)) == (1, 2, 1, 2)
    for flags in ((2, None), (2, 2)):
        with pytest.raises(jaxflt.JaxfltError, match="--process-id"):
            find_rank(*flags, {})


def test_a_process_waits_for_the_living_but_not_for_the_dead(tmp_path, monkeypatch):
    monkeypatch.setattr(heartbeat, "_BEAT_SECONDS", 0.01)
    monkeypatch.setattr(heartbeat, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(heartbeat, "TIMEOUT_SECONDS", 1.0)
    started, done = threading.Event(), threading.Event()

    def work():
        with heartbeat.sending_heartbeats(tmp_path, 1):
            started.set()
            time.sleep(2 * heartbeat.TIMEOUT_SECONDS)
            done.set()

    (other := threading.Thread(target=work)).start()
    started.wait()
    (tmp_path / ".process-2").write_text("killed")
    heartbeat.wait_for_others(tmp_path, 3, lambda: True)
    assert done.is_set()
    other.join()
    assert [path.name for path in tmp_path.iterdir()] == [".process-2"]


def test_the_compilation_cache_loses_its_oldest_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFLT_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(cache.MOST_BYTES, "compiled", 250)
    (folder := tmp_path / "compiled").mkdir()
    for name, times in {
        "read-cache": (9, 1),
        "old-cache": (2, 2),
        "new-cache": (5, 5),
        "other": (0, 0),
    }.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, times)
    assert {path.name for path in cache.compilation_cache().iterdir()} == {"read-cache", "new-cache", "other"}
