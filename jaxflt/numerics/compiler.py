"""Workarounds for XLA. `scripts/compiler_workarounds.py` says which of them a given JAX still needs."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .arrays import Scalar, Tree, Values

_KEEPS_BARRIERS = jax.__version_info__ >= (0, 11, 1)


@functools.cache
def quick_to_compile() -> dict[str, Any]:
    """Options that choose XLA's older CPU code generator, which takes half as long, for code as fast.

    JAX 0.11.1 and later have only the newer one, and get no options.
    """
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative).lower(1.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def materialised(tree: Tree, *, beside: Scalar | None = None) -> Tree:
    """Return finite values unchanged, but make the compiler store them and their tangents.

    XLA's CPU compiler copies a chain of additions and products into everything that reads it, and long
    chains then cost minutes to compile. An `optimization_barrier` prevents that. Each value gets its own,
    so that one that nothing reads is still never computed.
    """
    if _KEEPS_BARRIERS:
        return jax.tree.map(jax.lax.optimization_barrier, tree)
    return divided_by_one(tree, beside=beside)


def divided_by_one(tree: Tree, *, beside: Scalar | None = None) -> Tree:
    """A substitute for `optimization_barrier`, which the CPU compiler removes before JAX 0.11.1.

    XLA never copies a division, so this divides by a one that it cannot simplify. Tangents must
    stay linear, so for them the one is made from a primal value `beside` them.
    """

    def divided(x: Values) -> Values:
        return jax.lax.div(x, 1 + 0 * jax.lax.stop_gradient(x if beside is None else beside))

    return jax.tree.map(divided, tree)


def fused_sums(terms: Sequence[Float[Array, "n *rest"]]) -> Sequence[Float[Array, "*rest"]]:
    """Sum each term over its first axis, in one loop. `jnp.sum` would store every operand in full."""
    return jax.lax.reduce(
        list(terms), [np.float64(0)] * len(terms), lambda a, b: list(map(jnp.add, a, b)), (0,)
    )


def fused_maximum(values: Float[Array, " n"]) -> Scalar:
    """The largest value, without derivatives. `jnp.max` would be a library call, and not fused."""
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
