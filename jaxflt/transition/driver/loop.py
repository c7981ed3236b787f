"""The one loop that finds the stable state of two phases, for a whole block of points.

In each step, the solver lists the points at which it needs each phase, the phases are evaluated there, and
the solver advances. So each phase is compiled once, and is evaluated only where it is needed. Under `jit`
the loop is one program. Otherwise it runs from Python (`steps.py`), and each phase is a kernel of its own.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from ...numerics.arrays import Flag
from ...numerics.compaction import Packed
from ...thermo import Domain, Expansion
from ...thermo.evaluation import ROW, Compiler, EvaluationPoints, evaluate, expansions, inlined, padded
from ..coexistence import Coexistence, Phases

SEARCH = "the search for the transition"  # the purpose of its kernels

PhaseValues: TypeAlias = tuple[Packed, Packed]  # of both phases
Slots: TypeAlias = Shaped[Array, "#pairs _slots"]


class Pairs(NamedTuple):
    """A block: several densities at each of some (T, Y_e). In a flash, each density may have its own."""

    n_b: Float[Array, "pairs densities"]
    temperature: Float[Array, "pairs *own"]
    y_e: Float[Array, "pairs *own"]
    real: Bool[Array, "pairs densities"]  # not padding

    def points(self, n_b: Slots, y_e: Slots, needed: Slots) -> EvaluationPoints:
        """The evaluation points in each pair's slots. A pair has whole rows of slots, or a single slot."""
        columns = n_b, self.temperature[:, None], y_e, needed
        return EvaluationPoints(*(in_rows(jnp.broadcast_to(x, n_b.shape)) for x in columns))

    def first_alike(self) -> Int[Array, " pairs"]:
        """For each pair, the first of the consecutive real pairs that have its T and Y_e."""
        temperature, y_e, real = (jnp.roll(x, 1) for x in (self.temperature, self.y_e, self.real[:, 0]))
        repeats = real & (temperature == self.temperature) & (y_e == self.y_e)
        return jax.lax.cummax(jnp.where(repeats, 0, jnp.arange(len(real))))

    def is_solved_for(self) -> Bool[Array, "pairs 1"]:
        """Whether a pair needs a search of its own, and cannot take that of `first_alike`."""
        return self.real[:, :1] & (self.first_alike() == jnp.arange(len(self.real)))[:, None]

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


class Search(eqx.Module):
    """The state of a construction's solver. Devices can divide every array along its first axis."""

    pairs: Pairs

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
        a, b = (evaluate(*each, compiled) for each in zip(phases, values, self.points, strict=True))
        return compiled(advance, SEARCH)(None, self, a, b), (a, b)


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
