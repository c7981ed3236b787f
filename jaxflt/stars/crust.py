"""The analytic crust, and the rule that joins a crust to a core."""

import itertools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..constants import IRON_MASS, MEV_FM3_IN_G_CM3
from ..numerics.arrays import Flag, Scalar, where
from ..numerics.compiler import at_most
from ..thermo import ColdEoS
from .layers import Barotrope, Matter, SampledLayer, Samples

CRUST_DENSITY = 0.08  # fm^-3; matter is uniform above about half the saturation density
BRIDGE_NODES = 16  # the fewest nodes in a bridge from the crust to the core
BRIDGE_START = 0.9  # a bridge starts at no more than this fraction of the core's lowest p and e
MAX_DENSITY_RATIO = 1.005  # of crust to core at the join; admits a crust that ends in the core's own matter
# (K, Gamma) of p / c^2 = K rho^Gamma in g/cm^3: the fit to SLy of Read et al., PRD 79, 124032, Table II.
SLY_PIECES = ((6.80110e-9, 1.58425), (1.06186e-6, 1.28733), (5.32697e1, 0.62223), (3.99874e-8, 1.35692))


class SLyCrust(ColdEoS):
    """The crust of Douchin and Haensel (A&A 380, 151) as four polytropes, with iron at the surface.

    In each, e = rho [1 + a + K rho^(Gamma - 1) / (Gamma - 1)], where the constant a keeps e continuous.
    """

    def energy_density(self, n_b: Scalar) -> Scalar:
        rho = n_b * IRON_MASS * MEV_FM3_IN_G_CM3

        def polytrope_energy(piece: tuple[float, float], rho: Any) -> Any:
            scale, index = piece
            return scale * rho ** (index - 1) / (index - 1)

        internal, offset = polytrope_energy(SLY_PIECES[0], rho), 0.0
        for outer, inner in itertools.pairwise(SLY_PIECES):
            boundary = (outer[0] / inner[0]) ** (1 / (inner[1] - outer[1]))  # where the pressures agree
            offset += polytrope_energy(outer, boundary) - polytrope_energy(inner, boundary)
            internal = jnp.where(rho > boundary, offset + polytrope_energy(inner, rho), internal)
        return IRON_MASS * n_b * (1 + internal)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return 1e-14, 0.12


class CrustLayer(SampledLayer):
    """A crust's nodes, with spare ones at the end for a bridge to a core that starts above it."""

    bridge: Float[Array, "2"]  # n_B at both ends of the bridge, in fm^-3; zeros if there is none

    @classmethod
    def of(cls, layer: SampledLayer) -> "CrustLayer":
        columns = layer.x, layer.pressure, layer.enthalpy_density
        x, pressure, enthalpy_density = (jnp.pad(column, (0, BRIDGE_NODES), "edge") for column in columns)
        return cls(layer.low, layer.high, x, pressure, enthalpy_density, jnp.zeros(2))


def with_crust(core: Barotrope, crust: SampledLayer) -> Barotrope:
    """Join a crust to a core at equal pressure.

    The join is at the core's pressure at `CRUST_DENSITY`, or the crust's highest if that is lower. Where
    the crust would then be the denser, the join moves out to where their p(n_B) curves cross.
    A core that starts above the crust is reached by a bridge, on which p is a power of e.
    """
    outer = core.layers[0]
    assert isinstance(outer, SampledLayer) and isinstance(crust, CrustLayer)
    first = outer.at(outer.low)
    lowest = first.pressure
    highest = at_most(core.at(core.enthalpy_at(CRUST_DENSITY)).pressure, crust.pressure[-1])

    pressure = at_most(crust.pressure, highest)
    crust_density, core_density = (
        jnp.interp(pressure, layer.pressure, layer.enthalpy_density * jnp.exp(-layer.x))
        for layer in (crust, outer)
    )
    margin = MAX_DENSITY_RATIO - crust_density / core_density
    fits = (margin >= 0) & (pressure >= lowest)
    last = jnp.max(jnp.where(fits, jnp.arange(fits.size), -1))
    crosses = (last >= 0) & ~fits[-1]
    fraction = margin[last] / jnp.where(crosses, margin[last] - margin[last + 1], 1.0)
    join = jnp.where(crosses, pressure[last] + fraction * (pressure[last + 1] - pressure[last]), highest)

    # A core that starts at `CRUST_DENSITY` or above leaves the join no room to move out.
    is_inverted = (first.n_b > CRUST_DENSITY / MAX_DENSITY_RATIO) & (margin[-1] < 0) & ~crosses
    crust, is_bridged = _bridged(crust, first, is_inverted | (crust.pressure[-1] < lowest * (1 - 1e-6)))
    join = jnp.where(is_bridged, lowest, join)

    layers = (crust.within(high=crust.at_pressure(join)), outer.within(low=outer.at_pressure(join)))
    valid = core.valid & (join >= lowest * (1 - 1e-6)) & (join > crust.pressure[0] + 1e-9)
    return Barotrope((*layers, *core.layers[1:]), valid, crust_layers=1)


def _bridged(crust: CrustLayer, core: Matter, is_needed: Flag) -> tuple[CrustLayer, Flag]:
    """Replace the crust's densest nodes by p = K e^Gamma up to the state `core`, and say if that was done."""
    index, energy_density = jnp.arange(crust.x.size), crust.enthalpy_density - crust.pressure
    n_b = crust.enthalpy_density * jnp.exp(-crust.x)
    can_start = (index < index.size - BRIDGE_NODES) & (n_b <= CRUST_DENSITY) & (crust.pressure > 0)
    can_start &= crust.pressure < BRIDGE_START * core.pressure
    can_start &= energy_density < BRIDGE_START * core.energy_density
    start, is_bridged = jnp.max(jnp.where(can_start, index, 0)), is_needed & can_start.any()

    fraction = jnp.maximum(index - start, 0) / (index.size - 1 - start)

    def up_to(end: Scalar, column: Samples) -> Samples:
        """Space the nodes above `start` geometrically. Unused ones stay finite, as do their gradients."""
        low, high = (jnp.where(is_bridged, value, 1.0) for value in (column[start], end))
        return jnp.where(index > start, low * (high / low) ** fraction, column)

    pressure = up_to(core.pressure, crust.pressure)
    enthalpy_density = pressure + up_to(core.energy_density, energy_density)
    # dx = dp / (e + p), by the trapezoidal rule.
    steps = jnp.diff(pressure) * (1 / enthalpy_density[1:] + 1 / enthalpy_density[:-1]) / 2
    x = crust.x[jnp.minimum(index, start)] + jnp.append(0.0, jnp.cumsum(steps * (index[1:] > start)))
    bridge = jnp.stack([n_b[start], core.n_b])
    bridged = CrustLayer(crust.low, x[-1], x, pressure, enthalpy_density, bridge)
    return where(is_bridged, bridged, crust), is_bridged
