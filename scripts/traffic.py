"""What passes between the host and the device for one block of a hybrid table, at a GPU's batch sizes."""

import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxflt
from jaxflt.numerics import compaction, devices
from jaxflt.tables.build import hybrid_blocks
from jaxflt.tables.build.grids import PUBLISHED_GRID
from jaxflt.thermo import evaluation

DEVICE_BYTES = 40e9


class Resident:
    """An array that the host can only copy, so that no reading of it goes uncounted."""

    def __init__(self, array: jax.Array, counts: Counter) -> None:
        self.array, self.counts = array, counts

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        self.counts.update(copies=1, moved=self.array.nbytes)
        return np.asarray(self.array)


def block_traffic(model: jaxflt.Model) -> Counter:
    """The numbers of nodes, dispatches and copies, and the bytes moved and in the result."""
    counts: Counter = Counter()

    def resident(tree: Any) -> Any:
        return jax.tree.map(lambda array: Resident(array, counts), tree)

    def sent(tree: Any) -> Any:
        for array in jax.tree.leaves(tree):
            counts.update(copies=1, moved=array.nbytes)
        return devices.over_devices(tree)

    def counted(function: Callable, *purpose: str, **options: Any) -> Callable:
        def dispatch(*arguments: Any, **settings: Any) -> Any:
            counts.update(dispatches=1)
            arrays = jax.tree.map(lambda x: x.array if isinstance(x, Resident) else x, arguments)
            if not all(isinstance(array, jax.Array) for array in jax.tree.leaves(arrays)):
                raise SystemExit(f"{function.__name__} was given an array from the host.")
            return resident(devices.sharded(function, *purpose, **options)(*arrays, **settings))

        return dispatch

    transition = devices.on_devices(hybrid_blocks.prepared(model.transition()))
    with contextlib.ExitStack() as stack:
        for module, name, replacement in (
            (jax, "default_backend", lambda: "gpu"),
            (compaction, "scratch_budget", lambda: DEVICE_BYTES // 8),
            (hybrid_blocks, "_precompiling", lambda *_: contextlib.nullcontext()),  # once in a process
            (hybrid_blocks, "over_devices", sent),
            (hybrid_blocks, "sharded", counted),
            (evaluation, "sharded", counted),
        ):
            stack.enter_context(mock.patch.object(module, name, replacement))
        grid = PUBLISHED_GRID
        y_e, temperature = (x.ravel() for x in np.meshgrid(grid.y_e, grid.temperature, indexing="ij"))
        size = min(hybrid_blocks.pairs_in_a_block(len(grid.n_b)), len(y_e))
        nodes = hybrid_blocks.BlockAxes(grid.n_b, temperature[:size], y_e[:size])
        result = hybrid_blocks.hybrid_fields(transition, nodes, None)
    counts.update(nodes=result["status"].size, result=sum(x.nbytes for x in result.values()))
    return counts
