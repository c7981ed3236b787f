"""The change that turns a force's nucleons into non-relativistic quasiparticles of a given Landau mass.

A degenerate gas has s = pi^2 T m* / k_F^2, so m*(n_B) sets the thermal pressure. With g(n_i, T, m) the
thermal part of the free energy of a non-relativistic Fermi gas, and delta = 1 - 2 Y_e,

    delta f = sum over i = n, p of [g(n_i, T, m*) - g(n_i, T, m_i)] + n_B Q(n_B) (delta^4 - delta^2).

Both nucleons get the one mass m*, since a mass of symmetric matter does not say how theirs differ.

The second gas approximates the force's thermal part. With the cold Dirac mass M* and the Fermi kinetic
energy E_i of the force,

    m_i = M* + sqrt(E_i^2 + (3 T / 2)^2),

which is the Landau mass when cold, and gives a relativistic gas's g to about 2% up to T = M* / 4.

Q replaces the part of the force's cold energy that is not parabolic in delta by that of the new gas. It
leaves symmetric matter and neutron matter as they are.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....constants import HBAR_C
from ....numerics.arrays import Scalar
from ....numerics.compiler import at_most
from ....numerics.elementary import floored
from ....numerics.nonrelativistic_gas import DEGENERATE, thermal_free_energy
from ...leptons import SPIN_HALF_UNIT
from ..forces.cold import cold_fields, energy_in_fields, fermi_momentum
from ..forces.fields import ABSENT, MeanField
from .density_fit import DensityFit, SampledColumn
from .join import JOIN_START

_RAITHEL_MASS = 930.6  # MeV
_SAMPLED_DENSITIES = np.geomspace(0.05, 3.0, 400)  # fm^-3, where a formula is fitted
_ASYMMETRIES = np.sqrt([0.0, 0.5, 1.0])  # delta^4 - delta^2 is -1/4 at the middle one
_T_SQUARED_FLOOR = 1e-10  # MeV^2, added to T^2 so that T = 0 needs no special case


class LandauMass(NamedTuple):
    nucleon_mass: Scalar  # MeV, in vacuum
    symmetric_mass: DensityFit  # ln(M* / nucleon_mass) of the force, in symmetric matter
    neutron_mass: DensityFit  # ln(M* / nucleon_mass) of the force, in neutron matter
    ratio: DensityFit  # the logarithm of m* over the force's own Landau mass in symmetric matter
    quartic: DensityFit  # Q, in MeV

    @classmethod
    def of(cls, force: MeanField, highest_density: Scalar, target: SampledColumn) -> "LandauMass":
        """Fit the change to a `target` m* in MeV. The force is valid up to `highest_density`."""
        mass, n_b = (force.masses[0] + force.masses[1]) / 2, at_most(_sampled_densities(), highest_density)
        densities = n_b[:, None] * (1 + _ASYMMETRIES[None]) / 2, n_b[:, None] * (1 - _ASYMMETRIES[None]) / 2

        def cold(neutrons: Scalar, protons: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            """The force's Dirac mass and its energy without rest masses, and m times the gas's energy."""
            fields, pair = cold_fields(force, neutrons, protons), (neutrons, protons)
            rest = sum(n * m for n, m in zip(pair, force.rest_masses, strict=True))
            gas = 0.3 * (neutrons * fermi_momentum(neutrons) ** 2 + protons * fermi_momentum(protons) ** 2)
            return mass - fields[0], energy_in_fields(fields, (force, *pair)) - rest, gas

        dirac, energy, gas = jax.vmap(jax.vmap(cold))(*densities)
        symmetric, neutron = (
            DensityFit.through(SampledColumn(n_b, jnp.log(dirac[:, i] / mass)), power=1) for i in (0, -1)
        )

        def m_force(n_b: Scalar) -> Scalar:
            return jnp.hypot(fermi_momentum(n_b / 2), mass * jnp.exp(symmetric(n_b)))

        log_ratio = jnp.log(target.values / jax.vmap(m_force)(target.n_b))
        ratio = DensityFit.through(target._replace(values=log_ratio), power=1)
        change = (gas / (jax.vmap(m_force)(n_b) * jnp.exp(ratio(n_b)))[:, None] - energy) / n_b[:, None]
        quartic = DensityFit.through(SampledColumn(n_b, change @ np.array([2.0, -4.0, 2.0])), power=2)
        return cls(mass, symmetric, neutron, ratio, quartic)

    def cold_change(self, n_b: Scalar, y_e: Scalar) -> Scalar:
        """delta f at T = 0, in MeV/fm^3."""
        squared = (1 - 2 * y_e) ** 2
        return n_b * self.quartic(n_b) * squared * (squared - 1)

    def thermal_change(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Scalar:
        """The thermal part of delta f. At low density m_i loses its term in T, so the force is unchanged."""
        temperature = jnp.sqrt(temperature**2 + _T_SQUARED_FLOOR)
        symmetric, neutron = self.symmetric_mass(n_b), self.neutron_mass(n_b)
        m_force = jnp.sqrt(fermi_momentum(n_b / 2) ** 2 + (self.nucleon_mass * jnp.exp(symmetric)) ** 2)
        target = m_force * jnp.exp(self.ratio(n_b))
        dirac = self.nucleon_mass * jnp.exp(symmetric + (neutron - symmetric) * (1 - 2 * y_e) ** 2)
        thermal_energy = -1.5 * temperature * jnp.expm1(-n_b / JOIN_START)

        densities = jnp.stack([floored(y * n_b, ABSENT * SPIN_HALF_UNIT) for y in (1 - y_e, y_e)])
        k_squared = jax.vmap(fermi_momentum)(densities) ** 2
        fermi_energy = k_squared / (jnp.sqrt(k_squared + dirac**2) + dirac)
        masses = jnp.stack([jnp.full(2, target), dirac + jnp.sqrt(fermi_energy**2 + thermal_energy**2)])
        quantum_densities = 2 * jnp.sqrt(masses * temperature / (2 * math.pi * HBAR_C**2)) ** 3
        new, old = thermal_free_energy(densities[None] / (DEGENERATE * quantum_densities))
        neutrons, protons = densities * (new - old)
        return temperature * (neutrons + protons)


def raithel_landau_mass(density: Scalar, alpha: Scalar) -> SampledColumn:
    """m* = sqrt(k_F^2 + M*^2), with M* = 930.6 MeV / sqrt(1 + (n_B / n_0)^(2 alpha)).

    The form is that of Raithel, Ozel and Psaltis (arXiv:1902.10735), and `density` is their n_0.
    """
    n_b = _sampled_densities()
    dirac = _RAITHEL_MASS / jnp.sqrt(1 + (n_b / density) ** (2 * alpha))
    return SampledColumn(n_b, jnp.hypot(jax.vmap(fermi_momentum)(n_b / 2), dirac))


def _sampled_densities() -> Float[Array, " rows"]:
    return SampledColumn.of(_SAMPLED_DENSITIES, _SAMPLED_DENSITIES).n_b
