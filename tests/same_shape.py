"""Forces of one family as pytrees of one structure, so that a test compiles once for all of them."""

import jax.numpy as jnp

import jaxflt
from jaxflt.matter.hadrons.forces.mesons import Bend
from jaxflt.matter.hadrons.forces.sets import SelfCoupledForce


def as_one_program(force):
    field, highest = force.mean_field(), jnp.float64(force.domain().n_b[1])
    if not isinstance(force, SelfCoupledForce):
        mesons = field.mesons._replace(bend=field.mesons.bend or Bend(*jnp.array([0.15, 0.0, 0.0])))
        return jaxflt.DD2().with_fields(solved=(field._replace(mesons=mesons), highest))
    zeros = (jnp.zeros(()),) * 6
    mesons = field.mesons._replace(
        by_sigma=(field.mesons.by_sigma + zeros)[:6], by_omega=(field.mesons.by_omega + zeros)[:3]
    )
    return jaxflt.SFHo().with_fields(solved=(field._replace(mesons=mesons), highest))
