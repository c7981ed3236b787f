"""Cold quark matter far below nuclear density, which exists only as droplets of self-bound matter."""

import numpy as np

from ..constants import THINNEST_QUARK_MATTER
from .region import Region
from .table import Grid, Plane

COLD = 10.0  # MeV; in hotter matter the transition does move to low density
PURE = 1 - 1e-9  # a quark fraction, after the rounding of any format
_PLATEAU = 1e-3  # relative; the most that p rises from one node of a mixed region to the next


class ThinQuarks:
    """Looks at the coldest slice, one Y_e plane at a time.

    Droplets show as a mixed region that runs from thin matter all the way to pure quark matter. Any other
    quarks there, and any that fill the volume, come from an input that lacks confinement or holds a crust.
    """

    def __init__(self, grid: Grid) -> None:
        self._thin = (grid.n_b < THINNEST_QUARK_MATTER) & (grid.temperature[0] < COLD)
        self._present = Region(grid)
        self._fills_space = self._self_bound = False

    def add(self, index: int, plane: Plane) -> None:
        if "quark_fraction" not in plane:
            return
        share, pressure = plane["quark_fraction"][:, 0], plane["pressure"][:, 0]
        present = self._thin & (share > 1 - PURE)
        if not present.any():
            return
        pure = share > PURE
        compressed = np.append(False, pure[:-1] & (np.diff(pressure) > _PLATEAU * np.abs(pressure[1:])))
        self._present.add(index, present[:, None], share[:, None])
        self._fills_space |= bool(np.any(present & compressed))

        filled = np.flatnonzero(pure & ~self._thin)
        mixture = share[np.argmax(present) : filled[0] if filled.size else None]
        self._self_bound |= bool(np.all(np.diff(mixture) > PURE - 1))

    def faulty(self) -> Region:
        only_droplets = self._self_bound and not self._fills_space
        return Region(self._present.grid) if only_droplets else self._present
