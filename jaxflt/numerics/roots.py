"""Iterations on plain values. `implicit` attaches derivatives to what they find.

Everything here is written for one point and meant for `vmap`, under which a loop runs until its
slowest point is done. Pass it nothing that is being differentiated: see `frozen`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .arrays import Flag, Scalar, Tree, Values

_MOST_STEPS = 120
_REGROWTH = 1.4  # of the limit on a step; less than a reversal takes away


def frozen(tree: Tree) -> Tree:
    """The same values, invisible to differentiation."""
    return jax.lax.stop_gradient(tree)


def iterate(step: Callable[[Tree], tuple[Tree, Flag]], start: Tree, *, max_steps: int) -> tuple[Tree, Flag]:
    """Repeat `value, done = step(value)` until done. Returns the last pair."""

    def unfinished(carry: tuple[Tree, Flag, Array]) -> Flag:
        return ~carry[1] & (carry[2] < max_steps)

    def advance(carry: tuple[Tree, Flag, Array]) -> tuple[Tree, Flag, Array]:
        return *step(carry[0]), carry[2] + 1

    value, converged, _ = jax.lax.while_loop(unfinished, advance, (start, jnp.bool_(False), jnp.int32(0)))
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
    start = Bracket.around(guess, low, high)
    last, finished = iterate(
        lambda now: now.narrowed(*function(now.x), tolerance, geometric), start, max_steps=_MOST_STEPS
    )
    return last.x, finished & last.holds_a_root(start, tolerance)


class Bracket(NamedTuple):
    """A safeguarded Newton iteration: the current point, and the interval that holds the root."""

    x: Scalar
    low: Scalar
    high: Scalar
    last_step: Scalar
    positive_at_high: Flag

    @classmethod
    def around(cls, guess: ArrayLike, low: ArrayLike, high: ArrayLike) -> "Bracket":
        numbers = (jnp.asarray(x, jnp.float64) for x in (guess, low, high, jnp.inf))
        return cls._make((*numbers, jnp.bool_(False)))

    def narrowed(
        self, value: Scalar, slope: Scalar, tolerance: ArrayLike, geometric: bool
    ) -> tuple["Bracket", Flag]:
        """The next state, given the function at `x`, and whether the iteration has finished."""
        x, low, high, last_step, positive_at_high = self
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
        return Bracket(x, low, high, last_step, positive_at_high), converged | closed

    def holds_a_root(self, start: "Bracket", tolerance: ArrayLike) -> Flag:
        changed_sign = (self.low > start.low) & (self.high < start.high) & self.positive_at_high
        return (self.last_step <= tolerance) | changed_sign


def with_slope(function: Callable[[Scalar], Tree]) -> Callable[[Scalar], tuple[Tree, Tree]]:
    """The form that `bracketed_root` takes, by automatic differentiation."""
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))


def next_step_limit(
    limit: Values, size: Values, last_size: Values, overlap: Values, *, longest: float, most_shrinkage: float
) -> Values:
    """How long a Newton step of this `size` may be. `overlap` is its scalar product with the last one.

    A reversal lowers the limit, which ends a cycle at a kink.
    """
    turns_back = (overlap < 0) & (size > last_size / 2)
    shorter = jnp.maximum(last_size / 2, limit / most_shrinkage)
    return jnp.where(turns_back, shorter, jnp.minimum(_REGROWTH * limit, longest))
