"""Cold matter whose sound speed is given at nodes in density.

Above node j, with x = ln(n_B / n_j) and the enthalpy density h = e + p, the first law gives

    cs2 = cs2_j + slope_j x,      h = h_j exp[(1 + cs2_j) x + slope_j x^2 / 2],      de = h dx.
"""

import dataclasses
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...errors import JaxfltError
from ...numerics.arrays import Parameter, Scalar, as_float64, is_traced
from ...numerics.roots import frozen
from ...thermo import ColdEoS, Declaration, built_in
from .formulas import Matched, energy_jump, onset_density, surface_density, surface_energy_density

# This Gauss-Legendre rule is exact to rounding between nodes that are up to a factor of 100 apart in n_B.
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_at_nodes = partial(built_in, is_list=True, above=0.0)


class _Nodes(ColdEoS):
    densities: Parameter = _at_nodes(unit="fm^-3", scale=0.16, meaning="n_B at the nodes, in rising order")
    cs2: Parameter = _at_nodes(high=1.0, scale=0.3, meaning="dp/de at each node, or one value for all")

    may_hold_muons: ClassVar[bool] = True  # e(n_B) includes whichever leptons the matter has

    def __check_init__(self) -> None:
        densities = jnp.atleast_1d(self.densities)
        if densities.ndim > 1 or not densities.size or self.cs2.shape not in ((), densities.shape):
            raise JaxfltError(
                f"cs2 has {self.cs2.size} values and densities has {densities.size}. Give one for each node."
            )
        if not is_traced(densities) and np.any(np.diff(densities) <= 0):
            raise JaxfltError(f"densities must rise from node to node, but are {densities.tolist()}.")
        vars(self).update(densities=densities, cs2=jnp.broadcast_to(self.cs2, densities.shape))

    def declarations(self) -> dict[str, Declaration]:
        numbers = tuple(str(number + 1) for number in range(np.size(self.densities)))
        return {
            name: dataclasses.replace(declared, components=numbers) if declared.is_list else declared
            for name, declared in super().declarations().items()
        }


class SoundSpeedNodes(_Nodes):
    """Cold matter whose cs2 = dln mu_B / dln n_B is linear in ln n_B between nodes, and constant outside.

    e is the integral of mu_B from one known state. With `reference_pressure` left at zero, that state
    is the surface of self-bound matter.
    """

    reference_density: Parameter = surface_density()
    reference_energy_density: Parameter = surface_energy_density()
    reference_pressure: Parameter = eqx.field(converter=as_float64, default=0.0)  # p there, in MeV/fm^3

    def energy_density(self, n_b: Scalar) -> Scalar:
        nodes = jnp.log(self.densities)
        widths = jnp.diff(nodes)
        slopes = jnp.diff(self.cs2) / jnp.where(widths > 0, widths, jnp.nan)
        # At each node: ln(e + p) and e, both in units of e + p at the first.
        log_h = jnp.cumsum(jnp.append(0.0, widths * (1 + (self.cs2[1:] + self.cs2[:-1]) / 2)))
        increments = jnp.exp(log_h[:-1]) * _enthalpy_integral(self.cs2[:-1], slopes, widths)
        rows = jnp.stack(
            [nodes, self.cs2, jnp.append(slopes, 0.0), log_h, jnp.cumsum(jnp.append(0.0, increments))], 1
        )

        def at(n_b: Scalar) -> tuple[Scalar, Scalar]:
            nodes_below = jnp.sum(frozen(n_b >= self.densities))
            node, cs2, slope, log_h, energy = rows[jnp.maximum(nodes_below - 1, 0)]
            between, step = (nodes_below > 0) & (nodes_below < len(nodes)), jnp.log(n_b) - node
            slope, inner = jnp.where(between, slope, 0.0), jnp.where(between, step, 0.0)
            increment = jnp.where(
                between, _enthalpy_integral(cs2, slope, inner), jnp.expm1((1 + cs2) * step) / (1 + cs2)
            )
            return log_h + step * (1 + cs2 + slope * step / 2), energy + jnp.exp(log_h) * increment

        (reference_log_h, reference), (_, energy) = at(self.reference_density), at(as_float64(n_b))
        enthalpy = self.reference_energy_density + self.reference_pressure
        return self.reference_energy_density + enthalpy * jnp.exp(-reference_log_h) * (energy - reference)

    def anchor_density(self) -> Scalar:
        return self.reference_density


class MatchedSoundSpeedNodes(_Nodes, Matched):
    """A sound speed at nodes, above a transition from hadrons like that of `MatchedSoundSpeed`."""

    onset_density: Parameter = onset_density()
    energy_jump: Parameter = energy_jump()

    def from_state(self, *state: Scalar) -> SoundSpeedNodes:
        return SoundSpeedNodes(self.densities, self.cs2, *state)


def _enthalpy_integral(cs2: Array, slope: Array, width: Array) -> Array:
    """The integral of h / h_j over x, from a node up to x = `width`."""
    shape = (1,) * width.ndim + (-1,)
    x = width[..., None] * ((1 + _ABSCISSAE) / 2).reshape(shape)
    return width * (jnp.exp(x * (1 + cs2[..., None] + slope[..., None] * x / 2)) @ (_WEIGHTS / 2))
