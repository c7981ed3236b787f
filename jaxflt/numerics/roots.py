"""Iterations on plain values. `implicit` attaches derivatives to what they find.

Everything here is written for one point and meant for `vmap`, under which a loop runs until its
slowest point is done. Pass it nothing that is being differentiated: see `frozen`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .arrays import Flag, Scalar, Tree

_REGROWTH = 1.4  # of a step's reach; less than a turn back takes away


def frozen(tree: Tree) -> Tree:
    """The same values, invisible to differentiation."""
    return jax.lax.stop_gradient(tree)


def iterate(step: Callable[[Tree], tuple[Tree, Flag]], start: Tree, *, max_steps: int) -> tuple[Tree, Flag]:
    """Repeat `value, done = step(value)` until done. Returns the last pair."""

    def unfinished(carry: tuple[Tree, Flag, Array]) -> Flag:
        return ~carry[1] & (carry[2] < max_steps)

    def advance(carry: tuple[Tree, Flag, Array]) -> tuple[Tree, Flag, Array]:
        return *step(carry[0]), carry[2] + 1

    value, converged, _ = jax.lax.while_loop(unfinished, advance, (start, jnp.bool_(False), jnp.int8(0)))
    return value, converged


def unless(needless: Flag, compute: Callable[[Tree], Tree], value: Tree) -> Tree:
    """`value` if `needless`, else `compute(value)`.

    Under `vmap`, `lax.cond` would run `compute` always. This runs it only if some point needs it.
    """
    once = jax.lax.while_loop(
        lambda carry: ~carry[1], lambda carry: (compute(carry[0]), jnp.bool_(True)), (value, needless)
    )
    return once[0]


def bracketed_root(
    function: Callable[[Scalar], tuple[Scalar, Scalar]],
    guess: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    *,
    tolerance: ArrayLike,
    geometric: bool = False,
) -> tuple[Scalar, Flag]:
    """The zero of a rising `function`, which returns its value and slope, between `low` and `high`.

    Newton's method, with bisection whenever a step leaves the bracket or fails to shrink. It stops
    after a Newton step below `tolerance`, so the error is about the square of that. With
    `geometric`, the unknown is positive, spans decades, and the tolerance is relative. A jump through
    zero counts as a root. With no sign change, it ends unconverged at the nearer end. It retreats
    downwards from a NaN, which is never a sign change. Optimistix has Newton's method, which a plateau
    defeats, and bisection, which takes 1.5 to 3 times as long, but not the two together.
    """

    def step(carry: tuple[Scalar, ...]) -> tuple[tuple[Scalar, ...], Flag]:
        x, low, high, last_step, positive_at_high = carry
        value, slope = function(x)
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        positive_at_high = jnp.where(value < 0, positive_at_high, value >= 0)
        newton = x - jnp.where(value == 0, 0.0, value / slope)
        scale = x if geometric else 1.0
        size = jnp.abs(newton - x) / scale
        converged = (size <= tolerance) & ((value == 0) | jnp.isfinite(slope))
        trusted = converged | ((newton > low) & (newton < high) & (size < 0.6 * last_step))
        middle = jnp.sqrt(low * high) if geometric else (low + high) / 2
        last_step = jnp.where(trusted, size, jnp.inf)
        closed = high - low <= 1e-4 * tolerance * scale
        x = jnp.where(trusted, newton, middle)
        return (x, low, high, last_step, positive_at_high), converged | closed

    start = tuple(jnp.asarray(x, jnp.float64) for x in (guess, low, high, jnp.inf))
    (root, last_low, last_high, last_step, positive_at_high), finished = iterate(
        step, (*start, jnp.bool_(False)), max_steps=120
    )
    changed_sign = (last_low > low) & (last_high < high) & positive_at_high
    return root, finished & ((last_step <= tolerance) | changed_sign)


def with_slope(function: Callable[[Scalar], Tree]) -> Callable[[Scalar], tuple[Tree, Tree]]:
    """The form that `bracketed_root` takes, by automatic differentiation."""
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))


def next_reach(
    reach: Scalar, size: Scalar, last_size: Scalar, overlap: Scalar, *, longest: float, most_shrinkage: float
) -> Scalar:
    """How long a Newton step of this `size` may be. `overlap` is its scalar product with the last one.

    Turning back shortens the reach, which ends a cycle at a kink.
    """
    turns_back = (overlap < 0) & (size > last_size / 2)
    shorter = jnp.maximum(last_size / 2, reach / most_shrinkage)
    return jnp.where(turns_back, shorter, jnp.minimum(_REGROWTH * reach, longest))
