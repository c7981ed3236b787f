"""Likelihoods of observations of stars, with the unknown masses integrated over the stable branches:

    one star:  L = (1 / S) sum over branches of the integral of P(M, R(M)) dM,
    a binary:  L = (1 / S^2) sum over pairs of branches of the integral of P(ln q, Lambda_1, Lambda_2) d ln q.

P is the measured probability density, q = m_2 / m_1 <= 1, and S is the total length of the branches in mass.
This module gives the integrands and the quadrature rules. `posterior.py` does the sums and divides by S.
"""

import abc
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from ..errors import JaxfltError, warn
from ..numerics.arrays import Scalar, as_float64
from ..numerics.compiler import at_least, at_most
from .mixture import GaussianMixture, fit_mixture

BranchEnds = Float[Array, "branches"]
OnBranches = Float[Array, "branches nodes"]

MASS_NODES, RATIO_NODES = 32, 16
MASS_RANGE_SIGMAS = 5.0  # the integral covers this many standard deviations on each side of the mean mass
_LOG_RATIOS = np.linspace(0.0, -3.0, 601)  # ln(m_2 / m_1)


class Quadrature(NamedTuple):
    """A quadrature rule: nodes in mass on each branch, and weights in the shape of the integrand."""

    mass: OnBranches
    log_weight: Float[Array, "..."]
    used: Bool[Array, "..."]


class Observation(eqx.Module):
    """A likelihood that is an integral over stable branches, each from mass `least` to `greatest`."""

    bodies: ClassVar[int] = 1  # the number of stars whose masses are integrated over

    @abc.abstractmethod
    def quadrature(self, least: BranchEnds, greatest: BranchEnds) -> Quadrature: ...

    @abc.abstractmethod
    def log_density(self, mass: OnBranches, radius: OnBranches, tidal: OnBranches) -> Float[Array, "..."]:
        """The logarithm of the integrand, at the nodes of the quadrature."""


class PulsarMass(Observation):
    """A normally distributed measurement of one star's mass."""

    mass: Scalar = eqx.field(converter=as_float64)  # solar masses
    mass_error: Scalar = eqx.field(converter=as_float64)  # one standard deviation, in solar masses

    def __check_init__(self) -> None:
        require_positive(mass=self.mass, mass_error=self.mass_error)

    def quadrature(self, least: BranchEnds, greatest: BranchEnds) -> Quadrature:
        """A rule without nodes. Each branch's weight is its integral, a difference of two normal CDFs."""
        used = greatest > least + 1e-9
        low, high = (
            (jnp.where(used, end, placeholder) - self.mass) / self.mass_error
            for end, placeholder in ((least, 0), (greatest, 1))
        )
        # Mirror a branch that lies above the measurement, so that only lower tails are subtracted.
        low, high = log_ndtr(jnp.where(low > 0, jnp.stack([-high, -low]), jnp.stack([low, high])))
        return Quadrature(jnp.zeros((len(least), 0)), high + jnp.log(-jnp.expm1(low - high)), used)

    def log_density(self, mass: OnBranches, radius: OnBranches, tidal: OnBranches) -> Scalar:
        return jnp.zeros(())


class MassRadius(Observation):
    """One star's mass (solar masses) and radius (km). Build it with `gaussian` or `from_samples`."""

    density: GaussianMixture
    mass_range: Float[Array, "2"]

    @classmethod
    def gaussian(
        cls, *, mass: float, mass_error: float, radius: float, radius_error: float, correlation: float = 0.0
    ) -> "MassRadius":
        """A bivariate normal. Errors are one standard deviation.

        Args:
            mass: In solar masses.
            mass_error: In solar masses.
            radius: In km.
            radius_error: In km.
            correlation: The correlation coefficient of mass and radius, from -0.99 to 0.99.
        """
        require_positive(mass=mass, mass_error=mass_error, radius=radius, radius_error=radius_error)
        if not abs(correlation) <= 0.99:
            raise JaxfltError(f"The correlation must lie between -0.99 and 0.99, not {correlation}.")
        errors = np.array([mass_error, radius_error])
        covariance = np.outer(errors, errors) * np.array([[1, correlation], [correlation, 1]])
        density = GaussianMixture.of(np.ones(1), np.array([[mass, radius]]), covariance[None])
        return cls(
            density,
            as_float64([mass - MASS_RANGE_SIGMAS * mass_error, mass + MASS_RANGE_SIGMAS * mass_error]),
        )

    @classmethod
    def from_samples(cls, mass: ArrayLike, radius: ArrayLike, *, weights: ArrayLike = 1.0) -> "MassRadius":
        """A density fitted to samples that were drawn under a prior flat in mass and radius.

        Args:
            mass: In solar masses.
            radius: In km.
            weights: Of each sample. Divide them by any other prior.
        """
        (mass, radius), weights = _checked_samples(weights, mass=(mass, 0.05, 5), radius=(radius, 1, 100))
        centre = weights @ mass
        half_width = MASS_RANGE_SIGMAS * np.sqrt(weights @ (mass - centre) ** 2)
        return cls(
            fit_mixture(np.stack([mass, radius], axis=1), weights),
            as_float64([centre - half_width, centre + half_width]),
        )

    def quadrature(self, least: BranchEnds, greatest: BranchEnds) -> Quadrature:
        low, high = at_least(least, self.mass_range[0]), at_most(greatest, self.mass_range[1])
        return Quadrature(*_gauss_legendre(low, high, MASS_NODES))

    def log_density(self, mass: OnBranches, radius: OnBranches, tidal: OnBranches) -> OnBranches:
        return self.density.log_density(mass, radius)


class BinaryTides(Observation):
    """Tidal deformabilities of a binary of known chirp mass. Build it with `gaussian` or `from_samples`."""

    bodies: ClassVar[int] = 2

    chirp_mass: Scalar = eqx.field(converter=as_float64)  # solar masses, in the source frame
    lowest_log_ratio: Scalar = eqx.field(converter=as_float64)
    density: GaussianMixture  # of ln(m_2 / m_1), and either both Lambdas or their weighted mean
    combined: bool = eqx.field(static=True)

    @classmethod
    def gaussian(
        cls, *, chirp_mass: float, lambda_tilde: float, lambda_tilde_error: float, min_mass_ratio: float
    ) -> "BinaryTides":
        """A density that is normal in the binary's tidal deformability, and half-normal in ln(m_2 / m_1).

        Args:
            chirp_mass: In solar masses, in the source frame.
            lambda_tilde: The mass-weighted mean of both stars' Lambda.
            lambda_tilde_error: One standard deviation.
            min_mass_ratio: The m_2 / m_1 above which 90% of the probability lies.
        """
        require_positive(chirp_mass=chirp_mass, lambda_tilde_error=lambda_tilde_error)
        if not 0.3 <= min_mass_ratio < 1:
            raise JaxfltError(f"min_mass_ratio must be at least 0.3 and below 1, not {min_mass_ratio}.")
        width = -math.log(min_mass_ratio) / 1.645  # 90% of a half-normal lies within 1.645 sigma
        covariance = np.diag([width, lambda_tilde_error]) ** 2
        density = GaussianMixture.of(np.array([2.0]), np.array([[0.0, lambda_tilde]]), covariance[None])
        return cls(as_float64(chirp_mass), as_float64(-4 * width), density, combined=True)

    @classmethod
    def from_samples(
        cls,
        mass_1: ArrayLike,
        mass_2: ArrayLike,
        lambda_1: ArrayLike,
        lambda_2: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
    ) -> "BinaryTides":
        """A density fitted to samples that were drawn under a prior flat in both masses and Lambdas.

        Args:
            mass_1: In solar masses, in the source frame.
            mass_2: In solar masses, in the source frame.
            lambda_1: The first star's tidal deformability.
            lambda_2: The second star's tidal deformability.
            weights: Of each sample. Divide them by any other prior.
        """
        (mass_1, mass_2, lambda_1, lambda_2), weights = _checked_samples(
            weights,
            mass_1=(mass_1, 0.3, 5),
            mass_2=(mass_2, 0.3, 5),
            lambda_1=(lambda_1, 0, 1e6),
            lambda_2=(lambda_2, 0, 1e6),
        )
        chirp = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2
        spread = np.sqrt(weights @ (chirp / (weights @ chirp) - 1) ** 2)
        if spread > 0.01:
            message = f"The chirp mass is taken as known, but its samples spread by {spread:.1%}."
            warn(f"{message} That moves Lambda by about {6 * spread:.0%}.")
        swap = np.array([[-1.0, 0, 0], [0, 0, 1], [0, 1, 0]])  # relabelling the stars changes nothing
        samples = np.stack([np.log(mass_2 / mass_1), lambda_1, lambda_2], axis=1)
        samples = np.where(samples[:, :1] > 0, samples @ swap, samples)
        density = fit_mixture(samples, weights, [np.diag([1.0, -1, 1]), np.diag([1.0, 1, -1]), swap])
        return cls(weights @ chirp, -3.5 * np.sqrt(weights @ samples[:, 0] ** 2), density, combined=False)

    def quadrature(self, least: BranchEnds, greatest: BranchEnds) -> Quadrature:
        """Gauss-Legendre rules in ln q, over the range in which each star lies on a given branch.

        The heavier star's branch is the first axis of the weights, and the lighter star's is the second.
        """
        heavier, lighter = _binary_masses(jnp.asarray(_LOG_RATIOS))
        ends = jnp.stack([least, greatest]) / self.chirp_mass
        first, second = (
            jnp.interp(ends, heavier, _LOG_RATIOS),
            jnp.interp(ends, lighter[::-1], _LOG_RATIOS[::-1]),
        )
        low = at_least(at_least(first[1][:, None], second[0][None]), self.lowest_log_ratio)
        log_ratio, log_weight, used = _gauss_legendre(
            low, at_most(first[0][:, None], second[1][None]), RATIO_NODES
        )
        heavier, lighter = _binary_masses(log_ratio)
        mass = self.chirp_mass * jnp.stack([heavier, lighter.swapaxes(0, 1)], axis=1)
        return Quadrature(mass.reshape(len(least), -1), log_weight, used)

    def log_density(
        self, mass: OnBranches, radius: OnBranches, tidal: OnBranches
    ) -> Float[Array, "branches branches ratios"]:
        def pair(values: OnBranches) -> tuple[Array, Array]:
            values = values.reshape(len(values), 2, len(values), RATIO_NODES)
            return values[:, 0], values[:, 1].swapaxes(0, 1)

        (mass_1, mass_2), (lambda_1, lambda_2) = pair(mass), pair(tidal)
        ratio = mass_2 / mass_1
        if not self.combined:
            return self.density.log_density(jnp.log(ratio), lambda_1, lambda_2)
        # The mass-weighted tidal deformability, with q = m_2 / m_1:
        #     Lambda~ = (16/13) [(1 + 12 q) Lambda_1 + (12 + q) q^4 Lambda_2] / (1 + q)^5.
        weighted = (
            16 / 13 * ((1 + 12 * ratio) * lambda_1 + (12 + ratio) * ratio**4 * lambda_2) / (1 + ratio) ** 5
        )
        return self.density.log_density(jnp.log(ratio), weighted)


def _binary_masses(log_ratio: Array) -> tuple[Array, Array]:
    """m_1 = (1 + q)^(1/5) / q^(3/5) and m_2 = q m_1, in units of the chirp mass."""
    ratio = jnp.exp(log_ratio)
    heavier = jnp.exp(0.2 * jnp.log1p(ratio) - 0.6 * log_ratio)
    return heavier, heavier * ratio


def _gauss_legendre(low: Array, high: Array, count: int) -> tuple[Array, Array, Array]:
    """Nodes, log weights and whether the interval exists, along a new last axis."""
    nodes, weights = (x.reshape((1,) * low.ndim + (count,)) for x in np.polynomial.legendre.leggauss(count))
    half = at_least(high - low, 1e-30)[..., None] / 2
    used = jnp.broadcast_to((high > low)[..., None], (*low.shape, count))
    return low[..., None] + half * (nodes + 1), jnp.log(half) + np.log(weights), used


def require_positive(**values: jax.typing.ArrayLike) -> None:
    for name, value in values.items():
        if not isinstance(value, jax.core.Tracer) and not 0 < float(value) < math.inf:  # type: ignore[arg-type]
            raise JaxfltError(f"{name} must be positive, not {value}.")


def _checked_samples(
    weights: ArrayLike, **columns: tuple[ArrayLike, float, float]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The columns of samples, each checked against its plausible range, and weights that sum to one."""
    arrays = [np.asarray(values, float) for values, _, _ in columns.values()]
    if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays) or np.shape(
        weights
    ) not in ((), arrays[0].shape):
        raise JaxfltError(f"{', '.join(columns)} and any weights must be lists of one length.")
    weights = np.broadcast_to(np.asarray(weights, float), arrays[0].shape)
    if not (np.all(weights >= 0) and 0 < weights.sum() < math.inf):
        raise JaxfltError("Weights must be finite and not negative, and some must be positive.")
    arrays, weights = [array[weights > 0] for array in arrays], weights[weights > 0]
    for (name, (_, low, high)), array in zip(columns.items(), arrays, strict=True):
        for value in array[~((array >= low) & (array <= high))][:1]:
            raise JaxfltError(
                f"A sample of {name} is {value:g}, outside {low:g} to {high:g}. Check the columns, and give "
                "masses in solar masses and radii in km."
            )
    return arrays, weights / weights.sum()
