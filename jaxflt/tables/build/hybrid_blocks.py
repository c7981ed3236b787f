"""A block of a table with hadrons. It stays on the devices, from its axes to its fields."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ...errors import JaxfltError, require_choice
from ...matter.leptons import neutralised
from ...numerics.arrays import Scalar
from ...numerics.compaction import Packed
from ...numerics.devices import on_devices, over_devices, sharded
from ...thermo import Domain, Model, State, Transition, state_from, summands
from ...thermo.evaluation import (
    ROW,
    EvaluationPoints,
    as_kernel,
    evaluate,
    expansions,
    padded,
    rows_per_device,
)
from ...thermo.evaluators import as_numbers
from ...thermo.with_nuclei import WithNuclei, without_nuclei
from ...transition.cold.matching import cold_hadrons, matched_and_cut
from ...transition.common_tangent.search import FIRST_NODE, hadronic_points, slots_of_a_pair
from ...transition.driver.loop import SEARCH, Pairs, PhaseRanges, PhaseValues, SolverStep, Start
from ...transition.driver.steps import outcome, run_to_the_end
from ..table import EXTRA_FIELDS, MUON_FIELD, STORED_FIELDS
from .background import in_background
from .cold_phases import cold_pressure_and_energy

# `compute()`, or what it gave before for an equal key, which is a pytree of arrays. The string is a folder.
Cache: TypeAlias = Callable[[str, Any, Callable[[], dict[str, Any]]], dict[str, Any]]
Fields: TypeAlias = dict[str, Shaped[Any, "pairs densities"]]

RUN = 15 * ROW  # densities. Every grid is cut into runs of so many, so that all grids share their kernels.
_FIELDS = "the table's fields"
# Two threads would otherwise compile the same kernels, and each hold a block in memory.
_ONE_BLOCK_AT_A_TIME = threading.Lock()
_precompiled: list[Any] = []  # the kinds of block that this process has compiled


class BlockAxes(NamedTuple):
    """Every density at each of some (T, Y_e) pairs."""

    n_b: Float[np.ndarray, " densities"]
    temperature: Float[np.ndarray, " pairs"]
    y_e: Float[np.ndarray, " pairs"]

    def places(self) -> Int[np.ndarray, "pairs runs"]:
        """Each run's row in a block. The devices get equal shares, however few the pairs."""
        runs, room = _runs_in(len(self.n_b)), _runs_per_device(len(self.n_b))
        shares = enumerate(np.array_split(self.y_e, jax.local_device_count()))
        places = [device * room + np.arange(len(own) * runs) for device, own in shares]
        return np.concatenate(places).reshape(-1, runs)

    def on_devices(self, needed: bool = True) -> Pairs:
        """The nodes, padded to a whole block with copies that are marked as not real."""
        count, places = len(self.n_b), self.places().ravel()
        rows = np.arange(jax.local_device_count() * _runs_per_device(count))
        source = np.searchsorted(places, rows, side="right") - 1
        pair, run = np.divmod(source, _runs_in(count))
        node = RUN * run[:, None] + np.arange(RUN)
        real = (places[source] == rows)[:, None] & (node < count * needed)
        n_b = self.n_b[np.minimum(node, count - 1)]
        return Pairs(*over_devices((n_b, self.temperature[pair], self.y_e[pair], real)))

    def on_host(self, fields: dict[str, Shaped[Any, "block run"]]) -> Fields:
        """A whole block's fields at these nodes, without the padding."""
        places = self.places().ravel()
        rows = slice(len(places)) if places[-1] == len(places) - 1 else places  # a slice makes no copy
        return {
            name: np.asarray(values)[rows].reshape(len(self.y_e), -1)[:, : len(self.n_b)]
            for name, values in fields.items()
        }


def pairs_in_a_block(densities: int) -> int:
    return jax.local_device_count() * (_runs_per_device(densities) // _runs_in(densities))


def _runs_in(densities: int) -> int:
    return -(-densities // RUN)


def _runs_per_device(densities: int) -> int:
    """As many as fill the phases' kernels. Only some 70,000 densities would need more for one pair."""
    return max(rows_per_device() * ROW // slots_of_a_pair(RUN), _runs_in(densities))


def stored_fields(matter: State, extra: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(matter, name) for name in (*STORED_FIELDS, *extra, MUON_FIELD, "status")}


def extra_fields_of(*phases: Model) -> tuple[str, ...]:
    """Those of `EXTRA_FIELDS` that a table of this matter holds."""
    names = [name for phase in phases for name in phase.constituents.extra_fields]
    for name in names:
        require_choice("extra field", name, EXTRA_FIELDS)
    names += ["strangeness"] * any(phase.constituents.has_hyperons for phase in phases)
    return tuple(name for name in EXTRA_FIELDS if name in names)


def hadronic_fields(hadrons: Model, nodes: BlockAxes, cache: Cache | None) -> Fields:
    pairs = nodes.on_devices()
    side = _hadronic_side(hadrons, nodes, pairs, cache)
    return nodes.on_host(
        sharded(_hadronic_fields, _FIELDS)(None, pairs, side, extra=extra_fields_of(hadrons))
    )


def hybrid_fields(transition: Transition, nodes: BlockAxes, cache: Cache | None) -> Fields:
    """The fields of a block, and the masks that are the construction's `diagnostics`."""
    with _ONE_BLOCK_AT_A_TIME, _precompiling(transition, nodes):
        pairs = nodes.on_devices()
        return nodes.on_host(
            _searched(transition, pairs, _hadronic_side(transition.hadrons, nodes, pairs, cache))
        )


def _precompiling(transition: Transition, nodes: BlockAxes) -> AbstractContextManager:
    """Compile all but the nuclei in the background, on a block in which no point is needed.

    The nuclei take longest, and the caller compiles them at the same time.
    """
    kind = jax.tree.structure(transition)
    if kind in _precompiled or not any(isinstance(term, WithNuclei) for term in summands(transition.hadrons)):
        return nullcontext()
    _precompiled.append(kind)

    def precompile() -> None:
        pairs = nodes.on_devices(needed=False)
        _, blank = sharded(_hadronic_points)(_domain_of(transition.hadrons), pairs)
        _searched(transition._replace(hadrons=without_nuclei(transition.hadrons)), pairs, blank)

    return in_background(precompile)


def _searched(transition: Transition, pairs: Pairs, side: Packed) -> Fields:
    phases, start = transition[:2], transition.construction.start
    ranges = on_devices(as_numbers(PhaseRanges.of(phases)))
    first, values = sharded(_begin, SEARCH)(ranges, pairs, side, start=start)
    coexistence, *sides = sharded(outcome, SEARCH)(None, *run_to_the_end(first, phases, values))
    del values, side
    return sharded(_hybrid_fields, _FIELDS)(
        transition.uniform,
        pairs,
        coexistence,
        *(sharded(_by_leaf)(None, x) for x in sides),
        extra=extra_fields_of(*phases),
    )


def _hadronic_side(hadrons: Model, nodes: BlockAxes, pairs: Pairs, cache: Cache | None) -> Packed:
    """The hadrons' expansions at `hadronic_points`, from the cache if it has them."""

    def compute() -> Packed:
        points, values = sharded(_hadronic_points)(_domain_of(hadrons), pairs)
        return evaluate(hadrons, values, points, as_kernel)

    if not (cache and hadrons.evaluation_hints.is_worth_caching):
        return compute()
    key = hadrons, nodes, jax.local_device_count(), rows_per_device()  # the last two set the rows' order
    return over_devices(cache("hadrons", key, lambda: {"values": np.asarray(compute())})["values"])


def _domain_of(phase: Model) -> Domain:
    return on_devices(as_numbers(phase.domain()))


def prepared(transition: Transition, *, continued_above: bool = False) -> Transition:
    """The phases of `Hybrid.prepared`, or an error if the hadrons do not reach the onset."""
    hadrons = transition.hadrons.prepared()

    def hadrons_at(n_b: Scalar) -> tuple[Scalar, Scalar]:
        uniform = neutralised(without_nuclei(hadrons))
        (pressure,), (energy_density,) = cold_pressure_and_energy(uniform, np.array([n_b]))
        if np.isnan(pressure):
            raise JaxfltError(
                f"The hadrons have no cold beta equilibrium at {n_b:g} fm^-3. "
                "Choose an onset_density inside their range."
            )
        return pressure, energy_density

    quarks = matched_and_cut(
        transition.quarks, hadrons_at, lambda: cold_hadrons(hadrons), continued_above=continued_above
    )
    return transition._replace(hadrons=hadrons, quarks=quarks)


# The kernels. Each has one device's share of every argument but the first.


def _hadronic_points(hadrons: Domain, pairs: Pairs) -> tuple[EvaluationPoints, Packed]:
    points = padded(hadronic_points(hadrons, pairs), rows_per_device())
    return points, points.blank_values()


def _begin(
    ranges: PhaseRanges, pairs: Pairs, side: Packed, *, start: Start
) -> tuple[SolverStep, PhaseValues]:
    first = SolverStep.of(start(ranges, pairs, True), rows_per_device())
    blank = first.points[1].blank_values()
    return first, (padded(first.search.known_hadrons(side), len(blank)), blank)


def _by_leaf(_: None, side: Packed) -> Float[Array, "pairs leaves densities"]:
    """Make each leaf contiguous, so that a field reads only those that it needs."""
    return side.swapaxes(1, 2)


def _hybrid_fields(
    uniform: Model | None, pairs: Pairs, coexistence: Any, *sides: Any, extra: tuple[str, ...]
) -> Fields:
    def fields(found: Any, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> dict[str, Array]:
        coexistence, a, b = found
        f = coexistence.mixed_from(a, b, n_b, y_e)
        f = f.plus(uniform.expansion(n_b, temperature, y_e)) if uniform else f
        return stored_fields(state_from(f, n_b, temperature, y_e), extra) | coexistence.diagnostics(a, b)

    a, b = (expansions(side.swapaxes(1, 2)) for side in sides)
    return _at_nodes(fields, (coexistence, a, b), pairs)


def _hadronic_fields(_: None, pairs: Pairs, side: Packed, *, extra: tuple[str, ...]) -> Fields:
    nodes = expansions(pairs.by_slot(side, slice(FIRST_NODE, FIRST_NODE + pairs.n_b.shape[1])))
    return _at_nodes(lambda f, *point: stored_fields(state_from(f, *point), extra), nodes, pairs)


def _at_nodes(function: Callable, found: Any, pairs: Pairs) -> Fields:
    return jax.vmap(jax.vmap(function, (0, 0, None, None)))(found, *pairs[:3])
