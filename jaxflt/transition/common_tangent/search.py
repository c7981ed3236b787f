"""The stable state of two phases that share T and Y_e: the lower convex envelope of their f in n_B."""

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
from ..driver.evaluation import ROW, Questions, expansions
from ..driver.loop import Pairs, PhaseRanges, Search, Slots, padded, whole_rows
from .mixture import Choice, choose
from .scan import MAX_BRIDGES, SCAN_DENSITIES, Scan
from .tangents import MAX_STEPS, MAX_TANGENTS, Crossings, Tangent, find_crossings

# A pair's slots are a row for the ends of its lines, the scan, and the nodes. The ends are those of the
# tangents and then, for the second phase, the dense and the thin ends of the bridges.
_LINES = MAX_TANGENTS + MAX_BRIDGES
_SCAN = slice(ROW, ROW + len(SCAN_DENSITIES))
FIRST_NODE = _SCAN.stop
# The stages before `_CLOSING` are the scan and the steps of the search.
_SCANNING, _CLOSING, _FINISHED = 0, MAX_STEPS + 1, MAX_STEPS + 2


class EnvelopeSearch(Search):
    """Scan both phases, widen each crossing into a tangent, and then ask for what each node holds."""

    stage: Int[Array, "1"]
    scanned: tuple[Float[Array, "pairs scan"], ...]  # each phase's densities
    probed: Float[Array, "pairs probes"]  # more of the second's, which are scanned in the slots of the nodes
    crossings: Crossings
    choice: Choice
    hadrons_known: bool = eqx.field(static=True)

    shares_y_e: ClassVar[bool] = True

    @classmethod
    def start(cls, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Self:
        def blank(like: Any, shape: tuple[int, ...]) -> Any:
            return jax.tree.map(lambda leaf: jnp.zeros(shape + leaf.shape, leaf.dtype), like)

        crossings, choice = _shapes()
        found = blank(crossings, pairs.y_e.shape), blank(choice, pairs.n_b.shape)
        scanned = tuple(_scan_densities(domain, pairs) for domain in ranges[:2])
        probed = jnp.tile(ranges.probes, (len(pairs.real), 1))
        return cls(pairs, jnp.full(1, _SCANNING, jnp.int32), scanned, probed, *found, hadrons_known)

    def chosen(self, crossings: Crossings, n_b: Scalar) -> Choice:
        return choose(crossings, n_b)

    def is_busy(self) -> Flag:
        return self.stage[0] != _FINISHED

    def questions(self) -> tuple[Questions, Questions]:
        stage, lines, choice = self.stage[0], _lines(self.crossings), self.choice
        scanning, closing = stage == _SCANNING, stage == _CLOSING
        live = lines.exists & (closing | (~lines.done & (stage < _CLOSING)))
        alone, unknown = closing & ~choice.mixed & self.pairs.real, not self.hadrons_known
        tangents, bridges = np.s_[:, :MAX_TANGENTS], np.s_[:, MAX_TANGENTS:]
        of_a = (
            (lines.a.n_b[tangents], live[tangents]),
            (self.scanned[0], scanning & unknown),
            (choice.a.n_b, alone & ~choice.has_b & unknown),
        )
        of_b = (
            (jnp.hstack([lines.b.n_b, lines.a.n_b[bridges]]), jnp.hstack([live, live[bridges]])),
            (self.scanned[1], scanning),
            (choice.b.n_b, alone & choice.has_b),
        )
        width = max(self.probed.shape[1], self.pairs.n_b.shape[1])
        a, b = (_asked(self.pairs, *parts, width=width) for parts in (of_a, of_b))
        if not self.probed.size:
            return a, b
        probing = _asked(self.pairs, *of_b[:2], (self.probed, True), width=width)
        return a, where(scanning, probing, b)

    def advanced(self, a: Packed, b: Packed) -> Self:
        def scan(n_b: Slots, answers: Packed) -> Scan:
            return Scan.of(n_b, expansions(self.pairs.by_slot(answers, _SCAN)))

        def crossed() -> Crossings:
            probes = expansions(self.pairs.by_slot(b, slice(FIRST_NODE, FIRST_NODE + self.probed.shape[1])))
            of_a, of_b = map(scan, self.scanned, (a, b))
            return jax.vmap(find_crossings)(of_a, of_b, Scan.of(self.probed, probes), probes.nn < 0)

        def improved() -> Crossings:
            of_a, of_b = (answers[: len(self.pairs.real)] for answers in (a, b))
            ends = (
                jnp.hstack([of_a[:, :MAX_TANGENTS], of_b[:, _LINES : _LINES + MAX_BRIDGES]]),
                of_b[:, :_LINES],
            )
            lines, is_bridge = _lines(self.crossings), jnp.arange(_LINES)[None] >= MAX_TANGENTS
            lines = where(
                lines.done, lines, lines.improved(expansions(ends[0]), expansions(ends[1]), is_bridge)
            )
            return self.crossings._replace(
                tangents=jax.tree.map(lambda leaf: leaf[:, :MAX_TANGENTS], lines),
                bridges=jax.tree.map(lambda leaf: leaf[:, MAX_TANGENTS:], lines),
            )

        stage = self.stage[0]
        task = jnp.where(stage < _CLOSING, jnp.minimum(stage, 1), 2)
        crossings = jax.lax.switch(task, [crossed, improved, lambda: self.crossings])
        done = jnp.all(_lines(crossings).done | ~self.pairs.real[:, :1])
        stage = jnp.clip(stage + 1, jnp.where(done, _CLOSING, _SCANNING), _FINISHED)
        chosen = functools.partial(jax.vmap(jax.vmap(self.chosen, (None, 0))), crossings, self.pairs.n_b)
        choice = jax.lax.cond(stage == _CLOSING, chosen, lambda: self.choice)
        return dataclasses.replace(self, stage=stage[None], crossings=crossings, choice=choice)

    def outcome(self, a: Packed, b: Packed) -> tuple[Choice, Packed, Packed]:
        choice, (pairs, count) = self.choice, self.pairs.n_b.shape

        def end(column: Slots) -> Packed:
            return jnp.hstack([a[:pairs], b[:pairs]]).at[np.arange(pairs)[:, None], column].get(mode="clip")

        def either(condition: Slots, if_true: Packed, otherwise: Packed) -> Packed:
            return jnp.where(condition[..., None], if_true, otherwise)

        of_a, of_b = (self.pairs.by_slot(x, slice(FIRST_NODE, FIRST_NODE + count)) for x in (a, b))
        alone = either(choice.has_b, of_b, of_a)
        thin, dense = end(choice.line + choice.bridged * (ROW + MAX_BRIDGES)), end(choice.line + ROW)
        return choice, either(choice.mixed, thin, alone), either(choice.mixed, dense, alone)


def slots_of_a_pair(densities: int) -> int:
    return FIRST_NODE + whole_rows(densities)


def hadronic_questions(domain: Domain, pairs: Pairs) -> Questions:
    """All that does not depend on the quarks: the scan, and every node."""
    return _asked(
        pairs, (pairs.n_b[:, :1], False), (_scan_densities(domain, pairs), True), (pairs.n_b, pairs.real)
    )


def _asked(pairs: Pairs, *parts: tuple[Slots, Any], width: int = 0) -> Questions:
    """From the densities of the ends, the scan and the nodes, each with those that are wanted."""
    columns = (
        padded(
            (n_b, jnp.broadcast_to(wanted & pairs.real[:, :1], n_b.shape)), whole_rows(n_b.shape[1]), axis=1
        )
        for n_b, wanted in parts
    )
    n_b, wanted = padded(tuple(map(jnp.hstack, zip(*columns, strict=True))), slots_of_a_pair(width), axis=1)
    return pairs.questions(n_b, pairs.y_e[:, None], wanted)


def _scan_densities(domain: Domain, pairs: Pairs) -> Slots:
    return jnp.tile(jnp.clip(SCAN_DENSITIES, *domain.n_b), (len(pairs.real), 1))


def _lines(crossings: Crossings) -> Tangent:
    return jax.tree.map(lambda *both: jnp.hstack(both), crossings.tangents, crossings.bridges)


@functools.cache
def _shapes() -> tuple[Crossings, Choice]:
    def found(n_b: Array) -> tuple[Crossings, Choice]:
        scan = Scan(n_b, n_b, n_b, n_b.astype(jnp.int8))
        return (crossings := find_crossings(scan, scan, scan, n_b < 0)), choose(crossings, n_b[0])

    return jax.eval_shape(found, SCAN_DENSITIES)
