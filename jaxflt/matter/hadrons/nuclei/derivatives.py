"""The first and second derivatives of what nuclei add to f, from one Jacobian at each of two stages.

They are in the order of `Expansion.derivatives`.
"""

import itertools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics.arrays import Scalar
from ....numerics.compiler import materialised
from ....numerics.implicit import Unknowns, solve_linear
from ....thermo import Expansion
from .dissolution import survival
from .equilibrium import Solution
from .gain import Point, gain, vapour_at, variables_of

_UPPER = list(itertools.combinations_with_replacement(range(3), 2))


def gain_derivatives(point: Point, solution: Solution, uniform: Expansion) -> tuple[Scalar, list[Scalar]]:
    """The gain and its derivatives, as the solution and the uniform f move with the point."""

    def slopes(moved: Solution, *place: Scalar) -> tuple[Unknowns, tuple[Scalar, ...]]:
        """The five conditions of equilibrium, and the gradient in n_B, T, Y_e and the uniform f."""
        change, (conditions, gradient) = jax.value_and_grad(
            lambda variables, place: gain(variables, moved, Point(point.interaction, *place)), (0, 1)
        )(variables_of(moved), place)
        return (*conditions, *gradient), (change, *gradient)

    def along(direction: Float[Array, "8"]) -> tuple[Unknowns, tuple[Scalar, ...]]:
        *unknowns, d_n, d_t, d_y = direction
        d_uniform = uniform.n * d_n + uniform.t * d_t + uniform.y * d_y
        tangents = (Solution(*unknowns), d_n, d_t, d_y, d_uniform)
        return jax.jvp(slopes, (solution, *point[1:]), tangents, has_aux=True)[1:]

    rows, (change, *gradient) = materialised(jax.vmap(along, out_axes=(0, None))(jnp.asarray(np.eye(8))))
    moves = solve_linear([list(row[:5]) for row in rows[:5]], [-row[5:] for row in rows[:5]])
    total = materialised([row[5:] + sum(map(operator.mul, row[:5], moves)) for row in rows[5:]])
    return change, _chained(gradient, total, uniform.derivatives)


def survival_derivatives(point: Point, change: Scalar, of_change: Sequence[Scalar]) -> list[Scalar]:
    """Those of what survives of the gain, given its own."""

    def surviving(n_b: Scalar, temperature: Scalar, y_e: Scalar, change: Scalar) -> Scalar:
        return survival(change, vapour_at(point.interaction, n_b, temperature, y_e), n_b).gain

    def along(direction: Float[Array, "3"]) -> tuple[Unknowns, Unknowns]:
        tangents = (*direction, sum(map(operator.mul, direction, of_change)))
        return jax.jvp(jax.grad(surviving, (0, 1, 2, 3)), (*point[1:4], change), tangents)

    gradient, rows = materialised(jax.vmap(along, out_axes=(None, 0))(jnp.asarray(np.eye(3))))
    return _chained(gradient, rows, of_change)


def _chained(
    gradient: Sequence[Scalar], rows: Sequence[Float[Array, "3"]], inner: Sequence[Scalar]
) -> list[Scalar]:
    """For a function of n_B, T, Y_e and an `inner` function of them. `rows` move its gradient."""
    direct = [*gradient[:3], *(rows[i][j] + inner[i] * rows[3][j] for i, j in _UPPER)]
    return materialised([own + gradient[3] * other for own, other in zip(direct, inner, strict=True)])
