"""A single static star and its radial profile, for a given mass or central density."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..constants import ATOMIC_MASS_UNIT, SOLAR_MASS_KM
from ..errors import JaxfltError
from ..numerics.arrays import Scalar, as_float64, is_traced
from ..numerics.kernels import kernel
from ..thermo import ColdEoS, Model
from .barotrope import barotrope
from .layers import Barotrope
from .properties import Stars, surface_values
from .sequence import solve_sequence, warn_about_centre
from .tov import FOUR_PI_G, Stage, StellarVariables, integrate


class Profile(eqx.Module):
    """The interior, from the centre to the surface.

    A jump has two points at one radius. Layers that the star does not reach repeat a point.
    """

    radius: Float[Array, "points"]  # km
    mass: Float[Array, "points"]  # enclosed, in solar masses
    n_b: Float[Array, "points"]  # fm^-3
    pressure: Float[Array, "points"]  # MeV/fm^3
    energy_density: Float[Array, "points"]  # MeV/fm^3
    lapse: Float[Array, "points"]  # sqrt(-g_tt)


class Star(Stars):
    """A static star, with its `profile`."""

    profile: Profile  # radius (km), enclosed mass, n_b, pressure, energy_density and lapse, outwards


def star(
    matter: Model | ColdEoS | Barotrope,
    *,
    mass: ArrayLike | None = None,
    central_density: ArrayLike | None = None,
    branch: int | None = None,
    steps: int = 64,
    **options: Any,
) -> Star:
    """Solve one star with its interior. Under a JAX transformation, a star that does not exist is NaN.

    Args:
        matter: A model, a cold input or a barotrope.
        mass: The mass of a stable star, in solar masses.
        central_density: n_B at the centre, in fm^-3, in place of `mass`.
        branch: Which of two twin stars to take, counted from 0. By default the less dense.
        steps: Runge-Kutta steps in each layer between density jumps.
        **options: Those of `barotrope`: `entropy`, `y_e`, `y_l` and `crust`.
    """
    if (mass is None) == (central_density is None):
        raise JaxfltError("Give either mass or central_density.")
    target = as_float64(central_density if mass is None else mass)
    if target.ndim:
        raise JaxfltError("star() makes one star. For many, use star_sequence() or jax.vmap.")
    if steps < 8:
        raise JaxfltError(f"steps must be at least 8, not {steps}.")
    eos = barotrope(matter, **options)
    if mass is None:
        central, limits = _enthalpy_at_density(eos, target)
        problem = "No matter is known at {:.6g} fm^-3. Densities run from {}."
    else:
        sequence = solve_sequence(eos)
        central, limits = sequence.at_mass(target, branch=branch).central_enthalpy, sequence.branches
        problem = "There is no such stable star of {:.6g} solar masses. The branches run from {}."
    if not is_traced(central, eos):
        if jnp.isnan(central):
            ranges = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in limits.tolist() if low <= high)
            raise JaxfltError(problem.format(float(target), ranges or "nowhere"))
        warn_about_centre(eos, central)
    return _solve(eos, central, steps)


@kernel("the star")
def _enthalpy_at_density(eos: Barotrope, n_b: Scalar) -> tuple[Scalar, Float[Array, "1 2"]]:
    limits = eos.at(jnp.stack([0.0, eos.edges[-1]])).n_b
    return jnp.where((n_b > limits[0]) & (n_b <= limits[1]), eos.enthalpy_at(n_b), jnp.nan), limits[None]


@kernel("the star")
def _solve(eos: Barotrope, central: Scalar, steps: int) -> Star:
    exists = eos.valid & jnp.isfinite(central)
    central = jnp.where(exists, central, eos.edges[-1] / 2)
    surface, interior, nodes = jax.tree.map(lambda leaf: leaf[..., 0], integrate(eos, central[None], steps))
    values = surface_values(eos, central, surface)
    result = Star(**values, profile=_profile(eos, central, surface, interior, nodes))
    return jax.tree.map(lambda leaf: jnp.where(exists, leaf, jnp.nan), result)


def _profile(
    eos: Barotrope, central: Scalar, surface: StellarVariables, interior: StellarVariables, nodes: Stage
) -> Profile:
    r2, q = jnp.append(interior.r2, surface.r2), jnp.append(interior.q, surface.q)
    radius = jnp.sqrt(r2)
    mass = q * r2 * radius / SOLAR_MASS_KM

    matter = (
        nodes.rest_mass / ATOMIC_MASS_UNIT / FOUR_PI_G,
        nodes.pressure / FOUR_PI_G,
        nodes.energy / FOUR_PI_G,
    )
    table = jnp.vstack([jnp.array([0.0, 0.0, *eos.at(central)]), jnp.stack([radius, mass, *matter], axis=1)])
    present = jnp.append(True, nodes.h_step > 0)
    radius, mass, n_b, pressure, energy_density = table[jax.lax.cummax(present * jnp.arange(present.size))].T
    # Hydrostatic equilibrium gives lapse = sqrt(1 - 2 M / R) exp(-h).
    lapse = jnp.sqrt(1 - 2 * surface.q * surface.r2) * jnp.exp(-eos.enthalpy_at(n_b))
    return Profile(radius, mass, n_b, pressure, energy_density, lapse)
