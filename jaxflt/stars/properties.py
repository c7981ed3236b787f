"""What an observer measures of a star."""

import equinox as eqx
import jax.numpy as jnp

from ..constants import GRAVITATIONAL_CONSTANT, SOLAR_MASS_KM, SPEED_OF_LIGHT
from ..numerics.arrays import Values
from .layers import Barotrope
from .tov import Shell, love_number

KM3_IN_1E45_G_CM2 = 1e15 * SPEED_OF_LIGHT**2 / GRAVITATIONAL_CONSTANT / 1e45


class Stars(eqx.Module):
    """One star or an array of them. Every field is NaN where there is no such star."""

    central_enthalpy: Values  # the pseudo-enthalpy, int dp / (e + p) from the surface
    central_density: Values  # fm^-3
    central_pressure: Values  # MeV/fm^3
    mass: Values  # gravitational, in solar masses
    baryon_mass: Values  # solar masses, at one atomic mass unit a baryon
    radius: Values  # km
    moment_of_inertia: Values  # for slow rotation, in 1e45 g cm^2
    love_number: Values  # k_2
    tidal_deformability: Values  # Lambda = (2/3) k_2 (R/M)^5


def surface_values(eos: Barotrope, central: Values, surface: Shell) -> dict[str, Values]:
    """The fields of `Stars`, from the solution at the surface."""
    radius = jnp.sqrt(surface.area)
    volume = radius * surface.area
    compactness = surface.density * surface.area
    love = love_number(compactness, surface.tide)
    centre = eos.at(central)
    return dict(
        central_enthalpy=central,
        central_density=centre.n_b,
        central_pressure=centre.pressure,
        mass=surface.density * volume / SOLAR_MASS_KM,
        baryon_mass=surface.baryons * volume / SOLAR_MASS_KM,
        radius=radius,
        moment_of_inertia=KM3_IN_1E45_G_CM2 * volume * surface.drag / (6 + 2 * surface.drag),
        love_number=love,
        tidal_deformability=2 / 3 * love / compactness**5,
    )
