"""Matter with trapped electron neutrinos, as a model whose third variable is Y_L = Y_e + Y_nu."""

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from ..constants import HBAR_C3
from ..errors import JaxfltError
from ..numerics.arrays import Flag, Scalar
from ..numerics.compaction import Packed, packed
from ..numerics.devices import for_each_row, sharded
from ..numerics.elementary import cubic_root
from ..numerics.implicit import Unknowns, implicit_root, known_result
from ..numerics.roots import Bracket, frozen
from .blocks import PointBlock
from .evaluation import expansions
from .evaluators import (
    Evaluator,
    as_numbers,
    differentiable_solution,
    evaluator_of,
    linearised_at_solution,
    searched,
)
from .free_energy import Domain, Expansion, FreeEnergy, searched_y_e
from .linearisation import Linearised, LocalExpansion, chained
from .model import Model, checked, expansion_at
from .searches import Coordinates, Given, solve
from .states import State

_UNIT = 1 / (6 * math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 1, from MeV^3 to fm^-3
_USUAL_SHARE = 0.85  # of Y_L that is electrons, in a proto-neutron star


class Neutrinos(NamedTuple):
    """One massless flavour with its antiparticles, in MeV and fm. The fields may be NumPy arrays.

    p = [mu^4 / 4 + mu^2 (pi T)^2 / 2 + 7 (pi T)^4 / 60] / (6 pi^2)
    """

    mu: Any
    temperature: Any

    @classmethod
    def of_density(cls, density: Any, temperature: Any) -> "Neutrinos":
        return cls(cubic_root((math.pi * temperature) ** 2, jnp.asarray(density) / _UNIT), temperature)

    @property
    def pressure(self) -> Any:
        thermal = (math.pi * self.temperature) ** 2
        return _UNIT * (self.mu**4 / 4 + self.mu**2 * thermal / 2 + 7 / 60 * thermal**2)

    @property
    def density(self) -> Any:
        return _UNIT * self.mu * (self.mu**2 + (math.pi * self.temperature) ** 2)

    @property
    def entropy_density(self) -> Any:
        thermal = (math.pi * self.temperature) ** 2
        return _UNIT * math.pi**2 * self.temperature * (self.mu**2 + 7 / 15 * thermal)


class NeutrinoSearch(NamedTuple):
    """A `PointSearch` that is given n_B, T and Y_L. It solves mu = mu_L for the neutrinos' potential mu."""

    whole_range: Bracket
    bracket: Bracket
    scale: Scalar  # MeV; mu at one neutrino a baryon
    done: Flag
    found: Flag

    @classmethod
    def start(cls, matter: Domain, given: Given) -> Self:
        (n_b, temperature, y_l), (fewest, most) = given, searched_y_e(matter)
        guess, low, high, scale = (
            Neutrinos.of_density(n_b * y_nu, temperature).mu
            for y_nu in (y_l - jnp.clip(_USUAL_SHARE * y_l, fewest, most), y_l - most, y_l - fewest, 1.0)
        )
        whole, no = Bracket.around(guess, low, high), jnp.bool_(False)
        return cls(whole, whole, scale, no, no)

    def point(self, given: Given) -> Coordinates:
        return _matter_beside(self.bracket.x, given)

    def residual(self, f: Expansion, given: Given) -> tuple[Scalar, Scalar]:
        (n_b, temperature, _), mu = given, self.bracket.x
        susceptibility = jax.grad(lambda mu: Neutrinos(mu, temperature).density)(mu)
        return mu - f.y / n_b, 1 + f.yy * susceptibility / n_b**2

    def advanced(self, f: Expansion, given: Given) -> Self:
        tolerance = 1e-9 * self.scale
        bracket, done = self.bracket.narrowed(*self.residual(f, given), tolerance, False)
        found = done & bracket.holds_a_root(self.whole_range, tolerance)
        return self._replace(bracket=bracket, done=done, found=found)

    def abandoned(self) -> Self:
        return self._replace(found=jnp.bool_(False))

    def with_neutrinos(self, f: Expansion, mu: Scalar, given: Given) -> Expansion:
        """The expansion in n_B, T and Y_L, from the solution `mu` and the matter's expansion there."""
        (_, low, high, *_), margin = self.whole_range, 1e-6 * self.scale
        status = f.search_status(found=self.found, at_edge=(mu < low + margin) | (mu > high - margin))
        return _relaxed(f, Neutrinos(mu, given[1]), given[0]).flagged(status)


class Trapped(Model):
    """The least f of `matter` and neutrinos over Y_e, at which the neutrinos' potential is mu_L."""

    matter: Model

    @classmethod
    def of(cls, matter: Model) -> "Trapped":
        if checked(matter).constituents.has_leptons is False:
            raise JaxfltError('Neutrinos need electrons to balance. Set [leptons] kind = "exact".')
        return cls(matter)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        given = n_b, temperature, y_e
        search, f = solve(self.matter, NeutrinoSearch.start(*frozen((self.matter.domain(), given))), given)
        (mu,) = implicit_root(_imbalance, (search.bracket.x,), (self.matter, given))
        f = known_result(expansion_at, f, (self.matter, *_matter_beside(mu, given)))
        return search.with_neutrinos(f, mu, given)

    def block_evaluator(self) -> Evaluator:
        return TrappedEvaluator(evaluator_of(self.matter), as_numbers(self.matter.domain()))

    def domain(self) -> Domain:
        return self.matter.domain()._replace(y_e=Domain().y_e)


class TrappedEvaluator(Evaluator):
    """`Trapped.expansion` for a block, with the search stepped from Python."""

    matter: Evaluator
    domain: Domain

    def values_at(self, block: PointBlock) -> Packed:
        found = searched(self.matter, NeutrinoSearch.start, self.domain, block)
        return sharded(for_each_row, "the neutrinos")(None, *found, block.given, each=_with_neutrinos)

    def linearised(self, block: PointBlock, changes: Sequence[Self]) -> Linearised:
        _, search = searched(self.matter, NeutrinoSearch.start, self.domain, block)
        matter = linearised_at_solution(self.matter, [change.matter for change in changes], search, block)
        return chained(_linearised_with_neutrinos, search, block, matter)

    @property
    def shares_scans(self) -> bool:
        return self.matter.shares_scans


def with_electron_fraction(found: State) -> State:
    """A state of `Trapped` matter, with Y_e in the place of its third variable, Y_L."""
    y_nu = Neutrinos(found.mu_l, found.temperature).density / found.n_b
    return eqx.tree_at(lambda s: s.y_e, found, found.y_e - y_nu)


def _matter_beside(mu: Scalar, given: Given) -> Coordinates:
    """n_B, T and Y_e of the matter, if the neutrinos have the potential `mu`."""
    n_b, temperature, y_l = given
    return n_b, temperature, y_l - Neutrinos(mu, temperature).density / n_b


def _imbalance(unknowns: Unknowns, arguments: tuple[Model, Given]) -> Unknowns:
    """The neutrinos' potential less the matter's mu_L."""
    (mu,), (matter, given) = unknowns, arguments
    return (mu - expansion_at((matter, *_matter_beside(mu, given))).y / given[0],)


def _with_neutrinos(_: None, values: Packed, search: NeutrinoSearch, given: Given) -> Packed:
    return packed(search.with_neutrinos(expansions(values), search.bracket.x, given))


def _linearised_with_neutrinos(
    _: None, search: NeutrinoSearch, given: Given, expansion_at: LocalExpansion
) -> Packed:
    search, f = differentiable_solution(search, given, expansion_at)
    return packed(search.with_neutrinos(f, search.bracket.x, given))


def _relaxed(f: Expansion, neutrinos: Neutrinos, n_b: Scalar) -> Expansion:
    """Matter and neutrinos to second order, with mu following n_B, T and Y_L so as to stay equal to mu_L."""
    y_nu = neutrinos.density / n_b

    def slopes(dn: Scalar, dt: Scalar, dy: Scalar, dmu: Scalar) -> tuple[Scalar, ...]:
        """The gradient in (n_B, T, Y_L), and the imbalance."""
        moved, n = Neutrinos(neutrinos.mu + dmu, neutrinos.temperature + dt), n_b + dn
        shift = dn, dt, dy - (moved.density / n - y_nu)
        by_n, by_t, by_y = (
            first + sum(map(operator.mul, row, shift))
            for first, *row in ((f.n, f.nn, f.nt, f.ny), (f.t, f.nt, f.tt, f.ty), (f.y, f.ny, f.ty, f.yy))
        )
        return (
            by_n + moved.mu * moved.density / n,
            by_t - moved.entropy_density,
            n * moved.mu,
            n * moved.mu - by_y,
        )

    zero, one = jnp.zeros(()), jnp.ones(())
    gradient, linear = jax.linearize(slopes, zero, zero, zero, zero)
    *rows, by_mu = (linear(*(one if i == j else zero for j in range(4))) for i in range(4))
    second = [rows[i][j] - by_mu[j] * rows[i][3] / by_mu[3] for i in range(3) for j in range(i, 3)]
    density = f.value.density + neutrinos.mu * neutrinos.density - neutrinos.pressure
    return Expansion._make(
        (f.value._replace(density=density), *gradient[:3], *second, f.pressure + neutrinos.pressure)
    )
