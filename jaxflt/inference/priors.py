"""The prior of one parameter, and the map that frees a sampler from its bounds."""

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

    min: float  # the least value
    max: float  # the greatest
    _: KW_ONLY
    log: bool = False  # uniform in the logarithm
    mean: float | None = None  # of a normal distribution, cut at both bounds
    sd: float | None = None  # its standard deviation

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
            kept = np.diff(stats.norm.cdf([self.min, self.max], self.mean, self.sd))[0]
            density = -(((value - self.mean) / self.sd) ** 2) / 2 - math.log(
                kept * self.sd * math.sqrt(math.tau)
            )
        return jnp.where((value >= self.min) & (value <= self.max), density, -jnp.inf)

    def constrain(self, free: Values) -> tuple[Values, Values]:
        """The value for any real number, and ln(d value / d free). A uniform prior is a unit normal there."""
        low, high = self._ends
        scaled = low + (high - low) * ndtr(free)
        value = clamp(jnp.exp(scaled) if self.log else scaled, self.min, self.max)
        return value, self._log_slope(value) - (free**2 + math.log(math.tau)) / 2

    def unconstrain(self, value: Values) -> Values:
        low, high = self._ends
        return ndtri(((jnp.log(value) if self.log else value) - low) / (high - low))

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Draws from the prior, in the free coordinate."""
        if self.mean is None or self.sd is None:
            return generator.standard_normal(count)
        low, high = stats.norm.cdf([self.min, self.max], self.mean, self.sd)
        shares = generator.uniform(low, high, count)
        return stats.norm.ppf((stats.norm.ppf(shares, self.mean, self.sd) - self.min) / (self.max - self.min))

    @property
    def _ends(self) -> tuple[float, float]:
        return (math.log(self.min), math.log(self.max)) if self.log else (self.min, self.max)

    def _log_slope(self, value: Values) -> Values:
        """ln of the change in the value per share of its range."""
        low, high = self._ends
        return math.log(high - low) + (jnp.log(at_least(value, self.min / 2)) if self.log else 0 * value)
