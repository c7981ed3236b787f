"""The unbound nucleons: the mean field in closed form, in the volume that the nuclei leave free.

Amounts are per baryon, and pairs are (neutrons, protons). The closed form is non-relativistic, and
20 times faster than the model. What it misses in uniform matter of the same n_B, T and Y_e is added to
each nucleon by `gain`. n_int is the density inside a nucleus.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from ....constants import HBAR_C, NEUTRON_MASS, PROTON_MASS
from ....numerics.arrays import Scalar
from ....numerics.compiler import materialised
from ....numerics.elementary import cbrt, horner, inverse_cbrt
from ....numerics.nonrelativistic_gas import DEGENERATE, fermi_polynomial
from ..forces.fields import MeanField
from .masses import INTERIOR_DENSITY

Pair: TypeAlias = tuple[Scalar, Scalar]
Polynomial: TypeAlias = tuple[Scalar, ...]  # the highest power first

_MASS = (NEUTRON_MASS + PROTON_MASS) / 2
_TERMS = 5  # of each polynomial in `Interaction`

# The neutron-proton attraction would condense the vapour, and give the mixture a second minimum, which is
# uniform matter. So it saturates once sqrt(n_n n_p) passes n_1, about where the spinodal lies.
_DEW_DENSITY, _DEW_TEMPERATURE = 0.002, 4.0  # n_1 in fm^-3 when cold, and the MeV that double it


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _pauli(order: int, z: Scalar) -> Scalar:
    """A derivative of f / (n T) - ln z in z = n / (4 n_Q). All but the zeroth are polynomials in v."""
    v, series = inverse_cbrt(1 + z), fermi_polynomial()
    if order:
        series = np.polyadd(-np.append(np.arange(len(series) - 3, -3, -1) * series, 0) / 3, [-1, 0, 0, 0])
    for _ in range(order - 1):
        series = np.append(-np.polyder(series) / 3, np.zeros(4))
    lower = np.trim_zeros(series, "b")
    value = horner(tuple(lower), v)
    if order:
        return materialised(value * v ** (len(series) - len(lower)))
    return materialised(value * v * (1 + z) - jnp.log(1 + z))


@_pauli.defjvp
def _move_pauli(order: int, primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    return _pauli(order, *primals), _pauli(order + 1, *primals) * tangents[0]


class Interaction(NamedTuple):
    """All that the vapour takes from a force: polynomials in u = n / n_int, from 0 to 1.

    They are quicker than the mesons themselves, and have one form for every force.
    """

    alike: Polynomial  # MeV; the mean field on a nucleon, over u, in matter of its own kind
    unlike: Polynomial  # and of the other kind
    lightening: Polynomial  # ((M / M*)^(3/2) - 1) / u
    rest_masses: Pair
    neutron_stiffness: Scalar  # MeV

    @classmethod
    def of(cls, force: MeanField) -> "Interaction":
        u = (1 + chebpts1(_TERMS)) / 2
        sigma, omega, rho = (
            INTERIOR_DENSITY * x for x in force.mesons.strengths(jnp.asarray(INTERIOR_DENSITY * u))
        )
        rho /= 4  # n_3 is half of n_p - n_n
        curves = omega - sigma + rho, omega - sigma - rho, ((1 - u * sigma / _MASS) ** -1.5 - 1) / u
        alike, unlike, lightening = map(tuple, jnp.stack(curves) @ np.linalg.inv(np.vander(u)).T)
        return cls(alike, unlike, lightening, force.rest_masses, _neutron_stiffness(alike, lightening))


def _neutron_stiffness(alike: Polynomial, lightening: Polynomial) -> Scalar:
    """dp/dn of cold neutron matter in MeV, about 0.06 fm^-3, where it is least in the softest forces."""
    u = np.array([0.3, 0.4, 0.5])
    kinetic = 0.3 * HBAR_C**2 / _MASS * (3 * math.pi**2 * INTERIOR_DENSITY * u) ** (2 / 3)
    energy = kinetic * cbrt(1 + u * horner(lightening, u)) ** 2 + u * horner(alike, u) / 2
    return energy @ (u * [1, -2, 1] * u[1] / (u[1] - u[0]) ** 2)


class Vapour(NamedTuple):
    """Its couplings and effective mass are those of its own density. Energies are in MeV."""

    interaction: Interaction
    temperature: Scalar
    totals: Pair  # bound and unbound together
    filling: Scalar  # n_B / n_int
    degeneracy: Scalar  # n_B / (4 n_Q), for the bare mass
    supersaturation: Scalar  # (n_B / n_1)^2

    @classmethod
    def at(cls, interaction: Interaction, n_b: Scalar, temperature: Scalar, totals: Pair) -> "Vapour":
        inverse_area = _MASS * temperature / (2 * math.pi * HBAR_C**2)
        degeneracy = n_b / (2 * DEGENERATE) * jax.lax.rsqrt(inverse_area) ** 3
        dew = _DEW_DENSITY * (1 + (temperature / _DEW_TEMPERATURE) ** 2)
        return cls(interaction, temperature, totals, n_b / INTERIOR_DENSITY, degeneracy, (n_b / dew) ** 2)

    def withheld_attraction(self) -> Scalar:
        """What `free_energy` leaves out of uniform matter, per baryon."""
        product = self.totals[0] * self.totals[1]
        attraction = -self.filling * horner(self.interaction.unlike, self.filling) * product
        return attraction * (1 - _kept_share(self.supersaturation * product))

    def free_energy(self, amounts: Pair, logarithms: Pair) -> Scalar:
        """Per baryon, without rest masses. The `logarithms` of the amounts stay finite when those vanish."""
        mixing = amounts[0] * logarithms[0] + amounts[1] * logarithms[1]
        return self.temperature * mixing + self._without_mixing(amounts)

    def chemical_potentials(self, logarithms: Pair) -> Pair:
        """The gradient of `free_energy`. It includes the work of making room, -p / n_int."""
        slopes = jax.grad(self._without_mixing)((jnp.exp(logarithms[0]), jnp.exp(logarithms[1])))
        neutrons, protons = (self.temperature * (x + 1) + s for x, s in zip(logarithms, slopes, strict=True))
        return neutrons, protons

    def _without_mixing(self, amounts: Pair) -> Scalar:
        neutrons, protons = amounts
        unbound = neutrons + protons
        compression = 1 / (1 - self.filling * (1 - unbound))
        packing = self.filling * compression
        own = packing * unbound
        alike, unlike, lightening = materialised([horner(curve, own) for curve in self.interaction[:3]])
        degeneracy = self.degeneracy * compression * (1 + own * lightening)
        kinetic = unbound * jnp.log(degeneracy)
        kinetic += neutrons * _pauli(0, degeneracy * neutrons) + protons * _pauli(0, degeneracy * protons)
        unlike *= _kept_share(self.supersaturation * compression**2 * neutrons * protons)
        mean_field = alike / 2 * (neutrons**2 + protons**2) + unlike * neutrons * protons
        return self.temperature * kinetic + packing * mean_field


def _kept_share(supersaturation: Scalar) -> Scalar:
    """Of the neutron-proton attraction. It turns -n_n n_p into -n_1 sqrt(n_n n_p), which is convex."""
    return jax.lax.rsqrt(jnp.sqrt(1 + supersaturation**2))
