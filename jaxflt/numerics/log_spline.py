"""A quintic spline through traced values at nodes that are evenly spaced in ln x."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.interpolate import make_interp_spline

from .arrays import Scalar
from .hermite import quintic
from .roots import frozen


class LogSpline(NamedTuple):
    """A quintic spline in ln x. It is linear in the values, and so differentiable in them."""

    low: Scalar  # x at the first node
    high: Scalar  # x at the last node
    derivatives: Float[Array, "nodes 3"]  # the value, and its first two derivatives in the node index

    @staticmethod
    def nodes(low: Scalar, high: Scalar, count: int) -> Float[Array, " nodes"]:
        return low * (high / low) ** np.linspace(0, 1, count)

    @classmethod
    def through(cls, low: Scalar, high: Scalar, values: Float[Array, " nodes"]) -> "LogSpline":
        slopes, curvatures = _differentiation_matrices(len(values)) @ (values - values[0])
        return cls(low, high, jnp.stack([values, slopes, curvatures], axis=1))

    def __call__(self, x: Scalar) -> Scalar:
        cells = len(self.derivatives) - 1
        place = cells * jnp.log(x / self.low) / jnp.log(self.high / self.low)
        cell = jnp.clip(jnp.nan_to_num(jnp.floor(frozen(place))), 0, cells - 1).astype(jnp.int32)
        ends = jnp.stack([self.derivatives[:-1], self.derivatives[1:]], axis=1)
        return quintic(ends.at[cell].get(mode="promise_in_bounds"), place - cell, jnp.ones(()))


@functools.cache
def _differentiation_matrices(count: int) -> Float[np.ndarray, "2 nodes nodes"]:
    nodes = np.arange(count)
    spline = make_interp_spline(nodes, np.eye(count), k=5)
    return np.stack([spline(nodes, order) for order in (1, 2)])
