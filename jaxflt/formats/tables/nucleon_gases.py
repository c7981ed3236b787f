"""The free nucleons that stand in for quark matter, in a format whose readers know no quarks.

Neutrino codes block the final nucleon by (n_n - n_p) / (1 - exp(-(muhat - m_n + m_p) / T)) (Bruenn 1985).
That is exact for two ideal Fermi gases, and is not even positive unless the densities agree with muhat.
"""

import functools
import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize.elementwise import find_root
from scipy.special import expit, log_expit

from ...constants import ATOMIC_MASS_UNIT, HBAR_C, NEUTRON_MASS, PROTON_MASS
from ...numerics.nonrelativistic_gas import density_and_pressure
from ...numerics.sampled_curves import Column

_WIDEST = 200.0  # of ln(n_n / n_p), which keeps the rarer kind above NuLib's floor of 1e-100
_TOLERANCE = 1e-11


def nucleon_shares(density: Column, temperature: Column, muhat: Column) -> tuple[Column, Column]:
    """The neutrons' and protons' shares of `density` (fm^-3), as gases whose mu differ by `muhat` (MeV)."""
    degeneracy = _degeneracy()
    quantum_density = 2 * (ATOMIC_MASS_UNIT * temperature / (2 * math.pi * HBAR_C**2)) ** 1.5
    log_occupancy = np.log(density / quantum_density)
    gap = (muhat - (NEUTRON_MASS - PROTON_MASS)) / temperature

    def excess(log_ratio: Column, log_occupancy: Column, gap: Column) -> Column:
        neutrons, protons = (degeneracy(log_occupancy + log_expit(x)) for x in (log_ratio, -log_ratio))
        return neutrons - protons - gap

    # Degeneracy only lowers |ln(n_n / n_p)| from its classical value, the gap.
    widest, known = np.minimum(np.abs(gap), _WIDEST), (log_occupancy, np.abs(gap))
    root = find_root(excess, (0.0, widest), args=known, tolerances={"xatol": _TOLERANCE}).x
    log_ratio = np.copysign(np.where(excess(widest, *known) > 0, root, widest), gap)
    return expit(log_ratio), expit(-log_ratio)


@functools.cache
def _degeneracy() -> CubicSpline:
    """mu / T of a non-relativistic Fermi gas, without its rest mass, against ln(n / n_Q)."""
    classical, mild = np.linspace(-400, -20, 96), np.linspace(-19, 50, 346)
    strong = np.geomspace(51, 1e12, 500)
    quadrature, _ = density_and_pressure(mild)
    spread = (math.pi / strong) ** 2
    sommerfeld = strong**1.5 / math.gamma(2.5) * (1 + spread / 8 + 7 * spread**2 / 640)
    log_density = np.concatenate([classical, np.log(quadrature), np.log(sommerfeld)])
    return CubicSpline(log_density, np.concatenate([classical, mild, strong]))
