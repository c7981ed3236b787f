"""A hybrid's cold transition in a few numbers, by which a wrong one is seen at once."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.arrays import Flag, Scalar
from ..numerics.compiler import quick_to_compile
from ..tables.kernels import cold_equilibrium
from ..tables.traces import Cache
from ..tables.transitions import prepared
from ..thermo import THINNEST_QUARKS, ColdEoS, Model, Transition
from .barotrope import hybrid_barotrope
from .layers import Barotrope, Matter
from .sampling import model_densities, stable_barotrope
from .sequence import solve_sequence
from .transition import with_quarks

_THINNEST_HADRONS = 1e-8  # fm^-3; a table's coldest slice is not cold in thinner matter


class Onset(NamedTuple):
    """The jump from hadrons to quarks in cold beta equilibrium, in MeV and fm."""

    pressure: float
    mu_b: float
    n_hadron: float  # 0 for absolutely stable quark matter
    n_quark: float
    energy_jump: float

    def __str__(self) -> str:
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
    """None unless `eos` is that of a cold hybrid with a transition."""
    return _if_any(_onset(eos)) if eos.hadronic_layers else None


def describe_hybrid(transition: Transition, cache: Cache | None = None) -> str:
    """Its cold onset, its jump and its maximum mass.

    These are the figures of `star_sequence`, but the phases go through the kernels of their table,
    and the hadrons through its `cache`.
    """

    def sampled(phase: Model, lowest: float, keep: bool = False) -> Matter:
        n_b = np.asarray(_model_densities(phase, lowest))

        def solve() -> dict[str, Any]:
            found = cold_equilibrium(phase, n_b, cache, tolerance=1e-5)
            return dict(zip(Matter._fields, (n_b, *found), strict=True))

        return Matter(**(cache("hadrons", (phase, n_b), solve) if keep and cache else solve()))

    hadrons = sampled(transition.hadrons, _THINNEST_HADRONS, keep=transition.hadrons.is_worth_caching)
    cold = transition.quarks.cold_matter()
    quarks = (
        cold if isinstance(cold, ColdEoS) else sampled(prepared(transition, cache).quarks, THINNEST_QUARKS)
    )
    # It runs once, in a millisecond, so optimising its machine code would only cost time.
    figures = jax.jit(_figures, compiler_options=quick_to_compile() | {"xla_backend_optimization_level": 0})
    onset, max_mass, turns_over = jax.device_get(figures(hadrons, quarks))
    if np.isnan(max_mass):
        return "Its cold matter makes no stable star. `jaxflt stars` has the likely causes."
    jump = _if_any(onset) or "Cold matter in beta equilibrium has no transition."
    return f"{jump} The maximum mass is {'at least ' * (not turns_over)}{max_mass:.3f} solar masses."


_model_densities = eqx.filter_jit(model_densities)


def _figures(hadrons: Matter, quarks: ColdEoS | Matter) -> tuple[Onset, Scalar, Flag]:
    outer = stable_barotrope(hadrons)
    if isinstance(quarks, ColdEoS):
        eos = hybrid_barotrope(outer, quarks)
    else:
        eos = with_quarks(outer, stable_barotrope(quarks))
    stars = solve_sequence(eos, 48, 24)
    return _onset(eos), stars.max_mass, stars.turns_over


@eqx.filter_jit
def _onset(eos: Barotrope) -> Onset:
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
    return None if np.isnan(onset.pressure) else Onset._make(map(float, onset))
