"""The phase diagram of a hybrid model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Int8

from ..errors import JaxfltError
from ..numerics.arrays import Flag, Scalar
from ..numerics.broadcasting import over_points
from ..numerics.roots import frozen
from ..thermo import Model, Status, status_of
from .envelope import expand_sides, following, solve_crossings
from .lever import choose, mix


class PhaseDiagram(eqx.Module):
    """The mixed regions at each (T, Y_e), by rising density along the last axis, padded with NaN.

    Where hadrons return at high density, `n_hadron` is above `n_quark`. With no region, the matter
    is hadronic at every density, unless `quarks_at_lowest_density`.
    """

    n_hadron: Float[Array, "*points regions"]  # fm^-3
    n_quark: Float[Array, "*points regions"]
    pressure: Float[Array, "*points regions"]  # MeV/fm^3
    gibbs_per_baryon: Float[Array, "*points regions"]  # (f + p) / n_B, MeV
    quarks_at_lowest_density: Bool[Array, "*points"]
    status: Int8[Array, "*points"]

    @property
    def count(self) -> Int[Array, "*points"]:
        """The number of mixed regions."""
        return jnp.sum(jnp.isfinite(self.pressure), axis=-1)

    @property
    def hadrons_return(self) -> Bool[Array, "*points"]:
        """Whether hadrons are stable again above a density at which quarks were."""
        return jnp.any(self.n_hadron > self.n_quark, axis=-1)


def phase_diagram(model: Model, temperature: ArrayLike, y_e: ArrayLike) -> PhaseDiagram:
    """Where hadrons and quarks coexist, from 1e-14 to 30 fm^-3. It broadcasts and differentiates."""
    if not (isinstance(model, Model) and (transition := model.transition())):
        raise JaxfltError("A phase diagram needs a hybrid model, with both [hadrons] and [cold].")
    if not transition.construction.shares_y_e:
        raise JaxfltError(
            'Only construction = "fixed-ye" has one pressure to a mixed region. '
            "For this model, build a table and plot its quark_fraction."
        )
    return over_points(_regions, model, 0.0, temperature, y_e)


def _regions(model: Any, _n_b: Scalar, temperature: Scalar, y_e: Scalar) -> PhaseDiagram:
    phases, (low, high) = model.transition()[:2], model.domain().n_b
    crossings = solve_crossings(*frozen((phases, temperature, y_e)))
    lines = crossings.tangents
    present = lines.has_width & (lines.left < high)
    converged = crossings.complete & crossings.sound
    status = status_of(inside=model.domain().contains(low, temperature, y_e), converged=converged)

    def describe(n_b: Scalar, present: Flag) -> tuple[Scalar, ...]:
        choice = following(choose(crossings, n_b), phases, temperature, y_e)
        mixture = mix(choice, *expand_sides(choice, phases, temperature, y_e), n_b)
        values = (choice.a.n_b, choice.b.n_b, mixture.pressure, mixture.n)
        return tuple(jnp.where(present & (status == Status.OK), value, jnp.nan) for value in values)

    order = jnp.argsort(~present, stable=True)
    middles = jnp.where(present, (lines.left + lines.right) / 2, 1.0)
    n_hadron, n_quark, pressure, gibbs = jax.vmap(describe)(middles[order], present[order])
    return PhaseDiagram(n_hadron, n_quark, pressure, gibbs, crossings.b_starts, status)
