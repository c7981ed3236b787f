"""Derivatives of solved quantities, by the implicit function theorem and to any order.

The functions passed here must not close over traced values: those go in `arguments`, a pytree.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .arrays import Scalar, Tree, Values

Unknowns: TypeAlias = tuple[Scalar, ...]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(residual: Callable[[Unknowns, Any], Unknowns], root: Unknowns, arguments: Any) -> Unknowns:
    """Return `root`, already a zero of `residual(root, arguments)`, as a function of `arguments`."""
    return root


@partial(implicit_root.defjvp, symbolic_zeros=True)
def _move_root(
    residual: Callable[[Unknowns, Any], Unknowns], primals: tuple[Unknowns, Any], tangents: tuple[Any, Any]
) -> tuple[Unknowns, Unknowns]:
    root, arguments = primals
    root = implicit_root(residual, root, arguments)
    _, rows = linearised(residual, root, arguments)
    _, push = jvp_of_perturbed(lambda moved: residual(root, moved), arguments, tangents[1])
    return root, solve_linear(rows, [-entry for entry in push])


def linearised(
    residual: Callable[[Unknowns, Any], Unknowns], point: Unknowns, arguments: Any
) -> tuple[Unknowns, list[Unknowns]]:
    """The residual at `point`, and the rows of its Jacobian in the unknowns."""
    value, linear = jax.linearize(lambda x: residual(x, arguments), point)
    columns = [linear(tuple(jnp.float64(i == j) for j in range(len(point)))) for i in range(len(point))]
    return value, list(zip(*columns, strict=True))


def stationary_point(
    potential: Callable[[Unknowns, Any], Scalar], point: Unknowns, arguments: Any
) -> Unknowns:
    """Return `point`, where `potential(point, arguments)` is stationary, as a function of `arguments`."""
    return implicit_root(jax.grad(potential), point, arguments)


def stationary_value(
    potential: Callable[[Unknowns, Any], Scalar],
    point: Unknowns,
    arguments: Any,
    *,
    condition: Callable[[Unknowns, Any], Unknowns] | None = None,
) -> Scalar:
    """The potential at its stationary `point`. First derivatives need no linear solve.

    `condition` is any residual that vanishes there. One that is simpler than the potential's
    gradient makes higher derivatives much quicker to compile.
    """
    return _stationary_value(potential, condition or jax.grad(potential), point, arguments)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _stationary_value(potential: Callable, condition: Callable, point: Unknowns, arguments: Any) -> Scalar:
    return potential(point, arguments)


@partial(_stationary_value.defjvp, symbolic_zeros=True)
def _move_value(
    potential: Callable, condition: Callable, primals: tuple, tangents: tuple
) -> tuple[Scalar, Scalar]:
    point, arguments = implicit_root(condition, *primals), primals[1]
    return jvp_of_perturbed(lambda moved: potential(point, moved), arguments, tangents[1])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def known_result(function: Callable[[Any], Tree], result: Tree, arguments: Any) -> Tree:
    """Return `result`, already `function(arguments)`. Only its derivatives call the function again."""
    return result


@partial(known_result.defjvp, symbolic_zeros=True)
def _move_result(function: Callable[[Any], Tree], primals: tuple, tangents: tuple) -> tuple[Tree, Tree]:
    return jvp_of_perturbed(function, primals[1], tangents[1])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def in_forward_mode(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """`function(*arguments)` of a few numbers, whose gradients come from its Jacobian, a column at a time.

    It suits a function that maps over directions itself, where reverse mode would sum over them at each step.
    """
    return function(*arguments)


@partial(in_forward_mode.defjvp, symbolic_zeros=True)
def _move_by_jacobian(function: Callable[..., Tree], primals: tuple, tangents: tuple) -> tuple[Tree, Tree]:
    values, changes, filled = perturbed(primals, tangents)
    (flat, unflatten), (change, _) = ravel_pytree(values), ravel_pytree(changes)

    def numbers_and_flags(flat: Any) -> tuple[Any, Any]:
        return eqx.partition(function(*filled(unflatten(flat))), eqx.is_inexact_array)

    numbers, linear, flags = jax.linearize(numbers_and_flags, flat, has_aux=True)
    moves = jax.tree.map(lambda row: row @ change, jax.lax.map(linear, jnp.eye(len(flat))))
    unmoved = jax.tree.map(lambda flag: np.zeros(flag.shape, jax.float0), flags)
    return eqx.combine(numbers, flags), eqx.combine(moves, unmoved)


def solve_linear(
    matrix: Sequence[Sequence[Scalar]] | Float[Array, "n n"],
    right_side: Sequence[Values] | Float[Array, " n"],
) -> tuple[Values, ...]:
    """Gaussian elimination without pivoting, for a few unknowns.

    Under `vmap` it is plain arithmetic on whole arrays, where LAPACK would be called once a point.
    """
    rows: list[Any]
    (pivot, *top), *rows = matrix
    first, *rest = right_side
    factors = [row[0] / pivot for row in rows]
    reduced = [
        [entry - factor * above for entry, above in zip(row[1:], top, strict=True)]
        for row, factor in zip(rows, factors, strict=True)
    ]
    remaining = [entry - factor * first for entry, factor in zip(rest, factors, strict=True)]
    others = solve_linear(reduced, remaining) if rows else ()
    return (first - sum(a * x for a, x in zip(top, others, strict=True))) / pivot, *others


def jvp_of_perturbed(function: Callable[[Any], Any], arguments: Any, tangents: Any) -> tuple[Any, Any]:
    """`jax.jvp`, leaving out the leaves that do not move, so that no work is spent on zeros."""
    values, changes, filled = perturbed(arguments, tangents)
    return jax.jvp(lambda values: function(filled(values)), (values,), (changes,))


def perturbed(arguments: Any, tangents: Any) -> tuple[dict, dict, Callable[[dict], Any]]:
    """The leaves that move, their tangents, and the function that puts such leaves back among the rest."""
    structure: Any
    leaves, structure = jax.tree.flatten(arguments)
    moving = {
        i: t for i, t in enumerate(structure.flatten_up_to(tangents)) if not isinstance(t, SymbolicZero)
    }

    def filled(values: dict[int, Any]) -> Any:
        return structure.unflatten(values.get(i, leaf) for i, leaf in enumerate(leaves))

    return {i: leaves[i] for i in moving}, moving, filled
