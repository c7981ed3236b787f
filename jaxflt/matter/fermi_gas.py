"""The ideal Fermi gas in MeV and fm, from which other models are built."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..constants import HBAR_C3
from ..numerics.arrays import Scalar, as_float64
from ..numerics.ideal_gas import ideal_gas


class FermiGas(NamedTuple):
    """The state of an ideal Fermi gas, as `fermi_gas` returns it."""

    free_energy: Scalar  # MeV/fm^3, rest masses included
    chemical_potential: Scalar  # MeV
    densities: Float[Array, " species"]  # of each species, in fm^-3


def fermi_gas(
    density: ArrayLike, temperature: ArrayLike, mass: ArrayLike | Sequence[ArrayLike], *, states: float = 2
) -> FermiGas:
    """A relativistic ideal gas with its antiparticles. Derivatives are exact to third order.

    If the solve fails, f is NaN, which gives a model's point the status `NOT_CONVERGED`.

    Args:
        density: The net density, particles minus antiparticles, in fm^-3.
        temperature: In MeV.
        mass: In MeV. Several masses are species that share the density at one chemical potential, as d and s
            quarks do.
        states: The degeneracy of each species: its spin states times its colours.
    """
    unit, masses_squared = states / (6 * math.pi**2 * HBAR_C3), list(jnp.atleast_1d(as_float64(mass)) ** 2)
    gas = ideal_gas(as_float64(density) / unit, as_float64(temperature), masses_squared)
    free_energy = jnp.where(gas.converged, unit * gas.free_energy, jnp.nan)
    return FermiGas(free_energy, gas.chemical_potential, unit * jnp.stack(gas.densities))
