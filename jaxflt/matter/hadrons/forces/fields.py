"""The parts of Newton's method for the mean fields that hot and cold nucleons share."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar
from ....numerics.elementary import cbrt
from ....numerics.ideal_gas import TOLERANCE
from ....numerics.implicit import Unknowns, linearised, solve_linear
from ...leptons import SPIN_HALF_UNIT
from .mesons import MesonFields, Mesons

_LONGEST_STEP = 0.4  # of S, as a share of the Dirac mass
_LEAST_STIFFNESS = 0.05  # of the bare one. Thermal pairs soften the sigma field, and could reverse a step.


class MeanField(NamedTuple):
    """All that the free energy depends on. Pairs are (neutron, proton), in MeV."""

    mesons: Mesons
    masses: tuple[Scalar, Scalar]
    rest_masses: tuple[Scalar, Scalar]  # the energies of free nucleons at rest

    def at(self, neutrons: Scalar, protons: Scalar) -> MesonFields:
        return self.mesons.at(neutrons + protons, (protons - neutrons) / 2)

    def mass_correction(self, *densities: Scalar) -> Scalar:
        pairs = zip(densities, self.rest_masses, self.masses, strict=True)
        return sum((n * (rest - mass) for n, rest, mass in pairs), jnp.zeros(()))


def field_step(
    mesons: MesonFields, fields: Unknowns, scalar_density: Scalar, slope: Scalar, mass: Scalar
) -> tuple[Unknowns, Flag]:
    """The change of the fields, and whether it is the last. `slope` is d(scalar density)/d(Dirac `mass`)."""
    gradient, rows = linearised(lambda x, mesons: jax.grad(mesons.energy)(x), fields, mesons)
    stiffness = jnp.maximum(rows[0][0] + slope, _LEAST_STIFFNESS * mesons.sigma_stiffness(0.0))
    matrix = [(stiffness, *rows[0][1:]), *rows[1:]]
    shift, *vectors = solve_linear(matrix, [scalar_density - gradient[0], *(-g for g in gradient[1:])])
    limit = _LONGEST_STEP * mass
    done = jnp.abs(shift) <= TOLERANCE * limit
    for i, change in enumerate(vectors, 1):
        # f is a maximum in a vector field, except at a false root. R may be zero, so W sets the scale.
        done &= (jnp.abs(change) <= TOLERANCE * fields[1]) & (rows[i][i] < 0)
    return (jnp.clip(shift, -limit, limit), *vectors), done


def guess_fields(
    mesons: MesonFields, densities: Sequence[Scalar], temperature: Scalar | float, mass: Scalar
) -> Unknowns:
    """Solve the gap equation with every nucleon at one typical momentum. `densities` are k_F^3."""
    total = densities[0] + densities[1]
    momentum_squared = 0.5 * cbrt((densities[0] ** 2 + densities[1] ** 2) / total) ** 2 + 6 * temperature**2
    dirac_mass, stiffness = jnp.zeros(()), mesons.sigma_stiffness(0.0)
    for step in range(4):  # the equation is concave, so Newton's method rises to its root
        if step >= 2:
            stiffness = jnp.maximum(mesons.sigma_stiffness(mass - dirac_mass), stiffness / 2)
        over_energy = 1 / jnp.sqrt(dirac_mass**2 + momentum_squared)
        pull = SPIN_HALF_UNIT * total * over_energy / stiffness
        dirac_mass += (mass - dirac_mass - pull * dirac_mass) / (1 + pull * momentum_squared * over_energy**2)
    return mesons.guess(mass - dirac_mass)
