"""The layers of a star's equation of state, from matter that is evaluated once on a batch of densities."""

import dataclasses
import math
import operator

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from ..constants import THINNEST_QUARK_MATTER
from ..numerics.arrays import Flag, Scalar
from ..numerics.compiler import at_least, at_most
from ..numerics.convexity import pressures
from ..numerics.kernels import kernel
from ..thermo import ColdEoS, Model, cold_state
from .crust import CrustLayer
from .layers import Barotrope, Matter, SampledLayer, Samples

NODES = 256
THINNEST, DENSEST = 1e-10, 4.0  # fm^-3; the range sampled where the matter sets no limit
FINE_FROM, COARSENESS = 0.03, 8  # below this density in fm^-3, nodes are this many times farther apart
MOST_JUMPS = 3  # the densest jumps of a table get a layer each; any others lie within the outermost


def cold_barotrope(cold: ColdEoS, min_density: ArrayLike = 0.0) -> Barotrope:
    """One layer for each stretch between a table's jumps, from `min_density` up."""
    low, high = cold.density_range()
    jumps = cold.density_jumps()[-MOST_JUMPS:]
    ends = jnp.concatenate([jnp.array([_lowest(low)]), jumps.ravel(), jnp.array([at_most(high, DENSEST)])])
    ends = jax.lax.cummin(at_least(ends, min_density), reverse=True).reshape(-1, 2)
    layers, valid = jax.vmap(lambda ends: _cold_layer(cold, *ends))(ends)
    apart = tuple(jax.tree.map(operator.itemgetter(index), layers) for index in range(len(ends)))
    return Barotrope(apart, valid.all() & (apart[-1].pressure[-1] > 0))


def crust_layer(cold: ColdEoS, highest: float) -> tuple[CrustLayer, Flag]:
    """All of `cold` up to the density `highest` as one layer, and whether that is valid."""
    low, high = cold.density_range()
    layer, valid = _cold_layer(cold, _lowest(low), at_most(high, highest))
    return CrustLayer.of(layer), valid


def equilibrium_barotrope(model: Model, lowest: float) -> Barotrope:
    """The barotrope of beta equilibrium at the model's lowest temperature."""
    n_b = model_densities(model, lowest)
    return stable_barotrope(Matter(n_b, *cold_state(model, n_b)))


def stable_barotrope(nodes: Matter) -> Barotrope:
    """One layer through nodes, which are NaN where the matter has no state."""
    layer, valid = _stable_layer(nodes)
    return Barotrope((layer,), valid)


@kernel("the stars' equation of state")
def adiabatic_barotrope(nodes: Matter, quark_fraction: Samples | None) -> Barotrope:
    """The barotrope through nodes of one entropy. The first mixed region of a hybrid's core is a layer."""
    eos = stable_barotrope(nodes)
    return eos if quark_fraction is None else with_mixed_layer(eos, nodes.n_b, quark_fraction)


def with_mixed_layer(eos: Barotrope, n_b: Samples, quark_fraction: Samples) -> Barotrope:
    """The innermost layer, whose nodes these are, as three: its first mixed region, and what lies around."""
    *outer, layer = eos.layers
    assert isinstance(layer, SampledLayer)
    onset, end = mixed_nodes(n_b, jnp.where(n_b > THINNEST_QUARK_MATTER, quark_fraction, 0.0))
    start, stop = layer.x[jnp.maximum(onset - 1, 0)], layer.x[end]
    inner = layer.within(high=start), layer.within(start, stop), layer.within(low=stop)
    return dataclasses.replace(eos, layers=(*outer, *inner))


def mixed_nodes(n_b: Samples, quark_fraction: Samples) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """The first node with quarks, and the next without hadrons. The last stands for none."""

    def first(condition: Bool[Array, "nodes"]) -> Array:
        return jnp.where(condition.any(), jnp.argmax(condition), len(n_b) - 1)

    onset = first(quark_fraction > 0)
    return onset, first((quark_fraction >= 1) & (jnp.arange(len(n_b)) >= onset))


@kernel("the range of densities")
def model_densities(model: Model, lowest: float) -> Samples:
    low, high = model.useful_range().n_b[0], model.domain().n_b[1]
    return _densities(at_least(low, lowest), at_most(high, DENSEST))


def _lowest(limit: ArrayLike) -> Scalar:
    return jnp.where(jnp.asarray(limit) > 0, limit, THINNEST)


def _densities(low: Scalar, high: Scalar) -> Samples:
    """Nodes that stop just short of both ends, where a table's slope has two values."""

    def position(n_b: Scalar) -> Scalar:
        log = jnp.log(n_b / FINE_FROM)
        return jnp.where(log < 0, log / COARSENESS, log)

    nodes = jnp.linspace(position(low) + 1e-11, position(high) - 1e-11, NODES)
    return jnp.exp(math.log(FINE_FROM) + jnp.where(nodes < 0, nodes * COARSENESS, nodes))


def _cold_layer(cold: ColdEoS, low: Scalar, high: Scalar) -> tuple[SampledLayer, Flag]:
    """The layer of `cold` from its surface inwards, and whether its pressure never falls."""
    n_b = _densities(low, high)
    energy_density, mu_b = jax.vmap(jax.value_and_grad(cold.energy_density))(n_b)
    pressure = n_b * mu_b - energy_density
    index = jnp.arange(NODES)
    bound = jnp.max(jnp.where(pressure <= 0, index, 0))
    keep = (index >= bound) & (mu_b > 0) & jnp.isfinite(pressure)
    falls = keep[:-1] & ~(jnp.diff(mu_b) > -1e-9 * mu_b[1:])
    return SampledLayer.through(Matter(n_b, pressure, energy_density), keep), ~falls.any()


def _stable_layer(nodes: Matter) -> tuple[SampledLayer, Flag]:
    """The nodes on the lower convex envelope of e(n_B): uniform nucleons, for one, have a liquid-gas gap."""
    n_b, pressure, energy_density = jax.lax.stop_gradient(nodes)
    known = energy_density + pressure > 0
    trials = pressures((energy_density + pressure) / n_b, n_b, jnp.where(known, energy_density, jnp.inf))
    keep = known & (pressure + 1e-11 * energy_density >= trials.max(axis=1))
    # The matter may end on either side, but not have a hole.
    holes = (jnp.diff(known.astype(int), prepend=0) > 0).sum() - 1
    return SampledLayer.through(nodes, keep), (holes == 0) & ((keep & (pressure > 0)).sum() > 3)
