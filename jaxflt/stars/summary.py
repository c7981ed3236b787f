"""The notes on a model's cold stars that go into its table, by which a wrong model is seen at once.

The figures are those of `star_sequence`, but the phases go through the kernels of their table, and the
hadrons through its cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..matter.leptons import neutralised
from ..numerics.kernels import kernel
from ..tables.build.cold_mixture import cold_mixture
from ..tables.build.cold_phases import cold_pressure_and_energy
from ..tables.build.hybrid_blocks import Cache, prepared
from ..tables.notes import MAXIMUM_MASS, NO_STAR
from ..thermo import QUARKS_SAMPLED_FROM, ColdEoS, Model, Transition, with_padded_rows
from .barotrope import cold_phase, hadrons_for_cut, hybrid_barotrope, through_mixed_nodes
from .curve import CurveArrays, StarCurve, curve_arrays
from .layers import Barotrope, Matter, Samples
from .onset import Onset, has_onset, known_onset, onset_arrays
from .sampling import model_densities, stable_barotrope
from .sequence import solve_sequence
from .transition import with_quarks

_THINNEST_HADRONS = 1e-8  # fm^-3; a table's coldest slice is not cold in thinner matter


def star_notes(model: Model, cache: Cache | None = None) -> list[str]:
    """A sentence on the model's stars and any cold onset of quarks, and a record of its input's stars."""
    transition = model.transition()
    has_own_crust = not transition or transition.construction.has_cold_plateau
    onset, arrays = _figures(*(_hybrid(transition, cache) if transition else _one_phase(model, cache)))
    stars = StarCurve.of("the model" if has_own_crust else "the model, on the SLy crust", arrays)
    if stars.max_mass is None:
        return [f"{NO_STAR} `jaxflt stars` has the likely causes."]

    sentence = f"{MAXIMUM_MASS} {'' if stars.turns_over else 'at least '}{stars.max_mass:.3f} solar masses"
    if stars.radius_1p4 and has_own_crust:
        sentence += f", and R = {stars.radius_1p4:.2f} km at 1.4"
    if transition:
        jump = (onset and known_onset(onset)) or "Cold matter in beta equilibrium has no transition."
        sentence = f"{jump} {sentence}"
    if (file := model.read_from.whole_star) is not None:
        build, source = (
            (_alone, "the cold file") if file.has_crust() else (_on_sly, "the cold file, on the SLy crust")
        )
        stars = StarCurve.of(source, _figures(build, with_padded_rows(file))[1])
    return [f"{sentence}.", stars.as_note()]


@kernel("the stars", optimised=False)
def _figures(build: Callable[..., Barotrope], *samples: Any) -> tuple[Onset | None, CurveArrays]:
    eos = build(*samples)
    return onset_arrays(eos) if has_onset(eos) else None, curve_arrays(solve_sequence(eos))


# Each of the next two returns the arguments of `_figures`.


def _one_phase(model: Model, cache: Cache | None) -> tuple:
    phase = neutralised(with_padded_rows(model)).prepared()
    if phase.constituents.is_quark_matter and isinstance(cold := phase.cold_matter(), ColdEoS):
        return _alone, cold
    lowest = QUARKS_SAMPLED_FROM if phase.constituents.is_quark_matter else _THINNEST_HADRONS
    return stable_barotrope, _sampled(phase, lowest, cache)


def _hybrid(transition: Transition, cache: Cache | None) -> tuple:
    hadrons, quarks = map(neutralised, with_padded_rows(transition[:2]))
    transition = transition._replace(hadrons=(hadrons := hadrons.prepared()), quarks=quarks)
    if not transition.construction.has_cold_plateau:
        *nodes, quark_fraction = cold_mixture(prepared(transition), cache)
        return _mixed, Matter(*nodes), quark_fraction
    of_hadrons = _sampled(hadrons, _THINNEST_HADRONS, cache)
    if isinstance(cold := quarks.cold_matter(), ColdEoS):
        return _sharp, of_hadrons, cold, hadrons_for_cut(hadrons, quarks)
    return _sharp, of_hadrons, _sampled(prepared(transition).quarks, QUARKS_SAMPLED_FROM, None), None


def _sampled(phase: Model, lowest: float, cache: Cache | None) -> Matter:
    n_b = np.asarray(model_densities(phase, lowest))

    def solve() -> dict[str, Any]:
        return dict(zip(Matter._fields, (n_b, *cold_pressure_and_energy(phase, n_b)), strict=True))

    keep = phase.evaluation_hints.is_worth_caching
    return Matter(**(cache("hadrons", (phase, n_b), solve) if keep and cache else solve()))


# The barotropes. They have names, so that their kernels can be kept on disk.


def _alone(cold: ColdEoS) -> Barotrope:
    return cold_phase(cold, None)


def _on_sly(cold: ColdEoS) -> Barotrope:
    return cold_phase(cold, "sly")


def _mixed(nodes: Matter, quark_fraction: Samples) -> Barotrope:
    return through_mixed_nodes(nodes, quark_fraction, "sly")


def _sharp(hadrons: Matter, quarks: ColdEoS | Matter, uniform: Any) -> Barotrope:
    if isinstance(quarks, ColdEoS):
        return hybrid_barotrope(stable_barotrope(hadrons), quarks, uniform)
    return with_quarks(stable_barotrope(hadrons), stable_barotrope(quarks))
