"""The search as a function of one point, which `vmap` gathers into blocks and `grad` never enters."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

from ...numerics.arrays import Scalar, as_float64
from ...numerics.implicit import Unknowns, perturbed
from ...thermo import Expansion
from .evaluation import Phases, expansions
from .loop import Pairs, PhaseRanges, Round, Start, solve_block


def stable_sides(start: Start, phases: Phases, *point: Scalar) -> tuple[Any, Expansion, Expansion]:
    """How matter splits at (n_B, T, Y_e), and each side at its own place, with derivatives of any order."""
    leaves, structure = jax.tree.flatten(phases)
    plan = _Plan(start, structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves))
    return _sides(plan, list(filter(eqx.is_array, leaves)), tuple(map(as_float64, point)))


class _Plan(NamedTuple):
    """All that is not an array."""

    start: Start
    structure: Any
    leaves: tuple  # of the phases, with None for each array

    def phases(self, arrays: Sequence[Array]) -> Phases:
        given = iter(arrays)
        return self.structure.unflatten(next(given) if leaf is None else leaf for leaf in self.leaves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sides(plan: _Plan, arrays: list[Array], point: tuple[Scalar, ...]) -> tuple[Any, Expansion, Expansion]:
    n_b, temperature, y_e = point
    found = _block.bind(n_b[None, None], temperature[None], y_e[None], *arrays, plan=plan)
    return jax.tree.unflatten(jax.tree.structure(_outcome(plan.start)), [leaf[0, 0] for leaf in found])


@functools.partial(_sides.defjvp, symbolic_zeros=True)
def _move_sides(plan: _Plan, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The places move as a Newton step from them does. One linearisation gives that step, and the result."""
    split, *sides = _sides(plan, *primals)
    values, changes, arguments = perturbed(primals, tangents)

    def expanded(places: Unknowns, values: dict) -> tuple[Expansion, Expansion]:
        arrays, (_, temperature, y_e) = arguments(values)
        return split.at(places).sides(plan.phases(arrays), temperature, y_e)

    def slopes(sides: Sequence[Expansion]) -> list[tuple[Scalar, ...]]:
        return [(f.value.density, f.n, f.y) for f in sides]

    def moves(slopes: list[tuple[Scalar, ...]], values: dict) -> Unknowns:
        # The Hessian multiplies a residual of zero, so its own change does not count.
        a, b = (
            f._replace(value=f.value._replace(density=density), n=n, y=y)
            for f, (density, n, y) in zip(sides, slopes, strict=True)
        )
        _, (n_b, _, y_e) = arguments(values)
        return split.moves(a, b, n_b, y_e)

    _, linear = jax.linearize(expanded, split.places, values)
    in_place = linear(jax.tree.map(jnp.zeros_like, split.places), changes)
    _, moved = jax.jvp(moves, (slopes(sides), values), (slopes(in_place), changes))
    return (split, *sides), (jax.jvp(split.at, (split.places,), (moved,))[1], *linear(moved, changes))


@functools.cache
def _outcome(start: Start) -> Any:
    """Its structure and types, which do not depend on the phases."""

    def blank() -> Any:
        one = jnp.ones(1)
        first = Round.of(start(PhaseRanges(), Pairs(one[None], one, one, one[None] > 0), False))
        answers = first.questions[0].blank_answers()
        split, *sides = first.search.outcome(answers, answers)
        return split, *map(expansions, sides)

    return jax.eval_shape(blank)


@functools.partial(jax.jit, static_argnames="plan")
def _solve(n_b: Array, temperature: Array, y_e: Array, *arrays: Array, plan: _Plan) -> list[Array]:
    if not n_b.size:
        return [jnp.zeros(n_b.shape, leaf.dtype) for leaf in jax.tree.leaves(_outcome(plan.start))]
    pairs = Pairs(n_b, temperature, y_e, jnp.ones(n_b.shape, bool))
    return jax.tree.leaves(solve_block(plan.start, plan.phases(arrays), pairs))


def _types(n_b: Any, *_: Any, plan: _Plan) -> list[Any]:
    return [n_b.update(dtype=leaf.dtype, weak_type=False) for leaf in jax.tree.leaves(_outcome(plan.start))]


def _gathered(
    arguments: Sequence[Array], axes: Sequence[Any], *, plan: _Plan
) -> tuple[list[Array], list[int]]:
    """Mapped densities share their pair's search. Mapped pairs join the block."""
    size = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    if any(axis is not None for axis in axes[3:]):  # other phases need a search of their own
        found = jax.vmap(functools.partial(_solve, plan=plan), tuple(axes))(*arguments)
        return found, [0] * len(found)
    if axes[1] is None and axes[2] is None:
        axis, n_b = 1, jnp.moveaxis(arguments[0], axes[0], 1)
        block = jax.lax.collapse(n_b, 1, 3), *arguments[1:3]
    else:
        points = [batching.bdim_at_front(x, axis, size) for x, axis in zip(arguments, axes[:3], strict=False)]
        axis, n_b, block = 0, points[0], tuple(jax.lax.collapse(x, 0, 2) for x in points)
    found = _block.bind(*block, *arguments[3:], plan=plan)
    return [leaf.reshape(n_b.shape) for leaf in found], [axis] * len(found)


# `jax.custom_batching.custom_vmap` would trace the phases anew for each axis. A primitive waits for them all.
_block = Primitive("stable_sides")
_block.multiple_results = True
_block.def_impl(_solve)
_block.def_abstract_eval(_types)
mlir.register_lowering(_block, mlir.lower_fun(_solve))
batching.primitive_batchers[_block] = _gathered
