import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, kve

from jaxflt.numerics.fermi import Gas, pressure_partials
from jaxflt.numerics.ideal_gas import ideal_gas

FIRST = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
first_partials = jax.jit(lambda *point: pressure_partials(FIRST, *point))
solve = jax.jit(jax.vmap(lambda n, t, m: ideal_gas(n, t, [m**2])))


def textbook(nu, temperature, mass):
    """P, n, s and dP/dM^2 as integrals over momentum."""

    def integral(weight):
        def both(p):
            energy = np.hypot(p, mass)
            z = (p**2 / (energy + mass) - nu) / temperature
            return weight(p, energy, z, z + 2 * (nu + mass) / temperature)

        kinetic = np.maximum(max(nu, 0) + temperature * np.array([-60, -20, -5, 0, 5, 20, 70]), 0)
        edges = np.unique([0, *np.sqrt(kinetic * (kinetic + 2 * mass))])
        return sum(
            quad(both, *ends, epsabs=0, epsrel=1e-10, full_output=True)[0]
            for ends in itertools.pairwise(edges)
        )

    def entropy(z):
        return np.log1p(np.exp(-abs(z))) + abs(z) * expit(-abs(z))

    return [
        integral(lambda p, e, z, anti: p**4 / e * (expit(-z) + expit(-anti))),
        integral(lambda p, e, z, anti: 3 * p**2 * (expit(-z) - expit(-anti))),
        integral(lambda p, e, z, anti: 3 * p**2 * (entropy(z) + entropy(anti))),
        integral(lambda p, e, z, anti: -1.5 * p**2 / e * (expit(-z) + expit(-anti))),
    ]


@pytest.mark.parametrize("mass", [0.0, 0.003, 0.1, 1.0, 30.0, 1e5])
def test_integrals_match_adaptive_quadrature(mass):
    for eta in [-40.0, -3.0, 0.05, 2.9, 3.1, 10.0, 31.9, 32.1, 300.0, 1e5]:
        if eta > -mass:
            expected = textbook(2 * eta, 2.0, 2 * mass)
            np.testing.assert_allclose(first_partials(2 * eta, 2.0, 2 * mass), expected, rtol=1e-8)


def test_cold_gas_is_a_filled_sea_with_no_entropy():
    pressure, density, entropy, _ = map(float, first_partials(1.0, 0.0, 4.0))  # k = 3, E = 5
    assert pressure == pytest.approx((15 * (18 - 48) + 3 * 256 * np.log(2)) / 8, rel=1e-13)
    assert density == pytest.approx(27, rel=1e-14)
    assert abs(entropy) < 1e-14


@pytest.mark.parametrize(
    "point", [(300.0, 2.0, 100.0), (20.0, 8.0, 50.0), (-60.0, 40.0, 100.0), (-130.0, 40.0, 100.0)]
)
def test_higher_partials_are_differences_of_lower_ones(point):
    nu, temperature, mass = point
    centre, steps = np.array([nu + mass, temperature, mass**2]), np.diag([0.01, 0.01, 1.0])

    def partials(mu, temperature, mass_squared):
        return jax.device_get(gas_at(mu - np.sqrt(mass_squared), temperature, np.sqrt(mass_squared)).partials)

    known = partials(*centre)
    for axis, step in enumerate(steps):
        above, below = partials(*(centre + step)), partials(*(centre - step))
        for order in (order for order in known if sum(order) < 3):
            raised = tuple(np.add(order, np.eye(3, dtype=int)[axis]))
            assert known[raised] == pytest.approx(
                (above[order] - below[order]) / (2 * step[axis]), rel=2e-4
            ), raised


gas_at = jax.jit(Gas.at)


def test_density_is_recovered_from_cold_to_hot_and_dilute():
    random = np.random.default_rng(1)
    density = 10 ** random.uniform(-8, 10, 4000) * random.choice([1, 1, -1], 4000)
    temperature = 10 ** random.uniform(-3, 2.5, 4000) * (random.random(4000) > 0.1)
    gas = solve(density, temperature, random.choice([0.0, 0.511, 100.0, 939.0], 4000))
    assert gas.converged.all()
    assert np.all(np.abs(gas.densities[0] - density) < 1e-8 * np.abs(density) + 1e-11 * temperature**3)

    # Where Pauli blocking is negligible, n = 6 M^2 T K_2(M/T) sinh(mu/T).
    n, t = np.full(4000, 1e-3), np.linspace(5.0, 40.0, 4000)
    mu = solve(n, t, np.full(4000, 939.0)).chemical_potential
    expected = t * np.arcsinh(n / (6 * 939.0**2 * t * kve(2, 939 / t) * np.exp(-939 / t)))
    np.testing.assert_allclose(mu, expected, rtol=1e-8)


def test_a_fourth_derivative_is_nan_rather_than_wrong():
    gas = gas_at(1.0, 1.0, 1.0)

    def pressure(nu):
        return gas.pressure(nu, jnp.ones(()), jnp.ones(()))

    third = jax.grad(jax.grad(jax.grad(pressure)))
    assert np.isfinite(third(1.0))
    assert np.isnan(jax.grad(third)(1.0))
