"""The search for the stable phases, as a JAX function of one point.

`vmap` gathers the points into blocks, so that densities with one T and Y_e share a solve. Derivatives never
enter the loop: they are attached to its result by the implicit function theorem.
"""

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
from ...thermo.evaluation import expansions
from ..coexistence import Coexistence, Phases, with_slopes_of
from .loop import Pairs, PhaseRanges, SolverStep, Start, solve_block


def stable_phases(start: Start, phases: Phases, *point: Scalar) -> tuple[Coexistence, Expansion, Expansion]:
    """The stable state at (n_B, T, Y_e), and each phase's expansion, with derivatives of any order."""
    leaves, structure = jax.tree.flatten(phases)
    static = _StaticArguments(
        start, structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    )
    return _sides(static, list(filter(eqx.is_array, leaves)), tuple(map(as_float64, point)))


class _StaticArguments(NamedTuple):
    """The solver, and every part of the phases that is not an array."""

    start: Start
    structure: Any
    leaves: tuple  # of the phases, with None for each array

    def phases(self, arrays: Sequence[Array]) -> Phases:
        given = iter(arrays)
        return self.structure.unflatten(next(given) if leaf is None else leaf for leaf in self.leaves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sides(
    static: _StaticArguments, arrays: list[Array], point: tuple[Scalar, ...]
) -> tuple[Coexistence, Expansion, Expansion]:
    n_b, temperature, y_e = point
    found = _block.bind(n_b[None, None], temperature[None], y_e[None], *arrays, static=static)
    return jax.tree.unflatten(jax.tree.structure(_outcome(static.start)), [leaf[0, 0] for leaf in found])


@functools.partial(_sides.defjvp, symbolic_zeros=True)
def _sides_jvp(static: _StaticArguments, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The unknowns change as a Newton step from them does. One linearisation gives that and the result."""
    state, *sides = _sides(static, *primals)
    values, changes, arguments = perturbed(primals, tangents)

    def expanded(unknowns: Unknowns, values: dict) -> tuple[Expansion, Expansion]:
        arrays, (_, temperature, y_e) = arguments(values)
        return state.at(unknowns).phase_expansions(static.phases(arrays), temperature, y_e)

    def moves(moving: tuple[Expansion, Expansion], values: dict) -> Unknowns:
        _, (n_b, _, y_e) = arguments(values)
        a, b = map(with_slopes_of, moving, sides)
        return state.newton_step(a, b, n_b, y_e)

    _, linear = jax.linearize(expanded, state.unknowns, values)
    in_place = linear(jax.tree.map(jnp.zeros_like, state.unknowns), changes)
    _, moved = jax.jvp(moves, (tuple(sides), values), (in_place, changes))
    return (state, *sides), (jax.jvp(state.at, (state.unknowns,), (moved,))[1], *linear(moved, changes))


@functools.cache
def _outcome(start: Start) -> Any:
    """The structure and types of a search's result, which do not depend on the phases."""

    def blank() -> Any:
        one = jnp.ones(1)
        first = SolverStep.of(start(PhaseRanges(), Pairs(one[None], one, one, one[None] > 0), False))
        values = first.points[0].blank_values()
        state, *sides = first.search.outcome(values, values)
        return state, *map(expansions, sides)

    return jax.eval_shape(blank)


@functools.partial(jax.jit, static_argnames="static")
def _solve(
    n_b: Array, temperature: Array, y_e: Array, *arrays: Array, static: _StaticArguments
) -> list[Array]:
    if not n_b.size:
        return [jnp.zeros(n_b.shape, leaf.dtype) for leaf in jax.tree.leaves(_outcome(static.start))]
    pairs = Pairs(n_b, temperature, y_e, jnp.ones(n_b.shape, bool))
    return jax.tree.leaves(solve_block(static.start, static.phases(arrays), pairs))


def _types(n_b: Any, *_: Any, static: _StaticArguments) -> list[Any]:
    return [n_b.update(dtype=leaf.dtype, weak_type=False) for leaf in jax.tree.leaves(_outcome(static.start))]


def _batching_rule(
    arguments: Sequence[Array], axes: Sequence[Any], *, static: _StaticArguments
) -> tuple[list[Array], list[int]]:
    """Mapped densities share their pair's search. Mapped pairs are added to the block."""
    size = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    if any(axis is not None for axis in axes[3:]):  # other phases need a search of their own
        found = jax.vmap(functools.partial(_solve, static=static), tuple(axes))(*arguments)
        return found, [0] * len(found)
    if axes[1] is None and axes[2] is None:
        axis, n_b = 1, jnp.moveaxis(arguments[0], axes[0], 1)
        block = jax.lax.collapse(n_b, 1, 3), *arguments[1:3]
    else:
        points = [batching.bdim_at_front(x, axis, size) for x, axis in zip(arguments, axes[:3], strict=False)]
        axis, n_b, block = 0, points[0], tuple(jax.lax.collapse(x, 0, 2) for x in points)
    found = _block.bind(*block, *arguments[3:], static=static)
    return [leaf.reshape(n_b.shape) for leaf in found], [axis] * len(found)


# `jax.custom_batching.custom_vmap` would trace the phases anew for each axis. A primitive traces once.
_block = Primitive("stable_phases")
_block.multiple_results = True
_block.def_impl(_solve)
_block.def_abstract_eval(_types)
mlir.register_lowering(_block, mlir.lower_fun(_solve))
batching.primitive_batchers[_block] = _batching_rule
