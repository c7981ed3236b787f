"""Evaluating a model on concrete arrays, in blocks of one size, with every search stepped from Python.

Each term of a phase is then one kernel, whatever the shape of the arguments and whichever search needs it.
Tables call the same kernels. A block stays on the devices, and the host reads one flag after each step.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..numerics.announcements import announced
from ..numerics.arrays import Flag, Scalar, Tree, where
from ..numerics.broadcasting import broadcastable
from ..numerics.compaction import Packed, packed
from ..numerics.devices import for_each_row, on_devices, over_devices, sharded
from ..numerics.kernels import is_eager
from .cold import with_padded_rows
from .evaluation import ROW, EvaluationPoints, as_kernel, evaluate, expansions, padded, rows_per_device
from .free_energy import Domain, Expansion
from .model import Model, summands
from .searches import MAX_EVALUATIONS, PointSearch

_spare_values: list[Packed] = []  # arrays of the phase kernels' size, which take 10 ms each to allocate


class PointBlock(NamedTuple):
    """The arguments of a function at each slot of a block, row after row."""

    given: tuple[Float[Array, " slots"], ...]
    needed: Bool[Array, " slots"]


class Evaluator(NamedTuple):
    """A function from a block of n_B, T and Y_e to packed expansions."""

    values_at: Callable[[PointBlock], Packed]
    shares_scans: bool = False  # it is quicker if points of one T and Y_e stand side by side


@runtime_checkable
class WithOwnSearch(Protocol):
    """A model that searches among the states of other models, as `Hybrid` and `Trapped` do."""

    def block_evaluator(self) -> Evaluator:
        """The prepared model's `expansion` for a block, with the search stepped from Python."""


def can_step_from_python() -> bool:
    """False under a transformation, and if the user has chosen a device, since blocks fill all devices."""
    return is_eager() and jax.config.values["jax_default_device"] is None


def slots_per_device() -> int:
    """The size of a block. A transition's search needs up to ten rows for each of its rows.

    A larger block would be a little quicker for many points, and slower for one.
    """
    return rows_per_device() // 24 * ROW


def in_blocks(model: Model, finish: Callable[..., Tree], *given: ArrayLike, start: Any = None) -> Tree:
    """A function of a model's expansion, at every point of the broadcast of `given`.

    Args:
        model: It need not be prepared.
        finish: Called for one point as `finish(domain, f, *given)`, with any search between f and `given`.
        given: n_B, T and Y_e, unless there is a search.
        start: Called as `start(domain, given)`, it returns the `PointSearch` that finds the point.
    """
    model = with_padded_rows(model).prepared()
    evaluator, domain = evaluator_of(model), domain_on_devices(model)

    def solve(block: PointBlock) -> Tree:
        found = searched(evaluator, start, domain, block) if start else (evaluator.values_at(block),)
        return sharded(_finished, "the fields of a state")(domain, *found, *block.given, finish=finish)

    return over_blocks(solve, *given, sort=evaluator.shares_scans)


def over_blocks(
    solve: Callable[[PointBlock], Tree], *given: ArrayLike, sort: bool = False, size: int = 0
) -> Tree:
    """Put the points into blocks of `size` slots on each device, solve each, and gather the results.

    With `sort`, points that differ only in the first of `given` stand side by side.
    """
    arrays = np.broadcast_arrays(*map(np.asarray, broadcastable(*given)))
    shape, columns = arrays[0].shape, [array.ravel() for array in arrays]
    slots = np.arange(len(columns[0]))
    order = np.lexsort([columns[0], *columns[:0:-1]]) if sort else slots
    size, devices = size or slots_per_device(), jax.local_device_count()

    def solved(points: Int[np.ndarray, " n"]) -> Any:
        places = _spread(slots[points] % (size * devices), size, devices)
        source, needed = np.zeros(size * devices, int), np.zeros(size * devices, bool)
        source[places], needed[places] = order[points], True  # a spare slot repeats the first point
        values = tuple(column[source] if len(column) else np.ones(len(source)) for column in columns)
        found = solve(PointBlock(*over_devices((values, needed))))
        return jax.tree.map(operator.itemgetter(places), jax.device_get(found))

    in_each_block = np.split(np.arange(len(slots)), np.flatnonzero(np.diff(slots // (size * devices))) + 1)
    fields: list[Any] = []
    with announced("Solving for the states.", patience=3):
        for points in in_each_block:
            parts, structure = jax.tree.flatten(solved(points))
            if not fields:  # the first block gives each field's type and trailing axes
                fields = [np.empty((len(order), *part.shape[1:]), part.dtype) for part in parts]
            for index, part in enumerate(parts):
                fields[index][order[points]] = part
    # Each field's copy on the device replaces that on the host, so that the result is not held twice.
    for index, field in enumerate(fields):
        fields[index] = jax.device_put(field.reshape(shape + field.shape[1:]))
    return jax.tree.unflatten(structure, fields)


def evaluator_of(model: Model) -> Evaluator:
    """The evaluator of a prepared model."""
    matter, *others = summands(model)
    if isinstance(matter, WithOwnSearch):
        return functools.reduce(plus, others, matter.block_evaluator())
    phase = on_devices(model)

    def values_at(block: PointBlock) -> Packed:
        with spare_values(1) as held:
            points = sharded(_in_rows)(None, block)
            held[0] = evaluate(phase, held[0], points, as_kernel)
            return sharded(_of_block)(None, held[0])

    return Evaluator(values_at)


def plus(evaluator: Evaluator, term: Model) -> Evaluator:
    """The evaluator of a sum."""
    other = evaluator_of(term)

    def values_at(block: PointBlock) -> Packed:
        return sharded(_added)(None, evaluator.values_at(block), other.values_at(block))

    return Evaluator(values_at, evaluator.shares_scans or other.shares_scans)


def searched(evaluator: Evaluator, start: Any, domain: Domain, block: PointBlock) -> tuple[Packed, Any]:
    """Run a search for each point of a block. Returns the values at their solutions, and the searches."""
    now = sharded(_first_step)(domain, block, start=start)
    for _ in range(MAX_EVALUATIONS):
        now = sharded(_next_step)(None, now, evaluator.values_at(now.points), block.given)
        if not np.asarray(now.busy).any():
            return now.values, now.search
    return now.values, sharded(for_each_row)(None, now.search, now.points.needed, each=_abandoned_if)


def domain_on_devices(model: Model) -> Domain:
    return on_devices(jax.tree.map(np.float64, model.domain()))


@contextlib.contextmanager
def spare_values(count: int) -> Iterator[list[Packed]]:
    """Lend arrays of the phase kernels' size, with any contents. Put each one's successor in its place."""
    held = []
    for _ in range(count):
        try:
            held.append(_spare_values.pop())
        except IndexError:
            held.append(sharded(_blank)(None, over_devices(np.zeros(jax.local_device_count()))))
    yield held
    _spare_values.extend(held)


def _spread(slots: Int[np.ndarray, " n"], size: int, devices: int) -> Int[np.ndarray, " n"]:
    """The slots of a block that may not be full, with its rows in equal shares on the devices."""
    share = min(ROW * (slots.max(initial=0) // (ROW * devices) + 1), size)
    return slots // share * size + slots % share


# The kernels. Each has one device's share of every argument but the first.


class _Step(NamedTuple):
    search: Any
    values: Packed  # where each search last needed them
    points: PointBlock  # where it needs them next
    busy: Bool[Array, "1"]

    @classmethod
    def of(cls, search: Any, values: Packed, given: tuple, needed: Bool[Array, " slots"]) -> "_Step":
        points = jax.vmap(lambda search, given: search.point(given))(search, given)
        return cls(search, values, PointBlock(points, needed), needed.any()[None])


def _first_step(domain: Domain, block: PointBlock, *, start: Callable) -> _Step:
    search = jax.vmap(functools.partial(start, domain))(block.given)
    return _Step.of(search, _of_block(None, _blank(None, None)), *block)


def _next_step(_: None, last: _Step, values: Packed, given: tuple) -> _Step:
    """A search takes one more turn after it is done, which evaluates f at the solution."""

    def advanced(search: PointSearch, values: Packed, given: tuple, goes_on: Flag) -> PointSearch:
        return where(goes_on, search.advanced(expansions(values), given), search)

    values = jnp.where(last.points.needed[:, None], values, last.values)
    goes_on = last.points.needed & ~last.search.done
    return _Step.of(jax.vmap(advanced)(last.search, values, given, goes_on), values, given, goes_on)


def _abandoned_if(_: None, search: PointSearch, is_unfinished: Flag) -> PointSearch:
    return where(is_unfinished, search.abandoned(), search)


def _finished(domain: Domain, values: Packed, *more: Scalar | Any, finish: Callable[..., Tree]) -> Tree:
    return for_each_row(domain, expansions(values), *more, each=finish)


def _in_rows(_: None, block: PointBlock) -> EvaluationPoints:
    columns = (column.reshape(-1, ROW) for column in (*block.given, block.needed))
    return padded(EvaluationPoints(*columns), rows_per_device())


def _blank(_: None, __: Any) -> Packed:
    return EvaluationPoints(*[jnp.zeros((rows_per_device(), ROW))] * 4).blank_values()


def _of_block(_: None, values: Packed) -> Packed:
    return jax.lax.collapse(values[: slots_per_device() // ROW], 0, 2)


def _added(_: None, first: Packed, second: Packed) -> Packed:
    return packed(Expansion.plus(expansions(first), expansions(second)))
