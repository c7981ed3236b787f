"""Whether a neutrino code finds targets in a table, going by the free nucleons that its file holds."""

from collections.abc import Iterator

import numpy as np

from ...constants import G_CM3_PER_FM3, NEUTRON_MASS, PROTON_MASS
from ..table import AnyTable, Plane

BLOCKED_FROM = 1e11 / G_CM3_PER_FM3  # fm^-3; NuLib blocks no nucleons below this
# Among nuclei, screening and the mean field part the two zeros. Hadronic nodes this near either are let be.
_NEARLY_SYMMETRIC, _SMALL_GAP = 0.1, 2.0  # in Xn - Xp, and in MeV


def neutrino_targets(
    table: AnyTable, index: int, plane: Plane
) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    """NuLib's absorption is zero unless Xn - Xp and muhat - (m_n - m_p) have one sign.

    No code reads a native table or one in memory, so their quarks are passed over.
    """
    if not {"x_n", "x_p"} <= plane.keys():
        return
    stand_ins = getattr(table, "nucleons", None)
    neutrons, protons = stand_ins(index) if stand_ins else (plane["x_n"], plane["x_p"])
    excess, gap = neutrons - protons, -plane["mu_q"] - (NEUTRON_MASS - PROTON_MASS)
    quarks = plane.get("quark_fraction", np.zeros_like(gap)) > 0

    clear = (np.abs(excess) > _NEARLY_SYMMETRIC) & (np.abs(gap) > _SMALL_GAP)
    tested = np.where(quarks, bool(stand_ins) & (gap != 0), clear) & (table.grid.n_b[:, None] >= BLOCKED_FROM)
    yield "nucleon_blocking", tested & (excess * gap <= 0), np.abs(gap)
    if not stand_ins and getattr(table, "format", None) not in (None, "native"):
        yield "neutrino_targets", quarks & (neutrons + protons == 0), None
