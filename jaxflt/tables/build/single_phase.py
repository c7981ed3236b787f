"""A block of a table of one phase without nuclei.

Such matter takes about a microsecond a point. So it has a kernel of its own, in which the work that depends
only on the density, or only on T and Y_e, is shared.
"""

from typing import Any

import jax
import numpy as np

from ...numerics.arrays import Scalar
from ...numerics.compaction import points_per_device
from ...numerics.devices import map_rows
from ...thermo import Model, state_at_point
from .hybrid_blocks import BlockAxes, Fields, extra_fields_of, stored_fields

_DENSITIES = 48  # that the kernel takes, so that it serves every grid
_CALLS_IN_A_BLOCK = 2  # for each run of densities


def pairs_in_a_block_of(model: Model) -> int:
    return _CALLS_IN_A_BLOCK * _pairs_per_device(model) * jax.local_device_count()


def single_phase_fields(model: Model, nodes: BlockAxes) -> Fields:
    """The fields of a prepared model, which is on the devices."""
    count, batch = len(nodes.n_b), _pairs_per_device(model)
    runs = np.pad(nodes.n_b, (0, -count % _DENSITIES), "edge").reshape(-1, _DENSITIES)
    found = [map_rows(states_along, "the table", (model, n_b), *nodes[1:], batch=batch) for n_b in runs]
    return jax.tree.map(lambda *parts: np.hstack(parts)[:, :count], *found)


def states_along(shared: tuple[Model, Any], temperature: Scalar, y_e: Scalar) -> dict[str, Any]:
    model, densities = shared
    extra = extra_fields_of(model)
    return jax.vmap(lambda n_b: stored_fields(state_at_point(model, n_b, temperature, y_e), extra))(densities)


def _pairs_per_device(model: Model) -> int:
    return max(
        4 * points_per_device(4 * model.evaluation_hints.scratch_bytes, on_a_cpu=2048) // _DENSITIES, 1
    )
