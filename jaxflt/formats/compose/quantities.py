"""CompOSE's scaled quantities Q1 to Q7 and its number fractions Y_i = n_i / n_B, which four formats share.

Q1 = p / n_B (MeV),   Q2 = s (k_B per baryon),   Q3 = mu_B / m_n - 1,   Q4 = mu_Q / m_n,
Q5 = (mu_Q + mu_e) / m_n,   Q6 = f / (n_B m_n) - 1,   Q7 = e / (n_B m_n) - 1.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...constants import NEUTRON_MASS
from ...errors import JaxfltError
from ...numerics.sampled_curves import Column
from ...tables.slices.evenly_spaced import EvenSlice
from ...tables.table import AnyTable, Grid, Plane, has_leptons, with_strangeness
from ..export import CS2_FLOOR

THERMO = ("Q1", "Q2", "Q3", "Q4", "Q5", "Q6", "Q7")

# For each species, under PyCompOSE's usual name: its CompOSE code, jaxflt's field, and the ratio field / Y.
SPECIES = {
    "Y[mu]": (1, "y_mu", 1),
    "Y[n]": (10, "x_n", 1),
    "Y[p]": (11, "x_p", 1),
    "Y[Lambda]": (100, "x_lambda", 1),
    "Y[Sigma-]": (110, "x_sigma_minus", 1),
    "Y[Sigma0]": (111, "x_sigma_zero", 1),
    "Y[Sigma+]": (112, "x_sigma_plus", 1),
    "Y[Xi-]": (120, "x_xi_minus", 1),
    "Y[Xi0]": (121, "x_xi_zero", 1),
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
LIGHTEST_HEAVY = 4001  # a code 1000 A + Z; nuclei from here up, except helium-4, enter the mean nucleus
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
    mass, thermal_term = NEUTRON_MASS, n_b * temperature * fields["entropy_per_baryon"]
    return dict(
        Q1=fields["pressure"] / n_b,
        Q2=fields["entropy_per_baryon"],
        Q3=fields["mu_b"] / mass - 1,
        Q4=fields["mu_q"] / mass,
        Q5=(fields["mu_q"] + fields["mu_e"]) / mass,
        Q6=fields.get("free_energy_density", fields["energy_density"] - thermal_term) / (n_b * mass) - 1,
        Q7=fields["energy_density"] / (n_b * mass) - 1,
    )


def to_quantities(grid: Grid, plane: Plane, y_e_index: int, *, leptons: bool) -> Plane:
    """Convert one Y_e plane to CompOSE's quantities. Without leptons, Q5 is zero."""
    quantities, shape = thermo_quantities(grid.n_b[:, None], grid.temperature[None, :], plane), grid.shape[:2]
    if not leptons:
        quantities["Q5"] = np.zeros(shape)
    if "cs2" in plane:
        quantities["cs2"] = plane["cs2"]
    if leptons:
        quantities["Y[e]"] = np.full(shape, grid.y_e[y_e_index]) - plane.get("y_mu", 0.0)
    quantities |= {
        name: plane[field] / scale for name, (_, field, scale) in SPECIES.items() if field in plane
    }
    if {"x_heavy", "a_heavy", "z_heavy"} <= plane.keys():
        mass_number = plane["a_heavy"]
        abundance = np.divide(plane["x_heavy"], mass_number, out=np.zeros(shape), where=mass_number > 0)
        quantities |= dict(zip(HEAVY, (mass_number, plane["z_heavy"], abundance), strict=True))
    if "quark_fraction" in plane:
        quantities["quark_fraction"] = plane["quark_fraction"]
    return quantities


def cold_quantities(matter: EvenSlice) -> dict[str, Column]:
    """The quantities that AthenaK and primitive-solver read from a slice for their initial data."""
    n_b, y_e, pressure, energy_density = matter
    return {"Q1": pressure / n_b, "Q7": energy_density / (n_b * NEUTRON_MASS) - 1, "Y[e]": y_e}


def from_quantities(grid: Grid, quantities: Plane, mass: float, *, leptons: bool | None = None) -> Plane:
    """Convert one Y_e plane to jaxflt's fields. `leptons` defaults to whether Q5 is anywhere nonzero."""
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
    plane |= {field: q[name] * scale for name, (_, field, scale) in SPECIES.items() if name in q}
    if all(name in q for name in HEAVY):
        mass_number, charge, abundance = (q[name] for name in HEAVY)
        plane |= dict(
            x_heavy=np.where(abundance == 0, 0.0, mass_number * abundance),
            a_heavy=mass_number,
            z_heavy=charge,
        )
    if quarks := [plane[name] for name in ("y_u", "y_d", "y_s") if name in plane]:
        fraction = np.sum(quarks, axis=0) / 3
        plane["quark_fraction"] = np.where(np.abs(fraction - 1) < 1e-14, 1.0, fraction)
    return with_strangeness(plane | {name: q[name] for name in ("cs2", "quark_fraction") if name in q})


def skipped_particles(codes: Iterable[int]) -> list[str]:
    """A note on those of a file's particle codes that a reader skips, if there are any."""
    unknown = sorted({code for code in codes if code not in CODES.values() and code < LIGHTEST_HEAVY})
    return [f"jaxflt has no counterpart of the particles {unknown}, and left them out."] if unknown else []


def usable_fields(names: Iterable[str], mass: float, source: object, notes: list[str]) -> list[str]:
    """The fields of a file that jaxflt can use. The others are named in `notes`."""
    names = list(names)
    if missing := [name for name in THERMO if name not in names and name != "Q6"]:
        raise JaxfltError(f"{source} lacks {', '.join(missing)}, which its format requires.")
    if not 900 < mass < 1000:
        raise JaxfltError(f"{source} gives the neutron mass as {mass:g}, but it must be in MeV.")
    if unknown := [name for name in names if name not in KNOWN]:
        notes.append(f"jaxflt has no counterpart of {', '.join(unknown)}, and left that out.")
    return [name for name in names if name in KNOWN]
