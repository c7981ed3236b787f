"""Step control for the searches, which must get past kinks and flat stretches in f."""

from typing import NamedTuple

import jax.numpy as jnp

from ..numerics.arrays import Flags, Values
from ..numerics.roots import next_reach

_LONGEST = 3.0  # e-folds of a density
_MOST_SHRINKAGE = 8  # of the reach in a step


class Stride(NamedTuple):
    """The last step taken, and how long the next may be."""

    last: Values
    reach: Values

    @classmethod
    def fresh(cls, *shape: int) -> "Stride":
        return cls(jnp.zeros(shape), jnp.full(shape, _LONGEST, jnp.float64))

    def towards(self, step: Values) -> "Stride":
        """Take as much of a Newton step as is trusted."""
        step = jnp.nan_to_num(step)
        sizes = jnp.abs(step), jnp.abs(self.last)
        reach = next_reach(
            self.reach, *sizes, step * self.last, longest=_LONGEST, most_shrinkage=_MOST_SHRINKAGE
        )
        return Stride(jnp.clip(step, -reach, reach), reach)

    def unless(self, blocked: Flags) -> "Stride":
        return self._replace(last=jnp.where(blocked, 0.0, self.last))


def grown(density: Values, step: Values) -> Values:
    """Growing linearly and shrinking exponentially overshoots neither a gas nor a dense liquid."""
    return density * jnp.where(step > 0, 1 + step, jnp.exp(step))
