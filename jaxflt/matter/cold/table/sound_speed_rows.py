"""Rows of a cold table from a sound speed: to continue it beyond its last row, or to cap an acausal one.

At a constant cs2 = dp/de, the first law gives e + p proportional to n_B^(1 + cs2).
"""

import numpy as np

from ....numerics.convex_spline import ConvexSpline, Knots
from ....numerics.sampled_curves import Column

CONTINUED_TO = 40.0  # fm^-3; beyond any grid, and any search for a transition
_STEP = 0.02  # in ln n_B, of added rows
_CAUSAL_LIMIT = 0.999  # in cs2; matter this stiff is acausal at some temperature or Y_e
_DENSE = 0.05  # fm^-3; rows of lower density are not searched for a high sound speed


def densities_above(rows: Knots) -> Column:
    """Densities at even steps in ln n_B, from the last row up to `CONTINUED_TO`."""
    steps = max(int(np.ceil(np.log(CONTINUED_TO / rows.n[-1]) / _STEP)), 1)
    return rows.n[-1] * np.exp(_STEP * np.arange(steps + 1))


def continued(rows: Knots, n_b: Column, cs2: Column) -> Knots:
    """Append rows at the densities `n_b`, which start at the last row's. `cs2` has a value per interval."""
    log_steps = np.diff(np.log(n_b))
    enthalpy = (rows.e[-1] + rows.p[-1]) * np.exp(np.append(0.0, np.cumsum((1 + cs2) * log_steps)))
    p_rise = cs2 / (1 + cs2) * np.diff(enthalpy)
    pressure = rows.p[-1] + np.cumsum(p_rise)
    mu_rise = enthalpy[:-1] / n_b[:-1] * np.expm1(cs2 * log_steps)
    centroid = np.where(
        p_rise > 0, (p_rise / np.where(p_rise > 0, mu_rise, 1.0) - n_b[:-1]) / np.diff(n_b), 0.5
    )
    added = n_b[1:], pressure, enthalpy[1:] - pressure, centroid
    return Knots(*map(np.append, rows, added))


def capped(rows: Knots, spline: ConvexSpline, max_cs2: float) -> tuple[Knots, float] | None:
    """Rows with the same e and with dp/de at most `max_cs2`, and the density from which p is lower."""
    n_b, p_rise, e_rise = _fine_steps(rows, spline)
    over = np.flatnonzero(p_rise > max_cs2 * (1 + 1e-6) * e_rise)
    if not over.size:
        return None
    row = int(np.searchsorted(rows.n, n_b[over[0]], side="right")) - 1
    later = n_b[:-1] >= rows.n[row]
    cs2 = np.minimum(p_rise / e_rise, max_cs2)[later]
    enthalpy = rows.e[row] + rows.p[row] + np.append(0.0, np.cumsum((1 + cs2) * e_rise[later]))
    densities = rows.n[row] * np.exp(np.append(0.0, np.cumsum(np.diff(np.log(enthalpy)) / (1 + cs2))))
    return continued(rows_between(rows, 0, row), densities, cs2), float(n_b[over[0]])


def acausal_density(rows: Knots, spline: ConvexSpline) -> float:
    """The last density before sound reaches the speed of light, or infinity."""
    n_b, p_rise, e_rise = _fine_steps(rows, spline)
    fast = np.flatnonzero(p_rise >= _CAUSAL_LIMIT * e_rise)
    return float(n_b[max(fast[0] - 1, 0)]) if fast.size else np.inf


def rows_between(rows: Knots, first: int, last: int) -> Knots:
    kept = slice(first, last + 1)
    return Knots(rows.n[kept], rows.p[kept], rows.e[kept], rows.centroid[first:last])


def _fine_steps(rows: Knots, spline: ConvexSpline) -> tuple[Column, Column, Column]:
    """Densities that subdivide the dense rows, and how p and e rise from each to the next."""
    first = max(int(np.searchsorted(rows.n, _DENSE)) - 1, 0)
    dense, is_flat = rows.n[first:], np.diff(rows.p[first:]) <= 0
    parts = np.where(is_flat, 1, np.ceil(4 * np.diff(np.log(dense)) / _STEP)).astype(int)
    n_b = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), dense)
    pressure, energy_density, _ = spline.sampled(n_b)
    p_rise = np.where(np.repeat(is_flat, parts), 0.0, np.diff(pressure))
    return n_b, p_rise, np.diff(energy_density)
