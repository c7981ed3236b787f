"""The change of a force's symmetry energy that gives cold beta equilibrium the Y_e of a table.

    delta f = n_B W(n_B) [(1 - 2 Y_e)^2 - 1].

This leaves neutron matter as it is, and so the crust very nearly. With Y the charge per baryon, beta
equilibrium is mu_e + (df/dY) / n_B = 0, so each row gives

    W = [mu_e + (de/dY) / n_B] / [4 (1 - 2 Y)],

where e is the cold energy density without this change.
"""

from collections.abc import Callable

import jax

from ....numerics.arrays import Scalar, Values
from .density_fit import DensityFit, SampledColumn


def symmetry_change(
    energy: Callable[[Scalar, Scalar], Scalar], charge: SampledColumn, mu_e: Values
) -> DensityFit:
    """W in MeV, from e(n_B, Y), and the charge per baryon and mu_e at the same rows."""
    mu_q = jax.vmap(jax.grad(energy, 1))(*charge) / charge.n_b
    return DensityFit.through(charge._replace(values=(mu_e + mu_q) / (4 * (1 - 2 * charge.values))), power=2)


def symmetry_term(change: DensityFit, n_b: Scalar, y_e: Scalar) -> Scalar:
    """delta f, in MeV/fm^3."""
    return -4 * n_b * change(n_b) * y_e * (1 - y_e)
