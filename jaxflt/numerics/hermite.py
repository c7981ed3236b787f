"""Hermite interpolation across one cell.

`ends[node, order]` is a derivative at the cell's first or last node, and may have further axes. `step` is
the cell's width and `t` the fraction of it. Each formula starts from the difference of the two values, so
that a large constant, such as a rest mass, costs no digits in the derivatives.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .arrays import Scalar, Values


class Cubic(NamedTuple):
    """c0 + c1 t + c2 t^2 + c3 t^3, for t from 0 to 1. The coefficients may be arrays."""

    c0: Values
    c1: Values
    c2: Values
    c3: Values

    @classmethod
    def hermite(cls, start: Any, end: Values, start_slope: Values, end_slope: Values) -> "Cubic":
        rise = end - start
        return cls(
            start, start_slope, 3 * rise - 2 * start_slope - end_slope, start_slope + end_slope - 2 * rise
        )

    def __call__(self, t: ArrayLike) -> Values:
        return self.c0 + t * (self.c1 + t * (self.c2 + t * self.c3))

    def slope(self, t: ArrayLike) -> Values:
        return self.c1 + t * (2 * self.c2 + 3 * t * self.c3)

    def turning_point(self, *, upward: bool) -> Values:
        """Where the slope crosses zero in the given direction. The result has no derivative."""
        _, c1, c2, c3 = jax.lax.stop_gradient(self)
        root = (1 if upward else -1) * jnp.sqrt(jnp.maximum(c2 * c2 - 3 * c1 * c3, 0))
        # Of the two forms of the quadratic formula, take the one that does not cancel.
        t = jnp.where(root * c2 > 0, -c1 / (c2 + root), (root - c2) / (3 * c3))
        return jnp.clip(jnp.nan_to_num(t), 0, 1)

    def solve(self, target: ArrayLike, low: Values | float = 0.0, high: Values | float = 1.0) -> Values:
        """The t at which a piece that rises from `low` to `high` equals `target`, or else the nearer end.

        Its fixed bisection and Newton steps take a third of the time of `bracketed_root`, which matters
        because every likelihood evaluation runs them.
        """
        constant, goal = jax.lax.stop_gradient((self, target))

        def bisect(step: Array, t: Values) -> Values:
            trial = t + (high - low) * jnp.ldexp(0.5, -step)
            return jnp.where(constant(trial) < goal, trial, t)

        def newton(piece: Cubic, goal: ArrayLike, t: Values) -> Values:
            slope = constant.slope(t)
            step = (piece(t) - goal) / jnp.where(slope > 0, slope, jnp.inf)
            return t - jnp.where(jnp.abs(step) < 1e-3, step, 0.0)  # a long step: no root, or a double one

        t = jax.lax.fori_loop(0, 14, bisect, low + jnp.zeros_like(constant.c0 + goal))
        t = jnp.where(constant(high) <= goal, high, jnp.clip(newton(constant, goal, t), low, high))
        return newton(self, target, t)


def quintic(ends: Float[Array, "2 3 *rest"], t: Scalar, step: Scalar) -> Float[Array, "*rest"]:
    """The quintic that has the given value, slope and curvature at both ends."""
    (first, first_slope, first_curvature), (last, last_slope, last_curvature) = ends
    s = 1 - t
    return first + (
        t**3 * (10 - 15 * t + 6 * t * t) * (last - first)
        + (step * t * s**3 * (1 + 3 * t)) * first_slope
        - (step * s * t**3 * (1 + 3 * s)) * last_slope
        + (step**2 / 2 * t * t * s**3) * first_curvature
        + (step**2 / 2 * s * s * t**3) * last_curvature
    )


def exponential(ends: Float[Array, "2 2 *rest"], t: Scalar, step: Scalar) -> Float[Array, "*rest"]:
    """The interpolant that is exact for 1, x, exp(x) and exp(-x): a cubic under unit tension."""
    (first, first_slope), (last, last_slope) = ends
    half, x = step / 2, step * (t - 0.5)
    sinh, cosh = jnp.sinh(half), jnp.cosh(half)
    # One even and one odd basis function, each zero at both ends and of unit slope at the last.
    even = -2 * jnp.sinh(half * t) * jnp.sinh(half * (1 - t)) / sinh
    odd = (jnp.sinh(x) - x * sinh / half) / (cosh - sinh / half)
    rise = last - first
    return first + (
        t * rise
        + even * (last_slope - first_slope) / 2
        + odd * ((first_slope + last_slope) / 2 - rise / step)
    )
