"""The saturation properties of a force, and the couplings that give a force such properties.

Both are for cold symmetric matter, with neutrons and protons at their mean mass.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Scalar
from ....numerics.fermi_sea import sea_energy
from ....numerics.implicit import implicit_root
from ....numerics.roots import bracketed_root, frozen, with_slope
from ...leptons import SPIN_HALF_UNIT
from .cold import cold_fields, energy_in_fields, fermi_momentum, scalar_response
from .fields import MeanField
from .mesons import Bend, DensityDependent, SelfCoupled

_SEARCHED_DENSITIES = (0.05, 0.4)  # fm^-3
# From U, S U' and S^2 U'' to the three terms of U = c S^2 / 2 + kappa S^3 / 6 + lambda S^4 / 24, undivided.
_SIGMA_TERMS = np.linalg.inv([[1 / 2, 1 / 6, 1 / 24], [1, 1 / 2, 1 / 6], [1, 1, 1 / 2]])


class Saturation(NamedTuple):
    """Cold symmetric nuclear matter at zero pressure, in MeV and fm."""

    saturation_density: Scalar  # n_0, in fm^-3
    saturation_energy: Scalar  # E/A without the rest mass, in MeV
    incompressibility: Scalar  # K, in MeV
    effective_mass: Scalar  # the Dirac mass, as M* / M
    symmetry_energy: Scalar  # J, in MeV
    symmetry_slope: Scalar  # L, in MeV


@jax.jit
def saturation_of(force: MeanField) -> Saturation:
    """NaN if the force does not saturate."""
    mass = (force.masses[0] + force.masses[1]) / 2
    force = MeanField(force.mesons, (mass, mass), (mass, mass))
    pressure = with_slope(lambda n_b: _symmetric(frozen(force), n_b)[0])
    root, found = bracketed_root(pressure, 0.16, *_SEARCHED_DENSITIES, tolerance=1e-8)
    root = jnp.where(found, root, jnp.nan)
    (n_0,) = implicit_root(lambda n_b, force: _symmetric(force, *n_b)[:1], (root,), force)
    (_, energy, shift, symmetry), slopes = with_slope(lambda n_b: _symmetric(force, n_b))(n_0)
    return Saturation(
        n_0, energy / n_0 - mass, 9 * slopes[0], 1 - shift / mass, symmetry, 3 * n_0 * slopes[3]
    )


@jax.jit  # so that it is traced once
def _symmetric(force: MeanField, n_b: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """p, e, S and the symmetry energy."""
    fields = cold_fields(force, n_b / 2, n_b / 2)
    energy, mu_b = with_slope(lambda n: energy_in_fields(fields, (force, n / 2, n / 2)))(n_b)
    potential = n_b * force.at(n_b / 2, n_b / 2).rho_strength(fields) / 8
    return (
        n_b * mu_b - energy,
        energy,
        fields[0],
        _kinetic_symmetry(n_b, force.masses[0] - fields[0]) + potential,
    )


def _kinetic_symmetry(n_b: Scalar, dirac_mass: Scalar) -> Scalar:
    k_squared = fermi_momentum(n_b / 2) ** 2
    return k_squared / (6 * jnp.sqrt(k_squared + dirac_mass**2))


class _Sea(NamedTuple):
    """The nucleons at the wanted saturation point, and what they leave for the mesons to supply."""

    wanted: Saturation
    dirac_mass: Scalar
    shift: Scalar  # S
    scalar_density: Scalar
    slowness: Scalar  # M* / E_F, which is d(scalar density)/dn_B
    susceptibility: Scalar  # d(scalar density)/dM*
    energy: Scalar  # the mesons' part of e
    potential: Scalar  # of mu_B
    curvature: Scalar  # and of dmu_B/dn_B, with the response of the fields

    @classmethod
    def of(cls, wanted: Saturation, mass: Scalar) -> "_Sea":
        n_0, dirac_mass = wanted.saturation_density, wanted.effective_mass * mass
        k, mu_b = fermi_momentum(n_0 / 2), mass + wanted.saturation_energy
        fermi_energy = jnp.sqrt(k**2 + dirac_mass**2)
        scalar_density, slope = scalar_response(k, dirac_mass)
        return cls(
            wanted,
            dirac_mass,
            shift=mass - dirac_mass,
            scalar_density=2 * scalar_density,
            slowness=dirac_mass / fermi_energy,
            susceptibility=2 * slope,
            energy=n_0 * mu_b - 2 * SPIN_HALF_UNIT * sea_energy(k, dirac_mass**2),
            potential=mu_b - fermi_energy,
            curvature=(wanted.incompressibility / 9 - k**2 / (3 * fermi_energy)) / n_0,
        )

    def rho_stiffness(self, shift_slope: Scalar) -> tuple[Scalar, Scalar]:
        """That which gives J, and the derivative in n_B that gives L, given dS/dn_B."""
        wanted, n_0 = self.wanted, self.wanted.saturation_density

        def stiffness(n_b: Scalar) -> Scalar:
            symmetry = wanted.symmetry_energy + wanted.symmetry_slope * (n_b - n_0) / (3 * n_0)
            kinetic = _kinetic_symmetry(n_b, self.dirac_mass - shift_slope * (n_b - n_0))
            return n_b / (8 * (symmetry - kinetic))

        return with_slope(stiffness)(n_0)


@jax.jit
def with_saturation(force: MeanField, wanted: Saturation) -> MeanField:
    """The force of the same form with these properties, in closed form. It is NaN if there is none."""
    sea = _Sea.of(wanted, (force.masses[0] + force.masses[1]) / 2)
    if isinstance(force.mesons, SelfCoupled):
        return force._replace(mesons=_self_coupled(force.mesons, sea))
    return force._replace(mesons=_density_dependent(force.mesons, sea))


def _self_coupled(mesons: SelfCoupled, sea: _Sea) -> SelfCoupled:
    """The three stiffnesses, kappa, lambda and the W^2 term of A are set. The rest stay."""
    n_0, s, w = sea.wanted.saturation_density, sea.shift, sea.potential
    mesons = mesons._replace(omega=_positive(n_0 / w - mesons.zeta * w**2 / 6))
    omega_slope = 1 / (mesons.omega + mesons.zeta * w**2 / 2)  # dW/dn_B
    shift_slope = _positive(omega_slope - sea.curvature) / sea.slowness

    sigma_energy = sea.energy - w * n_0 + mesons.omega_energy(w)
    sigma_curvature = sea.slowness / shift_slope - sea.susceptibility
    terms = _SIGMA_TERMS @ jnp.stack([sigma_energy, s * sea.scalar_density, s**2 * sigma_curvature])
    mesons = mesons._replace(sigma=_positive(terms[0] / s**2), kappa=terms[1] / s**3, lambda_=terms[2] / s**4)

    own, own_slope = jax.jvp(mesons.rho_stiffness, (s, w), (shift_slope, omega_slope))
    rho, rho_slope = sea.rho_stiffness(shift_slope)
    change = (rho_slope - own_slope) / (4 * w * omega_slope)
    by_omega = (mesons.by_omega[0] + change, *mesons.by_omega[1:])
    return mesons._replace(rho=_positive(mesons.rho + rho - own - 2 * change * w**2), by_omega=by_omega)


def _density_dependent(mesons: DensityDependent, sea: _Sea) -> DensityDependent:
    """The three strengths and a_rho are set, and the sigma coupling is bent. The omega's falloff stays."""
    n_0, s, n_s = sea.wanted.saturation_density, sea.shift, sea.scalar_density
    sigma_energy = n_s * s / 2
    omega_energy = _positive(sea.energy - sigma_energy)

    def logarithms(log_n: Scalar) -> tuple[Scalar, ...]:
        return tuple(map(jnp.log, mesons.strengths(jnp.exp(log_n))[:2]))

    # Each strength's logarithm, with two derivatives in ln n_B. The omega's energy goes as n_B^power.
    (own, slopes), (_, curvatures) = with_slope(with_slope(logarithms))(jnp.log(n_0))
    power = 2 + slopes[1]
    slope = (power * omega_energy - n_0 * sea.potential) / sigma_energy
    source = sea.slowness + slope * n_s / n_0
    shift_slope = source / (n_s / s + sea.susceptibility)
    of_omega = omega_energy * (power * (power - 1) + curvatures[1])
    of_sigma = n_0**2 * (sea.curvature + source * shift_slope) - of_omega
    curvature = slope * (slope + 1) - of_sigma / sigma_energy

    rho, rho_slope = sea.rho_stiffness(shift_slope)
    a_rho = mesons.reference_density * rho_slope / (2 * rho)
    return mesons._replace(
        sigma=mesons.sigma * jnp.exp(-own[0]) * s / n_s,
        omega=mesons.omega * jnp.exp(-own[1]) * 2 * omega_energy / n_0**2,
        rho=jnp.exp(2 * a_rho * (n_0 / mesons.reference_density - 1)) / _positive(rho),
        a_rho=a_rho,
        bend=Bend(n_0, slope - slopes[0], curvature - curvatures[0]),
    )


def _positive(value: Scalar) -> Scalar:
    return value + jnp.where(value > 0, 0.0, jnp.nan)
