"""The term that keeps hadrons stable across a jump in density of their own, such as a meson condensate's.

There the cold term cancels the force's d^2f/dn_B^2 in beta equilibrium. That curvature has a slope in Y_e, so
it would be negative on one side of the equilibrium Y_0. The term

    delta f = -(d^3f / dn_B^2 dY_e) (Y_e - Y_0) B(n_B)

removes the slope. With n_c the centre of the jump, h a half-width and x = ln(n_B / n_c) / h,

    B = -(n_c h)^2 (1 - x^2)^3 / 6

for |x| < 1, and zero elsewhere, so B'' = 1 at n_c. In QHC18 this changes f by under 0.1 MeV a baryon.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....constants import HBAR_C, NUCLEAR_DENSITY
from ....numerics.arrays import Scalar
from ....numerics.compiler import at_least, clamp
from .join import JOIN_START

PerJump = Float[Array, " jumps"]

_LEAST_H = 0.25  # in ln n_B; the spline of the force's cold energy resolves this
_STEP = 0.02  # of the differences, in ln n_B and in ln Y_e


class PlateauTerm(NamedTuple):
    centre: PerJump  # n_c, in fm^-3
    half_width: PerJump  # h
    y_e: PerJump  # Y_0
    slope: PerJump  # d^3f / dn_B^2 dY_e, in MeV fm^3

    @classmethod
    def of(
        cls,
        jumps: Float[Array, "jumps 2"],
        energy: Callable[[Scalar, Scalar], Scalar],
        equilibrium_y_e: Callable[[Scalar], Scalar],
    ) -> "PlateauTerm":
        """Build the term from the cold e(n_B, Y_e) without leptons. Jumps in the crust are skipped."""
        centre = at_least(jnp.sqrt(jumps[:, 0] * jumps[:, 1]), NUCLEAR_DENSITY)
        half_width = clamp(2 * jnp.log(jumps[:, 1] / jumps[:, 0]), _LEAST_H, jnp.log(centre / JOIN_START))
        y_e = jax.vmap(equilibrium_y_e)(centre)

        def slope(n_b: Scalar, y_e: Scalar) -> Scalar:
            """d^3f / dn_B^2 dY_e: by differences for the nucleons, and exactly for massless electrons."""
            densities, charges = n_b * (1 + _STEP * np.arange(-1, 2)), y_e * (1 + _STEP * np.array([-1, 1]))
            nucleons = jax.vmap(jax.vmap(energy, (None, 0)), (0, None))(densities, charges)
            of_nucleons = np.array([1, -2, 1]) @ nucleons @ np.array([-1, 1]) / (2 * _STEP**3 * n_b**2 * y_e)
            return of_nucleons + 4 / 9 * HBAR_C * jnp.cbrt(3 * np.pi**2 * n_b * y_e) / n_b

        return cls(
            centre,
            half_width,
            y_e,
            jnp.where(jumps[:, 0] > NUCLEAR_DENSITY, jax.vmap(slope)(centre, y_e), 0.0),
        )

    def __call__(self, n_b: Scalar, y_e: Scalar) -> Scalar:
        """delta f, in MeV/fm^3."""
        x = clamp(jnp.log(n_b / self.centre) / self.half_width, -1.0, 1.0)
        b = -((self.centre * self.half_width) ** 2) / 6 * (1 - x**2) ** 3
        return -jnp.sum(self.slope * (y_e - self.y_e) * b)
