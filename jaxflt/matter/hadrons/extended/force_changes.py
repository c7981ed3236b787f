"""The changes that a cold table's columns and density jumps make to a force, and its beta equilibrium."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....constants import MUON_MASS
from ....errors import JaxfltError
from ....numerics.arrays import Scalar
from ....numerics.compiler import at_most
from ....numerics.kernels import kernel
from ....numerics.log_spline import LogSpline
from ....numerics.roots import frozen
from ....thermo.cold_composition import ColdComposition
from ...cold.extension import ColdMinimum
from ..forces.cold import cold_energy
from ..forces.fields import MeanField
from .density_fit import DensityFit, SampledColumn
from .landau_mass import LandauMass
from .plateaus import PlateauTerm
from .symmetry_energy import symmetry_change, symmetry_term

# The force's cold beta equilibrium is solved at this many densities, between these two in fm^-3.
_NODES, _LOWEST_N_B, _HIGHEST_N_B = 256, 0.02, 30.0
_NODES_WITH_HYPERONS = 2048  # cs2 has a cusp at each threshold, which a spline follows only slowly
_UNIFORM_FROM = 0.1  # fm^-3; the composition at lower densities may be that of a crust
_FEWEST_ROWS = 3
_RANGES = {"y_e": (0.0, 0.45), "landau_mass": (50.0, 2000.0)}


class FollowedColumns(NamedTuple):
    """The columns of a cold input that change the force."""

    charge: SampledColumn | None = None  # per baryon
    mu_e: SampledColumn | None = None  # MeV
    landau_mass: SampledColumn | None = None  # MeV

    @classmethod
    def of(cls, composition: ColdComposition | None, has_muons: bool) -> "FollowedColumns":
        """Sample the columns. Without a column of their own, muons are in equilibrium with the electrons."""
        rows = composition and composition.rows(composition.n_b >= _UNIFORM_FROM)
        if rows is None or len(rows.n_b) < _FEWEST_ROWS:
            return cls()
        for name, (low, high) in _RANGES.items():
            if name in rows.columns and np.any((rows.columns[name] < low) | (rows.columns[name] > high)):
                raise JaxfltError(
                    f"The cold input's {name} runs from {rows.columns[name].min():.3g} to "
                    f"{rows.columns[name].max():.3g}, but must lie between {low:g} and {high:g}. Correct "
                    "that column, or set composition = false under [cold]."
                )
        found = {"landau_mass": rows.columns.get("landau_mass")}
        if (y_e := rows.columns.get("y_e")) is not None and (mu_e := rows.mu_e) is not None:
            muons = y_e * np.maximum(1 - (MUON_MASS / np.maximum(mu_e, 1.0)) ** 2, 0) ** 1.5
            found |= dict(charge=y_e + rows.columns.get("y_mu", muons if has_muons else 0.0), mu_e=mu_e)
        return cls(**{name: SampledColumn.of(rows.n_b, x) for name, x in found.items() if x is not None})


class ForceChanges(NamedTuple):
    landau_mass: LandauMass | None = None
    symmetry: DensityFit | None = None
    plateaus: PlateauTerm | None = None

    def cold(self, n_b: Scalar, y_e: Scalar) -> Scalar:
        """The change of the energy density at T = 0."""
        return (
            (self.landau_mass.cold_change(n_b, y_e) if self.landau_mass else jnp.zeros(()))
            + (symmetry_term(self.symmetry, n_b, y_e) if self.symmetry else 0.0)
            + (self.plateaus(n_b, y_e) if self.plateaus else 0.0)
        )


@kernel("the force's cold beta equilibrium")
def changed_force(
    force: MeanField,
    highest_densities: tuple[Scalar, Scalar],
    columns: FollowedColumns,
    jumps: Float[Array, "jumps 2"],
    *,
    muons: bool,
) -> tuple[LogSpline, ForceChanges]:
    """The changed force's energy per baryon in cold beta equilibrium, and the changes themselves.

    `highest_densities` are those of the force and of the cold input.
    """
    (force_limit, input_limit), minimum = frozen(highest_densities), ColdMinimum(_cold_energy, muons)
    changes = ForceChanges(columns.landau_mass and LandauMass.of(force, force_limit, columns.landau_mass))
    if columns.charge and columns.mu_e:
        last = jnp.sum(columns.charge.n_b <= force_limit) - 1  # rows beyond the force's end repeat this one
        rows = jax.tree.map(
            lambda x: x[jnp.minimum(jnp.arange(len(x)), last)], (columns.charge, columns.mu_e.values)
        )
        changes = changes._replace(symmetry=symmetry_change(partial(_cold_energy, (force, changes)), *rows))
    if len(jumps):
        model = force, changes
        plateaus = PlateauTerm.of(
            at_most(jumps, force_limit / 1.03), partial(_cold_energy, model), partial(minimum.y_e, model)
        )
        changes = changes._replace(plateaus=plateaus)

    low, high = (jnp.float64(_LOWEST_N_B), at_most(at_most(1.1 * input_limit, force_limit), _HIGHEST_N_B))
    n_b = LogSpline.nodes(low, high, _NODES_WITH_HYPERONS if force.hyperons else _NODES)
    energy_density = jax.vmap(partial(minimum.energy_density, (force, changes)))(n_b)
    return LogSpline.through(low, high, energy_density / n_b), changes


def _cold_energy(model: tuple[MeanField, ForceChanges], n_b: Scalar, y_e: Scalar) -> Scalar:
    force, changes = model
    return cold_energy(force, (1 - y_e) * n_b, y_e * n_b) + changes.cold(n_b, y_e)
