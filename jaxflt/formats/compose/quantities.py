"""CompOSE's scaled quantities Q1 to Q7 and its number fractions, which four formats share."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...constants import NEUTRON_MASS
from ...errors import JaxfltError
from ...numerics.sampled_curves import Column
from ...tables.slices.evenly_spaced import EvenSlice
from ...tables.table import AnyTable, Grid, Plane, has_leptons
from ..export import CS2_FLOOR

THERMO = ("Q1", "Q2", "Q3", "Q4", "Q5", "Q6", "Q7")

# PyCompOSE's usual name for a species: its CompOSE code, our field, and that field per unit of Y.
SPECIES = {
    "Y[mu]": (1, "y_mu", 1),
    "Y[n]": (10, "x_n", 1),
    "Y[p]": (11, "x_p", 1),
    "Y[H2]": (2001, "x_deuteron", 2),
    "Y[H3]": (3001, "x_triton", 3),
    "Y[He3]": (3002, "x_helion", 3),
    "Y[He4]": (4002, "x_alpha", 4),
    "Y[u]": (500, "y_u", 1),
    "Y[d]": (501, "y_d", 1),
    "Y[s]": (502, "y_s", 1),
}
CODES = {"Y[e]": 0} | {name: code for name, (code, _, _) in SPECIES.items()}
HEAVY = ("A[N]", "Z[N]", "Y[N]")
HEAVY_SET = 999  # the mean heavy nucleus, as the Hempel-Schaffner-Bielich tables number it
LIGHTEST_HEAVY = 4001  # of the codes 1000 A + Z; from here on, all but helium join the mean nucleus
KNOWN = (*THERMO, "cs2", "Y[e]", *SPECIES, *HEAVY, "quark_fraction")

CONVENTION = (
    f"Convention: Q3 to Q7 are scaled by m_n = {NEUTRON_MASS} MeV; energies and chemical potentials hold "
    "every rest mass; in quark matter mu_B = mu_u + 2 mu_d and mu_Q = mu_u - mu_d."
)
CS2_CONVENTION = f"Convention: cs2 is relativistic, in c^2, with a floor of {CS2_FLOOR:g}."


def quantity_planes(table: AnyTable) -> Iterator[Plane]:
    leptons = has_leptons(table)
    for index in range(len(table.grid.y_e)):
        yield to_quantities(table.grid, table.plane(index), index, leptons=leptons)


def thermo_quantities(n_b: np.ndarray, temperature: np.ndarray, fields: Mapping[str, np.ndarray]) -> dict:
    """Q1 to Q7, for arrays that broadcast."""
    mass, heat = NEUTRON_MASS, n_b * temperature * fields["entropy_per_baryon"]
    return dict(
        Q1=fields["pressure"] / n_b,
        Q2=fields["entropy_per_baryon"],
        Q3=fields["mu_b"] / mass - 1,
        Q4=fields["mu_q"] / mass,
        Q5=(fields["mu_q"] + fields["mu_e"]) / mass,
        Q6=fields.get("free_energy_density", fields["energy_density"] - heat) / (n_b * mass) - 1,
        Q7=fields["energy_density"] / (n_b * mass) - 1,
    )


def to_quantities(grid: Grid, plane: Plane, y_e_index: int, *, leptons: bool) -> Plane:
    """One plane under CompOSE's names. Without leptons, Q5 is zero."""
    quantities, shape = thermo_quantities(grid.n_b[:, None], grid.temperature[None, :], plane), grid.shape[:2]
    if not leptons:
        quantities["Q5"] = np.zeros(shape)
    if "cs2" in plane:
        quantities["cs2"] = plane["cs2"]
    if leptons:
        quantities["Y[e]"] = np.full(shape, grid.y_e[y_e_index]) - plane.get("y_mu", 0.0)
    quantities |= {name: plane[own] / scale for name, (_, own, scale) in SPECIES.items() if own in plane}
    if {"x_heavy", "a_heavy", "z_heavy"} <= plane.keys():
        size = plane["a_heavy"]
        number = np.divide(plane["x_heavy"], size, out=np.zeros(shape), where=size > 0)
        quantities |= dict(zip(HEAVY, (size, plane["z_heavy"], number), strict=True))
    if "quark_fraction" in plane:
        quantities["quark_fraction"] = plane["quark_fraction"]
    return quantities


def cold_quantities(matter: EvenSlice) -> dict[str, Column]:
    """All that the initial data of AthenaK and primitive-solver read."""
    n_b, y_e, pressure, energy_density = matter
    return {"Q1": pressure / n_b, "Q7": energy_density / (n_b * NEUTRON_MASS) - 1, "Y[e]": y_e}


def from_quantities(grid: Grid, quantities: Plane, mass: float, *, leptons: bool | None = None) -> Plane:
    """One plane in jaxflt's units. A format with no lepton flag has none where Q5 is zero throughout."""
    n_b, q = grid.n_b[:, None], quantities
    if leptons is None:
        leptons = bool(np.nan_to_num(q["Q5"]).any())
    plane = dict(
        pressure=q["Q1"] * n_b,
        energy_density=(q["Q7"] + 1) * (n_b * mass),
        entropy_per_baryon=q["Q2"],
        mu_b=(q["Q3"] + 1) * mass,
        mu_q=q["Q4"] * mass,
        mu_e=(q["Q5"] - q["Q4"]) * mass if leptons else np.zeros_like(q["Q4"]),
    )
    if "Q6" in q:
        plane["free_energy_density"] = (q["Q6"] + 1) * (n_b * mass)
    plane |= {own: q[name] * scale for name, (_, own, scale) in SPECIES.items() if name in q}
    if all(name in q for name in HEAVY):
        size, charge, number = (q[name] for name in HEAVY)
        plane |= dict(x_heavy=np.where(number == 0, 0.0, size * number), a_heavy=size, z_heavy=charge)
    if quarks := [plane[name] for name in ("y_u", "y_d", "y_s") if name in plane]:
        share = np.sum(quarks, axis=0) / 3
        plane["quark_fraction"] = np.where(np.abs(share - 1) < 1e-14, 1.0, share)
    return plane | {name: q[name] for name in ("cs2", "quark_fraction") if name in q}


def unknown_particles(codes: set[int]) -> list[str]:
    """A note on the CompOSE particle codes that a reader passed over, if there are any."""
    return [f"jaxflt has no counterpart of the particles {sorted(codes)}, and left them out."] * bool(codes)


def select(names: Iterable[str], mass: float, source: object, notes: list[str]) -> list[str]:
    """The fields of a file that jaxflt can use. The others are named in `notes`."""
    names = list(names)
    if missing := [name for name in THERMO if name not in names and name != "Q6"]:
        raise JaxfltError(f"{source} lacks {', '.join(missing)}, which its format requires.")
    if not 900 < mass < 1000:
        raise JaxfltError(f"{source} gives the neutron mass as {mass:g}, but it must be in MeV.")
    if unknown := [name for name in names if name not in KNOWN]:
        notes.append(f"jaxflt has no counterpart of {', '.join(unknown)}, and left that out.")
    return [name for name in names if name in KNOWN]
