"""Counts of an evolution's failed primitive recoveries, and the first event that would stop GR1D."""

import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Zones: TypeAlias = Float[Array, " zones"]
ZoneRecords: TypeAlias = Float[Array, "zones 5"]  # time, radius, n_B, log T and Y_e


class Fault(enum.IntEnum):
    """The ways in which a conservative-to-primitive recovery can fail."""

    NOT_FINITE = 0
    TOO_DENSE = 1
    TOO_HOT = 2
    AMBIGUOUS_TEMPERATURE = 3
    BAD_SOUND_SPEED = 4
    NOT_CONVERGED = 5


class Tally(NamedTuple):
    """Running counts of the recoveries and their failures, in the zones outside the atmosphere."""

    recoveries: Int[Array, ""]
    floored: Int[Array, ""]  # recoveries whose energy lay below the table's lowest T
    faults: Int[Array, " faults"]
    first: Float[Array, "faults 5"]  # where each first occurred, with the zone's state one step before
    stop: Int[Array, ""]  # the first `gr1d_rules.Stop`, or -1
    stop_record: Float[Array, " 5"]

    @classmethod
    def empty(cls) -> "Tally":
        none = jnp.zeros((), int)
        return cls(none, none, jnp.zeros(len(Fault), int), jnp.zeros((len(Fault), 5)), none - 1, jnp.zeros(5))

    def with_faults(self, faults: dict[Fault, Bool[Array, " zones"]], records: ZoneRecords) -> "Tally":
        found = jnp.stack([faults[fault] for fault in Fault])

        def recorded() -> Tally:
            first = jnp.where(self.faults[:, None] == 0, records[jnp.argmax(found, axis=1)], self.first)
            return self._replace(faults=self.faults + jnp.sum(found, axis=1), first=first)

        return jax.lax.cond(jnp.any(found), recorded, lambda: self)

    def with_stop(self, found: Bool[Array, "stops zones"], records: ZoneRecords) -> "Tally":
        """Record the first kind of stop in `found`, in its innermost zone, since GR1D works outwards."""
        stop, zone = jnp.divmod(jnp.argmax(found), found.shape[1])
        return self._replace(stop=jnp.where(jnp.any(found), stop, -1), stop_record=records[zone])
