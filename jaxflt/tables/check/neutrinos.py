"""Tests of whether the free nucleons in a table's file give a neutrino code nonzero opacities."""

from collections.abc import Iterator

import numpy as np

from ...constants import G_CM3_PER_FM3, NEUTRON_MASS, PROTON_MASS
from ..table import Grid, Plane
from .region import Failures

MIN_BLOCKING_DENSITY = 1e11 / G_CM3_PER_FM3  # fm^-3; NuLib applies no nucleon blocking below this
# Among nuclei, screening and the mean field make Xn - Xp and muhat - (m_n - m_p) change sign at different
# points. So a hadronic node is tested only if both exceed these magnitudes.
_MIN_NEUTRON_EXCESS, _MIN_MU_DIFFERENCE = 0.1, 2.0  # in Xn - Xp, and in MeV


def neutrino_targets(
    grid: Grid, plane: Plane, stored_nucleons: tuple, format: str | None
) -> Iterator[Failures]:
    """Test that Xn - Xp and muhat - (m_n - m_p) have the same sign, as NuLib's absorption requires.

    Also test that quark matter has nucleons as targets. No simulation code reads a native table or one in
    memory, so the nodes with quarks of such a table are skipped.
    """
    if not {"x_n", "x_p"} <= plane.keys():
        return
    neutrons, protons = stored_nucleons or (plane["x_n"], plane["x_p"])
    excess, mu_difference = neutrons - protons, -plane["mu_q"] - (NEUTRON_MASS - PROTON_MASS)
    quarks = plane.get("quark_fraction", np.zeros_like(mu_difference)) > 0

    far_from_zero = (np.abs(excess) > _MIN_NEUTRON_EXCESS) & (np.abs(mu_difference) > _MIN_MU_DIFFERENCE)
    tested = np.where(quarks, bool(stored_nucleons) & (mu_difference != 0), far_from_zero) & (
        grid.n_b[:, None] >= MIN_BLOCKING_DENSITY
    )
    yield "nucleon_blocking", tested & (excess * mu_difference <= 0), np.abs(mu_difference)
    if not stored_nucleons and format not in (None, "native"):
        yield "neutrino_targets", quarks & (neutrons + protons == 0), None
