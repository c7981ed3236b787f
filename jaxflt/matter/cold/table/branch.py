"""The lower end of a cold table: its surface at p = 0, or the start of its branch above `min_density`."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ....errors import JaxfltError, JaxfltWarning
from ....numerics.convex_spline import Knots, jump_edges
from ....numerics.sampled_curves import Column
from .agreement import kept_pair, knot_columns, solve
from .columns import (
    MIN_ROWS,
    Columns,
    finite,
    in_order,
    physical,
    physical_rows,
    require_finite,
    row_densities,
    take,
)

_EDGE_TOLERANCE = 1.001
_ROWS_BELOW = 4  # enough to tell a jump from a range of low cs2, and to continue the phase below it


def dense_branch(
    given: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None, min_density: float
) -> Knots:
    """The table from `min_density` up. Lower rows serve only to locate a jump's edge and the anchor."""
    if not 0 <= min_density < math.inf:
        raise JaxfltError(f"min_density is {min_density}. Give a positive density in fm^-3.")
    rows = _from_density(take(given, finite(given)), anchor, trust, min_density)
    first = knot_columns(rows)
    require_finite(given, ignored=np.any([values < first[name][0] for name, values in given.items()], axis=0))
    return rows


def _from_density(
    given: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None, min_density: float
) -> Knots:
    pair = kept_pair(given, anchor, trust)
    columns = {name: given[name] for name in pair} if anchor else given
    density = row_densities(columns)
    trial: Knots | None
    if anchor or density is None:
        trial = _trial_solution(columns, pair, anchor, None)
        density = np.interp(columns[pair[0]], knot_columns(trial)[pair[0]], trial.n)
    else:
        trial = _trial_solution_near(min_density, columns, density, pair, trust)

    jump = _jump_at(trial, min_density) if trial else None
    dense = density >= (trial.n[jump].mean() if trial and jump is not None else min_density * (1 - 1e-9))
    if dense.all():
        return _without_leading_jump(
            _above_surface(solve(physical_rows(given), anchor, trust), given, min_density)
        )
    if dense.sum() < MIN_ROWS:
        raise JaxfltError(
            f"min_density = {min_density:g} leaves {dense.sum()} rows, and a cold table needs {MIN_ROWS}. "
            f"The table ends at {density.max(initial=0):.4g} fm^-3."
        )
    kept = physical_rows(take(columns, dense))
    if anchor and trial:
        along, known = knot_columns(trial), "mu_b" if "pressure" in pair else "pressure"
        lowest = in_order(kept, pair)[0][pair[0]][0]
        anchor = {pair[0]: lowest, known: float(np.interp(lowest, along[pair[0]], along[known]))}
    rows = _without_leading_jump(solve(kept, anchor, trust))
    if trial and jump is not None:
        edge = jump[1]
        return _continued_down(rows, trial.p[edge], np.diff(trial.p)[edge] / np.diff(trial.e)[edge])
    return _above_surface(rows, take(columns, dense), min_density)


def down_to_surface(rows: Knots, given: Columns) -> Knots:
    """Add the point p = 0, if the `given` rows at negative pressure bracket it."""
    if "pressure" in given and np.any(given["pressure"] < 0) and rows.p[0] < 2 * (rows.p[1] - rows.p[0]):
        return _continued_down(rows, 0.0)
    return rows


def _above_surface(rows: Knots, given: Columns, min_density: float) -> Knots:
    longer = down_to_surface(rows, given)
    return longer if longer.n[0] >= min_density else rows


def _trial_solution(
    columns: Columns,
    pair: tuple[str, str],
    anchor: Mapping[str, float] | None,
    trust: Sequence[str] | None,
) -> Knots:
    """A trial solution that drops faulty rows without a warning. The kept rows are checked later."""
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
        return solve(in_order(physical_rows(columns), pair)[0], anchor, trust)


def _trial_solution_near(
    min_density: float,
    columns: Columns,
    density: Column,
    pair: tuple[str, str],
    trust: Sequence[str] | None,
) -> Knots | None:
    """A trial solution that starts a few rows below `min_density`, or None if there is none."""
    below = np.sort(density[physical(columns) & (density < 0.95 * min_density)])[-_ROWS_BELOW:]
    # With fewer rows below, a fault among them may drop out.
    for lowest in (*below, 0.95 * min_density):
        try:
            return _trial_solution(take(columns, density >= lowest), pair, None, trust)
        except JaxfltError:
            continue
    return None


def _jump_at(rows: Knots, density: float) -> np.ndarray | None:
    """The indices of both edges of the jump at `density`, which may be its upper edge, rounded."""
    for edges in jump_edges(rows):
        bottom, top = rows.n[edges]
        # Past this row, nothing is left of the lower phase.
        before = rows.n[edges[0] - 1] if edges[0] else 0.0
        rounded = density in (float(f"{top:.2g}"), float(f"{top:.3g}"))
        if rounded or min(before * (1 + 1e-9), bottom / _EDGE_TOLERANCE) < density <= top * _EDGE_TOLERANCE:
            return edges
    return None


def _without_leading_jump(rows: Knots) -> Knots:
    start = next((top for bottom, top in jump_edges(rows) if bottom == 0), 0)
    return Knots(*(values[start:] for values in rows))


def _continued_down(rows: Knots, pressure: float, cs2: float | None = None) -> Knots:
    """Add a row at a lower pressure, at constant `cs2`, which is by default the first interval's."""
    n, p, e, centroid = rows
    rise, drop = p[1] - p[0], p[0] - pressure
    if not 0 < 1e-3 * rise < drop:
        return rows
    cs2 = cs2 or rise / (e[1] - e[0])
    new_e = e[0] - drop / cs2
    if new_e < 0.5 * e[0]:  # a crust or a gas, which has no surface at finite density
        return rows
    new_n = n[0] * ((new_e + pressure) / (e[0] + p[0])) ** (1 / (1 + cs2))
    mean_density = drop / ((e[0] + p[0]) / n[0] - (new_e + pressure) / new_n)
    added = (new_n, pressure, new_e, (mean_density - new_n) / (n[0] - new_n))
    return Knots(
        *(np.append(value, column) for value, column in zip(added, (n, p, e, centroid), strict=True))
    )
