"""The tie lines of a block of points, each improved until it is done."""

import dataclasses
import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...numerics.arrays import Flag, Scalar, where
from ...numerics.compaction import Packed, packed, points_per_device, unpacked, updated_where
from ...numerics.implicit import Unknowns
from ...thermo import Domain
from ...thermo.evaluation import ROW, EvaluationPoints, expansions, padded
from ..common_tangent.search import FIRST_NODE
from ..common_tangent.tangents import MAX_STEPS
from ..driver.loop import Pairs, PhaseRanges, Search, in_rows, whole_rows
from .mixture import FlashState
from .tie_line import TieLine


class _NextPoints(NamedTuple):
    """Where a node needs the phases next. A phase is evaluated again only where it has moved."""

    positions: Unknowns  # both phases' n_B and Y_e; for one that is not needed, where it was last evaluated
    of_a: Flag
    of_b: Flag
    searching: Flag

    @classmethod
    def of(cls, line: TieLine, searching: Flag, evaluated: Unknowns) -> "_NextPoints":
        state = FlashState.of(line)
        positions = where(searching, (*line.a.place[:2], *line.b.place[:2]), state.unknowns)
        moved = [(x != y) & (jnp.isfinite(x) | searching) for x, y in zip(positions, evaluated, strict=True)]
        of_a = (moved[0] | moved[1]) & (searching | state.mixed | ~state.has_quarks)
        of_b = (moved[2] | moved[3]) & (searching | state.has_quarks)
        positions = *where(of_a, positions[:2], evaluated[:2]), *where(of_b, positions[2:], evaluated[2:])
        return cls(positions, of_a, of_b, searching)


class FlashSearch(Search):
    """A tie line for each node. They are stored in the same order as the phases' expansions."""

    steps: Int[Array, "1"]
    lines: Float[Array, "rows columns leaves"]
    requests: Float[Array, "rows columns few"]  # separate, since every step reads them all

    @classmethod
    def start(cls, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Self:
        def begin(n_b: Scalar, temperature: Scalar, y_e: Scalar, real: Flag) -> tuple[Packed, Packed]:
            line = TieLine.start(ranges.a, ranges.b, n_b, temperature, y_e)
            nowhere = (jnp.float64(jnp.nan),) * 2
            request = _NextPoints.of(line, real, (*((n_b, y_e) if hadrons_known else nowhere), *nowhere))
            return packed(line), packed(request._replace(of_a=request.of_a & real, of_b=request.of_b & real))

        return cls(pairs, jnp.zeros(1, jnp.int32), *jax.vmap(jax.vmap(begin))(*_node_rows(pairs)))

    def known_hadrons(self, known: Packed) -> Packed:
        return known[FIRST_NODE // ROW * len(self.pairs.real) :]

    def is_busy(self) -> Flag:
        return jnp.any(self.requests[..., _FLAGS] > 0)

    def points(self) -> tuple[EvaluationPoints, EvaluationPoints]:
        (n_a, y_a, n_b, y_b), of_a, of_b, _ = unpacked(self.requests, _shapes()[1])
        temperature = _node_rows(self.pairs).temperature
        return EvaluationPoints(n_a, temperature, y_a, of_a), EvaluationPoints(n_b, temperature, y_b, of_b)

    def advanced(self, a: Packed, b: Packed) -> Self:
        def improved(node: tuple[Packed, Packed], *sides: Packed) -> tuple[Packed, Packed]:
            line = unpacked(node[0], _shapes()[0]).improved(*map(expansions, sides))
            request = unpacked(node[1], _shapes()[1])
            searching = ~line.done & (self.steps[0] + 1 < MAX_STEPS)
            return packed(line), packed(_NextPoints.of(line, searching, request.positions))

        searching = unpacked(self.requests, _shapes()[1]).searching.ravel()
        cleared = self.requests.at[..., _FLAGS].set(0.0)
        lines, cleared, a, b = (jax.lax.collapse(x, 0, 2) for x in (self.lines, cleared, a, b))
        nodes = updated_where(searching, improved, (lines, cleared), a, b, batch=points_per_device())
        lines, requests = (x.reshape(*self.lines.shape[:2], -1) for x in nodes)
        return dataclasses.replace(self, steps=self.steps + 1, lines=lines, requests=requests)

    def outcome(self, a: Packed, b: Packed) -> tuple[FlashState, Packed, Packed]:
        lines, a, b = (self.pairs.by_slot(x, slice(0, self.pairs.n_b.shape[1])) for x in (self.lines, a, b))
        state = FlashState.of(unpacked(lines, _shapes()[0]))
        quarks = jnp.where(state.has_quarks[..., None], b, a)
        return state, jnp.where(state.mixed[..., None], a, quarks), quarks


_FLAGS = slice(-3, None)  # of a packed request


def _node_rows(pairs: Pairs) -> EvaluationPoints:
    """The nodes, in the order of the tie lines."""
    size, count = pairs.n_b.shape
    nodes = jnp.broadcast_arrays(*(column.reshape(size, -1) for column in pairs))
    return EvaluationPoints(*map(in_rows, padded(nodes, whole_rows(count) if count > 1 else 1, axis=1)))


@functools.cache
def _shapes() -> tuple[TieLine, _NextPoints]:
    def blank(x: Scalar) -> tuple[TieLine, _NextPoints]:
        return TieLine.start(Domain(), Domain(), x, x, x), _NextPoints((x,) * 4, *[x > 0] * 3)

    return jax.eval_shape(blank, 1.0)
