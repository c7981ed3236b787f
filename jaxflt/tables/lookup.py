"""A table as simulation codes use it: trilinear in (log n_B, log T, Y_e), with T found by inversion."""

import math
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..constants import ATOMIC_MASS_UNIT
from ..errors import JaxfltError
from ..numerics.arrays import Values, as_float64
from ..numerics.multilinear import multilinear
from .differences import estimate_derivatives
from .table import Grid, Table

Field: TypeAlias = Float[Array, "n_b temperature y_e"]

ENERGY_RESOLUTION = 4e-8  # the relative tolerance in eps + shift to which GR1D solves for T


class Position(NamedTuple):
    """A position along one axis: the cell that holds it, and the weight of that cell's upper node."""

    cell: Int[Array, "*points"]
    weight: Values


class Axis(eqx.Module):
    """The nodes of one axis, in the coordinate that is interpolated."""

    nodes: Float[Array, " nodes"]
    even: bool = eqx.field(static=True)

    def __init__(self, nodes: Float[np.ndarray, " nodes"]) -> None:
        steps = np.diff(nodes)
        self.nodes = as_float64(nodes)
        self.even = bool(np.abs(nodes - np.linspace(nodes[0], nodes[-1], len(nodes))).max() < 1e-4 * steps[0])

    def place(self, coordinate: ArrayLike) -> Position:
        """Locate `coordinate` on the axis. A value beyond the axis is moved to the nearer end."""
        cells = len(self.nodes) - 1
        if self.even:
            position = cells * (coordinate - self.nodes[0]) / (self.nodes[-1] - self.nodes[0])
        else:
            position = jnp.interp(coordinate, self.nodes, jnp.arange(cells + 1.0))
        position = jnp.clip(position, 0, cells)
        index = jnp.clip(position.astype(jnp.int32), 0, cells - 1)
        return Position(index, position - index)

    def coordinate(self, place: Position) -> Values:
        low, high = self.nodes[place.cell], self.nodes[place.cell + 1]
        return low + jnp.clip(place.weight, 0, 1) * (high - low)


class Axes(NamedTuple):
    log_n: Axis
    log_t: Axis
    y_e: Axis

    @classmethod
    def of(cls, grid: Grid) -> "Axes":
        if min(grid.shape) < 2:
            raise JaxfltError(
                f"Interpolation needs two nodes or more on every axis, but the table has {grid}."
            )
        if grid.temperature[0] == 0:
            raise JaxfltError("Simulation codes interpolate in log T. Start the table's grid above T = 0.")
        return cls(Axis(np.log(grid.n_b)), Axis(np.log(grid.temperature)), Axis(grid.y_e))


def interpolate(field: Field, n: Position, t: Position, y: Position) -> Values:
    """The trilinear interpolant of `field`."""
    return multilinear(lambda side: _on_isotherm(field, n, t.cell + side, y), t.weight)


def invert(field: Field, n: Position, target: ArrayLike, y: Position) -> Position:
    """Find the position in T where the interpolant of a rising `field` equals `target`.

    The weight is below 0 if the coldest slice is already above `target`, and above 1 if the hottest
    is still below it. Bisection finds the cell, inside which the interpolant is linear.
    """
    cells = field.shape[1] - 1
    halvings = math.ceil(math.log2(cells))

    def halve(step: Int[Array, ""], index: Int[Array, "*points"]) -> Int[Array, "*points"]:
        trial = jnp.minimum(index + (1 << (halvings - 1 - step)), cells - 1).astype(jnp.int32)
        return jnp.where(_on_isotherm(field, n, trial, y) <= target, trial, index)

    shape = jnp.broadcast_shapes(n.cell.shape, y.cell.shape, jnp.shape(target))
    index = jax.lax.fori_loop(0, halvings, halve, jnp.zeros(shape, jnp.int32))
    low, high = _on_isotherm(field, n, index, y), _on_isotherm(field, n, index + 1, y)
    return Position(index, (target - low) / jnp.maximum(high - low, 1e-100))


def _on_isotherm(field: Field, n: Position, t_index: Int[Array, "*points"], y: Position) -> Values:
    _, temperatures, fractions = field.shape
    first = (n.cell * temperatures + t_index) * fractions + y.cell

    def corner(i: int, k: int) -> Values:
        node = first + i * temperatures * fractions + k
        return field.ravel().at[node].get(mode="clip", wrap_negative_indices=False)

    return multilinear(corner, n.weight, y.weight)


class ZoneMatter(NamedTuple):
    pressure: Values
    energy_density: Values
    cs2: Values


class Lookup(eqx.Module):
    """p, e and cs2 in the variables of a stellarcollapse file: log p, log(eps + shift) and cs2.

    Below the lowest density, p and e per baryon keep their values there, as in an ideal gas.
    """

    axes: Axes
    log_pressure: Field
    log_energy: Field
    cs2: Field
    energy_zero: Float[Array, ""]  # MeV per baryon: the baryon mass less the energy shift

    def __init__(self, table: Table) -> None:
        self.axes = Axes.of(table.grid)
        per_baryon = table.energy_density / table.n_b[:, None, None]
        lowest = np.min(per_baryon, where=np.isfinite(per_baryon), initial=np.inf)
        zero = min(ATOMIC_MASS_UNIT, lowest - 1.0)  # the shift that jaxflt writes into such a file
        # A node that has no logarithm becomes NaN, which is an error only if it is used.
        self.log_pressure = _logarithm(table.pressure)
        self.log_energy = _logarithm(per_baryon - zero)
        self.cs2 = as_float64(table.cs2 if "cs2" in table.fields else _differenced_cs2(table))
        self.energy_zero = as_float64(zero)

    def matter(self, n_b: Values, log_t: Values, y_e: Values) -> ZoneMatter:
        log_n = jnp.log(n_b)
        places = self.axes.log_n.place(log_n), self.axes.log_t.place(log_t), self.axes.y_e.place(y_e)
        log_dilution = jnp.minimum(log_n - self.axes.log_n.nodes[0], 0.0)
        return ZoneMatter(
            jnp.exp(interpolate(self.log_pressure, *places) + log_dilution),
            n_b * (jnp.exp(interpolate(self.log_energy, *places)) + self.energy_zero),
            interpolate(self.cs2, *places),
        )

    def temperature_position(self, n_b: Values, energy_per_baryon: Values, y_e: Values) -> Position:
        """Recover the position in T from the energy per baryon, with the conventions of `invert`."""
        target = jnp.log(jnp.maximum(energy_per_baryon - self.energy_zero, 1e-100))
        return invert(self.log_energy, self.axes.log_n.place(jnp.log(n_b)), target, self.axes.y_e.place(y_e))

    def ambiguous_nodes(self) -> Field:
        """A field that is 1 at each node whose energy also occurs at another temperature, and 0 elsewhere."""
        energy = np.asarray(self.log_energy)
        below_a_colder = energy < np.fmax.accumulate(energy, axis=1) - ENERGY_RESOLUTION
        above_a_hotter = energy > np.fmin.accumulate(energy[:, ::-1], axis=1)[:, ::-1] + ENERGY_RESOLUTION
        return jnp.asarray(below_a_colder | above_a_hotter, jnp.float32)


def _logarithm(values: Float[np.ndarray, "*nodes"]) -> Float[Array, "*nodes"]:
    return as_float64(np.log(values, where=values > 0, out=np.full(values.shape, np.nan)))


def _differenced_cs2(table: Table) -> Float[np.ndarray, "n_b temperature y_e"]:
    """cs2 for a format that stores none, such as CompOSE, from finite differences as in its readers."""
    cs2 = [estimate_derivatives(table.grid, table.plane(index))["cs2"] for index in range(len(table.y_e))]
    # Differences across the corner of a plateau can fall outside [0, 1] even for a valid table.
    return np.clip(np.stack(cs2, axis=-1), 0.0, 1.0)
