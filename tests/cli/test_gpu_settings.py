"""What the commands tell JAX about GPUs. None is needed: these read the settings that JAX would use."""

import json
import os
import subprocess
import sys

import pytest

import jaxflt
from jaxflt.cli.launchers import Rank, gpu_memory_settings, own_gpus

# Runs a command, which fails after it has started JAX, and prints what JAX's GPU plugin would be given.
PROBE = """
import json, sys, jax
from jaxlib.xla_client import generate_pjrt_gpu_plugin_options
from typer.testing import CliRunner
from jaxflt.cli import app
jax.local_devices, jax.local_device_count = sys.exit, sys.exit
CliRunner().invoke(app, sys.argv[1:])
print(json.dumps(jax.config.values | generate_pjrt_gpu_plugin_options(), default=str))
"""


def variables(text):
    return dict(pair.split("=") for pair in text.split())


def settings_of(command, folder, text=""):
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA", "CUDA", "SLURM"))}
    probe = [sys.executable, "-c", PROBE, *command.split()]
    return json.loads(subprocess.check_output(probe, env=plain | variables(text), cwd=folder))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("CUDA_VISIBLE_DEVICES=4,5,6", ["0", "1", "2"]),
        ("CUDA_VISIBLE_DEVICES=0,1,2,3,4,5", ["0,3", "1,4", "2,5"]),
        ("CUDA_VISIBLE_DEVICES=0,1", ["0", "1", "0"]),
        ("CUDA_VISIBLE_DEVICES=2", [None] * 3),
        ("CUDA_VISIBLE_DEVICES=0,1 SLURM_GPUS_PER_TASK=2", [None] * 3),
        ("CUDA_VISIBLE_DEVICES=0,1 JAX_LOCAL_DEVICE_IDS=1", ["1"] * 3),
        ("CUDA_VISIBLE_DEVICES=0,1 JAX_CUDA_VISIBLE_DEVICES=1", ["1"] * 3),
        ("CUDA_VISIBLE_DEVICES=0,1 JAX_CUDA_VISIBLE_DEVICES=all", ["0", "1", "0"]),
    ],
)
def test_no_process_asks_for_a_gpu_that_it_cannot_see(text, expected):
    assert [own_gpus(Rank(9 + local, 12, local, 3), variables(text)) for local in range(3)] == expected


def test_a_list_of_gpus_must_be_numbers():
    with pytest.raises(jaxflt.JaxfltError, match="JAX_CUDA_VISIBLE_DEVICES must list GPUs by number"):
        own_gpus(Rank(), {"JAX_CUDA_VISIBLE_DEVICES": "gpu0"})


@pytest.mark.parametrize("cards", [1, 2, 3, 8])
def test_the_processes_on_a_card_never_claim_more_than_one_would(cards):
    visible = {"CUDA_VISIBLE_DEVICES": ",".join(map(str, range(cards)))}
    for processes in range(1, 12):
        claimed = [0.0] * cards
        for rank in (Rank(local, processes, local, processes) for local in range(processes)):
            fraction = float(gpu_memory_settings(rank, visible).get("XLA_CLIENT_MEM_FRACTION", 0.75))
            for card in (own_gpus(rank, visible) or visible["CUDA_VISIBLE_DEVICES"]).split(","):
                claimed[int(card)] += fraction
        assert max(claimed) == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SLURM_GPUS_PER_TASK=1", "XLA_PYTHON_CLIENT_PREALLOCATE=false"),
        ("XLA_PYTHON_CLIENT_MEM_FRACTION=0.1 XLA_PYTHON_CLIENT_PREALLOCATE=true", ""),
    ],
)
def test_memory_that_is_already_assigned_is_left_alone(text, expected):
    given = variables(f"CUDA_VISIBLE_DEVICES=0 {text}")
    assert gpu_memory_settings(Rank(1, 3, 1, 3), given) == variables(expected)


@pytest.mark.slow
def test_a_surveys_settings_reach_jax(tmp_path):
    command = "survey flt -o runs --processes 4 --process-id"
    first, last = (settings_of(f"{command} {rank}", tmp_path, "CUDA_VISIBLE_DEVICES=5,6") for rank in (0, 3))
    assert (first["jax_cuda_visible_devices"], last["jax_cuda_visible_devices"]) == ("0", "1")
    assert (last["memory_fraction"], last["preallocate"], last["jax_platforms"]) == (0.375, False, None)
    assert "autotune" in first["jax_persistent_cache_enable_xla_caches"]
    assert last["jax_persistent_cache_enable_xla_caches"] == "none"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "text", "expected"),
    [
        ("evolve table.h5", "", "cpu"),
        ("evolve table.h5", "JAX_PLATFORMS=cuda", "cuda"),
        ("infer css -o run", "", "cpu"),  # NUTS
        ("infer sound-speed -o run", "", None),  # sequential Monte Carlo
    ],
)
def test_small_serial_jobs_take_the_cpu_unless_told_otherwise(tmp_path, command, text, expected):
    assert settings_of(command, tmp_path, text)["jax_platforms"] == expected
