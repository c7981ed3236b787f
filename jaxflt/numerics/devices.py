"""Running one kernel on many rows, on every device that this process can see."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from .kernels import Kernel
from .sharding import ALL_ROWS, OWN_ROWS, row_mesh, split_rows


def on_devices(tree: Any) -> Any:
    """The arrays on every device, so that they are not sent again with each batch.

    They also lose any weak type, which would compile a kernel of its own.
    """
    arrays, rest = eqx.partition(tree, eqx.is_array)
    arrays = jax.tree.map(lambda x: np.asarray(x) if getattr(x, "weak_type", False) else x, arrays)
    return eqx.combine(jax.device_put(arrays, NamedSharding(_mesh(), ALL_ROWS)), rest)


def over_devices(tree: Any) -> Any:
    """An equal share of the rows on each device."""
    return jax.device_put(tree, NamedSharding(_mesh(), OWN_ROWS))


def sharded(function: Callable, purpose: str = "a solver's step", *, in_place: bool = False) -> Callable:
    """The kernel of `function(shared, *rows, **settings)`, for each device's share of the rows.

    `in_place` gives the first of `rows` up to the result.
    """
    return functools.partial(_kernel(purpose, in_place), function)


def map_rows(function: Callable[..., Any], purpose: str, shared: Any, *rows: Any, batch: int) -> Any:
    """`function(shared, *row)` for each row of some NumPy pytrees, `batch` to a device at a time.

    Every call has one shape, so the number of rows never recompiles. All are queued before the
    first result is awaited.
    """
    count, size = len(jax.tree.leaves(rows)[0]), batch * _mesh().size

    def piece(start: int) -> Any:
        padded = np.minimum(np.arange(start, start + size), count - 1)
        return over_devices(jax.tree.map(lambda leaf: leaf[padded], rows))

    run = sharded(for_each_row, purpose)
    results = [run(shared, *piece(start), each=function) for start in range(0, count, size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def for_each_row(shared: Any, *rows: Any, each: Callable) -> Any:
    """`each(shared, *row)` for every row."""
    return jax.vmap(functools.partial(each, shared))(*rows)


@functools.cache
def _kernel(purpose: str, in_place: bool) -> Kernel:
    return Kernel(_on_each_device, purpose, in_place=2 if in_place else None)


def _on_each_device(function: Callable, shared: Any, /, *rows: Any, **settings: Any) -> Any:
    return split_rows(functools.partial(function, **settings), _mesh(), shared, *rows)


@functools.cache
def _mesh() -> Mesh:
    return row_mesh(jax.local_devices())
