"""The crust of DD2 stars: the cold limit of the matter that tables with nuclei hold."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...constants import ELECTRON_MASS
from ...errors import JaxfltError
from ...numerics.arrays import Scalar, as_float64
from ...numerics.convex_spline import ConvexSpline, Knots
from ...numerics.elementary import cbrt
from ...numerics.fermi_sea import sea_energy
from ...numerics.ideal_gas import EMPTY
from ...numerics.roots import frozen
from ...numerics.sampled_curves import Column, solve_rising
from ...thermo import ColdEoS
from ..dd2 import DD2, NUCLEON_MASSES
from ..leptons import SPIN_HALF_UNIT
from .equilibrium import solve
from .gain import Point, components, gain, variables_of

# In fm^-3, closer together from neutron drip up. Matter is uniform well before the last.
_DENSITIES = np.concatenate([np.geomspace(1e-12, 1e-4, 200, endpoint=False), np.geomspace(1e-4, 0.125, 200)])
_ELECTRON_FRACTIONS = (2e-3, 0.5)  # they bracket any crust, and 33 halvings leave 4e-10 of ln Y_e


class _Published(NamedTuple):
    spline: ConvexSpline
    unbound: Float[Array, "2 rows"]  # neutrons and protons per baryon


class DD2Crust(ColdEoS):
    """`NuclearMixture(dd2)` with electrons in cold beta equilibrium, on into uniform matter.

    The equilibrium is found once in a process, for the published couplings. Others enter to first
    order, through the energy of the unbound nucleons, so the crust can be traced and differentiated.
    """

    dd2: DD2 = eqx.field(default_factory=DD2)

    def energy_density(self, n_b: Scalar) -> Scalar:
        n_b = as_float64(n_b)
        spline, unbound = _published()
        neutrons, protons = (n_b * jnp.interp(n_b, _DENSITIES, amounts) for amounts in unbound)
        change = _uniform_energy(self.dd2, neutrons, protons) - _uniform_energy(DD2(), neutrons, protons)
        return spline(n_b)[1] + change

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return _DENSITIES[0], _DENSITIES[-1]


def _fermi_momentum(density: Scalar) -> Scalar:
    return cbrt(density / SPIN_HALF_UNIT + EMPTY)


@jax.jit
def _uniform_energy(dd2: DD2, neutrons: Scalar, protons: Scalar) -> Scalar:
    """DD2 at T = 0 in closed form, good below saturation. Its gradient takes 40% of the model's time."""
    n_b, momenta = neutrons + protons, (_fermi_momentum(neutrons), _fermi_momentum(protons))
    sigma, omega, rho = dd2.strengths(n_b)
    # The energy is stationary in the shift of the masses, so one typical momentum is enough for that.
    typical = 0.6 * (neutrons * momenta[0] ** 2 + protons * momenta[1] ** 2) / (n_b + 1e-60)
    shift = sigma * n_b
    for _ in range(3):
        x = typical / (NUCLEON_MASSES[0] - shift) ** 2
        shift = sigma * n_b * jax.lax.rsqrt(1 + x - x**2 / 7)  # the sea's mean M / E, to order x^2
    seas = sum(sea_energy(k, (mass - shift) ** 2) for k, mass in zip(momenta, NUCLEON_MASSES, strict=True))
    fields = shift**2 / sigma + omega * n_b**2 + rho * (neutrons - protons) ** 2
    return SPIN_HALF_UNIT * seas + fields / 2


def _energy(n_b: Scalar, y_e: Scalar) -> tuple[Scalar, tuple]:
    """e with electrons, good for first derivatives; then the unbound nucleons, and whether it converged."""
    dd2 = DD2()
    point = Point(dd2, n_b, jnp.zeros(()), y_e, _uniform_energy(dd2, (1 - y_e) * n_b, y_e * n_b))
    vapour, nuclei, _ = components(frozen(point))
    solution, converged = solve(vapour, nuclei, frozen(y_e))
    variables = variables_of(solution)
    electrons = SPIN_HALF_UNIT * sea_energy(_fermi_momentum(y_e * n_b), jnp.float64(ELECTRON_MASS**2))
    return point.uniform + gain(variables, solution, point) + electrons, (variables[:2], converged)


@functools.cache
def _published() -> _Published:
    # Compiled ahead of time, so that it runs at once even when the caller is being traced.
    function = jax.jit(jax.vmap(jax.value_and_grad(_energy, (0, 1), has_aux=True)))
    evaluate = function.lower(_DENSITIES, _DENSITIES).compile()

    def imbalance(log_y_e: Column) -> Column:
        (_, (_, converged)), (_, slope) = jax.device_get(evaluate(_DENSITIES, np.exp(log_y_e)))
        if not converged.all():
            raise JaxfltError("The nuclei of the crust did not reach equilibrium. Pass crust='sly'.")
        return slope

    y_e = np.exp(
        solve_rising(imbalance, 0 * _DENSITIES, *np.log(_ELECTRON_FRACTIONS), halvings=33)
    )  # to 4e-10
    (energy, (unbound, _)), (mu_b, _) = jax.device_get(evaluate(_DENSITIES, y_e))
    pressure = _DENSITIES * mu_b - energy
    centroid = (np.diff(pressure) / np.diff(mu_b) - _DENSITIES[:-1]) / np.diff(_DENSITIES)
    with jax.ensure_compile_time_eval():
        return _Published(ConvexSpline(Knots(_DENSITIES, pressure, energy, centroid)), jnp.stack(unbound))
