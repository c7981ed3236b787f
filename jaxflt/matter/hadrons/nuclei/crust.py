"""The crust of a neutron star: cold beta equilibrium of the same mixture as in the tables with nuclei."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ....errors import JaxfltError
from ....numerics.arrays import Scalar, as_float64
from ....numerics.convex_spline import ConvexSpline, Knots
from ....numerics.hermite import Cubic
from ....numerics.roots import frozen
from ....numerics.sampled_curves import Column, bisect_increasing
from ....thermo import ColdEoS
from ...leptons import ColdElectrons
from ..forces import NuclearForce
from ..forces.cold import cold_energy
from ..forces.fields import MeanField
from .dissolution import DISSOLVED_DENSITY, dissolve
from .equilibrium import solve
from .free_energy_change import Point, components, delta_f, variables_of
from .vapour import Interaction

# In fm^-3, closer together from neutron drip up.
_DENSITIES = np.append(
    np.geomspace(1e-12, 1e-4, 200, endpoint=False), np.geomspace(1e-4, DISSOLVED_DENSITY, 200)
)
_LEAST_AMOUNT = 1e-6  # unbound nucleons per baryon that count as none
_ELECTRON_FRACTIONS = (2e-3, 0.5)  # these bracket any crust, and 33 halvings leave 4e-10 of ln Y_e


class _Equilibrium(NamedTuple):
    spline: ConvexSpline
    unbound: Float[Array, "rows 2"]  # neutrons and protons per baryon


class NuclearCrust(ColdEoS):
    """`NuclearMixture(force)` with electrons in cold beta equilibrium, up to uniform matter.

    The equilibrium is found once in a process, for the force's published couplings. Other couplings enter to
    first order, so the crust can be traced and differentiated. With n_n and n_p the unbound nucleons,

        e(n_B) = e_published(n_B) + e_uniform(n_n, n_p; couplings) - e_uniform(n_n, n_p; published couplings).
    """

    force: NuclearForce

    def energy_density(self, n_b: Scalar) -> Scalar:
        n_b, kind = as_float64(n_b), type(self.force)
        spline, unbound = _published(kind)
        nucleons = n_b * _interpolated(unbound, n_b)
        actual, published = (
            cold_energy(force, *nucleons)
            for force in (self.force.mean_field().nucleons_alone(), _mean_field(kind))
        )
        return spline(n_b)[1] + (actual - published)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return _DENSITIES[0], _DENSITIES[-1]


def _interpolated(amounts: Float[Array, "rows 2"], n_b: Scalar) -> Float[Array, "2"]:
    """The amounts at n_B. They are cubic in the logarithms, so they stay positive and p is continuous."""
    logarithms = jnp.log(amounts + _LEAST_AMOUNT)
    slopes = jnp.gradient(logarithms, axis=0)
    row = jnp.clip(jnp.searchsorted(_DENSITIES, n_b) - 1, 0, len(_DENSITIES) - 2)
    low, high = jnp.asarray(_DENSITIES)[row], jnp.asarray(_DENSITIES)[row + 1]
    piece = Cubic.hermite(logarithms[row], logarithms[row + 1], slopes[row], slopes[row + 1])
    return jnp.exp(piece(jnp.log(n_b / low) / jnp.log(high / low)))


def _mean_field(kind: type[NuclearForce]) -> MeanField:
    with jax.ensure_compile_time_eval():
        return kind().with_measured_masses().mean_field().nucleons_alone()


def _energy(n_b: Scalar, y_e: Scalar, force: MeanField) -> tuple[Scalar, tuple]:
    """e with electrons, valid to first derivatives; the unbound nucleons; and whether the solve converged."""
    uniform = cold_energy(force, (1 - y_e) * n_b, y_e * n_b)
    point = Point(Interaction.of(force), n_b, jnp.zeros(()), y_e, uniform)
    vapour, nuclei, _ = components(point)
    solution, converged = solve(*frozen((vapour, nuclei, y_e)))
    variables = variables_of(solution)
    net = dissolve(delta_f(variables, solution, point), vapour, n_b)
    unbound = [total + net.weight * (y - total) for y, total in zip(variables, vapour.totals, strict=False)]
    electrons = ColdElectrons().free_energy(n_b, point.temperature, y_e).density
    return uniform + net.change + electrons, (unbound, converged)


_energies = jax.jit(jax.vmap(jax.value_and_grad(_energy, (0, 1), has_aux=True), (0, 0, None)))


@functools.cache
def _published(kind: type[NuclearForce]) -> _Equilibrium:
    return _equilibrium(_mean_field(kind))


def _equilibrium(force: MeanField) -> _Equilibrium:
    """Solve de/dY_e = 0 by bisection at each of the `_DENSITIES`, and interpolate e(n_B)."""
    # Compiled ahead of time, so that it runs at once even when the caller is being traced.
    evaluate = _energies.lower(_DENSITIES, _DENSITIES, force).compile()

    def de_dy_e(log_y_e: Column) -> Column:
        (_, (_, converged)), (_, slope) = jax.device_get(evaluate(_DENSITIES, np.exp(log_y_e), force))
        if not converged.all():
            raise JaxfltError("The nuclei of the crust did not reach equilibrium. Pass crust='sly'.")
        return slope

    y_e = np.exp(bisect_increasing(de_dy_e, 0 * _DENSITIES, *np.log(_ELECTRON_FRACTIONS), halvings=33))
    (energy, (unbound, _)), (mu_b, _) = jax.device_get(evaluate(_DENSITIES, y_e, force))
    pressure = _DENSITIES * mu_b - energy
    centroid = (np.diff(pressure) / np.diff(mu_b) - _DENSITIES[:-1]) / np.diff(_DENSITIES)
    with jax.ensure_compile_time_eval():
        knots = Knots(_DENSITIES, pressure, energy, centroid)
        return _Equilibrium(ConvexSpline(knots), jnp.stack(unbound, 1))
