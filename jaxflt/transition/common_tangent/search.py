"""The steps of the common-tangent construction, for a block of points."""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...numerics.arrays import Flag, Scalar, where
from ...numerics.compaction import Packed
from ...thermo import Domain
from ..driver.evaluation import ROW, EvaluationPoints, expansions
from ..driver.loop import Pairs, PhaseRanges, Search, Slots, padded, whole_rows
from .mixture import TangentState, stable_state
from .scan import MAX_QUARK_TANGENTS, SCAN_DENSITIES, Scan
from .tangents import MAX_STEPS, MAX_TANGENTS, Crossings, Tangent, find_crossings

# The slots of a (T, Y_e) pair are one row for the ends of its tangents, then the scan, then the nodes. For
# the second phase, that row goes on with the dense ends of the quark tangents, and their dilute ends.
_LINES = MAX_TANGENTS + MAX_QUARK_TANGENTS
_SCAN = slice(ROW, ROW + len(SCAN_DENSITIES))
FIRST_NODE = _SCAN.stop
# The stages before `_AT_NODES` are the scan and the steps of the search.
_SCANNING, _AT_NODES, _FINISHED = 0, MAX_STEPS + 1, MAX_STEPS + 2


class CommonTangentSearch(Search):
    """Scan both phases, solve for the tangent at each crossing, and then evaluate the unmixed nodes."""

    stage: Int[Array, "1"]
    scanned: tuple[Float[Array, "pairs scan"], ...]  # each phase's densities
    probed: Float[Array, "pairs probes"]  # more for the quarks, scanned in the slots of the nodes
    crossings: Crossings
    state: TangentState
    hadrons_known: bool = eqx.field(static=True)

    shares_y_e: ClassVar[bool] = True

    @classmethod
    def start(cls, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Self:
        def blank(like: Any, shape: tuple[int, ...]) -> Any:
            return jax.tree.map(lambda leaf: jnp.zeros(shape + leaf.shape, leaf.dtype), like)

        crossings, state = _shapes()
        found = blank(crossings, pairs.y_e.shape), blank(state, pairs.n_b.shape)
        scanned = tuple(_scan_densities(domain, pairs) for domain in ranges[:2])
        probed = jnp.tile(ranges.probes, (len(pairs.real), 1))
        return cls(pairs, jnp.full(1, _SCANNING, jnp.int32), scanned, probed, *found, hadrons_known)

    def chosen(self, crossings: Crossings, n_b: Scalar) -> TangentState:
        return stable_state(crossings, n_b)

    def is_busy(self) -> Flag:
        return self.stage[0] != _FINISHED

    def points(self) -> tuple[EvaluationPoints, EvaluationPoints]:
        stage, lines, state = self.stage[0], _lines(self.crossings), self.state
        scanning, at_nodes = stage == _SCANNING, stage == _AT_NODES
        live = lines.exists & (at_nodes | (~lines.done & (stage < _AT_NODES)))
        alone, unknown = at_nodes & ~state.mixed & self.pairs.real, not self.hadrons_known
        tangents, quark_tangents = np.s_[:, :MAX_TANGENTS], np.s_[:, MAX_TANGENTS:]
        of_a = (
            (lines.a.n_b[tangents], live[tangents]),
            (self.scanned[0], scanning & unknown),
            (state.a.n_b, alone & ~state.has_b & unknown),
        )
        of_b = (
            (
                jnp.hstack([lines.b.n_b, lines.a.n_b[quark_tangents]]),
                jnp.hstack([live, live[quark_tangents]]),
            ),
            (self.scanned[1], scanning),
            (state.b.n_b, alone & state.has_b),
        )
        width = max(self.probed.shape[1], self.pairs.n_b.shape[1])
        a, b = (_points(self.pairs, *parts, width=width) for parts in (of_a, of_b))
        if not self.probed.size:
            return a, b
        probing = _points(self.pairs, *of_b[:2], (self.probed, True), width=width)
        return a, where(scanning, probing, b)

    def advanced(self, a: Packed, b: Packed) -> Self:
        def scan(n_b: Slots, values: Packed) -> Scan:
            return Scan.of(n_b, expansions(self.pairs.by_slot(values, _SCAN)))

        def crossed() -> Crossings:
            probes = expansions(self.pairs.by_slot(b, slice(FIRST_NODE, FIRST_NODE + self.probed.shape[1])))
            of_a, of_b = map(scan, self.scanned, (a, b))
            return jax.vmap(find_crossings)(of_a, of_b, Scan.of(self.probed, probes), probes.nn < 0)

        def improved() -> Crossings:
            of_a, of_b = (values[: len(self.pairs.real)] for values in (a, b))
            ends = (
                jnp.hstack([of_a[:, :MAX_TANGENTS], of_b[:, _LINES : _LINES + MAX_QUARK_TANGENTS]]),
                of_b[:, :_LINES],
            )
            lines, is_quark_tangent = _lines(self.crossings), jnp.arange(_LINES)[None] >= MAX_TANGENTS
            lines = where(
                lines.done, lines, lines.improved(expansions(ends[0]), expansions(ends[1]), is_quark_tangent)
            )
            return self.crossings._replace(
                tangents=jax.tree.map(lambda leaf: leaf[:, :MAX_TANGENTS], lines),
                quark_tangents=jax.tree.map(lambda leaf: leaf[:, MAX_TANGENTS:], lines),
            )

        stage = self.stage[0]
        task = jnp.where(stage < _AT_NODES, jnp.minimum(stage, 1), 2)
        crossings = jax.lax.switch(task, [crossed, improved, lambda: self.crossings])
        done = jnp.all(_lines(crossings).done | ~self.pairs.real[:, :1])
        stage = jnp.clip(stage + 1, jnp.where(done, _AT_NODES, _SCANNING), _FINISHED)
        chosen = functools.partial(jax.vmap(jax.vmap(self.chosen, (None, 0))), crossings, self.pairs.n_b)
        state = jax.lax.cond(stage == _AT_NODES, chosen, lambda: self.state)
        return dataclasses.replace(self, stage=stage[None], crossings=crossings, state=state)

    def outcome(self, a: Packed, b: Packed) -> tuple[TangentState, Packed, Packed]:
        state, (pairs, count) = self.state, self.pairs.n_b.shape

        def end(column: Slots) -> Packed:
            return jnp.hstack([a[:pairs], b[:pairs]]).at[np.arange(pairs)[:, None], column].get(mode="clip")

        def either(condition: Slots, if_true: Packed, otherwise: Packed) -> Packed:
            return jnp.where(condition[..., None], if_true, otherwise)

        of_a, of_b = (self.pairs.by_slot(x, slice(FIRST_NODE, FIRST_NODE + count)) for x in (a, b))
        alone = either(state.has_b, of_b, of_a)
        thin = end(state.line + state.within_quarks * (ROW + MAX_QUARK_TANGENTS))
        dense = end(state.line + ROW)
        return state, either(state.mixed, thin, alone), either(state.mixed, dense, alone)


def slots_of_a_pair(densities: int) -> int:
    return FIRST_NODE + whole_rows(densities)


def hadronic_points(domain: Domain, pairs: Pairs) -> EvaluationPoints:
    """The points that do not depend on the quarks: the scan, and every node."""
    return _points(
        pairs, (pairs.n_b[:, :1], False), (_scan_densities(domain, pairs), True), (pairs.n_b, pairs.real)
    )


def _points(pairs: Pairs, *parts: tuple[Slots, Any], width: int = 0) -> EvaluationPoints:
    """Lay out the densities of the ends, the scan and the nodes, each given with its mask of those needed."""
    columns = (
        padded(
            (n_b, jnp.broadcast_to(needed & pairs.real[:, :1], n_b.shape)), whole_rows(n_b.shape[1]), axis=1
        )
        for n_b, needed in parts
    )
    n_b, needed = padded(tuple(map(jnp.hstack, zip(*columns, strict=True))), slots_of_a_pair(width), axis=1)
    return pairs.points(n_b, pairs.y_e[:, None], needed)


def _scan_densities(domain: Domain, pairs: Pairs) -> Slots:
    return jnp.tile(jnp.clip(SCAN_DENSITIES, *domain.n_b), (len(pairs.real), 1))


def _lines(crossings: Crossings) -> Tangent:
    return jax.tree.map(lambda *both: jnp.hstack(both), crossings.tangents, crossings.quark_tangents)


@functools.cache
def _shapes() -> tuple[Crossings, TangentState]:
    def found(n_b: Array) -> tuple[Crossings, TangentState]:
        scan = Scan(n_b, n_b, n_b, n_b.astype(jnp.int8))
        return (crossings := find_crossings(scan, scan, scan, n_b < 0)), stable_state(crossings, n_b[0])

    return jax.eval_shape(found, SCAN_DENSITIES)
