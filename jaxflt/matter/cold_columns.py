"""A cold table's columns: checking them, and putting their rows in order."""

import warnings
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import JaxfltError, JaxfltWarning
from ..numerics.arrays import is_traced
from ..numerics.sampled_curves import Indices, Mask, Values, longest_rising

Columns: TypeAlias = dict[str, Values]

UNITS = {"n_b": "fm^-3", "energy_density": "MeV/fm^3", "pressure": "MeV/fm^3", "mu_b": "MeV"}
MIN_ROWS, MAX_ROWS = 3, 100_000
ENTHALPY_RANGE = (650.0, 3000.0)  # MeV; mu_B at the lowest row of any believable table
_MOST_DROPPED = 0.05  # of the rows. More than that out of order is a feature of the table, not noise


def warn(message: str) -> None:
    warnings.warn(message, JaxfltWarning, stacklevel=2)


def as_columns(given: Mapping[str, ArrayLike | None]) -> Columns:
    """Arrays of one length, in the order of `UNITS`."""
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
    for name, values in columns.items():
        for row in np.flatnonzero(~(np.abs(values) < 1e100))[:1]:
            raise JaxfltError(f"{name} is {values[row]} in row {row + 1}. Correct it, or remove the row.")
    return columns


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
    """The rows that hold matter under pressure, as opposed to vacuum, noise or a stretched branch."""
    return np.all([values >= 0 if name == "pressure" else values > 0 for name, values in columns.items()], 0)


def physical_rows(columns: Columns) -> Columns:
    """Those rows, once each."""
    kept = physical(columns)
    if not kept.all():
        warn(f"Left out {np.sum(~kept)} rows with negative pressure, or without a positive density.")
    unique = np.unique(np.stack(list(take(columns, kept).values())), axis=1)
    return _require_enough(dict(zip(columns, unique, strict=True)))


def row_densities(columns: Columns) -> Values | None:
    """n_B of each row, if the columns give it without an integral or a slope."""
    if "n_b" in columns or len(columns) < 3:
        return columns.get("n_b")
    return (columns["energy_density"] + columns["pressure"]) / np.where(
        columns["mu_b"] > 0, columns["mu_b"], np.inf
    )


def in_order(columns: Columns, pair: tuple[str, str]) -> tuple[Columns, Columns]:
    """The most rows along which the first of `pair` rises and the second never falls, and the others."""
    along, other = pair
    columns = take(columns, np.lexsort((columns[other], columns[along])))
    # Rounding along a plateau must not count as a fall.
    highest = np.maximum.accumulate(columns[other])
    columns[other] = np.where(highest - columns[other] <= 1e-9 * highest, highest, columns[other])
    kept = longest_rising(columns[other])
    kept = kept[np.append(True, np.diff(np.log(columns[along][kept])) > 1e-12)]
    return take(columns, kept), take(columns, np.setdiff1d(np.arange(len(highest)), kept))


def rising_rows(columns: Columns, pair: tuple[str, str]) -> Columns:
    """The rows in order, if only a few stray ones have to go."""
    along, other = pair
    kept, dropped = in_order(columns, pair)
    if count := len(dropped[along]):
        where = f"{along} = {dropped[along][0]:.6g} {UNITS[along]}"
        if count > max(1, _MOST_DROPPED * len(columns[along])):
            raise JaxfltError(
                f"{other} does not rise with {along} in {count} of {len(columns[along])} rows, first at "
                f"{where}. Check the columns, and keep only the stable branch of each phase."
            )
        warn(f"Left out {count} rows where {other} does not rise with {along}, first at {where}.")
    if kept[other][-1] <= kept[other][0]:
        raise JaxfltError(f"{other} is the same in every row. Check the columns.")
    return _require_enough(kept)


def _require_enough(columns: Columns) -> Columns:
    count = len(next(iter(columns.values())))
    if count < MIN_ROWS:
        raise JaxfltError(f"Only {count} distinct rows can be used, and a cold table needs {MIN_ROWS}.")
    return columns


def first_law_error(columns: Columns) -> float:
    """How far three or four columns are from the first law, as a fraction of n_B. Rough, but quick."""
    n, e, p, mu = completed(columns).values()
    order = np.lexsort((p, e))
    enthalpy = (e + p)[order]
    if not np.all(enthalpy > 0):
        return np.inf
    # d ln mu = dp / (e + p). Any rising curve through the rows keeps the integral between these sums.
    excess = np.diff(np.log((e + p) / n)[order]) - np.diff(p[order]) / np.stack([enthalpy[:-1], enthalpy[1:]])
    least, most = np.cumsum(excess, axis=1)
    euler = np.median(np.abs(np.log((e + p) / (n * mu))))
    return float(max(least.max(initial=0), -most.min(initial=0), euler))


def why_unbelievable(columns: Columns, *, cross_check: bool = True) -> str | None:
    """What is wrong, if physical rows look as they do when a unit or a column is mistaken."""
    if len(columns) > 2:
        n, e, p, mu = completed(columns).values()
        if cross_check and len(columns) == 4 and not 0.92 < (ratio := np.median((e + p) / (n * mu))) < 1.08:
            return f"(e + p) / n_B is {ratio:.3g} times mu_B"
        mu = mu if "mu_b" in columns else e / n
    else:
        n, e, mu = (columns.get(name) for name in ("n_b", "energy_density", "mu_b"))  # type: ignore[assignment]
        mu = e / n if n is not None and e is not None else mu
    if mu is not None and not ENTHALPY_RANGE[0] < mu.min() < ENTHALPY_RANGE[1]:
        what = "mu_B" if "mu_b" in columns else "the energy per baryon"
        return f"{what} starts at {mu.min():.4g} MeV, far from a nucleon's mass"
    for name, low, high in (("n_b", 1e-6, 1e4), ("energy_density", 1e-3, 1e9), ("pressure", 1e-9, 1e9)):
        if name in columns and not low < columns[name].max() < high:
            return f"{name} ends at {columns[name].max():.4g} {UNITS[name]}"
    if cross_check and len(columns) > 2 and (error := first_law_error(columns)) > 0.08:
        return f"the columns break the first law, de = (e + p) dn_B / n_B, by {min(error, 9.99):.0%}"
    return None
