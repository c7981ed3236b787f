"""The prior of one parameter x, and the map from the unbounded ("free") coordinate z that samplers use:

    x = min + (max - min) Phi(z),

where Phi is the standard normal CDF. For a log-uniform prior, the same map holds for ln x, ln min and ln max.
"""

import math
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from scipy import stats

from ..errors import JaxfltError
from ..numerics.arrays import Values
from ..numerics.compiler import at_least, clamp


@dataclass(frozen=True)
class Prior:
    """The prior of one parameter, in that parameter's unit. It is uniform unless you say otherwise."""

    min: float  # the lower bound
    max: float  # the upper bound
    _: KW_ONLY
    log: bool = False  # uniform in the logarithm
    mean: float | None = None  # of a normal distribution, truncated at both bounds
    sd: float | None = None  # the standard deviation of that distribution, before truncation

    def __post_init__(self) -> None:
        if not -math.inf < self.min < self.max < math.inf:
            raise JaxfltError(
                f"A prior needs finite bounds with min below max, not {self.min} and {self.max}."
            )
        if self.log and (self.min <= 0 or self.mean is not None):
            raise JaxfltError("A prior with log needs a positive min, and takes no mean.")
        if (self.mean is None) != (self.sd is None):
            raise JaxfltError("A normal prior needs both mean and sd.")
        if (
            self.mean is not None
            and self.sd is not None
            and not (self.sd > 0 and self.min <= self.mean <= self.max)
        ):
            raise JaxfltError("A normal prior needs a positive sd, and a mean from min to max.")

    def log_density(self, value: Values) -> Values:
        if self.mean is None or self.sd is None:
            density = -self._log_slope(value)
        else:
            normalisation = np.diff(stats.norm.cdf([self.min, self.max], self.mean, self.sd))[0]
            density = -(((value - self.mean) / self.sd) ** 2) / 2 - math.log(
                normalisation * self.sd * math.sqrt(math.tau)
            )
        return jnp.where((value >= self.min) & (value <= self.max), density, -jnp.inf)

    def constrain(self, free: Values) -> tuple[Values, Values]:
        """x at z = `free`, and the log Jacobian ln(dx/dz). A uniform prior is a standard normal in z."""
        low, high = self._scaled_bounds
        scaled = low + (high - low) * ndtr(free)
        value = clamp(jnp.exp(scaled) if self.log else scaled, self.min, self.max)
        return value, self._log_slope(value) - (free**2 + math.log(math.tau)) / 2

    def unconstrain(self, value: Values) -> Values:
        low, high = self._scaled_bounds
        return ndtri(((jnp.log(value) if self.log else value) - low) / (high - low))

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Draws from the prior, in the free coordinate."""
        if self.mean is None or self.sd is None:
            return generator.standard_normal(count)
        low, high = stats.norm.cdf([self.min, self.max], self.mean, self.sd)
        quantiles = generator.uniform(low, high, count)
        return stats.norm.ppf(
            (stats.norm.ppf(quantiles, self.mean, self.sd) - self.min) / (self.max - self.min)
        )

    @property
    def _scaled_bounds(self) -> tuple[float, float]:
        return (math.log(self.min), math.log(self.max)) if self.log else (self.min, self.max)

    def _log_slope(self, value: Values) -> Values:
        """ln(dx / dPhi), where Phi runs from 0 to 1 across the prior's range."""
        low, high = self._scaled_bounds
        return math.log(high - low) + (jnp.log(at_least(value, self.min / 2)) if self.log else 0 * value)
