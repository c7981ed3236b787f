"""A block of a table with hadrons. It stays on the devices, from its axes to its fields."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float, Shaped

from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from ..numerics.compaction import Packed
from ..thermo import Model, State, Transition, state_from
from ..transition.confinement import ColdHadrons, joined
from ..transition.envelope import FIRST_NODE, hadronic_questions, slots_of_a_pair
from ..transition.phases import ROW, Questions, answered, expansions
from ..transition.search import Answers, Pairs, Round, Start, padded
from .devices import over_devices, sharded
from .kernels import cold_equilibrium, expander, in_place, rows_per_device
from .table import STORED_FIELDS

Fields: TypeAlias = dict[str, Shaped[Any, "pairs densities"]]
# `compute()`, or what it gave before for an equal key, which is a pytree of arrays.
Cache: TypeAlias = Callable[[Any, Callable[[], dict[str, Any]]], dict[str, Any]]

_DENSITY_STEP = 5 * ROW  # grids are padded to a multiple of this, so that most share their kernels


class BlockAxes(NamedTuple):
    """Every density at each of some (T, Y_e) pairs."""

    n_b: Float[np.ndarray, " densities"]
    temperature: Float[np.ndarray, " pairs"]
    y_e: Float[np.ndarray, " pairs"]

    def on_devices(self) -> Pairs:
        """Padded to a whole block."""
        size, count = pairs_in_a_block(len(self.n_b)), len(self.n_b)
        n_b = np.pad(self.n_b, (0, -count % _DENSITY_STEP), "edge")
        temperature, y_e = (np.pad(x, (0, size - len(x)), "edge") for x in self[1:])
        real = np.outer(np.arange(size) < len(self.y_e), np.arange(len(n_b)) < count)
        return Pairs(*over_devices((np.tile(n_b, (size, 1)), temperature, y_e, real)))


def pairs_in_a_block(densities: int) -> int:
    slots = slots_of_a_pair(densities + -densities % _DENSITY_STEP)
    return jax.local_device_count() * max(rows_per_device() * ROW // slots, 1)


def stored_fields(matter: State) -> dict[str, Any]:
    return {name: getattr(matter, name) for name in (*STORED_FIELDS, "status")}


def hadronic_fields(hadrons: Model, nodes: BlockAxes, cache: Cache | None) -> Fields:
    pairs = nodes.on_devices()
    return sharded(_hadronic_fields)(None, pairs, _hadronic_side(hadrons, nodes, pairs, cache))


def hybrid_fields(transition: Transition, nodes: BlockAxes, cache: Cache | None) -> Fields:
    """With "held", which marks the mixtures whose hadrons are at a limit of their range."""
    pairs, phases = nodes.on_devices(), transition[:2]
    side = _hadronic_side(phases[0], nodes, pairs, cache)
    now, answers = sharded(_begin, start=transition.construction.start)(phases, pairs, side)
    while np.any(np.asarray(now.busy)):
        now, answers = now.played(phases, answers, in_place)
    return sharded(_hybrid_fields)(None, *sharded(_outcome)(None, now, answers))


def _hadronic_side(hadrons: Model, nodes: BlockAxes, pairs: Pairs, cache: Cache | None) -> Packed:
    """All that does not depend on the quarks, by pair and slot."""

    def compute() -> Packed:
        questions, answers = sharded(_hadronic_questions)(hadrons, pairs)
        answers = answered(hadrons, answers, questions, shares_y_e=True, compiled=in_place)
        return sharded(_by_pair)(None, pairs, answers)

    if not (cache and hadrons.is_worth_caching):
        return compute()
    kept = cache((hadrons, nodes), lambda: {"answers": np.asarray(compute())[: len(nodes.y_e)]})["answers"]
    spare = len(pairs.real) - len(kept)
    return over_devices(np.pad(kept, [(0, spare), (0, 0), (0, 0)]) if spare else kept)


def prepared(transition: Transition) -> Transition:
    """As a hybrid prepares itself, but through the kernels that the table needs anyway."""
    hadrons = transition.hadrons.without_nuclei()

    def hadrons_at(n_b: Scalar) -> tuple[Scalar, Scalar]:
        (pressure,), (energy_density,) = cold_equilibrium(hadrons, np.array([n_b]), tolerance=1e-15)
        if np.isnan(pressure):
            raise JaxfltError(
                f"The hadrons have no cold beta equilibrium at {n_b:g} fm^-3. "
                "Choose an onset_density inside their range."
            )
        return pressure, energy_density

    def rivals() -> ColdHadrons:
        points = _plain(ColdHadrons.points(_plain(hadrons.domain())))
        value = expander(hadrons)(*points).value
        return ColdHadrons.least(points[0], value.density, value.status)

    return transition._replace(quarks=joined(transition.quarks, hadrons_at, rivals))


def _plain(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), tree)


# The kernels. Each has one device's share of every argument but the first.


def _hadronic_questions(hadrons: Model, pairs: Pairs) -> tuple[Questions, Packed]:
    questions = padded(hadronic_questions(hadrons.domain(), pairs), rows_per_device())
    return questions, questions.blank_answers()


def _by_pair(_: None, pairs: Pairs, answers: Packed) -> Packed:
    return pairs.by_slot(answers, slots_of_a_pair(pairs.n_b.shape[1]))


def _begin(phases: tuple[Model, Model], pairs: Pairs, side: Packed, *, start: Start) -> tuple[Round, Answers]:
    first = Round.of(start((phases[0].domain(), phases[1].domain()), pairs, True), rows_per_device())
    blank = first.questions[1].blank_answers()
    known = first.search.known_hadrons(side).reshape(-1, *blank.shape[1:])
    return first, (padded(known, len(blank)), blank)


def _outcome(_: None, last: Round, answers: Answers) -> tuple[Any, ...]:
    """Apart from the fields, each of which would otherwise gather the sides for itself."""
    return last.search.pairs, *last.search.outcome(*answers)


def _hybrid_fields(_: None, pairs: Pairs, split: Any, *sides: Any) -> Fields:
    def fields(found: Any, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> dict[str, Array]:
        split, a, b = found
        return stored_fields(state_from(split.mixed_from(a, b, n_b, y_e), n_b, temperature, y_e))

    return _at_nodes(fields, (split, *sides), pairs) | {"held": split.held}


def _hadronic_fields(_: None, pairs: Pairs, side: Packed) -> Fields:
    nodes = expansions(side[:, FIRST_NODE : FIRST_NODE + pairs.n_b.shape[1]])
    return _at_nodes(lambda f, *point: stored_fields(state_from(f, *point)), nodes, pairs)


def _at_nodes(function: Callable, found: Any, pairs: Pairs) -> Fields:
    return jax.vmap(jax.vmap(function, (0, 0, None, None)))(found, *pairs[:3])
