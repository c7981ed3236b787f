"""Which of a cold table's columns to keep, and what fixes the constant that they leave open."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import JaxfltError, suggest
from ..numerics.convex_spline import Rows, open_jumps
from . import cold_first_law as first_law
from .cold_columns import UNITS, Columns, rising_rows, warn, why_unbelievable
from .cold_first_law import DIFFERENTIATED, E_MU, E_P, INTEGRATED, N_MU, N_P, Solution

AGREEMENT = 1e-3  # columns that obey the first law this well differ by rounding and coarse rows alone
_ANCHOR_EXAMPLES = {E_P: "n_b = 0.3", N_P: "mu_b = 930.0", N_MU: "pressure = 0.0", E_MU: "pressure = 0.0"}


def solve(columns: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None) -> Rows:
    """Rows that obey the first law, with one at each edge of a jump."""
    if problem := why_unbelievable(columns, cross_check=trust is None):
        raise JaxfltError(f"A unit or a column is wrong: {problem}. ColdTable takes MeV and fm.")
    pair = leading_pair(columns, anchor, trust)
    if len(columns) > 2 and trust is None:
        solution = _reconcile(columns)
    elif pair in DIFFERENTIATED:
        solution = first_law.differentiate(rising_rows(columns, pair), pair)
    elif anchor or len(columns) == 2:
        kept = rising_rows({name: columns[name] for name in pair}, pair)
        solution = first_law.integrate(kept, pair, *_locate(anchor or {}, kept, pair))
    else:
        solution = _anchored_by_column(rising_rows(columns, pair), pair)
    rows = open_jumps(*solution)
    if problem := why_unbelievable({"n_b": rows.n, "energy_density": rows.e}):
        raise JaxfltError(f"A unit or the anchor is wrong: {problem}.")
    return rows


def leading_pair(
    columns: Columns, anchor: Mapping[str, float] | None, trust: Sequence[str] | None
) -> tuple[str, str]:
    """The two columns that come first, once the keys are found to suit the table."""
    for name in (*(anchor or ()), *(trust or ())):
        if name not in UNITS:
            raise JaxfltError(f"There is no quantity {name!r}. {suggest(name, UNITS)}")
    if trust is not None and (len(set(trust)) != 2 or not set(trust) <= set(columns)):
        raise JaxfltError(f"trust must name two of the table's columns: {', '.join(columns)}.")
    pair = next(pair for pair in INTEGRATED + DIFFERENTIATED if set(pair) <= set(trust or columns))
    if anchor and (pair in DIFFERENTIATED or (len(columns) > 2 and trust is None)):
        raise JaxfltError(f"The columns {', '.join(trust or columns)} leave nothing open. Remove the anchor.")
    return pair


def as_named(rows: Rows) -> Columns:
    return dict(zip(UNITS, (rows.n, rows.e, rows.p, (rows.e + rows.p) / rows.n), strict=True))


def _reconcile(columns: Columns) -> Solution:
    """Keep three columns that agree with each other, or else the leading pair."""
    pair = leading_pair(columns, None, None)
    columns = rising_rows(columns, pair)
    for odd in reversed(UNITS) if len(columns) == 4 else [None]:
        three = {name: values for name, values in columns.items() if name != odd}
        if (solution := _agreeing(three)) is None:
            continue
        if odd and (change := _change(solution.rows, columns, odd)) > AGREEMENT:
            warn(
                f"{odd} disagrees with the first law. Kept {', '.join(three)}, which agree with each other, "
                f"so {odd} moves by up to {change:.1%}. The key trust can name two columns to keep instead."
            )
        return solution
    solution = _anchored_by_column(columns, pair)
    moves = [
        f"{name} by up to {_change(solution.rows, columns, name):.1%}" for name in columns if name not in pair
    ]
    warn(
        f"The columns disagree with the first law, and none stands out. Kept {pair[0]} and {pair[1]}, which "
        f"moves {' and '.join(moves)}. The key trust can name another two."
    )
    return solution


def _agreeing(columns: Columns, pair: tuple[str, str] | None = None) -> Solution | None:
    """The solution from `pair`, if it gives back the next column."""
    pair = pair or leading_pair(columns, None, None)
    if np.any(np.diff(columns[pair[0]]) <= 0) or np.any(np.diff(columns[pair[1]]) < 0):
        return None
    third = next(name for name in columns if name not in pair)
    # Small flaws gather in the crust, so the top row is the anchor. That cannot be done to a pressure.
    row = -1 if "pressure" in pair else 0
    try:
        solution = first_law.integrate(columns, pair, row, {third: columns[third][row]})
    except JaxfltError:
        return None
    return solution if _change(solution.rows, columns, third) <= AGREEMENT else None


def _anchored_by_column(columns: Columns, pair: tuple[str, str]) -> Solution:
    third = next(name for name in columns if name not in pair)
    kept = {name: columns[name] for name in pair}
    return _agreeing(columns, pair) or first_law.integrate(kept, pair, 0, {third: columns[third][0]})


def _change(rows: Rows, columns: Columns, name: str) -> float:
    """The largest relative change in a column. One in p counts against e + p, as p may vanish."""
    scale = rows.e + rows.p if name == "pressure" else columns[name]
    return float(np.abs((as_named(rows)[name] - columns[name]) / scale).max())


def _locate(anchor: Mapping[str, float], columns: Columns, pair: tuple[str, str]) -> tuple[int, dict]:
    """The anchor's row, and the quantity that it adds there."""
    known = {name: float(value) for name, value in anchor.items() if name not in pair}
    if len(known) != 1 or len(anchor) > 2:
        others = " or ".join(name for name in UNITS if name not in pair)
        raise JaxfltError(
            f"{pair[0]} and {pair[1]} fix the rest only up to a constant. Give {others} at the lowest row "
            f"with the key anchor, in MeV and fm, as in anchor = {{ {_ANCHOR_EXAMPLES[pair]} }}."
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
