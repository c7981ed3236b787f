"""The steps of the common-tangent construction, for a block of points."""

import dataclasses
import functools
import operator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics.arrays import Flag, Flags, Scalar, where
from ...numerics.compaction import Packed
from ...thermo import Domain
from ...thermo.evaluation import ROW, EvaluationPoints, expansions, padded
from ..driver.loop import Pairs, PhaseRanges, Search, Slots, whole_rows
from .mixture import TangentState, stable_state
from .scan import DILUTE, MAX_QUARK_TANGENTS, SCAN_DENSITIES, Scan, bounded_above, can_be_bounded
from .tangents import MAX_STEPS, MAX_TANGENTS, Crossings, Tangent, find_crossings

# The slots of a (T, Y_e) pair are one row for the ends of its tangents, then the scan, then the nodes. For
# the second phase, that row goes on with the dense ends of the quark tangents, and their dilute ends.
_LINES = MAX_TANGENTS + MAX_QUARK_TANGENTS
_SCAN = slice(ROW, ROW + len(SCAN_DENSITIES))
FIRST_NODE = _SCAN.stop
# The stages between `_COMPLETING` the scan and `_AT_NODES` are the steps of the search.
_SCANNING, _COMPLETING, _AT_NODES, _FINISHED = 0, 1, MAX_STEPS + 2, MAX_STEPS + 3
_DILUTE_UP_TO = 0.101  # fm^-3; just above the first node that is not dilute


class CommonTangentSearch(Search):
    """Scan both phases, solve for the tangent at each crossing, and then evaluate the unmixed nodes.

    The first scan leaves out the dilute hadrons, and takes an upper bound for them. It is completed only at
    those (T, Y_e) where the quarks come below that bound.
    """

    stage: Int[Array, "1"]
    scanned: tuple[Float[Array, "pairs scan"], ...]  # each phase's densities
    probed: Float[Array, "pairs probes"]  # more for the quarks, scanned in the slots of the nodes
    is_complete: Bool[Array, " pairs"]  # the scan has the dilute hadrons too
    crossings: Crossings
    state: TangentState
    hadrons_known: bool = eqx.field(static=True)

    @classmethod
    def start(cls, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Self:
        def blank(like: Any, shape: tuple[int, ...]) -> Any:
            return jax.tree.map(lambda leaf: jnp.zeros(shape + leaf.shape, leaf.dtype), like)

        crossings, state = _shapes()
        found = blank(crossings, pairs.y_e.shape), blank(state, pairs.n_b.shape)
        scanned = tuple(_scan_densities(domain, pairs) for domain in ranges[:2])
        probed = jnp.tile(ranges.probes, (len(pairs.real), 1))
        stage, is_complete = jnp.full(1, _SCANNING, jnp.int32), jnp.full(len(pairs.real), hadrons_known)
        return cls(pairs, stage, scanned, probed, is_complete, *found, hadrons_known)

    def chosen(self, crossings: Crossings, n_b: Scalar) -> TangentState:
        return stable_state(crossings, n_b)

    def is_busy(self) -> Flag:
        return self.stage[0] != _FINISHED

    def points(self) -> tuple[EvaluationPoints, EvaluationPoints]:
        stage, lines, state = self.stage[0], _lines(self.crossings), self.state
        solved, at_nodes = self.pairs.is_solved_for(), stage == _AT_NODES
        scanning = solved & (stage == _SCANNING)
        completing = solved & (stage == _COMPLETING) & self.is_complete[:, None]
        stepping = (stage > _COMPLETING) & (stage < _AT_NODES)
        live = solved & lines.exists & (at_nodes | (~lines.done & stepping))
        alone, unknown = at_nodes & ~state.mixed & self.pairs.real, not self.hadrons_known
        tangents, quark_tangents = np.s_[:, :MAX_TANGENTS], np.s_[:, MAX_TANGENTS:]
        of_a = (
            (lines.a.n_b[tangents], live[tangents]),
            (self.scanned[0], jnp.where(DILUTE[None], completing, scanning) & unknown),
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
        probing = _points(self.pairs, *of_b[:2], (self.probed, solved), width=width)
        return a, where(stage == _SCANNING, probing, b)

    def advanced(self, a: Packed, b: Packed) -> Self:
        def scan(n_b: Slots, values: Packed) -> Scan:
            return Scan.of(n_b, expansions(self.pairs.by_slot(values, _SCAN)))

        def crossed() -> tuple[Crossings, Flags]:
            probes = expansions(self.pairs.by_slot(b, slice(FIRST_NODE, FIRST_NODE + self.probed.shape[1])))
            of_a, of_b = map(scan, self.scanned, (a, b))
            of_a = where(self.is_complete[:, None], of_a, jax.vmap(bounded_above)(of_a))
            found = jax.vmap(find_crossings)(of_a, of_b, Scan.of(self.probed, probes), probes.nn < 0)
            is_decided = jax.vmap(can_be_bounded)(of_a) & ~found.is_b_lower_up_to(_DILUTE_UP_TO)
            return found, self.is_complete | ~is_decided

        def improved() -> tuple[Crossings, Flags]:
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
            ), self.is_complete

        stage, solved = self.stage[0], self.pairs.is_solved_for()
        task = jnp.where(stage < _AT_NODES, stage > _COMPLETING, 2)
        tasks = crossed, improved, lambda: (self.crossings, self.is_complete)
        crossings, is_complete = jax.lax.switch(task, tasks)
        done = jnp.all(_lines(crossings).done | ~solved)
        stage = jnp.clip(stage + 1, jnp.where(done, _AT_NODES, _COMPLETING + 1), _FINISHED)
        stage = jnp.where(jnp.any(solved[:, 0] & is_complete & ~self.is_complete), _COMPLETING, stage)

        def chosen() -> TangentState:
            shared = jax.tree.map(operator.itemgetter(self.pairs.first_alike()), crossings)
            return jax.vmap(jax.vmap(self.chosen, (None, 0)))(shared, self.pairs.n_b)

        state = jax.lax.cond(stage == _AT_NODES, chosen, lambda: self.state)
        return dataclasses.replace(
            self, stage=stage[None], is_complete=is_complete, crossings=crossings, state=state
        )

    def outcome(self, a: Packed, b: Packed) -> tuple[TangentState, Packed, Packed]:
        state, (pairs, count) = self.state, self.pairs.n_b.shape

        def end(column: Slots) -> Packed:
            both = jnp.hstack([a[:pairs], b[:pairs]])
            return both.at[self.pairs.first_alike()[:, None], column].get(mode="clip")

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
    scan = _scan_densities(domain, pairs), pairs.is_solved_for()
    return _points(pairs, (pairs.n_b[:, :1], False), scan, (pairs.n_b, pairs.real))


def _points(pairs: Pairs, *parts: tuple[Slots, Any], width: int = 0) -> EvaluationPoints:
    """Lay out the densities of the ends, the scan and the nodes, each given with its mask of those needed."""
    columns = (
        padded((n_b, jnp.broadcast_to(needed, n_b.shape)), whole_rows(n_b.shape[1]), axis=1)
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
