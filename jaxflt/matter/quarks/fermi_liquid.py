"""The Fermi-liquid extension of a cold quark EoS (Zhu, Zha and Han, arXiv:2506.17569)."""

import math
from dataclasses import KW_ONLY
from typing import Any, Literal, TypeAlias, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...errors import require_choice
from ...numerics.arrays import Parameter, Scalar, as_float64
from ...numerics.broadcasting import over_points
from ...numerics.elementary import positive_sqrt
from ...numerics.roots import frozen
from ...thermo import Domain, FreeEnergy, Hints, Status, built_in, state, status_of
from ..cold.extension import Extension
from .quasiparticles import (
    QUARK_UNIT,
    Y_E_RANGES,
    Quasiparticles,
    cold_beta_equilibrium,
    fermi_dirac,
    sommerfeld,
)

Thermal: TypeAlias = Literal["sommerfeld", "fermi-dirac"]

CURRENT_MASSES = (0.0, 0.0, 100.0)  # MeV, of u, d and s
FAR_FROM_DEGENERACY = 0.2  # in T / k_F; there the T^2 term misses the thermal pressure by about a tenth


class FermiLiquid(Extension):
    """Quasiparticles of energy v sqrt(p^2 + M_i^2) + V(n_B), without leptons.

    f = U(n_B) + the quasiparticles' free energy, where U is chosen so that cold beta equilibrium reproduces
    `cold`, and V = U' / 3. Give the masses as `mass_squared`, one value or three, or else as `m_diff`. With
    neither, they are 0, 0 and 100 MeV.
    """

    _: KW_ONLY
    mass_squared: Parameter = built_in(
        None,
        low=lambda liquid: 0.0 if liquid.thermal == "fermi-dirac" else -math.inf,
        unit="MeV^2",
        scale=1e4,
        components="uds",
        rival="m_diff",
        meaning='M^2 of u, d and s, which is signed for thermal = "sommerfeld" but not for "fermi-dirac"',
    )
    m_diff: Parameter = built_in(
        None,
        low=-max(CURRENT_MASSES),
        beyond="same",
        unit="MeV",
        scale=100.0,
        rival="mass_squared",
        meaning="added to the masses (0, 0, 100), each floored at 0",
    )
    velocity: Parameter = built_in(1.0, above=0.0, scale=0.3, meaning="v in the energy v sqrt(p^2 + M^2) + V")
    thermal: Thermal = eqx.field(static=True, default="sommerfeld")  # the T^2 term, or "fermi-dirac"

    def __check_init__(self) -> None:
        require_choice("thermal form", self.thermal, get_args(Thermal))
        if self.mass_squared is None and self.m_diff is None:
            vars(self)["mass_squared"] = as_float64(np.square(CURRENT_MASSES))

    def parameter_value(self, field: str) -> Array:
        """The value of a parameter. `mass_squared` and `m_diff` can both be read, whichever is in use."""
        value = self.quasiparticles.mass_squared if field == "mass_squared" else getattr(self, field)
        return jnp.zeros(()) if value is None else value

    @property
    def quasiparticles(self) -> Quasiparticles:
        """The squared masses, however they were given, and the velocity."""
        if self.mass_squared is not None:
            return Quasiparticles(self.mass_squared, self.velocity)
        return Quasiparticles(
            jnp.maximum(as_float64(CURRENT_MASSES) + as_float64(self.m_diff), 0.0) ** 2, self.velocity
        )

    def thermal_model(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        statistics = sommerfeld if self.thermal == "sommerfeld" else fermi_dirac
        return statistics(self.quasiparticles, n_b, temperature, y_e)

    def cold_equilibrium_energy(self, n_b: Scalar) -> FreeEnergy:
        energy, exists = cold_beta_equilibrium(self.quasiparticles, n_b, muons=self.cold.holds_muons)
        return FreeEnergy(energy, status=status_of(inside=exists & (self.velocity > 0)))

    def domain(self) -> Domain:
        return Domain(n_b=self.cold.density_range(), y_e=Y_E_RANGES[self.thermal])

    def domain_rules(self) -> list[str]:
        is_negative = np.any(np.asarray(self.quasiparticles.mass_squared) < 0)
        return ["a negative mass_squared needs every k^2 above -M^2"] if is_negative else []

    def soft_densities(self) -> Float[Array, " probes"]:
        """The density at which s quasiparticles appear in cold beta equilibrium.

        There k_d^2 = M_s^2 - M_d^2, and n_d is nearly 2 n_B. U'' has a sharp minimum at that density, so hot
        quarks can have a narrow spinodal region around it. The probe lies just below, where U is smooth.
        """
        _, down, strange = frozen(self.quasiparticles.mass_squared)
        threshold = QUARK_UNIT * jnp.maximum(strange - down, 1.0) ** 1.5 / 2
        return jnp.clip(0.99 * threshold, *frozen(self.cold.density_range()))[None]

    def caveats(self, n_b: np.ndarray, temperature: np.ndarray, y_e: float) -> dict[str, Any]:
        message = (
            f"have T > {FAR_FROM_DEGENERACY} k_F, too far from degeneracy for the Sommerfeld form. "
            '[quarks] thermal = "fermi-dirac" holds there.'
        )
        hot = temperature > FAR_FROM_DEGENERACY * np.cbrt(n_b / QUARK_UNIT)
        return {message: hot} if self.thermal == "sommerfeld" else {}

    @property
    def evaluation_hints(self) -> Hints:
        return Hints(scratch_bytes=150 if self.thermal == "sommerfeld" else 3000)

    def vector_potential(self, n_b: ArrayLike) -> Float[Array, "*points"]:
        """The vector potential V in MeV, at `n_b` in fm^-3. It is NaN outside the model's domain."""
        return over_points(_vector_potential, self, n_b)[0]

    def landau_f0(self, n_b: ArrayLike) -> Float[Array, "*points"]:
        """Landau's f_0 = V' / 3 in MeV fm^3. With constant masses, every pair of flavours has the same."""
        return over_points(_vector_potential, self, n_b)[1] / 3

    def landau_masses(
        self, n_b: ArrayLike, temperature: ArrayLike, y_e: ArrayLike
    ) -> Float[Array, "*points 3"]:
        """The Landau masses m*_i = sqrt(k_i^2 + M_i^2) / v in MeV, for u, d and s along the last axis."""
        matter = state(self, n_b, temperature, y_e)
        fractions = jnp.stack([matter.y_u, matter.y_d, matter.y_s], axis=-1)
        densities = fractions * matter.n_b[..., None] / QUARK_UNIT
        k_squared = positive_sqrt(densities) ** (4 / 3) + 0 * densities  # the product keeps a NaN
        return (
            jnp.sqrt(k_squared + jnp.broadcast_to(self.quasiparticles.mass_squared, k_squared.shape))
            / self.velocity
        )


def _vector_potential(model: FermiLiquid, n_b: Scalar) -> tuple[Scalar, Scalar]:
    """V = (dU/dn_B) / 3, and dV/dn_B."""

    def interaction(n_b: Scalar) -> tuple[Scalar, Array]:
        term = model.cold_term(n_b)
        return term.density / 3, term.status == Status.OK

    potential, slope, exists = jax.jvp(
        jax.grad(interaction, has_aux=True), (n_b,), (jnp.ones(()),), has_aux=True
    )
    inside = exists & model.domain().contains(n_b, jnp.zeros(()), jnp.zeros(()))
    return jnp.where(inside, potential, jnp.nan), jnp.where(inside, slope, jnp.nan)
