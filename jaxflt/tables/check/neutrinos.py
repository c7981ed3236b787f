"""Tests of what a neutrino code reads: the free nucleons of a table's file, and their mean fields."""

from collections.abc import Iterator

import numpy as np

from ...constants import G_CM3_PER_FM3, HBAR_C, NEUTRON_MASS, PROTON_MASS
from ..table import Grid, Plane
from .region import Failures

MIN_BLOCKING_DENSITY = 1e11 / G_CM3_PER_FM3  # fm^-3; NuLib applies no nucleon blocking below this
# Among nuclei, screening and the mean field make Xn - Xp and muhat - (m_n - m_p) change sign at different
# points. So a hadronic node is tested only if both exceed these magnitudes.
_MIN_NEUTRON_EXCESS, _MIN_MU_DIFFERENCE = 0.1, 2.0  # in Xn - Xp, and in MeV
_UNIFORM_DENSITY = 0.14  # fm^-3; no nuclei are left above it
_DEGENERATE = 0.15  # the highest T, over the kinetic Fermi energy, at which Sommerfeld's expansion is used
_SELF_ENERGY_TOLERANCE, _INTERPOLATION = 3.0, 0.005  # in MeV, and as a fraction of U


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


def self_energies(grid: Grid, plane: Plane) -> Iterator[Failures]:
    """Test each nucleon's Dirac mass m and potential U, where matter is uniform, hadronic and degenerate:

    mu = U + E_F - (pi^2 T^2 / 6) (k_F^2 + E_F^2) / (k_F^2 E_F),      E_F^2 = k_F^2 + m^2.
    """
    n_b, temperature = grid.n_b[:, None], grid.temperature[None, :]
    is_uniform = (n_b > _UNIFORM_DENSITY) & (plane.get("quark_fraction", 0.0) == 0)
    errors = []
    for name, mu in ("n", plane["mu_b"]), ("p", plane["mu_b"] + plane["mu_q"]):
        if not {f"x_{name}", f"m_{name}", f"u_{name}"} <= plane.keys():
            return
        k_squared, mass = (HBAR_C * np.cbrt(3 * np.pi**2 * n_b * plane[f"x_{name}"])) ** 2, plane[f"m_{name}"]
        energy = np.sqrt(k_squared + mass**2)
        thermal = (np.pi * temperature) ** 2 / 6 * (k_squared + energy**2) / (k_squared * energy)
        is_tested = is_uniform & (plane[f"x_{name}"] > 1e-3) & (temperature < _DEGENERATE * (energy - mass))
        errors.append(np.where(is_tested, plane[f"u_{name}"] + energy - thermal - mu, np.nan))
    allowed = _SELF_ENERGY_TOLERANCE + _INTERPOLATION * np.abs(plane["u_n"])
    difference, either = np.abs(errors[0] - errors[1]), np.fmax(*np.abs(errors))
    yield "potential_difference", difference > allowed, difference
    yield "self_energies", either > allowed, either
