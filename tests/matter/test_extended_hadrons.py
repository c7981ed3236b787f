"""Hot hadrons from a cold slice."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import assert_jacobian_matches, reverse_jacobian
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxflt
from jaxflt import HBAR_C, JaxfltError
from jaxflt.matter.whole_star.branches import ColdBranch
from jaxflt.numerics.nonrelativistic_gas import DEGENERATE, thermal_free_energy

DENSITIES = np.geomspace(0.12, 1.2, 40)
POINTS = 160  # every call has so many, and compiles once


def y_e_column(n_b):
    return 0.03 + 0.12 * n_b


def mass_column(n_b):
    return 939 / (1 + 2 * n_b)


def cold_rows(n_b, baryon_mass=1.0):
    """Made-up nucleons, of energy 940 + 10 x^(2/3) + 5 x^2 MeV at x = n_B / 0.16."""
    x = n_b / 0.16
    energy_density = n_b * (940 + 10 * x ** (2 / 3) + 5 * x**2)
    return dict(
        n_b=n_b / baryon_mass,
        energy_density=energy_density,
        pressure=n_b * (20 / 3 * x ** (2 / 3) + 10 * x**2),
    )


def extended(table):
    return jaxflt.ExtendedHadrons(ColdBranch.of(table), jaxflt.DD2())


def made_up(**changed):
    composition = dict(y_e=y_e_column(DENSITIES), landau_mass=mass_column(DENSITIES))
    return extended(jaxflt.ColdTable(**cold_rows(DENSITIES) | changed, composition=composition))


def states(model, *points):
    points = np.broadcast_arrays(*points)
    matter = jaxflt.state(model.prepared(), *(np.resize(x, POINTS) for x in points))
    return jax.tree.map(lambda x: np.asarray(x)[: points[0].size].reshape(points[0].shape), matter)


@pytest.fixture(scope="module")
def model():
    return made_up()


@pytest.mark.slow
@pytest.mark.unoptimised
class TestStates:
    def test_cold_beta_equilibrium_has_the_files_pressure_and_y_e(self, model):
        n_b, y_e = np.geomspace(0.17, 1.15, 12), np.full(12, 0.1)
        for _ in range(8):  # Newton's method, with massless electrons
            matter, mu_e = states(model, n_b, 0.0, y_e), HBAR_C * np.cbrt(3 * np.pi**2 * n_b * y_e)
            y_e = y_e - (matter.mu_q + mu_e) / (matter.dmul_dye + mu_e / (3 * y_e))
        expected, electrons = cold_rows(n_b / float(model.density_factor)), n_b * y_e * mu_e / 4
        np.testing.assert_allclose(matter.pressure + electrons, expected["pressure"], rtol=2e-5)
        np.testing.assert_allclose(
            matter.energy_density + 3 * electrons, expected["energy_density"], rtol=1e-7
        )
        np.testing.assert_allclose(y_e, y_e_column(n_b), rtol=5e-3)  # the column is smoothed

    def test_the_landau_mass_sets_the_entropy_of_degenerate_matter(self, model):
        n_b = np.geomspace(0.15, 1.1, 8)
        expected = np.pi**2 * 0.5 * mass_column(n_b) / (HBAR_C * np.cbrt(1.5 * np.pi**2 * n_b)) ** 2
        np.testing.assert_allclose(states(model, n_b, 0.5, 0.5).entropy_per_baryon, expected, rtol=3e-3)

    def test_pressure_and_sound_speed_are_continuous_at_both_ends_of_the_join(self, model):
        ends = np.array([0.08, 0.16 * float(model.density_factor)])
        matter = states(model, np.outer([1 - 1e-7, 1 + 1e-7], ends), 5.0, 0.1)
        np.testing.assert_allclose(*matter.pressure, rtol=1e-5)
        np.testing.assert_allclose(*matter.cs2, rtol=1e-4)

    def test_the_files_baryon_mass_changes_only_the_density_factor(self, model):
        composition = dict(y_e=y_e_column(DENSITIES / 1.01), landau_mass=mass_column(DENSITIES / 1.01))
        other = extended(jaxflt.ColdTable(**cold_rows(DENSITIES, 1.01), composition=composition))
        assert float(other.density_factor / model.density_factor) == pytest.approx(1.01, abs=5e-5)
        point = np.geomspace(0.2, 1.0, 5), 20.0, 0.3
        np.testing.assert_allclose(states(other, *point).pressure, states(model, *point).pressure, rtol=2e-3)

    @pytest.mark.parametrize("name", ["LS220", "SLy4"])
    def test_hot_skyrme_matter_from_its_cold_slice(self, published, name):
        model = extended(jaxflt.load_cold(published / "skyrme" / f"{name}.cold.csv"))
        hot = np.loadtxt(published / "skyrme" / f"{name}.hot.csv", delimiter=",", skiprows=1)
        n_b, temperature, y_e, pressure, entropy, mu_q, thermal_pressure = hot.T
        matter = states(model, n_b, np.stack([temperature, 0 * temperature]), y_e)
        np.testing.assert_allclose(matter.pressure[0], pressure, rtol=0.07)
        np.testing.assert_allclose(matter.entropy_per_baryon[0], entropy, rtol=0.25)
        assert np.median(np.abs(matter.entropy_per_baryon[0] / entropy - 1)) < 0.06
        np.testing.assert_allclose(matter.pressure[0] - matter.pressure[1], thermal_pressure, rtol=0.2)
        np.testing.assert_allclose(matter.mu_q[0], mu_q, atol=25)

    @pytest.mark.long
    def test_gradients_in_the_force_the_mass_and_the_cold_input(self):
        cold = jaxflt.ColdFunction(
            lambda n_b, a: n_b * (940 + 10 * (n_b / 0.16) ** (2 / 3) + a * (n_b / 0.16) ** 2), a=5.0
        )
        start = jaxflt.ExtendedHadrons(cold, jaxflt.DD2(), raithel_density=0.12, raithel_alpha=0.8)
        names = "hadrons.g_rho", "hadrons.raithel_density", "hadrons.raithel_alpha", "cold.a"

        def free_energies(values):
            model = jaxflt.with_parameters(start, dict(zip(names, values, strict=True))).prepared()
            points = jnp.array([[0.12, 20.0, 0.3], [0.5, 30.0, 0.3], [0.5, 1.0, 0.5], [0.5, 0.0, 0.5]])
            return jax.vmap(model.free_energy)(*points.T).density

        both, values = reverse_jacobian(free_energies), [3.6, 0.12, 0.8, 5.0]
        assert_jacobian_matches(both, values, [1e-3, 1e-4, 1e-3, 1e-3], rtol=1e-4)
        # To order T^2, f falls by pi^2 T^2 m* n_B / (2 k_F^2), with the mass of Raithel, Ozel and Psaltis.
        warm, cold = both(np.array(values))[0][2:]
        k = HBAR_C * np.cbrt(1.5 * np.pi**2 * 0.5)
        mass = np.hypot(k, 930.6 / np.sqrt(1 + (0.5 / 0.12) ** 1.6))
        assert float(cold - warm) == pytest.approx(np.pi**2 * mass * 0.5 / (2 * k**2), rel=3e-3)

    def test_matter_that_cannot_join_the_crust_is_refused(self):
        rows = cold_rows(DENSITIES)
        with pytest.raises(JaxfltError, match=r"not nuclear matter: it has 10.. MeV a baryon"):
            made_up(energy_density=rows["energy_density"] + 100 * DENSITIES)
        with pytest.raises(JaxfltError, match="too soft to join"):
            made_up(
                pressure=rows["pressure"] / 10, energy_density=846 * DENSITIES + rows["energy_density"] / 10
            )


@pytest.mark.parametrize("degeneracy", [-6.0, -1.0, 2.0, 8.0, 40.0])
def test_the_thermal_part_of_a_gas_against_quadrature(degeneracy):
    def integral(power):
        occupied = quad(lambda x: x**power / (1 + np.exp(x - degeneracy)), 0, 150, points=[abs(degeneracy)])
        return 2 / np.sqrt(np.pi) * occupied[0]

    density, pressure = integral(0.5), 2 / 3 * integral(1.5)
    fermi_energy = brentq(lambda x: 4 / (3 * np.sqrt(np.pi)) * x**1.5 - density, 0, 100)
    expected = degeneracy - pressure / density - 0.6 * fermi_energy
    assert float(thermal_free_energy(jnp.array(density / DEGENERATE))) == pytest.approx(expected, abs=4e-5)


def test_bad_arguments_name_their_fix():
    table = jaxflt.load_cold(Path(__file__).parents[1] / "faults" / "stars" / "whole.csv")
    with pytest.raises(JaxfltError, match="built-in nuclear force"):
        jaxflt.ExtendedHadrons(table, jaxflt.Leptons())
    with pytest.raises(JaxfltError, match="both raithel_density and raithel_alpha"):
        jaxflt.ExtendedHadrons(table, raithel_alpha=0.8)
    with pytest.raises(JaxfltError, match="rows of a star's core"):
        jaxflt.ExtendedHadrons(jaxflt.ColdTable(**cold_rows(DENSITIES / 10)))
    percent = jaxflt.ColdTable(**cold_rows(DENSITIES), composition={"y_e": 100 * y_e_column(DENSITIES)})
    with pytest.raises(JaxfltError, match=r"y_e runs from .* composition = false"):
        jaxflt.ExtendedHadrons(percent)
