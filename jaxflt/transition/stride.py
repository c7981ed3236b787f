"""Step control for the searches, which must get past kinks and flat stretches in f."""

from typing import NamedTuple

import jax.numpy as jnp

from ..numerics.arrays import Flag, Scalar

_LONGEST = 3.0  # e-folds of a density
_REGROWTH, _MOST_SHRINKAGE = 1.4, 8  # of the reach in a step; it regrows by less than a turn back halves it


class Stride(NamedTuple):
    """The last step taken, and how long the next may be."""

    last: Scalar
    reach: Scalar

    @classmethod
    def fresh(cls, *shape: int) -> "Stride":
        return cls(jnp.zeros(shape), jnp.full(shape, _LONGEST, jnp.float64))

    def towards(self, step: Scalar) -> "Stride":
        """Take as much of a Newton step as is trusted. Turning back shortens the reach, ending a cycle."""
        step = jnp.nan_to_num(step)
        turns_back = (step * self.last < 0) & (jnp.abs(step) > jnp.abs(self.last) / 2)
        shorter = jnp.maximum(jnp.abs(self.last) / 2, self.reach / _MOST_SHRINKAGE)
        reach = jnp.where(turns_back, shorter, jnp.minimum(_REGROWTH * self.reach, _LONGEST))
        return Stride(jnp.clip(step, -reach, reach), reach)

    def unless(self, blocked: Flag) -> "Stride":
        return self._replace(last=jnp.where(blocked, 0.0, self.last))


def grown(density: Scalar, step: Scalar) -> Scalar:
    """Growing linearly and shrinking exponentially overshoots neither a gas nor a dense liquid."""
    return density * jnp.where(step > 0, 1 + step, jnp.exp(step))
