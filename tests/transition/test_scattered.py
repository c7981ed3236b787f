"""Points with their own T and Y_e: the tangent-plane test spares most a scan, and changes no result."""

import jax
import numpy as np
import pytest
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.thermo.evaluation import expand
from jaxflt.transition.common_tangent.stability import stable_alone, trial_densities
from jaxflt.transition.driver.loop import PhaseRanges


@jax.jit
def passes(phases, n_b, temperature):
    def at(n_b):
        ranges = PhaseRanges.of(phases)
        trials = zip(phases, trial_densities(ranges, n_b), strict=True)
        sides = (
            jax.vmap(expand, (None, 0, None, None))(x, n, temperature, temperature * 0)
            for x, (n, _) in trials
        )
        return stable_alone(ranges, n_b, *sides)

    return jax.vmap(at)(n_b)


def test_only_points_outside_the_analytic_mixed_region_pass():
    """Parabolas of one curvature k that cross at n_x have their tangent from n_x - w to n_x + w."""
    crossing, half_width, n_b = 120 / 140, 140 / (2 * 600), np.geomspace(1e-6, 3, 4000)
    of_hadrons, of_quarks = passes((hadrons(), quarks(120.0)), n_b, np.float64(0))
    assert n_b[of_hadrons].max() < crossing - half_width < crossing + half_width < n_b[of_quarks].min()
    assert of_hadrons[n_b < 0.5].all()
    assert of_quarks[n_b > 1.3].all()


@pytest.mark.parametrize("seed", range(8))
def test_no_point_above_the_convex_envelope_passes(seed):
    """The ripple gives the quarks spinodal regions. The envelope comes from a fine grid of densities."""
    random, n_b = np.random.default_rng(seed), np.linspace(1e-6, 3, 4000)
    temperature = random.uniform(0, 40, ())
    phases = hadrons(), quarks(*random.uniform([20, 700, 300], [150, 900, 900]), ripple=random.uniform(0, 40))
    f = np.array([phase.free_energy(n_b, temperature, 0.0).density for phase in phases])
    passed = np.array(passes(phases, n_b, temperature))
    assert passed.any()
    for own, chosen in zip(f, passed, strict=True):
        tangents = own[chosen, None] + np.gradient(own, n_b)[chosen, None] * (n_b - n_b[chosen, None])
        assert np.all(tangents < f.min(axis=0) + 1e-3)


@pytest.mark.long
def test_scattered_points_of_the_preset_agree_with_points_that_share_a_scan():
    random, model = np.random.default_rng(5), jaxflt.load_model("dd2-css")
    n_b, temperature, y_e = random.uniform([[-3], [0], [0.01]], [[0.3], [160], [0.6]], (3, 1500))
    alone = jaxflt.state(model, 10**n_b, temperature, y_e)
    together = jaxflt.state(model, np.tile(10**n_b, (10, 1)), temperature, y_e)
    assert {0.0, 1.0} < set(np.asarray(alone.quark_fraction).tolist())
    for name in ("pressure", "cs2", "quark_fraction", "x_alpha"):
        np.testing.assert_allclose(getattr(alone, name), getattr(together, name)[0], rtol=1e-9, atol=1e-14)


def test_quarks_that_begin_at_a_finite_density_do_not_stop_the_test():
    """With M^2 = -(100 MeV)^2, quarks exist only above 0.013 fm^-3."""
    liquid = jaxflt.FermiLiquid(jaxflt.ColdBag(170.0), mass_squared=(-1e4, -1e4, -1e4), thermal="sommerfeld")
    assert jaxflt.state(liquid, 1e-3, 0.0, 0.0).status == jaxflt.Status.OUTSIDE_DOMAIN
    n_b = np.linspace(0.02, 2, 400)
    excess = jaxflt.state(liquid, n_b, 0.0, 0.0).energy_density - hadrons().free_energy(n_b, 0, 0).density
    of_hadrons, _ = passes((hadrons(), liquid), n_b, np.float64(0))
    assert of_hadrons.any()
    assert excess.min() < 0 < np.min(excess[of_hadrons])
