"""Find the density jumps in a cold table's core, including those that lie between two coarse rows."""

from typing import NamedTuple

import numpy as np

from ...constants import NUCLEAR_DENSITY
from ...errors import JaxfltError
from ...numerics.convex_spline import Knots, jump_edges, open_jumps
from ...numerics.sound_speed_limiter import mean_density
from ..cold.table import ColdTable

_PLATEAU_CS2 = 1e-3  # dp/de; some tables tilt a plateau by up to this, for solvers that need a rising p
_MIN_RATIO = 1.01  # the ratio of densities across a jump; a smaller one is rounding
# An interval may contain a jump if its dp/de is `_CONTRAST` times below both its neighbours'. One whose ratio
# of densities exceeds `_COARSE` needs only `_COARSE_CONTRAST`, since the jump is a smaller part of it.
_CONTRAST, _COARSE_CONTRAST, _COARSE = 2.5, 1.5, 1.12
_ONSET_TOLERANCE = 1.03  # an onset_density may miss a jump's lower edge by this factor
_PARTLY_FLAT = 0.8  # an interval beside a plateau may contain its edge, if its dp/de is lower by this factor
_SAME_MU_B = 1e-4  # relative; rows of five digits agree this well


class DensityJump(NamedTuple):
    first_row: int
    last_row: int
    low: float  # fm^-3
    high: float
    is_resolved: bool  # the two rows are its edges, and do not merely bracket it

    def __str__(self) -> str:
        if self.is_resolved:
            return f"jumps from {self.low:.4g} to {self.high:.4g} fm^-3"
        return f"may jump between its rows at {self.low:.4g} and {self.high:.4g} fm^-3"


def dense_jumps(table: ColdTable) -> list[DensityJump]:
    """The jumps that end above nuclear density and have rows on both sides, by rising density."""
    rows = table.rows()
    cs2 = np.diff(rows.p) / np.diff(rows.e)
    flat = (cs2 < _PLATEAU_CS2) & (rows.n[1:] > NUCLEAR_DENSITY)
    plateaus = np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2)
    contrast = np.where(rows.n[2:-1] > _COARSE * rows.n[1:-2], _COARSE_CONTRAST, _CONTRAST)
    soft = 1 + np.flatnonzero((contrast * cs2[1:-1] < np.minimum(cs2[:-2], cs2[2:])) & ~flat[1:-1])
    found = [(*edges, True) for edges in plateaus] + [(row, row + 1, False) for row in soft]
    return [
        DensityJump(int(first), int(last), float(rows.n[first]), float(rows.n[last]), is_resolved)
        for first, last, is_resolved in sorted(found)
        if rows.n[last] > max(NUCLEAR_DENSITY, _MIN_RATIO * rows.n[first]) and first > 0 and last < len(cs2)
    ]


def jump_at(table: ColdTable, onset_density: float) -> DensityJump:
    """The jump at a user's `onset_density`, or an error that suggests a valid value."""
    jumps = dense_jumps(table)
    for jump in reversed(jumps):
        if jump.low / _ONSET_TOLERANCE <= onset_density <= jump.high:
            return jump
    others = f"It {jumps[0]}, so set onset_density = {jumps[0].low:.4g}. " if jumps else ""
    raise JaxfltError(
        f"The cold file has no jump at onset_density = {onset_density:g} fm^-3. {others}For quarks that "
        "appear without a jump, give crossover = [from, to] instead."
    )


def with_jump_edges(rows: Knots, jump: DensityJump) -> tuple[Knots, int, int]:
    """The rows with one at each edge of the jump, and the indices of those two."""
    if jump.is_resolved:
        first, last = jump.first_row, jump.last_row
        return _with_true_edge(_with_true_edge(rows, first, -1), last, 1), first, last
    opened = open_jumps(rows, np.arange(len(rows.n) - 1) == jump.first_row)
    first, last = next(edges for edges in jump_edges(opened) if edges[0] >= jump.first_row)
    return opened, int(first), int(last)


def _with_true_edge(rows: Knots, edge: int, outwards: int) -> Knots:
    """Move a plateau's outermost row to its true edge, if the plateau extends into the next interval.

    Evenly spaced rows seldom fall on an edge. That interval is then partly flat, and would pass for a very
    soft part of the pure phase. So the phase is extrapolated at its own constant cs2, with e + p proportional
    to n_B^(1 + cs2), up to the plateau's pressure. The row moves only if mu_B there equals the plateau's.
    """
    picked = edge + outwards * np.arange(3)
    if picked.min() < 0 or picked.max() >= len(rows.n):
        return rows
    n_b, pressure, energy_density = (column[picked] for column in rows[:3])
    mu_b = (energy_density + pressure) / n_b
    adjacent_cs2, cs2 = np.diff(pressure) / np.diff(energy_density)
    if adjacent_cs2 >= _PARTLY_FLAT * cs2:
        return rows
    rise = pressure[0] - pressure[1]
    log_ratio = np.log1p(rise * (1 + 1 / cs2) / (n_b[1] * mu_b[1])) / (1 + cs2)
    if abs(mu_b[1] * np.exp(cs2 * log_ratio) / mu_b[0] - 1) > _SAME_MU_B:
        return rows
    moved = Knots(*map(np.copy, rows))
    moved.n[edge], moved.e[edge] = n_b[1] * np.exp(log_ratio), energy_density[1] + rise / cs2
    width = np.abs([log_ratio]).clip(1e-5)  # in a narrower one, rounding would hide that the centroid is 1/2
    moved.centroid[picked[:2].min()] = ((mean_density(width, np.array([cs2])) - 1) / np.expm1(width))[0]
    return moved
