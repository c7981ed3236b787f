"""Elementary functions in forms that vectorise and stay finite at the edges."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from .arrays import Scalar, Values


@jax.custom_jvp
def inverse_cbrt(x: Values) -> Values:
    """x^(-1/3) for 1e-37 < x < 1e38: a float32 seed and one cubic step, several times `cbrt`'s speed."""
    seed = jnp.exp(jnp.log(x.astype(jnp.float32)) * jnp.float32(-1 / 3)).astype(x.dtype)
    if x.dtype == jnp.float32:
        return seed
    miss = 1 - x * seed**3
    return seed + seed * miss * (1 / 3 + 2 / 9 * miss)


inverse_cbrt.defjvps(lambda dx, y, x: -(y**4) / 3 * dx)


def cbrt(x: Values) -> Values:
    """x^(1/3), on the same range."""
    return x * inverse_cbrt(x) ** 2


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    """A polynomial, highest power first. Unlike `jnp.polyval`, it keeps each coefficient a scalar."""
    return functools.reduce(lambda total, term: total * x + term, coefficients)


def floored(x: Scalar, floor: Scalar | float) -> Scalar:
    """max(x, floor), but moving with x: at the floor, derivatives are those just above it."""
    return x + jax.lax.stop_gradient(jnp.maximum(floor - x, 0.0))


def positive_sqrt(x: ArrayLike) -> Values:
    """The square root of a positive x, and otherwise zero with zero derivatives."""
    positive = jnp.greater(x, 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def cubic_root(linear: Values, value: Values) -> Values:
    """The real x with x^3 + linear x = value, for a `linear` that is not negative (Cardano)."""
    third = linear / 3
    square = cbrt(jnp.abs(value) / 2 + jnp.sqrt(value**2 / 4 + third**3) + 1e-36) ** 2
    return value / (square + third + third**2 / square)
