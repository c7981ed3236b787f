"""Workarounds for XLA. The test of each fails once XLA no longer needs it."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .arrays import Scalar, Tree, Values


@functools.cache
def quick_to_compile() -> dict[str, Any]:
    """Options for a whole program. XLA's older CPU code generator takes half as long, for code as fast."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative).lower(1.0).compile(options)
    except jax.errors.JaxRuntimeError:  # an XLA that has only the newer one
        return {}
    return options


def materialised(tree: Tree, *, beside: Scalar | None = None) -> Tree:
    """The same finite values, which the compiler must store rather than recompute. So too their tangents.

    XLA's CPU compiler copies a chain of additions and products into everything that reads it, and
    removes `optimization_barrier` first. Long chains then cost minutes to compile. It never copies a
    division, so this divides by a one that it cannot see through. Tangents must stay linear, so
    for them the one is made from a primal value `beside` them.
    """

    def divided(x: Values) -> Values:
        return jax.lax.div(x, 1 + 0 * jax.lax.stop_gradient(x if beside is None else beside))

    return jax.tree.map(divided, tree)


def fused_sums(terms: Sequence[Float[Array, "n *rest"]]) -> Sequence[Float[Array, "*rest"]]:
    """Each summed over its first axis, in one loop. `jnp.sum` would store every operand in full."""
    return jax.lax.reduce(
        list(terms), [np.float64(0)] * len(terms), lambda a, b: list(map(jnp.add, a, b)), (0,)
    )


def fused_maximum(values: Float[Array, " n"]) -> Scalar:
    """The largest value, without derivatives. `jnp.max` would go to a library, outside its loop."""
    values, half = jax.lax.stop_gradient(values), (values.size + 1) // 2
    halves = [values[:half], values[-half:]]
    return jnp.maximum(
        *jax.lax.reduce(halves, [np.float64(-np.inf)] * 2, lambda a, b: list(map(jnp.maximum, a, b)), (0,))
    )


def at_least(value: ArrayLike, low: ArrayLike) -> Values:
    """A maximum whose gradient survives compilation, as do those of `at_most` and `clamp`.

    The derivatives of `jnp.maximum`, `jnp.clip` and `jnp.max` test an operand for equality with the result.
    XLA may compute that operand twice and round it differently, and the gradient is then silently wrong.
    """
    return jnp.where(jnp.less_equal(value, low), low, value)


def at_most(value: ArrayLike, high: ArrayLike) -> Values:
    return jnp.where(jnp.greater_equal(value, high), high, value)


def clamp(value: ArrayLike, low: ArrayLike, high: ArrayLike) -> Values:
    return jnp.where(jnp.less_equal(value, low), low, at_most(value, high))
