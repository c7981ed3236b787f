"""A smooth function of density that is fitted to a column of a cold table, and vanishes as n_B -> 0.

It is a polynomial in u = n_B / (n_B + 2 n_0), so it tends to a constant at high density. A penalty on its
curvature continues it beyond the rows, and keeps their rounding out of the sound speed.
"""

import functools
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Polynomial

from ....constants import NUCLEAR_DENSITY
from ....numerics.arrays import Values, as_float64
from ....numerics.elementary import horner
from ....numerics.sampled_curves import Column

_ROWS, _TERMS = 48, 11
_RESOLUTION = 0.01  # in u; narrower features of a column are smoothed away


class SampledColumn(NamedTuple):
    """A column at a fixed number of rows, so that files of any length share their compiled code."""

    n_b: Float[Array, " rows"]
    values: Float[Array, " rows"]

    @classmethod
    def of(cls, n_b: Column, values: Column) -> "SampledColumn":
        """The rows nearest to evenly spaced values of u. A short column repeats some."""
        u = _bounded(n_b)
        rows = np.abs(u[None, :] - np.linspace(u[0], u[-1], _ROWS)[:, None]).argmin(axis=1)
        return cls(as_float64(n_b[rows]), as_float64(values[rows]))


class DensityFit(eqx.Module):
    """u^power times a polynomial in 2 u - 1."""

    coefficients: Float[Array, " terms"]  # the highest first
    power: int = eqx.field(static=True)

    @classmethod
    def through(cls, column: SampledColumn, *, power: int) -> Self:
        """Fit the polynomial by least squares, with a penalty on its squared curvature."""
        u = _bounded(column.n_b)
        design = jnp.vander(2 * u - 1, _TERMS)
        normal = design.T @ design / _ROWS + _RESOLUTION**4 * _curvature_penalty()
        return cls(jnp.linalg.solve(normal, design.T @ (column.values / u**power) / _ROWS), power)

    def __call__(self, n_b: Values) -> Values:
        u = _bounded(n_b)
        return u**self.power * horner(tuple(self.coefficients), 2 * u - 1)


def _bounded(n_b: Any) -> Any:
    return n_b / (n_b + 2 * NUCLEAR_DENSITY)


@functools.cache
def _curvature_penalty() -> Float[np.ndarray, "terms terms"]:
    """The matrix of the quadratic form that integrates (d^2P/du^2)^2 over u from 0 to 1."""
    curvatures = [(Polynomial([-1, 2]) ** k).deriv(2) for k in reversed(range(_TERMS))]
    return np.array([[(one * other).integ()(1.0) for other in curvatures] for one in curvatures])
