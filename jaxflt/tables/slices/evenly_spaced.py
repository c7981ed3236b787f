"""A slice in even steps of ln n_B, from a table interpolated as AthenaK does it, in log p and log e."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import JaxfltError
from ...numerics.convexity import equal_areas
from ...numerics.multilinear import resampled
from ...numerics.sampled_curves import Column
from ..beta_equilibrium import Sheet, equilibrium_y_e
from ..table import Table

EVEN_STEP = 0.002  # the largest step in ln n_B


class EvenSlice(NamedTuple):
    n_b: Column
    y_e: Column
    pressure: Column
    energy_density: Column


def even_densities(nodes: Column) -> Column:
    """Even steps in ln n_B over the range of `nodes`. They include the nodes, if those are evenly spaced."""
    low, high, cells = nodes[0], nodes[-1], len(nodes) - 1
    return np.geomspace(low, high, cells * math.ceil(math.log(high / low) / cells / EVEN_STEP) + 1)


def even_table_slice(
    table: Table, n_b: Column, temperature: Column, y_e: float | None = None, *, min_index: float = 0.0
) -> EvenSlice:
    """The states of `table` at these densities and temperatures, in beta equilibrium unless `y_e` is given.

    Where p would fall with density, Maxwell's equal-area rule makes it constant, and Y_e is moved to where
    the table has that pressure. So each row is a state of the table. The last row whose p is not positive,
    and all rows below it, are left out. With `min_index`, it is p / n_B^min_index that may not fall, so that
    the adiabatic index d ln p / d ln n_B is nowhere smaller than that.
    """

    axes = np.log(table.n_b), np.log(table.temperature + 1e-300), table.y_e
    points = np.log(n_b)[:, None], np.log(temperature + 1e-300)[:, None], table.y_e[None, :]

    def at(values: Sheet, fractions: Column) -> Column:
        rows = np.arange(len(values))
        return np.exp(resampled(values, (rows, table.y_e), (rows, fractions)))

    with np.errstate(divide="ignore", invalid="ignore"):
        log_p, log_e = (resampled(np.log(x), axes, points) for x in (table.pressure, table.energy_density))
        in_equilibrium = y_e is None
        mu_l = resampled(table.mu_q + table.mu_e, axes, points)
        fractions = equilibrium_y_e(table.y_e, mu_l) if in_equilibrium else np.full_like(n_b, y_e)
        usable = np.isfinite(np.log(at(log_p, fractions) * at(log_e, fractions)))
    start = np.max(np.flatnonzero(~usable), initial=-1) + 1
    if len(n_b) - start < 2:
        raise JaxfltError("The densest matter of this slice has no positive pressure.")
    n_b, fractions, log_p, log_e = (rows[start:] for rows in (n_b, fractions, log_p, log_e))

    pressure = at(log_p, fractions)
    # The rule keeps the integral of p dv. For even steps in ln n_B, dv is proportional to 1 / n_B.
    power = n_b**min_index
    stable_p = power * equal_areas(pressure / power, power / n_b)[0]
    if in_equilibrium and (moved := np.abs(stable_p / pressure - 1) > 1e-9).any():
        fractions[moved] = _nearest_root(
            table.y_e, log_p[moved] - np.log(stable_p[moved, None]), fractions[moved]
        )
    return EvenSlice(n_b, fractions, stable_p, at(log_e, fractions))


def _nearest_root(y_e: Column, residual: Sheet, start: Column) -> Column:
    """For each row, the zero of `residual` in Y_e that is nearest to `start`, or `start` if there is none."""
    low, high = residual[:, :-1], residual[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = np.where(low * high < 0, y_e[:-1] + np.diff(y_e) * low / (low - high), np.inf)
    nearest = roots[np.arange(len(roots)), np.argmin(np.abs(roots - start[:, None]), axis=1)]
    return np.where(np.isfinite(nearest), nearest, start)
