"""A cold table's columns: checking them, and putting their rows in order."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ....errors import JaxfltError, warn
from ....numerics.arrays import is_traced
from ....numerics.sampled_curves import Column, Indices, Mask, monotonic_rows

Columns: TypeAlias = dict[str, Column]

UNITS = {"n_b": "fm^-3", "energy_density": "MeV/fm^3", "pressure": "MeV/fm^3", "mu_b": "MeV"}
MIN_ROWS, MAX_ROWS = 3, 100_000
_MAX_DROPPED_FRACTION = 0.05  # of the rows; more than this fraction out of order is not noise


class BadCellError(JaxfltError):
    """A value that is not a finite number. A reader of files can say which line `row` came from."""

    name: str
    row: int


def counted(rows: int) -> str:
    return "1 row" if rows == 1 else f"{rows} rows"


def as_columns(given: Mapping[str, ArrayLike | None]) -> Columns:
    """The given columns as arrays of one length, in the order of `UNITS`."""
    if is_traced(dict(given)):
        raise JaxfltError("A ColdTable is built outside jit and grad. For a traced e(n_B), use ColdFunction.")
    try:
        columns = {name: np.array(given[name], float) for name in UNITS if given.get(name) is not None}
    except (TypeError, ValueError):
        raise JaxfltError("A cold table's columns must be arrays of numbers.") from None
    if len(columns) < 2:
        raise JaxfltError(f"A cold table needs at least two of {', '.join(UNITS)}.")
    shapes = {values.shape for values in columns.values()}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        found = ", ".join(f"{name} {values.shape}" for name, values in columns.items())
        raise JaxfltError(f"The columns must be one-dimensional and of one length, but are: {found}.")
    if not MIN_ROWS <= shape[0] <= MAX_ROWS:
        raise JaxfltError(f"A cold table has {MIN_ROWS} to {MAX_ROWS:,} rows, and this one has {shape[0]:,}.")
    return columns


def finite(columns: Columns) -> Mask:
    return np.all([np.abs(values) < 1e100 for values in columns.values()], axis=0)


def require_finite(columns: Columns, *, ignored: Mask | bool = False) -> None:
    for row in np.flatnonzero(~(finite(columns) | ignored))[:1]:
        name = next(name for name, values in columns.items() if not abs(values[row]) < 1e100)
        error = BadCellError(
            f"{name} is {columns[name][row]} in row {row + 1}. Correct it, or remove the row."
        )
        error.name, error.row = name, int(row)
        raise error


def max_dropped_rows(rows: int) -> float:
    return max(1, _MAX_DROPPED_FRACTION * rows)


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def take(columns: Columns, rows: Indices | Mask) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def completed(columns: Columns) -> Columns:
    """All four columns from three, by e + p = mu_B n_B."""
    n, e, p, mu = (columns.get(name, np.zeros(0)) for name in UNITS)
    if "n_b" not in columns:
        n = (e + p) / mu
    elif "energy_density" not in columns:
        e = n * mu - p
    elif "pressure" not in columns:
        p = n * mu - e
    elif "mu_b" not in columns:
        mu = (e + p) / n
    return dict(zip(UNITS, (n, e, p, mu), strict=True))


def physical(columns: Columns) -> Mask:
    """A mask of the rows with p >= 0 and other columns > 0, unlike vacuum, noise or matter in tension."""
    return np.all([values >= 0 if name == "pressure" else values > 0 for name, values in columns.items()], 0)


def physical_rows(columns: Columns) -> Columns:
    """The `physical` rows without duplicates. A warning counts the unphysical ones."""
    kept = physical(columns)
    if not kept.all():
        warn(f"Left out {counted(np.sum(~kept))} with negative pressure, or without a positive density.")
    unique = np.unique(np.stack(list(take(columns, kept).values())), axis=1)
    return _require_enough(dict(zip(columns, unique, strict=True)))


def row_densities(columns: Columns) -> Column | None:
    """n_B of each row, if the columns give it without an integral or a slope."""
    if "n_b" in columns or len(columns) < 3:
        return columns.get("n_b")
    return (columns["energy_density"] + columns["pressure"]) / np.where(
        columns["mu_b"] > 0, columns["mu_b"], np.inf
    )


def in_order(columns: Columns, pair: tuple[str, str]) -> tuple[Columns, Columns]:
    """The longest subset of rows in which `pair[0]` rises and `pair[1]` never falls, and the other rows."""
    along, other = pair
    columns = take(columns, np.lexsort((columns[other], columns[along])))
    # Rounding along a plateau must not count as a fall.
    highest = np.maximum.accumulate(columns[other])
    columns[other] = np.where(highest - columns[other] <= 1e-9 * highest, highest, columns[other])
    kept = monotonic_rows(columns[along], columns[other])
    kept = kept[np.append(True, np.diff(np.log(columns[along][kept])) > 1e-12)]
    return take(columns, kept), take(columns, np.setdiff1d(np.arange(len(highest)), kept))


def rising_rows(columns: Columns, pair: tuple[str, str]) -> Columns:
    """The rows that `in_order` keeps, with a warning if it drops a few and an error if it drops more."""
    along, other = pair
    kept, dropped = in_order(columns, pair)
    if count := len(dropped[along]):
        where = f"{along} = {dropped[along][0]:.6g} {UNITS[along]}"
        if count > max_dropped_rows(len(columns[along])):
            raise JaxfltError(
                f"{other} does not rise with {along} in {count} of {len(columns[along])} rows, first at "
                f"{where}. Check the columns, and keep only the stable branch of each phase."
            )
        warn(f"Left out {counted(count)} where {other} does not rise with {along}, first at {where}.")
    if kept[other][-1] <= kept[other][0]:
        raise JaxfltError(f"{other} is the same in every row. Check the columns.")
    return _require_enough(kept)


def _require_enough(columns: Columns) -> Columns:
    if (count := row_count(columns)) < MIN_ROWS:
        raise JaxfltError(f"Only {count} distinct rows can be used, and a cold table needs {MIN_ROWS}.")
    return columns
