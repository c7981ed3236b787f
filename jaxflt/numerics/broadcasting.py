"""From a function of one point to a compiled function of broadcast arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..errors import JaxfltError
from .arrays import Tree, as_float64

# Intermediates held at once. On a CPU, the allocator reuses blocks up to about this size, and fresh
# pages would cost more than the arithmetic.
_CPU_SCRATCH_BYTES = 24_000_000


def scratch_budget() -> int:
    """The bytes of intermediates that one call of a kernel may hold on each device."""
    memory = jax.local_devices()[0].memory_stats() or {}
    return memory["bytes_limit"] // 8 if "bytes_limit" in memory else _CPU_SCRATCH_BYTES


def over_points(function: Callable[..., Tree], model: Any, *arguments: ArrayLike) -> Tree:
    """Compile `function(model, *scalars)` and map it over the broadcast of `arguments`."""
    arrays = broadcastable(*arguments)
    rank = max(array.ndim for array in arrays)
    return _in_tiles(function, model, [array[(None,) * (rank - array.ndim)] for array in arrays])


def broadcastable(*arguments: ArrayLike) -> list[Array]:
    """The arguments as float64 arrays, or an error if their shapes do not broadcast."""
    arrays = [as_float64(argument) for argument in arguments]
    try:
        jnp.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise JaxfltError(
            f"The shapes {shapes} do not broadcast. For a grid, pass open axes, as numpy.ix_ makes them."
        ) from None
    return arrays


@eqx.filter_jit
def _in_tiles(function: Callable[..., Tree], model: Any, arrays: Sequence[Array]) -> Tree:
    model = model.prepared() if hasattr(model, "prepared") else model
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    axes, work = [axis for axis, size in enumerate(shape) if size > 1], math.prod(shape)
    scratch_bytes, scanned, _ = getattr(model, "evaluation_hints", (1, 0, False))
    if scanned:
        # A transition is searched for once for all densities, the first argument. So do not cut that.
        others = jnp.broadcast_shapes((1,) * len(shape), *(array.shape for array in arrays[1:]))
        axes = [axis for axis in axes if others[axis] > 1] or axes
        work += scanned * math.prod(others)
    tiles = -(-work // max(scratch_budget() // scratch_bytes, 1))
    if tiles <= 1 or not axes:
        return _vmapped(function, model, arrays)
    axis = next((axis for axis in axes if shape[axis] >= tiles), max(axes, key=shape.__getitem__))
    width = -(-shape[axis] // tiles)

    @eqx.filter_jit
    def tile(start: ArrayLike) -> Tree:
        cut = [
            x if x.shape[axis] == 1 else jax.lax.dynamic_slice_in_dim(x, start, width, axis) for x in arrays
        ]
        return (_in_tiles if tiles > shape[axis] else _vmapped)(function, model, cut)

    def fill(index: Array, whole: Tree) -> Tree:
        start = jnp.minimum(index * width, shape[axis] - width)  # the last tile overlaps the one before
        return jax.tree.map(
            lambda out, x: jax.lax.dynamic_update_slice_in_dim(out, x, start, axis), whole, tile(start)
        )

    pieces = jax.eval_shape(tile, jnp.minimum(0, 0))
    empty = jax.tree.map(lambda x: jnp.zeros(shape + x.shape[len(shape) :], x.dtype), pieces)
    return jax.lax.fori_loop(0, -(-shape[axis] // width), fill, empty)


def _vmapped(function: Callable[..., Tree], model: Any, arrays: Sequence[Array]) -> Tree:
    """One vmap for each axis, over only the arguments that vary along it, so that they share the rest."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    axes = [axis for axis, size in enumerate(shape) if size != 1]

    def mapped(*scalars: Array) -> Tree:
        return function(model, *scalars)

    for axis in reversed(axes):
        mapped = jax.vmap(mapped, in_axes=tuple(None if array.shape[axis] == 1 else 0 for array in arrays))
    result = mapped(*(array.squeeze() for array in arrays))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[len(axes) :]), result)
