"""The passage from matter with nuclei to uniform matter: a rounded minimum of their free energies.

The published tables put a Maxwell construction here. Rounding the corner keeps f convex in n_B without one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Scalar
from ....numerics.compiler import at_least, at_most, clamp, materialised
from ....thermo import Composition
from .vapour import Vapour

DISSOLVED_DENSITY = 0.135  # fm^-3; none are left here, where they would fill nine tenths of the volume

# The corner is rounded over this share of the gain on either side. The less stiff the matter, the wider it
# must be to stay convex, so it is widest in neutron-rich matter of a soft force.
_WIDTH = 0.3
_SOFT_NEUTRONS = 5.0  # MeV; the dp/dn of neutron matter that adds 1 to the width there
_WIDENING_TEMPERATURE = 20.0  # MeV; and the T that does, as the vapour passes its critical point
_LEAST_GAIN = 1e-6  # MeV per baryon, so that it can be divided by


class Survival(NamedTuple):
    gain: Scalar  # f less that of uniform matter, in MeV/fm^3
    share: Scalar  # of the baryons, that is in the matter with nuclei

    def composition(self, with_nuclei: Composition, uniform: Composition) -> Composition:
        return jax.tree.map(lambda a, b: self.share * a + (1 - self.share) * b, with_nuclei, uniform)


def survival(gain: Scalar, vapour: Vapour, n_b: Scalar) -> Survival:
    """About min(gain + n_B D, 0), where D is the attraction that uniform matter has and the vapour lacks."""
    neutrons, protons = vapour.totals
    softness = _SOFT_NEUTRONS / jax.nn.softplus(vapour.interaction.neutron_stiffness)
    width = _WIDTH + softness * (neutrons - protons) ** 4 + (vapour.temperature / _WIDENING_TEMPERATURE) ** 2
    lead = 1 - vapour.withheld_attraction() / (_LEAST_GAIN - at_most(gain / n_b, 0.0))
    ramp, step = _rounded_ramp(lead / width)
    whole_ramp, whole_step = _rounded_ramp(1 / width)
    left = materialised(at_least(1 - (n_b / DISSOLVED_DENSITY) ** 4, 0.0) ** 3)
    return Survival(left * gain * (ramp / whole_ramp), left * step / whole_step)


def _rounded_ramp(x: Scalar) -> tuple[Scalar, Scalar]:
    """max(x, 0) outside [-1, 1], with a continuous second derivative; and its slope."""
    inside = clamp(x, -1.0, 1.0)
    ramp = (1 + inside) ** 3 * (3 - inside) / 16
    return jnp.where(x >= 1, x, ramp), (1 + inside) ** 2 * (2 - inside) / 4
