"""How far one device's results lie from another's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

TOLERANCE = 1e-8


class Quantity(NamedTuple):
    """One result of a job, and how it is compared."""

    values: Shaped[np.ndarray, "..."]
    # For a quantity that can vanish or change sign, the size below which its error is no longer relative.
    scale: Shaped[np.ndarray, "..."] | float = 0.0
    tolerance: float = TOLERANCE


class Difference(NamedTuple):
    quantity: str
    size: float
    tolerance: float

    @property
    def is_tolerated(self) -> bool:
        return self.size <= self.tolerance


def differences(found: Mapping[str, Quantity], reference: Mapping[str, Quantity]) -> list[Difference]:
    """For each quantity, the largest |found - reference| / (|reference| + scale) of any element.

    It is infinite if either has a value that is not finite, so two failed runs do not agree.
    """
    return [
        Difference(name, _largest(found[name].values, expected), expected.tolerance)
        for name, expected in reference.items()
    ]


def _largest(found: Shaped[np.ndarray, "..."], reference: Quantity) -> float:
    found, expected = np.asarray(found, float), np.asarray(reference.values, float)
    if not (np.isfinite(found).all() and np.isfinite(expected).all()):
        return np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.abs(found - expected) / (np.abs(expected) + reference.scale)
    return float(np.where(found == expected, 0.0, relative).max())
