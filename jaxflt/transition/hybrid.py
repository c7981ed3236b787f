"""Hadrons and quarks, joined by a first-order transition."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ..numerics.arrays import Scalar, Values
from ..thermo import Domain, Expansion, FreeEnergy, Model, Transition, checked, cold_state
from .confinement import cold_hadrons, joined, matched
from .constructions import as_construction
from .review import review_onset
from .scan import LOWEST_DENSITY, SCAN_DENSITIES
from .sides import stable_sides


class Hybrid(Model):
    """Whichever of `hadrons`, `quarks` and their mixtures has the lowest free energy.

    Give each phase with its leptons, the same on both sides. `construction` is `FixedYe()` or
    `LeptonEquilibrium()`, or the name of either in a model file.

    A cold input without confinement is cut off below its dense crossing with the hadrons, with a warning.
    """

    hadrons: Model = eqx.field(converter=checked)
    quarks: Model = eqx.field(converter=checked)
    construction: Any = eqx.field(converter=as_construction, default="fixed-ye", kw_only=True)

    is_quark_matter: ClassVar[bool] = False
    scanned_densities: ClassVar[int] = len(SCAN_DENSITIES)
    scratch_bytes: ClassVar[int] = 1000  # for the phases' answers; they take their points in batches

    def __check_init__(self) -> None:
        review_onset(self.hadrons, self.quarks)

    def transition(self) -> Transition:
        return Transition(self.hadrons, self.quarks, self.construction)

    def matched(self) -> "Hybrid":
        """The same model, with any `MatchedSoundSpeed` replaced by the `ConstantSoundSpeed` that it means."""
        return self.with_fields(quarks=matched(self.quarks, self._hadrons_at))

    def prepared(self) -> "Hybrid":
        ready = self.with_fields(hadrons=self.hadrons.prepared())
        return ready.with_fields(
            quarks=joined(self.quarks, ready._hadrons_at, lambda: cold_hadrons(ready.hadrons))
        )

    def _hadrons_at(self, n_b: Scalar) -> tuple[Values, Values]:
        return cold_state(self.hadrons.without_nuclei(), n_b)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        phases = self.prepared().transition()[:2]
        split, a, b = stable_sides(self.construction.start, phases, n_b, temperature, y_e)
        return split.mixed_from(a, b, n_b, y_e)

    def domain(self) -> Domain:
        return _shared(self.hadrons.domain(), self.quarks.domain())

    def useful_range(self) -> Domain:
        thin = self.hadrons.domain() if self.hadrons.is_quark_matter else self.hadrons.useful_range()
        return _shared(thin, self.quarks.useful_range())


def _shared(hadrons: Domain, quarks: Domain) -> Domain:
    """Quarks need not exist at low density. Otherwise both phases must."""
    common, lowest = hadrons.intersect(quarks), jnp.maximum(hadrons.n_b[0], LOWEST_DENSITY)
    return common._replace(n_b=(lowest, jnp.minimum(common.n_b[1], SCAN_DENSITIES[-1])))
