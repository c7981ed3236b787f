"""Work on only those rows of an array that need it, without leaving the device."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .arrays import Tree
from .broadcasting import scratch_budget

# A pytree's leaves side by side. Moving rows then takes one kernel, where each leaf would compile its own.
Packed: TypeAlias = Float[Array, "*points leaves"]

# Larger batches would leave a CPU core's cache, or be mostly padding in a search on an accelerator.
_MOST_CPU_POINTS = 256
_MOST_POINTS = 2**16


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
    wanted: Bool[Array, " rows"], update: Callable[..., Packed], rows: Packed, *arguments: Array, batch: int
) -> Packed:
    """`rows`, with `update(row, *its_arguments)` in place of those `wanted`. No other is computed."""
    size = len(wanted)
    batch, place = max(min(batch, size), 1), jnp.cumsum(wanted, dtype=jnp.int32)
    everyone, count = jnp.arange(size, dtype=jnp.int32), place[-1]
    queue = jnp.zeros_like(everyone).at[jnp.where(wanted, place - 1, size)].set(everyone, mode="drop")

    def serve(turn: Array, rows: Packed) -> Packed:
        places = turn * batch + everyone[:batch]
        chosen = queue[jnp.minimum(places, count - 1)]  # the last batch repeats a row, and so converges
        new = jax.vmap(update)(rows[chosen], *(argument[chosen] for argument in arguments))
        return rows.at[jnp.where(places < count, chosen, size)].set(new, mode="drop")

    return jax.lax.fori_loop(jnp.int32(0), -(-count // batch), serve, rows)
