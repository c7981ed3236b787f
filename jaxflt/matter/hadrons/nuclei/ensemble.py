"""The nuclei of the mixture: which there are, and the free energy of each."""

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
    """Arrays over the species, the `LIGHT_CLUSTERS` first. Each stands for one cell of the chart."""

    protons: np.ndarray
    neutrons: np.ndarray
    binding: np.ndarray  # MeV
    states: np.ndarray  # of the whole cell, at each of the `_LEVELS`

    @property
    def nucleons(self) -> np.ndarray:
        return self.protons + self.neutrons

    @property
    def responses(self) -> list[np.ndarray]:
        """What a nucleus gains per unit of the first four fields of `Medium`."""
        lattice = 1.5 * _COULOMB * self.protons ** (5 / 3)
        overlap = -0.5 * _COULOMB * self.protons * self.nucleons ** (2 / 3)
        return [self.neutrons, self.protons, lattice, overlap]


class Medium(NamedTuple):
    """What the nuclei feel. Chemical potentials leave out rest masses."""

    mu_n: Scalar
    mu_p: Scalar
    screening: Scalar  # (n_e / n_int)^(1/3), which sets the Wigner-Seitz Coulomb energy
    filling: Scalar  # n_e / n_int, for the nucleus's finite size in that cell
    temperature: Scalar
    width: Scalar  # MeV, of the distribution over species; the temperature, unless that is low

    def gains(self, binding: PerSpecies) -> PerSpecies:
        """The free energy released by forming each species, given its `free_binding`."""
        return binding + sum(field * row for field, row in zip(self[:4], species().responses, strict=True))


@functools.cache
def species() -> Species:
    """Each cell's member that is most bound against the smooth trend. The others count as its excitations."""
    z, n, binding = nuclides()
    a = z + n
    spin_states = np.where(a == 2, 3.0, 1.0 + a % 2)
    bonus = binding - liquid_drop(z, n)
    column = np.floor(np.log(a / _LUMPED_FROM) / _CELL_WIDTHS[0])
    row = np.round(z / a / _CELL_WIDTHS[1])
    cells = np.where(a < _LUMPED_FROM, 10 * a + z - 1000, 100 * column + row)  # so the lightest come first

    chosen, states = [], []
    for cell in np.unique(cells):
        (members,) = np.nonzero(cells == cell)
        best = members[np.argmax(bonus[members])]
        gaps = bonus[best] - bonus[members]
        nearest = np.abs(gaps[:, None] - _LEVELS).argmin(1)
        ground_states = np.bincount(nearest, spin_states[members], len(_LEVELS))
        chosen.append(best)
        states.append(ground_states + _excited_states(a[best], binding[best], gaps))
    return Species(1.0 * z[chosen], 1.0 * n[chosen], binding[chosen], np.array(states))


def _excited_states(nucleons: int, binding: float, ground_energies: np.ndarray) -> np.ndarray:
    """Above each ground state, levels of density 0.2 A^(-5/3) exp(sqrt(2 a E)) per MeV, up to E = B."""
    level_parameter = nucleons / 8 * (1 - 0.8 / np.cbrt(nucleons))
    excitation = _LEVELS - ground_energies[:, None]
    density = 0.2 / nucleons ** (5 / 3) * np.exp(np.sqrt(2 * level_parameter * excitation.clip(0, binding)))
    edges = [(_LEVELS * np.exp(side * _LEVEL_STEP / 2) - ground_energies[:, None]) for side in (-1, 1)]
    return (density * (edges[1].clip(0, binding) - edges[0].clip(0, binding))).sum(0)


@jax.jit  # so that it is traced once
def free_binding(temperature: Scalar) -> PerSpecies:
    """B + T ln(g(T) n_Q fm^3), in MeV: minus the free energy of one nucleus alone in a cubic fermi."""
    nuclei = species()
    mass = nuclei.protons * PROTON_MASS + nuclei.neutrons * NEUTRON_MASS - nuclei.binding
    scale = np.sqrt(nuclei.states.max(1))  # up to 1e82; without it, derivatives of hot sums overflow
    partition_sum = jnp.exp(_LEVELS * (-1 / temperature)) @ (nuclei.states / scale[:, None]).T
    motion = 1.5 * (np.log(mass / (2 * math.pi * HBAR_C**2)) + jnp.log(temperature))
    return nuclei.binding + temperature * (jnp.log(partition_sum) + np.log(scale) + motion)


@jax.custom_jvp
def soft_maximum(medium: Medium) -> Scalar:
    """Phi = width ln sum exp(gain / width), so that at width = T the nuclei's density is exp(Phi / T)."""
    return _expand(medium)[0]


@soft_maximum.defjvp
def _move_soft_maximum(primals: tuple[Medium], tangents: tuple[Medium]) -> tuple[Scalar, Scalar]:
    value, gradient = _value_and_gradient(*primals)
    return value, _dot(gradient, tangents[0])


@jax.custom_jvp
def _value_and_gradient(medium: Medium) -> tuple[Scalar, list[Scalar]]:
    return _expand(medium)[:2]


@_value_and_gradient.defjvp
def _move_value_and_gradient(primals: tuple[Medium], tangents: tuple[Medium]) -> tuple[tuple, tuple]:
    value, gradient, hessian = _expand(*primals)
    change = materialised(tangents[0], beside=value)
    changes = _dot(gradient, change), [_dot(row, change) for row in hessian]
    return (value, gradient), materialised(changes, beside=value)


def _dot(row: list[Scalar], change: Medium) -> Scalar:
    return functools.reduce(jnp.add, map(jnp.multiply, row, change))


def abundances(medium: Medium, binding: PerSpecies) -> tuple[PerSpecies, PerSpecies, Scalar]:
    """Relative numbers of the species, their logarithms, and the gain of the commonest."""
    gains = medium.gains(binding)
    best = fused_maximum(gains)
    exponents = (gains - best) * (1 / medium.width)
    return jnp.exp(exponents), exponents, best


def _expand(medium: Medium) -> tuple[Scalar, list[Scalar], list[list[Scalar]]]:
    """Phi with its gradient and Hessian, which are means and covariances over the species.

    Three matrix products give them, where differentiating the sum would pass over it dozens of times.
    """

    def with_slope(temperature: Scalar) -> tuple[PerSpecies, PerSpecies]:
        return jax.jvp(free_binding, (temperature,), (jnp.ones(()),))

    (binding, entropy), (_, heating) = jax.jvp(with_slope, (medium.temperature,), (jnp.ones(()),))
    weights, exponents, best = abundances(medium, binding)

    # Index 0 is the constant 1, and index k the response to the k-th field of the medium.
    fixed = [np.ones(weights.size), *species().responses]
    pairs = list(itertools.combinations_with_replacement(range(5), 2))
    sums = dict(zip(pairs, weights @ np.stack([fixed[i] * fixed[j] for i, j in pairs], 1), strict=True))
    for j, response in ((5, entropy), (6, -exponents)):
        sums.update(zip([(i, j) for i in range(5)], (weights * response) @ np.stack(fixed, 1), strict=True))
    products = (entropy**2 + medium.width * heating, -entropy * exponents, exponents**2)
    sums[5, 5], sums[5, 6], sums[6, 6] = fused_sums([weights * product for product in products])

    scale, log_total = 1 / sums[0, 0], jnp.log(sums[0, 0])
    means = {i: sums[0, i] * scale for i in range(1, 7)}
    curvature = {
        (i, j): (sums[i, j] * scale - means[i] * means[j]) * (1 / medium.width) for i, j in sums if i
    }
    hessian = [[curvature[min(i, j), max(i, j)] for j in means] for i in means]
    means[6] += log_total
    return best + medium.width * log_total, list(means.values()), hessian
