"""The stationary point of a potential with its derivatives, for a model's mean fields and gaps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from .arrays import Flag, Scalar, Values, as_float64
from .implicit import Unknowns, stationary_point, stationary_value
from .roots import bracketed_root, frozen, with_slope

_TOLERANCE = 1e-8  # relative, on the last Newton step


class Stationary(NamedTuple):
    """What `stationary` returns. Both fields are NaN if the solve fails."""

    value: Scalar  # of the potential
    point: Values  # where its gradient vanishes


def stationary(
    potential: Callable[[Values], Scalar], guess: Any, *, low: Any = -math.inf, high: Any = math.inf
) -> Stationary:
    """Find where a function's gradient vanishes, with exact derivatives in whatever it closes over.

    One unknown between finite bounds is found if the slope changes sign between them. Otherwise, and for a
    vector of unknowns, Newton's method starts at `guess`.

    Args:
        potential: A function of one number or one vector, in any units.
        guess: Where to start.
        low: The least value of each unknown.
        high: The greatest value of each unknown.
    """
    start = frozen(as_float64(guess))
    closed = eqx.filter_closure_convert(lambda x: potential(x.reshape(start.shape)), start.ravel())
    arguments, rest = eqx.partition(closed, eqx.is_array)

    def explicit(unknowns: Unknowns, arguments: Any) -> Scalar:
        return eqx.combine(arguments, rest)(jnp.stack(unknowns))

    slope = jax.grad(lambda x: explicit(tuple(x.ravel()), frozen(arguments)))
    is_bounded = not any(isinstance(end, float) and math.isinf(end) for end in (low, high))
    low, high = (frozen(jnp.broadcast_to(as_float64(end), start.shape)) for end in (low, high))
    point, found = (_bracketed if is_bounded and not start.ndim else _newton)(slope, start, low, high)

    solved = explicit, tuple(point.ravel()), arguments
    results = stationary_value(*solved), jnp.stack(stationary_point(*solved)).reshape(start.shape)
    return Stationary(*(jnp.where(found, result, jnp.nan) for result in results))


def _bracketed(slope: Callable, start: Scalar, low: Scalar, high: Scalar) -> tuple[Scalar, Flag]:
    sign = jnp.where(slope(high) < 0, -1.0, 1.0)  # a vector field makes f a maximum
    rising, guess = with_slope(lambda x: sign * slope(x)), jnp.clip(start, low, high)
    return bracketed_root(rising, guess, low, high, tolerance=_TOLERANCE * (high - low))


def _newton(slope: Callable, start: Values, low: Values, high: Values) -> tuple[Values, Flag]:
    import optimistix  # it takes half a second, and no built-in model needs it

    solver: Any = optimistix.Newton(_TOLERANCE, _TOLERANCE)
    bounds = {"lower": low, "upper": high}
    solution: Any = optimistix.root_find(lambda x, _: slope(x), solver, start, options=bounds, throw=False)
    return solution.value, solution.result == optimistix.RESULTS.successful
