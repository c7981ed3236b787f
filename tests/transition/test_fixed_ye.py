import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from scipy.spatial import ConvexHull
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.thermo.free_energy import Domain

DENSITIES = np.geomspace(1e-3, 3, 2000)
state = jax.jit(jaxflt.state, compiler_options=QUICK)
phase_diagram = jax.jit(jaxflt.phase_diagram, compiler_options=QUICK)


def lower_hull(model, temperature, y_e, densities=DENSITIES):
    """The envelope by brute force, from Qhull."""
    n_b = np.linspace(1e-14, 4, 40_001)
    f = np.nanmin(
        [state(phase, n_b, temperature, y_e).free_energy_density for phase in (model.hadrons, model.quarks)],
        axis=0,
    )
    corners = np.sort(ConvexHull(np.c_[[*n_b, 2.0], [*f, 1e6]]).vertices)[:-1]
    return np.interp(densities, n_b[corners], f[corners])


def test_two_parabolas():
    # With one curvature K, the gap is dm / K wide and centred on the crossing, B / dm.
    found = phase_diagram(jaxflt.Hybrid(hadrons(), quarks()), 20.0, 0.2)
    advantage, curvature = 140 + 0.05 * 200, 600 + 900 * 0.04
    n_hadron = 60 / advantage - advantage / (2 * curvature)
    assert found.count == 1
    assert not found.hadrons_return
    np.testing.assert_allclose(
        [found.n_hadron[0], found.n_quark[0], found.pressure[0], found.gibbs_per_baryon[0]],
        [n_hadron, n_hadron + advantage / curvature, curvature * n_hadron**2 / 2, 930 + curvature * n_hadron],
        rtol=1e-11,
    )


@pytest.mark.parametrize(
    ("options", "regions"),
    [
        (dict(vacuum=7.0, mass=930.0, ripple=5.0, level=0.05), 3),
        (dict(mass=1000.0), 0),  # no transition
        (dict(vacuum=-1.0), 0),  # quarks at every density
        (dict(vacuum=10.0), 1),  # absolutely stable quarks: the mixed region reaches the lowest density
        (dict(stiffness=750.0), 2),  # hadrons return for good
    ],
)
def test_every_kind_of_envelope_matches_a_convex_hull(options, regions):
    model = jaxflt.Hybrid(hadrons(), quarks(**options))
    found, diagram = state(model, DENSITIES, 10.0, 0.2), phase_diagram(model, 10.0, 0.2)
    assert diagram.count == regions
    assert diagram.hadrons_return == (regions > 1)
    assert diagram.quarks_at_lowest_density == (options.get("vacuum", 0) < 0)
    np.testing.assert_allclose(found.free_energy_density, lower_hull(model, 10.0, 0.2), atol=1e-5)
    assert np.all(np.diff(found.pressure) > -1e-9)


def test_random_phases_match_a_convex_hull():
    random = np.random.default_rng(5)
    for _ in range(15):
        options = random.uniform([5, 780, 450, 300, 0.02, -4], [100, 930, 680, 1500, 0.2, 4])
        model = jaxflt.Hybrid(hadrons(), quarks(*options))
        found = state(model, DENSITIES[:1700].repeat(2)[:2000], 15.0, 0.3)
        np.testing.assert_allclose(
            found.free_energy_density, lower_hull(model, 15.0, 0.3, found.n_b), atol=1e-5
        )


@pytest.mark.parametrize("ripple", [12.0, -15.0, 25.0])
def test_quarks_that_are_not_convex_split_into_two_densities(ripple):
    model = jaxflt.Hybrid(hadrons(), quarks(vacuum=15.0, mass=700.0, ripple=ripple))
    assert np.diff(state(model.quarks, DENSITIES, 10.0, 0.2).pressure).min() < -0.01
    found = state(model, DENSITIES, 10.0, 0.2)
    np.testing.assert_allclose(found.free_energy_density, lower_hull(model, 10.0, 0.2), atol=1e-5)
    assert np.any((found.quark_fraction == 1) & (found.dp_dn == 0))
    table = jaxflt.build_table(model, jaxflt.Grid(DENSITIES[::20], [10.0], [0.2]))
    np.testing.assert_allclose(table.pressure.ravel(), found.pressure[::20], rtol=1e-9, atol=1e-9)


@pytest.mark.long
def test_a_tangent_rests_on_the_end_of_a_phase_that_stops_short():
    model = jaxflt.Hybrid(hadrons(), quarks(limits=Domain(n_b=(0.6, 5.0))))
    found = state(model, DENSITIES, 5.0, 0.1)
    np.testing.assert_allclose(found.free_energy_density, lower_hull(model, 5.0, 0.1), atol=1e-5)
    assert phase_diagram(model, 5.0, 0.1).n_quark[0] == 0.6


@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
def test_the_last_density_of_the_quarks_has_their_own_pressure(construction):
    model = jaxflt.Hybrid(hadrons(), quarks(limits=Domain(n_b=(0.0, 1.0))), construction=construction)
    table = jaxflt.build_table(model, jaxflt.Grid([0.9, 1.0], [5.0], [0.1]))
    np.testing.assert_allclose(table.pressure.ravel(), (600 + 9) * table.n_b**2 / 2 - 60, rtol=1e-12)


def test_a_mixed_region_that_ends_on_the_last_density_is_level_up_to_it():
    model = jaxflt.Hybrid(hadrons(), quarks(limits=Domain(n_b=(0.0, 0.5))))
    table = jaxflt.build_table(model, jaxflt.Grid([0.45, 0.5], [5.0], [0.1]))
    assert table.pressure[1] == pytest.approx(table.pressure[0], rel=1e-12)


@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
@pytest.mark.slow
def test_mixed_states_and_their_gradients_match_differences(construction):
    def outputs(values):
        *point, vacuum, symmetry, level = values
        model = jaxflt.Hybrid(
            hadrons(level=level), quarks(vacuum, symmetry=symmetry), construction=construction
        )
        f = model.expansion(*point)
        return jnp.stack([f.value.density, *f[1:], f.value.composition.quark_fraction])

    both, values = reverse_jacobian(outputs), np.array([0.38, 20.0, 0.3, 60.0, 500.0, 0.05])
    assert_jacobian_matches(both, values, [1e-5, 1e-3, 1e-5, 1e-3, 1e-2, 1e-6], rtol=1e-6)
    f, jacobian = map(np.asarray, both(values))
    assert 0.1 < f[-1] < 0.9
    # The lever rule's own derivatives against those, just checked, of its lower orders.
    np.testing.assert_allclose(f[1:4], jacobian[0, :3], rtol=1e-9)
    np.testing.assert_allclose(f[4:10], jacobian[1:4, :3][np.triu_indices(3)], rtol=1e-7, atol=1e-9)


@pytest.mark.long
def test_boundaries_differentiate_twice():
    def onset(mass):
        return jaxflt.phase_diagram(jaxflt.Hybrid(hadrons(), quarks(mass=mass)), 0.0, 0.0).n_hadron[0]

    slope, curvature = jax.jit(lambda x: jax.jvp(jax.grad(onset), (x,), (1.0,)), compiler_options=QUICK)(
        800.0
    )
    np.testing.assert_allclose([slope, curvature], [60 / 140**2 + 1 / 1200, 120 / 140**3], rtol=1e-9)


@pytest.mark.slow
def test_independent_coexistence_values(reference):
    rows = np.loadtxt(reference / "hybrid.coexistence.csv", delimiter=",", skiprows=1)
    pairs = np.array(list(dict.fromkeys(map(tuple, rows[:, :2]))))
    found = phase_diagram(jaxflt.load_model(reference / "hybrid.toml"), *pairs.T)
    columns = np.stack([found.n_hadron, found.n_quark, found.pressure, found.gibbs_per_baryon], axis=-1)
    np.testing.assert_allclose(columns[np.isfinite(found.pressure)], rows[:, 2:], rtol=5e-8)
    assert pairs[np.asarray(found.hadrons_return)].tolist() == [[30.0, 0.5]]


def test_what_has_no_phase_diagram():
    with pytest.raises(jaxflt.JaxfltError, match="needs a hybrid"):
        jaxflt.phase_diagram(hadrons(), 1.0, 0.1)
    with pytest.raises(jaxflt.JaxfltError, match="needs hadrons to match"):
        jaxflt.state(jaxflt.FermiLiquid(jaxflt.MatchedSoundSpeed(0.5, 0.2, 100.0)), 0.5, 1.0, 0.1)
