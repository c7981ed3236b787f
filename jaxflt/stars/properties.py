"""The global properties of a star, from the solution of the structure equations at its surface."""

import equinox as eqx
import jax.numpy as jnp

from ..constants import GRAVITATIONAL_CONSTANT, SOLAR_MASS_KM, SPEED_OF_LIGHT
from ..numerics.arrays import Values
from .layers import Barotrope
from .tov import StellarVariables, love_number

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


def surface_values(eos: Barotrope, central: Values, surface: StellarVariables) -> dict[str, Values]:
    """The fields of `Stars`. In the variables of `tov` at the surface, where y = z,

    M = q R^3,      M_B = b R^3,      I = R^3 u / (6 + 2 u),      Lambda = (2/3) k_2 (R / M)^5.
    """
    radius = jnp.sqrt(surface.r2)
    r3 = radius * surface.r2
    compactness = surface.q * surface.r2
    love = love_number(compactness, surface.z)
    centre = eos.at(central)
    return dict(
        central_enthalpy=central,
        central_density=centre.n_b,
        central_pressure=centre.pressure,
        mass=surface.q * r3 / SOLAR_MASS_KM,
        baryon_mass=surface.b * r3 / SOLAR_MASS_KM,
        radius=radius,
        moment_of_inertia=KM3_IN_1E45_G_CM2 * r3 * surface.u / (6 + 2 * surface.u),
        love_number=love,
        tidal_deformability=2 / 3 * love / compactness**5,
    )
