"""What a user is told about the cold input of a hybrid, before any work is done with it."""

import warnings

import jax
import numpy as np

from ..constants import THINNEST_QUARK_MATTER
from ..errors import JaxfltError, JaxfltWarning
from ..matter.cold import ColdEoS
from ..matter.cold_table import ColdTable
from ..matter.fermi_liquid import FermiLiquid
from ..numerics.arrays import is_traced
from ..thermo.model import Model, parts
from .confinement import CLEAR_LEAD, Comparison, cold_hadrons, compare, may_lack_confinement
from .matching import MatchedSoundSpeed

_OUTER_CRUST = 1e-4  # fm^-3; below neutron drip
_NUCLEON_ENERGY = 945.0  # MeV; above that of iron and of free neutrons, whatever a table takes for them
_NUCLEAR_DENSITY = 0.16  # fm^-3; jumps below it belong to a crust


def require_quark_matter(quarks: Model) -> None:
    """Refuse to extend a whole star's table as if it were all quarks."""
    for table in parts(quarks, ColdTable):
        n_b, _, energy_density, _ = map(np.asarray, table.nodes)
        if n_b[0] > _OUTER_CRUST or (least := np.min(energy_density / n_b)) > _NUCLEON_ENERGY:
            continue
        jumps = [
            (low, high) for low, high in np.asarray(table.jumps) if high > max(_NUCLEAR_DENSITY, 1.01 * low)
        ]
        fix = (
            "It shows no first-order jump to a dense phase, so it may be hadrons throughout. If you know "
            "where its quark matter begins, give that density as min_density under [cold]."
        )
        if jumps:
            others = ", ".join(f"{high:.4g}" for _, high in jumps[1:])
            fix = (
                f"It jumps from {jumps[0][0]:.4g} to {jumps[0][1]:.4g} fm^-3. To take the branch above that, "
                f"add min_density = {jumps[0][1]:.4g} under [cold]."
            ) + f" Later jumps end at {others} fm^-3." * bool(others)
        raise JaxfltError(
            f"The cold input is not quark matter: it has a crust, down to {n_b[0]:.2g} fm^-3 and {least:.1f} "
            f"MeV a baryon. {fix}"
        )


def review_onset(hadrons: Model, quarks: Model) -> None:
    """Refuse a cold input that has no transition to offer, and say what is cut from one that has."""
    if is_traced(hadrons, quarks):
        return
    require_quark_matter(quarks)
    for cold in (liquid.cold for liquid in parts(quarks, FermiLiquid)):
        if may_lack_confinement(cold) and not isinstance(cold, MatchedSoundSpeed):  # that names its onset
            found = compare(cold, cold_hadrons(hadrons))
            if not is_traced(found) and (message := _caveat(cold, jax.device_get(found))):
                warnings.warn(message, JaxfltWarning, stacklevel=2)


def _caveat(cold: ColdEoS, found: Comparison) -> str | None:
    n_b, mu_b, pressure, lead, dilute, cut, bagged = found
    key = "min_density under [cold]" if isinstance(cold, ColdTable) else "a density_range"
    if cut > 0:
        fault = f"it has pressure down to {n_b[0]:.2g} fm^-3, where warm matter would turn into quarks"
        if (winning := np.flatnonzero((lead > 0) & (n_b < cut))).size:
            pair = winning[-1] + np.array([1, 0])  # in order of rising lead
            crossing, density = (np.interp(0.0, lead[pair], column[pair]) for column in (mu_b, n_b))
            fault = (
                f"it beats the hadrons up to a dilute crossing at mu_B = {crossing:.0f} MeV ({density:.2g} "
                "fm^-3), which is no transition"
            )
        return (
            f"The cold input has no confinement: {fault}. It is cut below {cut:.3g} fm^-3"
            f"{', where a bag with the same e and p takes over' * bool(bagged)}. To end it at a density "
            f"of your own, give {key}."
        )
    if np.any(dilute & (lead > 0) & (n_b < THINNEST_QUARK_MATTER)):
        raise JaxfltError(
            f"The cold input has no confinement, and beats these hadrons at every density from "
            f"{n_b[np.argmax(lead > 0)]:.2g} fm^-3 up, so there is no transition. Add a bag constant to its "
            f"energy and take it from its pressure, or give {key} if only its dense part is quark matter."
        )
    rival_pressure = pressure[0] - lead[0] * n_b[0]
    if lead[0] > CLEAR_LEAD and rival_pressure > 1e-9:
        return (
            f"The cold input already beats the hadrons where it starts, at {n_b[0]:.4g} fm^-3: p = "
            f"{pressure[0]:.3g} against {rival_pressure:.3g} MeV/fm^3. Its own transition lies lower, so the "
            "mixed region ends on that density, and p takes a step there. Give it from a lower density, or "
            "use the hadrons that it was made for."
        )
    return None
