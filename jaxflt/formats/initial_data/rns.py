"""A slice in the 200 rows that RNS allows, shaped for its four-point Lagrange interpolation in logarithms."""

import math
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import brentq

from ...constants import FM3_PER_CM3, MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3, SPEED_OF_LIGHT
from ...numerics.sampled_curves import Column
from ...tables.slices import Slice, first_law_density, pseudo_enthalpy
from .jumps import STEPS_PER_WIDTH, has_jump, smooth_jumps

ROWS = 200
SURFACE_ENERGY, SURFACE_PRESSURE = 7.8 / MEV_FM3_IN_G_CM3, 1.01e8 / MEV_FM3_IN_DYN_CM2  # fixed in RNS
SMOOTHING = 0.02  # the standard deviation in ln p over which a jump is spread
CRUST_ENERGY, CRUST_COARSENESS = 5.0, 6  # below this e in MeV/fm^3, rows are this many times farther apart
GRADING = 0.3  # the largest relative change in spacing from one pair of rows to the next


def write_rns(path: Path, matter: Slice) -> list[str]:
    """Write e / c^2, p, H and n_B in cgs units, and return notes on what was changed for the format."""
    notes = []
    inside = (matter.pressure > 10 * SURFACE_PRESSURE) & (matter.energy_density > 1.1 * SURFACE_ENERGY)
    # Rows at a lower pressure than this would differ too little in e for the interpolation of n_B(e).
    inside &= matter.pressure > 1e-7 * matter.energy_density * (matter.energy_density > CRUST_ENERGY)
    pressure, energy_density = matter.pressure[inside], matter.energy_density[inside]
    if pressure[0] > 1e-6:  # MeV/fm^3; matter at lower p forms a layer of at most tens of metres
        notes.append(
            f"RNS fixes the surface at 7.8 g/cm^3, so a power law continues the slice "
            f"below {matter.n_b[inside][0]:.3g} fm^-3."
        )
    if has_jump(pressure, energy_density):
        notes.append(
            f"A bare jump gives NaN in RNS, so each is spread over about {SMOOTHING:.0%} either way in p."
        )

    fine, log_e = smooth_jumps(
        np.append(SURFACE_PRESSURE, pressure), np.append(SURFACE_ENERGY, energy_density), SMOOTHING
    )
    pressure, energy_density = np.exp(fine), np.exp(log_e)
    enthalpy = 1 + SPEED_OF_LIGHT**2 * pseudo_enthalpy(pressure, energy_density)
    n_b = first_law_density(
        np.interp(energy_density, matter.energy_density, matter.n_b), pressure, energy_density
    )
    columns = energy_density * MEV_FM3_IN_G_CM3, pressure * MEV_FM3_IN_DYN_CM2, enthalpy, n_b * FM3_PER_CM3
    chosen = _row_log_pressures(fine, log_e)
    rows = np.exp([np.interp(chosen, fine, np.log(column)) for column in columns]).T
    np.savetxt(path, rows, fmt="%.16e", header=str(len(rows)), comments="")
    return notes


def _row_log_pressures(log_p: Column, log_e: Column) -> Column:
    """The ln p of each row, with a spacing in proportion to 1 / sqrt(1 + (3 dln e / dln p)^2).

    The spacing is widened in the crust, limited by `GRADING`, and scaled to give `ROWS` rows.
    """
    # The corners of a jump need close rows as much as its middle does.
    steepness = maximum_filter1d(np.gradient(log_e, log_p), 4 * STEPS_PER_WIDTH)
    target = np.where(log_e < math.log(CRUST_ENERGY), CRUST_COARSENESS, 1) / np.hypot(1, 3 * steepness)

    def cumulative_rows(scale: float) -> Column:
        spacing, slope = scale * target, GRADING * log_p
        from_below = np.minimum.accumulate(spacing - slope) + slope
        from_above = np.minimum.accumulate((spacing + slope)[::-1])[::-1] - slope
        return np.cumsum((log_p[1] - log_p[0]) / np.minimum(from_below, from_above))

    row_number = cumulative_rows(brentq(lambda scale: cumulative_rows(scale)[-1] - ROWS, 1e-3, 1e3))
    return np.interp(np.linspace(row_number[0], row_number[-1], ROWS), row_number, log_p)
