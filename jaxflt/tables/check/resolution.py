"""Whether a table's densities are close enough for the way that codes interpolate.

Across a cell, codes take p as a power of n_B. Just above a transition the true p is nearly linear in e and
grows severalfold, so that power law starts too soft and ends too stiff, perhaps stiffer than light.
"""

import math

import numpy as np

from ..table import Grid, Plane
from .region import Region
from .thin_quarks import PURE

_DENSE = 0.01  # fm^-3
_REFINEMENTS = np.geomspace(1, 100, 200)  # the factors by which the step in ln n_B is tried smaller


class ColdResolution:
    """Looks at the coldest slice, where p is lowest and so grows most, one Y_e plane at a time."""

    def __init__(self, grid: Grid) -> None:
        self.acausal = Region(grid)
        self._grid = grid
        self._cells: list[int] = []  # across the first transition of each plane
        self._step = math.inf  # the largest in ln n_B that is causal wherever the nodes fall

    def add(self, index: int, plane: Plane) -> None:
        n_b, pressure, energy = self._grid.n_b, plane["pressure"][:, 0], plane["energy_density"][:, 0]
        with np.errstate(all="ignore"):
            secant = np.diff(pressure) / np.diff(energy)
            # A cell that holds the end of a plateau is softer than the matter above that corner.
            stiffness = np.fmax(secant, np.append(secant[1:], 0))
            cells = (n_b[:-1] > _DENSE) & (pressure[:-1] > 0) & (secant > 1e-3) & (stiffness < 1)
            slope = _steepest(pressure[:-1], pressure[1:], energy[:-1], energy[1:])
            self.acausal.add(index, (cells & (slope >= 1))[:, None], slope[:, None])

            p, e, cs2 = (rows[cells, None] for rows in (pressure[:-1], energy[1:], stiffness))
            steps = np.diff(np.log(n_b))[cells, None] / _REFINEMENTS
            gain = (e + p) * np.expm1((1 + cs2) * steps) / (1 + cs2)  # in e, at a constant sound speed
            causal = _steepest(p, p + cs2 * gain, e, e + gain) < 1
        self._step = np.min(np.max(steps * causal, axis=1), initial=self._step)

        share = plane.get("quark_fraction", np.zeros((1, 1)))[:, 0]
        hadrons, quarks = np.flatnonzero(share == 0), np.flatnonzero(share > PURE)
        if hadrons.size and quarks.size and hadrons[0] < quarks[0]:
            self._cells.append(int(quarks[0] - hadrons[hadrons < quarks[0]][-1]))

    def advice(self) -> str:
        """How many cells span the transition, and which grid would make the interpolation causal."""
        words = []
        if self._cells:
            fewest, most = min(self._cells), max(self._cells)
            count = f"{fewest} to {most}" if fewest < most else str(most)
            words.append(f"The cold transition spans {count} cell{'s' * (most > 1)} in n_B.")
        if self.acausal.count and self._step > 0:
            low, high = self._grid.n_b[[0, -1]]
            points = math.ceil(math.log(high / low) / self._step) + 1
            words.append(
                f"{math.ceil(math.log(10) / self._step)} densities a decade would cure it: under [grid], "
                f"n_b = {{ min = {low:.4g}, max = {high:.4g}, points = {points} }}."
            )
        else:
            words.append("A finer grid is no cure, since the matter itself is that stiff, or nearly.")
        return " ".join(words)


def _steepest(p_low: np.ndarray, p_high: np.ndarray, e_low: np.ndarray, e_high: np.ndarray) -> np.ndarray:
    """dp/de at the top of a cell across which p and e are both powers of n_B."""
    return p_high * np.log(p_high / p_low) / (e_high * np.log(e_high / e_low))
