"""Hyperons in a density-dependent mean field. They are a list of masses, quantum numbers and couplings.

A baryon of charge Q with s strange quarks has the Dirac mass M - x_sigma S. Its vector couplings, over the
nucleon's g_omega and g_rho, follow from counting its quarks (SU(6) symmetry):

    x_omega = 1 - s / 3,      x_phi = -sqrt(2) s / 3,      I_3 = Q - (1 - s) / 2.

So with C the strengths of `mesons.py`, n_S the density of s quarks, and n_3 = (Y_e - 1/2) n_B,

    e_vectors = C_omega (n_B - n_S / 3)^2 / 2 + C_phi n_S^2 / 9 + C_rho (n_3 + n_S / 2)^2 / 2
              = e_vectors(n_S = 0) + a n_S + b n_S^2 / 2,

where C_phi = C_omega (m_omega / m_phi)^2. Strangeness is in equilibrium, mu = mu_B + Q mu_Q. The effective
chemical potential of any baryon then follows from those of the nucleons, and one further unknown v:

    mu* = (1 - Q) mu*_n + Q mu*_p + s v,      v = -(a + b n_S).
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics.arrays import Scalar
from ....thermo.species import HYPERONS
from .mesons import Strengths

PHI_MASS = 1020.0  # MeV


class Hyperon(NamedTuple):
    field: str  # its name in `State`, which `HYPERONS` maps to its charge and strangeness
    mass: float  # MeV
    x_sigma: float  # its sigma coupling over the nucleon's

    @property
    def potential_name(self) -> str:
        """The parameter that its isospin multiplet shares, such as xi_potential."""
        return f"{self.field.split('_')[1]}_potential"


class StrangeVectors(NamedTuple):
    """The coefficients with which the energy of the vector mesons depends on n_S, at one n_B and Y_e."""

    a: Scalar  # MeV
    b: Scalar  # MeV fm^3

    def density(self, v: Scalar) -> Scalar:
        """n_S, in fm^-3."""
        return -(v + self.a) / self.b

    def energy(self, v: Scalar) -> Scalar:
        """(v + a) n_S + b n_S^2 / 2, which is what n_S adds to f beside the pressure of the hyperons."""
        return -((v + self.a) ** 2) / (2 * self.b)


class Hyperons(eqx.Module):
    """The hyperons of a force, as arrays."""

    fields: tuple[str, ...] = eqx.field(static=True)
    masses: Float[Array, " hyperons"]
    x_sigma: Float[Array, " hyperons"]
    phi_ratio: Scalar  # C_phi / C_omega

    @classmethod
    def of(cls, hyperons: Sequence[Hyperon], omega_mass: float) -> Self:
        fields, masses, x_sigma = zip(*hyperons, strict=True)
        return cls(fields, jnp.array(masses), jnp.array(x_sigma), jnp.float64((omega_mass / PHI_MASS) ** 2))

    @property
    def weights(self) -> Float[np.ndarray, "3 hyperons"]:
        """1 - Q, Q and s, the factors of mu*_n, mu*_p and v in each hyperon's mu*."""
        charge, strange_quarks = np.array([HYPERONS[field] for field in self.fields], float).T
        return np.stack([1 - charge, charge, strange_quarks])

    def combined(self, neutron: Scalar, proton: Scalar, v: Scalar | float) -> Float[Array, " hyperons"]:
        """(1 - Q) `neutron` + Q `proton` + s v."""
        return self.weights[0] * neutron + self.weights[1] * proton + self.weights[2] * v

    def nus(self, unknowns: Sequence[Scalar], nucleon_masses: Sequence[Scalar]) -> Float[Array, " hyperons"]:
        """mu* - M* of each hyperon, from (nu_n, nu_p, v, S)."""
        *potentials, shift = unknowns
        thresholds = self.masses - self.combined(nucleon_masses[0], nucleon_masses[1], 0.0)
        return self.combined(*potentials) - thresholds - (1 - self.x_sigma) * shift

    def with_nucleons(
        self, unknowns: Sequence[Scalar], nucleon_masses: Sequence[Scalar]
    ) -> tuple[Float[Array, " baryons"], Float[Array, " baryons"]]:
        """nu and M* of the neutron, the proton and each hyperon, from (nu_n, nu_p, v, S)."""
        shift = unknowns[3]
        return (
            jnp.append(jnp.stack(unknowns[:2]), self.nus(unknowns, nucleon_masses)),
            jnp.append(jnp.stack(nucleon_masses) - shift, self.masses - self.x_sigma * shift),
        )

    def vectors(self, strengths: Strengths, n_b: Scalar, n_3: Scalar) -> StrangeVectors:
        _, omega, rho = strengths
        return StrangeVectors(rho * n_3 / 2 - omega * n_b / 3, omega * (1 + 2 * self.phi_ratio) / 9 + rho / 4)
