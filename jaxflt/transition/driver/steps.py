"""The loop of `loop.py`, run from Python. Tables use it, and so does every call on concrete arrays."""

from typing import Any

import jax
import numpy as np

from ...numerics.compaction import Packed, packed
from ...numerics.devices import on_devices, sharded
from ...thermo.blocks import PointBlock, spare_values
from ...thermo.evaluation import ROW, as_kernel, expansions, rows_per_device
from ..coexistence import Phases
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


def ranges_on_devices(phases: Phases) -> PhaseRanges:
    """The phases' ranges as arrays, so that a search's kernels serve all kinds of matter."""
    return on_devices(jax.tree.map(lambda leaf: np.asarray(leaf, float), PhaseRanges.of(phases)))


class BlockSolver:
    """A construction's solver for a `PointBlock` of n_B, T and Y_e.

    With `shares_y_e`, the points of a row must have one T and Y_e.
    """

    def __init__(self, start: Start, phases: Phases, *, shares_y_e: bool) -> None:
        self.settings = dict(start=start, shares_y_e=shares_y_e)
        self.phases, self.ranges = on_devices(phases), ranges_on_devices(phases)

    def solve(self, block: PointBlock) -> tuple[Any, ...]:
        """The `Coexistence` at each slot and both phases' values there, by rows."""
        with spare_values(2) as held:
            first, values = sharded(_begin, SEARCH, in_place=True)(self.ranges, held, block, **self.settings)
            last, held[:] = run_to_the_end(first, self.phases, values)
            return sharded(outcome, SEARCH)(None, last, tuple(held))

    def values_at(self, block: PointBlock) -> Packed:
        """The expansion of the stable state at each slot."""
        return sharded(_mixed, SEARCH)(None, block, *self.solve(block))


def _begin(
    ranges: PhaseRanges, spare: list[Packed], block: PointBlock, *, start: Start, shares_y_e: bool
) -> tuple[SolverStep, tuple[Packed, ...]]:
    n_b, temperature, y_e, real = (column.reshape(-1, ROW) for column in (*block.given, block.needed))
    if shares_y_e:
        temperature, y_e = temperature[:, 0], y_e[:, 0]
    search = start(ranges, Pairs(n_b, temperature, y_e, real), False)
    used = len(search.points()[0].n_b)
    return SolverStep.of(search, rows_per_device()), tuple(values.at[:used].set(0.0) for values in spare)


def _mixed(_: None, block: PointBlock, *found: Any) -> Packed:
    def at_slot(coexistence: Any, a: Packed, b: Packed, n_b: Any, y_e: Any) -> Packed:
        return packed(coexistence.mixed_from(expansions(a), expansions(b), n_b, y_e))

    coexistence, a, b = jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), found)
    return jax.vmap(at_slot)(coexistence, a, b, block.given[0], block.given[2])
