"""The loop of `loop.py`, run from Python. Tables use it, and so does every call on concrete arrays."""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from ...numerics.compaction import Packed, packed
from ...numerics.devices import sharded
from ...numerics.roots import frozen
from ...thermo.blocks import PointBlock, spare_values
from ...thermo.evaluation import as_kernel, expansions, rows_per_device
from ...thermo.evaluators import Evaluator, as_numbers
from ...thermo.linearisation import Linearised, LocalExpansion, chained, linearised_phase, summed
from ...thermo.searches import Given
from ..coexistence import Coexistence, Phases, with_slopes_of
from .loop import SEARCH, Pairs, PhaseRanges, PhaseValues, SolverStep, Start


def run_to_the_end(now: SolverStep, phases: Phases, values: PhaseValues) -> tuple[SolverStep, PhaseValues]:
    """Step until no device is busy. The arrays of `now` and `values` are overwritten."""
    while True:
        now, values = now.taken(phases, values, as_kernel)
        if not np.asarray(now.busy).any():
            return now, values


def outcome(_: None, last: SolverStep, values: PhaseValues) -> tuple[Any, ...]:
    """A kernel of its own, since every field would otherwise gather the phases' values for itself."""
    return last.search.outcome(*values)


class BlockSolver(Evaluator):
    """A construction's solver for a `PointBlock` of n_B, T and Y_e."""

    phases: Phases
    ranges: PhaseRanges
    start: Start = eqx.field(static=True)
    shares_y_e: bool = eqx.field(static=True)  # `found_in_rows` then needs one T and Y_e in each row

    @classmethod
    def of(cls, start: Start, phases: Phases, *, shares_y_e: bool) -> Self:
        return cls(phases, as_numbers(PhaseRanges.of(phases)), start, shares_y_e)

    def found_in_rows(self, block: PointBlock) -> tuple[Any, ...]:
        """The `Coexistence` at each slot and both phases' values there, by rows."""
        begin = sharded(_begin, SEARCH, in_place=True)
        with spare_values(2) as held:
            first, values = begin(self.ranges, held, block, start=self.start, shares_y_e=self.shares_y_e)
            last, held[:] = run_to_the_end(first, self.phases, values)
            return sharded(outcome, SEARCH)(None, last, tuple(held))

    def stable_states(self, block: PointBlock) -> tuple[Coexistence, Packed]:
        """The `Coexistence` at each slot, and the expansion of the stable state."""
        return sharded(_mixed, SEARCH)(None, block, *self.found_in_rows(block))

    def values_at(self, block: PointBlock) -> Packed:
        return self.stable_states(block)[1]

    def linearised(self, block: PointBlock, changes: Sequence[Self]) -> Linearised:
        found, _ = self.stable_states(block)
        hadrons, thin_quarks, quarks = (
            linearised_phase(self.phases[phase], [change.phases[phase] for change in changes], points)
            for phase, points in zip((0, 1, 1), sharded(_phase_points)(None, found, block), strict=True)
        )
        return chained(
            _linearised_mixture, found, block, summed(hadrons, thin_quarks, add=_sum_of_disjoint), quarks
        )


# The kernels. Each has one device's share of every argument but the first.


def _begin(
    ranges: PhaseRanges, spare: list[Packed], block: PointBlock, *, start: Start, shares_y_e: bool
) -> tuple[SolverStep, tuple[Packed, ...]]:
    n_b, temperature, y_e, real = block.in_rows()
    if shares_y_e:
        temperature, y_e = temperature[:, 0], y_e[:, 0]
    search = start(ranges, Pairs(n_b, temperature, y_e, real), False)
    used = len(search.points()[0].n_b)
    return SolverStep.of(search, rows_per_device()), tuple(values.at[:used].set(0.0) for values in spare)


def _mixed(_: None, block: PointBlock, *found: Any) -> tuple[Any, Packed]:
    def at_slot(coexistence: Any, a: Packed, b: Packed, n_b: Any, y_e: Any) -> Packed:
        return packed(coexistence.mixed_from(expansions(a), expansions(b), n_b, y_e))

    coexistence, a, b = jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), found)
    return coexistence, jax.vmap(at_slot)(coexistence, a, b, block.given[0], block.given[2])


def _phase_points(_: None, found: Any, block: PointBlock) -> list[PointBlock]:
    """Where the side `a` is hadrons, where it is quarks, and where the side `b` is present."""
    (temperature, y_e), needed = block.given[1:], block.needed
    a, b = found.sides(y_e)
    parts = (a, a.has_hadrons), (a, a.has_quarks), (b, b.has_quarks)
    return [PointBlock((side.n_b, temperature, side.y_e), needed & present) for side, present in parts]


def _sum_of_disjoint(_: None, first: Packed, second: Packed) -> Packed:
    """At each slot, one of the two is zero."""
    return first + second


def _linearised_mixture(_: None, found: Any, given: Given, *phases: LocalExpansion) -> Packed:
    """The stable state, whose unknowns change as a Newton step from them does."""
    n_b, temperature, y_e = given

    def expanded(state: Coexistence) -> list[Any]:
        return [
            at(side.n_b, temperature, side.y_e) for at, side in zip(phases, state.sides(y_e), strict=True)
        ]

    steps = found.newton_step(*(with_slopes_of(f, frozen(f)) for f in expanded(found)), n_b, y_e)
    moved = found.at(tuple(x + (step - frozen(step)) for x, step in zip(found.unknowns, steps, strict=True)))
    return packed(moved.mixed_from(*expanded(moved), n_b, y_e))
