"""Hadrons and quarks, joined by a first-order transition."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from ..matter.hadrons.with_nuclei import without_nuclei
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
from .cold.matching import cold_hadrons, joined, matched
from .cold.warnings import review_onset
from .common_tangent.scan import LOWEST_DENSITY, SCAN_DENSITIES
from .constructions import as_construction
from .driver.primitive import stable_sides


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
        review_onset(neutralised(self.hadrons), self.quarks)

    def transition(self) -> Transition:
        return Transition(self.hadrons, self._scaled_quarks(), self.construction)

    def _scaled_quarks(self) -> Model:
        """The two phases of one cold star must count baryons alike."""
        if not any(cold.is_part_of_a_star for cold in self.quarks.cold_inputs()):
            return self.quarks
        return self.quarks.with_cold_inputs(lambda cold: cold.on_density_scale_of(self.hadrons))

    def matched(self) -> "Hybrid":
        """The same model, with any `MatchedSoundSpeed` replaced by the `ConstantSoundSpeed` that it means."""
        return self.with_fields(quarks=matched(self.quarks, self._hadrons_at))

    def prepared(self) -> "Hybrid":
        ready = self.with_fields(hadrons=self.hadrons.prepared())
        quarks = joined(
            ready._scaled_quarks(),
            ready._hadrons_at,
            lambda: cold_hadrons(neutralised(ready.hadrons)),
            with_room_above=not self.construction.shares_y_e,
        )
        return ready.with_fields(quarks=quarks, highest_density=jnp.float64(ready.domain().n_b[1]))

    def cold_limit(self) -> "Hybrid":
        hadrons = self.hadrons.cold_limit()
        return (
            self
            if hadrons is self.hadrons
            else self.with_fields(hadrons=hadrons, quarks=cold_terms(self.quarks))
        )

    def _hadrons_at(self, n_b: Scalar) -> tuple[Values, Values]:
        return cold_state(neutralised(without_nuclei(self.hadrons)), n_b)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        parts = self.construction.apart(self.prepared().transition())
        split, a, b = stable_sides(self.construction.start, parts[:2], n_b, temperature, y_e)
        f = split.mixed_from(a, b, n_b, y_e)
        return f.plus(parts.uniform.expansion(n_b, temperature, y_e)) if parts.uniform else f

    def domain(self) -> Domain:
        shared = _shared(self.hadrons.domain(), self._scaled_quarks().domain())
        return (
            shared if self.highest_density is None else shared.intersect(Domain((0.0, self.highest_density)))
        )

    def useful_range(self) -> Domain:
        thin = (
            self.hadrons.domain()
            if self.hadrons.constituents.is_quark_matter
            else self.hadrons.useful_range()
        )
        return _shared(thin, self._scaled_quarks().useful_range())

    @property
    def constituents(self) -> Constituents:
        return super().constituents._replace(is_quark_matter=False)

    @property
    def evaluation_hints(self) -> Hints:
        """A point holds only the phases' expansions, since each phase is evaluated in batches of its own."""
        return super().evaluation_hints._replace(scratch_bytes=1000, scanned_densities=len(SCAN_DENSITIES))


def _shared(hadrons: Domain, quarks: Domain) -> Domain:
    """Quarks need not exist at low density. Otherwise both phases must."""
    common, lowest = hadrons.intersect(quarks), jnp.maximum(hadrons.n_b[0], LOWEST_DENSITY)
    return common._replace(n_b=(lowest, jnp.minimum(common.n_b[1], SCAN_DENSITIES[-1])))
