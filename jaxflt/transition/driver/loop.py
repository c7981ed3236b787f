"""The one loop that finds the stable state of two phases, for a whole block of points.

In each step, the solver lists the points at which it needs each phase, the phases are evaluated there, and
the solver advances. So each phase is compiled once, and is evaluated only where it is needed. For `state`
the loop is one program. A table runs it from Python, so that its kernels can be reused with other quarks.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped

from ...numerics.arrays import Flag
from ...numerics.compaction import Packed
from ...thermo import Domain, Expansion
from ..coexistence import Coexistence, Phases
from .evaluation import ROW, Compiler, EvaluationPoints, evaluate, expansions, inlined

PhaseValues: TypeAlias = tuple[Packed, Packed]  # of both phases
Slots: TypeAlias = Shaped[Array, "#pairs _slots"]


class Pairs(NamedTuple):
    """A block: several densities at each of some (T, Y_e)."""

    n_b: Float[Array, "pairs densities"]
    temperature: Float[Array, " pairs"]
    y_e: Float[Array, " pairs"]
    real: Bool[Array, "pairs densities"]  # not padding

    def points(self, n_b: Slots, y_e: Slots, needed: Slots) -> EvaluationPoints:
        """The evaluation points in each pair's slots. A pair has whole rows of slots, or a single slot."""
        n_b, y_e, needed = (in_rows(jnp.broadcast_to(x, n_b.shape)) for x in (n_b, y_e, needed))
        return EvaluationPoints(n_b, jnp.tile(self.temperature, len(n_b) // len(self.real)), y_e, needed)

    def by_slot(self, values: Packed, slots: slice) -> Float[Array, "pairs slots leaves"]:
        """The values in some of each pair's slots, which must begin at the start of a row."""
        pairs, width = len(self.real), values.shape[1]
        first, last = slots.start // width, -(-slots.stop // width)
        rows = values[first * pairs : last * pairs].reshape(last - first, pairs, *values.shape[1:])
        return jax.lax.collapse(rows.swapaxes(0, 1), 1, 3)[:, : slots.stop - slots.start]


def in_rows(slots: Shaped[Array, "pairs slots *rest"]) -> Shaped[Array, "rows columns *rest"]:
    """Slots laid out with every pair's first row first.

    A batch then has similar densities, and its solves end together.
    """
    rows = slots.reshape(len(slots), -1, min(ROW, slots.shape[1]), *slots.shape[2:])
    return jax.lax.collapse(rows.swapaxes(0, 1), 0, 2)


def whole_rows(slots: int) -> int:
    return -(-slots // ROW) * ROW


def padded(tree: Any, size: int, axis: int = 0) -> Any:
    """Each array filled up to at least that size, with zeros or False."""

    def pad(x: Array) -> Array:
        return jnp.pad(x, [(0, max(size - x.shape[i], 0) * (i == axis)) for i in range(x.ndim)])

    return jax.tree.map(pad, tree)


class Search(eqx.Module):
    """The state of a construction's solver. Devices can divide every array along its first axis."""

    pairs: Pairs
    shares_y_e: ClassVar[bool]  # both phases have the matter's own

    @abc.abstractmethod
    def points(self) -> tuple[EvaluationPoints, EvaluationPoints]: ...

    @abc.abstractmethod
    def advanced(self, a: Packed, b: Packed) -> Self:
        """One step, given both phases' values at `points`. Slots that were not needed keep their last."""

    @abc.abstractmethod
    def is_busy(self) -> Flag: ...

    @abc.abstractmethod
    def outcome(self, a: Packed, b: Packed) -> tuple[Coexistence, Packed, Packed]:
        """A `Coexistence` at each node, and both phases' values. An absent phase is a copy of the other."""

    def known_hadrons(self, known: Packed) -> Packed:
        """The first phase's values at the start, from those at `hadronic_points`."""
        return known


class PhaseRanges(NamedTuple):
    """What a search knows of the phases without evaluating them."""

    a: Domain = Domain()
    b: Domain = Domain()
    probes: Float[Any, " probes"] = np.zeros(0)  # where b may fail to be convex

    @classmethod
    def of(cls, phases: Phases) -> "PhaseRanges":
        return cls(phases[0].domain(), phases[1].domain(), phases[1].soft_densities())


# A solver's constructor. It takes the ranges, the block, and whether the hadrons were evaluated in advance.
Start: TypeAlias = Callable[[PhaseRanges, Pairs, bool], Search]


class SolverStep(NamedTuple):
    """A search, and the points that it needs next. Spare rows give every kernel one size."""

    search: Search
    points: tuple[EvaluationPoints, EvaluationPoints]
    busy: Bool[Array, "1"]

    @classmethod
    def of(cls, search: Search, rows: int = 0) -> "SolverStep":
        return cls(search, padded(search.points(), rows), search.is_busy()[None])

    def taken(
        self, phases: Phases, values: PhaseValues, compiled: Compiler = inlined
    ) -> tuple["SolverStep", PhaseValues]:
        a, b = (
            evaluate(*each, shares_y_e=self.search.shares_y_e, compiled=compiled)
            for each in zip(phases, values, self.points, strict=True)
        )
        return compiled(advance)(None, self, a, b), (a, b)


def advance(_: None, last: SolverStep, a: Packed, b: Packed) -> SolverStep:
    return SolverStep.of(last.search.advanced(a, b), len(a))


def solve_block(start: Start, phases: Phases, pairs: Pairs) -> tuple[Coexistence, Expansion, Expansion]:
    """Run a search to its end, as one program."""
    first = SolverStep.of(start(PhaseRanges.of(phases), pairs, False))
    blank = first.points[0].blank_values()
    last, values = jax.lax.while_loop(
        lambda both: both[0].busy[0], lambda both: both[0].taken(phases, both[1]), (first, (blank, blank))
    )
    state, a, b = last.search.outcome(*values)
    return state, expansions(a), expansions(b)
