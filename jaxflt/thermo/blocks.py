"""Cutting concrete arrays of any shape into blocks of one size, so that each kernel is compiled only once."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from ..numerics.announcements import announced
from ..numerics.arrays import Tree
from ..numerics.broadcasting import broadcastable
from ..numerics.compaction import Packed
from ..numerics.devices import over_devices, sharded
from ..numerics.kernels import is_eager, setting
from .evaluation import ROW, EvaluationPoints, rows_per_device

_NUMBERS_IN_A_COPY = 2**20  # a small result goes to the device in one call, which is much quicker
_spare_values: list[Packed] = []  # arrays of the phase kernels' size, which take 10 ms each to allocate


class PointBlock(NamedTuple):
    """The arguments of a function at each slot of a block, row after row."""

    given: tuple[Float[Array, " slots"], ...]
    needed: Bool[Array, " slots"]

    def in_rows(self) -> list[Shaped[Array, "rows columns"]]:
        return [column.reshape(-1, ROW) for column in (*self.given, self.needed)]


def can_step_from_python() -> bool:
    """False under a transformation, and if the user has chosen a device, since blocks fill all devices."""
    return is_eager() and setting("jax_default_device") is None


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
    count, size, devices = len(columns[0]), size or slots_per_device(), jax.local_device_count()
    order = np.lexsort([columns[0], *columns[:0:-1]]) if sort else None
    fields: list[Any] = []

    def solved(first: int) -> tuple[Any, Any, Tree]:
        """The points of the block that begins at `first`, their slots in it, and the result at every slot."""
        points: Any = slice(first, first + size * devices)
        points = points if order is None else order[points]
        places = _spread(min(count - first, size * devices), size, devices)
        # A spare slot repeats the first point, at which the solves converge as they do for the rest.
        values = [np.full(size * devices, column[0] if count else 1.0) for column in columns]
        needed = np.zeros(size * devices, bool)
        for slots, column in zip(values, columns, strict=True):
            slots[places] = column[points]
        needed[places] = True
        return points, places, solve(PointBlock(*over_devices((tuple(values), needed))))

    # A block is gathered only once the next has been started, which saves a tenth of the time.
    blocks = itertools.chain(map(solved, range(0, max(count, 1), size * devices)), [None])
    with announced("Solving for the states.", patience=3):
        for block, _ in itertools.pairwise(blocks):
            points, places, found = cast(tuple, block)
            parts, structure = jax.tree.flatten(found)
            fields = fields or [np.empty((count, *part.shape[1:]), part.dtype) for part in parts]
            for field, part in zip(fields, parts, strict=True):
                field[points] = np.asarray(part)[places]
    fields = [field.reshape(shape + field.shape[1:]) for field in fields]
    # Each group's copy on the device replaces that on the host, so that a large result is not held twice.
    group = max(_NUMBERS_IN_A_COPY // max(count, 1), 1)
    for first in range(0, len(fields), group):
        fields[first : first + group] = jax.device_put(fields[first : first + group])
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


def _spread(count: int, size: int, devices: int) -> Int[np.ndarray, " count"] | slice:
    """The slots of so many points in a block, with its rows in equal shares on the devices."""
    share = ROW * -(-count // (ROW * devices))
    if devices == 1 or share == size:
        return slice(count)  # which makes no copy
    device, slot = np.divmod(np.arange(count), max(share, 1))
    return device * size + slot


def blank_values(_: None, __: Any) -> Packed:
    """A kernel that makes one device's share of an array of the phase kernels' size."""
    return EvaluationPoints(*[jnp.zeros((rows_per_device(), ROW))] * 4).blank_values()
