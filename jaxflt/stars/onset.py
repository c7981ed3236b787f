"""A hybrid's cold transition in a few numbers, by which a wrong one is seen at once."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ..numerics.kernels import kernel
from .layers import Barotrope, Matter


class Onset(NamedTuple):
    """The passage from hadrons to quarks in cold beta equilibrium, in MeV and fm."""

    pressure: float
    mu_b: float
    n_hadron: float  # 0 for absolutely stable quark matter
    n_quark: float | None  # None if a mixed phase never ends
    energy_jump: float | None  # None if pressure rises through a mixed phase, from the values above

    def __str__(self) -> str:
        if self.energy_jump is None:
            end = f"to {self.n_quark:.3g} fm^-3" if self.n_quark else "up, with no pure quark matter"
            start = f"{self.n_hadron:.3g}" if self.n_quark else f"{self.n_hadron:.3g} fm^-3"
            if not self.n_hadron:
                return f"Quark matter is absolutely stable. Its droplets mix with leptons from vacuum {end}."
            return (
                f"Cold onset at p = {self.pressure:.3g} MeV/fm^3 and mu_B = {self.mu_b:.0f} MeV, with a "
                f"mixed phase from {start} {end}."
            )
        if not self.n_hadron:
            return (
                f"Quark matter is absolutely stable, with mu_B = {self.mu_b:.1f} MeV at its surface, where "
                f"n_B = {self.n_quark:.4g} fm^-3."
            )
        return (
            f"Cold onset at p = {self.pressure:.4g} MeV/fm^3 and mu_B = {self.mu_b:.1f} MeV, with a jump "
            f"from {self.n_hadron:.4g} to {self.n_quark:.4g} fm^-3 and of {self.energy_jump:.4g} "
            "MeV/fm^3 in e."
        )


def onset_of(eos: Barotrope) -> Onset | None:
    """The onset of quarks in `eos`, or None unless that is a cold hybrid with a transition."""
    return known_onset(onset_arrays(eos)) if has_onset(eos) else None


def has_onset(eos: Barotrope) -> bool:
    return bool(eos.hadronic_layers) or eos.mixed_phase is not None


@kernel("the onset")
def onset_arrays(eos: Barotrope) -> Onset:
    """The onset, with NaN for whatever does not exist."""
    if eos.mixed_phase is not None:
        n_b, pressure, energy_density = eos.at(eos.enthalpy_at(eos.mixed_phase[0]))
        return Onset._make((pressure, (energy_density + pressure) / n_b, *eos.mixed_phase, jnp.nan))
    edge = eos.edges[eos.hadronic_layers]
    hadrons = Matter(*(jnp.where(edge > 0, value, 0.0) for value in eos.at(edge)))
    n_b, pressure, energy_density = Barotrope(eos.layers[eos.hadronic_layers :], eos.valid).at(jnp.zeros(()))
    values = (
        pressure,
        (energy_density + pressure) / n_b,
        hadrons.n_b,
        n_b,
        energy_density - hadrons.energy_density,
    )
    return Onset._make(jnp.where(eos.edges[-1] > edge, value, jnp.nan) for value in values)


def known_onset(onset: Onset) -> Onset | None:
    known = Onset._make(None if math.isnan(value) else value for value in map(float, onset))  # type: ignore[arg-type]
    return None if known.n_hadron is None else known
