"""What can be shown without a GPU: the kernels lower for CUDA, and never call back to the host."""

import inspect
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.numerics import kernels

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


@pytest.fixture
def kernels_lower(monkeypatch):
    """A function that checks every kernel that the test has called, and returns their names."""
    seen, call = {}, kernels.Kernel.__call__

    def spy(kernel, *arguments, **keywords):
        if kernels.is_eager():
            arrays, rest = eqx.partition((arguments, keywords), eqx.is_array)
            shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arrays)
            function = keywords.get("each", arguments[0] if inspect.isfunction(arguments[0]) else kernel)
            seen[function.__name__, jax.tree.structure(arrays)] = kernel, shapes, rest
        return call(kernel, *arguments, **keywords)

    def check():
        for kernel, shapes, rest in list(seen.values()):

            def called(arrays, kernel=kernel, rest=rest):
                arguments, keywords = eqx.combine(arrays, rest)
                return eqx.filter(kernel(*arguments, **keywords), eqx.is_array)

            assert_lowers(jax.jit(lambda arrays, called=called: jax.tree.leaves(called(arrays))), shapes)
        return {name for name, _ in seen}

    monkeypatch.setattr(kernels.Kernel, "__call__", spy)
    return check


def test_a_table_of_one_phase(kernels_lower):
    jaxflt.build_table(jaxflt.load_model("bag"), jaxflt.Grid([0.3, 0.6], GRID.temperature, GRID.y_e))
    assert "states_along" in kernels_lower()


def test_paired_quarks():
    paired = jaxflt.PairedQuarks(jaxflt.ColdBag(136.0), strange_mass=450.0, diquark_coupling=2.0)
    assert_lowers(jax.jit(lambda model, n_b: jaxflt.state(model, n_b, 20.0, 0.3).cs2), paired, GRID.n_b)


def test_a_whole_block_of_dd2_css_as_one_program():
    axes = np.ix_(GRID.n_b, GRID.temperature, GRID.y_e)
    assert_lowers(jax.jit(jaxflt.state), jaxflt.load_model("dd2-css"), *axes)


@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
def test_every_kernel_that_a_hybrid_table_calls(kernels_lower, construction):
    jaxflt.build_table(jaxflt.Hybrid(hadrons(), quarks(), construction=construction), GRID)
    assert {"first_term", "advance", "_hybrid_fields"} < kernels_lower()


def test_every_kernel_of_a_search_for_the_temperature(kernels_lower):
    jaxflt.state_at_entropy(hadrons(), 0.3, 1.0, 0.3)
    assert {"first_term", "_next_step", "_finished"} < kernels_lower()


def test_fit():
    model = jaxflt.FermiLiquid(jaxflt.ColdBag(136.0, 0.5, 100.0))
    assert_lowers(jax.jit(lambda start: jaxflt.fit(model, "velocity", start={"velocity": start}).loss), 1.0)
