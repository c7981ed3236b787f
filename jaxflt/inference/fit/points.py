"""Finite-temperature data to fit to, and what a model predicts for them."""

import dataclasses
from collections.abc import Iterable, Mapping

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ...errors import JaxfltError, require_choice
from ...numerics.arrays import as_float64
from ...thermo import FirstOrder, Model, State, state

PerPoint = Float[Array, " points"]

# A thermal quantity is a field of `State` minus its value at the cold temperature and the same n_B and Y_e.
THERMAL = {"thermal_pressure": "pressure", "thermal_energy_density": "energy_density"}
_NOT_QUANTITIES = ("n_b", "temperature", "y_e", "status")
_SECOND_ORDER = ("cs2", "adiabatic_index", "heat_capacity", "dp_d", "dmul_d")
QUANTITIES = (*THERMAL, *(f.name for f in dataclasses.fields(State) if f.name not in _NOT_QUANTITIES))


def require_quantities(names: Iterable[str]) -> None:
    for name in names:
        require_choice("quantity", name, QUANTITIES)


class Points(eqx.Module):
    """Finite-temperature data, for a fit or a likelihood. All arrays broadcast, and are kept flat.

    Args:
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
        y_e: Electron fraction.
        values: By the name of a field of `State` and in its unit, or as thermal_pressure or
            thermal_energy_density in MeV/fm^3.
        sigma: The absolute uncertainty of any quantity that has one.
        weight: The weight of each point.
        cold_temperature: The reference T of the thermal quantities, in MeV.
    """

    n_b: PerPoint
    temperature: PerPoint
    y_e: PerPoint
    values: dict[str, PerPoint]
    sigma: dict[str, PerPoint]
    weight: PerPoint
    cold_temperature: PerPoint

    def __init__(
        self,
        n_b: ArrayLike,
        temperature: ArrayLike,
        y_e: ArrayLike,
        values: Mapping[str, ArrayLike],
        *,
        sigma: Mapping[str, ArrayLike] | None = None,
        weight: ArrayLike = 1.0,
        cold_temperature: ArrayLike = 0.0,
    ) -> None:
        sigma = sigma or {}
        require_quantities(values)
        for name in sigma.keys() - values.keys():
            raise JaxfltError(f"There is an uncertainty for {name}, but no values.")
        given = (n_b, temperature, y_e, weight, cold_temperature, *values.values(), *sigma.values())
        shapes = [as_float64(array).shape for array in given]
        try:
            shape = jnp.broadcast_shapes(*shapes)
        except ValueError:
            raise JaxfltError(f"The points' arrays must broadcast, but have the shapes {shapes}.") from None

        def flat(array: ArrayLike) -> PerPoint:
            return jnp.broadcast_to(as_float64(array), shape).ravel()

        self.n_b, self.temperature, self.y_e, self.weight, self.cold_temperature = map(flat, given[:5])
        self.values = {name: flat(array) for name, array in values.items()}
        self.sigma = {name: flat(array) for name, array in sigma.items()}


@eqx.filter_jit
def predict(model: Model, points: Points, quantities: tuple[str, ...]) -> dict[str, PerPoint]:
    """The model's values at the points; NaN where it has none."""
    temperatures = [points.temperature]
    if any(name in THERMAL for name in quantities):
        temperatures.append(points.cold_temperature)
    if not any(name.startswith(_SECOND_ORDER) for name in quantities):
        model = FirstOrder(model)
    matter = state(model, points.n_b, jnp.stack(temperatures), points.y_e)
    fields = {name: getattr(matter, THERMAL.get(name, name)) for name in quantities}
    return {name: field[0] - field[1] if name in THERMAL else field[0] for name, field in fields.items()}
