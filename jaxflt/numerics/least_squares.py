"""Bounded least squares for a few parameters, whose residuals may be NaN outside some domain.

For residuals r with Jacobian J, the Levenberg-Marquardt step is

    dx = -(J^T J + damping * L)^-1 J^T r,      L = the largest eigenvalue of J^T J,

projected onto the bounds. It is written as an Optax transformation. Optax's own line searches would each
compile another copy of the residuals, which costs more than the whole fit; this loop holds one.
Optimistix's Levenberg-Marquardt has no bounds, and takes 60% longer to compile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from .arrays import Flag, Scalar

Coordinates = Float[Array, " parameters"]
Matrix = Float[Array, "parameters parameters"]

_RIDGE = 1e-14  # the rounding error of a zero eigenvalue of J^T J, relative to the largest
_MAX_DAMPING = 1e12


class Trial(NamedTuple):
    x: Coordinates
    loss: Scalar  # the sum of squares; infinite outside the domain
    gradient: Coordinates  # J^T r
    curvature: Matrix  # J^T J
    extras: Any


class Minimum(NamedTuple):
    best: Trial
    converged: Flag
    steps: Int[Array, ""]
    held: Bool[Array, " parameters"]  # whether each is held at a bound


def scale_by_gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Divide the gradient by the damped `curvature`. The state is the damping, which falls if `improved`."""

    def update(
        gradient: Any, state: Any, params: Any = None, *, curvature: Matrix, improved: Flag, **_: Any
    ) -> tuple[Coordinates, Scalar]:
        damping = state * jnp.where(improved, 0.2, 8.0)
        return _damped_inverse(curvature, damping) @ gradient, damping

    return optax.GradientTransformationExtraArgs(lambda params: jnp.float64(1e-3), update)  # type: ignore[arg-type]


def _damped_inverse(curvature: Matrix, damping: Scalar | float) -> Matrix:
    values, vectors = jnp.linalg.eigh(curvature)
    shifted = jnp.maximum(values, 0) + (damping + _RIDGE) * values[-1] + 1e-30
    return (vectors / shifted[None, :]) @ vectors.T


def leeway(curvature: Matrix, tolerance: Scalar) -> Coordinates:
    """How far each parameter can move, with the others refitted, for `tolerance` squared more loss."""
    return tolerance * jnp.sqrt(jnp.diag(_damped_inverse(curvature, 0.0)))


def least_squares(
    residuals: Callable[[Coordinates], tuple[Array, Any]],
    start: Coordinates,
    low: Coordinates,
    high: Coordinates,
    *,
    max_steps: int,
) -> Minimum:
    """Minimise the sum of squares of `residuals(x)[0]`. x should be of order one."""
    residuals = jax.jit(residuals)  # so that `eval_shape` does not trace it a second time
    optimizer = optax.chain(scale_by_gauss_newton(), optax.scale(-1.0))

    def evaluate(x: Coordinates) -> Trial:
        def with_values(x: Coordinates) -> tuple[Array, Any]:
            values, extras = residuals(x)
            return values, (values, extras)

        jacobian, (values, extras) = jax.jacfwd(with_values, has_aux=True)(x)
        # A column that is only rounding error is set to zero, so that its parameter does not drift.
        jacobian = jnp.where(jnp.linalg.norm(jacobian, axis=0, keepdims=True) < 1e-9, 0.0, jacobian)
        loss = jnp.where(jnp.isfinite(values).all() & jnp.isfinite(jacobian).all(), values @ values, jnp.inf)
        return Trial(x, loss, values @ jacobian, jacobian.T @ jacobian, extras)

    def held(at: Trial) -> Array:
        return ((at.x <= low) & (at.gradient > 0)) | ((at.x >= high) & (at.gradient < 0))

    def free_part(at: Trial) -> tuple[Coordinates, Matrix]:
        free = ~held(at)
        return at.gradient * free, at.curvature * jnp.outer(free, free)

    def is_minimum(at: Trial, *, tolerance: float, damping: float) -> Flag:
        gradient, curvature = free_part(at)
        predicted_decrease = gradient @ _damped_inverse(curvature, damping) @ gradient
        return jnp.isfinite(at.loss) & (predicted_decrease <= tolerance * (at.loss + 1e-10))

    def step(carry: tuple) -> tuple:
        best, x, optimizer_state, steps, _ = carry
        trial = evaluate(x)
        improved = trial.loss < best.loss
        best = jax.tree.map(lambda new, old: jnp.where(improved | (steps == 0), new, old), trial, best)
        gradient, curvature = free_part(best)
        updates, optimizer_state = optimizer.update(
            gradient, optimizer_state, curvature=curvature, improved=improved
        )
        x = optax.projections.projection_box(optax.apply_updates(best.x, updates), low, high)
        stuck = (optimizer_state[0] > _MAX_DAMPING) | ~jnp.isfinite(best.loss)  # type: ignore[index]
        done = stuck | is_minimum(best, tolerance=1e-10, damping=0.0) | (steps + 1 >= max_steps)
        return best, x, optimizer_state, steps + 1, done

    start = jnp.clip(start, low, high)
    extras = jax.tree.map(jnp.zeros_like, jax.eval_shape(residuals, start)[1])
    placeholder = Trial(start, jnp.float64(jnp.inf), 0 * start, 0 * jnp.outer(start, start), extras)
    first = (placeholder, start, optimizer.init(start), jnp.int32(0), jnp.bool_(False))
    best, _, _, steps, _ = jax.lax.while_loop(lambda carry: ~carry[-1], step, first)
    # The final test is looser than the loop's. Rounding can stop the descent a little short, and where
    # two parameters meet by symmetry the Jacobian is singular, so an undamped step overstates the decrease.
    return Minimum(best, is_minimum(best, tolerance=1e-6, damping=1e-6), steps, held(best))
