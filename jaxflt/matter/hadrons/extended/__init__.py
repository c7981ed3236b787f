"""Hot hadrons from a cold EoS. A nuclear force supplies the dependence on T and Y_e, and the nuclei."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ....errors import JaxfltError, warn
from ....numerics.arrays import Parameter, Scalar, as_float64, is_traced
from ....numerics.compiler import at_least
from ....numerics.kernels import kernel
from ....numerics.roots import frozen
from ....thermo import (
    ColdEoS,
    Composition,
    Domain,
    Expansion,
    FreeEnergy,
    Model,
    parameter,
    parts,
    with_padded_rows,
)
from ....thermo.model import Sum
from ....thermo.with_nuclei import without_nuclei
from ...cold.extension import ColdExtension, require_cold_eos
from ..forces import NuclearForce
from ..forces.sets import DD2
from ..nuclei import NuclearMixture
from .force_changes import FollowedColumns, ForceChanges, changed_force
from .join import JOIN_END, JOIN_START, JoinedCold
from .landau_mass import raithel_landau_mass

_JOIN = "the join of the cold input to the crust"
_LARGEST_FACTOR = 1.03  # on n_B; three times what the conventions for a baryon's mass explain
# The last nuclei dissolve at this n_B, T and Y_e. DD2 has only dp/dn_B = 23 MeV there, and the cold term may
# lower that by at most 20 MeV.
_SOFTEST_POINT, _LARGEST_DP_DN_DROP = (0.129, 13.0, 0.29), 20.0


class ExtendedHadrons(Model):
    """Cold hadronic matter, extended in temperature and Y_e by a nuclear force, without leptons.

    Cold beta equilibrium is the force's own crust below 0.08 fm^-3, and has the p(e) of `cold` above 0.16.
    There n_B is that of `cold` times `density_factor`. A `y_e` in its composition sets the symmetry energy,
    and a `landau_mass` the thermal pressure.

    Args:
        cold: Hadrons at T = 0 in beta equilibrium. A crust is not needed, and is not used.
        force: A built-in force, with or without nuclei. The default is `NuclearMixture(DD2())`.
        raithel_density: With `raithel_alpha`, it sets the Landau mass in place of a column. In fm^-3.
        raithel_alpha: The exponent in M* = 930.6 MeV / sqrt(1 + (n_B / raithel_density)^(2 alpha)).
    """

    cold: ColdEoS
    force: Model
    columns: FollowedColumns
    raithel_density: Parameter = parameter(
        None, low=0.05, high=1.0, unit="fm^-3", scale=0.05, meaning="where the Dirac mass has fallen by 29%"
    )
    raithel_alpha: Parameter = parameter(None, low=0.3, high=2.0, scale=0.3, meaning="how fast it falls")

    file_section: ClassVar[str | None] = "hadrons"

    def __init__(
        self,
        cold: ColdEoS,
        force: Model | None = None,
        *,
        raithel_density: ArrayLike | None = None,
        raithel_alpha: ArrayLike | None = None,
    ) -> None:
        require_cold_eos(cold)
        force = NuclearMixture(DD2()) if force is None else force
        if not isinstance(force, NuclearForce | NuclearMixture):
            raise JaxfltError('Cold hadrons take their heat from a built-in nuclear force, such as "dd2".')
        if (raithel_density is None) != (raithel_alpha is None):
            raise JaxfltError("Give both raithel_density and raithel_alpha, or neither.")
        self.cold, self.force = cold, force
        self.raithel_density, self.raithel_alpha = raithel_density, raithel_alpha
        self.columns = FollowedColumns.of(None if is_traced(cold) else cold.composition(), cold.holds_muons)
        if force.constituents.has_hyperons and raithel_density is not None:
            raise JaxfltError(
                "Raithel's effective mass is that of nucleons alone, and this force has hyperons. Remove "
                'raithel_density and raithel_alpha, or take a force such as "dd2".'
            )
        if force.constituents.has_hyperons and self.columns.landau_mass:
            warn("The cold input's landau_mass is not followed, since the force has hyperons.")
            self.columns = self.columns._replace(landau_mass=None)

    def __check_init__(self) -> None:
        if is_traced(self):
            return
        if (highest := float(np.asarray(self.cold.density_range()[1]))) <= JOIN_END:
            raise JaxfltError(
                f"The cold input ends at {highest:.3g} fm^-3, and hadrons are joined to the force's crust at "
                f"{JOIN_END}. Give rows of a star's core."
            )
        _require_valid_join(self._correction())

    @property
    def density_factor(self) -> Scalar:
        """The ratio of n_B above the join to the cold input's n_B at the same p and e."""
        return self._correction().cold.density_factor

    def declarations(self) -> dict[str, Any]:
        return {} if self.raithel_density is None else super().declarations()

    def prepared(self) -> Model:
        """The force plus its correction, as a sum, so that a table reuses the force's compiled kernels."""
        return Sum(self.force.prepared(), self._correction())

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.prepared().free_energy(n_b, temperature, y_e)

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        return self.prepared().expansion(n_b, temperature, y_e)

    def domain(self) -> Domain:
        return self.prepared().domain()

    def useful_range(self) -> Domain:
        return self.prepared().useful_range()

    def why_it_ends(self) -> str:
        ends = np.array([self.force.domain().n_b[1], self.cold.density_range()[1], self.cold.causal_up_to()])
        return self.force.why_it_ends() if ends.argmin() == 0 else self.cold.why_it_ends()

    def cold_matter(self) -> Model | ColdEoS:
        return self if isinstance(self.force, NuclearMixture) else self._correction().cold

    def cold_limit(self) -> Model:
        return self if isinstance(self.force, NuclearMixture) else self.prepared().cold_limit()

    def with_cold_inputs(self, change: Callable[[ColdEoS], ColdEoS]) -> Self:
        return self.with_fields(cold=change(self.cold))

    def _correction(self) -> "ForceCorrection":
        force: Any = without_nuclei(self.force).prepared()
        columns = self.columns
        if self.raithel_density is not None:
            columns = columns._replace(
                landau_mass=raithel_landau_mass(self.raithel_density, self.raithel_alpha)
            )
        limits = as_float64(force.domain().n_b[1]), as_float64(self.cold.density_range()[1])
        energy, changes = changed_force(
            force.mean_field(), limits, columns, self.cold.density_jumps(), muons=self.cold.holds_muons
        )
        return ForceCorrection(_joined(with_padded_rows(self.cold), energy), changes)


class ForceCorrection(ColdExtension):
    """What `ExtendedHadrons` adds to its force: the cold term U(n_B), and the `ForceChanges`."""

    cold: JoinedCold
    changes: ForceChanges

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """The correction's slope in each nucleon's density adds to its potential, so mu = mu* + U still."""

        def density(n_b: Scalar, y_e: Scalar) -> tuple[Scalar, FreeEnergy]:
            value = ColdExtension.free_energy(self, n_b, temperature, y_e)
            return value.density, value

        (by_n, by_y), value = jax.grad(density, (0, 1), has_aux=True)(n_b, y_e)
        u_n = by_n - y_e * by_y / n_b
        return value._replace(composition=Composition(u_n=u_n, u_p=u_n + by_y / n_b))

    def thermal_model(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """The part of f_0 that is not the force's own."""
        mass = self.changes.landau_mass
        thermal = mass.thermal_change(n_b, temperature, y_e) if mass else 0.0
        return FreeEnergy(self.changes.cold(n_b, y_e) + thermal)

    def cold_equilibrium_energy(self, n_b: Scalar) -> FreeEnergy:
        return FreeEnergy(self.cold.force_energy_density(n_b))

    def cold_term(self, n_b: Scalar) -> FreeEnergy:
        """U, set to exactly zero below the join, where the pressure can be less than the rounding of e."""
        term = super().cold_term(at_least(n_b, JOIN_START))
        return FreeEnergy(jnp.where(n_b > JOIN_START, term.density, 0.0))

    def domain(self) -> Domain:
        return Domain(n_b=(0.0, frozen(self.cold.density_range()[1])))


def joined_cold_of(hadrons: Model) -> JoinedCold:
    """The cold matter of the `ExtendedHadrons` inside `hadrons`, whether they are prepared or not."""
    (joined,) = parts([hadrons.prepared()], JoinedCold)
    return joined


_joined = kernel(_JOIN)(JoinedCold.of)


class TooSoftError(JaxfltError):
    """Cold hadrons that are far softer than their force near saturation density."""


def _require_valid_join(correction: ForceCorrection) -> None:
    joined, (n_b, pressure, dp_dn_drop) = correction.cold, map(np.asarray, _across_the_join(correction))
    if not abs(math.log(float(joined.density_factor))) < math.log(_LARGEST_FACTOR):
        energy = float(joined.cold.energy_density(jnp.asarray(n_b[-1]))) / n_b[-1]
        raise JaxfltError(
            f"The cold input is not nuclear matter: it has {energy:.0f} MeV a baryon at {n_b[-1]:.3g} fm^-3, "
            f"where nucleons have about {float(joined.force_energy(jnp.asarray(n_b[-1]))):.0f}. Check its "
            'units and any anchor, or set matter = "quarks" under [cold].'
        )
    if np.any(np.diff(pressure) <= 0) or dp_dn_drop > _LARGEST_DP_DN_DROP:
        raise TooSoftError(
            f"The cold input is too soft to join this force: p would go from {pressure[0]:.2g} MeV/fm^3 at "
            f"{JOIN_START} fm^-3 to only {pressure[-1]:.2g} at {n_b[-1]:.3g}, and matter in between would be "
            "unstable. Give [hadrons] a lower symmetry_slope."
        )


@kernel(_JOIN)
def _across_the_join(correction: ForceCorrection) -> tuple[Array, Array, Scalar]:
    """Densities across the join, the cold pressure at each, and the drop of dp/dn_B at `_SOFTEST_POINT`."""
    joined = correction.cold
    end = jnp.where(jnp.isfinite(joined.end), joined.end, at_least(joined.cold.density_range()[0], JOIN_END))
    n_b, (density, temperature, y_e) = jnp.linspace(JOIN_START, end, 32), jnp.array(_SOFTEST_POINT)
    around = jax.vmap(correction.free_energy, (0, None, None))(
        density * np.array([0.99, 1, 1.01]), temperature, y_e
    )
    return n_b, jax.vmap(joined.pressure)(n_b), around.density @ np.array([-1, 2, -1]) / (1e-4 * density)
