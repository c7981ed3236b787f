"""A crossover from hadrons to quarks, as a blend of two thermal models of one cold EoS:

    f_0 = (1 - w) f_hadrons + w f_quarks.

The quark fraction w rises from 0 to 1 across a window in ln n_B. The cold term then restores the cold EoS.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ...numerics.arrays import Scalar, Values, as_float64
from ...numerics.compiler import at_least, at_most, clamp
from ...numerics.kernels import kernel
from ...numerics.log_spline import LogSpline
from ...numerics.roots import frozen
from ...thermo import (
    ColdEoS,
    Constituents,
    Domain,
    Expansion,
    FreeEnergy,
    Model,
    Status,
    completed_free_energy,
)
from ...thermo.model import Sum
from ...thermo.with_nuclei import without_nuclei
from ..cold.extension import ColdExtension, ColdMinimum, Extension
from ..hadrons.extended import ExtendedHadrons, joined_cold_of

_NODES = 64  # across the window, at which cold beta equilibrium is solved


class Crossover(Model):
    """Matter that changes smoothly from hadrons to quarks, with no density jump. It has no leptons."""

    hadrons: ExtendedHadrons
    quarks: Extension  # of the same cold input, which it takes from the hadrons
    window: Float[Array, "2"] = eqx.field(converter=as_float64)  # fm^-3, where w is 0 and 1

    def prepared(self) -> Model:
        hadrons, quarks = self.thermal_models()
        uniform = without_nuclei(hadrons)
        energy = _blend_energy(uniform, quarks, self.window)
        return Sum(hadrons, QuarkAdmixture(quarks.cold, uniform, quarks, self.window, energy))

    def thermal_models(self) -> tuple[Model, Extension]:
        """The hadrons and the quarks, each of which reproduces the cold EoS by itself."""
        hadrons = self.hadrons.prepared()
        return hadrons, self.quarks.with_fields(cold=joined_cold_of(hadrons))

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.prepared().free_energy(n_b, temperature, y_e)

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        return self.prepared().expansion(n_b, temperature, y_e)

    def domain(self) -> Domain:
        return self.hadrons.domain()

    def useful_range(self) -> Domain:
        return self.hadrons.useful_range()

    def why_it_ends(self) -> str:
        return self.hadrons.why_it_ends()

    def cold_matter(self) -> Model | ColdEoS:
        return cold if isinstance(cold := self.hadrons.cold_matter(), ColdEoS) else self

    def cold_inputs(self) -> list[ColdEoS]:
        return []

    @property
    def constituents(self) -> Constituents:
        return super().constituents._replace(is_quark_matter=False)


class QuarkAdmixture(ColdExtension):
    """The term that a crossover adds to its hadrons: w (f_quarks - f_hadrons), plus its own U(n_B)."""

    hadrons: Model  # uniform
    quarks: Extension
    window: Float[Array, "2"]
    blend_energy: LogSpline  # (e of f_0 in cold beta equilibrium - e of the cold EoS) / n_B, in MeV

    def thermal_model(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        w, point = quark_share(n_b, *self.window), (at_least(n_b, self.window[0]), temperature, y_e)
        hadrons, quarks = (completed_free_energy(model, *point) for model in (self.hadrons, self.quarks))
        change = jax.tree.map(lambda a, b: w * (b - a), hadrons, quarks)
        return change._replace(status=jnp.where(w > 0, quarks.status, jnp.int8(Status.OK)))

    def cold_equilibrium_energy(self, n_b: Scalar) -> FreeEnergy:
        return FreeEnergy(self.cold.energy_density(n_b) + n_b * self.blend_energy(n_b))

    def cold_term(self, n_b: Scalar) -> FreeEnergy:
        """U(n_B). It vanishes outside the window, where one thermal model alone reproduces the cold EoS."""
        is_inside = (n_b > self.window[0]) & (n_b < self.window[1])
        return FreeEnergy(jnp.where(is_inside, super().cold_term(clamp(n_b, *self.window)).density, 0.0))

    def domain(self) -> Domain:
        """No limits: the hadrons set those of the sum, and the quarks are not used below the window."""
        return Domain()

    def useful_range(self) -> Domain:
        return Domain()

    def cold_inputs(self) -> list[ColdEoS]:
        return []

    @property
    def constituents(self) -> Constituents:
        return super().constituents._replace(is_quark_matter=False)


def quark_share(n_b: ArrayLike, low: ArrayLike, high: ArrayLike) -> Values:
    """The quark fraction w = x^3 (4 - 3 x), where x goes from 0 to 1 in ln n_B between `low` and `high`.

    Hot quarks lie far below hadrons in f, so the curvature of w lowers dp/dn_B at the start of the window.
    This w has most of that curvature at higher density, where matter is stiff enough to remain stable.
    """
    x = clamp(jnp.log(jnp.divide(n_b, low)) / jnp.log(jnp.divide(high, low)), 0.0, 1.0)
    return x**3 * (4 - 3 * x)


@kernel("the crossover")
def _blend_energy(hadrons: Model, quarks: Extension, window: Float[Array, "2"]) -> LogSpline:
    """The spline `QuarkAdmixture.blend_energy`, up to the end of the window or of the cold EoS."""
    low, high = window[0], at_most(window[1], frozen(quarks.cold.density_range()[1]))
    n_b, minimum = LogSpline.nodes(low, high, _NODES), ColdMinimum(_cold_blend, quarks.cold.holds_muons)
    energy = jax.vmap(minimum.energy_density, (None, 0))((hadrons.cold_limit(), quarks, window), n_b)
    return LogSpline.through(low, high, (energy - jax.vmap(quarks.cold.energy_density)(n_b)) / n_b)


def _cold_blend(model: tuple[Model, Model, Float[Array, "2"]], n_b: Scalar, y_e: Scalar) -> Scalar:
    hadrons, quarks = (phase.free_energy(n_b, jnp.zeros(()), y_e).density for phase in model[:2])
    return hadrons + quark_share(n_b, *model[2]) * (quarks - hadrons)
