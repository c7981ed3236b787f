"""Beta equilibrium in a table. The check, the slices and the evolution all follow this one path."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from ..numerics.sampled_curves import Column

Sheet: TypeAlias = Float[np.ndarray, "rows y_e"]


def equilibrium_y_e(y_e: Column, mu_l: Sheet) -> Column:
    """The zero of mu_L, or the axis's end. A mixed phase can have several; this has the least free energy."""
    if len(y_e) == 1:
        return np.full(len(mu_l), y_e[0])
    low, high = mu_l[:, :-1], mu_l[:, 1:]
    gain = np.nan_to_num((low + high) / 2 * np.diff(y_e))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where((low < 0) & (high > 0), low / (low - high), gain < 0)  # of the cell, to its minimum
    free_energy = np.cumsum(gain, axis=1) - gain + share * np.diff(y_e) * (low + share * (high - low) / 2)
    cell = np.argmin(np.nan_to_num(free_energy, nan=np.inf), axis=1)
    share = share[np.arange(len(cell)), cell]
    return (1 - share) * y_e[cell] + share * y_e[cell + 1]
