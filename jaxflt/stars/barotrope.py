"""From a model or a cold input to the one-dimensional equation of state of a star."""

from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..errors import JaxfltError, warn
from ..matter.leptons import neutralised
from ..numerics.arrays import Flag, Scalar, as_float64, is_traced
from ..numerics.kernels import kernel
from ..thermo import (
    QUARKS_SAMPLED_FROM,
    ColdEoS,
    Model,
    cold_nodes,
    state_at_entropy,
    summands,
    with_padded_rows,
)
from ..thermo.with_nuclei import without_nuclei
from ..transition.cold.matching import (
    ColdHadrons,
    cold_hadrons,
    compare,
    dense_branch_of,
    matched_and_cut,
)
from .crust import CRUST_DENSITY, CrustLayer, SLyCrust, with_crust
from .layers import Barotrope, Matter, SampledLayer, Samples
from .mixed_phase import mixed_barotrope
from .sampling import (
    THINNEST,
    adiabatic_barotrope,
    cold_barotrope,
    crust_layer,
    equilibrium_barotrope,
    model_densities,
)
from .transition import with_matched_quarks, with_quarks

Crust: TypeAlias = ColdEoS | Literal["auto", "sly"] | None

THINNEST_CORE = 2e-3  # fm^-3; well below where a crust ends
_BAROTROPE = "the stars' equation of state"


def barotrope(
    matter: Model | ColdEoS | Barotrope,
    *,
    entropy: ArrayLike | None = None,
    y_e: ArrayLike | None = None,
    y_l: ArrayLike | None = None,
    crust: Crust = "auto",
) -> Barotrope:
    """The one-dimensional equation of state of a star. By default it is cold, and in beta equilibrium.

    Args:
        matter: A model, a cold input or a barotrope.
        entropy: Per baryon, in k_B, for a hot star. It needs `y_e` or `y_l`.
        y_e: Electron fraction.
        y_l: Lepton fraction, Y_e + Y_nu, with neutrinos trapped.
        crust: A `ColdEoS`, "sly" for the analytic SLy crust, or None. With "auto", a cold model has its
            `own_crust`. For a nuclear force that is made of its nuclei, or is SLy if it has none. A core
            that starts above the crust is bridged to it, with a warning.
    """
    if not (isinstance(crust, ColdEoS) or crust in ("auto", "sly", None)):
        raise JaxfltError(
            f"crust is a ColdEoS, 'auto', 'sly' or None, not {crust!r}. load_cold reads a file."
        )
    if (entropy is not None) != (y_e is not None) + (y_l is not None):
        raise JaxfltError("A hot star needs both entropy and y_e, or both entropy and y_l.")
    if isinstance(matter, Barotrope):
        if entropy is not None or crust != "auto":
            raise JaxfltError("A barotrope already has its entropy, y_e and crust.")
        return matter
    if not isinstance(matter, Model | ColdEoS):
        raise JaxfltError(f"Stars need a Model or a ColdEoS, not {type(matter).__name__}. Try load_model.")

    matter, crust = with_padded_rows((matter, crust))
    if entropy is not None:
        if not isinstance(matter, Model):
            raise JaxfltError("A cold input has no entropy. For a hot star, extend it with FermiLiquid.")
        fixed = jax.tree.map(as_float64, (entropy, y_e, y_l), is_leaf=lambda x: isinstance(x, list))
        if any(map(jnp.ndim, jax.tree.leaves(fixed))):
            raise JaxfltError("entropy and y_e or y_l are one number each. For many stars, use jax.vmap.")
        eos = _hot(matter, fixed, None if crust == "auto" else crust)
    elif isinstance(matter, Model) and matter.transition():
        eos = _cold_hybrid(neutralised(summands(matter)[0]), crust)
    else:
        eos = cold_phase(matter, crust)
    if not is_traced(eos):
        _require_a_star(eos, hot=entropy is not None)
    return eos


def cold_phase(matter: Model | ColdEoS, crust: Any) -> Barotrope:
    """The cold barotrope of matter that is not a hybrid."""
    if crust == "auto":
        crust = matter.own_crust() if isinstance(matter, Model) else None
    if isinstance(matter, Model):
        matter = (matter if crust is None else without_nuclei(matter)).cold_matter()  # nuclei are all crust
    eos = _cold(matter, THINNEST if crust is None else THINNEST_CORE)
    return eos if crust is None else _crusted(eos, crust)


def with_chosen_crust(eos: Barotrope, crust: Crust, *, hot: bool) -> Barotrope:
    """Add a crust to a barotrope that was built elsewhere, and check it. "auto" adds no crust."""
    eos = eos if crust is None or crust == "auto" else _crusted(eos, with_padded_rows(crust))
    _require_a_star(eos, hot=hot)
    return eos


def _cold_hybrid(model: Any, crust: Any) -> Barotrope:
    hadrons, quarks, construction, _ = model.transition()
    if construction.has_cold_plateau:
        return hybrid_barotrope(
            cold_phase(hadrons, crust), quarks.cold_matter(), hadrons_for_cut(hadrons, quarks)
        )
    crust = hadrons.own_crust() if crust == "auto" else crust
    return _mixed(model if crust is None else without_nuclei(model), crust)


def _mixed(model: Model, crust: Crust) -> Barotrope:
    n_b = model_densities(model, THINNEST if crust is None else THINNEST_CORE)
    pressure, energy_density, quark_fraction = cold_nodes(model, n_b)
    return through_mixed_nodes(Matter(n_b, pressure, energy_density), quark_fraction, crust)


@kernel(_BAROTROPE)
def through_mixed_nodes(nodes: Matter, quark_fraction: Samples, crust: Crust) -> Barotrope:
    layer, valid = (None, True) if crust is None else _crust_layer(crust)
    return _valid_only_if(valid, mixed_barotrope(nodes, quark_fraction, layer))


@kernel(_BAROTROPE)
def _cold(matter: Model | ColdEoS, lowest: float) -> Barotrope:
    return cold_barotrope(matter) if isinstance(matter, ColdEoS) else equilibrium_barotrope(matter, lowest)


def hadrons_for_cut(hadrons: Model, quarks: Model) -> ColdHadrons | None:
    """The hadrons against which these quarks are cut, or None if their cold stars need no cut."""
    if isinstance(cold := quarks.cold_matter(), ColdEoS):
        is_needed = not cold.confines and cold.matching_density() is None
    else:
        is_needed = not all(cold.confines for cold in quarks.cold_inputs())
    return cold_hadrons(hadrons) if is_needed else None


@kernel(_BAROTROPE)
def hybrid_barotrope(hadrons: Barotrope, quarks: Model | ColdEoS, uniform: Any) -> Barotrope:
    """A cold hybrid's barotrope, from the hadrons', the quarks' `cold_matter`, and `hadrons_for_cut`."""
    if isinstance(quarks, Model):
        quarks = matched_and_cut(
            quarks, lambda n_b: hadrons.at(hadrons.enthalpy_at(n_b))[1:], lambda: uniform
        )
        return with_quarks(hadrons, _cold(quarks, QUARKS_SAMPLED_FROM))
    if quarks.matching_density() is not None:
        return with_matched_quarks(hadrons, quarks)
    if quarks.confines:
        return with_quarks(hadrons, cold_barotrope(quarks))
    # The continuation below the quarks' first row matters to cold stars only if the onset lies on it.
    found, branch = compare(quarks, uniform), dense_branch_of(quarks, uniform)
    starts_stable = (found.cut == 0) & (found.pressure_difference[0] > 0) & (found.pressure[0] > 1e-3)
    lowest = jnp.where(starts_stable & branch.is_continued, QUARKS_SAMPLED_FROM, branch.cut)
    return with_quarks(hadrons, cold_barotrope(branch, lowest))


def _hot(model: Model, fixed: tuple[Scalar, Scalar | None, Scalar | None], crust: Crust) -> Barotrope:
    n_b, (entropy, y_e, y_l) = model_densities(model, THINNEST), fixed
    matter = state_at_entropy(model, n_b, entropy, y_e, y_l=y_l)
    nodes = Matter(n_b, matter.pressure, matter.energy_density)
    eos = adiabatic_barotrope(nodes, matter.quark_fraction if model.transition() else None)
    return eos if crust is None else _crusted(eos, crust)


@kernel("the crust")
def _crusted(core: Barotrope, crust: Crust) -> Barotrope:
    layer, valid = _crust_layer(crust)
    return _valid_only_if(valid, with_crust(core, layer))


def _valid_only_if(valid: Flag | bool, eos: Barotrope) -> Barotrope:
    return eqx.tree_at(lambda eos: eos.valid, eos, eos.valid & valid)


def _crust_layer(crust: Crust) -> tuple[SampledLayer, Flag]:
    return crust_layer(crust if isinstance(crust, ColdEoS) else SLyCrust(), 1.5 * CRUST_DENSITY)


@kernel(_BAROTROPE)
def _surface(eos: Barotrope) -> Matter:
    return eos.at(0.0)


def _require_a_star(eos: Barotrope, *, hot: bool) -> None:
    if not eos.valid:
        causes = [
            "the model has no state at this entropy and composition for some density"
            if hot
            else "the pressure is never positive, or falls with density",
            "a parameter is unphysical, or the phases have no mu_B in common",
        ]
        if eos.crust_layers:
            causes.append("the crust does not meet the core (self-bound matter takes none)")
        raise JaxfltError(f"This matter makes no star. Either {'; or '.join(causes)}.")
    if isinstance(crust := eos.layers[0], CrustLayer) and max(bridge := crust.bridge.tolist()) > 0:
        warn(
            f"The core starts above the crust, so from {bridge[0]:.3g} to {bridge[1]:.3g} fm^-3 the two are "
            "bridged by taking p as a power of e. Radii depend on that. To avoid it, extend the core to "
            "lower densities."
        )
    n_b, pressure, energy_density = map(float, _surface(eos))
    # The missing layer would be some tens of metres thick. In the thinnest rows of a cold slice at 0.1 MeV,
    # though, the pressure is that of photons: it is the same further out, and holds up no layer.
    only_photons = not hot and n_b < 1e-9 and pressure < 1e-10
    if pressure > 3e-4 * energy_density and not only_photons:
        warn(
            f"The matter ends at {n_b:.3g} fm^-3, where the pressure is still {pressure:.3g} MeV/fm^3. "
            "Stars are cut off there, so their radii are too small. Give a crust, or extend the matter."
        )
