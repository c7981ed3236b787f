"""A probability density from weighted samples, as a Gaussian mixture fitted by expectation-maximisation:

    P(x) = sum over g and k of a_k N(g x | mean_k, covariance_k).

N is the normal density, and the amplitudes a_k sum to one. g runs over the identity and the products of the
reflections at the samples' hard boundaries, which keep P from being biased low near a boundary.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..errors import JaxfltError
from ..numerics.arrays import as_float64

MAX_COMPONENTS = 12
MAX_SAMPLES = 10_000  # larger sets are thinned; more samples would not change a mixture of this size
MIN_WIDTH = 0.15  # of a component, in the samples' standard deviations; the quadrature in mass resolves it


class GaussianMixture(eqx.Module):
    """A sum of Gaussians. The logarithm of each is a quadratic, stored as one column of `coefficients`."""

    coefficients: Float[Array, "terms components"]

    @classmethod
    def of(cls, amplitudes: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> "GaussianMixture":
        return cls(as_float64(_log_density_coefficients(amplitudes, means, covariances)))

    def log_density(self, *coordinates: Float[ArrayLike, "*points"]) -> Float[Array, "*points"]:
        terms = jnp.stack(_monomials(jnp.broadcast_arrays(*coordinates), jnp.ones_like), axis=-1)
        return jax.nn.logsumexp(terms @ self.coefficients, axis=-1)


def fit_mixture(
    samples: Float[np.ndarray, "samples dimensions"],
    weights: Float[np.ndarray, " samples"],
    reflections: Sequence[Float[np.ndarray, "dimensions dimensions"]] = (),
) -> GaussianMixture:
    """Add components while the Bayesian information criterion improves. No random numbers are drawn.

    The score of K components in D dimensions, for an effective sample size n, is

        -BIC / 2 = n <ln P> - K (D + 1) (D + 2) ln(n) / 4.

    The search ends when two successive additions fail to raise it. Each of `reflections` is the matrix of a
    reflection whose plane bounds the samples.
    """
    weights = weights / weights.sum()
    effective_size = min(1 / np.sum(weights**2), MAX_SAMPLES)
    if effective_size < 50:
        raise JaxfltError(
            f"The samples are worth only {effective_size:.0f} of equal weight. Give 50 or more."
        )
    if len(samples) > MAX_SAMPLES:
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(MAX_SAMPLES) + 0.5) / MAX_SAMPLES)
        samples, weights = samples[chosen], np.full(MAX_SAMPLES, 1 / MAX_SAMPLES)
    dimension = samples.shape[1]
    sample_covariance = np.cov(samples.T, aweights=weights)
    scales = np.sqrt(np.diag(sample_covariance))
    if (
        np.any(scales <= 1e-9 * np.abs(samples).max(0))
        or np.linalg.det(sample_covariance / np.outer(scales, scales)) < 1e-8
    ):
        raise JaxfltError("The samples have no spread in some direction, so they have no density.")

    images = [np.eye(dimension)]
    for reflection in reflections:
        images += [reflection @ image for image in images]
    points = np.concatenate([samples @ image.T for image in images])
    fitter = _ExpectationMaximisation(points, weights, np.linalg.cholesky(sample_covariance))

    components = (np.ones(1), (weights @ samples)[None], sample_covariance[None])
    best, best_score, failures = components, -np.inf, 0
    while failures < 2 and len(components[0]) <= MAX_COMPONENTS:
        components, mean_log_density = fitter.refine(*components)
        parameter_count = len(components[0]) * (dimension + 1) * (dimension + 2) / 2
        score = effective_size * mean_log_density - parameter_count * np.log(effective_size) / 2
        best, best_score, failures = (
            (components, score, 0) if score > best_score else (best, best_score, failures + 1)
        )
        components = fitter.split(*components)

    amplitudes, means, covariances = best
    # Most mirror images of the components lie far outside the boundaries, and are dropped.
    used = fitter.responsibilities(*best)[0].sum(axis=2).T.ravel() > 1e-5
    unfolded = (
        np.tile(amplitudes, len(images)),
        np.concatenate([means @ image for image in images]),
        np.concatenate([image.T @ covariances @ image for image in images]),
    )
    return GaussianMixture.of(*(part[used] for part in unfolded))


_Components = tuple[np.ndarray, np.ndarray, np.ndarray]  # amplitudes, means, covariances


class _ExpectationMaximisation:
    """The EM algorithm, in which a sample may belong to a component through any of its mirror images."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, scale: np.ndarray) -> None:
        self.terms = np.stack(_monomials(list(points.T), np.ones_like))
        self.weights, self.scale, self.inverse_scale = weights, scale, np.linalg.inv(scale)

    def responsibilities(self, *components: np.ndarray) -> tuple[np.ndarray, float]:
        """The E step: weights by component, image and sample, and the samples' mean log density."""
        logs = (_log_density_coefficients(*components).T @ self.terms).reshape(
            len(components[0]), -1, len(self.weights)
        )
        peak = logs.max(axis=(0, 1))
        densities = np.exp(np.maximum(logs - peak, -50))
        total = densities.sum(axis=(0, 1))
        return densities * (self.weights / total), self.weights @ (peak + np.log(total))

    def refine(self, *components: np.ndarray) -> tuple[_Components, float]:
        """Alternate E and M steps until the mean log density stops rising."""
        dimension, previous = len(self.scale), -np.inf
        rows, columns = np.triu_indices(dimension)
        for step in range(100):
            responsibilities, log_likelihood = self.responsibilities(*components)
            moments = responsibilities.reshape(len(responsibilities), -1) @ self.terms.T
            amplitudes, moments = moments[:, 0], moments / moments[:, :1]
            means, covariances = (
                moments[:, 1 : dimension + 1],
                np.empty((len(amplitudes), dimension, dimension)),
            )
            covariances[:, rows, columns] = covariances[:, columns, rows] = moments[:, dimension + 1 :]
            variances, axes = self._principal_axes(covariances - means[:, :, None] * means[:, None])
            covariances = axes * np.maximum(variances, MIN_WIDTH**2)[:, None] @ axes.mT
            components = (amplitudes, means, covariances)
            if step > 15 and log_likelihood - previous < 3e-5:
                break
            previous = log_likelihood
        return (amplitudes, means, covariances), log_likelihood

    def split(self, amplitudes: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> _Components:
        """Split the component with the largest amplitude times width in two, along its longest axis."""
        variances, axes = self._principal_axes(covariances)
        index = int(np.argmax(amplitudes * np.sqrt(variances[:, -1])))
        offset = 0.7 * np.sqrt(variances[index, -1]) * axes[index, :, -1]
        order = np.append(np.arange(len(amplitudes)), index)
        amplitudes, means, covariances = amplitudes[order], means[order], covariances[order]
        amplitudes[[index, -1]] /= 2
        means[[index, -1]] += [offset, -offset]
        covariances[[index, -1]] -= np.outer(offset, offset)
        return amplitudes, means, covariances

    def _principal_axes(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Principal variances in units of the samples' spread, and their axes in the samples' own units."""
        variances, axes = np.linalg.eigh(self.inverse_scale @ covariances @ self.inverse_scale.T)
        return variances, self.scale @ axes


def _monomials(coordinates: Sequence[Any], ones_like: Callable[[Any], Any]) -> list[Any]:
    """1, each x_i, and each x_i x_j with i <= j."""
    products = [a * b for a, b in itertools.combinations_with_replacement(coordinates, 2)]
    return [ones_like(coordinates[0]), *coordinates, *products]


def _log_density_coefficients(
    amplitudes: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    """The coefficients of `_monomials` in ln[a_k N(x | mean_k, covariance_k)], one column for each k."""
    precisions = np.linalg.inv(covariances)
    linear = np.einsum("kij,kj->ki", precisions, means)
    constant = (
        np.log(amplitudes)
        - (np.linalg.slogdet(2 * np.pi * covariances)[1] + np.sum(linear * means, axis=1)) / 2
    )
    rows, columns = np.triu_indices(means.shape[1])
    return np.vstack(
        [constant, linear.T, (np.where(rows == columns, -0.5, -1) * precisions[:, rows, columns]).T]
    )
