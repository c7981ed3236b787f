"""Finds the column and the unit of each quantity in a cold file, from its format, header and comments."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import JaxfltError
from ...matter.cold.table.checks import valid_rows, why_implausible
from ...matter.cold.table.columns import MIN_ROWS, UNITS, Columns, finite, row_count, take
from ...numerics.sampled_curves import Column
from ..columns import DataFile, read_columns
from ..columns.arrays import npz_columns
from ..columns.names import parse_label
from ..columns.units import CGS, FACTORS, find_unit
from .compose_table import compose_table_columns, is_compose_table

MAX_BYTES = 10_000_000  # published cold tables are under 1 MB

# For each format and number of columns: the position, from 0, and the unit of each quantity.
_FIXED = {
    ("lal", 2): {"pressure": (0, "m^-2"), "energy_density": (1, "m^-2")},
    ("lal", 9): {"n_b": (1, "fm^-3"), "energy_density": (2, "g/cm^3"), "pressure": (3, "dyn/cm^2")},
    ("lorene", 4): {"n_b": (1, "fm^-3"), "energy_density": (2, "g/cm^3"), "pressure": (3, "dyn/cm^2")},
    ("rns", 4): {"energy_density": (0, "g/cm^3"), "pressure": (1, "dyn/cm^2"), "n_b": (3, "cm^-3")},
}
_MUSES = {"temperature": 0, "mu_b": 1, "n_b": 4, "energy_density": 7, "pressure": 8}  # in MeV and fm
_MUSES_WIDTH = 10  # some modules add columns of their own


@dataclass(frozen=True)
class Layout:
    """A file's columns, with the position and the unit of each quantity that the file identifies."""

    table: DataFile
    positions: dict[str, int]
    units: dict[str, str] = field(default_factory=dict)  # those that the format fixes
    temperature: int | None = None
    composition: dict[str, Column] = field(default_factory=dict)  # from other files, by row

    @classmethod
    def of(cls, source: object, columns: dict[str, Column]) -> "Layout":
        """The layout of named columns that are already in MeV and fm."""
        return cls.at(DataFile.of(source, columns), {name: i for i, name in enumerate(columns)})

    @classmethod
    def at(cls, table: DataFile, positions: dict[str, int]) -> "Layout":
        cold = {name: position for name, position in positions.items() if name in UNITS}
        return cls(table, cold, {name: UNITS[name] for name in cold}, positions.get("temperature"))

    def stated_unit(self, quantity: str, position: int) -> str | None:
        """The unit that the format fixes, or else the one in the column's header or in the comments."""
        if self.positions.get(quantity) == position and quantity in self.units:
            return self.units[quantity]
        named, unit = parse_label(self.table.names[position])
        if named in ("mu_quark", "mu_q") and quantity == "mu_b":
            return f"{unit or 'MeV'}/quark"
        if unit and self.positions.get(quantity) != position and not find_unit(quantity, unit):
            return None  # the header's unit belongs to another quantity
        return unit or _commented_unit(quantity, self.table.preamble)

    def max_temperature(self) -> float:
        """The highest temperature, in MeV, or 0 if the file gives none."""
        if self.temperature is None:
            return 0.0
        top = float(np.nanmax(self.table.linear(self.temperature), initial=0.0))
        unit = find_unit("temperature", parse_label(self.table.names[self.temperature])[1])
        return top * FACTORS["temperature"][unit or ("K" if top > 1e4 else "MeV")]


def file_layout(path: Path, format: str | None, analysis: str | None = None) -> Layout:
    if format == "npz" and analysis is None:
        table = npz_columns(path, MAX_BYTES)
    else:
        table = read_columns(path, max_bytes=MAX_BYTES, analysis=analysis)
    named, numeric = _named_positions(table), list(table.names)
    format = format or _detect_format(table, named)
    if format in ("columns", "npz"):
        return Layout(table, named, temperature=next(iter(table.find_all("temperature")), None))
    if format == "compose-table":
        return Layout.of(path, compose_table_columns(table))
    if format == "muses":
        if numeric[:_MUSES_WIDTH] != list(range(_MUSES_WIDTH)):
            raise JaxfltError(f"{path} has {len(numeric)} columns, but the muses format has {_MUSES_WIDTH}.")
        return Layout.at(table, _MUSES)
    fixed = _FIXED.get((format, len(numeric)))
    if fixed is None:
        widths = " or ".join(str(width) for name, width in _FIXED if name == format)
        raise JaxfltError(f"{path} has {len(numeric)} columns, but the {format} format has {widths}.")
    if (
        format != "lal"
        and (count := _stated_row_count(table))
        and (rows := len(table.read(numeric[0]))) < count
    ):
        raise JaxfltError(f"{path} announces {count} rows but has {rows}. Is it cut short?")
    positions = {quantity: numeric[i] for quantity, (i, _) in fixed.items()}
    return Layout(table, positions, {quantity: unit for quantity, (_, unit) in fixed.items()})


def _named_positions(table: DataFile) -> dict[str, int]:
    """The positions of the quantities that the header names unambiguously."""
    found = {quantity: table.find_all(quantity) for quantity in (*UNITS, "density")}
    found["mu_quark"] = table.find_all("mu_quark") + table.find_all("mu_q")
    if any(len(found[quantity]) > 1 for quantity in ("n_b", "energy_density", "pressure")):
        return {}
    positions = {quantity: where[0] for quantity, where in found.items() if len(where) == 1}
    density, mu_quark = positions.pop("density", None), positions.pop("mu_quark", None)
    if density is not None and "n_b" not in positions:
        unit = parse_label(table.names[density])[1]
        if "energy_density" in positions or (find_unit("n_b", unit) and not find_unit("pressure", unit)):
            positions["n_b"] = density
    elif density is not None:
        positions.setdefault("energy_density", density)
    if mu_quark is not None and len(positions) < 3:  # with three others, mu_q may refer to charge
        positions.setdefault("mu_b", mu_quark)
    return positions


def _commented_unit(quantity: str, comments: Sequence[str]) -> str | None:
    """The unit stated in a comment such as "pressure (fm^-4)", "in MeV^4" or "all in cgs"."""
    text = "\n".join(line[:1000] for line in comments[-50:])
    for match in re.finditer(r"((?:\w{1,20} ){0,2}\w{1,20}) ?[\[(]([^\])\n]{1,30})[\])]", text):
        words = match[1].split()
        named = next(filter(None, (parse_label("".join(words[i:]))[0] for i in range(len(words)))), None)
        if named == quantity and find_unit(quantity, match[2]):
            return match[2]
    common = {find_unit(quantity, word) for word in re.findall(r"(?:\bin|units?:?) +([^\s,;]+)", text)}
    if len(common := common - {None}) == 1:
        return common.pop()
    return CGS.get(quantity) if re.search(r"\bcgs\b", text, re.IGNORECASE) else None


def _stated_row_count(table: DataFile) -> int | None:
    """The number of rows that RNS and LORENE files state above the table."""
    counts = (re.fullmatch(r"\"?(\d{1,6})\"?[\s,;]*(?:[<#].*)?", line.strip()) for line in table.preamble)
    return next((int(count[1]) for count in reversed(list(counts)) if count), None)


def _detect_format(table: DataFile, named: dict[str, int]) -> str:
    """The format whose shape and orders of magnitude the file has, or else "columns"."""
    numeric = list(table.names)
    counted = len(numeric) == 4 and _stated_row_count(table) is not None
    if len(numeric) == 4 and not counted and (format := _format_by_first_law(table)):
        return format
    if len(named) >= 2 and not counted and len(numeric) != 9:
        return "columns"
    if not counted and is_compose_table(table):
        return "compose-table"
    if _is_muses(table):
        return "muses"
    for format, width in _FIXED:
        if width == len(numeric) and (counted or format == "lal"):
            columns = _fixed_columns(table, format)
            top = {name: np.nanmax(values, initial=0.0) for name, values in columns.items()}
            if 10 < top["energy_density"] < 1e6 and 1e-2 < top.get("n_b", 1.0) < 1e3:
                pressure_first = width != 2 or np.mean(columns["pressure"] < columns["energy_density"]) > 0.5
                return format if pressure_first else "columns"
    return "columns"


def _fixed_columns(table: DataFile, format: str) -> Columns:
    """Return the columns in MeV and fm, with the positions and the units of a fixed format."""
    numeric = list(table.names)
    fixed = _FIXED[format, len(numeric)]
    return {name: table.read(numeric[i]) * FACTORS[name][unit] for name, (i, unit) in fixed.items()}


def _format_by_first_law(table: DataFile) -> str | None:
    """Recognise LORENE's or RNS's columns where the row count is commented out, or is missing.

    A file without a count must number its rows, as LORENE does. Both must obey the first law.
    """
    if table.lines is None:
        return None
    first = table.read(next(iter(table.names)))
    is_numbered = np.all(first == np.round(first)) and np.median(np.diff(first, prepend=0)) == 1
    has_count = any(re.match(rf"#+\s*{len(first)}\s*(?:$|[<#])", line) for line in table.preamble)
    if not (is_numbered or has_count):
        return None
    format = "lorene" if is_numbered else "rns"
    columns = _fixed_columns(table, format)
    rows = valid_rows(take(columns, finite(columns)))
    has_enough_rows = row_count(rows) >= max(MIN_ROWS, 0.7 * len(first))
    return format if has_enough_rows and not why_implausible(rows) else None


def _is_muses(table: DataFile) -> bool:
    """Whether e + p = mu_B n_B + T s holds with the columns where MUSES has them."""
    if list(table.names)[:_MUSES_WIDTH] != list(range(_MUSES_WIDTH)) or table.lines is None:
        return False
    temperature, mu, n, e, p, entropy = map(table.read, (*_MUSES.values(), _MUSES_WIDTH - 1))
    with np.errstate(all="ignore"):
        holds = np.abs((e + p) / (mu * n + temperature * entropy) - 1) < 0.08
    return bool(holds.sum() > np.sum(n > 0) / 2)
