"""Tests of a table's zero points against its own cold matter, which is nearly an ideal gas where it is thin.

The Euler relation cannot show an error that the energy and the chemical potentials share. These tests can.
"""

from collections.abc import Iterator

import numpy as np

from ...constants import (
    ELECTRON_MASS,
    HBAR_C,
    IRON_MASS,
    LEAST_BARYON_ENERGY,
    NEUTRON_MASS,
    PROTON_MASS,
)
from ..table import Grid, Plane
from .region import Failures

_THIN = 1e-4  # fm^-3
_COLD = 2.0  # MeV, of p / n_B
_BINDING_PER_PROTON = 27.0  # MeV; more than any nucleus has, up to neutron drip
_ENERGY_TOLERANCE = 2.0  # MeV per baryon; some tables give both nucleons a mass of 938 MeV
_MU_E_TOLERANCE = 0.1, 0.04  # in MeV, and relative, which allows for the lattice energy


def rest_masses(grid: Grid, plane: Plane, y_e: float) -> Iterator[Failures]:
    """Test e and mu_e at the lowest T.

    The energy per baryon lies between that of the most bound nuclei, with free neutrons, and that of free
    nucleons, whose kinetic energy is at most 3 p / n_B. With k_F from the net density of electrons,
    mu_e^3 + (pi T)^2 mu_e >= k_F^3, as for massless ones, and mu_e <= sqrt(k_F^2 + m_e^2), as at T = 0.
    """
    n_b, temperature = grid.n_b[:, None], grid.temperature[0]
    energy, work = (plane[name][:, :1] / n_b for name in ("energy_density", "pressure"))
    yield "baryon_energy", energy < LEAST_BARYON_ENERGY, LEAST_BARYON_ENERGY - energy

    is_thin = (n_b < _THIN) & (plane.get("quark_fraction", np.zeros((1, 1)))[:, :1] == 0)
    if not 0 <= y_e <= 1:
        return
    bound = max(IRON_MASS - 1, NEUTRON_MASS - _BINDING_PER_PROTON * y_e)
    free = (1 - y_e) * NEUTRON_MASS + y_e * (PROTON_MASS + ELECTRON_MASS) + 3 * work
    error = np.maximum(bound - energy, energy - free)
    yield "energy_zero", is_thin & (work < _COLD) & (error > _ENERGY_TOLERANCE), error

    mu_e, momentum = plane["mu_e"][:, :1], HBAR_C * np.cbrt(3 * np.pi**2 * n_b * y_e)
    scale = 2 * np.pi * temperature / np.sqrt(3)  # of the cubic's one real root, in its sinh form
    massless = scale * np.sinh(np.arcsinh(4 * (momentum / scale) ** 3) / 3) if scale else momentum
    error = np.maximum(massless - mu_e, mu_e - np.hypot(momentum, ELECTRON_MASS))
    is_wrong = error > _MU_E_TOLERANCE[0] + _MU_E_TOLERANCE[1] * momentum
    yield "electron_zero", is_thin & is_wrong & bool(np.any(plane["mu_e"] != 0)), error
