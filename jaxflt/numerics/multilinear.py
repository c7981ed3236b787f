"""Interpolation that is linear along each axis of a grid."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np


def multilinear(corner: Callable[..., Any], *weights: Any) -> Any:
    """Interpolate in a cell. `corner` takes a 0 or 1 for each axis, and `weights` are those of the 1s."""
    if not weights:
        return corner()
    low, high = (multilinear(partial(corner, side), *weights[1:]) for side in (0, 1))
    return (1 - weights[0]) * low + weights[0] * high


def resampled(field: np.ndarray, axes: Sequence[np.ndarray], points: Sequence[Any]) -> np.ndarray:
    """`field` at `points`, which broadcast. A point on a node reads no other, which might be NaN."""
    places = [np.interp(x, axis, np.arange(len(axis))) for axis, x in zip(axes, points, strict=True)]
    ends = [(np.floor(place).astype(int), np.ceil(place).astype(int)) for place in places]
    weights = (place % 1 for place in places)
    return multilinear(lambda *sides: field[tuple(map(tuple.__getitem__, ends, sides))], *weights)
