"""The Maxwell construction of cold stars: hadrons up to the onset, and quarks at every pressure above it.

In cold beta equilibrium each phase is a curve p(mu_B), and the onset is the root of

    p_quarks(mu_B) - p_hadrons(mu_B) = 0.

Both curves are already interpolated for the star, so the root costs one cubic. The solvers in
`jaxflt.transition` evaluate both models at each step, which is too slow for a sampler.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp

from ..numerics.arrays import Scalar, Values
from ..numerics.compiler import at_least, at_most
from ..numerics.hermite import Cubic
from .layers import Barotrope, LinearLayer, Matter, SampledLayer
from .sampling import cold_barotrope

SEARCH_POINTS = 256


def with_matched_quarks(hadrons: Barotrope, quarks: Any) -> Barotrope:
    """The hybrid whose cold input begins at its `matching_density` in the hadrons."""
    onset = hadrons.enthalpy_at(quarks.matching_density())
    edge = hadrons.at(onset)
    cold = quarks.through(edge.pressure, edge.energy_density)
    if linear := cold.linear_branch():
        inner = Barotrope((LinearLayer.above(Matter(*linear[:3]), linear[3]),), linear[3] > 0)
    else:
        inner = cold_barotrope(cold, cold.anchor_density())
    valid = inner.valid & (cold.anchor_density() >= quarks.matching_density())
    valid &= (onset > 0) & (onset < hadrons.edges[-1] - 1e-9)
    return _joined(hadrons, onset, Barotrope(inner.layers, valid))


def with_quarks(hadrons: Barotrope, quarks: Barotrope) -> Barotrope:
    """The hybrid whose onset is the lowest mu_B at which the quarks have the higher pressure."""
    # A crust of other origin has its own mu_B, so the hadrons' is counted from their core.
    core = hadrons.crust_layers
    surface = hadrons.layers[core].low - hadrons.edges[core]
    quarks = _continued_to_zero_pressure(quarks, surface)
    shift = surface - quarks.layers[0].low
    low, high = at_least(-shift, 0), at_most(hadrons.edges[-1], quarks.edges[-1] - shift)

    def pressure_difference(enthalpy: Values) -> tuple[Values, Values]:
        """The quarks' excess pressure, and its derivative."""
        outer, inner = hadrons.at(enthalpy), quarks.at(enthalpy + shift)
        excess = inner.pressure - outer.pressure
        return excess, excess + inner.energy_density - outer.energy_density

    grid = low + (high - low) * jnp.linspace(0, 1, SEARCH_POINTS) ** 2
    excess, slope = pressure_difference(grid)
    is_higher = excess > 0
    above = jnp.maximum(jnp.argmax(is_higher), 1)
    width = grid[above] - grid[above - 1]
    piece = Cubic.hermite(excess[above - 1], excess[above], width * slope[above - 1], width * slope[above])
    onset = jnp.where(is_higher[0], low, grid[above - 1] + width * piece.solve(0.0))

    valid = quarks.valid & (high > low)
    start = jnp.where(is_higher[0], 0.0, jnp.where(is_higher.any(), onset + shift, jnp.inf))
    inner = Barotrope(quarks.between(low=start), valid)
    return _joined(hadrons, jnp.where(is_higher.any(), onset, hadrons.edges[-1]), inner)


def _continued_to_zero_pressure(quarks: Barotrope, surface: Scalar) -> Barotrope:
    """Quarks that start under pressure, continued to p = 0 at their lowest density.

    If their pressure is the higher from the start, the onset lies on this continuation, as in a table.
    Matter that starts below the hadrons' `surface` in x is absolutely stable, and is left as it is.
    """
    layer = quarks.layers[0]
    assert isinstance(layer, SampledLayer)
    released = jnp.where(layer.x[0] > surface, at_least(layer.pressure[0], 0.0), 0.0)
    first = jnp.log1p(-released / layer.enthalpy_density[0]), -released, -released
    columns = layer.x, layer.pressure, layer.enthalpy_density
    x, *rest = (jnp.append(column[0] + change, column) for column, change in zip(columns, first, strict=True))
    layer = SampledLayer(jnp.where(released > 0, x[0], layer.low), layer.high, x, *rest)
    return dataclasses.replace(quarks, layers=(layer, *quarks.layers[1:]))


def _joined(hadrons: Barotrope, onset: Scalar, quarks: Barotrope) -> Barotrope:
    depth = at_most(quarks.edges[-1], hadrons.edges[-1] - onset) * jnp.linspace(0, 1, SEARCH_POINTS)[1:]
    returns = (depth > 0) & (hadrons.at(onset + depth).pressure > quarks.at(depth).pressure * (1 + 1e-6))
    return Barotrope(
        hadrons.between(high=onset) + quarks.layers,
        valid=hadrons.valid & quarks.valid,
        reentry=jnp.min(jnp.where(returns, onset + depth, jnp.inf)),
        crust_layers=hadrons.crust_layers,
        hadronic_layers=len(hadrons.layers),
    )
