"""The saturation properties of a force, and the couplings that give a force such properties.

Both are for cold symmetric matter, with neutrons and protons at their mean mass.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics.arrays import Scalar
from ....numerics.fermi_sea import sea_energy
from ....numerics.implicit import implicit_root
from ....numerics.kernels import kernel
from ....numerics.roots import bracketed_root, frozen, with_slope
from ...leptons import SPIN_HALF_UNIT
from .cold import cold_fields, energy_in_fields, fermi_momentum, scalar_response
from .fields import MeanField
from .mesons import DensityDependent, SelfCoupled, SigmaCorrection

_SEARCHED_DENSITIES = (0.05, 0.4)  # fm^-3
# (U, S U', S^2 U'') to (c S^2, kappa S^3, lambda S^4): U = c S^2 / 2 + kappa S^3 / 6 + lambda S^4 / 24.
_SIGMA_TERMS = np.linalg.inv([[1 / 2, 1 / 6, 1 / 24], [1, 1 / 2, 1 / 6], [1, 1, 1 / 2]])


class Saturation(NamedTuple):
    """Cold symmetric nuclear matter at zero pressure, in MeV and fm."""

    saturation_density: Scalar  # n_0, in fm^-3
    saturation_energy: Scalar  # E/A without the rest mass, in MeV
    incompressibility: Scalar  # K, in MeV
    effective_mass: Scalar  # the Dirac mass, as M* / M
    symmetry_energy: Scalar  # J, in MeV
    symmetry_slope: Scalar  # L, in MeV


@kernel("the properties of the force")
def saturation_of(force: MeanField) -> Saturation:
    """The saturation properties of a force, or NaN if it does not saturate."""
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
    """p, e, S and the symmetry energy k_F^2 / (6 E_F) + n_B / (8 c_rho) of symmetric matter."""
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


class _SaturationPoint(NamedTuple):
    """The nucleons at the target saturation point, and the contributions that the mesons must make there."""

    target: Saturation
    dirac_mass: Scalar
    shift: Scalar  # S
    scalar_density: Scalar
    dns_dn: Scalar  # M* / E_F, which is d(scalar density)/dn_B
    dns_dm: Scalar  # d(scalar density)/dM*
    energy: Scalar  # the mesons' part of e
    potential: Scalar  # their part of mu_B
    curvature: Scalar  # their part of dmu_B/dn_B, with the response of the fields

    @classmethod
    def of(cls, target: Saturation, mass: Scalar) -> "_SaturationPoint":
        n_0, dirac_mass = target.saturation_density, target.effective_mass * mass
        k, mu_b = fermi_momentum(n_0 / 2), mass + target.saturation_energy
        fermi_energy = jnp.sqrt(k**2 + dirac_mass**2)
        scalar_density, slope = scalar_response(k, dirac_mass)
        return cls(
            target,
            dirac_mass,
            shift=mass - dirac_mass,
            scalar_density=2 * scalar_density,
            dns_dn=dirac_mass / fermi_energy,
            dns_dm=2 * slope,
            energy=n_0 * mu_b - 2 * SPIN_HALF_UNIT * sea_energy(k, dirac_mass**2),
            potential=mu_b - fermi_energy,
            curvature=(target.incompressibility / 9 - k**2 / (3 * fermi_energy)) / n_0,
        )

    def rho_stiffness(self, shift_slope: Scalar) -> tuple[Scalar, Scalar]:
        """The effective c_rho that gives J, and its derivative in n_B that gives L, given dS/dn_B."""
        target, n_0 = self.target, self.target.saturation_density

        def stiffness(n_b: Scalar) -> Scalar:
            symmetry = target.symmetry_energy + target.symmetry_slope * (n_b - n_0) / (3 * n_0)
            kinetic = _kinetic_symmetry(n_b, self.dirac_mass - shift_slope * (n_b - n_0))
            return n_b / (8 * (symmetry - kinetic))

        return with_slope(stiffness)(n_0)


@kernel("the properties of the force")
def with_saturation(force: MeanField, target: Saturation) -> MeanField:
    """The force of the same form with the target properties, in closed form, or NaN if there is none."""
    point = _SaturationPoint.of(target, (force.masses[0] + force.masses[1]) / 2)
    if isinstance(force.mesons, SelfCoupled):
        return force._replace(mesons=_self_coupled(force.mesons, point))
    return force._replace(mesons=_density_dependent(force.mesons, point))


def _self_coupled(mesons: SelfCoupled, point: _SaturationPoint) -> SelfCoupled:
    """Solve for the three stiffnesses, kappa, lambda and the W^2 term of A, and keep the other couplings.

    With U(S) the sigma's energy, n_s the scalar density, and primes on S and W for d/dn_B,

        W = point.potential,    c_omega W + zeta W^3 / 6 = n_0,    W' - (M* / E_F) S' = point.curvature,
        U = point.energy - W n_0 + c_omega W^2 / 2 + zeta W^4 / 24,
        dU/dS = n_s,    d^2U/dS^2 = M* / (E_F S') - dn_s/dM*.
    """
    n_0, s, w = point.target.saturation_density, point.shift, point.potential
    mesons = mesons._replace(omega=_positive(n_0 / w - mesons.zeta * w**2 / 6))
    omega_slope = 1 / (mesons.omega + mesons.zeta * w**2 / 2)  # dW/dn_B
    shift_slope = _positive(omega_slope - point.curvature) / point.dns_dn

    sigma_energy = point.energy - w * n_0 + mesons.omega_energy(w)
    sigma_curvature = point.dns_dn / shift_slope - point.dns_dm
    terms = _SIGMA_TERMS @ jnp.stack([sigma_energy, s * point.scalar_density, s**2 * sigma_curvature])
    mesons = mesons._replace(sigma=_positive(terms[0] / s**2), kappa=terms[1] / s**3, lambda_=terms[2] / s**4)

    old_rho, old_rho_slope = jax.jvp(mesons.rho_stiffness, (s, w), (shift_slope, omega_slope))
    rho, rho_slope = point.rho_stiffness(shift_slope)
    change = (rho_slope - old_rho_slope) / (4 * w * omega_slope)
    omega_coefficients = (mesons.omega_coefficients[0] + change, *mesons.omega_coefficients[1:])
    return mesons._replace(
        rho=_positive(mesons.rho + rho - old_rho - 2 * change * w**2), omega_coefficients=omega_coefficients
    )


def _density_dependent(mesons: DensityDependent, point: _SaturationPoint) -> DensityDependent:
    """Solve for the three strengths, a_rho and a `SigmaCorrection`, and keep the omega's falloff.

    With C the strengths, e_sigma = C_sigma n_s^2 / 2 and e_omega = C_omega n_B^2 / 2 add up to point.energy.
    With primes for d/dln n_B, the slope of C_sigma follows from

        n_0 point.potential = (2 + (ln C_omega)') e_omega - (ln C_sigma)' e_sigma,

    and its curvature from point.curvature.
    """
    n_0, s, n_s = point.target.saturation_density, point.shift, point.scalar_density
    sigma_energy = n_s * s / 2
    omega_energy = _positive(point.energy - sigma_energy)

    def logarithms(log_n: Scalar) -> tuple[Scalar, ...]:
        return tuple(map(jnp.log, mesons.strengths(jnp.exp(log_n))[:2]))

    # Each strength's logarithm, with two derivatives in ln n_B. The omega's energy goes as n_B^power.
    (old_logarithms, slopes), (_, curvatures) = with_slope(with_slope(logarithms))(jnp.log(n_0))
    power = 2 + slopes[1]
    slope = (power * omega_energy - n_0 * point.potential) / sigma_energy
    source = point.dns_dn + slope * n_s / n_0
    shift_slope = source / (n_s / s + point.dns_dm)
    of_omega = omega_energy * (power * (power - 1) + curvatures[1])
    of_sigma = n_0**2 * (point.curvature + source * shift_slope) - of_omega
    curvature = slope * (slope + 1) - of_sigma / sigma_energy

    rho, rho_slope = point.rho_stiffness(shift_slope)
    a_rho = mesons.reference_density * rho_slope / (2 * rho)
    return mesons._replace(
        sigma=mesons.sigma * jnp.exp(-old_logarithms[0]) * s / n_s,
        omega=mesons.omega * jnp.exp(-old_logarithms[1]) * 2 * omega_energy / n_0**2,
        rho=jnp.exp(2 * a_rho * (n_0 / mesons.reference_density - 1)) / _positive(rho),
        a_rho=a_rho,
        bend=SigmaCorrection(n_0, slope - slopes[0], curvature - curvatures[0]),
    )


def hyperon_potentials(force: MeanField, saturation: Saturation) -> Float[Array, " hyperons"]:
    """The potential U = x_omega W + rearrangement - x_sigma S of each hyperon at saturation, in MeV."""
    assert force.hyperons
    vector, shift = _fields_on_hyperons(force, saturation)
    return vector - force.hyperons.x_sigma * shift


def with_hyperon_potentials(
    force: MeanField, saturation: Saturation, potentials: Float[Array, " hyperons"]
) -> MeanField:
    """The force with the x_sigma that give its hyperons these potentials."""
    vector, shift = _fields_on_hyperons(force, saturation)
    hyperons = eqx.tree_at(lambda x: x.x_sigma, force.hyperons, (vector - potentials) / shift)
    return force._replace(hyperons=hyperons)


def _fields_on_hyperons(force: MeanField, saturation: Saturation) -> tuple[Float[Array, " hyperons"], Scalar]:
    """Each hyperon's vector potential, which is the nucleon's plus s a (see `hyperons.py`); and S."""
    point = _SaturationPoint.of(saturation, (force.masses[0] + force.masses[1]) / 2)
    vectors = force.strange_vectors(saturation.saturation_density, jnp.zeros(()))
    assert force.hyperons and vectors
    return point.potential + force.hyperons.weights[2] * vectors.a, point.shift


def _positive(value: Scalar) -> Scalar:
    """`value` where it is positive, and NaN elsewhere."""
    return value + jnp.where(value > 0, 0.0, jnp.nan)
