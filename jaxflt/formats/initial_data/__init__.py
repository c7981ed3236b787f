"""A one-dimensional equation of state, written for the codes that make initial data."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._version import __version__
from ...constants import (
    ATOMIC_MASS_UNIT,
    MEV_FM3_IN_DYN_CM2,
    MEV_FM3_IN_G_CM3,
    MEV_FM3_IN_PER_KM2,
    NEUTRON_MASS,
    PROTON_MASS,
)
from ...errors import JaxfltError, require_choice, warn
from ...numerics.sampled_curves import Column
from ...stars.eos_slice import star_interior
from ...storage.atomic import atomic_path, require_destination
from ...storage.atomic_folder import atomic_folder
from ...tables.slices import COLUMNS, CORE_DENSITY, Slice, first_law_density
from ...tables.slices.evenly_spaced import EvenSlice, even_densities, even_table_slice
from ...tables.table import AXIS_UNITS, UNITS
from ..compose.quantities import thermo_quantities
from ..tables.athtab import write_athtab_slice
from .gr1d import write_gr1d
from .jumps import fill_jumps, has_jump, smooth_jumps, strictly_increasing
from .rns import write_rns

FORMATS = ("csv", "lorene", "rns", "lal", "compose", "athtab", "gr1d")
BAROTROPIC_FORMATS = ("lorene", "rns", "lal")  # they hold no composition
LAL_SMOOTHING = 0.005  # the standard deviation in ln p over which a jump is spread
BARYON_MASS_TOLERANCE = 0.003  # relative; iron is 0.1% lighter than m_u per baryon


def save_slice(matter: Slice, path: str | Path, *, format: str = "csv", mass: float | None = None) -> None:
    """Write a slice atomically, with a warning for each change that the format requires.

    Args:
        matter: From `eos_slice`.
        path: The file to write; a folder for "compose".
        format: "csv", "lorene", "rns", "lal" (LALSimulation), "compose", "athtab" (AthenaK), or "gr1d", which
            is the profile of a star.
        mass: The mass of that star, in solar masses. Only "gr1d" takes it.
    """
    path = Path(path)
    require_slice_format(path, format, mass)
    if format not in BAROTROPIC_FORMATS and np.isnan(matter.y_e).any():
        raise JaxfltError(f"The {format} format holds Y_e. Make the slice without composition=False.")
    with (
        atomic_folder(path, key_file="eos.thermo") if format == "compose" else atomic_path(path) as temporary
    ):
        if mass is not None:
            grid = None if matter.table is None else matter.table.grid
            notes = write_gr1d(temporary, star_interior(matter, mass), grid)
        else:
            notes = _WRITERS[format](temporary, matter)
    for note in notes:
        warn(note)


def require_slice_format(path: Path, format: str, mass: float | None) -> None:
    """Raise an error, before the slice is computed, if the format, mass or destination is unsuitable."""
    require_choice("slice format", format, FORMATS)
    if (format == "gr1d") != (mass is not None):
        raise JaxfltError(
            "The gr1d format is a star's profile. It needs a mass, and no other format takes one."
        )
    require_destination(path, is_folder=format == "compose")
    axes = (axis.read_bytes().split() for axis in (path / "eos.t", path / "eos.yq") if axis.is_file())
    if format == "compose" and ((path / "eos.compo").exists() or any(len(axis) > 3 for axis in axes)):
        raise JaxfltError(
            f"{path} holds another CompOSE table, which a slice would break. Choose another name."
        )


def _title(matter: Slice) -> str:
    return f"jaxflt {__version__}: {matter.description}"


def _write_csv(path: Path, matter: Slice) -> list[str]:
    units = AXIS_UNITS | UNITS
    names = ",".join(name if units[name] == "1" else f"{name} [{units[name]}]" for name in COLUMNS)
    header = "".join(f"# {line}\n" for line in (_title(matter), *matter.notes)) + names
    rows = np.column_stack([getattr(matter, name) for name in COLUMNS])
    np.savetxt(path, rows, fmt="%.17g", delimiter=",", header=header, comments="")
    return []


def _write_lal(path: Path, matter: Slice) -> list[str]:
    """Write p and e. LALSimulation's k_2 needs rows that resolve every jump and a self-bound surface."""
    pressure, energy_density, notes = matter.pressure, matter.energy_density, []
    if has_jump(pressure, energy_density):
        notes.append(
            f"A bare jump spoils LALSimulation's tides, so each is spread over about {LAL_SMOOTHING:.1%} "
            "either way in p."
        )
    if matter.n_b[0] > CORE_DENSITY and pressure[0] < 1e-7 * energy_density[0]:
        notes.append(
            "A bare surface spoils LALSimulation's tides, so it gets a skin about a centimetre thick."
        )
        inside = pressure > 1e-7 * energy_density
        pressure = np.append(1e-8 * pressure[inside][0], pressure[inside])
        energy_density = np.append(1e-4 * energy_density[0], energy_density[inside])
    log_p, log_e = smooth_jumps(pressure, energy_density, LAL_SMOOTHING)
    path_length = log_p + 10 * log_e  # even steps in this put dozens of rows into a jump
    chosen = np.linspace(path_length[0], path_length[-1], round(np.ptp(path_length) / 0.1))
    rows = np.exp([np.interp(chosen, path_length, column) for column in (log_p, log_e)]).T
    header = f"{_title(matter)}\npressure [m^-2]\tenergy_density [m^-2]"
    np.savetxt(path, rows * MEV_FM3_IN_PER_KM2 / 1e6, fmt="%.16e", delimiter="\t", header=header)
    return notes


def _write_lorene(path: Path, matter: Slice) -> list[str]:
    """Write LORENE's table. Its abscissa (e + p) / n_B rises only if n_B obeys the first law to rounding."""
    original_n_b, pressure, energy_density = fill_jumps(matter.n_b, matter.pressure, matter.energy_density)
    pressure = strictly_increasing(pressure)
    n_b = first_law_density(original_n_b, pressure, energy_density)
    columns = n_b, energy_density * MEV_FM3_IN_G_CM3, pressure * MEV_FM3_IN_DYN_CM2
    names = "#      n_B [fm^{-3}]  rho [g/cm^3]  p [dyn/cm^2]"
    header = ["#", f"# {_title(matter)}", "#", "#", "#", f"{len(n_b)}  <-- Number of lines", "#", names, "#"]
    rows = np.column_stack([np.arange(1, len(n_b) + 1), *columns])
    np.savetxt(path, rows, fmt=["%d"] + 3 * ["%.16e"], header="\n".join(header), comments="")
    notes = []
    if (change := np.abs(n_b / original_n_b - 1)[original_n_b > CORE_DENSITY].max(initial=0)) > 1e-3:
        notes.append(
            f"LORENE needs n_B to obey the first law, which moves it by up to {change:.1%}; p(e) is kept."
        )
    enthalpy = (energy_density[0] + pressure[0]) / n_b[0]
    if abs(enthalpy / ATOMIC_MASS_UNIT - 1) > BARYON_MASS_TOLERANCE:
        notes.append(
            f"LORENE takes the mass of a baryon from the first row's (e + p) / n_B, {enthalpy:.1f} MeV. "
            f"Multiply the baryon masses that it gives by {ATOMIC_MASS_UNIT / enthalpy:.4f} to count in m_u."
        )
    return notes


def _write_athtab(path: Path, matter: Slice) -> list[str]:
    """Write even steps in log n_B. A table's slice is interpolated again on them, by AthenaK's method."""
    if (table := matter.table) is None or matter.y_l is not None:
        n_b = even_densities(matter.n_b[[0, -1]])
        columns = matter.y_e, np.log(matter.pressure), np.log(matter.energy_density)
        y_e, log_p, log_e = (np.interp(np.log(n_b), np.log(matter.n_b), rows) for rows in columns)
        even = EvenSlice(n_b, y_e, np.exp(log_p), np.exp(log_e))
    else:
        n_b = even_densities(table.n_b)
        n_b = n_b[(n_b > matter.n_b[0] * (1 - 1e-9)) & (n_b < matter.n_b[-1] * (1 + 1e-9))]
        fixed = matter.y_e[0] if np.ptp(matter.y_e) < 1e-12 else None
        even = even_table_slice(table, n_b, np.interp(n_b, matter.n_b, matter.temperature), fixed)
    write_athtab_slice(path, even, [matter.description, *matter.notes])
    return []


def _write_compose(folder: Path, matter: Slice) -> list[str]:
    """Write a table of one T and one Y_q. A T or Y_q that varies is written as 0 in its axis file.

    Each row of eos.thermo holds its own T and Y_q as two extra values.
    """
    n_b, mass = matter.n_b, NEUTRON_MASS
    quantities = thermo_quantities(n_b, matter.temperature, vars(matter)).values()
    ones, index = np.ones_like(n_b), np.arange(1, len(n_b) + 1)
    rows = np.column_stack([ones, index, ones, *quantities, 2 * ones, matter.temperature, matter.y_e])
    formats = 3 * ["%d"] + 7 * ["%.16e"] + ["%d"] + 2 * ["%.16e"]
    header = f"{mass} {PROTON_MASS} {int(matter.mu_e.any())}"
    np.savetxt(folder / "eos.thermo", rows, fmt=formats, header=header, comments="")
    axes = dict(nb=n_b, t=_constant_or_zero(matter.temperature), yq=_constant_or_zero(matter.y_e))
    for name, axis in axes.items():
        np.savetxt(folder / f"eos.{name}", axis, fmt="%.16e", header=f"1\n{len(axis)}", comments="")
    return []


def _constant_or_zero(values: Column) -> Column:
    return values[:1] * np.allclose(values, values[0], rtol=1e-9, atol=0)


_WRITERS: dict[str, Callable] = dict(csv=_write_csv, lorene=_write_lorene, rns=write_rns, lal=_write_lal)
_WRITERS |= dict(compose=_write_compose, athtab=_write_athtab)
