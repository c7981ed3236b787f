"""Which phases are present at a density, and the free energy of their mixture at one Y_e."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Int8

from ...numerics.arrays import Flag, Scalar, Tree, Values, where
from ...thermo import Expansion, FreeEnergy, status_of
from ..driver.evaluation import Phases, expand_in_range
from .tangents import Crossings


class Side(NamedTuple):
    n_b: Scalar
    free: Flag  # its density follows T and Y_e


class Choice(NamedTuple):
    """The stable state at one density: `a` alone, `b` alone, or a mixture."""

    has_b: Flag
    mixed: Flag
    bridged: Flag  # the mixture is of b with itself, so that the side `a` is b's thinner state
    line: Int[Array, ""]  # of a mixture: the number of its tangent, or of its bridge after those
    a: Side
    b: Side
    status: Int8[Array, ""]

    @property
    def places(self) -> tuple[Values, Values]:
        return self.a.n_b, self.b.n_b

    def remarks(self, a: Expansion, b: Expansion) -> dict[str, Flag]:
        """As `Split.remarks`. Both sides have the matter's own Y_e, so there is nothing to report."""
        return {}

    def at(self, places: Sequence[Scalar]) -> "Choice":
        return self._replace(a=self.a._replace(n_b=places[0]), b=self.b._replace(n_b=places[1]))

    def sides(self, phases: Phases, temperature: Scalar, y_e: Scalar) -> tuple[Expansion, Expansion]:
        densities = jnp.stack([jnp.where(self.bridged, self.a.n_b, self.b.n_b), self.b.n_b])
        both = jax.vmap(lambda n_b: expand_in_range(phases[1], n_b, temperature, y_e))(densities)
        thin, dense = (jax.tree.map(operator.itemgetter(index), both) for index in range(2))
        return where(self.bridged, thin, expand_in_range(phases[0], self.a.n_b, temperature, y_e)), dense

    def moves(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> tuple[Scalar, Scalar]:
        """What changes as the places do: a Newton step to the common tangent, or the point itself."""
        slope = (b.value.density - a.value.density) / _width(self)
        steps = (slope - a.n) * _compliance(self.a, a), (slope - b.n) * _compliance(self.b, b)
        return where(self.mixed, steps, (n_b, n_b))

    def mixed_from(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
        return _mix(self, a, b, n_b)


def choose(crossings: Crossings, n_b: Scalar) -> Choice:
    """The phases alternate from one tangent to the next."""
    tangents = crossings.tangents
    passed = tangents.exists & (2 * n_b > tangents.left + tangents.right)
    joins_both = jnp.any(tangents.spans(n_b))
    has_b = joins_both | (crossings.b_starts ^ (jnp.sum(passed) % 2 == 1))

    lines = jax.tree.map(jnp.append, tangents, crossings.bridges)
    spans = lines.spans(n_b) & has_b
    mixed, number = jnp.any(spans), jnp.argmax(spans).astype(jnp.int32)
    line = jax.tree.map(lambda leaf: leaf[number], lines)
    known = crossings.sound & (crossings.complete | ~passed[-1]) & ~(mixed & line.failed)
    return Choice(
        has_b,
        mixed,
        mixed & ~joins_both,
        number,
        Side(jnp.where(mixed, line.a.n_b, n_b), mixed & line.a.free),
        Side(jnp.where(mixed, line.b.n_b, n_b), mixed & line.b.free),
        status_of(converged=known),
    )


def _mix(choice: Choice, a: Expansion, b: Expansion, n_b: Scalar) -> Expansion:
    """The lever rule, to second order, given each side's phase at its own density.

    The mixture's f is stationary in those two densities. So its first derivatives are the phases'
    own, averaged by volume, and its second lose what the densities relax.
    """
    width = _width(choice)
    volumes = ((choice.b.n_b - n_b) / width, (n_b - choice.a.n_b) / width)
    slope_t, slope_y = (b.t - a.t) / width, (b.y - a.y) / width

    def relaxed(side: Side, phase: Expansion) -> tuple[Scalar, ...]:
        lag_t, lag_y, give = phase.nt - slope_t, phase.ny - slope_y, _compliance(side, phase)
        second = (phase.tt - give * lag_t**2, phase.ty - give * lag_t * lag_y, phase.yy - give * lag_y**2)
        return phase.t, phase.y, *second

    t, y, tt, ty, yy = weighted(volumes, relaxed(choice.a, a), relaxed(choice.b, b))
    value = mix_values(volumes, (choice.a.n_b, choice.b.n_b), a.value, b.value)
    # Two states of quarks are quarks alone, whatever rounding makes of their shares.
    quarks = jnp.where(choice.bridged, b.value.composition.quark_fraction, value.composition.quark_fraction)
    value = value._replace(composition=value.composition._replace(quark_fraction=quarks))
    slope = (b.value.density - a.value.density) / width
    pressure = where(
        choice.a.n_b < choice.b.n_b,  # the thinner side loses fewer digits
        slope * choice.a.n_b - a.value.density,
        slope * choice.b.n_b - b.value.density,
    )
    mixture = Expansion(value, slope, t, y, jnp.zeros(()), slope_t, slope_y, tt, ty, yy, pressure)
    return where(choice.mixed, mixture, where(choice.has_b, b, a)).flagged(choice.status)


def mix_values(
    volumes: tuple[Scalar, Scalar], densities: tuple[Scalar, Scalar], a: FreeEnergy, b: FreeEnergy
) -> FreeEnergy:
    """f is averaged over the volume; mu_e and the composition over the baryons."""
    baryons = (volumes[0] * densities[0], volumes[1] * densities[1])
    total = baryons[0] + baryons[1]
    total = jnp.where(total > 0, total, 1.0)
    mu_e, composition = weighted(
        (baryons[0] / total, baryons[1] / total), (a.mu_e, a.composition), (b.mu_e, b.composition)
    )
    return FreeEnergy(
        weighted(volumes, a.density, b.density), mu_e, composition, jnp.maximum(a.status, b.status)
    )


def weighted(weights: tuple[Scalar, Scalar], a: Tree, b: Tree) -> Tree:
    return jax.tree.map(lambda x, y: weights[0] * x + weights[1] * y, a, b)


def _width(choice: Choice) -> Scalar:
    return jnp.where(choice.mixed, choice.b.n_b - choice.a.n_b, 1.0)


def _compliance(side: Side, phase: Expansion) -> Scalar:
    """dn_B per unit change of the tangent's slope."""
    moves = side.free & (phase.nn > 0)
    return jnp.where(moves, 1 / jnp.where(moves, phase.nn, 1.0), 0.0)
