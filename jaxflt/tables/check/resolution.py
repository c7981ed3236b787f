"""A test of whether a table's densities are close enough for its interpolation to be causal.

Across a cell, codes take p as a power of n_B. Just above a transition the true p is nearly linear in e and
grows severalfold, so that power law starts too soft and ends too stiff, possibly with dp/de > 1.
"""

import math

import numpy as np

from ..table import Grid, Plane
from .region import Region
from .thin_quarks import PURE

_MIN_DENSITY = 0.01  # fm^-3
_REFINEMENTS = np.geomspace(1, 100, 200)  # the trial factors by which the step in ln n_B is divided


class ColdResolution:
    """The test at the lowest T, where p grows by the largest factor. Y_e planes are added one at a time."""

    def __init__(self, grid: Grid) -> None:
        self.acausal = Region(grid)
        self._grid = grid
        self._transition_cells: list[int] = []  # how many cells span the first transition of each plane
        self._max_step = math.inf  # the largest step in ln n_B that is causal wherever the nodes fall

    def add(self, index: int, plane: Plane) -> None:
        n_b, pressure, energy = self._grid.n_b, plane["pressure"][:, 0], plane["energy_density"][:, 0]
        with np.errstate(all="ignore"):
            secant = np.diff(pressure) / np.diff(energy)
            # A cell that holds the end of a plateau is softer than the matter above that corner.
            stiffness = np.fmax(secant, np.append(secant[1:], 0))
            cells = (n_b[:-1] > _MIN_DENSITY) & (pressure[:-1] > 0) & (secant > 1e-3) & (stiffness < 1)
            slope = _power_law_cs2(pressure[:-1], pressure[1:], energy[:-1], energy[1:])
            self.acausal.add(index, (cells & (slope >= 1))[:, None], slope[:, None])

            p, e, cs2 = (rows[cells, None] for rows in (pressure[:-1], energy[1:], stiffness))
            steps = np.diff(np.log(n_b))[cells, None] / _REFINEMENTS
            # At a constant sound speed, e + p grows as n_B^(1 + cs2).
            de = (e + p) * np.expm1((1 + cs2) * steps) / (1 + cs2)
            causal = _power_law_cs2(p, p + cs2 * de, e, e + de) < 1
        self._max_step = np.min(np.max(steps * causal, axis=1), initial=self._max_step)

        quark_fraction = plane.get("quark_fraction", np.zeros((1, 1)))[:, 0]
        hadrons, quarks = np.flatnonzero(quark_fraction == 0), np.flatnonzero(quark_fraction > PURE)
        if hadrons.size and quarks.size and hadrons[0] < quarks[0]:
            self._transition_cells.append(int(quarks[0] - hadrons[hadrons < quarks[0]][-1]))

    def misses_the_jump(self) -> bool:
        """Whether most planes have no cell inside their first transition, and so show no plateau."""
        return bool(self._transition_cells) and bool(np.median(self._transition_cells) < 3)

    def advice(self) -> str:
        """How many cells span the transition, and which grid would make the interpolation causal."""
        sentences = []
        if self._transition_cells:
            fewest, most = min(self._transition_cells), max(self._transition_cells)
            count = f"{fewest} to {most}" if fewest < most else str(most)
            sentences.append(f"The cold transition spans {count} {'cells' if most > 1 else 'cell'} in n_B.")
        if self.acausal.count and self._max_step > 0:
            low, high = self._grid.n_b[[0, -1]]
            points = math.ceil(math.log(high / low) / self._max_step) + 1
            sentences.append(
                f"{math.ceil(math.log(10) / self._max_step)} densities a decade would cure it: under [grid], "
                f"n_b = {{ min = {low:.4g}, max = {high:.4g}, points = {points} }}."
            )
        else:
            sentences.append("A finer grid is no cure, since the matter itself is that stiff, or nearly.")
        return " ".join(sentences)


def _power_law_cs2(
    p_low: np.ndarray, p_high: np.ndarray, e_low: np.ndarray, e_high: np.ndarray
) -> np.ndarray:
    """dp/de at the top of a cell across which p and e are both powers of n_B."""
    return p_high * np.log(p_high / p_low) / (e_high * np.log(e_high / e_low))
