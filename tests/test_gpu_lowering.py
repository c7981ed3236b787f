"""What can be shown without a GPU: the kernels lower for CUDA, and never call back to the host."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.tables import build
from jaxflt.tables.build import devices, hybrid_blocks, traced_kernels

GRID = jaxflt.Grid(np.geomspace(0.01, 3, 37), [1.0, 20.0], [0.1, 0.3])


def assert_stays_on_the_device(module):
    assert "f64" in module
    found = re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)|lapack|all_reduce", module)
    assert not found, f"the kernel holds a {found[0]}"


def assert_lowers(function, *arguments):
    assert_stays_on_the_device(jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module())


def test_the_check_would_see_a_callback():
    """Lowered for this machine, since JAX cannot lower a callback for a device that is absent."""
    assert_stays_on_the_device(jax.jit(jnp.sin).lower(np.ones(2)).as_text())
    module = jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).lower(np.ones(2)).as_text()
    with pytest.raises(AssertionError, match="the kernel holds a callback"):
        assert_stays_on_the_device(module)


def test_a_table_of_one_phase():
    kernel = devices.sharded(devices._mapped(build.states_along))
    assert_lowers(kernel, (jaxflt.load_model("bag"), GRID.n_b), (np.ones(8), np.ones(8)))


def test_paired_quarks():
    paired = jaxflt.PairedQuarks(jaxflt.ColdBag(136.0), strange_mass=450.0, diquark_coupling=2.0)
    assert_lowers(jax.jit(lambda model, n_b: jaxflt.state(model, n_b, 20.0, 0.3).cs2), paired, GRID.n_b)


def test_a_whole_block_of_dd2_css_as_one_program():
    axes = np.ix_(GRID.n_b, GRID.temperature, GRID.y_e)
    assert_lowers(jax.jit(jaxflt.state), jaxflt.load_model("dd2-css"), *axes)


@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
def test_every_kernel_that_a_hybrid_table_calls(monkeypatch, construction):
    seen = {}

    def spy(function, **settings):
        kernel = devices.sharded(function, **settings)

        def call(*arguments):
            shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)
            seen[kernel, jax.tree.structure(arguments)] = shapes
            return kernel(*arguments)

        return call

    monkeypatch.setattr(hybrid_blocks, "sharded", spy)
    monkeypatch.setattr(traced_kernels, "sharded", spy)
    jaxflt.build_table(jaxflt.Hybrid(hadrons(), quarks(), construction=construction), GRID)
    assert {"first_term", "advance", "_hybrid_fields"} < {kernel.__name__ for kernel, _ in seen}
    for (kernel, _), arguments in seen.items():
        assert_lowers(kernel, *arguments)


def test_fit():
    model = jaxflt.FermiLiquid(jaxflt.ColdBag(136.0, 0.5, 100.0))
    assert_lowers(jax.jit(lambda start: jaxflt.fit(model, "velocity", start={"velocity": start}).loss), 1.0)
