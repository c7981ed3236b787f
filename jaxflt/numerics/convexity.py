"""Lower convex envelopes: of traced samples by a Legendre transform, and of a file's rows by equal areas.

The transform has fixed shapes but takes n^2 values, which for the longest cold table would be 80 GB.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import isotonic_regression


def pressures(mu: Array, n_b: Array, energy: Array) -> Float[Array, "mu samples"]:
    """mu n_B - e of every sample, at every `mu`. The stable sample is the one where it is highest."""
    return mu[:, None] * n_b[None, :] - energy[None, :]


def equal_areas(values: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, Any]:
    """Maxwell's equal-area rule: `values` made constant where they fall, and where each such run starts."""
    levelled = isotonic_regression(values, weights=widths)
    return levelled.x, levelled.blocks


def lower_hull(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the rows on the lower convex envelope of y(x), to within rounding."""
    corners = equal_areas(np.diff(y) / np.diff(x), np.diff(x))[1]
    return np.flatnonzero(y <= np.interp(x, x[corners], y[corners]) + 1e-14 * np.abs(y))
