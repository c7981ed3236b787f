"""The phase diagram of a hybrid model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Int8

from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from ..numerics.broadcasting import over_points
from ..thermo import Model, Status, status_of
from .envelope import EnvelopeSearch
from .lever import Choice, choose
from .sides import stable_sides
from .tangents import MAX_TANGENTS, Crossings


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
    def region(number: Scalar) -> tuple[Choice, tuple[Scalar, ...]]:
        choice, a, b = stable_sides(_START, model.transition()[:2], number, temperature, y_e)
        mixture = choice.mixed_from(a, b, choice.b.n_b, y_e)
        return choice, (*choice.places, mixture.pressure, mixture.n)

    choices, columns = jax.vmap(region)(jnp.arange(MAX_TANGENTS + 1.0))  # so the last never exists
    low, high = model.domain().n_b
    status = jnp.maximum(choices.status[-1], status_of(inside=model.domain().contains(low, temperature, y_e)))
    present = choices.mixed & (jnp.minimum(*choices.places) < high) & (status == Status.OK)
    n_hadron, n_quark, pressure, gibbs = (jnp.where(present, column, jnp.nan)[:-1] for column in columns)
    return PhaseDiagram(n_hadron, n_quark, pressure, gibbs, choices.has_b[-1], status)


class _RegionSearch(EnvelopeSearch):
    """Its nodes are the numbers of mixed regions."""

    def chosen(self, crossings: Crossings, number: Scalar) -> Choice:
        """Beyond the last region, the phase that is stable at the lowest density."""
        lines = crossings.tangents
        wanted = lines.has_width & (jnp.cumsum(lines.has_width) == number + 1)
        choice = choose(crossings, jnp.sum(lines.left + lines.right, where=wanted) / 2)
        choice = choice.at([jnp.where(choice.mixed, n_b, 1.0) for n_b in choice.places])
        return choice._replace(status=status_of(converged=crossings.complete & crossings.sound))


_START = _RegionSearch.start
