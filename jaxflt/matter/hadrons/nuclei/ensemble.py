"""The species of nuclei in the mixture, and the sum over them.

The affinity of a species with Z protons and N neutrons is the free energy released by forming it, in MeV:

    G = B + T ln(g(T) n_Q fm^3) + N mu_n + Z mu_p + C [(3/2) Z^(5/3) x - (1/2) Z A^(2/3) x^3].

B is the binding energy, g the internal partition function, and n_Q = (m T / 2 pi)^(3/2) for a nucleus of mass
m. The last term is the Coulomb screening in a Wigner-Seitz cell, with C = `_COULOMB` and x^3 = n_e / n_int,
where n_int is the density inside a nucleus. x is reduced in the most dilute matter, where electrons stay with
their nuclei. Abundances are proportional to exp(G / width).
"""

import functools
import itertools
import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....constants import FINE_STRUCTURE, HBAR_C, NEUTRON_MASS, PROTON_MASS
from ....numerics.arrays import Scalar
from ....numerics.compiler import fused_maximum, fused_sums, materialised
from .masses import INTERIOR_DENSITY, liquid_drop, nuclides

PerSpecies: TypeAlias = Float[Array, " species"]

LIGHT_CLUSTERS = {"deuteron": (1, 1), "triton": (1, 2), "helion": (2, 1), "alpha": (2, 2)}  # Z, N

# Nuclei from this mass number up are lumped into cells, of these widths in ln A and Z / A.
_LUMPED_FROM = 10
_CELL_WIDTHS = (0.25, 0.025)

# Excited states are gathered at these energies, in MeV: the ground state, then even steps in ln E.
_LEVEL_STEP = 0.125
_LEVELS = np.append(0.0, 0.03 * np.exp(_LEVEL_STEP * np.arange(92)))
# 3/5 e^2 / r_0 in MeV: the Coulomb energy of a sphere is this times Z^2 / A^(1/3).
_COULOMB = 0.6 * FINE_STRUCTURE * HBAR_C * (4 * math.pi / 3 * INTERIOR_DENSITY) ** (1 / 3)


class Species(NamedTuple):
    """Arrays over the species, `LIGHT_CLUSTERS` first. A species stands for a cell of the nuclear chart."""

    protons: np.ndarray
    neutrons: np.ndarray
    binding: np.ndarray  # MeV
    states: np.ndarray  # the number in the whole cell, at each of the `_LEVELS`

    @property
    def nucleons(self) -> np.ndarray:
        return self.protons + self.neutrons

    @property
    def coefficients(self) -> list[np.ndarray]:
        """The derivatives of the affinity G in the first four fields of `Medium`."""
        lattice = 1.5 * _COULOMB * self.protons ** (5 / 3)
        finite_size = -0.5 * _COULOMB * self.protons * self.nucleons ** (2 / 3)
        return [self.neutrons, self.protons, lattice, finite_size]


class Medium(NamedTuple):
    """The variables on which the abundances depend. Chemical potentials exclude rest masses."""

    mu_n: Scalar
    mu_p: Scalar
    screening: Scalar  # x, which sets the lattice energy
    filling: Scalar  # x^3, which sets its correction for the finite size of a nucleus
    temperature: Scalar
    width: Scalar  # MeV; the temperature of the distribution over species, which is T with a floor

    def affinities(self, binding: PerSpecies) -> PerSpecies:
        """The affinity G of each species, given its `thermal_binding`."""
        return binding + sum(field * row for field, row in zip(self[:4], species().coefficients, strict=True))


@functools.cache
def species() -> Species:
    """One nucleus for each cell: the most bound, relative to the liquid drop.

    The other nuclei of the cell count as its excited states.
    """
    z, n, binding = nuclides()
    a = z + n
    spin_states = np.where(a == 2, 3.0, 1.0 + a % 2)
    extra_binding = binding - liquid_drop(z, n)
    column = np.floor(np.log(a / _LUMPED_FROM) / _CELL_WIDTHS[0])
    row = np.round(z / a / _CELL_WIDTHS[1])
    cells = np.where(a < _LUMPED_FROM, 10 * a + z - 1000, 100 * column + row)  # so the lightest come first

    chosen, states = [], []
    for cell in np.unique(cells):
        (members,) = np.nonzero(cells == cell)
        representative = members[np.argmax(extra_binding[members])]
        gaps = extra_binding[representative] - extra_binding[members]
        nearest = np.abs(gaps[:, None] - _LEVELS).argmin(1)
        ground_states = np.bincount(nearest, spin_states[members], len(_LEVELS))
        chosen.append(representative)
        states.append(ground_states + _excited_states(a[representative], binding[representative], gaps))
    return Species(1.0 * z[chosen], 1.0 * n[chosen], binding[chosen], np.array(states))


def _excited_states(nucleons: int, binding: float, ground_energies: np.ndarray) -> np.ndarray:
    """The number of excited states at each of the `_LEVELS`, summed over the ground states of a cell.

    The level density is 0.2 A^(-5/3) exp(sqrt(2 a E)) per MeV, up to an excitation energy E = B.
    """
    level_parameter = nucleons / 8 * (1 - 0.8 / np.cbrt(nucleons))
    excitation = _LEVELS - ground_energies[:, None]
    density = 0.2 / nucleons ** (5 / 3) * np.exp(np.sqrt(2 * level_parameter * excitation.clip(0, binding)))
    edges = [(_LEVELS * np.exp(side * _LEVEL_STEP / 2) - ground_energies[:, None]) for side in (-1, 1)]
    return (density * (edges[1].clip(0, binding) - edges[0].clip(0, binding))).sum(0)


@jax.jit  # so that it is traced once
def thermal_binding(temperature: Scalar) -> PerSpecies:
    """B + T ln(g(T) n_Q fm^3), in MeV: minus the free energy of one nucleus alone in a cubic fermi."""
    nuclei = species()
    mass = nuclei.protons * PROTON_MASS + nuclei.neutrons * NEUTRON_MASS - nuclei.binding
    scale = np.sqrt(nuclei.states.max(1))  # up to 1e82; without it, derivatives of hot sums overflow
    partition_sum = jnp.exp(_LEVELS * (-1 / temperature)) @ (nuclei.states / scale[:, None]).T
    motion = 1.5 * (np.log(mass / (2 * math.pi * HBAR_C**2)) + jnp.log(temperature))
    return nuclei.binding + temperature * (jnp.log(partition_sum) + np.log(scale) + motion)


@jax.custom_jvp
def log_sum_exp(medium: Medium) -> Scalar:
    """Phi = width ln sum exp(G / width). At width = T, ideal nuclei have the density exp(Phi / T) fm^-3."""
    return _value_gradient_hessian(medium)[0]


@log_sum_exp.defjvp
def _move_log_sum_exp(primals: tuple[Medium], tangents: tuple[Medium]) -> tuple[Scalar, Scalar]:
    value, gradient = _value_and_gradient(*primals)
    return value, _dot(gradient, tangents[0])


@jax.custom_jvp
def _value_and_gradient(medium: Medium) -> tuple[Scalar, list[Scalar]]:
    return _value_gradient_hessian(medium)[:2]


@_value_and_gradient.defjvp
def _move_value_and_gradient(primals: tuple[Medium], tangents: tuple[Medium]) -> tuple[tuple, tuple]:
    value, gradient, hessian = _value_gradient_hessian(*primals)
    change = materialised(tangents[0], beside=value)
    changes = _dot(gradient, change), [_dot(row, change) for row in hessian]
    return (value, gradient), materialised(changes, beside=value)


def _dot(row: list[Scalar], change: Medium) -> Scalar:
    return functools.reduce(jnp.add, map(jnp.multiply, row, change))


def abundances(medium: Medium, binding: PerSpecies) -> tuple[PerSpecies, PerSpecies, Scalar]:
    """The abundances relative to the commonest species, their logarithms, and the largest affinity."""
    affinities = medium.affinities(binding)
    largest = fused_maximum(affinities)
    exponents = (affinities - largest) * (1 / medium.width)
    return jnp.exp(exponents), exponents, largest


def _value_gradient_hessian(medium: Medium) -> tuple[Scalar, list[Scalar], list[list[Scalar]]]:
    """Phi with its gradient and Hessian, which are means and covariances over the species.

    Three matrix products give them, where differentiating the sum would pass over it dozens of times.
    """

    def with_slope(temperature: Scalar) -> tuple[PerSpecies, PerSpecies]:
        return jax.jvp(thermal_binding, (temperature,), (jnp.ones(()),))

    (binding, entropy), (_, entropy_slope) = jax.jvp(with_slope, (medium.temperature,), (jnp.ones(()),))
    weights, exponents, largest = abundances(medium, binding)

    # Index 0 is the constant 1, and index k is width times d(G / width)/d(the k-th field of the medium).
    fixed = [np.ones(weights.size), *species().coefficients]
    pairs = list(itertools.combinations_with_replacement(range(5), 2))
    sums = dict(zip(pairs, weights @ np.stack([fixed[i] * fixed[j] for i, j in pairs], 1), strict=True))
    for j, slope in ((5, entropy), (6, -exponents)):
        sums.update(zip([(i, j) for i in range(5)], (weights * slope) @ np.stack(fixed, 1), strict=True))
    products = (entropy**2 + medium.width * entropy_slope, -entropy * exponents, exponents**2)
    sums[5, 5], sums[5, 6], sums[6, 6] = fused_sums([weights * product for product in products])

    scale, log_total = 1 / sums[0, 0], jnp.log(sums[0, 0])
    means = {i: sums[0, i] * scale for i in range(1, 7)}
    curvature = {
        (i, j): (sums[i, j] * scale - means[i] * means[j]) * (1 / medium.width) for i, j in sums if i
    }
    hessian = [[curvature[min(i, j), max(i, j)] for j in means] for i in means]
    means[6] += log_total
    return largest + medium.width * log_total, list(means.values()), hessian
