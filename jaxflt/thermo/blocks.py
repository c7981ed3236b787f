"""Cutting concrete arrays of any shape into blocks of one size, so that each kernel is compiled only once."""

import contextlib
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from ..numerics.announcements import announced
from ..numerics.arrays import Tree
from ..numerics.broadcasting import broadcastable
from ..numerics.compaction import Packed
from ..numerics.devices import over_devices, sharded
from ..numerics.kernels import is_eager
from .evaluation import ROW, EvaluationPoints, rows_per_device

_spare_values: list[Packed] = []  # arrays of the phase kernels' size, which take 10 ms each to allocate


class PointBlock(NamedTuple):
    """The arguments of a function at each slot of a block, row after row."""

    given: tuple[Float[Array, " slots"], ...]
    needed: Bool[Array, " slots"]

    def in_rows(self) -> list[Shaped[Array, "rows columns"]]:
        return [column.reshape(-1, ROW) for column in (*self.given, self.needed)]


def can_step_from_python() -> bool:
    """False under a transformation, and if the user has chosen a device, since blocks fill all devices."""
    return is_eager() and jax.config.values["jax_default_device"] is None


def slots_per_device() -> int:
    """The size of a block. A transition's search needs up to ten rows for each of its rows.

    A larger block would be a little quicker for many points, and slower for one.
    """
    return rows_per_device() // 24 * ROW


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


@contextlib.contextmanager
def spare_values(count: int) -> Iterator[list[Packed]]:
    """Lend arrays of the phase kernels' size, with any contents. Put each one's successor in its place."""
    held = []
    for _ in range(count):
        try:
            held.append(_spare_values.pop())
        except IndexError:
            held.append(sharded(blank_values)(None, over_devices(np.zeros(jax.local_device_count()))))
    yield held
    _spare_values.extend(held)


def _spread(slots: Int[np.ndarray, " n"], size: int, devices: int) -> Int[np.ndarray, " n"]:
    """The slots of a block that may not be full, with its rows in equal shares on the devices."""
    share = min(ROW * (slots.max(initial=0) // (ROW * devices) + 1), size)
    return slots // share * size + slots % share


def blank_values(_: None, __: Any) -> Packed:
    """A kernel that makes one device's share of an array of the phase kernels' size."""
    return EvaluationPoints(*[jnp.zeros((rows_per_device(), ROW))] * 4).blank_values()
