"""A test for cold quark matter far below nuclear density, where it can exist only as dense droplets."""

import numpy as np

from ...constants import NUCLEAR_DENSITY, THINNEST_QUARK_MATTER
from ..table import Grid, Plane
from .region import Region

COLD = 10.0  # MeV; in hotter matter the transition does move to low density
PURE = 1 - 1e-9  # a quark fraction above this is pure quark matter, allowing for the rounding of any format
# With droplets, the quark fraction stays above this part of its highest value at lower densities.
_MIN_RETAINED_FRACTION = 0.9  # nuclei and neutron drip cause smaller dips
_PLATEAU_P_TOLERANCE = 1e-3  # relative; the most that p rises from one node of a mixed region to the next
_PLATEAU_MU_TOLERANCE = 0.01  # MeV; the most that mu_b changes there


class ThinQuarks:
    """The test at the lowest T. Y_e planes are added one at a time.

    Droplets appear as a mixed region whose quark fraction does not fall from dilute matter up to nuclear
    density, or until the quarks are pure. Any other quarks there, and any that fill the volume, come from an
    input that lacks confinement or includes a crust.
    """

    def __init__(self, grid: Grid) -> None:
        self._dilute = (grid.n_b < THINNEST_QUARK_MATTER) & (grid.temperature[0] < COLD)
        self._dense = grid.n_b > NUCLEAR_DENSITY  # a Gibbs mixture can lose quarks again here
        self._present = Region(grid)
        self._fills_space = self._self_bound = False

    def add(self, index: int, plane: Plane) -> None:
        if "quark_fraction" not in plane:
            return
        fraction, pressure = plane["quark_fraction"][:, 0], plane["pressure"][:, 0]
        present = self._dilute & (fraction > 1 - PURE)
        if not present.any():
            return
        pure = fraction > PURE
        # A uniform gas of leptons around droplets adds to p, but not to mu_b.
        rises = np.diff(pressure) > _PLATEAU_P_TOLERANCE * np.abs(pressure[1:])
        compressed = np.append(
            False, pure[:-1] & rises & (np.abs(np.diff(plane["mu_b"][:, 0])) > _PLATEAU_MU_TOLERANCE)
        )
        self._present.add(index, present[:, None], fraction[:, None])
        self._fills_space |= bool(np.any(present & compressed))

        ends = np.flatnonzero((pure & ~self._dilute) | self._dense)
        mixture = fraction[np.argmax(present) : ends[0] + 1 if ends.size else None]
        self._self_bound |= bool(np.all(mixture >= _MIN_RETAINED_FRACTION * np.maximum.accumulate(mixture)))

    def unphysical_region(self) -> Region:
        only_droplets = self._self_bound and not self._fills_space
        return Region(self._present.grid) if only_droplets else self._present
