"""Where a cold input begins to be quark matter.

An input without confinement, such as an NJL table, goes on to densities at which it can beat hadrons, lose
to them, and win again. Only the dense crossing is the transition, so a hybrid cuts the rest off.
Quarks that end at a cut, or at a first row, would give hot matter a step in pressure. So they are continued.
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
from ...matter.hadrons.with_nuclei import without_nuclei
from ...numerics.arrays import Scalar
from ...numerics.convexity import pressures
from ...numerics.roots import frozen
from ...thermo import ColdEoS, Domain, Model, Status, with_parts
from .continuation import continued

PerDensity = Float[Array, " samples"]
Marks = Bool[Array, " samples"]

_THIN_SAMPLES = 32
# fm^-3. Both phases are compared at these, which is good to about 0.3 MeV a baryon.
DENSITIES = np.append(
    np.geomspace(1e-5, THINNEST_QUARK_MATTER, _THIN_SAMPLES, endpoint=False),
    np.geomspace(THINNEST_QUARK_MATTER, 4, 64),
)
_ELECTRON_FRACTIONS = 0.5 * np.linspace(0.04, 1, 20) ** 2
CLEAR_LEAD = 1.0  # MeV a baryon; more than the comparison can err by
# MeV a baryon. Heating to 10 MeV gains quarks up to about half of this.
_SAFE_LOSS = 20.0


class ColdHadrons(NamedTuple):
    """Hadrons in cold beta equilibrium. Where they are not known, e is infinite."""

    n_b: PerDensity
    energy_density: PerDensity

    @staticmethod
    @jax.jit
    def points(domain: Domain) -> tuple[Array, Array, Array]:
        """The (n_B, T, Y_e) at which `least` wants the free energy."""
        n_b, y_e = jnp.meshgrid(jnp.clip(DENSITIES, *domain.n_b), jnp.clip(_ELECTRON_FRACTIONS, *domain.y_e))
        return n_b.ravel(), jnp.full(n_b.size, domain.temperature[0], jnp.float64), y_e.ravel()

    @staticmethod
    @jax.jit
    def least(n_b: Array, f: Array, status: Array) -> "ColdHadrons":
        known = jnp.where((status == Status.OK) & jnp.isfinite(f), f, jnp.inf)
        return ColdHadrons(n_b[: len(DENSITIES)], known.reshape(-1, len(DENSITIES)).min(axis=0))


@eqx.filter_jit
def cold_hadrons(hadrons: Model) -> ColdHadrons:
    """The least f among some Y_e, without nuclei. `cold_state` takes three times as long to compile."""
    uniform = frozen(without_nuclei(hadrons))
    points = ColdHadrons.points(uniform.domain())
    value = jax.vmap(uniform.free_energy)(*points)
    return ColdHadrons.least(points[0], value.density, value.status)


class Comparison(NamedTuple):
    """A cold input against hadrons of the same mu_B."""

    n_b: PerDensity
    mu_b: PerDensity
    pressure: PerDensity
    lead: PerDensity  # its excess pressure over n_B, in MeV; NaN where either phase is unknown
    dilute: Marks  # below the dense crossing, yet stable or apt to become so when warm
    cut: Scalar  # fm^-3; 0 if none is needed, or none would help


@eqx.filter_jit
def compare(cold: ColdEoS, hadrons: ColdHadrons) -> Comparison:
    cold, hadrons = frozen((cold, hadrons))
    n_b = jnp.clip(DENSITIES, *cold.density_range())
    energy_density, mu_b = jax.vmap(jax.value_and_grad(cold.energy_density))(n_b)
    pressure = n_b * mu_b - energy_density

    rivals = pressures(mu_b, *hadrons)
    rival_density = hadrons.n_b[jnp.argmax(rivals, axis=1)]
    known = rival_density < jnp.max(hadrons.n_b, where=jnp.isfinite(hadrons.energy_density), initial=0.0)
    lead = jnp.where(known, (pressure - jnp.maximum(rivals.max(axis=1), 0.0)) / n_b, jnp.nan)

    # Quarks that are thinner than the hadrons lose their lead as they are compressed.
    fading = (n_b < rival_density) & (lead > CLEAR_LEAD)
    # Matter that is given by its sound speed is anchored on its dense branch. Other fades from its first row.
    known_at = cold.anchor_density()
    anchor, before_dense_branch = (jnp.inf, n_b == n_b[0]) if known_at is None else (known_at, n_b < known_at)
    thin = (n_b < 0.999 * THINNEST_QUARK_MATTER) & (pressure > 0)
    dilute = thin | (fading & before_dense_branch)

    cut = jnp.minimum(_cut(n_b, energy_density, lead, dilute, hadrons), anchor)
    return Comparison(n_b, mu_b, pressure, lead, dilute, jnp.where(dilute.any() & (cut < jnp.inf), cut, 0.0))


@eqx.filter_jit
def dense_branch_of(cold: ColdEoS, hadrons: ColdHadrons) -> DenseBranch:
    """`cold` from its cut or its lowest density upwards, and continued downwards if that is possible."""
    return continued(cold, compare(cold, hadrons).cut, *frozen(hadrons))


def _cut(
    n_b: PerDensity, energy_density: PerDensity, lead: PerDensity, dilute: Marks, hadrons: ColdHadrons
) -> Scalar:
    """The lowest safe density between the two crossings, or else the last where the quarks clearly lose.

    A mixed region rests on the cut once the quarks there have the lower f. It reaches the thin hadrons
    once they lie below those hadrons' tangent.
    """
    above = n_b > jnp.max(n_b, where=dilute, initial=0.0)
    has_lost = jnp.cumsum(above & (lead < 0)) > 0
    losing = has_lost & (lead < 0) & (jnp.cumsum(has_lost & (lead > 0)) == 0)
    clear = losing & (energy_density / n_b - hadrons.energy_density / hadrons.n_b > CLEAR_LEAD)

    (n, next_n), (e, next_e) = (column[_THIN_SAMPLES : _THIN_SAMPLES + 2] for column in hadrons)
    tangent = e + (next_e - e) / (next_n - n) * (n_b - n)
    safe = clear & (energy_density - tangent > _SAFE_LOSS * n_b)
    choices = (
        jnp.min(n_b, where=safe, initial=jnp.inf),
        jnp.max(n_b, where=clear, initial=0.0),
        n_b[jnp.argmin(jnp.where(losing, lead * n_b, 0.0))],
    )
    return jnp.select([safe.any(), clear.any(), losing.any()], choices, jnp.inf)


def matched(quarks: Model, hadrons_at: Callable[[Scalar], Any]) -> Model:
    """With each input that is defined by the hadrons made explicit. `hadrons_at` gives their cold p and e."""

    def match(cold: ColdEoS) -> ColdEoS:
        return cold if (n_b := cold.matching_density()) is None else cold.through(*hadrons_at(n_b))

    return with_parts(quarks, ColdEoS, match)


def joined(
    quarks: Model,
    hadrons_at: Callable[[Scalar], Any],
    rivals: Callable[[], ColdHadrons],
    *,
    with_room_above: bool = False,
) -> Model:
    """`matched`, and from their cut upwards. States, tables and stars each bring their own cold hadrons.

    Tie lines need `with_room_above`, which continues the quarks above their highest density.
    """

    def cut(cold: ColdEoS) -> ColdEoS:
        if cold.confines:
            return cold
        return dense_branch_of(cold, rivals()).with_fields(has_room_above=jnp.bool_(with_room_above))

    return matched(quarks, hadrons_at).with_cold_inputs(cut)
