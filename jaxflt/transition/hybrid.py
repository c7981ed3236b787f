"""Hadrons and quarks, joined by a first-order transition."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from ..matter.leptons import neutralised, require_same_leptons
from ..numerics.arrays import Scalar, Values
from ..thermo import (
    Constituents,
    Domain,
    Expansion,
    FreeEnergy,
    Hints,
    Model,
    Transition,
    checked,
    cold_state,
    cold_terms,
)
from ..thermo.evaluators import Evaluator, SumEvaluator, evaluator_of
from ..thermo.with_nuclei import without_nuclei
from .cold.matching import cold_hadrons, matched, matched_and_cut
from .cold.warnings import check_onset
from .common_tangent.scan import LOWEST_DENSITY, SCAN_DENSITIES
from .common_tangent.scattered import ScatteredSolver
from .constructions import as_construction
from .driver.primitive import stable_phases
from .driver.steps import BlockSolver


class Hybrid(Model):
    """Whichever of `hadrons`, `quarks` and their mixtures has the lowest free energy.

    A cold input without confinement is cut off below its dense crossing with the hadrons, with a warning.

    Args:
        hadrons: The phase that exists at low density, with its leptons.
        quarks: The dense phase, with the same leptons.
        construction: `FixedYe()`, `LeptonEquilibrium()` or `Gibbs(local_neutrality)`, or the name of one in a
            model file.
    """

    hadrons: Model = eqx.field(converter=checked)
    quarks: Model = eqx.field(converter=checked)
    construction: Any = eqx.field(converter=as_construction, default="fixed-ye", kw_only=True)
    # Once it is prepared, the quarks of a mixture may go beyond the density at which the whole ends.
    highest_density: Scalar | None = eqx.field(default=None, init=False, repr=False)

    def __check_init__(self) -> None:
        require_same_leptons(self.hadrons, self.quarks)
        check_onset(self.hadrons, self.quarks)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """Find the coexisting phases, mix them by the lever rule, and add any leptons that fill both."""
        hadrons, quarks, construction, uniform = self.construction.separated(self.prepared().transition())
        coexistence, a, b = stable_phases(construction.start, (hadrons, quarks), n_b, temperature, y_e)
        f = coexistence.mixed_from(a, b, n_b, y_e)
        return f.plus(uniform.expansion(n_b, temperature, y_e)) if uniform else f

    def block_evaluator(self) -> Evaluator:
        hadrons, quarks, construction, uniform = self.construction.separated(self.transition())
        kind = ScatteredSolver if construction.shares_y_e else BlockSolver
        solver = kind.of(construction.start, (hadrons, quarks), shares_y_e=construction.shares_y_e)
        return SumEvaluator(solver, evaluator_of(uniform)) if uniform else solver

    def domain(self) -> Domain:
        shared = _shared(self.hadrons.domain(), self._scaled_quarks().domain())
        return (
            shared if self.highest_density is None else shared.intersect(Domain((0.0, self.highest_density)))
        )

    def useful_range(self) -> Domain:
        hadrons = self.hadrons
        dilute = hadrons.domain() if hadrons.constituents.is_quark_matter else hadrons.useful_range()
        return _shared(dilute, self._scaled_quarks().useful_range())

    def transition(self) -> Transition:
        return Transition(self.hadrons, self._scaled_quarks(), self.construction)

    def matched(self) -> "Hybrid":
        """The same model, with any `MatchedSoundSpeed` replaced by the `ConstantSoundSpeed` that it means."""
        return self.with_fields(quarks=matched(self.quarks, self._hadrons_at))

    def prepared(self) -> "Hybrid":
        """The same model, with the quarks' cold input matched to the hadrons, and its dilute part cut off."""
        ready = self.with_fields(hadrons=self.hadrons.prepared())
        quarks = matched_and_cut(
            ready._scaled_quarks(),
            ready._hadrons_at,
            lambda: cold_hadrons(ready.hadrons),
            continued_above=not self.construction.shares_y_e,
        )
        return ready.with_fields(quarks=quarks, highest_density=jnp.float64(ready.domain().n_b[1]))

    def cold_limit(self) -> "Hybrid":
        hadrons = self.hadrons.cold_limit()
        if hadrons is self.hadrons:
            return self
        return self.with_fields(hadrons=hadrons, quarks=cold_terms(self.quarks))

    @property
    def constituents(self) -> Constituents:
        phases = super().constituents
        is_fixed_ye = phases.has_fixed_ye_mixture or self.construction.shares_y_e
        return phases._replace(is_quark_matter=False, has_fixed_ye_mixture=is_fixed_ye)

    @property
    def evaluation_hints(self) -> Hints:
        """A point holds only the phases' expansions, since each phase is evaluated in batches of its own."""
        return super().evaluation_hints._replace(scratch_bytes=1000, scanned_densities=len(SCAN_DENSITIES))

    def _scaled_quarks(self) -> Model:
        """The quarks on the hadrons' scale of n_B, if both phases come from one cold file."""
        if not any(cold.is_part_of_a_star for cold in self.quarks.cold_inputs()):
            return self.quarks
        return self.quarks.with_cold_inputs(lambda cold: cold.on_density_scale_of(self.hadrons))

    def _hadrons_at(self, n_b: Scalar) -> tuple[Values, Values]:
        return cold_state(neutralised(without_nuclei(self.hadrons)), n_b)


def _shared(hadrons: Domain, quarks: Domain) -> Domain:
    """The domain of a hybrid. Quarks need not exist at low density; otherwise both phases must."""
    common, lowest = hadrons.intersect(quarks), jnp.maximum(hadrons.n_b[0], LOWEST_DENSITY)
    return common._replace(n_b=(lowest, jnp.minimum(common.n_b[1], SCAN_DENSITIES[-1])))
