"""A mean field's parameters, and the parts of Newton's method for it that hot and cold matter share."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar, Values
from ....numerics.elementary import cbrt, floored
from ....numerics.ideal_gas import TOLERANCE
from ....numerics.implicit import Unknowns, linearised, solve_linear
from ...leptons import SPIN_HALF_UNIT
from .hyperons import Hyperons, StrangeVectors
from .mesons import MesonFields, Mesons

# The k_F^3 in MeV^3 of an absent species (4e-22 fm^-3). Below it, rounding spoils cold gradients in the mass.
ABSENT = 1e-13
# Above this n_B in fm^-3, the last neutral baryons at Y_e = 1 may be hyperons. Their nu is a difference of
# large numbers, so they need a higher floor, which is this many per baryon.
_DENSE, _FEWEST_NEUTRAL = 0.5, 1e-9
LONGEST_STEP = 0.4  # of S, as a fraction of the Dirac mass
LEAST_STIFFNESS = 0.05  # over c_sigma. Thermal pairs soften the sigma field, and could reverse a step.
RESPONSE_ORDERS = (1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)  # of P, in mu, T and M^2


class MeanField(NamedTuple):
    """The parameters of a relativistic mean field. Pairs are (neutron, proton), in MeV."""

    mesons: Mesons
    masses: tuple[Scalar, Scalar]
    rest_masses: tuple[Scalar, Scalar]  # the energies of free nucleons at rest
    hyperons: Hyperons | None = None

    def at(self, neutrons: Scalar, protons: Scalar) -> MesonFields:
        return self.mesons.at(neutrons + protons, (protons - neutrons) / 2)

    def nucleons_alone(self) -> "MeanField":
        return self._replace(hyperons=None)

    def strange_vectors(self, n_b: Scalar, n_3: Scalar) -> StrangeVectors | None:
        return self.hyperons.vectors(self.mesons.strengths(n_b), n_b, n_3) if self.hyperons else None

    def self_energies(
        self, fields: Unknowns, n_b: Scalar, n_3: Scalar, n_strange: Scalar
    ) -> dict[str, Scalar]:
        """The nucleons' Dirac masses m = M - S and vector potentials U, by their names in `State`.

        U is the derivative of the mesons' energy in a nucleon's density at fixed fields and n_S. So it
        includes the rearrangement term, and mu = mu* + U.
        """

        def energy(n_b: Scalar, n_3: Scalar) -> Scalar:
            mesons, strange = self.mesons.at(n_b, n_3), self.strange_vectors(n_b, n_3)
            of_hyperons = n_strange * (strange.a + strange.b * n_strange / 2) if strange else 0.0
            return mesons.energy(fields) + mesons.vectors + of_hyperons

        isoscalar, isovector = jax.grad(energy, (0, 1))(n_b, n_3)
        m_n, m_p = (mass - fields[0] for mass in self.rest_masses)
        return dict(m_n=m_n, m_p=m_p, u_n=isoscalar - isovector / 2, u_p=isoscalar + isovector / 2)

    def mass_correction(self, *densities: Scalar) -> Scalar:
        """The energy density from replacing the fitted `masses` by the `rest_masses`."""
        pairs = zip(densities, self.rest_masses, self.masses, strict=True)
        return sum((n * (rest - mass) for n, rest, mass in pairs), jnp.zeros(()))


class UniformMatter(NamedTuple):
    """What is held fixed while the fields are solved for at one n_B, T and Y_e."""

    densities: list[Scalar]  # (1 - Y_e) n_B and Y_e n_B, as k_F^3 in MeV^3
    temperature: Scalar
    mesons: MesonFields
    masses: tuple[Scalar, Scalar]
    hyperons: Hyperons | None
    vectors: StrangeVectors | None

    @classmethod
    def of(cls, force: MeanField, neutrons: Scalar, protons: Scalar, temperature: Scalar) -> "UniformMatter":
        sources = neutrons + protons, (protons - neutrons) / 2
        if force.hyperons:
            neutrons = floored(neutrons, jnp.where(sources[0] > _DENSE, _FEWEST_NEUTRAL * sources[0], 0.0))
        densities = [floored(n / SPIN_HALF_UNIT, ABSENT) for n in (neutrons, protons)]
        mesons, vectors = force.mesons.at(*sources), force.strange_vectors(*sources)
        return cls(densities, temperature, mesons, force.masses, force.hyperons, vectors)

    def fields(self, unknowns: Unknowns) -> Unknowns:
        """The meson fields, S first. They follow nu_n, nu_p and any v."""
        return unknowns[3 if self.hyperons else 2 :]


class Response(NamedTuple):
    """The ideal gas of one kind of baryon, as Newton's method needs it, in the units of `fermi`."""

    density: Values
    dn_dmu: Values
    scalar_density: Values  # n_s
    dns_dn: Values  # at fixed M*. It is also dmu/dM* at fixed n.
    dns_dm: Values  # at fixed n
    dnu_ds: Values  # -dnu/dM* at fixed n

    @classmethod
    def of(
        cls, partials: Sequence[Scalar], nu: Scalar, temperature: Scalar | float, mass: Scalar
    ) -> "Response":
        """From the `RESPONSE_ORDERS` of P."""
        density, p_mu_mu, p_m, p_mu_m, p_m_m = partials
        dns_dn = -2 * mass * p_mu_m / jnp.where(p_mu_mu > 0, p_mu_mu, 1.0)
        dns_dm = -2 * p_m - 4 * mass**2 * p_m_m + dns_dn**2 * p_mu_mu
        # dnu/dS is capped by its physical bound, so that rounding cannot empty a very dilute gas.
        dnu_ds = jnp.clip(1 - dns_dn, 0, (jnp.maximum(nu, 0) + 50 * temperature) / mass)
        return cls(density, p_mu_mu, -2 * mass * p_m, dns_dn, dns_dm, dnu_ds)


def field_step(
    mesons: MesonFields, fields: Unknowns, scalar_density: Scalar, slope: Scalar, mass: Scalar
) -> tuple[Unknowns, Flag]:
    """One Newton step of the field equations, and whether they have converged.

    The equations are de/dS = n_s and de/dW = de/dR = 0, where e is `mesons.energy` and n_s the scalar
    density. `mass` is the Dirac mass M*, and `slope` is dn_s/dM*.
    """
    gradient, rows = linearised(lambda x, mesons: jax.grad(mesons.energy)(x), fields, mesons)
    stiffness = jnp.maximum(rows[0][0] + slope, LEAST_STIFFNESS * mesons.sigma_stiffness(0.0))
    matrix = [(stiffness, *rows[0][1:]), *rows[1:]]
    shift, *vectors = solve_linear(matrix, [scalar_density - gradient[0], *(-g for g in gradient[1:])])
    limit = LONGEST_STEP * mass
    done = jnp.abs(shift) <= TOLERANCE * limit
    for i, change in enumerate(vectors, 1):
        # f is a maximum in a vector field, except at a spurious root. R may be 0, so W sets the scale.
        done &= (jnp.abs(change) <= TOLERANCE * fields[1]) & (rows[i][i] < 0)
    return (jnp.clip(shift, -limit, limit), *vectors), done


def guess_fields(
    mesons: MesonFields, densities: Sequence[Scalar], temperature: Scalar | float, mass: Scalar
) -> Unknowns:
    """A first guess of the fields, with every nucleon at one typical momentum k. `densities` are k_F^3.

    The gap equation is then M* = M - n_B M* / (c_sigma sqrt(M*^2 + k^2)), with k^2 = k_F^2 / 2 + 6 T^2.
    """
    total = densities[0] + densities[1]
    momentum_squared = 0.5 * cbrt((densities[0] ** 2 + densities[1] ** 2) / total) ** 2 + 6 * temperature**2
    dirac_mass, stiffness = jnp.zeros(()), mesons.sigma_stiffness(0.0)
    for step in range(4):  # the equation is concave, so Newton's method rises to its root
        if step >= 2:
            stiffness = jnp.maximum(mesons.sigma_stiffness(mass - dirac_mass), stiffness / 2)
        inverse_energy = 1 / jnp.sqrt(dirac_mass**2 + momentum_squared)
        ratio = SPIN_HALF_UNIT * total * inverse_energy / stiffness  # S / M*
        dirac_mass += (mass - dirac_mass - ratio * dirac_mass) / (
            1 + ratio * momentum_squared * inverse_energy**2
        )
    return mesons.guess(mass - dirac_mass)
