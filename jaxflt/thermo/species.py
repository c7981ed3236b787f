"""The hyperons that a composition can hold, by their fields in `Composition` and `State`."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class QuantumNumbers(NamedTuple):
    charge: int
    strange_quarks: int


HYPERONS = {
    "x_lambda": QuantumNumbers(0, 1),
    "x_sigma_minus": QuantumNumbers(-1, 1),
    "x_sigma_zero": QuantumNumbers(0, 1),
    "x_sigma_plus": QuantumNumbers(1, 1),
    "x_xi_minus": QuantumNumbers(-1, 2),
    "x_xi_zero": QuantumNumbers(0, 2),
}


def hyperon_charge(amounts: Mapping[str, Any]) -> Any:
    """The charge per baryon of the hyperons among these fields."""
    return sum(kind.charge * amounts[name] for name, kind in HYPERONS.items() if name in amounts)


def strangeness(amounts: Mapping[str, Any]) -> Any:
    """The s quarks per baryon among these fields, free or in hyperons."""
    bound = (kind.strange_quarks * amounts[name] for name, kind in HYPERONS.items() if name in amounts)
    return sum(bound, amounts.get("y_s", 0.0))
