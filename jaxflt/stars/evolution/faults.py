"""What goes wrong during an evolution: its own failed recoveries, and the first event that ends GR1D."""

import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Zones: TypeAlias = Float[Array, " zones"]
Places: TypeAlias = Float[Array, "zones 5"]  # time, radius, n_B, log T and Y_e


class Fault(enum.IntEnum):
    """The ways in which a recovery can fail."""

    NOT_FINITE = 0
    TOO_DENSE = 1
    TOO_HOT = 2
    AMBIGUOUS_TEMPERATURE = 3
    BAD_SOUND_SPEED = 4
    NOT_CONVERGED = 5


class Tally(NamedTuple):
    """What the zones outside the atmosphere have met so far."""

    recoveries: Int[Array, ""]
    floored: Int[Array, ""]
    faults: Int[Array, " faults"]
    first: Float[Array, "faults 5"]  # the place of each, with the zone's state on the step before
    stop: Int[Array, ""]  # the first `gr1d_rules.Stop`, or -1
    stop_place: Float[Array, " 5"]

    @classmethod
    def empty(cls) -> "Tally":
        none = jnp.zeros((), int)
        return cls(none, none, jnp.zeros(len(Fault), int), jnp.zeros((len(Fault), 5)), none - 1, jnp.zeros(5))

    def with_faults(self, faults: dict[Fault, Bool[Array, " zones"]], places: Places) -> "Tally":
        found = jnp.stack([faults[fault] for fault in Fault])

        def recorded() -> Tally:
            first = jnp.where(self.faults[:, None] == 0, places[jnp.argmax(found, axis=1)], self.first)
            return self._replace(faults=self.faults + jnp.sum(found, axis=1), first=first)

        return jax.lax.cond(jnp.any(found), recorded, lambda: self)

    def with_stop(self, found: Bool[Array, "stops zones"], places: Places) -> "Tally":
        """The first kind, in its innermost zone, since GR1D works outwards."""
        stop, zone = jnp.divmod(jnp.argmax(found), found.shape[1])
        return self._replace(stop=jnp.where(jnp.any(found), stop, -1), stop_place=places[zone])
