"""Tests that a table's composition is possible, and that it adds up to one baryon and a charge of Y_e."""

from collections.abc import Iterator

import numpy as np

from ...thermo.species import HYPERONS, hyperon_charge, strangeness
from ..table import COMPOSITION_FIELDS, MUON_FIELD, Grid, Plane
from .region import Failures

_MASS_FRACTIONS = ("quark_fraction", *(name for name in COMPOSITION_FIELDS if name.startswith("x_")))
_GREATEST = dict.fromkeys((*_MASS_FRACTIONS, MUON_FIELD), 1.0) | dict.fromkeys(("y_u", "y_d", "y_s"), 3.0)
_ROUNDING = 1e-3  # of a fraction
_INCOMPLETE, _IMPOSSIBLE = 0.02, 0.05  # errors in the baryons or the charge, per baryon
_ANTIPARTICLES = 30.0  # MeV
_DISSOCIATED = 1e-6, 5.0  # fm^-3 and MeV; in thinner and hotter matter all nuclei are dissolved


def composition(grid: Grid, plane: Plane, y_e: float, stored_nucleons: tuple = ()) -> Iterator[Failures]:
    """`stored_nucleons` are the file's own Xn and Xp, which may stand in for quarks."""
    zero = np.zeros(plane["pressure"].shape)
    amount = {name: plane.get(name, zero) for name in (*COMPOSITION_FIELDS, MUON_FIELD)}
    limited = [(amount[name], greatest) for name, greatest in _GREATEST.items() if name != MUON_FIELD]
    limited += [(np.abs(amount[MUON_FIELD]), 1.0), *((fraction, 1.0) for fraction in stored_nucleons)]
    beyond = np.fmax.reduce([np.fmax(-fraction, fraction - greatest) for fraction, greatest in limited])
    # Fractions are net numbers. One phase of a hot mixture, or a kind of hyperon in hot matter, may have more
    # antiparticles than particles.
    is_hot = grid.temperature > _ANTIPARTICLES
    is_hot_mixture = is_hot & (amount["quark_fraction"] % 1 != 0)
    hyperons = [plane[name] for name in HYPERONS if name in plane]
    beyond = np.fmax.reduce([beyond, *(np.fmax(np.abs(x) - 1, -x * ~is_hot) for x in hyperons)])
    yield "fraction_range", (beyond > _ROUNDING) & ~is_hot_mixture, beyond

    mass_number, charge_number = amount["a_heavy"], amount["z_heavy"]
    has_nuclei = (amount["x_heavy"] > _INCOMPLETE) & ("a_heavy" in plane)
    impossible = (charge_number < 0) | (charge_number > mass_number * (1 + _ROUNDING))
    yield "mean_nucleus", impossible | (has_nuclei & ((mass_number < 2) | (charge_number < 1))), None

    missing = 1 - np.sum([amount[name] for name in _MASS_FRACTIONS] + hyperons, axis=0)
    charge = (
        amount["x_p"]
        + hyperon_charge(plane)
        + (amount["x_deuteron"] + amount["x_alpha"]) / 2
        + (amount["x_triton"] + 2 * amount["x_helion"]) / 3
        + (2 * amount["y_u"] - amount["y_d"] - amount["y_s"]) / 3
        + amount["x_heavy"] * charge_number / np.fmax(mass_number, 1.0)
    )
    error = np.maximum(np.abs(missing), np.abs(charge - y_e))
    yield "composition", error > _INCOMPLETE, error

    # A file may leave out some species. They have at most one charge, of either sign, for each baryon.
    unknown_charge = np.maximum(missing, 0) + (0 if "z_heavy" in plane else amount["x_heavy"])
    if "y_u" in plane:
        quarks = np.abs((amount["y_u"] + amount["y_d"] + amount["y_s"]) / 3 - amount["quark_fraction"])
    else:
        quarks, unknown_charge = zero, unknown_charge + amount["quark_fraction"]
    only_nucleons = (grid.n_b[:, None] < _DISSOCIATED[0]) & (grid.temperature > _DISSOCIATED[1])
    lost = np.where(only_nucleons & (amount["x_n"] + amount["x_p"] > 0), missing, 0)
    strange = np.abs(plane["strangeness"] - strangeness(plane)) if "strangeness" in plane else zero
    excess = np.fmax.reduce([strange, -missing, np.abs(charge - y_e) - unknown_charge, quarks, lost])
    yield "conservation", excess > _IMPOSSIBLE, excess
