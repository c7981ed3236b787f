"""Each workaround for the compiler gives what the plain form does.

Whether a JAX still needs them is for `scripts/compiler_workarounds.py` to say.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toy_stars import polytrope

import jaxflt
from jaxflt.numerics.compiler import clamp, divided_by_one, fused_maximum, fused_sums, materialised
from jaxflt.numerics.roots import unless
from jaxflt.stars.tov import integrate

POINTS = np.random.default_rng(3).uniform(-2, 2, 7)


@pytest.mark.parametrize("keep", [materialised, divided_by_one])
def test_a_stored_value_keeps_its_derivatives(keep):
    def function(x):
        square, sine = keep((x * x, jnp.sin(x)))
        return square * sine

    x = POINTS
    curvature = jax.jit(jax.vmap(jax.grad(jax.jacfwd(function))))(x)
    np.testing.assert_allclose(curvature, (2 - x * x) * np.sin(x) + 4 * x * np.cos(x), rtol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_fused_sums_and_maximum(size):
    x = jnp.asarray(POINTS[:size])
    np.testing.assert_allclose(fused_sums([x, x * x]), [POINTS[:size].sum(), (POINTS[:size] ** 2).sum()])
    assert [fused_maximum(jnp.roll(x, shift)) for shift in range(size)] == [POINTS[:size].max()] * size


def test_a_clamp_has_the_slope_of_what_it_returns_and_tests_no_equality():
    slopes = jax.vmap(jax.grad(clamp, argnums=(0, 1, 2)), (0, None, None))
    x = jnp.array([-2.0, 0.5, 2.0])
    np.testing.assert_array_equal(slopes(x, -1.0, 1.0), [[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    assert " = eq " not in str(jax.make_jaxpr(slopes)(x, -1.0, 1.0))


@pytest.mark.parametrize(("points", "expected"), [([1.0, 2.0], False), ([1.0, -2.0], True)])
def test_work_is_skipped_only_if_no_point_needs_it(points, expected):
    calls = []

    def compute(x):
        jax.debug.callback(lambda _: calls.append(1), jnp.sum(x))
        return x + 1

    jax.block_until_ready(jax.vmap(lambda x: unless(x > 0, compute, x))(jnp.array(points)))
    jax.effects_barrier()
    assert bool(calls) == expected


def test_a_gradient_of_stars_stores_far_more_without_recomputing_steps(monkeypatch):
    eos = jax.jit(jaxflt.barotrope)(polytrope())

    def stored():
        central = jnp.linspace(0.1, 0.5, 20)
        pullback = jax.eval_shape(lambda: jax.vjp(lambda h: integrate(eos, h, 12)[0], central)[1])
        return sum(leaf.size for leaf in jax.tree.leaves(pullback))

    ours = stored()
    monkeypatch.setattr(jax, "checkpoint", lambda function, **_: function)
    assert stored() > 2 * ours
