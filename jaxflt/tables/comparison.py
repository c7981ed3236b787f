"""The differences between two tables on any grids, one Y_e plane at a time.

Along each axis the nodes are those of the coarser table, inside the range that both have. The other table
is interpolated as simulation codes do it: ln p and ln(e / n_B - E_0) are linear in ln n_B, ln T and Y_e.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..errors import JaxfltError
from ..numerics.multilinear import resampled
from .check.region import Region
from .table import AXIS_UNITS, AnyTable, Grid, Plane

_SAME_NODE = 1e-6  # relative; published axes have eight digits
DENSE, HOT = 0.1, 50.0  # fm^-3 and MeV; they divide a table into thin, dense and hot matter


class Measure(NamedTuple):
    """How the difference in one field is given."""

    unit: str  # "relative", or that of the field
    threshold: float  # above which the tables are said to differ


_FRACTION, _POTENTIAL = Measure("", 0.01), Measure("MeV", 1.0)
MEASURES = {
    "pressure": Measure("relative", 0.01),
    "energy_density": Measure("relative", 1e-3),  # about 1 MeV per baryon
    "entropy_per_baryon": Measure("relative", 0.01),
    **dict.fromkeys(("mu_b", "mu_q", "mu_e"), _POTENTIAL),
    "cs2": Measure("c^2", 0.01),
    **dict.fromkeys(("quark_fraction", "x_n", "x_p", "x_alpha", "x_heavy", "strangeness"), _FRACTION),
}


def common_grid(a: Grid, b: Grid) -> Grid:
    axes = {}
    for name in AXIS_UNITS:
        both = getattr(a, name), getattr(b, name)
        low, high = max(axis[0] for axis in both), min(axis[-1] for axis in both)
        slack = _SAME_NODE * np.abs([low, high])
        inside = [axis[(axis >= low - slack[0]) & (axis <= high + slack[1])] for axis in both]
        if not any(map(len, inside)):
            ranges = " and ".join(f"{axis[0]:.4g} to {axis[-1]:.4g}" for axis in both)
            raise JaxfltError(
                f"The tables share no {name}: they span {ranges}. Build one on the other's grid."
            )
        axes[name] = min(filter(len, inside), key=len)
    return Grid(**axes)


def planes_on(grid: Grid, table: AnyTable) -> Callable[[int], Plane]:
    """A function that gives a table's fields on one plane of another grid."""
    own = table.grid
    rows, columns = _places(own.n_b, grid.n_b, np.log), _places(own.temperature, grid.temperature, _log_t)
    nodes, read = tuple(map(np.arange, own.shape[:2])), functools.lru_cache(2)(table.plane)
    is_same_plane = grid.shape[:2] == own.shape[:2] and not np.any(rows % 1) and not np.any(columns % 1)

    def at(index: int) -> Plane:
        (place,) = _places(own.y_e, grid.y_e[index : index + 1], np.positive)
        low, high, weight = read(int(place)), read(int(np.ceil(place))), place % 1

        def interpolated(name: str) -> np.ndarray:
            if is_same_plane and not weight:
                return low[name]
            ends = np.array([low[name], high[name]], float)
            scale, zero = 1.0, 0.0
            if name == "energy_density":
                ends, scale = ends / own.n_b[:, None], grid.n_b[:, None]  # type: ignore[assignment]
                zero = np.fmin.reduce(ends, axis=None) - 1
            is_logarithmic = MEASURES[name].unit == "relative" and not np.any(ends <= zero)
            ends = np.log(ends - zero) if is_logarithmic else ends - zero
            found = resampled((1 - weight) * ends[0] + weight * ends[1], nodes, (rows[:, None], columns))
            return scale * (zero + (np.exp(found) if is_logarithmic else found))

        return {name: interpolated(name) for name in MEASURES if name in low}

    return at


def _log_t(temperature: np.ndarray) -> np.ndarray:
    """ln T, but linear in T near zero, where a grid may begin."""
    return np.arcsinh(temperature / 1e-9)


def _places(axis: np.ndarray, values: np.ndarray, scale: Callable) -> Float[np.ndarray, " values"]:
    """Each value's index on the axis, with a fraction unless it is on a node."""
    places = np.interp(scale(values), scale(axis), np.arange(len(axis)))
    nearest = places.round()
    return np.where(np.isclose(axis[nearest.astype(int)], values, rtol=_SAME_NODE, atol=0), nearest, places)


def difference(name: str, a: Plane, b: Plane) -> Float[np.ndarray, "n_b temperature"]:
    """B less A, divided by the larger of the two if the field's measure is relative."""
    change = b[name] - a[name]
    if MEASURES[name].unit != "relative":
        return change
    return change / np.where(change == 0, 1.0, np.maximum(np.abs(a[name]), np.abs(b[name])))


def field_differences(grid: Grid, a: AnyTable, b: AnyTable) -> dict[str, dict[str, Any]]:
    """For each field that both tables have: how far it differs on `grid`, and where."""
    sizes: dict[str, np.ndarray] = {}
    regions = {name: Region(grid) for name in MEASURES}
    unmatched = dict.fromkeys(MEASURES, 0)
    planes = planes_on(grid, a), planes_on(grid, b)
    for index in range(len(grid.y_e)):
        first, second = (at(index) for at in planes)
        for name in filter(second.__contains__, first):
            with np.errstate(invalid="ignore"):
                size = np.abs(difference(name, first, second))
            size[np.isinf(size)] = np.nan
            if name not in sizes:
                sizes[name] = np.empty((len(grid.y_e), *size.shape), np.float32)
            sizes[name][index] = size
            regions[name].add(index, size > MEASURES[name].threshold, size)
            unmatched[name] += int(np.count_nonzero(np.isfinite(first[name]) != np.isfinite(second[name])))
    return {
        name: _summary(grid, MEASURES[name], x, regions[name], unmatched[name]) for name, x in sizes.items()
    }


def _summary(
    grid: Grid, measure: Measure, sizes: np.ndarray, region: Region, unmatched: int
) -> dict[str, Any]:
    known = sizes[np.isfinite(sizes)]
    median, most, greatest = map(float, np.quantile(known, [0.5, 0.99, 1])) if known.size else [None] * 3
    is_dense, is_hot = np.meshgrid(grid.n_b >= DENSE, grid.temperature >= HOT, indexing="ij")
    regimes = dict(thin=~is_dense & ~is_hot, dense=is_dense & ~is_hot, hot=is_hot)
    differing = np.mean(sizes > measure.threshold, axis=0)
    return measure._asdict() | dict(
        median=median,
        percentile_99=most,
        max=greatest,
        share_differing=region.count / max(known.size, 1),
        shares={
            name: float(differing[nodes].mean()) if nodes.any() else None for name, nodes in regimes.items()
        },
        region=region.ranges() if region.count else None,
        worst_node=region.worst_node() if region.count else None,
        nodes_missing_in_one=unmatched,
    )
