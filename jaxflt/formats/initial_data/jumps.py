"""Ways to hand a density jump to readers that cannot take two rows of one pressure."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...numerics.sampled_curves import Column
from ...tables.slices import CORE_STEP

STEPS_PER_WIDTH = 20
LEAST_RISE = 1e-6  # of ln p from one row to the next


def has_jump(pressure: Column, energy_density: Column) -> bool:
    return bool(_jumps(pressure, energy_density).any())


def _jumps(pressure: Column, energy_density: Column) -> np.ndarray:
    return np.diff(np.log(energy_density)) > 100 * np.diff(np.log(pressure)) + 1e-3


def filled(n_b: Column, pressure: Column, energy_density: Column) -> tuple[Column, Column, Column]:
    """The same, with rows of the mixture through each jump, so that a spline in n_B does not ring."""
    inner = [
        np.geomspace(low, high, math.ceil(math.log(high / low) / CORE_STEP) + 1)[1:-1]
        for low, high in np.column_stack([n_b[:-1], n_b[1:]])[_jumps(pressure, energy_density)]
    ]
    fine = np.sort(np.concatenate([n_b, *inner]))
    return fine, np.interp(fine, n_b, pressure), np.interp(fine, n_b, energy_density)


def strictly_rising(pressure: Column) -> Column:
    ramp = LEAST_RISE * np.arange(len(pressure))
    return np.exp(np.maximum.accumulate(np.log(pressure) - ramp) + ramp)


def rounded(pressure: Column, energy_density: Column, width: float) -> tuple[Column, Column]:
    """Fine, even steps in ln p, and ln e on them after smoothing by a Gaussian of `width` in ln p."""
    log_p = np.log(pressure)
    fine = np.linspace(log_p[0], log_p[-1], math.ceil(np.ptp(log_p) / width * STEPS_PER_WIDTH) + 1)
    margin = 5 * STEPS_PER_WIDTH  # an odd reflection keeps both ends where they are
    log_e = np.pad(np.interp(fine, log_p, np.log(energy_density)), margin, "reflect", reflect_type="odd")
    return fine, gaussian_filter1d(log_e, STEPS_PER_WIDTH)[margin:-margin]
