"""Every built-in phase through `state`. All calls have one shape, so each model compiles once."""

import jax
import numpy as np
import pytest

import jaxflt
from jaxflt import Status
from jaxflt.constants import HBAR_C, HBAR_C3

NAMES = ["flt", "flt_negative", "flt_fermi_dirac", "bag", "dd2"]
SIZE = 600
COLD = jaxflt.ColdBag(136.0, 0.5, 100.0)


def states(model, *point):
    point = np.broadcast_arrays(*point)
    result = jaxflt.state(model, *(np.resize(axis, SIZE) for axis in point))
    return jax.tree.map(lambda leaf: np.asarray(leaf)[: point[0].size], result)


def random_points(seed, lowest_density, temperatures=(0.01, 158.0)):
    random = np.random.default_rng(seed)
    spans = ((lowest_density, 10.0), temperatures)
    return *(np.exp(random.uniform(*np.log(span), SIZE)) for span in spans), random.uniform(0.01, 0.6, SIZE)


@pytest.mark.parametrize("name", [*NAMES, "sfho"])
def test_independent_calculation(reference, name):
    rows = np.genfromtxt(reference / f"{name}.states.csv", delimiter=",", names=True)
    found = states(
        jaxflt.load_model(reference / f"{name}.toml"), rows["n_b"], rows["temperature"], rows["y_e"]
    )
    scales = {"pressure": "energy_density", "mu_q": "mu_b"}
    for field in rows.dtype.names[3:]:
        allowed = (3e-7 if field == "cs2" else 3e-9) * np.abs(rows[scales.get(field, field)]) + 1e-15
        assert np.all(np.abs(getattr(found, field) - rows[field]) <= allowed), field


@pytest.mark.parametrize(("name", "lowest"), list(zip(NAMES, [1e-12, 0.03, 1e-12, 0.03, 1e-12], strict=True)))
def test_finite_and_stable_everywhere(reference, name, lowest):
    n_b, temperature, y_e = random_points(1, lowest)
    temperature[::7], y_e[::5] = 0, 0
    found = states(jaxflt.load_model(reference / f"{name}.toml"), n_b, temperature, y_e)
    assert not found.status.any()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
    assert np.all((found.heat_capacity > 0) == (temperature > 0))
    assert np.all(found.dmul_dye > 0)


@pytest.mark.parametrize("name", NAMES)
def test_response_functions_match_differences(reference, name):
    model, point = (
        jaxflt.load_model(reference / f"{name}.toml"),
        np.array(random_points(2, 0.2, (1.0, 100.0))),
    )
    found = states(model, *point)

    def slope(field, direction):
        ends = [getattr(states(model, *(point + sign * 1e-4 * direction)), field) for sign in (1, -1)]
        return (ends[0] - ends[1]) / 2e-4

    for axis, variable in enumerate(["n", "t", "ye"]):
        along = point * np.eye(3)[axis][:, None]
        for short, field in (("p", "pressure"), ("mul", "mu_l")):
            exact = getattr(found, f"d{short}_d{variable}") * point[axis]
            np.testing.assert_allclose(exact, slope(field, along), rtol=1e-7, atol=2e-5)
    heating = point * np.array([[0], [1], [0]])
    np.testing.assert_allclose(found.heat_capacity, slope("entropy_per_baryon", heating), rtol=2e-7)
    np.testing.assert_allclose(
        found.entropy_per_baryon * point[0] * point[1], -slope("free_energy_density", heating), rtol=5e-6
    )

    compression = point * np.array([[1], [0], [0]])
    adiabat = compression - heating * slope("entropy_per_baryon", compression) / found.heat_capacity
    np.testing.assert_allclose(found.adiabatic_index * found.pressure, slope("pressure", adiabat), rtol=2e-7)


def test_fermi_dirac_liquid_is_the_bag_model_without_alpha_s():
    point = random_points(3, 0.01)
    liquid = jaxflt.FermiLiquid(jaxflt.ColdBag(140.0, 0.0, 100.0), thermal="fermi-dirac")
    found, expected = (states(m + jaxflt.Leptons(), *point) for m in (liquid, jaxflt.Bag(140.0, 0.0, 100.0)))
    for field in ("pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q", "y_s", "cs2"):
        np.testing.assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-12, atol=1e-10)


def test_hot_thin_matter_is_radiation():
    found = states(jaxflt.Bag(1e-3, 0.0, 0.0) + jaxflt.Leptons(), np.array([1e-12]), 150.0, 0.3)
    species = 2 + 7 / 8 * (4 + 36)
    assert found.pressure[0] == pytest.approx(species * np.pi**2 / 90 * 150**4 / HBAR_C3, rel=1e-6)
    assert found.cs2[0] == pytest.approx(1 / 3, rel=1e-6)


def test_energy_rises_between_the_coldest_temperatures():
    temperature = np.logspace(-2, 2.2, 180)[:100]
    for model in (jaxflt.DD2(), jaxflt.FermiLiquid(COLD)):
        assert np.all(np.diff(states(model + jaxflt.Leptons(), 10.0, temperature, 0.3).energy_density) > 0)


def test_points_outside_the_domain_carry_a_status():
    model = jaxflt.FermiLiquid(COLD, mass_squared=-(200.0**2)) + jaxflt.Leptons()
    limit = (200 / HBAR_C) ** 3 / np.pi**2 * 2 / (2 - 0.4)  # where k_d = k_s = |M|
    n_b = np.array([1.001 * limit, 0.999 * limit, 0.0, -1.0, np.nan, 1.0, 1.0])
    found = states(model, n_b, np.array([1, 1, 1, 1, 1, -1, 1.0]), np.array([0.4] * 6 + [2.5]))
    assert found.status.tolist() == [Status.OK] + [Status.OUTSIDE_DOMAIN] * 6
    assert np.isnan(found.pressure[1:]).all()


def test_mass_difference_is_floored_at_zero():
    np.testing.assert_array_equal(
        jaxflt.FermiLiquid(COLD, m_diff=-20.0).quasiparticles.mass_squared, [0, 0, 6400]
    )
    np.testing.assert_array_equal(
        jaxflt.FermiLiquid(COLD, m_diff=10.0).quasiparticles.mass_squared, [100, 100, 12100]
    )


def test_degenerate_leptons_are_the_papers():
    found = jaxflt.state(jaxflt.Leptons("degenerate"), 0.5, 10.0, np.array([0.2, 0.0]))
    k = HBAR_C * np.cbrt(3 * np.pi**2 * 0.1)
    assert found.mu_e[0] == pytest.approx(k - np.pi**2 * 100 / (3 * k))
    assert found.mu_q[0] == pytest.approx(0, abs=1e-10)
    assert found.entropy_per_baryon[0] == pytest.approx(0.2 * np.pi**2 * 10 / k)
    assert found.status[1] == Status.OUTSIDE_DOMAIN


def test_landau_parameters_of_a_known_interaction():
    def energy_density(n_b, coupling):  # free massless quarks, which need no electrons, plus a vector term
        return 2.25 * HBAR_C * (np.pi**2 * n_b) ** (1 / 3) * n_b + coupling * n_b**2

    model = jaxflt.FermiLiquid(jaxflt.ColdFunction(energy_density, coupling=90.0), mass_squared=0.0)
    np.testing.assert_allclose(model.vector_potential([0.3, 0.9]), [18.0, 54.0], rtol=1e-10)
    np.testing.assert_allclose(model.landau_f0([0.3, 0.9]), 20.0, rtol=1e-10)
    expected = HBAR_C * np.cbrt(np.pi**2 * 0.5 * np.array([1.2, 0.9, 0.9]))
    np.testing.assert_allclose(model.landau_masses(0.5, 0.0, 0.2), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jaxflt.FermiLiquid(COLD, mass_squared=0.0, m_diff=1.0), "Remove one"),
        (lambda: jaxflt.FermiLiquid(COLD, mass_squared=[0.0, 1.0]), "one each for u, d, s"),
        (lambda: jaxflt.FermiLiquid(COLD, thermal="fermi_dirac"), "Did you mean 'fermi-dirac'"),
        (lambda: jaxflt.FermiLiquid(lambda n: n), "ColdFunction"),
        (lambda: jaxflt.Leptons("exakt"), "Did you mean 'exact'"),
        (lambda: jaxflt.state(jaxflt.DD2(), np.ones(2), np.ones(3), 0.1), "open axes"),
        (lambda: jaxflt.state("dd2", 0.2, 1.0, 0.1), "load_model"),
        (lambda: jaxflt.state(COLD, 0.2, 1.0, 0.1), "FermiLiquid"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(jaxflt.JaxfltError, match=message):
        build()


def test_single_precision_is_refused_with_the_line_to_add():
    with jax.enable_x64(False), pytest.raises(jaxflt.JaxfltError, match='"jax_enable_x64", True'):
        jaxflt.DD2()
