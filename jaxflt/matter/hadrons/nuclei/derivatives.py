"""The first and second derivatives of what nuclei add to f, in the order of `Expansion.derivatives`."""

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
from .dissolution import dissolve
from .equilibrium import Solution
from .free_energy_change import Point, delta_f, vapour_at, variables_of

_UPPER = list(itertools.combinations_with_replacement(range(3), 2))


def change_derivatives(point: Point, solution: Solution, uniform: Expansion) -> tuple[Scalar, list[Scalar]]:
    """Delta f and its total derivatives, from one Jacobian and the implicit function theorem."""

    def slopes(moved: Solution, *inputs: Scalar) -> tuple[Unknowns, tuple[Scalar, ...]]:
        """The five conditions of equilibrium, and the gradient in n_B, T, Y_e and the uniform f."""
        change, (conditions, gradient) = jax.value_and_grad(
            lambda variables, inputs: delta_f(variables, moved, Point(point.interaction, *inputs)), (0, 1)
        )(variables_of(moved), inputs)
        return (*conditions, *gradient), (change, *gradient)

    def along(direction: Float[Array, "8"]) -> tuple[Unknowns, tuple[Scalar, ...]]:
        *unknowns, d_n, d_t, d_y = direction
        d_uniform = uniform.n * d_n + uniform.t * d_t + uniform.y * d_y
        tangents = (Solution(*unknowns), d_n, d_t, d_y, d_uniform)
        return jax.jvp(slopes, (solution, *point[1:]), tangents, has_aux=True)[1:]

    rows, (change, *gradient) = materialised(jax.vmap(along, out_axes=(0, None))(jnp.asarray(np.eye(8))))
    solution_slopes = solve_linear([list(row[:5]) for row in rows[:5]], [-row[5:] for row in rows[:5]])
    total = materialised([row[5:] + sum(map(operator.mul, row[:5], solution_slopes)) for row in rows[5:]])
    return change, _chain_rule(gradient, total, uniform.derivatives)


def dissolution_derivatives(point: Point, change: Scalar, of_change: Sequence[Scalar]) -> list[Scalar]:
    """The derivatives of f - f_uniform, from Delta f (`change`) and its derivatives (`of_change`)."""

    def remaining(n_b: Scalar, temperature: Scalar, y_e: Scalar, change: Scalar) -> Scalar:
        return dissolve(change, vapour_at(point.interaction, n_b, temperature, y_e), n_b).change

    def along(direction: Float[Array, "3"]) -> tuple[Unknowns, Unknowns]:
        tangents = (*direction, sum(map(operator.mul, direction, of_change)))
        return jax.jvp(jax.grad(remaining, (0, 1, 2, 3)), (*point[1:4], change), tangents)

    gradient, rows = materialised(jax.vmap(along, out_axes=(None, 0))(jnp.asarray(np.eye(3))))
    return _chain_rule(gradient, rows, of_change)


def _chain_rule(
    gradient: Sequence[Scalar], rows: Sequence[Float[Array, "3"]], inner: Sequence[Scalar]
) -> list[Scalar]:
    """The total derivatives of h(n_B, T, Y_e, g), given those of g(n_B, T, Y_e) in `inner`.

    `gradient` holds the four partial derivatives of h, and `rows` their total derivatives in n_B, T and Y_e.
    """
    direct = [*gradient[:3], *(rows[i][j] + inner[i] * rows[3][j] for i, j in _UPPER)]
    return materialised([h_x + gradient[3] * g_x for h_x, g_x in zip(direct, inner, strict=True)])
