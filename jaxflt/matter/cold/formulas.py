"""Cold equations of state in closed form."""

import abc
import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...constants import IRON_MASS, LEAST_BARYON_ENERGY
from ...errors import JaxfltError
from ...numerics.arrays import Flag, Parameter, Scalar, as_float64, is_traced, where
from ...numerics.elementary import cbrt
from ...thermo import ColdEoS, Declaration, Model, built_in, cold_state
from ...thermo.cold_composition import ColdComposition
from ...thermo.with_nuclei import without_nuclei

_DENSEST_ONSET = 20.0  # fm^-3; a hybrid looks for quarks only up to 30
_MAX_CONTINUATION = 3.0  # the factor in density by which a `DenseBranch` may be continued upwards

surface_density = partial(
    built_in, above=0.0, unit="fm^-3", scale=0.16, key="surface_density", meaning="n_B at p = 0"
)
surface_energy_density = partial(
    built_in, above=0.0, unit="MeV/fm^3", scale=150.0, key="surface_energy_density", meaning="e at p = 0"
)
onset_density = partial(built_in, above=0.0, unit="fm^-3", scale=0.16, meaning="where cold hadrons end")
energy_jump = partial(built_in, low=0.0, unit="MeV/fm^3", scale=150.0, meaning="the rise in e at the onset")


def require_plausible_surface(cold: Any) -> None:
    """Refuse a formula whose matter is far lighter than nucleons, as such a cold file is refused."""
    if not hasattr(cold, "reference_energy_density"):
        return
    if (energy := float(cold.reference_energy_density / cold.reference_density)) < LEAST_BARYON_ENERGY:
        raise JaxfltError(
            f"[cold] has {energy:.4g} MeV a baryon at its surface, far from a nucleon's mass. "
            f"surface_energy_density is in MeV/fm^3 and holds the rest mass, so it is near "
            f"{IRON_MASS * float(cold.reference_density):.3g} here."
        )


class _SoundSpeed(ColdEoS):
    cs2: Parameter = built_in(
        above=0.0, high=1.0, scale=0.3, meaning="dp/de; above 1, sound is faster than light"
    )

    may_hold_muons: ClassVar[bool] = True  # e(n_B) includes whichever leptons the matter has


class ConstantSoundSpeed(_SoundSpeed):
    """Constant speed of sound (CSS), through one known state (Alford, Han and Prakash, PRD 88, 083013).

    With that state at (n_1, e_1, p_1), `e = e_1 + (e_1 + p_1) [(n_B / n_1)^(1 + cs2) - 1] / (1 + cs2)`.
    With `reference_pressure` left at zero, the state is the surface of self-bound matter.
    """

    reference_density: Parameter = surface_density()
    reference_energy_density: Parameter = surface_energy_density()
    reference_pressure: Parameter = eqx.field(converter=as_float64, default=0.0)  # p there, in MeV/fm^3

    def energy_density(self, n_b: Scalar) -> Scalar:
        enthalpy = self.reference_energy_density + self.reference_pressure
        growth = jnp.expm1((1 + self.cs2) * jnp.log(n_b / self.reference_density))
        return self.reference_energy_density + enthalpy * growth / (1 + self.cs2)

    def anchor_density(self) -> Scalar:
        return self.reference_density

    def linear_branch(self) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        return self.reference_density, self.reference_pressure, self.reference_energy_density, self.cs2


class Matched(ColdEoS):
    """Matter that begins where cold, beta-equilibrated hadrons end, for use inside a `Hybrid`.

    Subclasses have the fields `onset_density`, the hadrons' n_B at the transition, and `energy_jump`, by
    which the energy density rises there at fixed p and mu_B.
    """

    if TYPE_CHECKING:
        onset_density: Parameter = eqx.field(init=False)
        energy_jump: Parameter = eqx.field(init=False)

    @abc.abstractmethod
    def from_state(self, *state: Scalar) -> ColdEoS:
        """The EoS that passes through the state (n_B, e, p)."""

    def energy_density(self, n_b: Scalar) -> Scalar:
        raise JaxfltError(
            f"{type(self).__name__} needs hadrons to match. Put its model in a Hybrid, or use "
            "ConstantSoundSpeed or SoundSpeedNodes."
        )

    def require_quark_matter(self) -> None:
        if not is_traced(self) and np.any(self.onset_density + self.energy_jump / IRON_MASS > _DENSEST_ONSET):
            raise JaxfltError(
                f"With this onset_density and energy_jump, quarks would begin above about {_DENSEST_ONSET:g} "
                "fm^-3, beyond the search for a transition. They are in fm^-3 and MeV/fm^3, and usually "
                "below 1 and 1000."
            )

    def matching_density(self) -> Scalar:
        return self.onset_density

    def matched_to(self, hadrons: Model) -> Any:
        """The EoS through the quark side of the transition. A table is read at its coldest slice."""
        return self.through(*cold_state(without_nuclei(hadrons), self.onset_density))

    def through(self, pressure: Scalar, energy_density: Scalar) -> ColdEoS:
        """The EoS that coexists with hadrons of this p and e, at equal mu_B = (e + p) / n_B."""
        density = self.onset_density * (1 + self.energy_jump / (energy_density + pressure))
        matched = self.from_state(density, energy_density + self.energy_jump, pressure)
        return matched.with_fields(holds_muons=self.holds_muons)


class MatchedSoundSpeed(_SoundSpeed, Matched):
    """Constant speed of sound (CSS) above a transition from hadrons. It belongs inside a `Hybrid`."""

    onset_density: Parameter = onset_density()
    energy_jump: Parameter = energy_jump()

    def from_state(self, *state: Scalar) -> ConstantSoundSpeed:
        return ConstantSoundSpeed(self.cs2, *state)


class QuarkContinuation(NamedTuple):
    """Cold quark matter beyond some density n_c, with a bag constant B and, for x = n_B / n_c,

        mu_B = a x^(1/3) + b x + c x^2,        e = B + n_c (3 a x^(4/3) / 4 + b x^2 / 2 + c x^3 / 3).

    The first term is that of free quarks. With it alone this is the bag model, and cs2 = 1/3.
    """

    density: Scalar  # n_c, in fm^-3
    bag_constant: Scalar  # MeV/fm^3
    a: Scalar  # MeV
    b: Scalar
    c: Scalar

    @classmethod
    def through(cls, n_b: Scalar, energy_density: Scalar, mu_b: Scalar, a: Scalar, cs2: Scalar) -> Self:
        """The continuation that has this e, mu_B and cs2 at n_c = `n_b`, for a given `a`."""
        c = 2 * a / 3 - (1 - cs2) * mu_b
        b = mu_b - a - c
        return cls(n_b, energy_density - n_b * (3 * a / 4 + b / 2 + c / 3), a, b, c)

    def energy_density(self, n_b: Scalar) -> Scalar:
        x = n_b / self.density
        return self.bag_constant + n_b * (0.75 * self.a * cbrt(x) + x * (self.b / 2 + x * self.c / 3))


class DenseBranch(ColdEoS):
    """The part of the EoS `whole` above the density `cut`, with optional continuations at both ends."""

    whole: ColdEoS
    cut: Scalar  # fm^-3; 0 if `whole` is all kept and needs no continuation
    dilute: QuarkContinuation
    is_continued: Flag  # otherwise nothing exists below the cut
    dense: QuarkContinuation
    is_continued_above: Flag  # otherwise nothing exists above the highest density

    confines: ClassVar[bool] = True

    def energy_density(self, n_b: Scalar) -> Scalar:
        is_above = self.is_continued_above & (n_b > self.whole.density_range()[1])
        is_beyond = is_above | (self.is_continued & (n_b < self.cut))
        continuation = where(is_above, self.dense, self.dilute)
        known = self.whole.energy_density(jnp.where(is_beyond, continuation.density, n_b))
        return jnp.where(is_beyond, continuation.energy_density(n_b), known)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        low, high = self.whole.density_range()
        low = jnp.where(self.is_continued, 0.0, jnp.maximum(low, self.cut))
        return low, jnp.where(self.is_continued_above, _MAX_CONTINUATION, 1.0) * high

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        return self.whole.density_jumps()

    def composition(self) -> ColdComposition | None:
        rows = self.whole.composition()
        return rows and rows.rows(rows.n_b >= float(self.cut))


class ColdFunction(ColdEoS):
    """Cold matter from your own JAX function e(n_B).

    Args:
        function: Called as `function(n_b, **parameters)` with n_B in fm^-3, it gives e in MeV/fm^3.
        density_range: The densities at which it is valid, in fm^-3.
        **parameters: Array leaves, which can be fitted and differentiated, and never recompile.
    """

    function: Callable[..., Scalar]
    parameters: dict[str, Any]
    valid_densities: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Scalar],
        *,
        density_range: tuple[float, float] = (0.0, math.inf),
        **parameters: ArrayLike,
    ) -> None:
        # Partial hides a plain function from JAX, so that the model passes through jit and grad.
        self.function = function if isinstance(function, eqx.Module) else jax.tree_util.Partial(function)
        self.parameters = {name: as_float64(value) for name, value in parameters.items()}
        self.valid_densities = (float(density_range[0]), float(density_range[1]))

    def energy_density(self, n_b: Scalar) -> Scalar:
        return self.function(n_b, **self.parameters)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return self.valid_densities

    def declarations(self) -> dict[str, Declaration]:
        return dict.fromkeys(self.parameters, Declaration())

    def parameter_value(self, field: str) -> Array:
        return self.parameters[field]

    def with_parameter(self, field: str, value: Array) -> Self:
        return self.with_fields(parameters=self.parameters | {field: value})
