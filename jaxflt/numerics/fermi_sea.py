"""A filled Fermi sea at T = 0, with a signed squared mass.

Momenta are in MeV, and densities per unit of g / (6 pi^2). With the Fermi momentum k, E^2 = k^2 + M^2 and
the moments I_j = int_0^k q^j dq / sqrt(q^2 + M^2),

    n = k^3,      p = I_4,      e = k^3 E - I_4,      de/dM^2 = (3/2) I_2 at fixed k,
    I_0 = ln((k + E) / |M|),      j I_j = k^(j - 1) E - (j - 1) M^2 I_(j - 2).
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from .arrays import Flag, Scalar
from .elementary import horner

# Below this k^2 / M^2 the closed forms cancel, and their series takes over.
_SERIES_BELOW = 0.01
_SERIES = [math.comb(2 * j, j) * (-0.25) ** j for j in range(8)]  # of (1 + x)^(-1/2)


def sea_moment(power: int, k: Scalar, energy: Scalar, mass_squared: Scalar) -> Scalar:
    """The moment I_power, for power 0, 2 or 4. For M^2 < 0 the integral starts at q = |M|."""
    nonrelativistic = k**2 < _SERIES_BELOW * mass_squared
    inverse_mass = _inverse_mass(mass_squared)
    x = jnp.where(nonrelativistic, k * inverse_mass, 0.0) ** 2
    series = horner([c / (power + 1 + 2 * j) for j, c in enumerate(_SERIES)][::-1], x)
    return jnp.where(
        nonrelativistic,
        k ** (power + 1) * inverse_mass * series,
        _closed_form(power, k, energy, mass_squared),
    )


def _closed_form(power: int, k: Scalar, energy: Scalar, mass_squared: Scalar) -> Scalar:
    moment = jnp.log((k + energy + 1e-20) * _inverse_mass(mass_squared))
    for order in range(2, power + 1, 2):
        moment = (k ** (order - 1) * energy - (order - 1) * mass_squared * moment) / order
    return moment


def _inverse_mass(mass_squared: Scalar) -> Scalar:
    return jax.lax.rsqrt(jnp.abs(mass_squared) + 1e-40)  # finite, so that M^2 log M vanishes at M = 0


@jax.custom_jvp
def sea_energy(k: Scalar, mass_squared: Scalar) -> Scalar:
    """The energy density at Fermi momentum `k`, to 1e-16 M^4, which is negligible beside a bag constant."""
    energy = jnp.sqrt(k**2 + mass_squared)
    return k**3 * energy - _closed_form(4, k, energy, mass_squared)


@partial(sea_energy.defjvp, symbolic_zeros=True)
def _sea_energy_jvp(
    primals: tuple[Scalar, Scalar], tangents: tuple[Scalar | SymbolicZero, ...]
) -> tuple[Scalar, Scalar]:
    (k, mass_squared), (dk, dmass_squared) = primals, tangents
    energy = jnp.sqrt(k**2 + mass_squared)
    change = jnp.zeros_like(energy)
    if not isinstance(dk, SymbolicZero):
        change += 3 * k**2 * energy * dk
    if not isinstance(dmass_squared, SymbolicZero):
        change += 1.5 * sea_moment(2, k, energy, mass_squared) * dmass_squared
    return sea_energy(k, mass_squared), change


@jax.custom_jvp
def sea_pressure(k_squared: Scalar, mass_squared: Scalar) -> Scalar:
    """The pressure at `k_squared` = mu^2 - M^2, which is negative below the threshold."""
    filled, k, energy = _fermi_surface(k_squared, mass_squared)
    return jnp.where(filled, sea_moment(4, k, energy, mass_squared), 0.0)


@partial(sea_pressure.defjvp, symbolic_zeros=True)
def _sea_pressure_jvp(
    primals: tuple[Scalar, Scalar], tangents: tuple[Scalar | SymbolicZero, ...]
) -> tuple[Scalar, Scalar]:
    (filled, k, energy), (dk_squared, dmass_squared) = _fermi_surface(*primals), tangents
    slope, change = k**3 / (2 * energy), jnp.zeros_like(energy)
    if not isinstance(dk_squared, SymbolicZero):
        change += slope * dk_squared
    if not isinstance(dmass_squared, SymbolicZero):
        change += (slope - 1.5 * sea_moment(2, k, energy, primals[1])) * dmass_squared
    return sea_pressure(*primals), jnp.where(filled, change, 0.0)


def _fermi_surface(k_squared: Scalar, mass_squared: Scalar) -> tuple[Flag, Scalar, Scalar]:
    """Whether any state is filled, and the Fermi k and E, which are finite placeholders if none is."""
    filled = k_squared > 0
    k_squared = jnp.where(filled, k_squared, 1.0 + jax.lax.stop_gradient(jnp.abs(mass_squared)))
    return filled, jnp.sqrt(k_squared), jnp.sqrt(k_squared + mass_squared)
