"""The vapour of unbound nucleons: a mean field in closed form, in the volume that the nuclei leave free.

Amounts y are per baryon, pairs are (neutrons, protons), and n_int is the density inside a nucleus. The free
volume fraction is k = 1 - (1 - y_n - y_p) n_B / n_int, so the local densities are n_i = y_i n_B / k. Then

    F_vapour = sum over i of y_i F_ideal(n_i, T, M*) + [a (y_n^2 + y_p^2) / 2 + s b y_n y_p] n_B / (k n_int),

in MeV per baryon. F_ideal is the free energy per particle of a non-relativistic Fermi gas, and s is
`_attraction_factor`. The like and unlike mean fields a and b, and M*, depend on u = (n_n + n_p) / n_int.

This form is 20 times faster than the relativistic model. `free_energy_change.components` corrects it by their
difference in uniform matter of the same n_B, T and Y_e.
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
_SPINODAL_DENSITY, _DOUBLING_TEMPERATURE = 0.002, 4.0  # n_1 in fm^-3 at T = 0; the T in MeV that doubles it


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fermi_term(order: int, z: Scalar) -> Scalar:
    """The derivative of the given order of f / (n T) - ln z for an ideal Fermi gas, in z = n / (4 n_Q).

    All but the zeroth are polynomials in v = (1 + z)^(-1/3).
    """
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


@_fermi_term.defjvp
def _move_fermi_term(order: int, primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    return _fermi_term(order, *primals), _fermi_term(order + 1, *primals) * tangents[0]


class Interaction(NamedTuple):
    """A force as the vapour uses it: polynomials in u = n / n_int, for u from 0 to 1.

    They are quicker to evaluate than the meson fields, and have one form for every force.
    """

    like: Polynomial  # a, in MeV: the mean field on a nucleon in matter of its own kind, divided by u
    unlike: Polynomial  # b, in MeV: that in matter of the other kind, divided by u
    mass_factor: Polynomial  # ((M / M*)^(3/2) - 1) / u
    rest_masses: Pair
    neutron_dp_dn: Scalar  # MeV

    @classmethod
    def of(cls, force: MeanField) -> "Interaction":
        u = (1 + chebpts1(_TERMS)) / 2
        sigma, omega, rho = (
            INTERIOR_DENSITY * x for x in force.mesons.strengths(jnp.asarray(INTERIOR_DENSITY * u))
        )
        rho /= 4  # n_3 is half of n_p - n_n
        curves = omega - sigma + rho, omega - sigma - rho, ((1 - u * sigma / _MASS) ** -1.5 - 1) / u
        like, unlike, mass_factor = map(tuple, jnp.stack(curves) @ np.linalg.inv(np.vander(u)).T)
        return cls(like, unlike, mass_factor, force.rest_masses, _neutron_dp_dn(like, mass_factor))


def _neutron_dp_dn(like: Polynomial, mass_factor: Polynomial) -> Scalar:
    """dp/dn of cold neutron matter in MeV, near 0.06 fm^-3, where it is least in the softest forces."""
    u = np.array([0.3, 0.4, 0.5])
    kinetic = 0.3 * HBAR_C**2 / _MASS * (3 * math.pi**2 * INTERIOR_DENSITY * u) ** (2 / 3)
    energy = kinetic * cbrt(1 + u * horner(mass_factor, u)) ** 2 + u * horner(like, u) / 2
    return energy @ (u * [1, -2, 1] * u[1] / (u[1] - u[0]) ** 2)


class Vapour(NamedTuple):
    """The unbound nucleons at one n_B, T and Y_e. Energies are in MeV."""

    interaction: Interaction
    temperature: Scalar
    totals: Pair  # Y: the neutrons and protons per baryon, bound or not
    filling: Scalar  # n_B / n_int
    degeneracy: Scalar  # n_B / (4 n_Q), for the bare mass
    supersaturation: Scalar  # (n_B / n_1)^2

    @classmethod
    def at(cls, interaction: Interaction, n_b: Scalar, temperature: Scalar, totals: Pair) -> "Vapour":
        inverse_area = _MASS * temperature / (2 * math.pi * HBAR_C**2)
        degeneracy = n_b / (2 * DEGENERATE) * jax.lax.rsqrt(inverse_area) ** 3
        n_1 = _SPINODAL_DENSITY * (1 + (temperature / _DOUBLING_TEMPERATURE) ** 2)
        return cls(interaction, temperature, totals, n_b / INTERIOR_DENSITY, degeneracy, (n_b / n_1) ** 2)

    def omitted_attraction(self) -> Scalar:
        """The attraction per baryon that the factor s removes from `free_energy` if nothing is bound."""
        product = self.totals[0] * self.totals[1]
        attraction = -self.filling * horner(self.interaction.unlike, self.filling) * product
        return attraction * (1 - _attraction_factor(self.supersaturation * product))

    def free_energy(self, amounts: Pair, logarithms: Pair) -> Scalar:
        """F_vapour, without rest masses. The `logarithms` stay finite when the `amounts` underflow."""
        mixing = amounts[0] * logarithms[0] + amounts[1] * logarithms[1]
        return self.temperature * mixing + self._without_mixing(amounts)

    def chemical_potentials(self, logarithms: Pair) -> Pair:
        """dF_vapour/dy. Through the excluded volume, it includes a term -p / n_int."""
        slopes = jax.grad(self._without_mixing)((jnp.exp(logarithms[0]), jnp.exp(logarithms[1])))
        neutrons, protons = (self.temperature * (x + 1) + s for x, s in zip(logarithms, slopes, strict=True))
        return neutrons, protons

    def self_energies(self, amounts: Pair) -> dict[str, Scalar]:
        """The Dirac masses M - S and vector potentials U of slow nucleons, by their names in `State`.

        U - S is the derivative of the mean fields' energy, with all of its attraction, in a local density.
        """
        like, unlike, mass_factor, rest_masses, _ = self.interaction

        def energy(neutrons: Scalar, protons: Scalar) -> Scalar:
            u = neutrons + protons
            return horner(like, u) / 2 * (neutrons**2 + protons**2) + horner(unlike, u) * neutrons * protons

        packing = self.filling / (1 - self.filling * (1 - amounts[0] - amounts[1]))
        u = packing * (amounts[0] + amounts[1])
        shift = _MASS * (1 - inverse_cbrt(1 + u * horner(mass_factor, u)) ** 2)
        u_n, u_p = (x + shift for x in jax.grad(energy, (0, 1))(packing * amounts[0], packing * amounts[1]))
        return dict(m_n=rest_masses[0] - shift, m_p=rest_masses[1] - shift, u_n=u_n, u_p=u_p)

    def _without_mixing(self, amounts: Pair) -> Scalar:
        neutrons, protons = amounts
        unbound = neutrons + protons
        compression = 1 / (1 - self.filling * (1 - unbound))
        packing = self.filling * compression
        u = packing * unbound
        like, unlike, mass_factor = materialised([horner(curve, u) for curve in self.interaction[:3]])
        degeneracy = self.degeneracy * compression * (1 + u * mass_factor)
        kinetic = unbound * jnp.log(degeneracy)
        kinetic += neutrons * _fermi_term(0, degeneracy * neutrons) + protons * _fermi_term(
            0, degeneracy * protons
        )
        unlike *= _attraction_factor(self.supersaturation * compression**2 * neutrons * protons)
        mean_field = like / 2 * (neutrons**2 + protons**2) + unlike * neutrons * protons
        return self.temperature * kinetic + packing * mean_field


def _attraction_factor(supersaturation: Scalar) -> Scalar:
    """s = [1 + (n_n n_p / n_1^2)^2]^(-1/4), the fraction of the neutron-proton attraction that is kept.

    Above n_1 it turns -n_n n_p into -n_1 sqrt(n_n n_p), which is convex.
    """
    return jax.lax.rsqrt(jnp.sqrt(1 + supersaturation**2))
