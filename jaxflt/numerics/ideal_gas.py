"""The ideal Fermi gas at a given density, in the units of `fermi`.

Newton's method solves n = sum_i dP_i/dmu for mu, and the free energy density is f = mu n - sum_i P_i.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from .arrays import Flag, Scalar
from .elementary import cbrt, cubic_root, floored
from .fermi import Gas, light_mass_partials, pressure_partials
from .implicit import Unknowns, stationary_point, stationary_value
from .roots import frozen, iterate, unless

# An absent species has an infinite dmu/dn. This density (1e-38 fm^-3) keeps it finite.
DENSITY_FLOOR = 1e-30
# After a Newton step this small, in units of T + nu, the error is near rounding.
TOLERANCE = 2e-7


class SolvedGas(NamedTuple):
    free_energy: Scalar
    chemical_potential: Scalar
    densities: list[Scalar]
    converged: Flag


def ideal_gas(
    density: Scalar, temperature: Scalar, masses_squared: Sequence[Scalar], *, may_be_massless: bool = False
) -> SolvedGas:
    """Solve for species that share one chemical potential, at a total net `density` of either sign."""
    integrate = light_mass_partials if may_be_massless else pressure_partials
    sign = jnp.where(density < 0, -1.0, 1.0)
    density = floored(sign * density, DENSITY_FLOOR)
    n, t = frozen((density, temperature))
    masses = [jnp.sqrt(frozen(mass_squared)) for mass_squared in masses_squared]
    lightest = jnp.min(jnp.stack(masses))
    pairs = pair_density(t, lightest)

    def step(nu: Scalar) -> tuple[Scalar, Flag]:
        each = [integrate([(1, 0, 0), (2, 0, 0)], nu + (lightest - mass), t, mass) for mass in masses]
        found, slope = (reduce(jnp.add, column) for column in zip(*each, strict=True))
        change = newton_step(n, found, slope, pairs)
        return nu + change, jnp.abs(change) <= TOLERANCE * (t + jnp.maximum(nu, 0))

    # The guess errs by M^4 / 8 in mu^4, which for electrons in dense matter is below the quadrature's error.
    exact = (len(masses) == 1) & (lightest**2 < 1e-4 * (cbrt(n) ** 2 + (math.pi * t) ** 2))
    nu, converged = unless(
        exact, lambda first: iterate(step, first[0], max_steps=30), (guess_nu(n, t, lightest), exact)
    )
    gases = [Gas.at(nu + (lightest - mass), t, mass, integrate=integrate) for mass in masses]
    arguments = (density, temperature, list(masses_squared), lightest, gases)
    (differentiable_nu,) = stationary_point(_legendre_transform, (nu,), arguments)
    return SolvedGas(
        free_energy=stationary_value(_legendre_transform, (nu,), arguments),
        chemical_potential=sign * (lightest + differentiable_nu),
        densities=[
            sign * gas.density(differentiable_nu, temperature, mass_squared)
            for gas, mass_squared in zip(gases, masses_squared, strict=True)
        ],
        converged=converged,
    )


def _legendre_transform(unknowns: Unknowns, arguments: tuple) -> Scalar:
    (nu,), (density, temperature, masses_squared, lightest, gases) = unknowns, arguments
    pressures = (gas.pressure(nu, temperature, m2) for gas, m2 in zip(gases, masses_squared, strict=True))
    return (lightest + nu) * density - sum(pressures)


def newton_step(target: Scalar, found: Scalar, slope: Scalar, pairs: Scalar) -> Scalar:
    """The step in mu towards `target`, taken in asinh(n / pairs), which is linear in a dilute gas."""
    norm = jnp.sqrt(found**2 + pairs**2)
    return jnp.log((target + jnp.sqrt(target**2 + pairs**2)) / (found + norm)) * norm / slope


def pair_density(temperature: Scalar, mass: Scalar) -> Scalar:
    """Particles plus antiparticles at mu = 0 with Boltzmann statistics, to a few percent."""
    return 2 * _quantum_density(temperature, mass) * jnp.exp(-mass / (temperature + 1e-60))


def _quantum_density(temperature: Scalar, mass: Scalar) -> Scalar:
    """3 M^2 T K_2(M/T) exp(M/T), from a form with the right limits."""
    thermal_momentum_squared = temperature * (mass + 1.366 * temperature) + 1e-60
    return 3 * math.sqrt(math.pi / 2) * thermal_momentum_squared * jnp.sqrt(thermal_momentum_squared)


def guess_nu(density: Scalar, temperature: Scalar, mass: Scalar) -> Scalar:
    """Estimate nu = mu - M to a fraction of T, from whichever limit is nearest:

    relativistic:  n = mu^3 + (pi^2 T^2 - 3 M^2 / 2) mu,
    degenerate:    mu = E_F - (pi^2 T^2 / 6) (k_F^2 + E_F^2) / (k_F^2 E_F),
    dilute:        Boltzmann statistics, with a first correction in the fugacity.
    """
    k_squared = cbrt(density) ** 2
    energy = jnp.sqrt(k_squared + mass**2)
    cold_nu = k_squared / (energy + mass)
    pi_t_squared = (math.pi * temperature) ** 2

    relativistic = (
        cubic_root(pi_t_squared, density + 1.5 * mass**2 * cubic_root(pi_t_squared, density)) - mass
    )
    degenerate = cold_nu - pi_t_squared / 6 * (k_squared + energy**2) / (k_squared * energy)
    particles = (density + jnp.sqrt(density**2 + pair_density(temperature, mass) ** 2)) / 2
    fugacity = particles / _quantum_density(temperature, mass)
    dilute = temperature * (jnp.log(fugacity) + 0.3 * density / particles * jnp.minimum(fugacity, 3.0))

    nonrelativistic = jnp.where(cold_nu > 1.8 * temperature, degenerate, dilute)
    return jnp.where(k_squared + pi_t_squared > 9 * mass**2, relativistic, nonrelativistic)
