"""The stellarcollapse.org HDF5 table, in cgs, with fields of shape (ye, logtemp, logrho)."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ...constants import ATOMIC_MASS_UNIT, ELECTRON_MASS, MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3, SPEED_OF_LIGHT
from ...errors import JaxfltError
from ...tables.table import AnyTable, FileDetails, Grid, LazyTable, Plane, with_strangeness
from .. import hdf5
from ..export import CS2_FLOOR
from .nucleon_gases import nucleon_shares
from .zero_points import KnownZeroPoints, ZeroPoints, from_euler_relation

C2 = SPEED_OF_LIGHT**2
DERIVATIVES = "cs2", "heat_capacity", "dp_dt"

_AXES = {"pointsye": "ye", "pointstemp": "logtemp", "pointsrho": "logrho"}
_POTENTIALS = "mu_n", "mu_p", "mu_e", "muhat", "munu"
_THERMO = "logpress", "logenergy", "entropy", "cs2", "gamma", "dedt", "dpdrhoe", "dpderho", *_POTENTIALS
_COMPOSITION = dict(Xn="x_n", Xp="x_p", Xa="x_alpha", Xh="x_heavy", Abar="a_heavy", Zbar="z_heavy")
_OPTIONAL = dict(Xd="x_deuteron", Xt="x_triton", X3he="x_helion", quark_fraction="quark_fraction")
_OPTIONAL |= dict(Yu="y_u", Yd="y_d", Ys="y_s")
_HYPERONS = dict(XLambda="x_lambda", XSigmaMinus="x_sigma_minus", XSigmaZero="x_sigma_zero")
_HYPERONS |= dict(XSigmaPlus="x_sigma_plus", XXiMinus="x_xi_minus", XXiZero="x_xi_zero")
# The true free nucleons at nodes with quarks. In a file without these datasets, Xp holds the quarks' charge.
_HADRONIC = dict(Xn_hadronic="x_n", Xp_hadronic="x_p")
_SPARSE = *_OPTIONAL, *_HYPERONS, *_HADRONIC  # planes of zeros take no space
_RECORDED = dict(baryon_mass=ATOMIC_MASS_UNIT, mu_reference=ATOMIC_MASS_UNIT, electron_mass_included=1)


def write_stellarcollapse(path: Path, table: AnyTable) -> None:
    grid = table.grid
    axes = grid.y_e, np.log10(grid.temperature), np.log10(grid.n_b * ATOMIC_MASS_UNIT * MEV_FM3_IN_G_CM3)
    shape = grid.shape[::-1]
    lowest = np.inf
    with hdf5.writing(path) as file:
        for (count, name), axis in zip(_AXES.items(), axes, strict=True):
            file[count], file[name] = np.array([len(axis)], np.int32), axis
        file["have_rel_cs2"] = np.array([0], np.int32)
        for index in range(len(grid.y_e)):
            plane = table.plane(index)
            stored = _to_cgs(grid, plane) | _composition(grid, plane)
            lowest = min(lowest, stored["logenergy"].min())
            for name, values in stored.items():
                if index == 0:
                    file.create_dataset(
                        name, shape, np.float64, chunks=(1, *shape[1:]) if name in _SPARSE else None
                    )
                if name not in _SPARSE or values.any():
                    file[name][index] = values.T

        # eps + shift stays above 1 MeV per baryon, so its logarithm is smooth and still resolves T.
        shift = max(0.0, C2 / ATOMIC_MASS_UNIT - lowest)
        file["energy_shift"] = np.array([shift])
        for index in range(len(grid.y_e)):
            file["logenergy"][index] = np.log10(file["logenergy"][index] + shift)

        file.attrs.update(_RECORDED)
        notes = [
            f"Convention: {KnownZeroPoints(ATOMIC_MASS_UNIT, ATOMIC_MASS_UNIT, shift, True)}.",
            f"Convention: cs2 is Newtonian (have_rel_cs2 = 0), and cs2/h has a floor of {CS2_FLOOR:g} c^2. "
            "On nodes with quarks, Xn and Xp share all free baryons as ideal Fermi gases at that muhat; "
            "Xn_hadronic and Xp_hadronic are the true nucleons there.",
        ]
        if hyperons := [name for name in _HYPERONS if name in stored]:
            notes.append(
                f"Convention: the format has no place for hyperons, so they are in the added datasets "
                f"{', '.join(hyperons)}. Xn and Xp leave them out, so that neutrinos scatter on true "
                "nucleons alone."
            )
        if "x_n" not in plane:
            notes.append("Repair: the table has no composition, so the mass fractions are zero.")
        hdf5.write_provenance(file, table.model_text, [*table.notes, *notes])


def _to_cgs(grid: Grid, plane: Plane) -> Plane:
    """The thermodynamic datasets. `logenergy` holds eps itself, since the energy shift is not yet known.

    With rho = m_u n_B, the adiabatic bulk modulus K = (e + p) dp/de at fixed s, the heat capacity per
    baryon c_V, and the Grueneisen parameter G = dp/de at fixed n_B = (dp/dT) / (n_B c_V):

        eps = e / rho - c^2,   cs2 = K / rho,   gamma = K / p,
        dedt = c_V / m_u,   dpdrhoe = (K - G p) / rho,   dpderho = G rho.
    """
    n_b = grid.n_b[:, None]
    rest_energy = n_b * ATOMIC_MASS_UNIT
    pressure, c_v = plane["pressure"], plane["heat_capacity"]
    bulk_modulus = plane["cs2"] * (plane["energy_density"] + pressure)
    # dpdrhoe is derived from cs2, so that the floor on cs2 applies to both.
    grueneisen = np.divide(plane["dp_dt"], n_b * c_v, out=np.zeros_like(c_v), where=c_v != 0)
    return dict(
        logpress=np.log10(pressure * MEV_FM3_IN_DYN_CM2),
        logenergy=(plane["energy_density"] - rest_energy) * (C2 / rest_energy),
        entropy=plane["entropy_per_baryon"],
        cs2=bulk_modulus * (C2 / rest_energy),
        gamma=bulk_modulus / pressure,
        dedt=c_v * (C2 / ATOMIC_MASS_UNIT),
        dpdrhoe=(bulk_modulus - grueneisen * pressure) * (C2 / rest_energy),
        dpderho=grueneisen * (rest_energy * MEV_FM3_IN_G_CM3),
        mu_n=plane["mu_b"] - ATOMIC_MASS_UNIT,
        mu_p=plane["mu_b"] + plane["mu_q"] - ATOMIC_MASS_UNIT,
        mu_e=plane["mu_e"],
        muhat=-plane["mu_q"],
        munu=plane["mu_e"] + plane["mu_q"],
    )


def _composition(grid: Grid, plane: Plane) -> Plane:
    """The mass fractions, with quarks counted as free nucleons, or NuLib would find them transparent."""
    zero = np.zeros_like(plane["pressure"])
    stored = {name: plane.get(field, zero) for name, field in (_COMPOSITION | _OPTIONAL).items()}
    stored |= {name: plane[field] for name, field in _HYPERONS.items() if field in plane}
    quarks = stored["quark_fraction"] > 0
    rows, columns = np.nonzero(quarks)
    free = (stored["Xn"] + stored["Xp"] + stored["quark_fraction"])[quarks]
    shares = nucleon_shares(free * grid.n_b[rows], grid.temperature[columns], -plane["mu_q"][quarks])
    for name, hadronic, share in zip(("Xn", "Xp"), _HADRONIC, shares, strict=True):
        stored[hadronic], stored[name] = np.where(quarks, stored[name], 0.0), stored[name].copy()
        stored[name][quarks] = free * share
    absent = stored["Abar"] == 0  # NuLib divides by Abar; the published tables put 1 here
    return stored | {name: np.where(absent, 1.0, stored[name]) for name in ("Abar", "Zbar")}


@contextlib.contextmanager
def open_stellarcollapse(path: Path, given: ZeroPoints) -> Iterator[LazyTable]:
    with hdf5.reading(path) as file:
        y_e, log_temperature, log_rho = (
            hdf5.dataset(file, name, (int(hdf5.scalar(file, count)),))[()].astype(np.float64)
            for count, name in _AXES.items()
        )
        shape = len(y_e), len(log_temperature), len(log_rho)
        if 0 in shape:
            raise JaxfltError(f"{path} has an empty axis.")
        names = [*_THERMO, *_COMPOSITION, *(name for name in _SPARSE if name in file)]
        datasets = {name: hdf5.dataset(file, name, shape).astype(np.float64) for name in names}
        relativistic = "have_rel_cs2" in file and hdf5.scalar(file, "have_rel_cs2") == 1
        model_text, notes = hdf5.read_provenance(file)
        if unknown := [name for name in ("X4li", "Xl") if name in file]:
            notes.append(f"jaxflt has no counterpart of {', '.join(unknown)}, and left that out.")

        with np.errstate(all="ignore"):
            temperature, rho = 10**log_temperature, 10**log_rho
            zero_points, doubts = _zero_points(file, given, y_e, temperature, rho)
        if "baryon_mass" not in file.attrs or given != ZeroPoints():
            notes.append(f"The stellarcollapse file was read with these zero points: {zero_points}.")
        grid = Grid(rho / (zero_points.baryon_mass * MEV_FM3_IN_G_CM3), temperature, y_e)

        def plane(index: int) -> Plane:
            stored = {name: values[index].T for name, values in datasets.items()}
            with np.errstate(all="ignore"):
                return _from_cgs(grid, stored, y_e[index], zero_points, relativistic) | _read_composition(
                    stored
                )

        def disagreement(index: int) -> np.ndarray:
            mu_n, mu_p, mu_e, muhat, munu = (datasets[name][index].T for name in _POTENTIALS)
            mismatch = np.maximum(np.abs(mu_n - mu_p - muhat), np.abs(mu_e - muhat - munu))
            return np.where(np.isnan(mismatch), np.inf, mismatch)

        def nucleons(index: int) -> tuple[np.ndarray, np.ndarray]:
            return datasets["Xn"][index].T, datasets["Xp"][index].T

        yield LazyTable(
            grid, plane, model_text, notes, FileDetails(None, tuple(doubts), disagreement, nucleons)
        )


def _zero_points(
    file: h5py.File, given: ZeroPoints, y_e: np.ndarray, temperature: np.ndarray, rho: np.ndarray
) -> tuple[KnownZeroPoints, list[str]]:
    """Complete the given and recorded zero points from the Euler relation on three Y_e planes."""
    recorded = {name: np.ravel(file.attrs[name])[0].item() for name in _RECORDED if name in file.attrs}
    known = given.with_defaults(ZeroPoints(energy_shift=hdf5.scalar(file, "energy_shift"), **recorded))
    planes = sorted({0, len(y_e) // 2, len(y_e) - 1})
    energy, pressure, entropy, mu_n, munu = (
        file[name][planes].astype(np.float64) for name in ("logenergy", "logpress", "entropy", "mu_n", "munu")
    )
    terms = (
        (10**energy + 10**pressure / rho[None, None, :]) / C2,
        entropy * temperature[None, :, None],
        mu_n + y_e[planes, None, None] * munu,
    )
    enthalpy, t_s, gibbs_energy = (term.reshape(len(planes), -1) for term in terms)
    return from_euler_relation(known, enthalpy, t_s, gibbs_energy, y_e[planes])


def _from_cgs(
    grid: Grid, stored: Plane, y_e: float, zero_points: KnownZeroPoints, relativistic: bool
) -> Plane:
    """The inverse of `_to_cgs`, for any zero points. At fixed T, n_B dp/dn_B = K - T G dp/dT."""
    mass, reference, shift, electron_mass_included = zero_points
    n_b = grid.n_b[:, None]
    rest_energy = n_b * mass
    pressure = 10 ** stored["logpress"] / MEV_FM3_IN_DYN_CM2
    energy = rest_energy + (10 ** stored["logenergy"] - shift) * (rest_energy / C2)
    if not electron_mass_included:
        energy += n_b * y_e * ELECTRON_MASS
    c_v = stored["dedt"] * (mass / C2)
    grueneisen = stored["dpderho"] / (rest_energy * MEV_FM3_IN_G_CM3)
    dp_dt = grueneisen * n_b * c_v
    bulk_modulus = stored["dpdrhoe"] * (rest_energy / C2) + grueneisen * pressure
    return dict(
        free_energy_density=energy - n_b * grid.temperature[None, :] * stored["entropy"],
        pressure=pressure,
        energy_density=energy,
        entropy_per_baryon=stored["entropy"],
        mu_b=stored["mu_n"] + reference,
        mu_q=-stored["muhat"],
        mu_e=stored["mu_e"],
        cs2=stored["cs2"] / C2 * (1.0 if relativistic else rest_energy / (energy + pressure)),
        adiabatic_index=stored["gamma"],
        heat_capacity=c_v,
        dp_dn=(bulk_modulus - grid.temperature[None, :] * grueneisen * dp_dt) / n_b,
        dp_dt=dp_dt,
    )


def _read_composition(stored: Plane) -> Plane:
    names = _COMPOSITION | _OPTIONAL | _HYPERONS
    plane = with_strangeness({field: stored[name] for name, field in names.items() if name in stored})
    if {"quark_fraction", "Yu", "Yd", "Ys"} <= stored.keys():
        hadronic = stored if _HADRONIC.keys() <= stored.keys() else _without_quark_charge(stored)
        quarks = stored["quark_fraction"] > 0
        plane |= {field: np.where(quarks, hadronic[name], plane[field]) for name, field in _HADRONIC.items()}
    absent = (stored["Xh"] == 0) & (stored["Abar"] == 1) & (stored["Zbar"] == 1)
    return plane | {name: np.where(absent, 0.0, plane[name]) for name in ("a_heavy", "z_heavy")}


def _without_quark_charge(stored: Plane) -> Plane:
    """The true nucleons of a file that counts quarks as nucleons of the same baryon number and charge."""
    nucleons = np.maximum(stored["Xn"] + stored["Xp"] - stored["quark_fraction"], 0)
    protons = np.clip(stored["Xp"] - (2 * stored["Yu"] - stored["Yd"] - stored["Ys"]) / 3, 0, nucleons)
    return dict(Xn_hadronic=nucleons - protons, Xp_hadronic=protons)
