import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from scipy.optimize import brentq

import jaxflt
from jaxflt import Status
from jaxflt.thermo.beta_search import solve_beta_equilibrium

SURFACE = jaxflt.ConstantSoundSpeed(0.5, 0.3, 270.0)
DENSITIES = np.geomspace(0.3, 2, 8)
beta_equilibrium = jax.jit(jaxflt.beta_equilibrium, compiler_options=QUICK)


class Simple(jaxflt.Model):
    """f / n_B = 900 + 40 n_B + symmetry (Y_e - 0.1 - 0.002 T)^2 - level T^2 / n_B^(2/3)."""

    symmetry: jax.Array
    level: jax.Array

    def free_energy(self, n_b, temperature, y_e):
        asymmetry = y_e - 0.1 - 0.002 * temperature
        heat = self.level * temperature**2 / n_b ** (2 / 3)
        return jaxflt.FreeEnergy(n_b * (900 + 40 * n_b + self.symmetry * asymmetry**2 - heat))


@pytest.mark.parametrize("masses", [(0, 0, 1e4), (0, 0, 0), (-1e4, -1e4, -1e4), (1e4, 0, 0), (0, 0, 5e5)])
def test_cold_beta_equilibrium_returns_the_input(masses):
    model = jaxflt.FermiLiquid(SURFACE, mass_squared=masses, velocity=1.1) + jaxflt.Leptons()
    found = beta_equilibrium(model, DENSITIES, np.zeros(8))
    energy_density = 90 + 180 * (DENSITIES / 0.3) ** 1.5
    np.testing.assert_allclose(found.energy_density, energy_density, rtol=1e-7)
    np.testing.assert_allclose(found.pressure, 0.5 * (energy_density - 270), atol=2e-5)
    np.testing.assert_allclose(found.mu_l, 0, atol=1e-9)
    assert np.all(np.sign(np.round(found.y_e, 15)) == np.sign(masses[2] - masses[0]))


def test_hot_beta_equilibrium_matches_a_scalar_search():
    model = jaxflt.FermiLiquid(SURFACE) + jaxflt.Leptons()
    mu_l = jax.jit(lambda y_e: jaxflt.state(model, DENSITIES[2], 40.0, y_e).mu_l, compiler_options=QUICK)
    found = beta_equilibrium(model, DENSITIES, np.full(8, 40.0))
    assert found.y_e[2] == pytest.approx(brentq(mu_l, 0, 0.5, xtol=1e-15), rel=1e-9)


@pytest.mark.slow
def test_published_quark_table_comes_back(published):
    folder = published / "cold" / "RG-NJL1_compose"
    with pytest.warns(jaxflt.JaxfltWarning):
        cold = jaxflt.load_cold(folder)
    n_b = np.loadtxt(folder / "eos.nb", skiprows=2)[5:]
    rows = np.loadtxt(folder / "eos.thermo", skiprows=1)[5:]
    energy_density = n_b * (939.565 * (1 + rows[:, 5]) - rows[:, 3])  # mu_B n_B - p; the file's e is flawed
    found = beta_equilibrium(jaxflt.FermiLiquid(cold) + jaxflt.Leptons(), n_b, 0.0)
    np.testing.assert_allclose(found.energy_density, energy_density, rtol=2e-5)


@pytest.mark.parametrize(
    ("invert", "field"),
    [(jaxflt.state_at_entropy, "entropy_per_baryon"), (jaxflt.state_at_energy, "energy_density")],
)
@pytest.mark.slow
def test_temperature_is_recovered(invert, field):
    random = np.random.default_rng(4)
    n_b, y_e = 10 ** random.uniform(-9, 0.5, 200), random.uniform(0.01, 0.6, 200)
    temperature = np.append(0.0, 10 ** random.uniform(-1, 2.1, 199))
    model = jaxflt.DD2() + jaxflt.Leptons()
    target = np.array(getattr(forward(model, n_b, temperature, y_e), field))
    target[1] = -1.0
    found = jax.jit(invert, compiler_options=QUICK)(model, n_b, target, y_e)
    assert found.status[1] == Status.OUTSIDE_DOMAIN
    assert np.isnan(found.temperature[1])
    assert found.temperature[0] < 1e-4
    np.testing.assert_allclose(found.temperature[2:], temperature[2:], rtol=3e-8)


forward = jax.jit(jaxflt.state, compiler_options=QUICK)


def test_solved_states_differentiate():
    def outputs(values):
        model, n_b, amount = Simple(*values[:2]), *values[2:]
        found = (
            jaxflt.beta_equilibrium(model, n_b, 10 * amount),
            jaxflt.state_at_entropy(model, n_b, amount, 0.3),
            jaxflt.state_at_energy(model, n_b, n_b * (950 + 10 * amount), 0.3),
        )
        return jnp.array([(one.y_e, one.temperature, one.pressure, one.cs2) for one in found]).ravel()

    both = reverse_jacobian(outputs)
    assert both(np.array([100.0, 0.02, 0.4, 2.0]))[0][0] == pytest.approx(0.14)
    assert_jacobian_matches(both, [100.0, 0.02, 0.4, 2.0], [1e-3, 1e-7, 1e-5, 1e-5], rtol=1e-6)


class Phase(jaxflt.Model):
    """f = vacuum + n_B [mass + symmetry (Y_e - charge)^2] + 300 n_B^2."""

    numbers: jax.Array  # vacuum, mass, symmetry and charge

    def free_energy(self, n_b, temperature, y_e):
        vacuum, mass, symmetry, charge = self.numbers
        return jaxflt.FreeEnergy(vacuum + n_b * (mass + symmetry * (y_e - charge) ** 2) + 300 * n_b**2)

    def domain(self):
        return jaxflt.Domain(y_e=(0.0, 0.6))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_of_two_beta_equilibria_in_a_mixed_phase_the_lower_is_returned():
    hadrons, quarks = Phase(jnp.array([0.0, 940, 2000, 0.2])), Phase(jnp.array([20.0, 900, 2000, 0.02]))
    n_b = np.linspace(0.3, 0.7, 21)[:, None]
    found = beta_equilibrium(jaxflt.Hybrid(hadrons, quarks), n_b.ravel())

    # Two parabolas of one curvature have their common tangent in closed form.
    y_e = np.linspace(0, 0.6, 60_001)
    mass = 940 + 2000 * (y_e - 0.2) ** 2
    drop = np.maximum(mass - 900 - 2000 * (y_e - 0.02) ** 2, 1e-9)  # of the mass, from hadrons to quarks
    start, end = 20 / drop - drop / 1200, 20 / drop + drop / 1200
    tangent = mass * n_b + 300 * start * (2 * n_b - start)
    pure = np.minimum(mass * n_b, 20 + (mass - drop) * n_b) + 300 * n_b**2
    f = np.where((start < n_b) & (n_b < end), tangent, pure)

    minima = np.sum((f[:, 1:-1] < f[:, :-2]) & (f[:, 1:-1] < f[:, 2:]), axis=1)
    assert np.all(minima == 2) and np.ptp(y_e[f.argmin(axis=1)]) > 0.15 and not found.status.any()
    np.testing.assert_allclose(found.free_energy_density, f.min(axis=1), rtol=1e-9)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda y: 1e4 * ((y - 0.01) * (y - 0.2)) ** 2 + y, 0.0087),  # two minima, and the first is lower
        (lambda y: 1e4 * ((y - 0.01) * (y - 0.2)) ** 2 - y, 0.2014),
        (lambda y: y * jnp.log(y / 6.4e-5) - y, 6.4e-5),  # NaN at Y_e = 0
        (lambda y: y**2, 0.0),
        (lambda y: 1e4 * (y * (y - 0.2)) ** 2 + y, None),  # the least f is at the end, and is no root
    ],
)
def test_the_search_through_cells(f, expected):
    class Mixture(jaxflt.Model):
        has_fixed_ye_mixture = True

        def free_energy(self, n_b, temperature, y_e):
            return jaxflt.FreeEnergy(f(y_e))

        def domain(self):
            return jaxflt.Domain(y_e=(0.0, 1.0))

    y_e, _, found, at_edge = jax.jit(solve_beta_equilibrium)(Mixture(), 1.0, 0.0)
    assert (found, at_edge) == (expected is not None, not expected)
    assert y_e == pytest.approx(expected or 0.0, rel=0.01)
