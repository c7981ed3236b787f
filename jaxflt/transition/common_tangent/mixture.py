"""The stable state at one density, given the common tangents, and the free energy of that state."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Int8

from ...numerics.arrays import Flag, Scalar, Values, where
from ...thermo import Expansion, status_of
from ...thermo.evaluation import expand_in_range
from ..coexistence import Phases, Side, mix_values, weighted
from .tangents import Crossings


class Endpoint(NamedTuple):
    n_b: Scalar
    free: Flag  # its density follows T and Y_e


class TangentState(NamedTuple):
    """A `Coexistence` of phases with one Y_e: `a` alone, `b` alone, or a mixture."""

    has_b: Flag
    mixed: Flag
    within_quarks: Flag  # the mixture is of b with itself, and the side `a` is b's more dilute state
    line: Int[Array, ""]  # of a mixture: the number of its tangent, with the quark tangents counted last
    a: Endpoint
    b: Endpoint
    status: Int8[Array, ""]

    @classmethod
    def alone(cls, n_b: Scalar, is_b: Flag) -> "TangentState":
        no = jnp.bool_(False)
        return cls(is_b, no, no, jnp.int32(0), Endpoint(n_b, no), Endpoint(n_b, no), status_of())

    @property
    def unknowns(self) -> tuple[Values, Values]:
        return self.a.n_b, self.b.n_b

    def diagnostics(self, a: Expansion, b: Expansion) -> dict[str, Flag]:
        """Both phases have the matter's own Y_e, so there is nothing to report."""
        return {}

    def at(self, unknowns: Sequence[Scalar]) -> "TangentState":
        return self._replace(a=self.a._replace(n_b=unknowns[0]), b=self.b._replace(n_b=unknowns[1]))

    def sides(self, y_e: Values) -> tuple[Side, Side]:
        has_a = (self.mixed | ~self.has_b) & ~self.within_quarks
        return Side(self.a.n_b, y_e, has_a, self.within_quarks), Side(
            self.b.n_b, y_e, jnp.zeros_like(has_a), self.has_b
        )

    def phase_expansions(
        self, phases: Phases, temperature: Scalar, y_e: Scalar
    ) -> tuple[Expansion, Expansion]:
        densities = jnp.stack([jnp.where(self.within_quarks, self.a.n_b, self.b.n_b), self.b.n_b])
        both = jax.vmap(lambda n_b: expand_in_range(phases[1], n_b, temperature, y_e))(densities)
        thin, dense = (jax.tree.map(operator.itemgetter(index), both) for index in range(2))
        hadrons = expand_in_range(phases[0], self.a.n_b, temperature, y_e)
        return where(self.within_quarks, thin, hadrons), dense

    def newton_step(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> tuple[Scalar, Scalar]:
        """Each end moves by (slope of the chord - f') / f''."""
        slope = (b.value.density - a.value.density) / _width(self)
        steps = (slope - a.n) * _compliance(self.a, a), (slope - b.n) * _compliance(self.b, b)
        return where(self.mixed, steps, (n_b, n_b))

    def mixed_from(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
        return _mix(self, a, b, n_b)


def stable_state(crossings: Crossings, n_b: Scalar) -> TangentState:
    """The state at `n_b`. The pure phases alternate from one tangent to the next."""
    tangents = crossings.tangents
    passed = tangents.exists & (2 * n_b > tangents.left + tangents.right)
    joins_both = jnp.any(tangents.spans(n_b))
    has_b = joins_both | (crossings.b_starts ^ (jnp.sum(passed) % 2 == 1))

    lines = jax.tree.map(jnp.append, tangents, crossings.quark_tangents)
    spans = lines.spans(n_b) & has_b
    mixed, number = jnp.any(spans), jnp.argmax(spans).astype(jnp.int32)
    line = jax.tree.map(lambda leaf: leaf[number], lines)
    known = crossings.valid & (crossings.complete | ~passed[-1]) & ~(mixed & line.failed)
    return TangentState(
        has_b,
        mixed,
        mixed & ~joins_both,
        number,
        Endpoint(jnp.where(mixed, line.a.n_b, n_b), mixed & line.a.free),
        Endpoint(jnp.where(mixed, line.b.n_b, n_b), mixed & line.b.free),
        status_of(converged=known),
    )


def _mix(state: TangentState, a: Expansion, b: Expansion, n_b: Scalar) -> Expansion:
    """The lever rule, to second order, given each phase at its own density.

    The mixture's f is stationary in those two densities. So for x and y in (T, Y_e), with v_i the shares of
    the volume and s the tangent's slope,

        f_x = sum of v_i f_i,x,        f_xy = sum of v_i [f_i,xy - (f_i,nx - s_x) (f_i,ny - s_y) / f_i,nn],

    and f_n = s, f_nx = s_x and f_nn = 0.
    """
    width = _width(state)
    volumes = ((state.b.n_b - n_b) / width, (n_b - state.a.n_b) / width)
    slope_t, slope_y = (b.t - a.t) / width, (b.y - a.y) / width

    def relaxed(side: Endpoint, phase: Expansion) -> tuple[Scalar, ...]:
        excess_t, excess_y, compliance = phase.nt - slope_t, phase.ny - slope_y, _compliance(side, phase)
        second = (
            phase.tt - compliance * excess_t**2,
            phase.ty - compliance * excess_t * excess_y,
            phase.yy - compliance * excess_y**2,
        )
        return phase.t, phase.y, *second

    t, y, tt, ty, yy = weighted(volumes, relaxed(state.a, a), relaxed(state.b, b))
    value = mix_values(volumes, (state.a.n_b, state.b.n_b), a.value, b.value)
    # Two states of quarks are quarks alone, whatever rounding makes of their shares.
    quarks = jnp.where(
        state.within_quarks, b.value.composition.quark_fraction, value.composition.quark_fraction
    )
    value = value._replace(composition=value.composition._replace(quark_fraction=quarks))
    slope = (b.value.density - a.value.density) / width
    pressure = where(
        state.a.n_b < state.b.n_b,  # the more dilute side loses fewer digits
        slope * state.a.n_b - a.value.density,
        slope * state.b.n_b - b.value.density,
    )
    mixture = Expansion(value, slope, t, y, jnp.zeros(()), slope_t, slope_y, tt, ty, yy, pressure)
    return where(state.mixed, mixture, where(state.has_b, b, a)).flagged(state.status)


def _width(state: TangentState) -> Scalar:
    return jnp.where(state.mixed, state.b.n_b - state.a.n_b, 1.0)


def _compliance(side: Endpoint, phase: Expansion) -> Scalar:
    """dn_B per unit change of the tangent's slope."""
    is_free = side.free & (phase.nn > 0)
    return jnp.where(is_free, 1 / jnp.where(is_free, phase.nn, 1.0), 0.0)
