"""Cubic interpolation along a sequence of stars, and its stable branches by the turning-point criterion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..numerics.hermite import Cubic


class Pieces(NamedTuple):
    """The intervals between neighbouring stars, with t from 0 to 1. Each is stable from `start` to `end`."""

    start: Float[Array, "pieces"]
    end: Float[Array, "pieces"]
    branch: Int[Array, "pieces"]  # -1 where no part is stable


def curve_through(values: Float[Array, "stars"], layers: int, *, flat_start: bool = False) -> Cubic:
    """Hermite cubics through each layer's evenly spaced stars, with slopes from five-point differences.

    `flat_start` sets the slope to zero at the first star of each layer.
    """
    values = values.reshape(layers, -1)
    size = values.shape[1]
    weights = np.zeros((size, size))
    for node in range(int(flat_start), size):
        stencil = np.arange(5) + np.clip(node - 2, 0, size - 5)
        weights[stencil, node] = np.linalg.inv(np.vander(stencil - node, increasing=True))[1]
    slopes = values @ weights
    return Cubic.hermite(
        *(part.ravel() for part in (values[:, :-1], values[:, 1:], slopes[:, :-1], slopes[:, 1:]))
    )


def stable_pieces(
    mass: Cubic, radius: Cubic, has_length: Bool[Array, "pieces"], resolution: float = 0.0
) -> Pieces:
    """Stars are stable where the mass rises, until the M-R curve winds into its spiral.

    `has_length` is false for the pieces of an empty layer. A branch must span more than `resolution` in mass.
    """
    mass, radius = jax.lax.stop_gradient((mass, radius))
    # The first test is just inside the piece, because the slope is zero at the edge of a layer.
    rises_at_start, rises_at_end = mass.slope(1e-3) > 0, mass.slope(1.0) > 0
    start = jnp.where(rises_at_start, 0.0, mass.turning_point(upward=True))
    end = jnp.where(rises_at_end, 1.0, mass.turning_point(upward=False))
    rises = (rises_at_start | rises_at_end) & has_length

    latest = jax.lax.cummax(jnp.where(has_length, jnp.arange(has_length.size), -1))
    continues = rises_at_start & jnp.append(False, (rises_at_end[latest] & (latest >= 0))[:-1])
    begins = rises & ~continues
    # At a minimum of the mass with the radius growing, a second mode turns unstable instead of the
    # first recovering (Bardeen, Thorne and Meltzer, ApJ 145, 505). The spiral lies far below the maximum.
    earlier_maximum = jnp.append(0, jax.lax.cummax(jnp.where(rises, mass(end), 0))[:-1])
    spiral = (
        jnp.cumsum(begins & (radius.slope(start) > 0) & (mass(start) < 0.99 * earlier_maximum - 0.01)) > 0
    )
    run = jnp.cumsum(begins)
    spans = jax.ops.segment_sum(jnp.where(rises, mass(end) - mass(start), 0), run, has_length.size + 1)
    stable = rises & ~spiral & (spans[run] > resolution)
    return Pieces(start, end, jnp.where(stable, jnp.cumsum(begins & stable) - 1, -1))
