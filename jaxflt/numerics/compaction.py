"""Work on only those rows of an array that need it, without leaving the device."""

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
_MOST_CPU_POINTS = 256
_MOST_POINTS = 2**16
_PAGE = 4096  # rows


def points_per_device(scratch_bytes: int = 8000, *, on_a_cpu: int = _MOST_CPU_POINTS) -> int:
    """How many points a kernel takes at once on each device, given the memory that each needs."""
    most = on_a_cpu if jax.default_backend() == "cpu" else _MOST_POINTS
    return min(2 ** int(np.log2(scratch_budget() / scratch_bytes)), most)


def packed(tree: Any) -> Packed:
    return jnp.stack([jnp.float64(leaf) for leaf in jax.tree.leaves(tree)], axis=-1)


def unpacked(values: Packed, like: Tree) -> Tree:
    leaves, structure = jax.tree.flatten(like)
    return jax.tree.unflatten(structure, [values[..., i].astype(x.dtype) for i, x in enumerate(leaves)])


def updated_where(
    wanted: Bool[Array, " rows"], update: Callable[..., Tree], rows: Tree, *arguments: Array, batch: int
) -> Tree:
    """`rows`, with `update(row, *its_arguments)` in place of those `wanted`. No other is computed."""
    size, (queue, count) = len(wanted), _queued(wanted)
    batch = max(min(batch, size), 1)

    def serve(turn: Array, rows: Tree) -> Tree:
        places = turn * batch + jnp.arange(batch, dtype=jnp.int32)
        chosen = queue[jnp.minimum(places, count - 1)]  # the last batch repeats a row, and so converges
        new = jax.vmap(update)(*jax.tree.map(lambda x: x[chosen], (rows, *arguments)))
        targets = jnp.where(places < count, chosen, size)
        return jax.tree.map(lambda old, new: old.at[targets].set(new, mode="drop"), rows, new)

    return jax.lax.fori_loop(jnp.int32(0), -(-count // batch), serve, rows)


def _queued(wanted: Bool[Array, " rows"]) -> tuple[Int[Array, " rows"], Int[Array, ""]]:
    """The numbers of the wanted rows, and their count. A CPU lists them by pages, and skips empty ones."""
    size = len(wanted)
    page = _PAGE if jax.default_backend() == "cpu" and size > 4 * _PAGE else size
    pages = jnp.pad(wanted, (0, -size % page)).reshape(-1, page)

    def listed(number: Array, queue: Array, count: Array) -> tuple[Array, Array]:
        place = count + jnp.cumsum(pages[number], dtype=jnp.int32)
        rows = number * page + jnp.arange(page, dtype=jnp.int32)
        return queue.at[jnp.where(pages[number], place - 1, size)].set(rows, mode="drop"), place[-1]

    empty = jnp.zeros(size, jnp.int32), jnp.int32(0)
    if page == size:
        return listed(jnp.int32(0), *empty)
    used, count = _queued(pages.any(axis=1))
    return jax.lax.fori_loop(jnp.int32(0), count, lambda turn, done: listed(used[turn], *done), empty)
