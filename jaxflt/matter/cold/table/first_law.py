"""From any two columns of a cold table to rows that obey the first law, dp = n_B dmu_B."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ....errors import JaxfltError, warn
from ....numerics.convex_spline import Knots
from ....numerics.convexity import lower_hull
from ....numerics.sampled_curves import (
    JUMP_CONTRAST,
    Column,
    Mask,
    convex_slopes,
    curvature_ratio,
    find_jumps,
    mean_power,
    straight_rows,
)
from .columns import MIN_ROWS, UNITS, Columns, completed, counted, take

# The first column of each pair rises strictly. The second is constant across a jump, except in N_E and MU_P.
N_P, E_P = ("n_b", "pressure"), ("energy_density", "pressure")
N_MU, E_MU = ("n_b", "mu_b"), ("energy_density", "mu_b")
N_E, MU_P = ("n_b", "energy_density"), ("mu_b", "pressure")
INTEGRATED, DIFFERENTIATED = (E_P, N_P, N_MU, E_MU), (N_E, MU_P)


class SolvedRows(NamedTuple):
    rows: Knots
    jumps: Mask


def preferred_pair(names: Collection[str]) -> tuple[str, str]:
    """The two of these columns that are kept, unless there is a reason to keep others."""
    return next(pair for pair in INTEGRATED + DIFFERENTIATED if set(pair) <= set(names))


def integrate(columns: Columns, pair: tuple[str, str], row: int, known: Mapping[str, float]) -> SolvedRows:
    """Keep `pair`, and integrate the first law from `row`, where `known` gives one more quantity.

        (e, p):  dln mu_B = dp / (e + p)          (n_B, mu_B):  dp = n_B dmu_B
        (n_B, p):  dmu_B = dp / n_B               (e, mu_B):  d(p / mu_B) = e d(-1 / mu_B)

    Each has the form x^power dy. A third column fixes the integral over any interval where the pair is too
    coarse to contradict it.
    """
    x, y = (columns[name] for name in pair)
    at_row = {name: columns[name][row] for name in pair} | dict(known)
    start = completed({name: np.array([value]) for name, value in at_row.items()})
    if pair == E_P:
        x = x + y
    elif pair == E_MU:
        y = -1 / y

    def integral(c: Columns) -> Column:
        """The quantity whose differential is x^power dy."""
        mu = (c["energy_density"] + c["pressure"]) / c["n_b"]
        return {E_P: np.log(np.abs(mu)), N_P: mu, N_MU: c["pressure"], E_MU: c["pressure"] / mu}[pair]

    rise, claimed = np.diff(y), None
    if len(columns) > 2:
        third = next(name for name in columns if name not in pair)
        given = completed({name: columns[name] for name in (*pair, third)})
        claimed = np.diff(integral(given)) / np.where(rise > 0, rise, np.inf)
    change = rise * mean_power(x, y, -1 if pair in (E_P, N_P) else 1, claimed=claimed)
    total = np.append(0.0, np.cumsum(change))
    total += integral(start)[0] - total[row]

    kept = {name: columns[name] for name in pair}
    if pair in (E_P, N_P):
        mu = np.exp(total) if pair == E_P else total
        mu_rise = mu[:-1] * np.expm1(change) if pair == E_P else change
        return _solution(completed(kept | {"mu_b": mu}), mu_rise, find_jumps(x, y))
    mu = columns["mu_b"]
    pressure = total if pair == N_MU else total * mu
    return _solution(completed(kept | {"pressure": pressure}), np.diff(mu), find_jumps(x, y))


def differentiate(columns: Columns, pair: tuple[str, str]) -> SolvedRows:
    """Keep `pair`, and differentiate its convex hull: mu_B = de/dn_B, or n_B = dp/dmu_B."""
    x, y = (columns[name] for name in pair)
    hull = lower_hull(x, y)
    if pair == MU_P:  # a straight segment of p(mu_B) would be incompressible matter
        secant = np.diff(y[hull]) / np.diff(x[hull])
        hull = hull[np.concatenate([[secant[0] > 0], np.diff(secant) > 1e-9 * secant[1:], [True]])]
    if len(hull) < MIN_ROWS:
        raise JaxfltError(f"{pair[1]} is not a convex function of {pair[0]}, so the matter is unstable.")
    if len(hull) < len(x):
        first = np.setdiff1d(np.arange(len(x)), hull)[0]
        warn(
            f"Left out {counted(len(x) - len(hull))} where {pair[1]} is not convex in {pair[0]}, first at "
            f"{x[first]:.6g} {UNITS[pair[0]]}. If rounding is the cause, give more digits or a third column."
        )
    x, y = (take(columns, hull)[name] for name in pair)

    left, right = curvature_ratio(x, y)
    if pair == N_E:
        step = np.pad(np.diff(x), 1, mode="edge")
        wide = step[1:-1] > 2 * np.maximum(step[:-2], step[2:])
        jumps = wide & (np.maximum(left, right) < 1 / JUMP_CONTRAST)
    else:
        contrast = np.pad(np.nan_to_num(np.minimum(left, right)), 1)
        jumps = contrast[1:-1] >= np.maximum(JUMP_CONTRAST, np.maximum(contrast[:-2], contrast[2:]))
    # A plateau of several rows may begin inside the interval next to it, so no difference spans that one.
    flat = np.pad(straight_rows(x, y), 2)
    beside_plateau = ~(flat[1:-2] | flat[2:-1]) & (flat[:-3] | flat[3:])
    slopes, cuts = _slopes_by_branch(x, y, jumps | beside_plateau)
    jumps &= cuts & ~beside_plateau
    secant = np.diff(y) / np.diff(x)
    slopes = np.clip(slopes, np.append(secant[0] / 10, secant), np.append(secant, np.inf))
    found = completed({pair[0]: x, pair[1]: y, "mu_b" if pair == N_E else "n_b": slopes})
    return _solution(found, np.diff(found["mu_b"]), jumps)


def _slopes_by_branch(x: Column, y: Column, jumps: Mask) -> tuple[Column, Mask]:
    """dy/dx, one-sided at each jump that has enough rows on both sides, and a mask of those jumps."""
    starts = [0]
    for row in np.flatnonzero(jumps) + 1:
        if row - starts[-1] >= MIN_ROWS and len(x) - row >= MIN_ROWS:
            starts.append(int(row))
    branches = zip(np.split(x, starts[1:]), np.split(y, starts[1:]), strict=True)
    slopes = np.concatenate([convex_slopes(*branch) for branch in branches])
    return slopes, np.isin(np.arange(1, len(x)), starts)


def _solution(columns: Columns, mu_rise: Column, jumps: Mask) -> SolvedRows:
    n, e, p, _ = columns.values()
    if not (np.all(n > 0) and np.all(e > 0) and np.all(np.diff(n) > 0)):
        raise JaxfltError("The first law gives a density that is negative, or falls. Check units and anchor.")
    # Where mu_B is constant, make p exactly constant too, in spite of rounding.
    flat = np.append(False, np.abs(mu_rise) <= 0)
    p = np.maximum.accumulate(np.where(flat, -np.inf, p))
    mean_density = np.diff(p) / np.where(flat[1:], 1.0, mu_rise)
    centroid = np.where(np.diff(p) > 0, (mean_density - n[:-1]) / np.diff(n), 0.5)
    return SolvedRows(Knots(n, p, e, centroid.clip(0, 1)), jumps)
