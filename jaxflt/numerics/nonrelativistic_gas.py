"""The non-relativistic ideal Fermi gas at a given density, in closed form.

Its degeneracy is z = n / (4 n_Q), where n_Q = 2 (m T / 2 pi)^(3/2) is the quantum density.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .arrays import Values
from .elementary import horner, inverse_cbrt

DEGENERATE = 4.0  # the n / n_Q about which a Fermi gas turns degenerate
_FERMI_ENERGY = (0.75 * math.sqrt(math.pi) * DEGENERATE) ** (2 / 3)  # E_F / T at z = 1


def density_and_pressure(eta: Float[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray]:
    """n / n_Q and p / (n_Q T) by quadrature, for eta = mu / T up to 60. mu is without the rest mass."""
    momentum, step = np.linspace(0, 11, 1000, retstep=True)
    occupied = 4 * step / math.sqrt(math.pi) / (1 + np.exp(momentum**2 - eta[:, None]))
    return occupied @ momentum**2, occupied @ momentum**4 * 2 / 3


@functools.cache
def fermi_polynomial() -> np.ndarray:
    """P such that an ideal gas has f / (n T) = ln(1 - v^3) + P(v) / v^2, with 1 / v^3 = 1 + z.

    The lowest powers are Sommerfeld's expansion; the rest are fitted to quadrature, within 3e-5.
    """
    eta = np.concatenate([np.linspace(-8, 6, 60), np.geomspace(6.3, 60, 30)])
    density, pressure = density_and_pressure(eta)
    v = np.cbrt(1 / (1 + density / DEGENERATE))

    exact = np.array([-(math.pi**2) / (4 * _FERMI_ENERGY), -0.4 * _FERMI_ENERGY, 0, 0, 0.6 * _FERMI_ENERGY])
    rest = eta - pressure / density - np.log(1 - v**3) - np.polyval(exact, v) / v**2
    return np.concatenate([np.linalg.lstsq(np.vander(v, 6) * v[:, None] ** 3, rest)[0], exact])


def thermal_free_energy(z: Values) -> Values:
    """[f(T) - f(0)] / (n T). The part at T = 0, which is (3/5) E_F / T, cancels without loss of digits."""
    v, logarithm = inverse_cbrt(1 + z), -jnp.log1p(1 / z)  # ln(1 - v^3)
    *higher, _, _, constant = fermi_polynomial()
    return logarithm + v * horner(tuple(higher), v) - constant * jnp.expm1(2 / 3 * logarithm) / v**2
