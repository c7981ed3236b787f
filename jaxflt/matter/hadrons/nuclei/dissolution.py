"""The transition from matter with nuclei to uniform matter: a rounded minimum of their free energies.

Let Delta f <= 0 be the change in f from forming nuclei, and D the attraction per baryon that uniform matter
has and the vapour omits. The sharp minimum would be f - f_uniform = min(Delta f + n_B D, 0). It is rounded to

    f - f_uniform = d(n_B) Delta f r(x / w) / r(1 / w),    x = 1 - n_B D / |Delta f|,

where r is `_rounded_ramp`, w the width, and d = (1 - (n_B / 0.135 fm^-3)^4)^3 the dissolution factor.
The published tables put a Maxwell construction here. Rounding the corner keeps f convex in n_B without one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Scalar
from ....numerics.compiler import at_least, at_most, clamp, materialised
from ....thermo import Composition
from .vapour import Vapour

DISSOLVED_DENSITY = 0.135  # fm^-3; no nuclei are left here, where they would fill nine tenths of the volume

# The corner is rounded over this fraction of Delta f on either side. Softer matter needs a wider corner for f
# to stay convex, so the corner is widest in neutron-rich matter of a soft force.
_WIDTH = 0.3
_WIDENING_DP_DN = 5.0  # MeV; the dp/dn of neutron matter that adds 1 to the width there
_WIDENING_TEMPERATURE = 20.0  # MeV; the T that adds 1 to the width, as the vapour passes its critical point
_LEAST_CHANGE = 1e-6  # MeV per baryon; added to |Delta f| / n_B, which is a divisor


class Dissolution(NamedTuple):
    change: Scalar  # f - f_uniform, in MeV/fm^3
    weight: Scalar  # the fraction of the baryons that is in the matter with nuclei, d r'(x / w) / r'(1 / w)

    def composition(self, with_nuclei: Composition, uniform: Composition) -> Composition:
        return jax.tree.map(lambda a, b: self.weight * a + (1 - self.weight) * b, with_nuclei, uniform)


def dissolve(change: Scalar, vapour: Vapour, n_b: Scalar) -> Dissolution:
    """f - f_uniform and the weight of the matter with nuclei, from `change` = Delta f in MeV/fm^3."""
    neutrons, protons = vapour.totals
    widening = _WIDENING_DP_DN / jax.nn.softplus(vapour.interaction.neutron_dp_dn)
    width = _WIDTH + widening * (neutrons - protons) ** 4 + (vapour.temperature / _WIDENING_TEMPERATURE) ** 2
    x = 1 - vapour.omitted_attraction() / (_LEAST_CHANGE - at_most(change / n_b, 0.0))
    ramp, slope = _rounded_ramp(x / width)
    full_ramp, full_slope = _rounded_ramp(1 / width)
    factor = materialised(at_least(1 - (n_b / DISSOLVED_DENSITY) ** 4, 0.0) ** 3)
    return Dissolution(factor * change * (ramp / full_ramp), factor * slope / full_slope)


def _rounded_ramp(x: Scalar) -> tuple[Scalar, Scalar]:
    """max(x, 0) outside [-1, 1], with a continuous second derivative; and its slope."""
    inside = clamp(x, -1.0, 1.0)
    ramp = (1 + inside) ** 3 * (3 - inside) / 16
    return jnp.where(x >= 1, x, ramp), (1 + inside) ** 2 * (2 - inside) / 4
