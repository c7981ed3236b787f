"""Hyperons in the mean field, and the nucleons' Dirac masses and vector potentials."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import jaxflt
from jaxflt.constants import HBAR_C, MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3, NEUTRON_MASS, PROTON_MASS
from jaxflt.matter.hadrons.extended import joined_cold_of
from jaxflt.matter.hadrons.forces.cold import cold_energy
from jaxflt.thermo.species import HYPERONS, hyperon_charge

SETS = ["dd2y", pytest.param("bhb", marks=pytest.mark.long)]
NUCLEI = {"x_deuteron": 1 / 2, "x_triton": 1 / 3, "x_helion": 2 / 3, "x_alpha": 1 / 2}
QUARKS = "[cold]\nkind = 'css'\ncs2 = 0.66\nonset_density = 0.5\nenergy_jump = 150.0\n"


def random_points(count, lowest=1e-13, highest=1.25):
    random = np.random.default_rng(0)
    n_b = np.exp(random.uniform(np.log(lowest), np.log(highest), count))
    n_b[::2] = random.uniform(min(0.2, highest / 2), highest, count // 2)
    temperature = np.exp(random.uniform(np.log(0.01), np.log(160), count))
    temperature[::3], temperature[::7] = random.uniform(0, 160, len(temperature[::3])), 0
    return n_b, temperature, np.clip(random.uniform(-0.05, 1.05, count), 0, 1)


def gas_density(effective_mu, temperature, mass):
    def integrand(k):
        energy = np.hypot(k, mass)
        return k**2 * (
            expit((effective_mu - energy) / temperature) - expit((-effective_mu - energy) / temperature)
        )

    surface = np.sqrt(max(effective_mu**2 - mass**2, 1.0))
    return quad(integrand, 0, surface + 60 * temperature + 1000, points=[surface])[0] / (np.pi**2 * HBAR_C**3)


def assert_nucleons_are_ideal_gases(matter, rtol):
    """With the masses m and the chemical potentials mu - U, they have the state's densities."""
    for x, mu, u, m in (
        (matter.x_n, matter.mu_b, matter.u_n, matter.m_n),
        (matter.x_p, matter.mu_b + matter.mu_q, matter.u_p, matter.m_p),
    ):
        expected = list(map(gas_density, *map(np.asarray, (mu - u, matter.temperature, m))))
        np.testing.assert_allclose(x * matter.n_b, expected, rtol=rtol)


def assert_conserved(matter):
    amounts = vars(matter)
    baryons = sum(values for name, values in amounts.items() if name.startswith("x_"))
    charge = matter.x_p + hyperon_charge(amounts) + sum(z * amounts[name] for name, z in NUCLEI.items())
    charge += matter.x_heavy * matter.z_heavy / np.maximum(matter.a_heavy, 1)
    np.testing.assert_allclose([baryons, charge], [np.ones_like(baryons), matter.y_e], atol=1e-8)


@pytest.mark.parametrize("name", SETS)
def test_independent_calculation(reference, name):
    rows = np.genfromtxt(reference / f"{name}.states.csv", delimiter=",", names=True)
    found = jaxflt.state(
        jaxflt.load_model(reference / f"{name}.toml"), *(rows[x] for x in rows.dtype.names[:3])
    )
    for field in rows.dtype.names[3:]:
        np.testing.assert_allclose(getattr(found, field), rows[field], rtol=1e-7, err_msg=field)
    assert_nucleons_are_ideal_gases(found, 1e-7)


@pytest.mark.parametrize("name", SETS)
def test_every_state_exists_and_is_stable(reference, name):
    matter = jaxflt.state(jaxflt.load_model(reference / f"{name}.toml"), *random_points(2000))
    assert not np.any(matter.status) and np.all(matter.heat_capacity >= 0) and np.all(matter.cs2 < 1)
    assert np.all((matter.dp_dn > 0) | (matter.n_b < 0.12))
    is_cool = (matter.temperature < 30) & (matter.y_e < 1)  # at Y_e = 1, antineutrons balance the hyperons
    assert all(np.all(getattr(matter, x)[is_cool] > -1e-8) for x in ("x_n", "x_p", *HYPERONS))


def test_onsets_in_cold_beta_equilibrium(reference):
    n_b, onsets = np.arange(0.3, 0.42, 2e-4), dict(x_lambda=0.327, x_sigma_minus=0.339, x_xi_minus=0.391)
    matter = jaxflt.beta_equilibrium(jaxflt.load_model(reference / "dd2y.toml"), n_b, 0.0)
    assert not np.any(matter.status)
    assert {x: n_b[np.argmax(getattr(matter, x) > 0)] for x in onsets} == pytest.approx(onsets, abs=6e-4)


def test_potentials_set_the_published_couplings():
    """U = 332.57 x_omega + 2.98 - 410.74 x_sigma MeV, from an independent calculation."""
    force = jaxflt.DD2Y(lambda_potential=-30.0, sigma_potential=30.0, xi_potential=-18.0)
    np.testing.assert_allclose(force.mean_field().hyperons.x_sigma[::2], [0.62008, 0.474, 0.32097], atol=1e-4)
    assert jaxflt.get_parameter(jaxflt.BHB(), "lambda_potential") == pytest.approx(-30, abs=1e-3)


@pytest.mark.long
def test_a_hyperon_appears_where_its_potential_says():
    """In cool, saturated matter, the dilute gas of Lambdas has the density of its mass and potential."""
    force = jaxflt.BHB(lambda_potential=-50.0, effective_mass=0.6)
    saturation, shift = jaxflt.saturation(force), 0.4 * (NEUTRON_MASS + PROTON_MASS) / 2
    matter = jaxflt.state(force, np.full(1, saturation.saturation_density), 2.0, 0.5)
    scalar = float(force.mean_field().hyperons.x_sigma[0] * shift)
    expected = gas_density(float(matter.mu_b[0]) - (scalar - 50), 2.0, 1115.7 - scalar)
    assert 2 * np.log(matter.x_lambda * matter.n_b / expected) == pytest.approx(0, abs=0.05)  # in MeV


@pytest.mark.long
def test_the_cold_closed_form_is_the_limit_of_the_hot_model():
    force, (n_b, _, y_e) = jaxflt.DD2Y(), random_points(400)
    cold = jax.vmap(cold_energy, (None, 0, 0))(force.mean_field(), (1 - y_e) * n_b, y_e * n_b)
    np.testing.assert_allclose(
        cold, jaxflt.state(force + jaxflt.Leptons("none"), n_b, 0.0, y_e).energy_density, rtol=1e-9
    )


@pytest.mark.long
def test_gradients_are_finite_and_right_across_cold_thresholds():
    def fields(values, n_b, y_e):
        force = jaxflt.with_parameters(
            jaxflt.DD2Y(), dict(lambda_potential=values[0], xi_potential=values[1])
        )
        matter = jaxflt.state(force, n_b * values[2], 0.0, y_e)
        return jax.numpy.stack([matter.pressure, matter.cs2, matter.strangeness, matter.u_n, matter.m_p])

    both = jax.jit(jax.vmap(lambda *x: (fields(*x), jax.jacrev(fields)(*x)), (None, 0, 0)))
    values, points = (
        np.array([-30.0, -18.0, 1.0]),
        (np.linspace(0.2, 1.2, 600), np.resize([0, 0.1, 0.5], 600)),
    )
    found, slopes = both(values, *points)
    assert np.isfinite(slopes).all() and np.any(found[:, 2] == 0) and np.any(found[:, 2] > 0.5)
    for column, step in enumerate(np.diag([1e-4, 1e-4, 1e-7])):
        change = (both(values + step, *points)[0] - both(values - step, *points)[0]) / (2 * step[column])
        np.testing.assert_allclose(slopes[..., column], change, rtol=1e-4, atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(("name", "mass", "end"), [("bhb", 2.100, 1.28), ("dd2y", 2.032, 1.55)])
def test_maximum_mass_and_the_density_at_which_the_nucleons_lose_their_mass(name, mass, end):
    model = jaxflt.load_model(name)
    assert jaxflt.star_sequence(model).max_mass == pytest.approx(mass, abs=5e-4)
    assert "loses its mass" in model.why_it_ends() and model.domain().n_b[1] == pytest.approx(end, abs=0.01)
    assert 0 < jaxflt.state(model, model.domain().n_b[1], 0.0, np.array([0, 0.25, 0.5, 0.6])).m_p.min() < 10


@pytest.mark.long
def test_hyperons_among_nuclei_conserve_baryons_and_charge():
    n_b, temperature, y_e = random_points(2000, 1e-8, 0.135)
    matter = jaxflt.state(jaxflt.load_model("dd2y"), n_b, temperature, np.clip(y_e, 0.01, 0.6))
    assert np.any((matter.strangeness > 1e-3) & (matter.x_deuteron > 1e-2))
    assert_conserved(matter)


@pytest.mark.long
@pytest.mark.parametrize("quarks", ["", QUARKS + "[transition]\nconstruction = 'lepton-equilibrium'\n"])
@pytest.mark.parametrize("name", ["dd2y", "bhb"])
def test_tables_are_fit_and_hold_their_hyperons(tmp_path, name, quarks):
    grid = "[grid]\ntemperature = {min=0.01, max=158.5, points=45}\ny_e = {min=0.01, max=0.6, points=6}\n"
    (path := tmp_path / "model.toml").write_text(f"[hadrons]\nkind = '{name}'\n{quarks}{grid}")
    table = jaxflt.build_table(jaxflt.load_model(path))
    report = jaxflt.check_table(table)
    assert report.fit and not {"composition", "self_energies", "potential_difference"} & {
        x.test for x in report.findings
    }
    assert len(table.fields.keys() & HYPERONS) == {"dd2y": 6, "bhb": 1}[name]
    assert np.any((table.quark_fraction % 1 > 0) & (table.x_lambda > 0.01)) == bool(quarks)


@pytest.mark.long
def test_the_cold_pressure_of_the_published_bhb_table(published):
    rows = np.loadtxt(published / "stars" / "BHB_lp.rns", skiprows=1)
    _, pressure, _, n_b = rows[rows[:, 3] > 0.2e39].T
    found = jaxflt.beta_equilibrium(jaxflt.BHB() + jaxflt.Leptons(), n_b / 1e39, 0.0)
    np.testing.assert_allclose(found.pressure, pressure / MEV_FM3_IN_DYN_CM2, rtol=0.01)


@pytest.mark.long
def test_the_mean_fields_of_published_merger_states(published):
    rows = np.loadtxt(published / "hadronic" / "DD2_M12980-12980_M1_LR_t_50ms_x_axis.txt").T
    found = jaxflt.state(jaxflt.load_model("dd2"), rows[2] / (922.2932 * MEV_FM3_IN_G_CM3), *rows[3:5])
    np.testing.assert_allclose([found.u_n, found.u_p, found.m_n, found.m_p], rows[12:16], atol=1.0)
    np.testing.assert_allclose(found.u_n - found.u_p, rows[12] - rows[13], atol=0.5)


@pytest.mark.parametrize("name", ["dd2", pytest.param("sfho", marks=pytest.mark.long)])
def test_the_mean_fields_of_nucleons_alone(reference, name):
    points = np.array([[1e-4, 0.1, 0.3, 0.9], [5, 30, 2, 80], [0.3, 0.5, 0.1, 0.55]])
    assert_nucleons_are_ideal_gases(
        jaxflt.state(jaxflt.load_model(reference / f"{name}.toml"), *points), 1e-7
    )


@pytest.mark.long
def test_a_mixed_phase_has_the_mean_fields_of_its_hadrons_and_quark_matter_those_of_the_vacuum():
    n_b = np.geomspace(0.17, 2, 400)
    matter, hadrons = (jaxflt.state(x, n_b, 10.0, 0.4) for x in map(jaxflt.load_model, ("dd2-css", "dd2")))
    first, *_, last = np.flatnonzero(matter.quark_fraction % 1 > 0)
    for name, in_vacuum in dict(m_n=NEUTRON_MASS, m_p=PROTON_MASS, u_n=0, u_p=0).items():
        found, (below, above) = getattr(matter, name), getattr(hadrons, name)[first - 1 : first + 1]
        np.testing.assert_allclose(found[first : last + 1], found[first], rtol=1e-7)
        assert (found[first] - below) * (found[first] - above) < 0 and np.all(found[last + 1 :] == in_vacuum)


@pytest.mark.long
def test_hyperons_as_the_heat_of_a_cold_eos_keep_its_pressure_and_the_meaning_of_u():
    n_b = np.geomspace(0.05, 1.1, 150)
    rows = jaxflt.beta_equilibrium(jaxflt.DD2() + jaxflt.Leptons(), n_b, 0.0)
    cold = jaxflt.ColdTable(n_b=n_b, pressure=rows.pressure, energy_density=rows.energy_density)
    hadrons, n_b = jaxflt.ExtendedHadrons(cold, jaxflt.DD2Y()), np.geomspace(0.2, 1.0, 1000)
    found = jaxflt.beta_equilibrium(hadrons + jaxflt.Leptons(), n_b, 0.0)
    np.testing.assert_allclose(found.pressure, jax.vmap(joined_cold_of(hadrons).pressure)(n_b), rtol=1e-4)
    assert found.strangeness[-1] > 0.5
    assert_nucleons_are_ideal_gases(jaxflt.state(hadrons, np.array([0.12, 0.3, 0.8]), 20.0, 0.2), 1e-7)
    with pytest.raises(jaxflt.JaxfltError, match="this force has hyperons"):
        jaxflt.ExtendedHadrons(cold, jaxflt.BHB(), raithel_density=0.2, raithel_alpha=0.8)
