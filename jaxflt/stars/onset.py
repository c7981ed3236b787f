"""A hybrid's cold transition in a few numbers, by which a wrong one is seen at once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..matter.leptons import neutralised
from ..numerics.arrays import Flag, Scalar
from ..numerics.kernels import kernel
from ..tables.build.cold_mixture import cold_mixture
from ..tables.build.cold_phases import cold_pressure_and_energy
from ..tables.build.hybrid_blocks import Cache, prepared
from ..thermo import QUARKS_SAMPLED_FROM, ColdEoS, Model, Transition, with_padded_rows
from .barotrope import hadrons_for_cut, hybrid_barotrope
from .layers import Barotrope, Matter
from .mixed_phase import mixed_barotrope
from .sampling import model_densities, stable_barotrope
from .sequence import solve_sequence
from .transition import with_quarks

_THINNEST_HADRONS = 1e-8  # fm^-3; a table's coldest slice is not cold in thinner matter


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
    return _if_any(_onset(eos)) if eos.hadronic_layers or eos.mixed_phase is not None else None


def describe_hybrid(transition: Transition, cache: Cache | None = None) -> str:
    """A hybrid's cold onset, jump and maximum mass, in words.

    These are the figures of `star_sequence`, but the phases go through the kernels of their table,
    and the hadrons through its `cache`.
    """
    hadrons, quarks = map(neutralised, with_padded_rows(transition[:2]))
    transition = transition._replace(hadrons=hadrons.prepared(), quarks=quarks)
    build: Callable[..., Barotrope]
    samples: tuple
    if transition.construction.has_cold_plateau:
        build, samples = _sharp_barotrope, _sampled_phases(transition, cache)
    else:
        *nodes, quark_fraction = cold_mixture(prepared(transition), cache)
        build, samples = mixed_barotrope, (Matter(*nodes), quark_fraction)
    onset, max_mass, turns_over = jax.device_get(_figures(build, *samples))
    if np.isnan(max_mass):
        return "Its cold matter makes no stable star. `jaxflt stars` has the likely causes."
    jump = _if_any(onset) or "Cold matter in beta equilibrium has no transition."
    mass = f"{max_mass:.3f}" if turns_over else f"at least {max_mass:.3f}"
    return f"{jump} The maximum mass is {mass} solar masses."


def _sampled_phases(transition: Transition, cache: Cache | None) -> tuple[Matter, ColdEoS | Matter, Any]:
    """The arguments of `_sharp_barotrope`."""

    def sampled(phase: Model, lowest: float, keep: bool = False) -> Matter:
        n_b = np.asarray(model_densities(phase, lowest))

        def solve() -> dict[str, Any]:
            found = cold_pressure_and_energy(phase, n_b)
            return dict(zip(Matter._fields, (n_b, *found), strict=True))

        return Matter(**(cache("hadrons", (phase, n_b), solve) if keep and cache else solve()))

    hadrons, quarks = transition[:2]
    nodes = sampled(hadrons, _THINNEST_HADRONS, keep=hadrons.evaluation_hints.is_worth_caching)
    if isinstance(cold := quarks.cold_matter(), ColdEoS):
        return nodes, cold, hadrons_for_cut(hadrons, quarks)
    return nodes, sampled(prepared(transition).quarks, QUARKS_SAMPLED_FROM), None


def _sharp_barotrope(hadrons: Matter, quarks: ColdEoS | Matter, uniform: Any) -> Barotrope:
    if isinstance(quarks, ColdEoS):
        return hybrid_barotrope(stable_barotrope(hadrons), quarks, uniform)
    return with_quarks(stable_barotrope(hadrons), stable_barotrope(quarks))


@kernel("the stars", optimised=False)
def _figures(build: Callable[..., Barotrope], *samples: Any) -> tuple[Onset, Scalar, Flag]:
    stars = solve_sequence(eos := build(*samples))
    return _onset(eos), stars.max_mass, stars.turns_over


@kernel("the onset")
def _onset(eos: Barotrope) -> Onset:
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


def _if_any(onset: Onset) -> Onset | None:
    known = Onset._make(None if math.isnan(value) else value for value in map(float, onset))  # type: ignore[arg-type]
    return None if known.n_hadron is None else known
