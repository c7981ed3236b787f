"""The errors and warnings about a hybrid's cold input, which are given before any work is done with it."""

import jax
import numpy as np

from ...constants import THINNEST_QUARK_MATTER
from ...errors import JaxfltError, warn
from ...numerics.arrays import is_traced
from ...thermo import Model, with_padded_rows
from .matching import CLEAR_DIFFERENCE, Comparison, cold_hadrons, compare, dense_branch_of


def check_onset(hadrons: Model, quarks: Model) -> None:
    """Refuse a cold input that has no transition to offer, and say what is cut from one that has."""
    if is_traced(hadrons, quarks):
        return
    for cold in quarks.cold_inputs():
        cold.require_quark_matter()
        names_its_onset = cold.is_part_of_a_star or cold.matching_density() is not None
        if not (cold.confines or names_its_onset):
            compared = with_padded_rows(cold), cold_hadrons(hadrons)
            found = compare(*compared), dense_branch_of(*compared).is_continued
            if not is_traced(found) and (message := _caveat(cold.range_key, *jax.device_get(found))):
                warn(message)


def _caveat(key: str, found: Comparison, is_continued: bool) -> str | None:
    n_b, mu_b, pressure, difference, dilute, cut = found
    if cut > 0:
        fault = f"it has pressure down to {n_b[0]:.2g} fm^-3, where warm matter would turn into quarks"
        if (higher := np.flatnonzero((difference > 0) & (n_b < cut))).size:
            pair = higher[-1] + np.array([1, 0])  # in order of rising pressure difference
            crossing, density = (np.interp(0.0, difference[pair], column[pair]) for column in (mu_b, n_b))
            fault = (
                f"its pressure is above the hadrons' up to a dilute crossing at mu_B = {crossing:.0f} MeV "
                f"({density:.2g} fm^-3), which is no transition"
            )
        below = ", where a continuation with the same e and p takes over" if is_continued else ""
        return (
            f"The cold input has no confinement: {fault}. It is cut below {cut:.3g} fm^-3{below}. To cut it "
            f"at a density of your own, give {key}."
        )
    if np.any(dilute & (difference > 0) & (n_b < THINNEST_QUARK_MATTER)):
        raise JaxfltError(
            f"The cold input has no confinement, and a higher pressure than these hadrons from "
            f"{n_b[np.argmax(difference > 0)]:.2g} fm^-3 up, so there is no transition. Add a bag constant "
            f"to its energy and take it from its pressure, or give {key} if only its dense part is quark "
            "matter."
        )
    hadron_pressure = pressure[0] - difference[0] * n_b[0]
    if difference[0] > CLEAR_DIFFERENCE and hadron_pressure > 1e-9:
        result = (
            "it rests on a continuation of the input, which is a guess"
            if is_continued
            else "the mixed region ends on that density, and p takes a step there"
        )
        return (
            f"The cold input is already the stable phase where it starts, at {n_b[0]:.4g} fm^-3: p = "
            f"{pressure[0]:.3g} against {hadron_pressure:.3g} MeV/fm^3. Its own transition lies lower, so "
            f"{result}. Give it from a lower density, or use the hadrons that it was made for."
        )
    return None
