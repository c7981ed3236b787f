"""Searches for a point at which a model meets a condition, and the compiled loop that runs one.

A search does not evaluate the model itself. It names a point, is given the expansion there, and advances.
So one algorithm serves both the loop here, which is for `jit` and `vmap`, and the one in `evaluators.py`,
which steps from Python and reuses the model's kernels.
"""

from typing import Protocol, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from ..numerics.arrays import Flag, Scalar, where
from ..numerics.roots import Bracket, frozen, iterate
from .free_energy import Expansion
from .model import Model, expansion_at

MAX_EVALUATIONS = 240

Coordinates: TypeAlias = tuple[Scalar, Scalar, Scalar]  # n_B, T and Y_e
Given: TypeAlias = tuple[Scalar, ...]  # the quantities that a search holds fixed


class PointSearch(Protocol):
    """The state of a search at one point: `BetaSearch`, `TemperatureSearch` or `NeutrinoSearch`."""

    @property
    def done(self) -> Flag:
        """Whether the search has ended. `point` is then its result."""

    @property
    def bracket(self) -> Bracket:
        """The current value of the unknown, `bracket.x`, and the interval that holds the solution."""

    def point(self, given: Given) -> Coordinates:
        """Where the model is to be evaluated next."""

    def residual(self, f: Expansion, given: Given) -> tuple[Scalar, Scalar]:
        """What vanishes at the solution, and its slope in the unknown, given the expansion at `point`."""

    def advanced(self, f: Expansion, given: Given) -> Self:
        """One step, given the model's expansion at `point`."""

    def abandoned(self) -> Self:
        """A copy that reports no solution, for a search that ran out of steps."""


AnySearch = TypeVar("AnySearch", bound=PointSearch)


def solve(model: Model, start: AnySearch, given: Given) -> tuple[AnySearch, Expansion]:
    """The search at its end, and the model's expansion at its `point`. Neither carries derivatives."""
    model, start, given = frozen((model, start, given))

    @jax.jit  # so that it is traced once
    def evaluate(search: PointSearch) -> Expansion:
        return expansion_at((model, *search.point(given)))

    def step(carry: tuple[AnySearch, Expansion]) -> tuple[tuple[AnySearch, Expansion], Flag]:
        """The loop takes one more turn after the search is done, which evaluates f at the solution."""
        search = carry[0]
        f = evaluate(search)
        return (where(search.done, search, search.advanced(f, given)), f), search.done

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, start))
    (last, f), finished = iterate(step, (start, blank), max_steps=MAX_EVALUATIONS)
    return where(finished, last, last.abandoned()), f
