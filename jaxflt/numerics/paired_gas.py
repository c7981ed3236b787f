"""The pressure of red and green u and d quarks in the 2SC phase, without masses.

Units are those of `fermi`. The pairs have the chemical potentials m + h and m - h, and the squared gap D.
With E^2 = x^2 + D, and x the distance of a momentum from m,

    P = m^4 / 3 + 4 B_2 + 4 m^2 B_0,      B_j = int x^j [G - E] dx + the vacuum's part,
    G = T ln(2 cosh(E / T) + 2 cosh(h / T)).

The vacuum is cut off at L, and what the medium adds to it is not, as in the renormalisation-group
consistent NJL model (Gholami, Hofmann and Buballa, PRD 111, 014006). G is smooth in D where the gap
closes, and is integrated whole for that reason. G is |h| below a window in E and E above it,
so only that window needs quadrature.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import Scalar
from .compiler import fused_sums
from .fermi import LOWEST_SPLIT, Z_CUTOFF, Orders, panel, partials_at

_BELOW, _ABOVE = panel(24, 3.0), panel(24, 3.0)
_OFFSETS = np.stack([-_BELOW[0], _ABOVE[0]])
_WEIGHTS = np.stack([_BELOW[1], _ABOVE[1]])


class PairedGas(NamedTuple):
    """The integrals over the window, with their partial derivatives in h, T and D at a solved point."""

    x_max: Scalar  # x at the window's upper end
    moments: tuple[dict[Orders, Scalar], dict[Orders, Scalar]]

    @classmethod
    def at(
        cls, groups: Sequence[Sequence[Orders]], h: Scalar, temperature: Scalar, gap_squared: Scalar
    ) -> "PairedGas":
        """Integrate without tangents, in one pass for each group of orders. T must be above 0."""
        sign, h = jnp.where(h < 0, -1.0, 1.0), jnp.abs(h)
        gap = jnp.sqrt(gap_squared)
        split = jnp.maximum(h, gap + LOWEST_SPLIT * temperature)
        energies = jnp.maximum(h - Z_CUTOFF * temperature, gap), split, split + Z_CUTOFF * temperature
        x_min, x_split, x_max = (jnp.sqrt((energy - gap) * (energy + gap)) for energy in energies)
        width = jnp.where(_OFFSETS < 0, x_split - x_min, x_max - x_split)
        x, dx = x_split + width * _OFFSETS, width * _WEIGHTS
        integrand = _integrands(h, temperature, jnp.sqrt(x**2 + gap_squared))

        moments: tuple[dict[Orders, Scalar], dict[Orders, Scalar]] = {}, {}
        for group in groups:
            terms = [weight * integrand(order) for order in group for weight in (dx, dx * x**2)]
            sums = iter(fused_sums(fused_sums(terms)))
            for order in group:
                below = h if order == (0, 0, 0) else float(order == (1, 0, 0))
                for moment, filled in zip(moments, (x_min, x_min**3 / 3), strict=True):
                    moment[order] = (next(sums) + below * filled) * sign ** (order[0] % 2)
        return cls(x_max, moments)

    def pressure(
        self, m: Scalar, h: Scalar, temperature: Scalar, gap_squared: Scalar, cutoff: Scalar
    ) -> Scalar:
        """P, without the condensate's own energy. h, T and D are those of `at`, and carry tangents."""
        point, d, x = (h, temperature, gap_squared), gap_squared, self.x_max
        b_0, b_2 = (partials_at(((0, 0, 0),), moment, point)[0] for moment in self.moments)
        energy, cutoff_energy = jnp.sqrt(x**2 + d), jnp.sqrt(cutoff**2 + d)
        logarithm = jnp.log((cutoff + cutoff_energy) / (x + energy))
        b_0 += (d * (logarithm - cutoff / cutoff_energy) - x * energy) / 2
        vacuum = cutoff * d * (2 * cutoff**2 / (cutoff_energy + cutoff) + cutoff_energy)
        b_2 += (vacuum - x * energy * (2 * x**2 + d) - d**2 * logarithm) / 8
        return m**4 / 3 + 4 * b_2 + 4 * m**2 * b_0


def _integrands(h: Scalar, temperature: Scalar, energy: Array) -> Callable[[Orders], Array]:
    """G's partial derivatives in h, T and D, for h >= 0."""
    over_t, over_energy = 1 / temperature, 1 / energy
    distances = (energy - h) * over_t, (energy + h) * over_t
    boltzmann = jnp.exp(-distances[0])
    factors = boltzmann, boltzmann * jnp.exp(-2 * h * over_t)
    product = 1 / ((1 + factors[0]) * (1 + factors[1]))
    vacancies = product * (1 + factors[1]), product * (1 + factors[0])
    logarithm = -jnp.log(product)

    def thermal_partial(in_x: int, in_t: int, z: Array, factor: Array, vacancy: Array) -> Array:
        """A partial derivative of T ln(1 + exp(-x / T)) at x = z T, without the logarithmic term."""
        filled = factor * vacancy
        w = filled * vacancy
        if in_x + in_t == 1:
            return z * filled if in_t else -filled
        if in_x + in_t == 2:
            return (-z) ** in_t * w * over_t
        return (-z) ** in_t * w * (filled - vacancy) * over_t**2 - in_t * (-z) ** max(
            in_t - 1, 0
        ) * w * over_t**2

    @functools.cache
    def in_energy(in_h: int, in_t: int, in_e: int) -> Array:
        if in_h + in_t + in_e == 0:
            return energy + temperature * logarithm
        minus_h, plus_h = (
            thermal_partial(in_h + in_e, in_t, *each)
            for each in zip(distances, factors, vacancies, strict=True)
        )
        rest = {(0, 1, 0): logarithm, (0, 0, 1): 1.0}.get((in_h, in_t, in_e), 0.0)
        return (-1) ** in_h * minus_h + plus_h + rest

    def integrand(order: Orders) -> Array:
        *others, in_d = order
        if not in_d:
            return in_energy(*order)
        chain = ([1.0], [-1.0, 1.0], [3.0, -3.0, 1.0])[in_d - 1]  # d/dD = (d/dE) / (2 E)
        terms = (c * in_energy(*others, k) * over_energy ** (2 * in_d - k) for k, c in enumerate(chain, 1))
        return functools.reduce(jax.lax.add, terms) / 2**in_d

    return integrand
