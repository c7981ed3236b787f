"""The common-tangent construction for a block of concrete points, which need not lie on a grid.

Neighbours with one T and Y_e share a scan. A point with few such neighbours first takes the tangent-plane
test of `stability`, which needs far fewer densities, and is scanned only if it does not pass.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ...numerics.arrays import where
from ...numerics.compaction import Packed
from ...numerics.devices import sharded
from ...thermo.blocks import PointBlock, spare_values
from ...thermo.evaluation import (
    ROW,
    EvaluationPoints,
    as_kernel,
    evaluate,
    expansions,
    padded,
    rows_per_device,
)
from ..coexistence import Coexistence
from ..driver.loop import SEARCH, PhaseRanges
from ..driver.steps import BlockSolver
from .mixture import TangentState
from .stability import OWN, stable_alone, trial_densities

_FEW = 4  # neighbours on one side. With more, a shared scan is cheaper than a test for each.


class ScatteredSolver(BlockSolver):
    """The solver of common tangents, for points in any order."""

    def stable_states(self, block: PointBlock) -> tuple[Coexistence, Packed]:
        with spare_values(2) as held:
            points = sharded(_trial_points, SEARCH)(self.ranges, block)
            held[:] = (evaluate(*each, as_kernel) for each in zip(self.phases, held, points, strict=True))
            now = sharded(_tested, SEARCH)(self.ranges, block, *held)
        while True:  # at least once, so that no later call has to compile the scan
            rows, slots = sharded(_next_rows, SEARCH)(None, block._replace(needed=now.remaining))
            now = sharded(_with_scanned, SEARCH)(None, now, slots, super().stable_states(rows))
            if not np.asarray(now.busy).any():
                return now.found

    @property
    def shares_scans(self) -> bool:
        return True


# The kernels. Each has one device's share of every argument but the first.


class _Progress(NamedTuple):
    found: tuple[Any, Packed]  # the `TangentState` at each slot, and its expansion
    remaining: Bool[Array, " slots"]  # the points at which those are not yet known
    busy: Bool[Array, "1"]

    @classmethod
    def of(cls, found: tuple[Any, Packed], remaining: Bool[Array, " slots"]) -> "_Progress":
        return cls(found, remaining, remaining.any()[None])


def _shares_a_scan(block: PointBlock, distance: int) -> Bool[Array, " slots"]:
    """Whether the point that stands `distance` slots earlier is needed, and has the same T and Y_e."""
    (_, temperature, y_e), needed = jax.tree.map(lambda column: jnp.roll(column, distance), block)
    return needed & (temperature == block.given[1]) & (y_e == block.given[2])


def _is_tested(block: PointBlock) -> Bool[Array, " slots"]:
    return block.needed & ~_shares_a_scan(block, _FEW) & ~_shares_a_scan(block, -_FEW)


def _trial_points(ranges: PhaseRanges, block: PointBlock) -> list[EvaluationPoints]:
    """A row for each point, in each phase."""
    temperature, y_e, tested = (jnp.tile(x[:, None], ROW) for x in (*block.given[1:], _is_tested(block)))
    trials = jax.vmap(trial_densities, (None, 0))(ranges, block.given[0])
    points = [EvaluationPoints(n_b, temperature, y_e, needed & tested) for n_b, needed in trials]
    return padded(points, rows_per_device())


def _tested(ranges: PhaseRanges, block: PointBlock, *sides: Packed) -> _Progress:
    a, b = (values[: len(block.needed)] for values in sides)
    hadrons, quarks = jax.vmap(stable_alone, (None, 0, 0, 0))(
        ranges, block.given[0], *map(expansions, (a, b))
    )
    passed = _is_tested(block) & (hadrons | quarks)
    found = (
        jax.vmap(TangentState.alone)(block.given[0], ~hadrons),
        jnp.where(hadrons[:, None], a[:, OWN], b[:, OWN]),
    )
    return _Progress.of(found, block.needed & ~passed)


def _next_rows(_: None, block: PointBlock) -> tuple[PointBlock, Int[Array, " slots"]]:
    """As many needed points as fit, in rows of one T and Y_e; and each one's slot, or one past the end."""
    size = len(block.needed)
    index, is_first = jnp.arange(size), block.needed & ~_shares_a_scan(block, 1)
    column = (index - jax.lax.cummax(index * is_first)) % ROW
    slots = jnp.where(block.needed, ROW * (jnp.cumsum(block.needed & (column == 0)) - 1) + column, size)
    source = jnp.full(size, -1).at[slots].set(index, mode="drop")
    needed = source >= 0
    source = jnp.where(needed, source, jnp.repeat(source[::ROW], ROW))  # a spare slot repeats its row's first
    return PointBlock(tuple(column[source] for column in block.given), needed), slots


def _with_scanned(_: None, last: _Progress, slots: Int[Array, " slots"], scanned: tuple) -> _Progress:
    is_scanned, moved = slots < len(slots), jax.tree.map(lambda x: x.at[slots].get(mode="clip"), scanned)
    return _Progress.of(jax.vmap(where)(is_scanned, moved, last.found), last.remaining & ~is_scanned)
