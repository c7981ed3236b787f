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

_LONGEST_STEP = 0.4  # of S, as a fraction of the Dirac mass
_LEAST_STIFFNESS = 0.05  # over c_sigma. Thermal pairs soften the sigma field, and could reverse a step.


class MeanField(NamedTuple):
    """The parameters of a relativistic mean field. Pairs are (neutron, proton), in MeV."""

    mesons: Mesons
    masses: tuple[Scalar, Scalar]
    rest_masses: tuple[Scalar, Scalar]  # the energies of free nucleons at rest

    def at(self, neutrons: Scalar, protons: Scalar) -> MesonFields:
        return self.mesons.at(neutrons + protons, (protons - neutrons) / 2)

    def mass_correction(self, *densities: Scalar) -> Scalar:
        """The energy density from replacing the fitted `masses` by the `rest_masses`."""
        pairs = zip(densities, self.rest_masses, self.masses, strict=True)
        return sum((n * (rest - mass) for n, rest, mass in pairs), jnp.zeros(()))


def field_step(
    mesons: MesonFields, fields: Unknowns, scalar_density: Scalar, slope: Scalar, mass: Scalar
) -> tuple[Unknowns, Flag]:
    """One Newton step of the field equations, and whether they have converged.

    The equations are de/dS = n_s and de/dW = de/dR = 0, where e is `mesons.energy` and n_s the scalar
    density. `mass` is the Dirac mass M*, and `slope` is dn_s/dM*.
    """
    gradient, rows = linearised(lambda x, mesons: jax.grad(mesons.energy)(x), fields, mesons)
    stiffness = jnp.maximum(rows[0][0] + slope, _LEAST_STIFFNESS * mesons.sigma_stiffness(0.0))
    matrix = [(stiffness, *rows[0][1:]), *rows[1:]]
    shift, *vectors = solve_linear(matrix, [scalar_density - gradient[0], *(-g for g in gradient[1:])])
    limit = _LONGEST_STEP * mass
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
