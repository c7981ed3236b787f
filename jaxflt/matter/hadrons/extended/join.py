"""The join of cold hadrons to the crust of a nuclear force.

Published tables disagree about the mass of a baryon by up to 1%, and stars feel only p(e). So the cold input
keeps its p(e), and its densities are multiplied by one factor, lambda. With x rising from 0 to 1 across the
join, the energy density is

    e(n_B) = e_force(n_B)                    below the join, where there may be nuclei,
    e(n_B) = e_force(n_B) + a x^3 + b x^4    across it,
    e(n_B) = e_cold(n_B / lambda)            above it.

The three numbers a, b and lambda make e, p and cs2 continuous at the upper end.
"""

from collections.abc import Callable
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ....constants import NUCLEAR_DENSITY
from ....numerics.arrays import Scalar
from ....numerics.compiler import at_least, at_most, clamp
from ....numerics.implicit import Unknowns, implicit_root
from ....numerics.log_spline import LogSpline
from ....numerics.roots import bracketed_root, frozen, with_slope
from ....thermo import ColdEoS

# In fm^-3. A lower join would act on matter with nuclei, whose dp/dn is under 1 MeV in places.
JOIN_START, JOIN_END = 0.08, NUCLEAR_DENSITY
_FACTORS = 0.5, 2.0  # the bracket for lambda


class JoinedCold(ColdEoS):
    """Uniform matter in cold beta equilibrium: that of a force at low density, and `cold` above the join."""

    cold: ColdEoS
    force_energy: LogSpline  # per baryon, in MeV
    density_factor: Scalar  # lambda
    end: Scalar  # of the join, in fm^-3
    coefficients: Float[Array, "2"]  # a and b, in MeV/fm^3

    confines: ClassVar[bool] = True

    @classmethod
    def of(cls, cold: ColdEoS, force_energy: LogSpline) -> Self:
        """Solve for a, b and lambda. A cold input that starts above `JOIN_END` is joined at its first row."""
        end = at_least(jnp.float64(cold.density_range()[0]) * (1 + 1e-12), JOIN_END)
        arguments = force_energy, end, _to_second_order(cold.energy_density, end)
        frozen_arguments = frozen(arguments)
        factor, found = bracketed_root(
            with_slope(lambda factor: _matching_residual((factor,), frozen_arguments)[0]),
            1.0,
            *_FACTORS,
            tolerance=1e-9,
        )
        (factor,) = implicit_root(_matching_residual, (jnp.where(found, factor, jnp.nan),), arguments)
        value, slope, _ = _difference(factor, *arguments)
        joined = cls(
            cold, force_energy, factor, factor * end, jnp.stack([4 * value - slope, slope - 3 * value])
        )
        return joined.with_fields(holds_muons=cold.holds_muons)

    def force_energy_density(self, n_b: Scalar) -> Scalar:
        return n_b * self.force_energy(n_b)

    def energy_density(self, n_b: Scalar) -> Scalar:
        x, (a, b) = clamp((n_b - JOIN_START) / (self.end - JOIN_START), 0.0, 1.0), self.coefficients
        above = n_b >= self.end
        dense = self.cold.energy_density(jnp.where(above, n_b, self.end) / self.density_factor)
        return jnp.where(above, dense, self.force_energy_density(n_b) + x**3 * (a + b * x))

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        highest = at_most(self.cold.density_range()[1], 2 * self.force_energy.high)
        return self.force_energy.low, at_most(self.density_factor * highest, self.force_energy.high)

    def causal_up_to(self) -> ArrayLike:
        return frozen(self.density_factor) * self.cold.causal_up_to()

    def why_it_ends(self) -> str:
        return self.cold.why_it_ends()

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        return self.density_factor * self.cold.density_jumps()


def _to_second_order(function: Callable[[Scalar], Scalar], x: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    (value, slope), (_, curvature) = with_slope(with_slope(function))(x)
    return value, slope, curvature


def _difference(
    factor: Scalar, force_energy: LogSpline, end: Scalar, cold: tuple[Scalar, Scalar, Scalar]
) -> tuple[Scalar, ...]:
    """d = e_cold - e_force at the upper end of the join, and its first two derivatives in x."""
    force = _to_second_order(lambda n_b: n_b * force_energy(n_b), factor * end)
    width = factor * end - JOIN_START
    return tuple((cold[k] / factor**k - force[k]) * width**k for k in range(3))


def _matching_residual(unknowns: Unknowns, arguments: tuple) -> Unknowns:
    """6 d' - 12 d - d'' at x = 1, which vanishes if d = a x^3 + b x^4, and rises with lambda."""
    value, slope, curvature = _difference(unknowns[0], *arguments)
    return (6 * slope - 12 * value - curvature,)
