"""The continuation of cold quark matter beyond its own densities, where a hot or mixed state needs it.

Hot quarks expand below the first row. The continuation has the same e and p there, and must not give cold
matter a new transition. Since dp = n_B dmu_B, that holds if it is denser than the hadrons at every mu_B.

In dilute matter its energy tends to that of free quarks plus a bag constant. The cold term of a Fermi liquid
then tends to a constant. With less kinetic energy, that term would be concave, and hot quarks unstable.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...constants import HBAR_C
from ...matter.cold.formulas import DenseBranch, QuarkContinuation
from ...numerics.arrays import Flag, Scalar
from ...numerics.compiler import clamp
from ...numerics.convexity import pressures
from ...numerics.roots import frozen, with_slope
from ...thermo import ColdEoS

# mu_B / n_B^(1/3) of free u and d quarks with n_d = 2 n_u, in MeV fm. Dilute quark matter has no s.
_FREE_QUARKS = HBAR_C * math.pi ** (2 / 3) * (1 + 2 ** (4 / 3))
# The continuations, in the order of trial: a share of that kinetic energy, and cs2 at the first row.
# The first share is a little over 1, to outweigh a negative b at the lowest densities.
_SHARES, _SOUND_SPEEDS = np.array(
    list(itertools.product((1.05, 0.7, 0.3), (1 / 3, *np.arange(4, 10) / 10)))
).T
_EXPANSIONS = np.geomspace(1, 0.01, 64)  # the ratios of density at which each is examined
_STEP = 1.01  # a ratio of densities
_NEAREST_CS2 = 0.05  # none is tried whose cs2 is further than this below the input's own


def continued(
    cold: ColdEoS,
    cut: Scalar,
    hadron_density: Float[Array, " samples"],
    hadron_energy: Float[Array, " samples"],
) -> DenseBranch:
    """`cold` above `cut`, or above its lowest density if that is 0, and a continuation below.

    Below a cut the first choice is a plain bag, if that stays above the cold hadrons in energy.
    """
    low, high = cold.density_range()
    start = jnp.where(cut > 0, cut, low)
    n_b = jnp.where(start > 0, start, jnp.clip(1.0, low, high))
    state = n_b, *jax.value_and_grad(cold.energy_density)(n_b)

    kinetic = jnp.append(state[2], _SHARES * _FREE_QUARKS * jnp.cbrt(n_b))
    choices = jax.vmap(QuarkContinuation.through, (None, None, None, 0, 0))(
        *state, kinetic, jnp.append(1 / 3, _SOUND_SPEEDS)
    )
    bag, others = (
        jax.tree.map(lambda x, rows=rows: x[rows], frozen(choices)) for rows in (0, slice(1, None))
    )

    is_above = (jax.vmap(bag.energy_density)(hadron_density) > hadron_energy) | ~jnp.isfinite(hadron_energy)
    bag_is_valid = (cut > 0) & jnp.all(is_above, where=hadron_density < cut)
    is_denser, stays_metastable = jax.vmap(_compared_with_hadrons, (0, None, None))(
        others, hadron_density, hadron_energy
    )
    own_cs2 = _mean_cs2(*frozen((cold, n_b)))
    is_smooth = jnp.minimum(own_cs2, _SOUND_SPEEDS.max()) - _NEAREST_CS2 <= _SOUND_SPEEDS
    rank = jnp.append(4 * bag_is_valid, jnp.where(is_denser, 2 + is_smooth, stays_metastable))

    chosen = jax.tree.map(lambda x: x[jnp.argmax(rank)], choices)
    branch = DenseBranch(
        cold, start, chosen, (start > 0) & (rank.max() > 0), _above_last_row(cold, n_b), jnp.bool_(False)
    )
    return branch.with_fields(holds_muons=cold.holds_muons)


def _above_last_row(cold: ColdEoS, any_density: Scalar) -> QuarkContinuation:
    """The continuation upwards, for the quarks of a mixture, which are denser than the whole.

    Held on the last row they could not be compressed, and the mixture would be acausal.
    """
    highest = jnp.float64(cold.density_range()[1])
    n_b = jnp.where(jnp.isfinite(highest), highest, _STEP * any_density)
    energy_density, mu_b = jax.value_and_grad(cold.energy_density)(n_b)
    cs2 = clamp(_mean_cs2(cold, n_b / _STEP), 1 / 3, _SOUND_SPEEDS.max())
    return QuarkContinuation.through(n_b, energy_density, mu_b, 1.5 * (1 - cs2) * mu_b, cs2)


def _mean_cs2(cold: ColdEoS, n_b: Scalar) -> Scalar:
    """dln mu_B / dln n_B over one step upwards."""
    return jnp.log(cold.chemical_potential(_STEP * n_b) / cold.chemical_potential(n_b)) / math.log(_STEP)


def _compared_with_hadrons(
    quarks: QuarkContinuation,
    hadron_density: Float[Array, " samples"],
    hadron_energy: Float[Array, " samples"],
) -> tuple[Flag, Flag]:
    """Whether the quarks are denser than the hadrons at every mu_B, and whether p_Q - p_H stays lower."""
    n_b = quarks.density * _EXPANSIONS
    energy_density, mu_b = jax.vmap(with_slope(quarks.energy_density))(n_b)
    pressure = n_b * mu_b - energy_density
    # Only matter that is absolutely stable already may have a surface below the hadrons' energy per baryon.
    energy, least = energy_density / n_b, jnp.min(hadron_energy / hadron_density)
    is_valid = (
        jnp.all(jnp.diff(mu_b) < 0) & (pressure[-1] < 0) & ((energy.min() > least) | (energy[0] < least))
    )

    hadron_mu = jnp.nan_to_num(jnp.diff(hadron_energy) / jnp.diff(hadron_density), nan=1e9, posinf=1e9)
    middles = jnp.sqrt(hadron_density[1:] * hadron_density[:-1])
    is_denser = n_b > jnp.interp(mu_b, jax.lax.cummax(hadron_mu), middles, left=0.0)
    excess = pressure - jnp.maximum(pressures(mu_b, hadron_density, hadron_energy).max(axis=1), 0.0)
    return is_valid & jnp.all(is_denser | (pressure <= 0)), is_valid & jnp.all(excess <= excess[0])
