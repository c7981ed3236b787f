"""A file's numeric columns, and their selection by header name or by the key `columns`."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...errors import JaxfltError, require_choice, warn
from ...numerics.sampled_curves import Column
from .names import header_logarithm, is_ambiguous, names_quantity, plain_name
from .text_numbers import is_number
from .units import antilogarithm, logarithm_in

ColumnsKey: TypeAlias = Mapping[str, int | str]  # each quantity's header name, or its position from 1


@dataclass(frozen=True)
class DataFile:
    """A file's columns, by position from 0. Each is parsed on demand, so unused ones can hold anything."""

    source: str
    names: dict[int, str]  # of the numeric columns, units included; "" where there is no header
    read: Callable[[int], Column]  # NaN where a cell is not a number
    without_numbers: Sequence[str] = ()  # the names of the other columns
    preamble: Sequence[str] = ()  # the titles, comments and header above the first row
    lines: Mapping[int, Sequence[str]] | None = None  # of a text file: each row's cells, by line number

    @classmethod
    def of(cls, source: object, arrays: Mapping[str, np.ndarray]) -> "DataFile":
        ordered = list(arrays.values())
        return cls(str(source), dict(enumerate(arrays)), lambda position: ordered[position].astype(float))

    def __getitem__(self, position: int) -> Column:
        """Read a column, and require every cell to be a finite number."""
        values = self.read(position)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.bad_cell(position, int(row))
        return values

    def linear(self, position: int, unit: str | float | None = None) -> Column:
        """Read a column, and undo any logarithm that `unit` names, or else that the header names."""
        return antilogarithm(
            self.read(position), logarithm_in(unit) or header_logarithm(self.names[position])
        )

    def place(self, row: int) -> str:
        return f"{self.source}, " + (f"line {list(self.lines)[row]}" if self.lines else f"row {row + 1}")

    def bad_cell(self, position: int, row: int) -> JaxfltError:
        value = self.read(position)[row]
        cell = list(self.lines.values())[row][position] if self.lines else str(value)
        where = f"{self.place(row)}, column {position + 1}: {cell[:40]!r}"
        if np.isnan(value) and is_number(cell):
            return JaxfltError(f"{where} may mark decimals or thousands. Save it with decimal points only.")
        return JaxfltError(f"{where} is not a finite number. Correct it, or remove the row.")

    def find_all(self, quantity: str) -> list[int]:
        """The columns whose header names the quantity. Ambiguous names count only if there is no other."""
        found = [position for position, label in self.names.items() if names_quantity(label, quantity)]
        return [position for position in found if not is_ambiguous(self.names[position])] or found

    def pick(self, columns: ColumnsKey, quantities: Collection[str]) -> dict[str, int]:
        """The positions that the key `columns` gives."""
        positions = {}
        for quantity, column in columns.items():
            require_choice("quantity", quantity, quantities)
            if isinstance(column, str):
                found = [i for i, name in self.names.items() if name == column]
                found = found or [
                    i for i, name in self.names.items() if plain_name(name) == plain_name(column)
                ]
            else:
                found = [column - 1] if column - 1 in self.names else []
            if len(found) != 1:
                raise JaxfltError(
                    f"{self.source}: {quantity} = {column!r} must pick one of the numeric columns: "
                    f"{self.listing(self.names)}."
                )
            positions[quantity] = found[0]
        if len(set(positions.values())) < len(positions):
            raise JaxfltError(f"{self.source}: the key columns names one column twice.")
        return positions

    def with_named(self, positions: Mapping[str, int], quantities: Iterable[str]) -> dict[str, int]:
        """Add to `positions` those of `quantities` that the header names."""
        positions = dict(positions)
        for quantity in quantities:
            found = [position for position in self.find_all(quantity) if position not in positions.values()]
            if quantity in positions or not found:
                continue
            if len(found) > 1:
                raise JaxfltError(
                    f"{self.source}: the columns {self.listing(found)} all name {quantity}. "
                    "Choose one with the key columns."
                )
            positions[quantity] = found[0]
        return positions

    def listing(self, positions: Iterable[int]) -> str:
        """List columns by position from 1 and by name, for a message: "1 n, 2 p"."""
        labels = [f"{position + 1} {self.names[position][:30]}".strip() for position in positions]
        return ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")

    def report_ignored(self, positions: Sequence[int], quantities: Collection[str], advice: str) -> None:
        """Warn of numeric columns that were not used, and of columns of `quantities` without numbers."""
        if positions:
            noun = "columns" if len(positions) > 1 else "column"
            self.warn(f"ignored the {noun} {self.listing(positions)}. {advice}")
        for label in self.without_numbers:
            if any(names_quantity(label, quantity) for quantity in quantities):
                self.warn(f"ignored the column {label[:30]!r}, which is empty or holds text.")

    def warn(self, message: str) -> None:
        warn(f"{self.source}: {message}")


def as_keys(**keys: Mapping[str, object]) -> str:
    """Write keys in the syntax of a model file, joined by "and"."""
    tables = {
        key: ", ".join(f"{k} = {json.dumps(v)}" for k, v in table.items()) for key, table in keys.items()
    }
    return " and ".join(f"{key} = {{ {table} }}" for key, table in tables.items() if table)
