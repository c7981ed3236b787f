"""The tie lines of a block of points, each improved until it is done."""

import dataclasses
import functools
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..numerics.arrays import Flag
from ..numerics.compaction import Packed, packed, points_per_device, unpacked, updated_where
from ..thermo import Domain, Expansion
from .envelope import FIRST_NODE
from .lepton_equilibrium import Split
from .lever import where
from .phases import Questions, expansions
from .search import Pairs, Search, Slots, padded, whole_rows
from .tangents import MAX_STEPS
from .tie_lines import TieLine


class TieLineSearch(Search):
    """A phase is asked again only where it has moved, so hadrons that are alone are evaluated once."""

    steps: Int[Array, "1"]
    lines: Float[Array, "pairs densities leaves"]
    asked: tuple[Slots, ...]  # the places of the last answers

    shares_y_e: ClassVar[bool] = False

    @classmethod
    def start(cls, domains: tuple[Domain, Domain], pairs: Pairs, hadrons_known: bool) -> Self:
        begin = jax.vmap(lambda *point: packed(TieLine.start(*domains, *point)), (0, None, None))
        nowhere = jnp.full_like(pairs.n_b, jnp.nan)
        known = pairs.n_b, jnp.broadcast_to(pairs.y_e[:, None], nowhere.shape)
        asked = *(known if hadrons_known else (nowhere, nowhere)), nowhere, nowhere
        return cls(pairs, jnp.zeros(1, jnp.int32), jax.vmap(begin)(*pairs[:3]), asked)

    def known_hadrons(self, known: Packed) -> Packed:
        return known[:, FIRST_NODE : FIRST_NODE + self._width]

    def is_busy(self) -> Flag:
        _, (of_a, of_b) = self._needs()
        return jnp.any(of_a | of_b | self._searching())

    def questions(self) -> tuple[Questions, Questions]:
        places, wanted = self._needs()
        of_a, of_b = padded(((*places[:2], wanted[0]), (*places[2:], wanted[1])), self._width, axis=1)
        return self.pairs.questions(*of_a), self.pairs.questions(*of_b)

    def advanced(self, a: Packed, b: Packed) -> Self:
        def improved(line: Packed, slot: Array) -> Packed:
            sides = (expansions(jax.lax.collapse(answers, 0, 2)[slot]) for answers in (a, b))
            return packed(unpacked(line, _shapes()).improved(*sides))

        places, (of_a, of_b) = self._needs()
        asked = *where(of_a, places[:2], self.asked[:2]), *where(of_b, places[2:], self.asked[2:])
        pairs, count, _ = shape = self.lines.shape
        slots = jnp.arange(pairs)[:, None] * self._width + jnp.arange(count)[None]
        nodes = (jax.lax.collapse(x, 0, 2) for x in (self.lines, slots))
        lines = updated_where(self._searching().ravel(), improved, *nodes, batch=points_per_device())
        return dataclasses.replace(self, steps=self.steps + 1, lines=lines.reshape(shape), asked=asked)

    def outcome(self, a: Packed, b: Packed) -> tuple[Split, Expansion, Expansion]:
        split = Split.of(unpacked(self.lines, _shapes()))
        a, b = (self.pairs.by_slot(answers, self._width)[:, : self.lines.shape[1]] for answers in (a, b))
        quarks = jnp.where(split.has_quarks[..., None], b, a)
        return split, expansions(jnp.where(split.mixed[..., None], a, quarks)), expansions(quarks)

    @property
    def _width(self) -> int:
        return whole_rows(count) if (count := self.lines.shape[1]) > 1 else 1

    def _searching(self) -> Slots:
        unfinished = ~unpacked(self.lines, _shapes()).done
        return unfinished & self.pairs.real & (self.steps[0] < MAX_STEPS)

    def _needs(self) -> tuple[tuple[Slots, ...], tuple[Slots, Slots]]:
        """Both phases' n_B and Y_e, and where each phase lacks an answer at those."""
        lines, searching = unpacked(self.lines, _shapes()), self._searching()
        split = Split.of(lines)
        places = where(searching, (*lines.a.place[:2], *lines.b.place[:2]), split.places)
        moved = [(x != y) & (jnp.isfinite(x) | searching) for x, y in zip(places, self.asked, strict=True)]
        real = self.pairs.real
        of_a = (moved[0] | moved[1]) & (searching | split.mixed | ~split.has_quarks) & real
        return places, (of_a, (moved[2] | moved[3]) & (searching | split.has_quarks) & real)


@functools.cache
def _shapes() -> TieLine:
    return jax.eval_shape(lambda x: TieLine.start(Domain(), Domain(), x, x, x), 1.0)
