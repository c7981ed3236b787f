"""A slice in even steps of log n_B, on a table as AthenaK interpolates it: in log p and log e."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.optimize import isotonic_regression

from ..errors import JaxfltError
from .table import Table

Rows: TypeAlias = Float[np.ndarray, " rows"]
Sheet: TypeAlias = Float[np.ndarray, "rows y_e"]

EVEN_STEP = 0.002  # the largest, in ln n_B


class EvenSlice(NamedTuple):
    n_b: Rows
    y_e: Rows
    pressure: Rows
    energy_density: Rows


def even_densities(nodes: Rows) -> Rows:
    """Even steps in ln n_B from the first of `nodes` to the last. Even nodes, with their kinks, are kept."""
    low, high, cells = nodes[0], nodes[-1], len(nodes) - 1
    return np.geomspace(low, high, cells * math.ceil(math.log(high / low) / cells / EVEN_STEP) + 1)


def even_table_slice(table: Table, n_b: Rows, temperature: Rows, y_e: float | None = None) -> EvenSlice:
    """The states of `table` at these densities and temperatures, in beta equilibrium unless `y_e` is given.

    Where p would fall with density it is levelled by equal areas, and Y_e moves to where the table has
    that pressure. So each row is a state of the table. Rows up to the last of no positive p are left out.
    """

    def sheet(field: np.ndarray, *, logarithmic: bool = False) -> Sheet:
        total = np.zeros(())
        for row, row_weight in _neighbours(np.log(table.n_b), np.log(n_b)):
            for column, weight in _neighbours(
                *(np.log(t + 1e-300) for t in (table.temperature, temperature))
            ):
                values = np.log(field[row, column]) if logarithmic else field[row, column]
                share = (row_weight * weight)[:, None]
                total = total + np.where(share > 0, share * values, 0.0)
        return total

    def at(values: Sheet, fractions: Rows) -> Rows:
        rows = np.arange(len(values))
        return np.exp(sum(weight * values[rows, k] for k, weight in _neighbours(table.y_e, fractions)))

    with np.errstate(divide="ignore", invalid="ignore"):
        log_p, log_e = (sheet(field, logarithmic=True) for field in (table.pressure, table.energy_density))
        free = y_e is None
        mu_l = sheet(table.mu_q) + sheet(table.mu_e)
        fractions = equilibrium_y_e(table.y_e, mu_l) if free else np.full_like(n_b, y_e)
        usable = np.isfinite(np.log(at(log_p, fractions) * at(log_e, fractions)))
    start = np.max(np.flatnonzero(~usable), initial=-1) + 1
    if len(n_b) - start < 2:
        raise JaxfltError("The densest matter of this slice has no positive pressure.")
    n_b, fractions, log_p, log_e = (rows[start:] for rows in (n_b, fractions, log_p, log_e))

    pressure = at(log_p, fractions)
    level = isotonic_regression(pressure, weights=1 / n_b).x  # the weights are steps in volume per baryon
    if free and (moved := np.abs(level / pressure - 1) > 1e-9).any():
        fractions[moved] = _nearest_root(
            table.y_e, log_p[moved] - np.log(level[moved, None]), fractions[moved]
        )
    return EvenSlice(n_b, fractions, level, at(log_e, fractions))


def _neighbours(nodes: Rows, points: Rows) -> list[tuple[np.ndarray, Rows]]:
    """The two nodes around each point, with their weights in linear interpolation."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    low = np.floor(position).astype(int)
    return [(low, 1 - (position - low)), (np.ceil(position).astype(int), position - low)]


def _nearest_root(y_e: Rows, excess: Sheet, start: Rows) -> Rows:
    """The zero of `excess` nearest to `start`, which stays where there is none."""
    low, high = excess[:, :-1], excess[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = np.where(low * high < 0, y_e[:-1] + np.diff(y_e) * low / (low - high), np.inf)
    nearest = roots[np.arange(len(roots)), np.argmin(np.abs(roots - start[:, None]), axis=1)]
    return np.where(np.isfinite(nearest), nearest, start)


def equilibrium_y_e(y_e: Rows, mu_l: Sheet) -> Rows:
    """The zero of mu_L, or the axis's end. A mixed phase can have several; this has the least free energy."""
    low, high = mu_l[:, :-1], mu_l[:, 1:]
    gain = np.nan_to_num((low + high) / 2 * np.diff(y_e))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where((low < 0) & (high > 0), low / (low - high), gain < 0)  # of the cell, to its minimum
    free_energy = np.cumsum(gain, axis=1) - gain + share * np.diff(y_e) * (low + share * (high - low) / 2)
    cell = np.argmin(np.nan_to_num(free_energy, nan=np.inf), axis=1)
    share = share[np.arange(len(cell)), cell]
    return (1 - share) * y_e[cell] + share * y_e[cell + 1]
