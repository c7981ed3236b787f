"""Stream compaction: gather the rows of an array that need work and update only those, on the device."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .arrays import Tree
from .broadcasting import scratch_budget

# A pytree's leaves side by side. Moving rows then takes one kernel, where each leaf would compile its own.
Packed: TypeAlias = Float[Array, "... _leaves"]

# Larger batches would leave a CPU core's cache, or be mostly padding in a search on an accelerator.
_MAX_CPU_POINTS, _CPU_CACHE_BYTES = 256, 2**21
_MAX_POINTS = 2**16
_PAGE = 4096  # rows


def points_per_device(scratch_bytes: int = 8000, *, on_a_cpu: int | None = None) -> int:
    """How many points a kernel takes at once on each device, given the memory that each needs."""
    on_a_cpu = on_a_cpu or min(_MAX_CPU_POINTS, 2 ** max(int(np.log2(_CPU_CACHE_BYTES / scratch_bytes)), 4))
    most = on_a_cpu if jax.default_backend() == "cpu" else _MAX_POINTS
    return min(2 ** int(np.log2(scratch_budget() / scratch_bytes)), most)


def packed(tree: Any) -> Packed:
    return jnp.stack([jnp.float64(leaf) for leaf in jax.tree.leaves(tree)], axis=-1)


def unpacked(values: Packed, like: Tree) -> Tree:
    leaves, structure = jax.tree.flatten(like)
    return jax.tree.unflatten(structure, [values[..., i].astype(x.dtype) for i, x in enumerate(leaves)])


def updated_where(
    selected: Bool[Array, " rows"], update: Callable[..., Tree], rows: Tree, *arguments: Array, batch: int
) -> Tree:
    """Replace each `selected` row by `update(row, *its_arguments)`. No other row is computed."""
    size, (indices, count) = len(selected), _selected_rows(selected)
    batch = max(min(batch, size), 1)

    def update_batch(index: Array, rows: Tree) -> Tree:
        places = index * batch + jnp.arange(batch, dtype=jnp.int32)
        chosen = indices[jnp.minimum(places, count - 1)]  # padding repeats a row, so that it converges too
        new = jax.vmap(update)(*jax.tree.map(lambda x: x[chosen], (rows, *arguments)))
        targets = jnp.where(places < count, chosen, size)
        return jax.tree.map(lambda old, new: old.at[targets].set(new, mode="drop"), rows, new)

    return jax.lax.fori_loop(jnp.int32(0), -(-count // batch), update_batch, rows)


def _selected_rows(selected: Bool[Array, " rows"]) -> tuple[Int[Array, " rows"], Int[Array, ""]]:
    """The indices of the selected rows, and their count. On a CPU, pages without any are skipped."""
    size = len(selected)
    page = _PAGE if jax.default_backend() == "cpu" and size > 4 * _PAGE else size
    pages = jnp.pad(selected, (0, -size % page)).reshape(-1, page)

    def append_page(number: Array, indices: Array, count: Array) -> tuple[Array, Array]:
        place = count + jnp.cumsum(pages[number], dtype=jnp.int32)
        rows = number * page + jnp.arange(page, dtype=jnp.int32)
        return indices.at[jnp.where(pages[number], place - 1, size)].set(rows, mode="drop"), place[-1]

    empty = jnp.zeros(size, jnp.int32), jnp.int32(0)
    if page == size:
        return append_page(jnp.int32(0), *empty)
    used, count = _selected_rows(pages.any(axis=1))
    return jax.lax.fori_loop(jnp.int32(0), count, lambda index, done: append_page(used[index], *done), empty)
