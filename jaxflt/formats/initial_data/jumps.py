"""Filling and smoothing of density jumps, for codes that cannot read two rows of equal pressure."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...numerics.sampled_curves import Column
from ...tables.slices import CORE_STEP

STEPS_PER_WIDTH = 20
MIN_LOG_P_STEP = 1e-6  # the least increase of ln p from one row to the next


def has_jump(pressure: Column, energy_density: Column) -> bool:
    return bool(_jumps(pressure, energy_density).any())


def _jumps(pressure: Column, energy_density: Column) -> np.ndarray:
    return np.diff(np.log(energy_density)) > 100 * np.diff(np.log(pressure)) + 1e-3


def fill_jumps(n_b: Column, pressure: Column, energy_density: Column) -> tuple[Column, Column, Column]:
    """Return n_B, p and e with mixed-phase rows in each jump, so that a spline in n_B does not oscillate."""
    inner = [
        np.geomspace(low, high, math.ceil(math.log(high / low) / CORE_STEP) + 1)[1:-1]
        for low, high in np.column_stack([n_b[:-1], n_b[1:]])[_jumps(pressure, energy_density)]
    ]
    fine = np.sort(np.concatenate([n_b, *inner]))
    return fine, np.interp(fine, n_b, pressure), np.interp(fine, n_b, energy_density)


def strictly_increasing(pressure: Column) -> Column:
    ramp = MIN_LOG_P_STEP * np.arange(len(pressure))
    return np.exp(np.maximum.accumulate(np.log(pressure) - ramp) + ramp)


def smooth_jumps(pressure: Column, energy_density: Column, width: float) -> tuple[Column, Column]:
    """Return ln p in fine, even steps, and ln e after smoothing by a Gaussian of `width` in ln p."""
    log_p = np.log(pressure)
    fine = np.linspace(log_p[0], log_p[-1], math.ceil(np.ptp(log_p) / width * STEPS_PER_WIDTH) + 1)
    margin = 5 * STEPS_PER_WIDTH  # an odd reflection keeps both ends where they are
    log_e = np.pad(np.interp(fine, log_p, np.log(energy_density)), margin, "reflect", reflect_type="odd")
    return fine, gaussian_filter1d(log_e, STEPS_PER_WIDTH)[margin:-margin]
