"""The one loop that finds the stable state of two phases, for a whole block of points.

In each round a search says where it wants the phases, they answer, and it advances. So a phase is compiled
once, for the scan, the search and the result, and is evaluated only where it is wanted. The loop runs
inside one program for `state`; a table steps it from the host, so that its kernels serve other quarks too.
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
from .evaluation import ROW, Compiler, Phases, Questions, answered, expansions, inlined

Answers: TypeAlias = tuple[Packed, Packed]  # of both phases
Slots: TypeAlias = Shaped[Array, "#pairs _slots"]


class Pairs(NamedTuple):
    """A block: several densities at each of some (T, Y_e)."""

    n_b: Float[Array, "pairs densities"]
    temperature: Float[Array, " pairs"]
    y_e: Float[Array, " pairs"]
    real: Bool[Array, "pairs densities"]  # not padding

    def questions(self, n_b: Slots, y_e: Slots, wanted: Slots) -> Questions:
        """From each pair's slots, which fill whole rows, or are one."""
        n_b, y_e, wanted = (in_rows(jnp.broadcast_to(x, n_b.shape)) for x in (n_b, y_e, wanted))
        return Questions(n_b, jnp.tile(self.temperature, len(n_b) // len(self.real)), y_e, wanted)

    def by_slot(self, answers: Packed, slots: slice) -> Float[Array, "pairs slots leaves"]:
        """The answers to some of those. The slots start a row."""
        pairs, width = len(self.real), answers.shape[1]
        first, last = slots.start // width, -(-slots.stop // width)
        rows = answers[first * pairs : last * pairs].reshape(last - first, pairs, *answers.shape[1:])
        return jax.lax.collapse(rows.swapaxes(0, 1), 1, 3)[:, : slots.stop - slots.start]


def in_rows(slots: Shaped[Array, "pairs slots *rest"]) -> Shaped[Array, "rows columns *rest"]:
    """Every pair's first row comes first. A batch then has like densities, and its solves end together."""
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
    """A construction's search. Every array has a first axis, along which devices can share it."""

    pairs: Pairs
    shares_y_e: ClassVar[bool]  # both phases have the matter's own

    @abc.abstractmethod
    def questions(self) -> tuple[Questions, Questions]: ...

    @abc.abstractmethod
    def advanced(self, a: Packed, b: Packed) -> Self:
        """Given the answers to those. Slots that were not wanted keep their last."""

    @abc.abstractmethod
    def is_busy(self) -> Flag: ...

    @abc.abstractmethod
    def outcome(self, a: Packed, b: Packed) -> tuple[Any, Packed, Packed]:
        """At each node: how matter splits, and both sides. One that is absent is a copy of the other."""

    def known_hadrons(self, known: Packed) -> Packed:
        """The first phase's answers at the start, from those to `hadronic_questions`."""
        return known


class PhaseRanges(NamedTuple):
    """What a search knows of the phases without evaluating them."""

    a: Domain = Domain()
    b: Domain = Domain()
    probes: Float[Any, " probes"] = np.zeros(0)  # where b may fail to be convex

    @classmethod
    def of(cls, phases: Phases) -> "PhaseRanges":
        return cls(phases[0].domain(), phases[1].domain(), phases[1].soft_densities())


# Takes those, the block, and whether the first phase's scan and nodes are known.
Start: TypeAlias = Callable[[PhaseRanges, Pairs, bool], Search]


class Round(NamedTuple):
    """A search, and what it asks next. The questions may have spare rows, to give kernels one size."""

    search: Search
    questions: tuple[Questions, Questions]
    busy: Bool[Array, "1"]

    @classmethod
    def of(cls, search: Search, rows: int = 0) -> "Round":
        return cls(search, padded(search.questions(), rows), search.is_busy()[None])

    def played(
        self, phases: Phases, answers: Answers, compiled: Compiler = inlined
    ) -> tuple["Round", Answers]:
        a, b = (
            answered(*each, shares_y_e=self.search.shares_y_e, compiled=compiled)
            for each in zip(phases, answers, self.questions, strict=True)
        )
        return compiled(advance)(None, self, a, b), (a, b)


def advance(_: None, last: Round, a: Packed, b: Packed) -> Round:
    return Round.of(last.search.advanced(a, b), len(a))


def solve_block(start: Start, phases: Phases, pairs: Pairs) -> tuple[Any, Expansion, Expansion]:
    """Every round, in one program."""
    first = Round.of(start(PhaseRanges.of(phases), pairs, False))
    blank = first.questions[0].blank_answers()
    last, answers = jax.lax.while_loop(
        lambda both: both[0].busy[0], lambda both: both[0].played(phases, both[1]), (first, (blank, blank))
    )
    split, a, b = last.search.outcome(*answers)
    return split, expansions(a), expansions(b)
