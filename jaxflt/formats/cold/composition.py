"""The composition, masses and gaps that a cold file holds beside its EoS."""

from pathlib import Path

import numpy as np

from ...errors import warn
from ...numerics.sampled_curves import Column
from ..columns import DataFile
from ..columns.names import plain_name, split_label
from ..columns.text_numbers import parse_number
from ..compose.microscopic import QUARK_CODES

# The header names of each quantity, as `plain_name` normalises them.
_HEADERS = {
    "y_e": "ye xe electronfraction",
    "y_mu": "ymu xmu muonfraction",
    "y_u": "yu",
    "y_s": "ys strangefraction",
    "m_u": "massu",
    "m_d": "md massd",
    "m_s": "ms masss strangemass",
    "gap": "gap delta deltaud gapud delta3",
    "gap_us": "deltaus gapus delta2",
    "gap_ds": "deltads gapds delta1",
    "landau_mass": "landaumass mlandau landaumassmev landaumassratio landaumassm landaumassmn",
}
_UNITS = {"": 1.0, "mev": 1.0, "gev": 1e3}
_SPECIES = {0: "y_e", 1: "y_mu", 500: "y_u", 502: "y_s"}
_NUCLEONS, _QUARKS = {10, 11}, {500, 501, 502}
_MIN_LANDAU_MASS = 20.0  # MeV; a Landau mass that never exceeds this is a ratio, or is in GeV
_PAIRS = {802060: "gap", 801060: "gap_us", 800060: "gap_ds"}  # as the RG-NJL tables number them
_MICROSCOPIC = {code: name for name, code in QUARK_CODES.items()} | _PAIRS
# A column that peaks in this range is in other units, or a ratio, or a Delta that is the trace anomaly.
_NOT_IN_MEV = {"m_s": (0.0, 20.0), **dict.fromkeys(("gap", "gap_us", "gap_ds"), (0.01, 2.0))}


def named_composition(table: DataFile, used: list[int]) -> dict[str, int]:
    """The positions of the composition columns that the header names, other than those in `used`."""
    found: dict[str, int] = {}
    for position, label in table.names.items():
        for quantity, headers in _HEADERS.items():
            if plain_name(label) in headers.split() and position not in used:
                found.setdefault(quantity, position)
    return found


def read_composition(table: DataFile, positions: dict[str, int]) -> dict[str, Column]:
    """Read the composition columns. The EoS does not need them, so an unclear unit is only a warning."""
    columns = {}
    for name, position in positions.items():
        values, label = table.read(position), table.names[position]
        unit = "mev" if name.startswith("y_") else split_label(label)[1].lower()
        low, high = _NOT_IN_MEV.get(name, (0.0, 0.0))
        if name == "landau_mass" and not np.any(values * _UNITS.get(unit, 0.0) > _MIN_LANDAU_MASS):
            table.warn(
                f"ignored the column {label[:30]!r}, which is not a Landau mass in MeV. If it is a ratio to "
                "the nucleon mass, multiply it by 939 and name it landau_mass [MeV]. If it is in GeV, name "
                "it landau_mass [GeV]."
            )
        elif unit not in _UNITS or (not unit and low < np.max(values) < high):
            table.warn(f"ignored the column {label[:30]!r}. If it is {name}, add [MeV] or [GeV] to its name.")
        else:
            columns[name] = values * _UNITS[unit]
    is_cfl = [any("CFL" in cell.upper() for cell in cells) for cells in (table.lines or {}).values()]
    return columns | ({"cfl": np.array(is_cfl, float)} if any(is_cfl) else {})


def compose_composition(folder: Path, lines: dict[str, list], indices: Column) -> dict[str, Column]:
    """Read the lines of eos.compo and eos.micro, for the rows with these density `indices`.

    Matter that has nucleons and no quarks gets y_u = y_s = 0.
    """
    rows: dict[str, dict[float, float]] = {}
    present = set()  # the codes that have a value other than zero
    for file, start, names in ("eos.compo", 5, _SPECIES), ("eos.micro", 4, _MICROSCOPIC):
        for number, cells in lines.get(file, ()):
            values = [parse_number(cell, ".") for cell in cells]
            count = values[start - 1] if len(values) >= start else np.nan
            if not 0 <= 2 * count <= len(values) - start:
                warn(
                    f"{folder / file}, line {number}, has fewer pairs than it counts. No composition is read."
                )
                return {}
            for code, value in np.reshape(values[start : start + 2 * int(count)], (-1, 2)):
                if value:
                    present.add(code)
                if code in names:
                    rows.setdefault(names[code], {})[values[1]] = value
    # CompOSE omits entries that are zero.
    columns = {name: np.array([given.get(index, 0.0) for index in indices]) for name, given in rows.items()}
    if present & _NUCLEONS and not present & _QUARKS:
        columns |= {name: np.zeros(len(indices)) for name in ("y_u", "y_s")}
    if np.max(columns.get("m_s", 0.0)) < _NOT_IN_MEV["m_s"][1]:  # ratios to masses that are not given
        return {name: values for name, values in columns.items() if not name.startswith("m_")}
    return columns
