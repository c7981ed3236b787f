"""Where a table's matter turns to quarks, at the two corners that experiment and lattice QCD constrain."""

from collections.abc import Iterator

import numpy as np

from .table import Block, Grid

LATTICE_CROSSOVER = 156.0  # MeV, at mu_B = 0
_NEARLY_SYMMETRIC = 0.06  # in Y_e


class QuarkOnsets:
    """The quark fraction in the thinnest matter at any Y_e, and in the coldest at the Y_e nearest to 0.5."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._y_e_index = int(np.abs(grid.y_e - 0.5).argmin())
        self._thinnest, self._coldest = np.zeros(len(grid.temperature)), np.zeros(len(grid.n_b))
        self._has_quarks = self._has_hadrons = False

    def add(self, block: Block) -> None:
        if (fraction := block.fields.get("quark_fraction")) is None:
            return
        self._has_quarks |= bool(np.any(fraction > 0))
        self._has_hadrons |= bool(np.any(fraction < 1))
        self._thinnest[block.temperatures] = np.fmax(self._thinnest[block.temperatures], fraction[0])
        if block.y_e_index == self._y_e_index and not block.temperatures.start:
            self._coldest[:] = fraction[:, 0]

    def sentences(self) -> Iterator[str]:
        """Both onsets in words, if the table has both phases."""
        if not (self._has_quarks and self._has_hadrons):
            return
        grid, y_e = self._grid, self._grid.y_e[self._y_e_index]
        onset = _first(self._thinnest > 0.5, grid.temperature, "MeV")
        yield (
            f"Its thinnest matter, at {grid.n_b[0]:.2g} fm^-3, {onset}; lattice QCD has a crossover at "
            f"{LATTICE_CROSSOVER:g} MeV for mu_B = 0."
        )
        matter = "symmetric matter" if abs(y_e - 0.5) < _NEARLY_SYMMETRIC else "matter nearest to symmetric"
        onset = _first(self._coldest > 0, grid.n_b, "fm^-3")
        yield f"Its coldest {matter} (Y_e = {y_e:.2g}) {onset}."


def _first(has_quarks: np.ndarray, axis: np.ndarray, unit: str) -> str:
    if not has_quarks.any():
        return f"stays hadronic up to {axis[-1]:.3g} {unit}"
    if has_quarks[0]:
        return f"holds quarks already at {axis[0]:.3g} {unit}"
    index = int(has_quarks.argmax())
    return f"turns to quarks between {axis[index - 1]:.3g} and {axis[index]:.3g} {unit}"
