"""First derivatives of a block's expansions, for `jax.grad` and `jax.jvp` outside `jit`.

Each term of a phase has one kernel that differentiates it along a given direction. That gives its Jacobian
in n_B, T, Y_e and the parameters, a column at a time. A mixture or a search is a cheap function of its
phases' expansions at the solution, so its own Jacobian follows from theirs by the chain rule (`chained`).
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics.arrays import Scalar
from ..numerics.compaction import Packed
from ..numerics.devices import on_devices, sharded
from .blocks import PointBlock
from .evaluation import EvaluationPoints, expansions, nuclei, stages
from .free_energy import Expansion
from .model import Model

# A model's expansion as a function of n_B, T and Y_e. It is right to first order about one point only.
LocalExpansion: TypeAlias = Callable[[Scalar, Scalar, Scalar], Expansion]


class Linearised(NamedTuple):
    """Values at each slot of a block, and the columns of their Jacobian."""

    values: Packed
    by_point: list[Packed]  # along each of the block's `given`
    by_parameter: list[Packed]  # along each of the changes of the model that were asked for


def linearised_phase(phase: Model, changes: Sequence[Model], block: PointBlock) -> Linearised:
    """A phase at the needed slots of a block, and zeros at the others.

    Each of `changes` has the phase's form, with a tangent for each leaf that moves and None for the rest.
    """
    zeros, (*by_point, fixed) = sharded(_zeros)(None, block), _directions(3)
    at_rest = jax.tree.map(np.zeros_like, changes[0]) if changes else jax.tree.map(lambda _: None, phase)

    def along(change: Model, direction: Array) -> tuple[Packed, Packed]:
        pair = zeros, zeros
        for (stage, purpose, term), (*_, tangent) in zip(stages(phase), stages(change), strict=True):
            # The derivatives of the nuclei take longest to compile, and dense matter never needs them.
            if stage is not nuclei or _reaches_below(block, term.dissolution_density):
                run = sharded(_differentiated, f"the derivatives of {purpose.format(type(term).__name__)}")
                pair = run((term, on_devices(tangent), direction), pair, block, stage=stage)
        return pair

    values, columns = zip(*(along(at_rest, direction) for direction in by_point), strict=True)
    moves = (any(map(np.any, jax.tree.leaves(change))) for change in changes)
    by_parameter = [
        along(change, fixed)[1] if it_moves else zeros
        for change, it_moves in zip(changes, moves, strict=True)
    ]
    return Linearised(values[0], list(columns), by_parameter)


def chained(
    function: Callable, found: Any, block: PointBlock, *inner: Linearised, shared: Any = None, **settings: Any
) -> Linearised:
    """The result of `function(shared, found, given, *inner, **settings)` at each slot, with its Jacobian.

    `found` is the solution of a search, and each of `inner` becomes a `LocalExpansion`.
    """
    *by_point, fixed = _directions(len(block.given))

    def along(direction: Array, parameter: int | None) -> tuple[Packed, Packed]:
        # Along a direction of the point, the last column is multiplied by zero, and any array will do.
        direct = (x.values if parameter is None else x.by_parameter[parameter] for x in inner)
        known = [(x.values, *x.by_point, last) for x, last in zip(inner, direct, strict=True)]
        run = sharded(_column, "the chain rule")
        return run((shared, direction), found, block.given, known, each=function, **settings)

    values, columns = zip(*(along(direction, None) for direction in by_point), strict=True)
    by_parameter = [along(fixed, index)[1] for index in range(len(inner[0].by_parameter))]
    return Linearised(values[0], list(columns), by_parameter)


def summed(*terms: Linearised, add: Callable[..., Packed]) -> Linearised:
    """The terms' values and columns, each combined by the kernel `add`."""
    return jax.tree.map(functools.partial(sharded(add), None), *terms)


def _directions(count: int) -> list[Float[Array, " directions"]]:
    """A unit vector for each of so many coordinates of a point, and a last one for a parameter."""
    return on_devices(list(np.eye(count + 1)))


def _reaches_below(block: PointBlock, density: float) -> bool:
    return bool(np.any(np.asarray(block.needed) & (np.asarray(block.given[0]) <= density)))


# The kernels. Each has one device's share of every argument but the first.


def _zeros(_: None, block: PointBlock) -> Packed:
    return EvaluationPoints(*block.in_rows()).blank_values().reshape(len(block.needed), -1)


def _differentiated(
    shared: tuple, earlier: tuple[Packed, Packed], block: PointBlock, *, stage: Callable
) -> tuple[Packed, Packed]:
    """One of a phase's `stages`, applied to values and their tangents."""
    term, tangent, direction = shared
    moving, fixed = eqx.partition(term, jax.tree.map(lambda _, x: x is not None, term, tangent))

    def evaluated(moving: Model, values: Packed, given: tuple) -> Packed:
        points = EvaluationPoints(*block._replace(given=given).in_rows())
        return stage(eqx.combine(moving, fixed), values, points)

    shifts = tuple(jnp.full_like(x, shift) for x, shift in zip(block.given, direction[:-1], strict=True))
    return jax.jvp(evaluated, (moving, earlier[0], block.given), (tangent, earlier[1], shifts))


def _column(
    shared: tuple, found: Any, given: tuple, inner: list, *, each: Callable, **settings: Any
) -> tuple[Packed, Packed]:
    constants, direction = shared

    def at_slot(found: Any, given: tuple, inner: list) -> tuple[Packed, Packed]:
        def result(parameter: Scalar, *given: Scalar) -> Packed:
            def expansion_at(known: tuple, *point: Scalar) -> Expansion:
                return expansions(_to_first_order(known[0], known[1:], (*point, parameter)))

            return each(
                constants, found, given, *(functools.partial(expansion_at, x) for x in inner), **settings
            )

        return jax.jvp(result, (jnp.zeros(()), *given), (direction[-1], *direction[:-1]))

    return jax.vmap(at_slot)(found, given, inner)


@jax.custom_jvp
def _to_first_order(values: Packed, columns: tuple[Packed, ...], variables: tuple[Scalar, ...]) -> Packed:
    """`values`, which change with each of the `variables` as its column says."""
    return values


@_to_first_order.defjvp
def _to_first_order_jvp(primals: tuple, tangents: tuple) -> tuple[Packed, Packed]:
    """A variable that does not move adds nothing, even where its column is infinite."""
    parts = (
        jnp.where(shift == 0, 0.0, column * shift)
        for column, shift in zip(primals[1], tangents[2], strict=True)
    )
    return primals[0], functools.reduce(jnp.add, parts)
