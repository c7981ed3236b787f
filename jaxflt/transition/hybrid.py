"""Hadrons and quarks, joined by a first-order transition."""

from typing import ClassVar, Literal, TypeAlias, get_args

import equinox as eqx
import jax.numpy as jnp

from ..errors import require_choice
from ..numerics.arrays import Scalar
from ..thermo.model import Domain, Expansion, FreeEnergy, Model, checked, with_parts
from .confinement import cold_hadrons, confined, needs_comparison
from .envelope import envelope
from .lepton_equilibrium import lepton_equilibrium
from .matching import MatchedSoundSpeed
from .review import review_onset
from .scan import LOWEST_DENSITY, SCAN_DENSITIES

Construction: TypeAlias = Literal["fixed-ye", "lepton-equilibrium"]


class Hybrid(Model):
    """Whichever of `hadrons`, `quarks` and their mixtures has the lowest free energy.

    Give each phase with its leptons, the same on both sides. Each is neutral by itself. With
    "fixed-ye" they share Y_e. With "lepton-equilibrium" they share mu_L instead, so that cold beta
    equilibrium has the plateau of the one-dimensional input.

    A cold input without confinement is cut off below its dense crossing with the hadrons, with a warning.
    """

    hadrons: Model = eqx.field(converter=checked)
    quarks: Model = eqx.field(converter=checked)
    construction: Construction = eqx.field(static=True, default="fixed-ye", kw_only=True)

    scanned_densities: ClassVar[int] = len(SCAN_DENSITIES)  # at each (T, Y_e); it sizes a batch's tiles

    def __check_init__(self) -> None:
        require_choice("construction", self.construction, get_args(Construction))
        review_onset(self.hadrons, self.quarks)

    def matched(self) -> "Hybrid":
        """The same model, with any `MatchedSoundSpeed` replaced by the `ConstantSoundSpeed` that it means."""
        return self._with_quarks(
            with_parts(self.quarks, MatchedSoundSpeed, lambda cold: cold.matched_to(self.hadrons))
        )

    def prepared(self) -> "Hybrid":
        """Matched, and cut where its quarks lack confinement."""
        if not needs_comparison(self.quarks):
            return self
        return self._with_quarks(confined(self.matched().quarks, cold_hadrons(self.hadrons)))

    def _with_quarks(self, quarks: Model) -> "Hybrid":
        """Another form of the same quarks, about which the user has been told already."""
        return eqx.tree_at(lambda hybrid: hybrid.quarks, self, quarks)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        join = envelope if self.construction == "fixed-ye" else lepton_equilibrium
        return join((self.hadrons, self.prepared().quarks), n_b, temperature, y_e)

    def domain(self) -> Domain:
        """Quarks need not exist at low density. Otherwise both phases must."""
        common = self.hadrons.domain().intersect(self.quarks.domain())
        lowest = jnp.maximum(self.hadrons.domain().n_b[0], LOWEST_DENSITY)
        return common._replace(n_b=(lowest, jnp.minimum(common.n_b[1], SCAN_DENSITIES[-1])))

    @property
    def scratch_bytes(self) -> int:
        return self.hadrons.scratch_bytes + self.quarks.scratch_bytes
