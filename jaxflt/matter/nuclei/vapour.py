"""The unbound nucleons between the nuclei: DD2 in closed form, in the volume that nuclei leave free.

Amounts are per baryon, and pairs are (neutrons, protons). The closed form is non-relativistic, and
30 times faster than the model. What it misses in uniform matter of the same n_B, T and Y_e is added to
each nucleon by `gain`.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ...constants import HBAR_C
from ...numerics.arrays import Scalar
from ...numerics.compiler import materialised
from ...numerics.elementary import inverse_cbrt
from ..dd2 import DD2, NUCLEON_MASSES, SATURATION_DENSITY

Pair: TypeAlias = tuple[Scalar, Scalar]

_MASS = sum(NUCLEON_MASSES) / 2
_DEGENERATE = 4.0  # the n / n_Q about which a Fermi gas turns degenerate

# Set so that f with electrons is convex in n_B and Y_e, with the least departure from published tables.
_PULLED_FROM, _STIFFENED_FROM = 0.025, 0.03  # fm^-3
_STIFFENING = 4.0  # MeV


@functools.cache
def _fermi_polynomial() -> np.ndarray:
    """P such that an ideal gas has f / (n T) = ln(1 - v^3) + P(v) / v^2, with 1 / v^3 = 1 + n / (4 n_Q).

    The lowest powers are Sommerfeld's expansion; the rest are fitted to quadrature, within 3e-5.
    """
    eta = np.concatenate([np.linspace(-8, 6, 60), np.geomspace(6.3, 60, 30)])
    momentum, step = np.linspace(0, 11, 1000, retstep=True)
    occupied = 4 * step / math.sqrt(math.pi) / (1 + np.exp(momentum**2 - eta[:, None]))
    density, pressure = occupied @ momentum**2, occupied @ momentum**4 * 2 / 3
    v = np.cbrt(1 / (1 + density / _DEGENERATE))

    fermi = (0.75 * math.sqrt(math.pi) * _DEGENERATE) ** (2 / 3)
    exact = np.array([-(math.pi**2) / (4 * fermi), -0.4 * fermi, 0, 0, 0.6 * fermi])
    rest = eta - pressure / density - np.log(1 - v**3) - np.polyval(exact, v) / v**2
    return np.concatenate([np.linalg.lstsq(np.vander(v, 6) * v[:, None] ** 3, rest)[0], exact])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _pauli(order: int, z: Scalar) -> Scalar:
    """A derivative of f / (n T) - ln z in z = n / (4 n_Q). All but the zeroth are polynomials in v."""
    v, series = inverse_cbrt(1 + z), _fermi_polynomial()
    if order:
        series = np.polyadd(-np.append(np.arange(len(series) - 3, -3, -1) * series, 0) / 3, [-1, 0, 0, 0])
    for _ in range(order - 1):
        series = np.append(-np.polyder(series) / 3, np.zeros(4))
    lower = np.trim_zeros(series, "b")
    value = functools.reduce(lambda total, term: total * v + term, lower)
    if order:
        return materialised(value * v ** (len(series) - len(lower)))
    return materialised(value * v * (1 + z) - jnp.log(1 + z))


@_pauli.defjvp
def _move_pauli(order: int, primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    return _pauli(order, *primals), _pauli(order + 1, *primals) * tangents[0]


class Vapour(NamedTuple):
    """Effective mass and couplings are those of the total density. Energies are in MeV."""

    temperature: Scalar
    totals: Pair  # bound and unbound together
    filling: Scalar  # n_B / n_sat
    degeneracy: Scalar  # n_B / (4 n_Q)
    alike: Scalar  # the mean field of one nucleon per baryon on its own kind
    unlike: Scalar  # and on the other kind
    potentials: Pair  # of the attraction by bound nucleons: linear in the amounts
    stiffnesses: Pair  # and quadratic

    @classmethod
    def at(cls, dd2: DD2, n_b: Scalar, temperature: Scalar, totals: Pair) -> "Vapour":
        sigma, omega, rho = (n_b * strength for strength in dd2.strengths(n_b))
        inverse_area = (_MASS - sigma) * temperature / (2 * math.pi * HBAR_C**2)
        degeneracy = n_b / (2 * _DEGENERATE) * jax.lax.rsqrt(inverse_area) ** 3

        # The neutron-proton attraction gives uniform matter its spinodal, and would give the mixture two
        # minima. So in dense matter it turns into a pull by all of the other kind, bound or not, which is
        # linear in the amounts. A second attraction, of bound and unbound nucleons of one kind, spreads
        # the dissolution of the nuclei over a range of density. Neither changes uniform matter.
        unlike = omega - sigma - rho
        dilute = 1 / (1 + (n_b / _PULLED_FROM) ** 2)
        stiffening = _STIFFENING - _STIFFENING / (1 + (n_b / _STIFFENED_FROM) ** 3)
        pull, (neutrons, protons) = (1 - dilute) * unlike, totals
        attractions = stiffening * (1 + protons**2), stiffening * (1 + neutrons**2)
        return cls(
            temperature,
            totals,
            filling=n_b / SATURATION_DENSITY,
            degeneracy=degeneracy,
            alike=omega - sigma + rho,
            unlike=dilute * unlike,
            potentials=(pull * protons**2 - attractions[0], pull * neutrons**2 - attractions[1]),
            stiffnesses=(attractions[0] / neutrons, attractions[1] / protons),
        )

    def free_energy(self, amounts: Pair, logarithms: Pair) -> Scalar:
        """Per baryon, without rest masses. The `logarithms` of the amounts stay finite when those vanish."""
        mixing = amounts[0] * logarithms[0] + amounts[1] * logarithms[1]
        return self.temperature * mixing + self._without_mixing(amounts)

    def chemical_potentials(self, logarithms: Pair) -> Pair:
        """The gradient of `free_energy`. It includes the work of making room, -p / n_sat."""
        slopes = jax.grad(self._without_mixing)((jnp.exp(logarithms[0]), jnp.exp(logarithms[1])))
        neutrons, protons = (self.temperature * (x + 1) + s for x, s in zip(logarithms, slopes, strict=True))
        return neutrons, protons

    def _without_mixing(self, amounts: Pair) -> Scalar:
        neutrons, protons = amounts
        unbound = neutrons + protons
        compression = 1 / (1 - self.filling * (1 - unbound))
        degeneracy = self.degeneracy * compression
        kinetic = unbound * jnp.log(degeneracy)
        kinetic += neutrons * _pauli(0, degeneracy * neutrons) + protons * _pauli(0, degeneracy * protons)
        mean_field = self.alike / 2 * (neutrons**2 + protons**2) + self.unlike * neutrons * protons
        pulled = sum(
            (u + k * y) * y for u, k, y in zip(self.potentials, self.stiffnesses, amounts, strict=True)
        )
        return self.temperature * kinetic + compression * mean_field + pulled
