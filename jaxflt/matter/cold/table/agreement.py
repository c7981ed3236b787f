"""Reconcile the columns of a cold table with the first law.

Two columns are kept and the others are derived. Where that takes an integral, its constant comes from a third
column or from the anchor, which is one more quantity at one row.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ....constants import IRON_MASS
from ....errors import JaxfltError, require_choice, warn
from ....numerics.convex_spline import Knots, open_jumps
from . import first_law
from .checks import ATMOSPHERE, kinked_ends, outlier_rows, starts_in_crust, valid_rows, why_implausible
from .columns import UNITS, Columns, counted, rising_rows, take
from .first_law import DIFFERENTIATED, E_P, SolvedRows, preferred_pair

_FIRST_LAW_TOLERANCE = 1e-3  # relative; rounding and coarse rows alone cause errors up to this


class MissingAnchorError(JaxfltError):
    """Two columns fix the others only up to an integration constant, and no anchor gives it."""

    determines_stars: bool  # p(e) gives masses, radii and tidal deformabilities whatever the constant is
    takes_mu_b: bool  # the constant is mu_B at one row, which a crust can supply


def solve(columns: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None) -> Knots:
    """Derive rows that obey the first law, with one at each edge of a jump."""
    pair = kept_pair(columns, anchor, trust)
    screened = valid_rows(columns)
    if problem := why_implausible(
        screened if len(screened[pair[0]]) > 1 else columns, cross_check=trust is None
    ):
        raise JaxfltError(f"A unit or a column is wrong: {problem}. ColdTable takes MeV and fm.")
    columns = _usable_rows({name: columns[name] for name in pair} if anchor else columns, pair, anchor)
    if len(columns) > 2 and trust is None:
        solution = _reconcile(columns, pair)
    elif pair in DIFFERENTIATED:
        solution = first_law.differentiate(columns, pair)
    elif len(columns) == 2:
        solution = first_law.integrate(columns, pair, *_locate_anchor(anchor or {}, columns, pair))
    else:
        solution = _consistent_solution(columns, pair) or _anchored_at_lowest_row(columns, pair)
    rows = open_jumps(*solution)
    if problem := why_implausible({"n_b": rows.n, "energy_density": rows.e}):
        raise JaxfltError(f"A unit or the anchor is wrong: {problem}.")
    return rows


def kept_pair(
    columns: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None
) -> tuple[str, str]:
    """The two columns to keep. It is an error if `anchor` or `trust` does not suit the table."""
    for name in (*(anchor or ()), *(trust or ())):
        require_choice("quantity", name, UNITS)
    if trust is not None and (len(set(trust)) != 2 or not set(trust) <= set(columns)):
        raise JaxfltError(f"trust must name two of the table's columns: {', '.join(columns)}.")
    pair = preferred_pair(trust or columns)
    if anchor and (pair in DIFFERENTIATED or (len(columns) > 2 and trust is None)):
        raise JaxfltError(f"The columns {', '.join(trust or columns)} leave nothing open. Remove the anchor.")
    return pair


def crust_anchor(columns: Columns) -> dict[str, float] | None:
    """mu_B at the first of these sorted rows, if that row lies in an outer crust.

    There relativistic electrons give p ~ n_B^(4/3), so mu_B = (1 + 4 p / e) times iron's mass per baryon.
    """
    if "pressure" not in columns or not starts_in_crust(columns):
        return None
    energy_density = columns["energy_density"] if "energy_density" in columns else IRON_MASS * columns["n_b"]
    ratio = float(columns["pressure"][0] / energy_density[0])
    return {"mu_b": round(IRON_MASS * (1 + 4 * ratio), 1)} if ratio < 4e-3 else None


def knot_columns(rows: Knots) -> Columns:
    return dict(zip(UNITS, (rows.n, rows.e, rows.p, (rows.e + rows.p) / rows.n), strict=True))


def _usable_rows(columns: Columns, pair: tuple[str, str], anchor: Mapping[str, float] | None) -> Columns:
    """The sorted rows, without isolated outliers and kinked ends. A warning names each kind left out."""

    def location(rows: Columns) -> str:
        return f"{pair[0]} = {rows[pair[0]].min():.6g} {UNITS[pair[0]]}"

    if (outliers := outlier_rows(columns)).any():
        where = location(take(columns, outliers))
        warn(
            f"Left out {counted(outliers.sum())} where one row alone breaks the first law, first at {where}."
        )
    columns = rising_rows(take(columns, ~outliers), pair)
    kinked = kinked_ends(columns, pair)
    if kinked[0] and len(columns) == 2 and pair not in DIFFERENTIATED:  # dropping it would move the anchor
        if not set(anchor or ()) & set(pair):
            raise JaxfltError(
                f"The lowest row, at {location(columns)}, breaks with the trend of the next, and the anchor "
                f"would rest on it. Remove the row or, if it is right, add its {pair[0]} to the anchor."
            )
        kinked[0] = False
    if kinked.any():
        where = location(take(columns, kinked))
        warn(f"Left out {counted(kinked.sum())} where the table ends in a kink, first at {where}.")
    return take(columns, ~kinked)


def _reconcile(columns: Columns, pair: tuple[str, str]) -> SolvedRows:
    """Keep three columns that agree with each other, or else the leading pair."""
    for odd in reversed(UNITS) if len(columns) == 4 else [None]:
        three = {name: values for name, values in columns.items() if name != odd}
        if (solution := _consistent_solution(three, preferred_pair(three))) is None:
            continue
        if odd and (change := _largest_change(solution.rows, columns, odd)) > _FIRST_LAW_TOLERANCE:
            warn(
                f"{odd} disagrees with the first law. Kept {', '.join(three)}, which agree with each other, "
                f"so {odd} moves by up to {change:.1%}. The key trust can name two columns to keep instead."
            )
        return solution
    solution = _anchored_at_lowest_row(columns, pair)
    moves = [
        f"{name} by up to {_largest_change(solution.rows, columns, name):.1%}"
        for name in columns
        if name not in pair
    ]
    warn(
        f"The columns disagree with the first law, and none stands out. Kept {pair[0]} and {pair[1]}, which "
        f"moves {' and '.join(moves)}. The key trust can name another two."
    )
    return solution


def _consistent_solution(columns: Columns, pair: tuple[str, str]) -> SolvedRows | None:
    """The solution from `pair` if it reproduces the third column, and otherwise None."""
    if np.any(np.diff(columns[pair[0]]) <= 0) or np.any(np.diff(columns[pair[1]]) < 0):
        return None
    third = _third_column(columns, pair)
    # Small errors accumulate in the crust, so integrate down from the top row. A derived p must start from
    # the lowest row instead, where it is tiny.
    row = -1 if "pressure" in pair else 0
    try:
        solution = first_law.integrate(columns, pair, row, {third: columns[third][row]})
    except JaxfltError:
        return None
    return solution if _largest_change(solution.rows, columns, third) <= _FIRST_LAW_TOLERANCE else None


def _anchored_at_lowest_row(columns: Columns, pair: tuple[str, str]) -> SolvedRows:
    third = _third_column(columns, pair)
    return first_law.integrate({name: columns[name] for name in pair}, pair, 0, {third: columns[third][0]})


def _third_column(columns: Columns, pair: tuple[str, str]) -> str:
    return next(name for name in columns if name not in pair)


def _largest_change(rows: Knots, columns: Columns, name: str) -> float:
    """The largest relative change in a column. That in p is relative to e + p, since p may vanish."""
    scale = rows.e + rows.p if name == "pressure" else columns[name]
    return float(
        np.abs((knot_columns(rows)[name] - columns[name]) / scale)[rows.n > ATMOSPHERE].max(initial=0)
    )


def _missing_anchor(columns: Columns, pair: tuple[str, str]) -> MissingAnchorError:
    if anchor := crust_anchor(columns):
        fix = f"The table starts in an outer crust, so add anchor = {{ mu_b = {anchor['mu_b']} }}, from iron."
    else:
        others = [name for name in UNITS if name not in pair]
        fix = (
            f"Take {' or '.join(others)} from the table's source, in MeV and fm, at its lowest row, where "
            f"{pair[0]} is {columns[pair[0]][0]:.6g} {UNITS[pair[0]]}. "
            f"Give it as anchor = {{ {others[-1]} = ... }}."
        )
    error = MissingAnchorError(f"{pair[0]} and {pair[1]} fix the rest only up to a constant. {fix}")
    error.determines_stars, error.takes_mu_b = pair == E_P, "mu_b" not in pair
    return error


def _locate_anchor(anchor: Mapping[str, float], columns: Columns, pair: tuple[str, str]) -> tuple[int, dict]:
    """The index of the anchor's row, and the quantity that the anchor gives there."""
    known = {name: float(value) for name, value in anchor.items() if name not in pair}
    if not anchor:
        raise _missing_anchor(columns, pair)
    if len(known) != 1 or len(anchor) > 2:
        others = " or ".join(name for name in UNITS if name not in pair)
        raise JaxfltError(
            f"The anchor must give either {others}, and may pick its row by one column's value."
        )
    for name, value in known.items():
        if not np.isfinite(value) or (value <= 0 and name != "pressure"):
            raise JaxfltError(f"The anchor's {name} is {value}. Give a positive number.")
    row = 0
    for name in set(anchor) & set(pair):
        distance = np.abs(columns[name] - anchor[name])
        row = int(np.argmin(distance))
        if not distance[row] <= 0.01 * np.gradient(columns[name])[row] + 1e-5 * abs(anchor[name]):
            raise JaxfltError(
                f"No row has the anchor's {name} of {anchor[name]:g}. The nearest has "
                f"{columns[name][row]:.6g} {UNITS[name]}; give the anchor at a row."
            )
    return row, known
