"""Plausibility checks on the columns of a cold table, and the detection of outlying rows."""

import numpy as np

from ....constants import HBAR_C3, IRON_MASS, LEAST_BARYON_ENERGY
from ....numerics.sampled_curves import Column, Indices, Mask, ends_in_a_kink
from .columns import (
    MIN_ROWS,
    UNITS,
    Columns,
    completed,
    finite,
    in_order,
    max_dropped_rows,
    physical,
    row_count,
    take,
)
from .first_law import DIFFERENTIATED, preferred_pair

_MU_B_RANGE = (LEAST_BARYON_ENERGY, 3000.0)  # MeV; mu_B at the lowest row of any plausible table
ATMOSPHERE = 1e-9  # fm^-3; below this, the thermal energy of a "cold" slice at 0.1 MeV shows in e
_NEUTRON_DRIP = 0.25  # MeV/fm^3
_TYPICAL_STEPS = 40  # intervals in `typical_first_law_error`; so few that rounding does not show
_MIN_OUTLIER = 3e-3  # in ln mu_B; rounding to three digits causes errors of this size


def valid_rows(columns: Columns) -> Columns:
    """The rows that a table would keep, with no warnings, so that one bad row does not fail a check."""
    columns = take(columns, physical(columns))
    columns = take(columns, ~outlier_rows(columns))
    if not row_count(columns):
        return columns
    pair = preferred_pair(columns)
    columns = in_order(columns, pair)[0]
    return take(columns, ~kinked_ends(columns, pair))


def outlier_rows(columns: Columns) -> Mask:
    """Isolated rows that violate the first law while their neighbours obey it. This needs three columns."""
    outliers = np.zeros(row_count(columns), bool)
    if len(columns) < 3 or len(outliers) < 2 * MIN_ROWS:
        return outliers
    n, e, p, mu = completed(columns).values()
    order = np.lexsort((p, e))

    def residual(low: Indices, high: Indices) -> Column:
        lower, upper = _residual_bounds(n, e, p, low, high)
        return np.maximum(np.minimum(lower, upper), 0) + np.minimum(np.maximum(lower, upper), 0)

    step, across_row = residual(order[:-1], order[1:]), np.abs(residual(order[:-2], order[2:]))
    size = np.abs(step)
    inner = np.where(step[:-1] * step[1:] < 0, np.minimum(size[:-1], size[1:]), 0.0)
    misfit = np.concatenate([size[:1], inner, size[-1:]])
    misfit_without_row = np.concatenate([size[1:2], across_row, size[-2:-1]])
    found = (misfit > max(_MIN_OUTLIER, 10 * np.quantile(size, 0.75))) & (misfit > 3 * misfit_without_row)
    if len(columns) == 4:
        euler = np.abs(np.log((e + p) / (n * mu)))[order]
        neighbours = np.maximum(np.append(euler[1:], 0.0), np.append(0.0, euler[:-1]))
        found |= (euler > max(_MIN_OUTLIER, 10 * np.quantile(euler, 0.75))) & (euler > 3 * neighbours)
    outliers[order] = found & (found.sum() <= max_dropped_rows(len(outliers)))
    return outliers


def kinked_ends(columns: Columns, pair: tuple[str, str]) -> Mask:
    """End rows that depart from a smooth trend. With no row beyond, an error there looks like a jump."""
    kinked = np.zeros(row_count(columns), bool)
    # The lowest row needs no test if a fourth column checks it, or in a crust, where it has no effect.
    test_bottom = len(columns) < 4 and not starts_in_crust(columns)
    top, bottom = np.arange(-6, 0), np.arange(5, -1, -1)
    ends = (top, bottom) if test_bottom else (top,)
    for rows in ends if len(kinked) > 11 else ():
        x, y = (columns[name][rows] for name in pair)
        if pair in DIFFERENTIATED:
            x, y = (x[1:] + x[:-1]) / 2, np.diff(y) / np.diff(x)
        kinked[rows[-1]] = ends_in_a_kink(x[-5:], y[-5:])
    return kinked


def starts_in_crust(columns: Columns) -> bool:
    """Whether the first row lies below neutron drip."""
    if "energy_density" in columns:
        return bool(np.all(columns["energy_density"][:1] < _NEUTRON_DRIP))
    return "n_b" in columns and bool(np.all(IRON_MASS * columns["n_b"][:1] < _NEUTRON_DRIP))


def first_law_error(columns: Columns) -> float:
    """A quick estimate of how far three or four columns violate the first law, as a fraction of n_B."""
    n, e, p, mu = completed(columns).values()
    order = np.lexsort((p, e))
    order = order[np.abs(n[order]) > ATMOSPHERE]
    lower, upper = np.cumsum(_residual_bounds(n, e, p, order[:-1], order[1:]), axis=1)
    with np.errstate(divide="ignore"):  # a derived e or p may cancel the other
        euler = np.median(np.abs(np.log((e + p) / (n * mu))))
    return float(max(lower.max(initial=0), -upper.min(initial=0), euler))


def typical_first_law_error(columns: Columns) -> float:
    """Estimate `first_law_error` from below, by medians, for three columns that may contain bad rows."""
    n, e, p, _ = completed(take(columns, finite(columns) & physical(columns))).values()
    order = np.lexsort((p, e))
    order = order[np.abs(n[order]) > ATMOSPHERE]
    order = order[:: len(order) // _TYPICAL_STEPS + 1]
    if len(order) < 2 * MIN_ROWS:
        return 0.0
    lower, upper = _residual_bounds(n, e, p, order[:-1], order[1:])
    # If most steps err in one direction, then half of them add up to at least this.
    return float(max(np.median(lower), -np.median(upper), 0.0) * len(lower) / 2)


def _residual_bounds(n: Column, e: Column, p: Column, low: Indices, high: Indices) -> np.ndarray:
    """Bounds on the first-law residual, the integral of dln mu_B - dp / (e + p) from row `low` to `high`.

    They take e + p at either row, and so hold for any rising curve through the two.
    """
    enthalpy = np.maximum(e + p, 1e-100)  # a derived e or p may cancel the other
    log_mu = np.log(enthalpy) - np.log(n.clip(1e-100))
    return log_mu[high] - log_mu[low] - (p[high] - p[low]) / enthalpy[np.stack([low, high])]


def why_implausible(columns: Columns, *, cross_check: bool = True) -> str | None:
    """Evidence of a wrong unit or a mislabelled column in these valid rows, as a phrase, or None."""
    if len(columns) > 2:
        n, e, p, mu = completed(columns).values()
        if cross_check and len(columns) == 4 and not 0.92 < (ratio := np.median((e + p) / (n * mu))) < 1.08:
            return f"(e + p) / n_B is {ratio:.3g} times mu_B"
        mu = mu if "mu_b" in columns else e / n
    else:
        n, e, mu = (columns.get(name) for name in ("n_b", "energy_density", "mu_b"))  # type: ignore[assignment]
        mu = e / n if n is not None and e is not None else mu
    if mu is not None and not _MU_B_RANGE[0] < mu.min() < _MU_B_RANGE[1]:
        what = "mu_B" if "mu_b" in columns else "the energy per baryon"
        return f"{what} starts at {mu.min():.4g} MeV, far from a nucleon's mass"
    for name, low, high in (("n_b", 1e-6, 1e4), ("energy_density", 1e-3, 1e9), ("pressure", 1e-9, 1e9)):
        if name in columns and not low < columns[name].max() < high:
            return f"{name} ends at {columns[name].max():.4g} {UNITS[name]}"
    if cross_check and len(columns) > 2 and (error := first_law_error(columns)) > 0.08:
        return f"the columns break the first law, de = (e + p) dn_B / n_B, by {min(error, 9.99):.0%}"
    return None


def why_unphysical(columns: Columns) -> str | None:
    """Why no dense matter has these rows, or None. This stricter test picks among readings of a file."""
    n, e, p, mu = roughly_completed(columns).values()
    top = -2 if len(n) > 2 * MIN_ROWS else -1  # an error in the last row can look like a jump
    lowest, highest = (880.0, 1000.0) if n[0] < 0.01 else (700.0, 2000.0)  # dilute matter is nucleons at rest
    if not lowest < mu[0] < highest:
        return f"mu_B starts at {mu[0]:.4g} MeV, where n_B is {n[0]:.3g} fm^-3"
    if p[0] > e[0]:
        return f"p is {p[0] / e[0]:.3g} times e in the lowest row"
    # n_B lies between that of matter that is causal from a third of saturation, and the free baryon octet's.
    free_quarks = (mu[top] / 3) ** 3 / (np.pi**2 * HBAR_C3)
    if not 0.05 * mu[top] / 1050 * (mu[top] > 1050) < n[top] < min(20 * free_quarks, 50.0):
        return f"n_B is {n[top]:.3g} fm^-3 at mu_B = {mu[top]:.4g} MeV"
    middle = min(int(np.searchsorted(e, (e[0] + e[top]) / 2)), len(e) + top - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        cs2 = (p[top] - p[[0, middle]]) / (e[top] - e[[0, middle]])
    if not (cs2[0] > (0.005 if n[top] > 0.3 else 1e-4) and cs2[1] < 2.5):
        return f"cs2 is about {cs2[0] if cs2[1] < 2.5 else cs2[1]:.2g}"
    return None


def roughly_completed(columns: Columns) -> Columns:
    """All four columns, by crude integrals or differences. An integration constant gets its usual value."""
    if len(columns) > 2:
        return completed(columns)
    pair = preferred_pair(columns)
    x, y = (columns[name] for name in pair)

    def integral(integrand: Column, over: Column) -> Column:
        return np.append(0.0, np.cumsum(np.sqrt(integrand[1:] * integrand[:-1]) * np.diff(over)))

    match pair:
        case ("energy_density", "pressure"):
            third = {"mu_b": IRON_MASS * np.exp(integral(1 / (x + y), y).clip(max=50))}
        case ("n_b", "pressure"):
            third = {"mu_b": IRON_MASS + integral(1 / x, y)}
        case ("n_b", "mu_b"):
            third = {"pressure": integral(x, y)}
        case ("energy_density", "mu_b"):
            third = {"pressure": y * integral(x, -1 / y)}
        case _:
            third = {"mu_b" if pair[0] == "n_b" else "n_b": np.gradient(y, x)}
    return completed(columns | third)
