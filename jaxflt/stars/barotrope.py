"""From a model or a cold input to the one-dimensional equation of state of a star."""

import warnings
from typing import Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..errors import JaxfltError, JaxfltWarning
from ..matter.bag import Bag
from ..matter.cold import ColdEoS
from ..matter.dd2 import DD2
from ..matter.fermi_liquid import FermiLiquid
from ..matter.leptons import Leptons
from ..matter.nuclei import NuclearMixture
from ..matter.nuclei.crust import DD2Crust
from ..numerics.arrays import Scalar, as_float64, is_traced
from ..thermo.model import Model, Sum, parts
from ..transition.confinement import DENSITIES, ColdHadrons, compare, may_lack_confinement
from ..transition.hybrid import Hybrid
from ..transition.matching import MatchedSoundSpeed, without_nuclei
from .crust import CRUST_DENSITY, SLyCrust, with_crust
from .layers import Barotrope, Matter
from .sampling import THINNEST, adiabatic_barotrope, cold_barotrope, crust_layer, equilibrium_barotrope
from .transition import with_quarks, with_sound_speed

Crust: TypeAlias = ColdEoS | Literal["auto", "sly"] | None

THINNEST_QUARKS = 0.05  # fm^-3; well below the surface of quark matter
THINNEST_CORE = 2e-3  # fm^-3; well below where a crust ends


def barotrope(
    matter: Model | ColdEoS | Barotrope,
    *,
    entropy: ArrayLike | None = None,
    y_e: ArrayLike | None = None,
    crust: Crust = "auto",
) -> Barotrope:
    """Cold matter in beta equilibrium or, given both, matter of fixed `entropy` per baryon and `y_e`.

    `crust` is a `ColdEoS`, "sly" for the analytic SLy crust, or None. With "auto", cold DD2 has the
    crust of its own nuclei, or SLy if it has none, and all other matter reaches the surface by itself.
    """
    if not (isinstance(crust, ColdEoS) or crust in ("auto", "sly", None)):
        raise JaxfltError(
            f"crust is a ColdEoS, 'auto', 'sly' or None, not {crust!r}. load_cold reads a file."
        )
    if (entropy is None) != (y_e is None):
        raise JaxfltError("A hot star needs both entropy and y_e.")
    if isinstance(matter, Barotrope):
        if entropy is not None or crust != "auto":
            raise JaxfltError("A barotrope already has its entropy, y_e and crust.")
        return matter
    if not isinstance(matter, Model | ColdEoS):
        raise JaxfltError(f"Stars need a Model or a ColdEoS, not {type(matter).__name__}. Try load_model.")

    if entropy is not None:
        if not isinstance(matter, Model):
            raise JaxfltError("A cold input has no entropy. For a hot star, extend it with FermiLiquid.")
        if jnp.ndim(entropy) or jnp.ndim(y_e):  # type: ignore[arg-type]
            raise JaxfltError("entropy and y_e are one number each. For many stars, use jax.vmap.")
        eos = _hot(matter, as_float64(entropy), as_float64(y_e), None if crust == "auto" else crust)
    elif isinstance(matter, Hybrid):
        eos = hybrid_barotrope(cold_phase(matter.hadrons, crust), matter.quarks)
    else:
        eos = cold_phase(matter, crust)
    if not is_traced(eos):
        _review(eos, hot=entropy is not None)
    return eos


def cold_phase(matter: Model | ColdEoS, crust: Crust) -> Barotrope:
    """The cold barotrope of matter that is not a hybrid."""
    matter = cold_input(matter)
    mixtures = parts(matter, NuclearMixture)
    if crust == "auto":
        crust = DD2Crust(mixtures[0].dd2) if mixtures else "sly" if parts(matter, DD2) else None
    if mixtures and crust is not None and isinstance(matter, Model):
        matter = without_nuclei(matter)  # they are all in the crust, and the core compiles faster without
    eos = _cold(matter, THINNEST if crust is None else THINNEST_CORE)
    return eos if crust is None else _crusted(eos, crust)


def hybrid_barotrope(hadrons: Barotrope, quarks: Model | ColdEoS) -> Barotrope:
    """The cold barotrope of a hybrid whose hadronic one is known already."""
    return _hybrid(hadrons, cold_input(quarks))


def cold_input(matter: Model | ColdEoS) -> Model | ColdEoS:
    """Cold beta equilibrium of a Fermi liquid is its input, so the solve for it can be skipped."""
    terms = [matter.first, matter.second] if isinstance(matter, Sum) else [matter]
    match [term for term in terms if not isinstance(term, Leptons)]:
        case [FermiLiquid(cold=cold)]:
            return cold
    return matter


def _only_quarks(model: Model) -> bool:
    return not isinstance(model, Hybrid) and bool(parts(model, FermiLiquid) or parts(model, Bag))


@eqx.filter_jit
def _cold(matter: Model | ColdEoS, lowest: float) -> Barotrope:
    if isinstance(matter, ColdEoS):
        return cold_barotrope(matter)
    return equilibrium_barotrope(matter, THINNEST_QUARKS if _only_quarks(matter) else lowest)


@eqx.filter_jit
def _hybrid(hadrons: Barotrope, quarks: Model | ColdEoS) -> Barotrope:
    if isinstance(quarks, MatchedSoundSpeed):
        return with_sound_speed(hadrons, quarks.cs2, quarks.onset_density, quarks.energy_jump)
    if not (isinstance(quarks, ColdEoS) and may_lack_confinement(quarks)):
        return with_quarks(hadrons, _cold(quarks, THINNEST_QUARKS))
    n_b, _, energy_density = hadrons.at(hadrons.enthalpy_at(DENSITIES))
    return with_quarks(hadrons, cold_barotrope(quarks, compare(quarks, ColdHadrons(n_b, energy_density)).cut))


@eqx.filter_jit
def _hot(model: Model, entropy: Scalar, y_e: Scalar, crust: Crust) -> Barotrope:
    lowest = THINNEST_QUARKS if _only_quarks(model) else THINNEST
    eos = adiabatic_barotrope(model, lowest, entropy, y_e, mixed=isinstance(model, Hybrid))
    return eos if crust is None else _crusted(eos, crust)


@eqx.filter_jit
def _crusted(core: Barotrope, crust: Crust) -> Barotrope:
    layer, valid = crust_layer(crust if isinstance(crust, ColdEoS) else SLyCrust(), 1.5 * CRUST_DENSITY)
    eos = with_crust(core, layer)
    return eqx.tree_at(lambda eos: eos.valid, eos, eos.valid & valid)


@eqx.filter_jit
def _surface(eos: Barotrope) -> Matter:
    return eos.at(0.0)


def _review(eos: Barotrope, *, hot: bool) -> None:
    if not eos.valid:
        causes = [
            "the model has no state at this entropy and y_e for some density"
            if hot
            else "the pressure is never positive, or falls with density",
            "a parameter is unphysical, or the phases have no mu_B in common",
        ]
        if eos.crust_layers:
            causes.append("the crust does not meet the core (self-bound matter takes none)")
        raise JaxfltError(f"This matter makes no star. Either {'; or '.join(causes)}.")
    n_b, pressure, energy_density = map(float, _surface(eos))
    # The missing layer would be some tens of metres thick. In the thinnest rows of a cold slice at 0.1 MeV,
    # though, the pressure is that of photons: it is the same further out, and holds up no layer.
    only_photons = not hot and n_b < 1e-9 and pressure < 1e-10
    if pressure > 3e-4 * energy_density and not only_photons:
        warnings.warn(
            f"The matter ends at {n_b:.3g} fm^-3, where the pressure is still {pressure:.3g} MeV/fm^3. "
            "Stars are cut off there, so their radii are too small. Give a crust, or extend the matter.",
            JaxfltWarning,
            stacklevel=3,
        )
