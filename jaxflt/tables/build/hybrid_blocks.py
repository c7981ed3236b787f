"""A block of a table with hadrons. It stays on the devices, from its axes to its fields."""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ...errors import JaxfltError
from ...matter.hadrons.with_nuclei import WithNuclei, without_nuclei
from ...matter.leptons import neutralised
from ...numerics.arrays import Scalar
from ...numerics.compaction import Packed
from ...thermo import Model, State, Transition, state_from, summands
from ...transition.cold.matching import matched_and_cut
from ...transition.common_tangent.search import FIRST_NODE, hadronic_points, slots_of_a_pair
from ...transition.driver.evaluation import ROW, EvaluationPoints, evaluate, expansions
from ...transition.driver.loop import Pairs, PhaseRanges, PhaseValues, SolverStep, Start, padded
from ..table import MUON_FIELD, STORED_FIELDS
from .background import in_background
from .devices import over_devices, sharded
from .kernels import (
    cold_hadrons_by_kernels,
    cold_pressure_and_energy,
    rows_per_device,
)
from .traced_kernels import Cache, compiler

Fields: TypeAlias = dict[str, Shaped[Any, "pairs densities"]]

_DENSITY_STEP = 5 * ROW  # grids are padded to a multiple of this, so that most share their kernels
# Two threads would otherwise compile the same kernels, and each hold a block in memory.
_ONE_BLOCK_AT_A_TIME = threading.Lock()
_precompiled: list[tuple[Any, int]] = []  # the kinds of block that this process has compiled


class BlockAxes(NamedTuple):
    """Every density at each of some (T, Y_e) pairs."""

    n_b: Float[np.ndarray, " densities"]
    temperature: Float[np.ndarray, " pairs"]
    y_e: Float[np.ndarray, " pairs"]

    def places(self) -> Int[np.ndarray, " pairs"]:
        """Where each pair lies in a whole block. The devices get equal shares, however few the pairs."""
        devices = jax.local_device_count()
        room = pairs_in_a_block(len(self.n_b)) // devices
        shares = np.array_split(self.y_e, devices)
        return np.concatenate([device * room + np.arange(len(own)) for device, own in enumerate(shares)])

    def on_devices(self, needed: bool = True) -> Pairs:
        """The nodes, padded to a whole block with copies that are marked as not real."""
        size, count, places = pairs_in_a_block(len(self.n_b)), len(self.n_b), self.places()
        n_b = np.pad(self.n_b, (0, padded_densities(count) - count), "edge")
        pair = np.searchsorted(places, np.arange(size), side="right") - 1
        real = np.outer(places[pair] == np.arange(size), np.arange(len(n_b)) < count * needed)
        return Pairs(*over_devices((np.tile(n_b, (size, 1)), self.temperature[pair], self.y_e[pair], real)))

    def on_host(self, fields: dict[str, Shaped[Any, "block padded"]]) -> Fields:
        """A whole block's fields at these nodes, without the padding."""
        is_full = len(self.y_e) == pairs_in_a_block(len(self.n_b))
        pairs = slice(None) if is_full else self.places()  # a slice makes no copy
        return {name: np.asarray(values)[pairs, : len(self.n_b)] for name, values in fields.items()}


def padded_densities(densities: int) -> int:
    return densities + -densities % _DENSITY_STEP


def pairs_in_a_block(densities: int) -> int:
    slots = slots_of_a_pair(padded_densities(densities))
    return jax.local_device_count() * max(rows_per_device() * ROW // slots, 1)


def stored_fields(matter: State) -> dict[str, Any]:
    return {name: getattr(matter, name) for name in (*STORED_FIELDS, MUON_FIELD, "status")}


def hadronic_fields(hadrons: Model, nodes: BlockAxes, cache: Cache | None) -> Fields:
    pairs = nodes.on_devices()
    return nodes.on_host(sharded(_hadronic_fields)(None, pairs, _hadronic_side(hadrons, nodes, pairs, cache)))


def hybrid_fields(transition: Transition, nodes: BlockAxes, cache: Cache | None) -> Fields:
    """The fields of a block, and the masks that are the construction's `diagnostics`."""
    with _ONE_BLOCK_AT_A_TIME, _precompiling(transition, nodes, cache):
        pairs = nodes.on_devices()
        fields = _searched(transition, pairs, _hadronic_side(transition.hadrons, nodes, pairs, cache), cache)
        return nodes.on_host(fields)


def _precompiling(transition: Transition, nodes: BlockAxes, cache: Cache | None) -> AbstractContextManager:
    """Compile all but the nuclei in the background, on a block in which no point is needed.

    The nuclei take longest, and the caller compiles them at the same time.
    """
    kind = jax.tree.structure(transition), padded_densities(len(nodes.n_b))
    if kind in _precompiled or not any(isinstance(term, WithNuclei) for term in summands(transition.hadrons)):
        return nullcontext()
    _precompiled.append(kind)

    def precompile() -> None:
        pairs = nodes.on_devices(needed=False)
        _, blank = sharded(_hadronic_points)(transition.hadrons, pairs)
        _searched(transition._replace(hadrons=without_nuclei(transition.hadrons)), pairs, blank, cache)

    return in_background(precompile)


def _searched(transition: Transition, pairs: Pairs, side: Packed, cache: Cache | None) -> Fields:
    phases, busy = transition[:2], True
    now, values = sharded(_begin, start=transition.construction.start)(phases, pairs, side)
    while busy:
        now, values = now.taken(phases, values, compiler(cache))
        busy = bool(np.asarray(now.busy).any())
    coexistence, *sides = sharded(_outcome)(None, now, values)
    del values, side
    return sharded(_hybrid_fields)(
        transition.uniform, pairs, coexistence, *(sharded(_by_leaf)(None, x) for x in sides)
    )


def _hadronic_side(hadrons: Model, nodes: BlockAxes, pairs: Pairs, cache: Cache | None) -> Packed:
    """The hadrons' expansions at `hadronic_points`, from the cache if it has them."""

    def compute() -> Packed:
        points, values = sharded(_hadronic_points)(hadrons, pairs)
        return evaluate(hadrons, values, points, shares_y_e=True, compiled=compiler(cache))

    if not (cache and hadrons.evaluation_hints.is_worth_caching):
        return compute()
    key = hadrons, nodes, jax.local_device_count(), rows_per_device()  # the last two set the rows' order
    return over_devices(cache("hadrons", key, lambda: {"values": np.asarray(compute())})["values"])


def prepared(transition: Transition, cache: Cache | None, *, continued_above: bool = False) -> Transition:
    """What `Hybrid.prepared` gives, but from the kernels that the table compiles anyway."""
    hadrons = transition.hadrons.prepared()

    def hadrons_at(n_b: Scalar) -> tuple[Scalar, Scalar]:
        uniform = neutralised(without_nuclei(hadrons))
        (pressure,), (energy_density,) = cold_pressure_and_energy(uniform, np.array([n_b]), cache)
        if np.isnan(pressure):
            raise JaxfltError(
                f"The hadrons have no cold beta equilibrium at {n_b:g} fm^-3. "
                "Choose an onset_density inside their range."
            )
        return pressure, energy_density

    uniform_hadrons = functools.partial(cold_hadrons_by_kernels, hadrons, cache)
    quarks = matched_and_cut(transition.quarks, hadrons_at, uniform_hadrons, continued_above=continued_above)
    return transition._replace(hadrons=hadrons, quarks=quarks)


# The kernels. Each has one device's share of every argument but the first.


def _hadronic_points(hadrons: Model, pairs: Pairs) -> tuple[EvaluationPoints, Packed]:
    points = padded(hadronic_points(hadrons.domain(), pairs), rows_per_device())
    return points, points.blank_values()


def _begin(
    phases: tuple[Model, Model], pairs: Pairs, side: Packed, *, start: Start
) -> tuple[SolverStep, PhaseValues]:
    first = SolverStep.of(start(PhaseRanges.of(phases), pairs, True), rows_per_device())
    blank = first.points[1].blank_values()
    return first, (padded(first.search.known_hadrons(side), len(blank)), blank)


def _outcome(_: None, last: SolverStep, values: PhaseValues) -> tuple[Any, ...]:
    """A kernel of its own, since every field would otherwise gather the phases' values for itself."""
    return last.search.outcome(*values)


def _by_leaf(_: None, side: Packed) -> Float[Array, "pairs leaves densities"]:
    """Make each leaf contiguous, so that a field reads only those that it needs."""
    return side.swapaxes(1, 2)


def _hybrid_fields(uniform: Model | None, pairs: Pairs, coexistence: Any, *sides: Any) -> Fields:
    def fields(found: Any, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> dict[str, Array]:
        coexistence, a, b = found
        f = coexistence.mixed_from(a, b, n_b, y_e)
        f = f.plus(uniform.expansion(n_b, temperature, y_e)) if uniform else f
        return stored_fields(state_from(f, n_b, temperature, y_e)) | coexistence.diagnostics(a, b)

    a, b = (expansions(side.swapaxes(1, 2)) for side in sides)
    return _at_nodes(fields, (coexistence, a, b), pairs)


def _hadronic_fields(_: None, pairs: Pairs, side: Packed) -> Fields:
    nodes = expansions(pairs.by_slot(side, slice(FIRST_NODE, FIRST_NODE + pairs.n_b.shape[1])))
    return _at_nodes(lambda f, *point: stored_fields(state_from(f, *point)), nodes, pairs)


def _at_nodes(function: Callable, found: Any, pairs: Pairs) -> Fields:
    return jax.vmap(jax.vmap(function, (0, 0, None, None)))(found, *pairs[:3])
