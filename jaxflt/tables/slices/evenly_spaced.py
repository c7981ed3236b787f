"""A slice in even steps of log n_B, on a table as AthenaK interpolates it: in log p and log e."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import JaxfltError
from ...numerics.convexity import equal_areas
from ...numerics.multilinear import resampled
from ...numerics.sampled_curves import Column
from ..beta_equilibrium import Sheet, equilibrium_y_e
from ..table import Table

EVEN_STEP = 0.002  # the largest, in ln n_B


class EvenSlice(NamedTuple):
    n_b: Column
    y_e: Column
    pressure: Column
    energy_density: Column


def even_densities(nodes: Column) -> Column:
    """Even steps in ln n_B from the first of `nodes` to the last. Even nodes, with their kinks, are kept."""
    low, high, cells = nodes[0], nodes[-1], len(nodes) - 1
    return np.geomspace(low, high, cells * math.ceil(math.log(high / low) / cells / EVEN_STEP) + 1)


def even_table_slice(table: Table, n_b: Column, temperature: Column, y_e: float | None = None) -> EvenSlice:
    """The states of `table` at these densities and temperatures, in beta equilibrium unless `y_e` is given.

    Where p would fall with density it is levelled by equal areas, and Y_e moves to where the table has
    that pressure. So each row is a state of the table. Rows up to the last of no positive p are left out.
    """

    axes = np.log(table.n_b), np.log(table.temperature + 1e-300), table.y_e
    points = np.log(n_b)[:, None], np.log(temperature + 1e-300)[:, None], table.y_e[None, :]

    def at(values: Sheet, fractions: Column) -> Column:
        rows = np.arange(len(values))
        return np.exp(resampled(values, (rows, table.y_e), (rows, fractions)))

    with np.errstate(divide="ignore", invalid="ignore"):
        log_p, log_e = (resampled(np.log(x), axes, points) for x in (table.pressure, table.energy_density))
        free = y_e is None
        mu_l = resampled(table.mu_q + table.mu_e, axes, points)
        fractions = equilibrium_y_e(table.y_e, mu_l) if free else np.full_like(n_b, y_e)
        usable = np.isfinite(np.log(at(log_p, fractions) * at(log_e, fractions)))
    start = np.max(np.flatnonzero(~usable), initial=-1) + 1
    if len(n_b) - start < 2:
        raise JaxfltError("The densest matter of this slice has no positive pressure.")
    n_b, fractions, log_p, log_e = (rows[start:] for rows in (n_b, fractions, log_p, log_e))

    pressure = at(log_p, fractions)
    level = equal_areas(pressure, 1 / n_b)[0]  # even steps in ln n_B are in proportion to the volume
    if free and (moved := np.abs(level / pressure - 1) > 1e-9).any():
        fractions[moved] = _nearest_root(
            table.y_e, log_p[moved] - np.log(level[moved, None]), fractions[moved]
        )
    return EvenSlice(n_b, fractions, level, at(log_e, fractions))


def _nearest_root(y_e: Column, excess: Sheet, start: Column) -> Column:
    """The zero of `excess` nearest to `start`, which stays where there is none."""
    low, high = excess[:, :-1], excess[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = np.where(low * high < 0, y_e[:-1] + np.diff(y_e) * low / (low - high), np.inf)
    nearest = roots[np.arange(len(roots)), np.argmin(np.abs(roots - start[:, None]), axis=1)]
    return np.where(np.isfinite(nearest), nearest, start)
