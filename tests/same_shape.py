"""Forces of one family as pytrees of one structure, so that a test compiles once for all of them."""

import jax.numpy as jnp

import jaxflt
from jaxflt.matter.hadrons.forces.mesons import SigmaCorrection
from jaxflt.matter.hadrons.forces.sets import SelfCoupledForce


def as_one_program(force):
    field, highest = force.mean_field(), jnp.float64(force.domain().n_b[1])
    if not isinstance(force, SelfCoupledForce):
        mesons = field.mesons._replace(
            bend=field.mesons.bend or SigmaCorrection(*jnp.array([0.15, 0.0, 0.0]))
        )
        return jaxflt.DD2().with_fields(solved=(field._replace(mesons=mesons), highest))
    zeros = (jnp.zeros(()),) * 6
    mesons = field.mesons._replace(
        sigma_coefficients=(field.mesons.sigma_coefficients + zeros)[:6],
        omega_coefficients=(field.mesons.omega_coefficients + zeros)[:3],
    )
    return jaxflt.SFHo().with_fields(solved=(field._replace(mesons=mesons), highest))
