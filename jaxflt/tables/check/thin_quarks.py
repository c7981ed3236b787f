"""Cold quark matter far below nuclear density, which exists only as droplets of dense matter."""

import numpy as np

from ...constants import NUCLEAR_DENSITY, THINNEST_QUARK_MATTER
from ..table import Grid, Plane
from .region import Region

COLD = 10.0  # MeV; in hotter matter the transition does move to low density
PURE = 1 - 1e-9  # a quark fraction, after the rounding of any format
_HELD_GROUND = 0.9  # of their highest share so far; nuclei and neutron drip ripple it by less
_PLATEAU = 1e-3  # relative; the most that p rises from one node of a mixed region to the next
_LEVEL = 0.01  # MeV; the most that mu_b moves there


class ThinQuarks:
    """Looks at the coldest slice, one Y_e plane at a time.

    Droplets show as a mixed region whose quarks hold their ground from thin matter up to nuclear density,
    or until they are pure. Any other quarks there, and any that fill the volume, come from an input that
    lacks confinement or holds a crust.
    """

    def __init__(self, grid: Grid) -> None:
        self._thin = (grid.n_b < THINNEST_QUARK_MATTER) & (grid.temperature[0] < COLD)
        self._dense = grid.n_b > NUCLEAR_DENSITY  # a Gibbs mixture can lose quarks again here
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
        # A uniform gas of leptons around droplets adds to p, but not to mu_b.
        rises = np.diff(pressure) > _PLATEAU * np.abs(pressure[1:])
        compressed = np.append(False, pure[:-1] & rises & (np.abs(np.diff(plane["mu_b"][:, 0])) > _LEVEL))
        self._present.add(index, present[:, None], share[:, None])
        self._fills_space |= bool(np.any(present & compressed))

        ends = np.flatnonzero((pure & ~self._thin) | self._dense)
        mixture = share[np.argmax(present) : ends[0] + 1 if ends.size else None]
        self._self_bound |= bool(np.all(mixture >= _HELD_GROUND * np.maximum.accumulate(mixture)))

    def faulty(self) -> Region:
        only_droplets = self._self_bound and not self._fills_space
        return Region(self._present.grid) if only_droplets else self._present
