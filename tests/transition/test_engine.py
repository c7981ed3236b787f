"""How `vmap` reaches the search, and what the search leaves unevaluated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.transition.driver.loop import Pairs, PhaseRanges, SolverStep

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])]


def hybrid(construction, vacuum=60.0):
    return jaxflt.Hybrid(hadrons(), quarks(vacuum), construction=construction)


def test_mapped_parameters_each_get_their_own_transition(construction):
    def pressure(vacuum):
        return jaxflt.state(hybrid(construction, vacuum), vacuum / 140, 0.0, jnp.array([0.2, 0.4])).pressure

    # Equal parabolas: the mixed region is centred on vacuum / 140, and is 140 / stiffness wide.
    vacuum, stiffness = np.array([40.0, 60.0, 90.0]), 600 + 900 * np.array([[0.2, 0.4]]) ** 2
    found = jax.jit(jax.vmap(pressure), compiler_options=QUICK)(vacuum)
    if construction == "fixed-ye":
        expected = stiffness / 2 * (vacuum[:, None] / 140 - 70 / stiffness) ** 2
    else:  # both phases have one density of leptons, so only the baryons' stiffness parts them
        expected = 300 * (vacuum[:, None] / 140 - 70 / 600) ** 2
        expected = expected + (stiffness - 600) / 2 * (vacuum[:, None] / 140) ** 2
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.long
def test_scattered_points_are_those_of_a_grid_and_none_is_no_error(construction):
    state = jax.jit(jaxflt.state, compiler_options=QUICK)
    axes = np.ix_(np.geomspace(0.01, 2, 19), [0.0, 30.0], [0.1, 0.3, 0.5])
    order = np.random.default_rng(0).permutation(19 * 6)
    grid = state(hybrid(construction), *axes)
    points = state(hybrid(construction), *(x.ravel()[order] for x in np.broadcast_arrays(*axes)))
    assert np.any((grid.quark_fraction > 0) & (grid.quark_fraction < 1))
    np.testing.assert_allclose(points.cs2, np.ravel(grid.cs2)[order], rtol=1e-10, atol=1e-14)
    assert state(hybrid(construction), np.ones((0, 1)), np.ones(3), 0.3).cs2.shape == (0, 3)


def test_hadrons_that_are_alone_are_evaluated_once(construction):
    model = hybrid(construction)
    phases, n_b = model.transition()[:2], jnp.geomspace(1e-6, 0.01, 32)[None]
    pairs = Pairs(n_b, jnp.ones(1), jnp.full(1, 0.3), n_b > 0)
    now = SolverStep.of(model.construction.start(PhaseRanges.of(phases), pairs, False))
    values, points = (now.points[0].blank_values(),) * 2, []
    play = jax.jit(SolverStep.taken, compiler_options=QUICK)
    while now.busy[0]:
        points += list(np.asarray(now.points[0].n_b[now.points[0].needed]))
        now, values = play(now, phases, values)
    assert [points.count(node) for node in np.asarray(n_b[0, 1:-1])] == [1] * 30
