"""The phase diagram of a hybrid model."""

import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Int8

from ..errors import JaxfltError
from ..numerics.arrays import Scalar, where
from ..numerics.broadcasting import over_points
from ..numerics.compaction import Packed
from ..numerics.devices import for_each_row, on_devices, sharded
from ..thermo import Domain, Expansion, Model, Status, status_of, with_padded_rows
from ..thermo.blocks import PointBlock, can_step_from_python, over_blocks, slots_per_device
from ..thermo.evaluation import ROW, expansions
from ..thermo.evaluators import as_numbers, evaluator_of
from .common_tangent.mixture import TangentState, stable_state
from .common_tangent.search import CommonTangentSearch
from .common_tangent.tangents import MAX_TANGENTS, Crossings
from .driver.primitive import stable_phases
from .driver.steps import BlockSolver
from .flash.boundaries import POINTS_IN_A_ROUND, ROUNDS, BoundarySearch, search_for_boundaries

_NUMBERS = MAX_TANGENTS + 1  # of the regions that are asked for, so that the last never exists
_PURPOSE = "the phase diagram"


class PhaseDiagram(eqx.Module):
    """The mixed regions at each (T, Y_e), by rising density along the last axis, padded with NaN.

    Where hadrons return at high density, `n_hadron` is above `n_quark`. With no region, the matter
    is hadronic at every density, unless `quarks_at_lowest_density`.

    Only with one Y_e for both phases is the pressure the same at both ends. Otherwise a region may also
    return to the phase that it began with, or last to the highest density. It is then not `complete`, and
    its upper end has the name of the phase that it does not reach.
    """

    n_hadron: Float[Array, "*points regions"]  # n_B at the hadronic end, in fm^-3
    n_quark: Float[Array, "*points regions"]  # and at the quark end
    pressure: Float[Array, "*points regions"]  # MeV/fm^3, at n_hadron
    gibbs_per_baryon: Float[Array, "*points regions"]  # (f + p) / n_B in MeV, likewise
    quarks_at_lowest_density: Bool[Array, "*points"]  # the thinnest matter holds quarks
    status: Int8[Array, "*points"]  # a `Status`
    quark_pressure: Float[Array, "*points regions"]  # MeV/fm^3, at n_quark
    complete: Bool[Array, "*points regions"]  # it leads from one pure phase to the other

    @property
    def count(self) -> Int[Array, "*points"]:
        """The number of mixed regions."""
        return jnp.sum(jnp.isfinite(self.pressure), axis=-1)

    @property
    def hadrons_return(self) -> Bool[Array, "*points"]:
        """Whether hadrons are stable again above a density at which quarks were."""
        return jnp.any((self.n_hadron > self.n_quark) & self.complete, axis=-1)


def phase_diagram(model: Model, temperature: ArrayLike, y_e: ArrayLike) -> PhaseDiagram:
    """Where hadrons and quarks coexist, from 1e-14 to 30 fm^-3. It broadcasts and differentiates.

    Args:
        model: A hybrid.
        temperature: In MeV.
        y_e: Electron fraction.
    """
    if not (isinstance(model, Model) and (transition := model.transition())):
        raise JaxfltError("A phase diagram needs a hybrid model, with both [hadrons] and [cold].")
    shares_y_e = transition.construction.shares_y_e
    if can_step_from_python():
        in_steps = _regions_in_steps if shares_y_e else _tie_line_regions_in_steps
        return in_steps(with_padded_rows(model).prepared(), temperature, y_e)
    return over_points(_regions if shares_y_e else _tie_line_regions, model, 0.0, temperature, y_e)


# Phases that may differ in Y_e. The boundaries are where the quark fraction leaves 0 or 1.


def _tie_line_regions(model: Model, _n_b: Scalar, temperature: Scalar, y_e: Scalar) -> PhaseDiagram:
    return _from_boundaries(model.domain(), search_for_boundaries(model, temperature, y_e), temperature, y_e)


def _tie_line_regions_in_steps(model: Model, temperature: ArrayLike, y_e: ArrayLike) -> PhaseDiagram:
    evaluator, domain = on_devices((evaluator_of(model), as_numbers(model.domain())))

    def solve(pairs: PointBlock) -> PhaseDiagram:
        search = sharded(_first_round)(domain, pairs)
        for _ in range(ROUNDS):
            values = evaluator.values_at(sharded(_points_of_a_round)(None, search, pairs))
            search = sharded(_next_round, _PURPOSE)(None, search, values)
        return sharded(for_each_row, _PURPOSE)(domain, search, *pairs.given, each=_from_boundaries)

    return over_blocks(solve, temperature, y_e, size=slots_per_device() // POINTS_IN_A_ROUND)


def _first_round(domain: Domain, pairs: PointBlock) -> BoundarySearch:
    return jax.vmap(lambda _: BoundarySearch.start(domain))(pairs.needed)


def _points_of_a_round(_: None, search: BoundarySearch, pairs: PointBlock) -> PointBlock:
    given, needed = jax.tree.map(lambda column: jnp.repeat(column, POINTS_IN_A_ROUND), pairs)
    return PointBlock((search.n_b.ravel(), *given), needed)


def _next_round(_: None, search: BoundarySearch, values: Packed) -> BoundarySearch:
    return jax.vmap(BoundarySearch.advanced)(
        search, expansions(values.reshape(len(search.n_b), POINTS_IN_A_ROUND, -1))
    )


def _from_boundaries(
    domain: Domain, search: BoundarySearch, temperature: Scalar, y_e: Scalar
) -> PhaseDiagram:
    edges, status = search.result(domain, temperature, y_e)
    low, high = (jax.tree.map(operator.itemgetter(slice(side, None, 2)), edges) for side in range(2))
    hadronic, quark = where(low.of_quarks, (high, low), (low, high))
    present = high.exists & (status == Status.OK)

    def column(values: Array, blank: Any = jnp.nan) -> Array:
        return jnp.full(MAX_TANGENTS, blank).at[: len(values)].set(jnp.where(present, values, blank))

    return PhaseDiagram(
        column(hadronic.n_b),
        column(quark.n_b),
        column(hadronic.pressure),
        column(hadronic.gibbs_per_baryon),
        edges.of_quarks[0],
        status,
        column(quark.pressure),
        column((low.of_quarks != high.of_quarks) & ~high.at_the_end, False),
    )


# Phases of one Y_e. The regions are the common tangents.


def _regions(model: Any, _n_b: Scalar, temperature: Scalar, y_e: Scalar) -> PhaseDiagram:
    found = jax.vmap(lambda number: stable_phases(_START, model.transition()[:2], number, temperature, y_e))(
        jnp.arange(float(_NUMBERS))
    )
    return _from_tangents(model.domain(), found, temperature, y_e)


def _regions_in_steps(model: Any, temperature: ArrayLike, y_e: ArrayLike) -> PhaseDiagram:
    solver = BlockSolver.of(_START, model.transition()[:2], shares_y_e=True)
    solver, domain = on_devices((solver, as_numbers(model.domain())))

    def solve(pairs: PointBlock) -> PhaseDiagram:
        found = solver.found_in_rows(sharded(_numbered)(None, pairs))
        return sharded(for_each_row, _PURPOSE)(domain, found, *pairs.given, each=_from_a_row)

    return over_blocks(solve, temperature, y_e, size=slots_per_device() // ROW)


def _numbered(_: None, pairs: PointBlock) -> PointBlock:
    """A row for each pair, with the numbers of the regions in place of densities."""
    given, needed = jax.tree.map(lambda column: jnp.repeat(column, ROW), pairs)
    numbers = jnp.tile(jnp.arange(float(ROW)), len(pairs.needed))
    return PointBlock((numbers, *given), needed & (numbers < _NUMBERS))


def _from_a_row(domain: Domain, row: tuple, temperature: Scalar, y_e: Scalar) -> PhaseDiagram:
    states, a, b = jax.tree.map(operator.itemgetter(slice(_NUMBERS)), row)
    return _from_tangents(domain, (states, expansions(a), expansions(b)), temperature, y_e)


def _from_tangents(domain: Domain, found: tuple, temperature: Scalar, y_e: Scalar) -> PhaseDiagram:
    def region(state: TangentState, a: Expansion, b: Expansion) -> tuple[Scalar, ...]:
        mixture = state.mixed_from(a, b, state.unknowns[1], y_e)
        return *state.unknowns, mixture.pressure, mixture.n

    states, columns, (low, high) = found[0], jax.vmap(region)(*found), domain.n_b
    status = jnp.maximum(states.status[-1], status_of(inside=domain.contains(low, temperature, y_e)))
    present = states.mixed & (jnp.minimum(*states.unknowns) < high) & (status == Status.OK)
    n_hadron, n_quark, pressure, gibbs = (jnp.where(present, column, jnp.nan)[:-1] for column in columns)
    return PhaseDiagram(n_hadron, n_quark, pressure, gibbs, states.has_b[-1], status, pressure, present[:-1])


class _RegionSearch(CommonTangentSearch):
    """A search whose nodes are not densities, but the numbers of mixed regions."""

    def chosen(self, crossings: Crossings, number: Scalar) -> TangentState:
        """The middle of that region. Beyond the last, the phase that is stable at the lowest density."""
        lines = crossings.tangents
        needed = lines.has_width & (jnp.cumsum(lines.has_width) == number + 1)
        state = stable_state(crossings, jnp.sum(lines.left + lines.right, where=needed) / 2)
        state = state.at([jnp.where(state.mixed, n_b, 1.0) for n_b in state.unknowns])
        return state._replace(status=status_of(converged=crossings.complete & crossings.valid))


_START = _RegionSearch.start
