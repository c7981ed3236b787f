"""Maxima and minima whose gradients survive compilation.

The derivatives of `jnp.maximum`, `jnp.clip` and `jnp.max` test an operand for equality with the
result. XLA may compute that operand twice and round it differently, and the gradient is then
silently wrong. These test an inequality instead.
"""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from .arrays import Values


def at_least(value: ArrayLike, low: ArrayLike) -> Values:
    return jnp.where(jnp.less_equal(value, low), low, value)


def at_most(value: ArrayLike, high: ArrayLike) -> Values:
    return jnp.where(jnp.greater_equal(value, high), high, value)


def clamp(value: ArrayLike, low: ArrayLike, high: ArrayLike) -> Values:
    return jnp.where(jnp.less_equal(value, low), low, at_most(value, high))
