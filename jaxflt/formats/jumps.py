"""Ways to hand a density jump to readers that cannot take two rows of one pressure."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..tables.slices import CORE_STEP, Rows

STEPS_PER_WIDTH = 20
LEAST_RISE = 1e-6  # of ln p from one row to the next


def has_jump(pressure: Rows, energy_density: Rows) -> bool:
    return bool(_jumps(pressure, energy_density).any())


def _jumps(pressure: Rows, energy_density: Rows) -> np.ndarray:
    return np.diff(np.log(energy_density)) > 100 * np.diff(np.log(pressure)) + 1e-3


def filled(n_b: Rows, pressure: Rows, energy_density: Rows) -> tuple[Rows, Rows, Rows]:
    """The same, with rows of the mixture through each jump, so that a spline in n_B does not ring."""
    inner = [
        np.geomspace(low, high, math.ceil(math.log(high / low) / CORE_STEP) + 1)[1:-1]
        for low, high in np.column_stack([n_b[:-1], n_b[1:]])[_jumps(pressure, energy_density)]
    ]
    fine = np.sort(np.concatenate([n_b, *inner]))
    return fine, np.interp(fine, n_b, pressure), np.interp(fine, n_b, energy_density)


def strictly_rising(pressure: Rows) -> Rows:
    ramp = LEAST_RISE * np.arange(len(pressure))
    return np.exp(np.maximum.accumulate(np.log(pressure) - ramp) + ramp)


def rounded(pressure: Rows, energy_density: Rows, width: float) -> tuple[Rows, Rows]:
    """Fine, even steps in ln p, and ln e on them after smoothing by a Gaussian of `width` in ln p."""
    log_p = np.log(pressure)
    fine = np.linspace(log_p[0], log_p[-1], math.ceil(np.ptp(log_p) / width * STEPS_PER_WIDTH) + 1)
    margin = 5 * STEPS_PER_WIDTH  # an odd reflection keeps both ends where they are
    log_e = np.pad(np.interp(fine, log_p, np.log(energy_density)), margin, "reflect", reflect_type="odd")
    return fine, gaussian_filter1d(log_e, STEPS_PER_WIDTH)[margin:-margin]
