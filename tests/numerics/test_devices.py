"""Dividing work among devices, and choosing them."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxflt.numerics import compaction
from jaxflt.numerics.platforms import active_devices, cpu_by_default
from jaxflt.tables.build import hybrid_blocks
from jaxflt.tables.build.grids import PUBLISHED_GRID

# In a process of its own, which needs two devices, and which JAX 0.11.2 would kill.
EMPTY_ARRAYS = """
import jax, jax.numpy as jnp, numpy as np
from jaxflt.numerics.sharding import row_mesh, split_rows

def joined(shared, rows, empty):
    return jnp.hstack([rows, empty]) + jnp.append(*shared).sum(), empty

run = jax.jit(lambda *arguments: split_rows(joined, row_mesh(jax.devices()), *arguments))
rows, empty = run((np.ones(3), np.ones(0)), np.arange(4.0)[:, None], np.ones((4, 0)))
print(jax.device_count(), rows.ravel().tolist(), empty.shape)
"""


def test_arrays_with_no_elements_are_divided_too():
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    printed = subprocess.check_output([sys.executable, "-c", EMPTY_ARRAYS], env=settings, text=True)
    assert printed == "2 [3.0, 4.0, 5.0, 6.0] (4, 0)\n"


@pytest.mark.parametrize("pairs", [180 * 60, 13, 3])
def test_eight_gpus_get_equal_shares_of_a_block(monkeypatch, pairs):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 8)
    monkeypatch.setattr(compaction, "scratch_budget", lambda: 40e9 // 8)
    monkeypatch.setattr(hybrid_blocks, "over_devices", lambda arrays: arrays)
    nodes = hybrid_blocks.BlockAxes(PUBLISHED_GRID.n_b, np.arange(pairs) + 1.0, np.linspace(0, 0.6, pairs))
    block = nodes.on_devices()
    shares = block.real.reshape(8, -1).sum(axis=1) / len(nodes.n_b)
    assert shares.sum() == pairs and np.ptp(shares) <= 1
    found = nodes.on_host({"product": block.n_b * block.temperature[:, None], "real": block.real})
    np.testing.assert_array_equal(found["product"], np.outer(nodes.temperature, nodes.n_b))
    assert found["real"].all()


def test_the_cpu_is_only_a_default():
    platforms = jax.config.values["jax_platforms"]
    try:
        jax.config.update("jax_platforms", None)
        with cpu_by_default():
            assert jax.config.values["jax_default_device"].platform == active_devices()[0].platform == "cpu"
        with jax.default_device("gpu"), cpu_by_default():
            assert jax.config.values["jax_default_device"] == "gpu"
        jax.config.update("jax_platforms", "cuda")
        with cpu_by_default():
            assert jax.config.values["jax_default_device"] is None
    finally:
        jax.config.update("jax_platforms", platforms)
