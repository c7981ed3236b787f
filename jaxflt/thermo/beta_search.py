"""The solver of neutrinoless beta equilibrium: the minimum of f over Y_e, at fixed n_B and T.

At the minimum, mu_L = (df/dY_e) / n_B = 0. The unknown is u = Y_e^(1/3), in which mu_e is nearly linear, and
the method is Newton's, safeguarded by bisection.

Where f is convex in Y_e there is one root. A mixed phase at fixed Y_e is not convex, and can have several.
For such matter the range of u is divided into cells, the root is found in every cell where mu_L rises through
zero, and the one with the least f is kept. Two roots in one cell can be missed.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Int

from ..numerics.arrays import Flag, Flags, Scalar, Values, where
from ..numerics.roots import Bracket, frozen
from .free_energy import Domain, Expansion, Status, searched_y_e
from .model import Model
from .searches import Coordinates, Given, solve

_TOLERANCE = 1e-8  # on the last Newton step in u
_FIRST_GUESS = 0.35  # of u
_CELLS = 16


class BetaEquilibrium(NamedTuple):
    """The result of a search. If it is not `found`, the other fields describe where the search ended."""

    y_e: Values
    f: Expansion
    found: Flags
    at_edge: Flags  # Y_e is at an end of the model's range


class _Cells(NamedTuple):
    """The progress through the cells, and the lowest minimum so far."""

    node: Int[Array, ""]  # the node that is evaluated next, or the upper one of the cell that is being solved
    was_falling: Flag  # mu_L < 0 at the last node
    in_a_cell: Flag  # a root is being solved for
    best: tuple[Scalar, Scalar, Flag]  # f, u, and whether that is a root rather than an end of the range


class BetaSearch(NamedTuple):
    """A `PointSearch` that is given n_B and T."""

    whole_range: Bracket
    bracket: Bracket
    cells: _Cells | None  # None for matter that is convex in Y_e
    done: Flag
    found: Flag

    @classmethod
    def start(cls, domain: Domain, given: Given) -> Self:
        """The search for matter that is convex in Y_e."""
        low, high = map(jnp.cbrt, searched_y_e(domain))
        whole, no = Bracket.around(jnp.clip(_FIRST_GUESS, low, high), low, high), jnp.bool_(False)
        return cls(whole, whole, None, no, no)

    @classmethod
    def start_in_cells(cls, domain: Domain, given: Given) -> Self:
        whole, _, _, no, _ = cls.start(domain, given)
        cells = _Cells(jnp.int32(0), no, no, (jnp.float64(jnp.inf), whole.x, no))
        return cls(whole, whole._replace(x=whole.low), cells, no, no)

    @property
    def y_e(self) -> Values:
        return self.bracket.x**3

    def point(self, given: Given) -> Coordinates:
        return given[0], given[1], self.y_e

    def residual(self, f: Expansion, given: Given) -> tuple[Scalar, Scalar]:
        return f.y, 3 * self.bracket.x**2 * f.yy

    def advanced(self, f: Expansion, given: Given) -> Self:
        bracket, done = self.bracket.narrowed(*self.residual(f, given), _TOLERANCE, False)
        found = done & bracket.holds_a_root(self.whole_range, _TOLERANCE)
        stepped = self._replace(bracket=bracket, done=done, found=found)
        return stepped if self.cells is None else self._through_cells(f, stepped)

    def abandoned(self) -> Self:
        return self._replace(found=jnp.bool_(False))

    def result(self, f: Expansion) -> BetaEquilibrium:
        """The solution, given the model's expansion at `y_e`."""
        u, (_, low, high, *_) = self.bracket.x, self.whole_range
        return BetaEquilibrium(self.y_e, f, self.found, (u < low + 1e-6) | (u > high - 1e-6))

    def _through_cells(self, f: Expansion, newton: Self) -> Self:
        """Take the `newton` step if a cell is being solved, and otherwise go on to the next node."""
        assert self.cells is not None
        (node, was_falling, in_a_cell, best), (_, low, high, *_) = self.cells, self.whole_range
        width, u, is_falling = (high - low) / _CELLS, self.bracket.x, f.y < 0

        # An end of the range is a minimum too, if f rises away from it.
        is_end = ~in_a_cell & jnp.where(node == 0, f.y >= 0, (node == _CELLS) & is_falling)
        is_minimum = (is_end | (in_a_cell & newton.done)) & (f.value.status != Status.OUTSIDE_DOMAIN)
        solution = where(in_a_cell, (newton.bracket.x, newton.found), (u, f.y == 0))
        best = where(is_minimum & (f.value.density < best[0]), (f.value.density, *solution), best)
        is_falling |= (node == 0) & jnp.isnan(f.y)  # mu_L may diverge where a species runs out

        enters, stays = ~in_a_cell & was_falling & ~is_falling, in_a_cell & ~newton.done
        node = node + ~(enters | stays)
        done = node > _CELLS
        next_node = self.bracket._replace(x=jnp.where(done, best[1], high - (_CELLS - node) * width))
        cell = Bracket.around(u - width / 2, u - width, u)
        return self._replace(
            bracket=where(enters, cell, where(stays, newton.bracket, next_node)),
            cells=_Cells(node, ~in_a_cell & is_falling, enters | stays, best),
            done=done,
            found=done & best[2],
        )


def beta_search_for(model: Model) -> Callable[[Domain, Given], BetaSearch]:
    return BetaSearch.start_in_cells if model.constituents.has_fixed_ye_mixture else BetaSearch.start


def solve_beta_equilibrium(model: Model, n_b: Scalar, temperature: Scalar) -> BetaEquilibrium:
    """The search at one point, as a compiled loop. The result carries no derivatives."""
    given = n_b, temperature
    search, f = solve(model, beta_search_for(model)(frozen(model).domain(), given), given)
    return search.result(f)


def as_found(_: Domain, f: Expansion, search: BetaSearch, *given: Scalar) -> BetaEquilibrium:
    """What `solve_beta_equilibrium` returns, as a `finish` for `in_blocks`."""
    return search.result(f)
