"""Thermodynamic identities between a table's fields, in forms that also hold across a kink.

A difference quotient across a cell is the mean of a derivative, so it lies between the values at the
cell's two ends whenever that derivative is monotonic. That holds however coarse the grid is, and across
phase boundaries, where comparing a finite difference with the value at a node would fail.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..table import Grid, Plane
from .region import Failures

TOLERANCE = 0.02  # relative; published tables are resampled, field by field
ROUNDING = 2e-8  # relative, of a stored value; published text has eight digits
_RESAMPLING = 1e-4  # relative; the error of a resampled T s, which in radiation is far larger than F
HEAT_FLOOR = 0.02  # MeV per baryon; at the edge of the nuclei, published energies scatter by a fifth of this
EULER_TOLERANCE = 0.3  # MeV per baryon, to which TOLERANCE / 2 of |T s| + |p / n_B| is added


def euler_residual(grid: Grid, plane: Plane, y_e: float) -> tuple[np.ndarray, np.ndarray]:
    """Where f + p = n_B (mu_b + Y_e mu_L) or f = e - T s n_B fails, and by how many MeV per baryon."""
    n_b = grid.n_b[:, None]
    heat, work = grid.temperature[None, :] * plane["entropy_per_baryon"], plane["pressure"] / n_b
    free = plane["energy_density"] / n_b - heat
    residual = np.abs(free + work - plane["mu_b"] - y_e * (plane["mu_q"] + plane["mu_e"]))
    if "free_energy_density" in plane:
        residual = np.fmax(residual, np.abs(plane["free_energy_density"] / n_b - free))
    return residual > EULER_TOLERANCE + TOLERANCE / 2 * (np.abs(heat) + np.abs(work)), residual


def differential_relations(grid: Grid, plane: Plane) -> Iterator[Failures]:
    """Yield, for the three relations of Zhu, Zha and Han, the cells that violate each and by what fraction.

    With v = 1 / n_B, E = e v and F = E - T s per baryon, and d the difference across a cell, they are

        dF = -p dv at fixed T,    dE = T ds at fixed v,    ds/dv = dp/dT.

    The fraction is of the heat that the cell takes in, for the second, and of the work p dv for the others.
    """
    volume, temperature = 1 / grid.n_b[:, None], grid.temperature[None, :]
    pressure, entropy = plane["pressure"], plane["entropy_per_baryon"]
    energy = plane["energy_density"] * volume
    minus_dv, dt = -np.diff(volume, axis=0), np.diff(temperature, axis=1)
    noise = ROUNDING * np.abs(energy)

    # Given the Maxwell relation, the first is p = -dF/dv with F = e/n - T s.
    work = np.diff(energy - temperature * entropy, axis=0)
    violated, gap, size = _compare_intervals(
        work, work, pressure[:-1] * minus_dv, pressure[1:] * minus_dv, noise[:-1]
    )
    yield "pressure_relation", violated, gap / size

    heat, ds = np.diff(energy, axis=1), np.diff(entropy, axis=1)
    violated, gap, size = _compare_intervals(
        heat, heat, temperature[:, :-1] * ds, temperature[:, 1:] * ds, noise[:, 1:]
    )
    yield "heat_relation", violated, gap / (size + HEAT_FLOOR)

    # Around a cell, the heat taken in equals the work done. Neither side need be monotonic here, so
    # each is also allowed its own change across the cell, and the work that across the next cells. The
    # heat is also known exactly from F, which serves where the temperatures are too far apart to bound it.
    if min(pressure.shape) < 2:
        return
    minus_ds, dp = -np.diff(entropy, axis=0), np.diff(pressure, axis=1)
    heats = minus_ds[:, :-1] * dt, minus_ds[:, 1:] * dt
    works = dp[:-1] * minus_dv, dp[1:] * minus_dv
    spread = np.abs(heats[0] - heats[1]) + maximum_filter1d(np.abs(works[0] - works[1]), 3, axis=0)
    exact = np.diff(work, axis=1)
    lowest, highest = np.minimum.reduce([*heats, exact]), np.maximum.reduce([*heats, exact])
    violated, gap, _ = _compare_intervals(lowest, highest, *works, spread / 2 + noise[:-1, 1:])
    yield "maxwell_relation", violated & _within_one_phase(plane), gap / np.abs(pressure[1:, 1:] * minus_dv)


def charge_relations(grid: Grid, before: Plane, plane: Plane, step: float) -> Iterator[Failures]:
    """Test dF = mu_L dY_e, and any stored slope of mu_L, between two planes that are `step` apart in Y_e.

    mu_L need not be monotonic in Y_e. So these tests show a wrong convention, but not a wrong node.
    """
    n_b, temperature = grid.n_b[:, None], grid.temperature[None, :]
    heat = [temperature * x["entropy_per_baryon"] for x in (before, plane)]
    free_change = (plane["energy_density"] - before["energy_density"]) / n_b - (heat[1] - heat[0])
    first, last = (x["mu_q"] + x["mu_e"] for x in (before, plane))
    is_one_phase = _phase(before) == _phase(plane)

    slope, noise = (
        free_change / step,
        EULER_TOLERANCE + np.abs(last - first) / 2 + _RESAMPLING * heat[1] / step,
    )
    violated, gap, _ = _compare_intervals(slope, slope, first, last, noise)
    yield "charge_relation", violated & is_one_phase, gap
    if "dmul_dye" in plane:
        slope, first, last = (last - first) / step, before["dmul_dye"], plane["dmul_dye"]
        violated, gap, size = _compare_intervals(slope, slope, first, last, np.abs(slope) / 20)
        yield "stored_dmul_dye", violated & is_one_phase & (plane.get("x_heavy", 0.0) < 0.01), gap / size


def _phase(plane: Plane) -> np.ndarray:
    """A number for each node, which differs across every phase boundary that the composition shows."""
    phase = np.zeros(plane["pressure"].shape, np.int8)
    if "quark_fraction" in plane:
        phase += plane["quark_fraction"] > 0
        phase += plane["quark_fraction"] >= 1
    if "x_heavy" in plane:
        phase += (plane["x_heavy"] > 0) * np.int8(3)
    return phase


def _within_one_phase(plane: Plane) -> np.ndarray:
    """The cells that no known phase boundary crosses. At one, dp/dT jumps and the corners do not bound it."""
    phase = _phase(plane)
    corner = phase[:-1, :-1]
    return (corner == phase[1:, :-1]) & (corner == phase[:-1, 1:]) & (corner == phase[1:, 1:])


def _compare_intervals(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return where the intervals [a, b] and [c, d] are too far apart, their distance, and their magnitude."""
    gap = np.maximum(np.minimum(a, b) - np.maximum(c, d), np.minimum(c, d) - np.maximum(a, b))
    size = np.maximum(np.abs(a) + np.abs(b), np.abs(c) + np.abs(d)) / 2
    return gap > TOLERANCE * size + noise, gap, size
