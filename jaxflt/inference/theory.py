"""Likelihoods of the EoS itself: perturbative QCD, chiral effective field theory and nuclear saturation."""

import abc
import functools
import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..constants import HBAR_C3
from ..errors import JaxfltError, require_choice
from ..matter.hadrons.forces import saturation
from ..matter.hadrons.forces.properties import Saturation
from ..numerics.arrays import Scalar, as_float64
from ..numerics.compiler import at_least
from ..stars.layers import Barotrope
from .observations import require_positive

PERTURBATIVE_MU = 2600.0  # MeV; the mu_B from which the series is trusted
_LOG_SCALES = np.linspace(-math.log(2), math.log(2), 513)  # ln X, the log renormalisation scale
_BAND_NODES, _PENALTY = 64, 6.0


class Constraint(eqx.Module):
    needs_matter: ClassVar[bool] = True  # whether `log_likelihood` uses `eos`, the stars' barotrope

    @abc.abstractmethod
    def log_likelihood(self, model: Any, eos: Any) -> Scalar: ...


class PerturbativeQCD(Constraint):
    """Whether cold matter at `density` (fm^-3) can reach perturbative QCD at mu_B = 2.6 GeV causally.

    The likelihood is the fraction of renormalisation scales X, log-uniform from 1/2 to 2, for which it can
    (Komoltsev and Kurkela, PRL 128, 202701; Gorda, Komoltsev and Kurkela, ApJ 950, 107).
    """

    density: Scalar = eqx.field(converter=as_float64)  # fm^-3

    def __check_init__(self) -> None:
        require_positive(density=self.density)

    def log_likelihood(self, model: Any, eos: Barotrope) -> Scalar:
        n_b, pressure, energy_density = eos.at(enthalpy := eos.enthalpy_at(self.density))
        mu_b = (
            energy_density + pressure
        ) / n_b  # valid within a density jump too, where n_b is one end of it
        share = self.share(mu_b * self.density - pressure, pressure, self.density)
        allowed = (enthalpy < eos.edges[-1]) & (enthalpy <= eos.acausal_from()) & (share > 0)
        return jnp.where(allowed, jnp.log(jnp.where(allowed, share, 1.0)), -jnp.inf)

    @staticmethod
    def share(energy_density: ArrayLike, pressure: ArrayLike, n_b: ArrayLike) -> Scalar:
        """The likelihood of one cold state. Its gradient comes from the ends of the allowed range of ln X.

        Args:
            energy_density: In MeV/fm^3.
            pressure: In MeV/fm^3.
            n_b: Baryon density, in fm^-3.
        """
        energy_density, pressure, n_b = map(jnp.float64, (energy_density, pressure, n_b))
        (high_pressure, high_density), mu = _pqcd_pressure_and_density(), PERTURBATIVE_MU
        ratio, rise = mu * n_b / (energy_density + pressure), high_pressure - pressure
        # With (mu_H, n_H, p_H) the perturbative state and r = mu_H n_B / (e + p), the conditions are
        #     n_B r < n_H    and    n_B mu_H (r - 1/r) / 2 < p_H - p < n_H mu_H (1 - 1/r^2) / 2.
        # Each margin is positive where its inequality holds, and is interpolated linearly in ln X.
        margins = jnp.stack(
            [
                high_density - n_b * ratio,
                rise - n_b * mu * (ratio - 1 / ratio) / 2,
                high_density * mu * (1 - ratio**-2) / 2 - rise,
            ]
        )
        left, right = margins[:, :-1] > 0, margins[:, 1:] > 0
        edge = margins[:, :-1] / jnp.where(left == right, 1.0, -jnp.diff(margins, axis=1))
        start = jnp.where(left, 0.0, jnp.where(right, edge, 1.0)).max(axis=0)
        stop = jnp.where(left & ~right, edge, 1.0).min(axis=0)
        return jnp.mean(at_least(stop - start, 0.0))


@functools.cache
def _pqcd_pressure_and_density() -> tuple[np.ndarray, np.ndarray]:
    """p_H (MeV/fm^3) and n_H = dp_H/dmu_B (fm^-3) at each X, to order alpha_s^3 with the soft terms:

    p_H = mu_B^4 / (108 pi^2) [1 - 0.637 a - (0.875 + 0.304 ln a + 0.912 ln 2X) a^2 + 0.484816 a^3],
    a = alpha_s = 4 pi / (9 L) [1 - 64 ln L / (81 L)],    L = ln[0.777632 (2 X mu_B / GeV)^2].
    """
    step = 1e-20  # the complex-step derivative is exact to rounding
    scale, mu = np.exp(_LOG_SCALES), PERTURBATIVE_MU + 1j * step
    log = np.log(0.777632 * (2 * scale * mu / 1000) ** 2)
    alpha = 4 * math.pi / (9 * log) * (1 - 64 * np.log(log) / (81 * log))
    second_order = 0.875 + 0.304 * np.log(alpha) + 0.912 * np.log(2 * scale)
    series = 1 - 0.637 * alpha - second_order * alpha**2 + 0.484816 * alpha**3
    pressure = mu**4 / (108 * math.pi**2 * HBAR_C3) * series
    return pressure.real, pressure.imag / step


class ChiralBand(Constraint):
    """A band for the pressure of cold stellar matter, scored as by Koehn et al. (PRX 15, 021014).

    ln L is the mean over density of -6 d / (`high` - `low`), where d is how far p lies outside the band.

    Args:
        low: The lower edge, as a pair of columns: n_B in fm^-3 and p in MeV/fm^3.
        high: The upper edge, in the same form.
        min_density: The lowest density in the mean, in fm^-3.
        max_density: The highest density in the mean, in fm^-3.
    """

    n_b: Float[Array, " nodes"]
    low: Float[Array, " nodes"]
    high: Float[Array, " nodes"]

    def __init__(
        self,
        low: tuple[ArrayLike, ArrayLike],
        high: tuple[ArrayLike, ArrayLike],
        *,
        min_density: float = 0.12,
        max_density: float = 0.32,
    ) -> None:
        if not 0 < min_density < max_density < math.inf:
            raise JaxfltError("min_density must be positive, and below max_density.")
        n_b = min_density + (max_density - min_density) * (np.arange(_BAND_NODES) + 0.5) / _BAND_NODES
        edges = [_interpolated_edge(columns, n_b, min_density, max_density) for columns in (low, high)]
        if np.any(crossed := edges[1] <= edges[0]):
            raise JaxfltError(
                f"The band's high edge is not above its low one at {n_b[crossed][0]:.3g} fm^-3."
            )
        if not np.all((edges[1] > n_b) & (edges[1] < 500 * n_b)):  # e, mistaken for p, is over 900 n_B
            raise JaxfltError(
                f"The band reaches p = {edges[1][0]:.3g} at {n_b[0]:.3g} fm^-3. Give p in MeV/fm^3, and "
                "check the order of the columns."
            )
        self.n_b, self.low, self.high = map(as_float64, (n_b, *edges))

    def log_likelihood(self, model: Any, eos: Barotrope) -> Scalar:
        pressure = eos.at(eos.enthalpy_at(self.n_b)).pressure
        outside = at_least(self.low - pressure, 0.0) + at_least(pressure - self.high, 0.0)
        return -_PENALTY * jnp.mean(outside / (self.high - self.low))


def _interpolated_edge(
    columns: tuple[ArrayLike, ArrayLike], n_b: np.ndarray, low: float, high: float
) -> np.ndarray:
    density, pressure = (np.asarray(column, float) for column in columns)
    if density.ndim != 1 or density.shape != pressure.shape or not np.isfinite(density + pressure).all():
        raise JaxfltError("An edge of the band is two columns of numbers, n_B and p, of one length.")
    if density.min(initial=np.inf) > low * (1 + 1e-6) or density.max() < high * (1 - 1e-6):
        raise JaxfltError(
            f"The band does not cover {low:g} to {high:g} fm^-3. Set min_density and max_density inside it, "
            "and give n_B in fm^-3."
        )
    order = np.argsort(density)
    return np.interp(n_b, density[order], pressure[order])


class SaturationProperty(Constraint):
    """A normally distributed measurement of one property of the nuclear force, such as "symmetry_slope"."""

    quantity: str = eqx.field(static=True)  # a field of `Saturation`
    value: Scalar = eqx.field(converter=as_float64)  # in that field's unit
    error: Scalar = eqx.field(converter=as_float64)  # one standard deviation

    needs_matter: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require_choice("saturation property", self.quantity, Saturation._fields)
        require_positive(error=self.error)

    def log_likelihood(self, model: Any, eos: Any) -> Scalar:
        residual = (getattr(saturation(model), self.quantity) - self.value) / self.error
        return -(residual**2) / 2 - jnp.log(self.error * math.sqrt(math.tau))
