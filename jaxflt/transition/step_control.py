"""Limits on the length of Newton steps, which must get past kinks and flat parts of f."""

from typing import NamedTuple

import jax.numpy as jnp

from ..numerics.arrays import Flags, Values
from ..numerics.roots import next_step_limit

_LONGEST = 3.0  # e-folds of a density
_MOST_SHRINKAGE = 8  # of the limit, in one step


class StepControl(NamedTuple):
    """The last step taken, and how long the next may be."""

    last: Values
    limit: Values

    @classmethod
    def fresh(cls, *shape: int) -> "StepControl":
        return cls(jnp.zeros(shape), jnp.full(shape, _LONGEST, jnp.float64))

    def towards(self, step: Values) -> "StepControl":
        """The next step: as much of the Newton `step` as the limit allows."""
        step = jnp.nan_to_num(step)
        sizes = jnp.abs(step), jnp.abs(self.last)
        limit = next_step_limit(
            self.limit, *sizes, step * self.last, longest=_LONGEST, most_shrinkage=_MOST_SHRINKAGE
        )
        return StepControl(jnp.clip(step, -limit, limit), limit)

    def unless(self, blocked: Flags) -> "StepControl":
        """The same limit, with the last step forgotten wherever a bound `blocked` it."""
        return self._replace(last=jnp.where(blocked, 0.0, self.last))


def grown(density: Values, step: Values) -> Values:
    """The density after a step in ln n_B.

    It grows linearly and shrinks exponentially, which overshoots neither in a gas nor in a dense liquid.
    """
    return density * jnp.where(step > 0, 1 + step, jnp.exp(step))
