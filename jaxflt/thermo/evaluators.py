"""A model as a function of a block of concrete points, with every search stepped from Python.

Each term of a phase is then one kernel, whatever the shape of the arguments and whichever search needs it.
Tables call the same kernels. A block stays on the devices, and the host reads one flag after each step.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..numerics.arrays import Flag, Tree, is_traced, where
from ..numerics.compaction import Packed, packed
from ..numerics.devices import for_each_row, sharded
from ..numerics.roots import frozen
from .blocks import PointBlock, blank_values, slots_per_device, spare_values
from .evaluation import ROW, EvaluationPoints, as_kernel, evaluate, expansions, padded, rows_per_device
from .free_energy import Domain, Expansion
from .linearisation import Linearised, LocalExpansion, linearised_phase, summed
from .model import Model, summands
from .searches import MAX_EVALUATIONS, AnySearch, Given, PointSearch


class Evaluator(eqx.Module):
    """A prepared model's `expansion` for a block of n_B, T and Y_e. Put it `on_devices` before a call."""

    @abc.abstractmethod
    def values_at(self, block: PointBlock) -> Packed: ...

    @abc.abstractmethod
    def linearised(self, block: PointBlock, changes: Sequence[Self]) -> Linearised:
        """The values with their Jacobian. Each of `changes` is a tangent to this evaluator's parameters."""

    @property
    def shares_scans(self) -> bool:
        """Whether it is quicker if points of one T and Y_e stand side by side."""
        return False


@runtime_checkable
class WithOwnSearch(Protocol):
    """A model that searches among the states of other models, as `Hybrid` and `Trapped` do."""

    def block_evaluator(self) -> Evaluator: ...


def evaluator_of(model: Model) -> Evaluator:
    """The evaluator of a prepared model."""
    matter, *others = summands(model)
    if isinstance(matter, WithOwnSearch):
        return functools.reduce(SumEvaluator, map(evaluator_of, others), matter.block_evaluator())
    return PhaseEvaluator(model)


def as_numbers(limits: Tree) -> Tree:
    """Limits such as a `Domain` as arrays of floats, so that one kernel serves all their values."""
    return jax.tree.map(
        lambda leaf: frozen(jnp.float64(leaf)) if is_traced(leaf) else np.asarray(leaf, float), limits
    )


class PhaseEvaluator(Evaluator):
    """Matter that needs no search among other models."""

    phase: Model

    def values_at(self, block: PointBlock) -> Packed:
        with spare_values(1) as held:
            held[0] = evaluate(self.phase, held[0], sharded(_in_rows)(None, block), as_kernel)
            return sharded(_of_block)(None, held[0])

    def linearised(self, block: PointBlock, changes: Sequence[Self]) -> Linearised:
        return linearised_phase(self.phase, [change.phase for change in changes], block)


class SumEvaluator(Evaluator):
    first: Evaluator
    second: Evaluator

    def values_at(self, block: PointBlock) -> Packed:
        return sharded(_added)(None, self.first.values_at(block), self.second.values_at(block))

    def linearised(self, block: PointBlock, changes: Sequence[Self]) -> Linearised:
        first = self.first.linearised(block, [change.first for change in changes])
        return summed(first, self.second.linearised(block, [change.second for change in changes]), add=_added)

    @property
    def shares_scans(self) -> bool:
        return self.first.shares_scans or self.second.shares_scans


def searched(evaluator: Evaluator, start: Any, domain: Domain, block: PointBlock) -> tuple[Packed, Any]:
    """Run a search for each point of a block. Returns the values at their solutions, and the searches."""
    now = sharded(_first_step)(domain, block, start=start)
    for _ in range(MAX_EVALUATIONS):
        now = sharded(_next_step)(None, now, evaluator.values_at(now.points), block.given)
        if not np.asarray(now.busy).any():
            return now.values, now.search
    return now.values, sharded(for_each_row)(None, now.search, now.points.needed, each=_abandoned_if)


def linearised_at_solution(
    evaluator: Evaluator, changes: Sequence[Evaluator], search: Any, block: PointBlock
) -> Linearised:
    """The evaluator at the points that the searches of a block found."""
    return evaluator.linearised(sharded(_points_of)(None, search, block), changes)


def differentiable_solution(
    search: AnySearch, given: Given, expansion_at: LocalExpansion
) -> tuple[AnySearch, Expansion]:
    """A finished search and the expansion at its point, with derivatives by the implicit function theorem.

    If the unknown x solves r(x) = 0, then dx = -dr / (dr/dx), where dr is the change at fixed x.
    """
    residual, slope = search.residual(expansion_at(*search.point(given)), given)
    shift = jnp.where(slope == 0, 0.0, (frozen(residual) - residual) / frozen(slope))
    x = search.bracket.x + jnp.where(jnp.isfinite(shift), shift, 0.0)
    moved = eqx.tree_at(lambda search: search.bracket, search, search.bracket._replace(x=x))
    return moved, expansion_at(*moved.point(given))


# The kernels. Each has one device's share of every argument but the first.


class _Step(NamedTuple):
    search: Any
    values: Packed  # where each search last needed them
    points: PointBlock  # where it needs them next
    busy: Bool[Array, "1"]

    @classmethod
    def of(cls, search: Any, values: Packed, block: PointBlock) -> "_Step":
        return cls(search, values, _points_of(None, search, block), block.needed.any()[None])


def _points_of(_: None, search: Any, block: PointBlock) -> PointBlock:
    return block._replace(given=jax.vmap(lambda search, given: search.point(given))(search, block.given))


def _first_step(domain: Domain, block: PointBlock, *, start: Callable) -> _Step:
    search = jax.vmap(functools.partial(start, domain))(block.given)
    return _Step.of(search, _of_block(None, blank_values(None, None)), block)


def _next_step(_: None, last: _Step, values: Packed, given: tuple) -> _Step:
    """A search takes one more turn after it is done, which evaluates f at the solution."""

    def advanced(search: PointSearch, values: Packed, given: tuple, goes_on: Flag) -> PointSearch:
        return where(goes_on, search.advanced(expansions(values), given), search)

    values = jnp.where(last.points.needed[:, None], values, last.values)
    goes_on = last.points.needed & ~last.search.done
    return _Step.of(
        jax.vmap(advanced)(last.search, values, given, goes_on), values, PointBlock(given, goes_on)
    )


def _abandoned_if(_: None, search: PointSearch, is_unfinished: Flag) -> PointSearch:
    return where(is_unfinished, search.abandoned(), search)


def _in_rows(_: None, block: PointBlock) -> EvaluationPoints:
    return padded(EvaluationPoints(*block.in_rows()), rows_per_device())


def _of_block(_: None, values: Packed) -> Packed:
    return jax.lax.collapse(values[: slots_per_device() // ROW], 0, 2)


def _added(_: None, first: Packed, second: Packed) -> Packed:
    return packed(Expansion.plus(expansions(first), expansions(second)))
