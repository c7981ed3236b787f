"""Mapping one compiled function over many rows, on every device that this process can see."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..numerics.broadcasting import scratch_budget

# Larger batches would leave a CPU core's cache, or be mostly padding in a search on an accelerator.
_MOST_CPU_POINTS = 2048
_MOST_POINTS = 2**16


def points_per_device(scratch_bytes: int = 8000) -> int:
    """How many points one call of a kernel takes on each device, given the memory that each needs."""
    most = _MOST_CPU_POINTS if jax.default_backend() == "cpu" else _MOST_POINTS
    return min(2 ** int(np.log2(scratch_budget() / scratch_bytes)), most)


def on_devices(tree: Any) -> Any:
    """A copy on every device, so that it is not sent again with each batch. Kernels compile for one form."""
    everywhere = NamedSharding(_mesh(), PartitionSpec())
    return jax.device_put(jax.tree.map(np.asarray, tree), everywhere)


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

    results = [sharded(function)(shared, piece(start)) for start in range(0, count, size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


@functools.cache
def sharded(function: Callable[..., Any]) -> Any:
    """The kernel behind `map_rows`. Each device runs its own loops to their end, and none waits."""
    mapped = jax.vmap(lambda shared, row: function(shared, *row), in_axes=(None, 0))
    mapped.__name__ = function.__name__
    rows = PartitionSpec("rows")
    return jax.jit(
        jax.shard_map(mapped, mesh=_mesh(), in_specs=(PartitionSpec(), rows), out_specs=rows, check_vma=False)
    )


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("rows",))
