"""A star's equation of state, as layers of matter with a density jump allowed between any two.

The independent variable is the logarithm of the enthalpy per baryon, x = ln((e + p) / n_B). Both
in cold matter and along an adiabat dp = (e + p) dx, so p(x) alone gives e and n_B, consistently.
"""

import abc
import dataclasses
import math
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..numerics.arrays import Flag, Scalar, Values, as_float64
from ..numerics.compiler import at_least, clamp
from ..numerics.hermite import Cubic

Samples = Float[Array, "nodes"]


class Matter(NamedTuple):
    """Points on a barotrope."""

    n_b: Values  # fm^-3
    pressure: Values  # MeV/fm^3
    energy_density: Values  # MeV/fm^3


class Layer(eqx.Module):
    """Matter without a jump, of which a star uses the window from x = `low` to x = `high`."""

    low: Scalar
    high: Scalar

    @abc.abstractmethod
    def at(self, x: Values) -> Matter: ...

    @abc.abstractmethod
    def at_density(self, n_b: ArrayLike) -> Values:
        """The x at which the density is `n_b`."""

    @abc.abstractmethod
    def acausal_from(self) -> Scalar:
        """The x in the window from which sound is faster than light, or infinity."""

    def within(self, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> Self:
        """The same matter in a narrower window, which may be empty."""
        low = clamp(low, self.low, self.high)
        return dataclasses.replace(self, low=low, high=clamp(high, low, self.high))


class LinearLayer(Layer):
    """Matter of constant sound speed, in closed form from its state at x = `anchor`."""

    cs2: Scalar
    anchor: Scalar
    matter: Matter

    @classmethod
    def above(cls, matter: Matter, cs2: Scalar) -> "LinearLayer":
        x = jnp.log((matter.energy_density + matter.pressure) / matter.n_b)
        return cls(x, x + 3 * cs2, cs2, x, matter)  # to 20 times the density, beyond any stable star

    def at(self, x: Values) -> Matter:
        n_b, pressure, energy_density = self.matter
        gain = (
            (energy_density + pressure) * jnp.expm1((1 + 1 / self.cs2) * (x - self.anchor)) / (1 + self.cs2)
        )
        return Matter(
            n_b * jnp.exp((x - self.anchor) / self.cs2), pressure + self.cs2 * gain, energy_density + gain
        )

    def at_density(self, n_b: ArrayLike) -> Values:
        return self.anchor + self.cs2 * jnp.log(n_b / self.matter.n_b)

    def acausal_from(self) -> Scalar:
        return jnp.where(self.cs2 > 1, self.low, jnp.inf)


class SampledLayer(Layer):
    """Matter known at nodes, with p(x) the cubic that has each node's pressure and slope e + p."""

    x: Samples
    pressure: Samples
    enthalpy_density: Samples

    @classmethod
    def through(cls, nodes: Matter, keep: Bool[Array, "nodes"]) -> "SampledLayer":
        """The layer through the nodes marked `keep`, from zero pressure or else the first of them."""
        # A dropped node becomes a copy of its neighbour, so that the shapes stay fixed.
        index = jax.lax.cummax(jnp.where(keep, jnp.arange(keep.size), jnp.argmax(keep)))
        n_b, pressure, energy_density = (column[index] for column in nodes)
        x = jnp.log((energy_density + pressure) / n_b)
        layer = cls(x[0], x[-1], x, pressure, energy_density + pressure)
        return layer.within(low=jnp.where(pressure[0] < 0, layer.at_pressure(0.0), x[0]))

    def at(self, x: Values) -> Matter:
        start, width, pressure, shape = self._piece(self.x, x)
        t = (x - start) / width
        pressure, enthalpy_density = pressure + width * shape(t), shape.slope(t)
        return Matter(enthalpy_density * jnp.exp(-x), pressure, enthalpy_density - pressure)

    def at_pressure(self, pressure: ArrayLike) -> Values:
        """The x at which the pressure is `pressure`, or the nearer end."""
        start, width, base, shape = self._piece(self.pressure, pressure)
        return start + width * shape.solve((pressure - base) / width)

    def at_density(self, n_b: ArrayLike) -> Values:
        start, width, _, (_, c1, c2, c3) = self._piece(self.enthalpy_density * jnp.exp(-self.x), n_b)
        # e + p = n_B exp(x), with the exponential to third order across one narrow piece.
        level = n_b * jnp.exp(start)
        excess = Cubic(
            c1 - level, 2 * c2 - level * width, 3 * c3 - level * width**2 / 2, -level * width**3 / 6
        )
        return start + width * excess.solve(0.0)

    def acausal_from(self) -> Scalar:
        rise = jnp.diff(self.pressure)
        fast = rise > (1 + 1e-6) * jnp.diff(self.enthalpy_density - self.pressure) + 1e-9
        fast &= (self.x[1:] > self.low) & (self.x[:-1] < self.high)
        return jnp.min(jnp.where(fast, at_least(self.x[:-1], self.low), jnp.inf))

    def _piece(self, column: Samples, value: ArrayLike) -> tuple[Values, Values, Values, Cubic]:
        """The piece in which `column` passes `value`: its x, width and p, and the rise in p per width."""
        index = jnp.searchsorted(column[1:-1], value, side="right")
        width = at_least(jnp.diff(self.x), 1e-14)
        below, above = self.enthalpy_density[:-1], self.enthalpy_density[1:]
        # p(x) is convex, so its mean slope lies between the ends. Only rounding on a plateau says otherwise.
        mean = clamp(jnp.diff(self.pressure) / width, below, above)
        rows = jnp.stack([self.x[:-1], width, self.pressure[:-1], mean, below, above], axis=-1)
        start, width, pressure, *slopes = jnp.unstack(rows.at[index].get(mode="promise_in_bounds"), axis=-1)
        return start, width, pressure, Cubic.hermite(0.0, *slopes)


class Barotrope(eqx.Module):
    """The equation of state of a star, as a function of the pseudo-enthalpy h = int dp / (e + p).

    h is zero at the surface. `layers` run inwards from it; the first `crust_layers` of them never
    hold the centre of a star. Where `valid` is false, the parameters describe no matter.
    """

    layers: tuple[Layer, ...]
    valid: Flag
    reentry: Scalar = eqx.field(converter=as_float64, default=math.inf)  # h from which hadrons would return
    crust_layers: int = eqx.field(static=True, default=0)
    hadronic_layers: int = eqx.field(static=True, default=0)  # of a hybrid; the rest are quarks
    # In place of a jump, n_B at both ends of a cold mixed phase. An end that is never reached is NaN.
    mixed_phase: Float[Array, "2"] | None = None

    @property
    def edges(self) -> list[Scalar]:
        """h at the surface, between each two layers, and at the highest density."""
        edges = [jnp.zeros(())]
        for layer in self.layers:
            edges.append(edges[-1] + (layer.high - layer.low))
        return edges

    def at(self, enthalpy: ArrayLike) -> Matter:
        """Matter at pseudo-enthalpy h, from 0 to `edges[-1]`. At a jump, the side of lower density."""
        matter = None
        for layer, edge in zip(self.layers, self.edges, strict=False):
            own = layer.at(clamp(layer.low + enthalpy - edge, layer.low, layer.high))
            if matter is not None:
                inside = ((enthalpy > edge) | (edge == 0)) & (layer.high > layer.low)
                own = Matter(*(jnp.where(inside, new, old) for new, old in zip(own, matter, strict=True)))
            matter = own
        assert matter is not None
        return matter

    def enthalpy_at(self, n_b: ArrayLike) -> Values:
        """h at density `n_b`. Every density within a jump has the h of the jump."""
        depths = (clamp(layer.at_density(n_b), layer.low, layer.high) - layer.low for layer in self.layers)
        return sum(depths, jnp.zeros(()))

    def curve(self, points: int = 200) -> Matter:
        """n_b, pressure and energy_density in MeV and fm, at `points` states of each layer.

        They are in order of density, with both sides of every jump.
        """
        share = jnp.linspace(0, 1, points) ** 3  # density changes fastest at a layer's outer edge
        parts = [layer.at(layer.low + (layer.high - layer.low) * share) for layer in self.layers]
        return Matter(*(jnp.concatenate(columns) for columns in zip(*parts, strict=True)))

    def acausal_from(self) -> Scalar:
        """The h from which sound is faster than light, or infinity."""
        pairs = zip(self.layers, self.edges, strict=False)
        return jnp.min(jnp.stack([edge + layer.acausal_from() - layer.low for layer, edge in pairs]))

    def between(self, low: ArrayLike = 0.0, high: ArrayLike = math.inf) -> tuple[Layer, ...]:
        """The layers, cut down to the matter between two values of h."""
        pairs = zip(self.layers, self.edges, strict=False)
        return tuple(
            layer.within(layer.low + (low - edge), layer.low + (high - edge)) for layer, edge in pairs
        )
