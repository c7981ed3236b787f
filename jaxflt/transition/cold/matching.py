"""Matching a cold input to the hadrons, and cutting off its dilute part. States, tables and stars all do so.

An input that is defined by its onset density gets the hadrons' p and mu_B there.

An input without confinement, such as an NJL table, may have the higher pressure at low mu_B, then the lower,
and then the higher again. Only the dense crossing is the transition, so the input is cut between the two.
Quarks that ended at the cut would give hot matter a step in pressure, so `continuation.py` continues them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...constants import THINNEST_QUARK_MATTER
from ...matter.cold.formulas import DenseBranch
from ...matter.leptons import neutralised
from ...numerics.arrays import Scalar
from ...numerics.convexity import pressures
from ...numerics.kernels import kernel
from ...numerics.roots import frozen
from ...thermo import ColdEoS, FreeEnergy, Model, Status, with_padded_rows, with_parts
from ...thermo.beta_search import as_found, beta_search_for, solve_beta_equilibrium
from ...thermo.blocks import can_step_from_python
from ...thermo.calls import in_blocks
from ...thermo.with_nuclei import without_nuclei
from .continuation import continued

PerDensity = Float[Array, " samples"]
Marks = Bool[Array, " samples"]

_THIN_SAMPLES = 32
# fm^-3. Both phases are compared at these, which is good to about 0.3 MeV a baryon.
DENSITIES = np.append(
    np.geomspace(1e-5, THINNEST_QUARK_MATTER, _THIN_SAMPLES, endpoint=False),
    np.geomspace(THINNEST_QUARK_MATTER, 4, 64),
)
CLEAR_DIFFERENCE = 1.0  # MeV a baryon; more than the comparison can err by
# MeV a baryon. Heating to 10 MeV lowers the quarks' free energy by up to about half of this.
_SAFE_DEFICIT = 20.0


class ColdHadrons(NamedTuple):
    """Uniform hadrons in cold beta equilibrium. Where they are not known, e is infinite."""

    n_b: PerDensity
    energy_density: PerDensity


def cold_hadrons(hadrons: Model) -> ColdHadrons:
    """The hadrons against which a cold input is cut.

    Where beta equilibrium lies outside a hadronic table's range of Y_e, the nearer end stands in for it.
    """
    uniform = neutralised(without_nuclei(hadrons))
    if can_step_from_python():
        domain = jax.tree.map(float, uniform.domain())
        n_b, start = jnp.clip(DENSITIES, *domain.n_b), beta_search_for(uniform)
        return _where_known(
            n_b, in_blocks(uniform, as_found, n_b, domain.temperature[0], start=start).f.value
        )
    return _cold_hadrons(frozen(uniform))


@eqx.filter_jit
def _cold_hadrons(uniform: Model) -> ColdHadrons:
    n_b, model = jnp.clip(DENSITIES, *uniform.domain().n_b), uniform.cold_limit().prepared()
    coldest = jnp.float64(model.domain().temperature[0])
    return _where_known(n_b, jax.vmap(solve_beta_equilibrium, (None, 0, None))(model, n_b, coldest).f.value)


@kernel("the cold hadrons")
def _where_known(n_b: PerDensity, f: FreeEnergy) -> ColdHadrons:
    return ColdHadrons(n_b, jnp.where((f.status == Status.OK) & jnp.isfinite(f.density), f.density, jnp.inf))


def matched(quarks: Model, hadrons_at: Callable[[Scalar], Any]) -> Model:
    """`quarks`, with each input that is defined by its onset made explicit.

    `hadrons_at` gives the hadrons' cold p and e at a density.
    """

    def match(cold: ColdEoS) -> ColdEoS:
        return cold if (n_b := cold.matching_density()) is None else cold.through(*hadrons_at(n_b))

    return with_parts(quarks, ColdEoS, match)


def matched_and_cut(
    quarks: Model,
    hadrons_at: Callable[[Scalar], Any],
    hadrons: Callable[[], ColdHadrons],
    *,
    continued_above: bool = False,
) -> Model:
    """`quarks`, `matched` and then restricted to their dense branch. `hadrons` is called only if needed.

    A flash needs `continued_above`, since the quarks of a mixture can be denser than the input's last row.
    """

    def cut(cold: ColdEoS) -> ColdEoS:
        if cold.confines:
            return cold
        branch = dense_branch_of(with_padded_rows(cold), hadrons())
        return branch.with_fields(whole=cold, is_continued_above=jnp.bool_(continued_above))

    return matched(quarks, hadrons_at).with_cold_inputs(cut)


@kernel("the cut of the cold input")
def dense_branch_of(cold: ColdEoS, hadrons: ColdHadrons) -> DenseBranch:
    """`cold` from its cut or its lowest density upwards, and continued downwards if that is possible."""
    return continued(cold, compare(cold, hadrons).cut, *frozen(hadrons))


class Comparison(NamedTuple):
    """A cold input against hadrons of the same mu_B."""

    n_b: PerDensity
    mu_b: PerDensity
    pressure: PerDensity
    pressure_difference: PerDensity  # (p_quarks - p_hadrons) / n_B, in MeV; NaN where either is unknown
    dilute: Marks  # below the dense crossing, yet stable or apt to become so when warm
    cut: Scalar  # fm^-3; 0 if none is needed, or none would help


@kernel("the cut of the cold input")
def compare(cold: ColdEoS, hadrons: ColdHadrons) -> Comparison:
    """The hadrons' pressure is the Legendre transform p(mu_B) = max over n_B of (mu_B n_B - e)."""
    cold, hadrons = frozen((cold, hadrons))
    n_b = jnp.clip(DENSITIES, *cold.density_range())
    energy_density, mu_b = jax.vmap(jax.value_and_grad(cold.energy_density))(n_b)
    pressure = n_b * mu_b - energy_density

    trials = pressures(mu_b, *hadrons)
    hadron_density = hadrons.n_b[jnp.argmax(trials, axis=1)]
    known = hadron_density < jnp.max(hadrons.n_b, where=jnp.isfinite(hadrons.energy_density), initial=0.0)
    difference = jnp.where(known, (pressure - jnp.maximum(trials.max(axis=1), 0.0)) / n_b, jnp.nan)

    # Since dp = n_B dmu_B, the pressure difference falls with mu_B where the quarks are the less dense.
    is_falling = (n_b < hadron_density) & (difference > CLEAR_DIFFERENCE)
    # An input that is given by its sound speed is known to be on its dense branch from its anchor upwards.
    # Any other counts as dilute only if the difference falls at its first row.
    known_at = cold.anchor_density()
    anchor, before_dense_branch = (jnp.inf, n_b == n_b[0]) if known_at is None else (known_at, n_b < known_at)
    thin = (n_b < 0.999 * THINNEST_QUARK_MATTER) & (pressure > 0)
    dilute = thin | (is_falling & before_dense_branch)

    cut = jnp.minimum(_cut(n_b, energy_density, difference, dilute, hadrons), anchor)
    cut = jnp.where(dilute.any() & (cut < jnp.inf), cut, 0.0)
    return Comparison(n_b, mu_b, pressure, difference, dilute, cut)


def _cut(
    n_b: PerDensity, energy_density: PerDensity, difference: PerDensity, dilute: Marks, hadrons: ColdHadrons
) -> Scalar:
    """The lowest safe density between the two crossings, or else the last where e is clearly the higher.

    A mixed region ends on the cut once the quarks there have the lower f. It reaches down to dilute hadrons
    once the quarks lie below those hadrons' tangent. A safe cut lies `_SAFE_DEFICIT` above that tangent.
    """
    above = n_b > jnp.max(n_b, where=dilute, initial=0.0)
    has_crossed = jnp.cumsum(above & (difference < 0)) > 0
    between = has_crossed & (difference < 0) & (jnp.cumsum(has_crossed & (difference > 0)) == 0)
    clear = between & (energy_density / n_b - hadrons.energy_density / hadrons.n_b > CLEAR_DIFFERENCE)

    (n, next_n), (e, next_e) = (column[_THIN_SAMPLES : _THIN_SAMPLES + 2] for column in hadrons)
    tangent = e + (next_e - e) / (next_n - n) * (n_b - n)
    safe = clear & (energy_density - tangent > _SAFE_DEFICIT * n_b)
    choices = (
        jnp.min(n_b, where=safe, initial=jnp.inf),
        jnp.max(n_b, where=clear, initial=0.0),
        n_b[jnp.argmin(jnp.where(between, difference * n_b, 0.0))],
    )
    return jnp.select([safe.any(), clear.any(), between.any()], choices, jnp.inf)
