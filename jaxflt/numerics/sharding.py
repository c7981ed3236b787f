"""Running one function on several devices, each with its own share of the rows."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

ALL_ROWS, OWN_ROWS = PartitionSpec(), PartitionSpec("rows")


def row_mesh(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


def split_rows(function: Callable[..., Any], mesh: Mesh, shared: Any, *rows: Any) -> Any:
    """`function(shared, *rows)`, with the first axis of `rows` and of the result divided among the devices.

    The devices do not communicate, so each runs its loops only until its own rows are done.

    JAX 0.11.2 dies with a segmentation fault if an array with no elements enters `shard_map`.
    So such arrays stay outside, and each device makes its own.
    """
    (shared, shared_rest), (rows, empty_rows) = (eqx.partition(x, _has_elements) for x in (shared, rows))

    def on_one_device(shared: Any, rows: Any) -> Any:
        shared = eqx.combine(shared, jax.tree.map(lambda x: _made_anew(x, 1), shared_rest))
        rows = eqx.combine(rows, jax.tree.map(lambda x: _made_anew(x, mesh.size), empty_rows))
        return function(shared, *rows)

    return jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(ALL_ROWS, OWN_ROWS), out_specs=OWN_ROWS, check_vma=False
    )(shared, rows)


def _has_elements(leaf: Any) -> bool:
    return eqx.is_array(leaf) and leaf.size > 0


def _made_anew(leaf: Any, shares: int) -> Any:
    """One share of an empty array. A leaf that is not an array is unchanged."""
    return jnp.zeros((len(leaf) // shares, *leaf.shape[1:]), leaf.dtype) if eqx.is_array(leaf) else leaf
