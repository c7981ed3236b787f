"""The conditions that stop a run of GR1D, which unlike merger codes has no floor on the temperature."""

import enum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...tables.lookup import ENERGY_RESOLUTION, Lookup, Position, interpolate
from ..eos_slice import Interior
from .faults import Zones

ENTROPY, Y_E = 2.0, 0.1  # s in k_B and Y_e of a star that GR1D can evolve
_HIGHEST_FATAL_T = 209.0  # MeV; above this, GR1D abandons the search for T and continues the run
# The temperatures that GR1D needs, from runs on zones of 100 m.
_COLDEST_CORE, _COLDEST_JUMP = 4.0, 13.0  # MeV
_CORE_DENSITY = 0.05  # fm^-3
# A jump is a fall in n_B of this height (fm^-3), within this width (km), that ends above this n_B (fm^-3).
_JUMP_HEIGHT, _JUMP_WIDTH, _JUMP_MIN_DENSITY = 0.05, 0.2, 0.15


class Stop(enum.IntEnum):
    """The errors that stop GR1D, in the order in which one of its steps tests for them."""

    TOO_DENSE = 0
    Y_E_OFF_TABLE = 1
    TOO_COLD = 2
    TOO_HOT = 3
    FACE_TOO_COLD = 4
    NO_SOUND_SPEED = 5
    NOT_FINITE = 6


def stop_conditions(
    lookup: Lookup, states: Float[Array, "3 3 zones"], log_t: Zones, cs2: Zones
) -> Bool[Array, "stops zones"]:
    """GR1D's rules (its nuc_eos, con2prim, reconstruct and flux_differences_HLLE), applied to each zone.

    `states` holds n_B, the energy per baryon before any floor, and Y_e, each in the zone and at its two
    faces. GR1D reconstructs the energy, not T, so a face can be colder than both of its neighbours.
    """
    axes, (n_b, energy, y_e) = lookup.axes, states
    log_n, log_energy = jnp.log(n_b), jnp.log(jnp.maximum(energy - lookup.energy_zero, 1e-100))
    coldest, hottest = (
        interpolate(
            lookup.log_energy,
            axes.log_n.place(log_n),
            Position(cell, jnp.float64(weight)),
            axes.y_e.place(y_e),
        )
        for cell, weight in ((jnp.int32(0), 0.0), (jnp.int32(len(axes.log_t.nodes) - 2), 1.0))
    )
    cold, hot = log_energy < coldest - ENERGY_RESOLUTION, log_energy > hottest + ENERGY_RESOLUTION
    stops = {
        Stop.TOO_DENSE: log_n[0] > axes.log_n.nodes[-1],
        Stop.Y_E_OFF_TABLE: (y_e[0] < axes.y_e.nodes[0]) | (y_e[0] > axes.y_e.nodes[-1]),
        Stop.TOO_COLD: cold[0],
        Stop.TOO_HOT: jnp.any(hot, axis=0) & (log_t < jnp.log(_HIGHEST_FATAL_T)),
        Stop.FACE_TOO_COLD: cold[1] | cold[2],
        Stop.NO_SOUND_SPEED: cs2 <= 0,
        Stop.NOT_FINITE: ~jnp.isfinite(log_n[0] + energy[0] + cs2),
    }
    return jnp.stack([stops[stop] for stop in Stop])


def gr1d_temperature_notes(star: Interior) -> list[str]:
    """A note if the star is too cold for GR1D, or an empty list.

    In GR1D, zones across a steep fall in density lose heat, most of all at a jump.
    """
    outside = np.interp(star.radius + _JUMP_WIDTH, star.radius, star.n_b)
    at_jump = (star.n_b - outside > _JUMP_HEIGHT) & (outside > _JUMP_MIN_DENSITY)
    for rows, needed, place in (
        (at_jump, _COLDEST_JUMP, "its jump in density"),
        (star.n_b > _CORE_DENSITY, _COLDEST_CORE, "its core"),
    ):
        if (coldest := star.temperature[rows].min(initial=np.inf)) < needed:
            return [
                f"GR1D is likely to stop on this star (error 667): {place} is at {coldest:.3g} MeV, "
                f"and needs about {needed:g}. Slice the table with --entropy {ENTROPY:g} --y-e {Y_E:g}."
            ]
    return []
