"""The analytic crust, and the rule that joins a crust to a core."""

import itertools
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..constants import IRON_MASS, MEV_FM3_IN_G_CM3
from ..numerics.arrays import Scalar
from ..numerics.compiler import at_most
from ..thermo import ColdEoS
from .layers import Barotrope, SampledLayer

CRUST_DENSITY = 0.08  # fm^-3; matter is uniform above about half the saturation density
# (K, Gamma) of p / c^2 = K rho^Gamma in g/cm^3: the fit to SLy of Read et al., PRD 79, 124032, Table II.
SLY_PIECES = ((6.80110e-9, 1.58425), (1.06186e-6, 1.28733), (5.32697e1, 0.62223), (3.99874e-8, 1.35692))


class SLyCrust(ColdEoS):
    """The crust of Douchin and Haensel (A&A 380, 151) as four polytropes, with iron at the surface."""

    def energy_density(self, n_b: Scalar) -> Scalar:
        rho = n_b * IRON_MASS * MEV_FM3_IN_G_CM3

        def heat(piece: tuple[float, float], rho: Any) -> Any:
            scale, index = piece
            return scale * rho ** (index - 1) / (index - 1)

        internal, offset = heat(SLY_PIECES[0], rho), 0.0
        for outer, inner in itertools.pairwise(SLY_PIECES):
            boundary = (outer[0] / inner[0]) ** (1 / (inner[1] - outer[1]))  # where the pressures agree
            offset += heat(outer, boundary) - heat(inner, boundary)
            internal = jnp.where(rho > boundary, offset + heat(inner, rho), internal)
        return IRON_MASS * n_b * (1 + internal)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return 1e-14, 0.12


def with_crust(core: Barotrope, crust: SampledLayer) -> Barotrope:
    """Join the two at equal pressure.

    That is the core's pressure at `CRUST_DENSITY`, or the crust's highest if that is lower. Where
    the crust would then be the denser, the join moves out to where their p(n_B) curves cross.
    """
    outer = core.layers[0]
    assert isinstance(outer, SampledLayer)
    lowest = outer.at(outer.low).pressure
    highest = at_most(core.at(core.enthalpy_at(CRUST_DENSITY)).pressure, crust.pressure[-1])

    pressure = at_most(crust.pressure, highest)
    crust_density, core_density = (
        jnp.interp(pressure, layer.pressure, layer.enthalpy_density * jnp.exp(-layer.x))
        for layer in (crust, outer)
    )
    # The slack admits a crust that ends in the core's own matter.
    margin = 1.005 - crust_density / core_density
    fits = (margin >= 0) & (pressure >= lowest)
    last = jnp.max(jnp.where(fits, jnp.arange(fits.size), -1))
    crosses = (last >= 0) & ~fits[-1]
    share = margin[last] / jnp.where(crosses, margin[last] - margin[last + 1], 1.0)
    join = jnp.where(crosses, pressure[last] + share * (pressure[last + 1] - pressure[last]), highest)

    layers = (crust.within(high=crust.at_pressure(join)), outer.within(low=outer.at_pressure(join)))
    valid = core.valid & (join >= lowest * (1 - 1e-6)) & (join > crust.pressure[0] + 1e-9)
    return Barotrope((*layers, *core.layers[1:]), valid, crust_layers=1)
