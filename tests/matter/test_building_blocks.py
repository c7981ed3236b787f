"""The public Fermi gas and stationary solve, as a user's model would call them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

import jaxflt
from jaxflt import HBAR_C, Status

state = jax.jit(jaxflt.state, compiler_options=QUICK)


class VectorBag(jaxflt.QuarkModel):
    def free_energy(self, n_b, temperature, y_e):
        up = jaxflt.fermi_gas((1 + y_e) * n_b, temperature, 5.0, states=6)
        others = jaxflt.fermi_gas((2 - y_e) * n_b, temperature, [7.0, 150.0], states=6)
        fields = 180.0**4 / HBAR_C**3 + 0.1 * HBAR_C * (3 * n_b) ** 2
        return jaxflt.FreeEnergy(up.free_energy + others.free_energy + fields)


def test_free_quarks_give_the_pressure_of_a_vector_bag():
    def moment(mu, mass, sign):  # n for sign = -1, and p for +1, at 30 MeV
        def integrand(k):
            energy = np.hypot(k, mass)
            weight = k**2 if sign < 0 else k**4 / (3 * energy)
            return weight * (expit((mu - energy) / 30) + sign * expit((-mu - energy) / 30))

        return 3 * quad(integrand, 0, 2500, epsrel=1e-12)[0] / (np.pi**2 * HBAR_C**3)

    up = brentq(lambda mu: moment(mu, 5, -1) - 0.78, 1, 900)
    down = brentq(lambda mu: moment(mu, 7, -1) + moment(mu, 150, -1) - 1.02, 1, 900)
    gases = moment(up, 5, 1) + moment(down, 7, 1) + moment(down, 150, 1)
    cold, warm = state(VectorBag(), 0.6, np.array([0.0, 30.0]), 0.3).pressure
    assert cold == pytest.approx(84.660, abs=5e-4)
    assert warm == pytest.approx(gases - 180**4 / HBAR_C**3 + 0.1 * HBAR_C * 1.8**2, rel=1e-10)


class Walecka(jaxflt.Model):
    """Neutrons whose mass falls by a scalar field."""

    strength: float = jaxflt.parameter(3000.0, above=0.0, unit="MeV fm^3")

    def free_energy(self, n_b, temperature, y_e):
        def potential(shift):
            return jaxflt.fermi_gas(n_b, temperature, 939.0 - shift).free_energy + shift**2 / (
                2 * self.strength
            )

        return jaxflt.FreeEnergy(jaxflt.stationary(potential, 300.0, low=0.0, high=930.0).value)


@pytest.mark.long
def test_a_mean_field_matches_scipy_and_has_the_gradient_of_its_sound_speed():
    def potential(shift):
        top = HBAR_C * np.cbrt(3 * np.pi**2 * 0.2)
        sea = quad(lambda k: k**2 * np.hypot(k, 939 - shift), 0, top)[0] / (np.pi**2 * HBAR_C**3)
        return sea + shift**2 / 6000

    def outputs(values):
        matter = jaxflt.state(Walecka(values[0]), values[1], values[2], 0.0)
        return jnp.stack([matter.free_energy_density, matter.pressure, matter.dp_dn])

    both = reverse_jacobian(outputs)
    expected = minimize_scalar(potential, bounds=(0, 900), options={"xatol": 1e-5}).fun
    assert both(np.array([3000.0, 0.2, 0.0]))[0][0] == pytest.approx(expected, rel=1e-9)
    assert_jacobian_matches(both, [3000.0, 0.2, 20.0], [1e-1, 1e-5, 1e-2], rtol=1e-5)


@pytest.mark.parametrize("bounds", [{}, {"low": -3.0, "high": 3.0}])
@pytest.mark.parametrize("sign", [1, -1])
def test_minima_and_maxima_have_every_derivative(bounds, sign):
    def solved(a):  # the Legendre transform of exp is a ln a - a, at ln a
        return jnp.stack(jaxflt.stationary(lambda x: sign * (a * x - jnp.exp(x)), 0.0, **bounds))

    derivative = solved
    for value, point in ((2 * np.log(2) - 2, np.log(2)), (np.log(2), 0.5), (0.5, -0.25), (-0.25, 0.25)):
        found = jax.jit(derivative, compiler_options=QUICK)(2.0)
        np.testing.assert_allclose(found, [sign * value, point], rtol=1e-12)
        derivative = jax.jacfwd(derivative)


def test_a_saddle_of_two_fields():
    def solved(a):
        return jaxflt.stationary(lambda x: jnp.exp(x[0]) - a * x[0] - (x[1] - x[0]) ** 2, [0.0, 0.0]).point

    a = np.array([0.5, 3.0])
    point, slope = jax.jit(jax.vmap(lambda a: jax.jvp(solved, (a,), (1.0,))), compiler_options=QUICK)(a)
    np.testing.assert_allclose([point.T, slope.T], [[np.log(a)] * 2, [1 / a] * 2], rtol=1e-10)


@pytest.mark.parametrize("bounds", [{}, {"low": 0.0, "high": 1.0}, {"low": 0.0}])
def test_a_solve_that_fails_is_a_status(bounds):
    class Runaway(jaxflt.Model):
        def free_energy(self, n_b, temperature, y_e):
            return jaxflt.FreeEnergy(jaxflt.stationary(lambda x: n_b * (x + x**3), 0.5, **bounds).value)

    assert state(Runaway(), 0.5, 1.0, 0.1).status == Status.NOT_CONVERGED
