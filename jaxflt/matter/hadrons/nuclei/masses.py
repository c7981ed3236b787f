"""Binding energies: the 2020 mass evaluation, and a formula fitted to it for nuclei beyond.

The evaluation is that of Wang et al. (Chinese Phys. C 45, 030003), as `periodictable` holds it.
"""

import functools
from typing import NamedTuple

import numpy as np
import periodictable

from ....constants import ATOMIC_MASS_UNIT

HEAVIEST = 330  # in nucleons, as in the published HS tables
INTERIOR_DENSITY = 0.148  # fm^-3; as measured in lead-208 (PREX, PRL 126, 172502)
# MeV, times Z^2 / A^(1/3): the lattice energy at 2e-3 fm^-3, three tenths of the Coulomb energy.
_DRIP_SCREENING = 0.21
_LIGHTEST_FITTED = 8  # the least Z and the least N; a liquid drop does not describe lighter nuclei
_MAGIC_NUMBERS = np.array([0, 2, 8, 14, 28, 50, 82, 126, 184, 258, 350])


class Nuclides(NamedTuple):
    protons: np.ndarray
    neutrons: np.ndarray
    binding: np.ndarray  # MeV, positive


@functools.cache
def evaluated() -> Nuclides:
    """Every nuclide of the evaluation with protons, neutrons and a positive binding energy."""
    hydrogen, neutron = periodictable.H[1].mass, periodictable.n.mass
    rows = [
        (element.number, isotope.isotope - element.number, isotope.mass)
        for element in periodictable.elements
        for isotope in element
    ]
    z, n, mass = np.array(rows).T
    binding = (z * hydrogen + n * neutron - mass) * ATOMIC_MASS_UNIT
    keep = (z > 0) & (n > 0) & (binding > 0)
    return Nuclides(z[keep].astype(int), n[keep].astype(int), binding[keep])


def _drop_terms(z: np.ndarray, n: np.ndarray) -> list[np.ndarray]:
    """Volume, surface, curvature, Coulomb with its exchange part, symmetry and Wigner terms."""
    a = z + n
    radius, excess = np.cbrt(a), np.abs(n - z) / a
    coulomb = [z**2 / radius, z ** (4 / 3) / radius]
    return [a, radius**2, radius, *coulomb, a * excess**2, radius**2 * excess**2, excess]


def _shell_terms(z: np.ndarray, n: np.ndarray) -> list[np.ndarray]:
    """Pairing, and polynomials in the numbers of particles and holes in the open shells."""

    def open_shell(count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shell = np.searchsorted(_MAGIC_NUMBERS, count, side="right")
        particles, holes = count - _MAGIC_NUMBERS[shell - 1], _MAGIC_NUMBERS[shell] - count
        filling = particles * holes / (particles + holes)
        return filling, filling * (particles - holes) / (particles + holes)

    (z_filling, z_skew), (n_filling, n_skew) = open_shell(z), open_shell(n)
    filling, radius = z_filling + n_filling, np.cbrt(z + n)
    pairing = (1 - z % 2 - n % 2) / np.sqrt(z + n)
    shells = [filling, filling / radius, filling**2 / radius, z_filling * n_filling / radius]
    return [pairing, *shells, z_skew + n_skew]


def _fitted(z: np.ndarray, n: np.ndarray, *, shells: bool) -> np.ndarray:
    """Binding energies in MeV, from a linear least-squares fit of the terms to the evaluation."""

    def terms(z: np.ndarray, n: np.ndarray) -> np.ndarray:
        return np.stack(_drop_terms(z, n) + (_shell_terms(z, n) if shells else []), axis=-1)

    known = evaluated()
    used = np.minimum(known.protons, known.neutrons) >= _LIGHTEST_FITTED
    return terms(z, n) @ np.linalg.lstsq(terms(known.protons, known.neutrons)[used], known.binding[used])[0]


def liquid_drop(protons: np.ndarray, neutrons: np.ndarray) -> np.ndarray:
    """The smooth trend of the binding energy, in MeV."""
    return _fitted(protons, neutrons, shells=False)


def mass_formula(protons: np.ndarray, neutrons: np.ndarray) -> np.ndarray:
    """The binding energy of a liquid drop with shells and pairing, in MeV."""
    return _fitted(protons, neutrons, shells=True)


@functools.cache
def nuclides() -> Nuclides:
    """The nuclides of the evaluation, and those of the mass formula out to the drip lines.

    Electron screening moves the proton drip line outwards.
    """
    z, n = np.mgrid[1:135, 1:250]
    binding = mass_formula(z, n)
    # Two-nucleon separation energies are used, so that pairing does not stagger the drip lines.
    binds_neutrons = np.logical_and.accumulate((binding > np.roll(binding, 2, axis=1)) | (n <= z), axis=1)
    lattice = _DRIP_SCREENING * z**2 / np.cbrt(z + n)
    binds_protons = binding + lattice > np.roll(binding + lattice, 2, axis=0)
    exists = binds_neutrons & binds_protons & (np.minimum(z, n) >= _LIGHTEST_FITTED) & (z < 1.5 * n)

    known = evaluated()
    binding[known.protons - 1, known.neutrons - 1] = known.binding
    exists[known.protons - 1, known.neutrons - 1] = True
    exists &= z + n <= HEAVIEST
    # Resonances that emit one or two nucleons, such as 4H, 5He and 5Li, are part of the vapour.
    screened = binding + lattice
    known_binding = np.pad(np.where(exists, screened, -np.inf), (2, 0), constant_values=-np.inf)
    for fewer_z, fewer_n in ((0, 1), (0, 2), (1, 0), (2, 0)):
        exists &= screened > np.roll(known_binding, (fewer_z, fewer_n), (0, 1))[2:, 2:]
    return Nuclides(z[exists], n[exists], binding[exists])
