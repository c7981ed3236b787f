"""The thermal part of the pressure, and the thermal index, at fixed n_B and Y_e:

p_th = p(T) - p(0),        Gamma_th = 1 + p_th / (e(T) - e(0)).
"""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..numerics.arrays import Values
from .model import Model, checked
from .states import State, state


def thermal_pressure(model: Model, n_b: ArrayLike, temperature: ArrayLike, y_e: ArrayLike) -> Values:
    """The pressure less that at T = 0 and the same n_B and Y_e, in MeV/fm^3.

    For a model made from a table, its lowest temperature stands for T = 0.

    Args:
        model: Matter, with whichever leptons and photons are to count.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
        y_e: Electron fraction.
    """
    hot, cold = _hot_and_cold(model, n_b, temperature, y_e)
    return hot.pressure - cold.pressure


def thermal_index(model: Model, n_b: ArrayLike, temperature: ArrayLike, y_e: ArrayLike) -> Values:
    """1 + p_th / e_th, where both are measured as in `thermal_pressure`. It is NaN at T = 0.

    Args:
        model: Matter, with whichever leptons and photons are to count.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
        y_e: Electron fraction.
    """
    hot, cold = _hot_and_cold(model, n_b, temperature, y_e)
    is_warm = hot.temperature > cold.temperature
    energy = jnp.where(is_warm, hot.energy_density - cold.energy_density, 1.0)
    return jnp.where(is_warm, 1 + (hot.pressure - cold.pressure) / energy, jnp.nan)


def _hot_and_cold(
    model: Model, n_b: ArrayLike, temperature: ArrayLike, y_e: ArrayLike
) -> tuple[State, State]:
    hot = state(model, n_b, temperature, y_e)
    return hot, state(model, hot.n_b, checked(model).domain().temperature[0], hot.y_e)
