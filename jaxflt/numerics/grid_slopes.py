"""Derivatives of tabulated values at their own nodes."""

import numpy as np
from jaxtyping import Float


def power_law_slope(values: np.ndarray, nodes: Float[np.ndarray, " nodes"], *, axis: int) -> np.ndarray:
    """Slopes that are exact for a power law wherever logarithms exist, and positive where values rise."""
    values = np.moveaxis(values, axis, -1)
    with np.errstate(all="ignore"):
        power = np.gradient(np.log(values), np.log(nodes), axis=-1)
        if len(nodes) > 2:  # a one-sided difference is the cell's mean; extrapolate it, by a bounded factor
            for end, inner in (0, 1), (-1, -2):
                power[..., end] *= np.clip(
                    np.nan_to_num(2 - power[..., inner] / power[..., end], nan=1), 0.5, 1.5
                )
        slope = power * values / nodes
    return np.moveaxis(np.where(np.isfinite(slope), slope, np.gradient(values, nodes, axis=-1)), -1, axis)


def exponential_slope(
    values: Float[np.ndarray, "x a b"], x: Float[np.ndarray, " x"]
) -> Float[np.ndarray, "x a b"]:
    """Slopes along the first axis from three nodes, exact for 1, x and exp(-x)."""
    middle = np.clip(np.arange(len(x)), 1, len(x) - 2)
    offsets = np.stack([x[middle - 1] - x, x[middle] - x, x[middle + 1] - x], axis=1)
    basis = np.stack([np.ones_like(offsets), offsets, np.expm1(-offsets) + offsets], axis=1)
    weights = np.linalg.inv(basis)[:, :, 1, None, None]
    centre = values[middle]
    return weights[:, 0] * (values[middle - 1] - centre) + weights[:, 2] * (values[middle + 1] - centre)
