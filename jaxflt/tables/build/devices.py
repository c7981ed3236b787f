"""Mapping one compiled function over many rows, on every device that this process can see."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from ...numerics.compiler import quick_to_compile
from ...numerics.sharding import ALL_ROWS, OWN_ROWS, row_mesh, split_rows


def on_devices(tree: Any) -> Any:
    """A copy on every device, so that it is not sent again with each batch. Kernels compile for one form."""
    everywhere = NamedSharding(_mesh(), ALL_ROWS)
    return jax.device_put(jax.tree.map(np.asarray, tree), everywhere)


def over_devices(tree: Any) -> Any:
    """An equal share of the rows on each device."""
    return jax.device_put(tree, NamedSharding(_mesh(), OWN_ROWS))


def map_rows(function: Callable[..., Any], shared: Any, *rows: Any, batch: int) -> Any:
    """`function(shared, *row)` for each row of some NumPy pytrees, `batch` to a device at a time.

    Every call has one shape, so the number of rows never recompiles. All are queued before the
    first result is awaited.
    """
    count, size = len(jax.tree.leaves(rows)[0]), batch * _mesh().size

    def piece(start: int) -> Any:
        if start + size <= count:
            return jax.tree.map(lambda leaf: leaf[start : start + size], rows)
        padded = np.minimum(np.arange(start, start + size), count - 1)
        return jax.tree.map(lambda leaf: leaf[padded], rows)

    results = [sharded(_mapped(function))(shared, piece(start)) for start in range(0, count, size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


@functools.cache
def sharded(function: Callable[..., Any], *, in_place: bool = False, **settings: Any) -> Any:
    """`function(shared, *rows, **settings)`, compiled for each device's share of the rows.

    `in_place` gives the first of `rows` up to the result.
    """

    def kernel(shared: Any, *rows: Any) -> Any:
        return split_rows(functools.partial(function, **settings), _mesh(), shared, *rows)

    kernel.__name__ = function.__name__
    return jax.jit(kernel, donate_argnums=(1,) * in_place, compiler_options=quick_to_compile())


@functools.cache
def _mapped(function: Callable[..., Any]) -> Any:
    mapped = jax.vmap(lambda shared, row: function(shared, *row), in_axes=(None, 0))
    mapped.__name__ = function.__name__
    return mapped


@functools.cache
def _mesh() -> Mesh:
    return row_mesh(jax.local_devices())
