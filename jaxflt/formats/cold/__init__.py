"""Reads a cold, beta-equilibrated equation of state from a user's file into a `ColdTable`."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...errors import JaxfltError, require_choice
from ...matter.cold.table import ColdTable
from ...matter.cold.table.columns import UNITS, BadCellError
from ...thermo.cold_composition import COLD_COLUMNS
from ..columns.table import ColumnsKey
from ..tables import is_3d_table
from . import athtab, compose
from .advice import require_valid_reading
from .composition import named_composition, read_composition
from .layouts import Layout, file_layout
from .readings import FileSpec, Reading

FORMATS = ("athtab", "columns", "compose", "compose-table", "lal", "lorene", "muses", "npz", "rns")
_MAX_TEMPERATURE = 1.0  # MeV; below it, the thermal pressure of dense matter is under 0.1% of the total


def load_cold(
    path: str | Path,
    *,
    format: str | None = None,
    analysis: str | None = None,
    columns: ColumnsKey | None = None,
    units: Mapping[str, str | float] | None = None,
    anchor: Mapping[str, float] | None = None,
    trust: Sequence[str] | None = None,
    min_density: float | None = None,
    muons: bool | None = None,
    composition: bool = True,
    max_cs2: float | None = None,
    cs2_above: float | str | None = None,
) -> ColdTable:
    """Read a cold, beta-equilibrated table. If the file is ambiguous, the error names the key to add.

    Args:
        path: A file, or a CompOSE folder.
        format: One of athtab, columns, compose, compose-table, lal, lorene, muses, npz and rns, if the
            format is not recognised.
        analysis: The group to read, in an HDF5 or JSON file that holds several tables.
        columns: For each of n_b, pressure, energy_density and mu_b that should be read, its header name or
            its position from 1. It may add those of a composition.
        units: For any of those four, a unit's name or its value in MeV and fm. For a column of logarithms,
            "log10" or "ln" precedes the name, as in "log10 g/cm^3".
        anchor: As for `ColdTable`.
        trust: As for `ColdTable`.
        min_density: As for `ColdTable`, in fm^-3.
        muons: Whether e and p hold muons, where the composition does not show it.
        composition: Whether to read the file's composition, masses and gaps.
        max_cs2: Lower dp/de to this wherever it is higher.
        cs2_above: Continue the table above its last row at this dp/de. "last" takes the last interval's.
    """
    path = Path(path)
    layout = _layout(path, format, analysis, has_columns=bool(columns))
    try:
        for name in units or ():
            require_choice("quantity", name, UNITS)
        _require_cold(layout, has_columns=bool(columns))
        picked = layout.table.pick(columns or {}, (*UNITS, *COLD_COLUMNS))
        positions = {name: at for name, at in picked.items() if name in UNITS} or layout.positions
        spec = FileSpec(layout, positions, dict(units or {}), anchor, trust, min_density)
        reading = require_valid_reading(spec)
        extra = named_composition(layout.table, [*reading.positions.values(), *picked.values()])
        extra |= {name: at for name, at in picked.items() if name not in UNITS}
        by_row = (layout.composition or read_composition(layout.table, extra)) if composition else {}
        table = _build(spec, reading, by_row)
        table = table if max_cs2 is None else table.capped(max_cs2)
        table = table if cs2_above is None else table.continued(cs2_above)
    except JaxfltError as error:
        if not str(error).startswith(str(path)):
            error.args = (f"{path}: {error}",)
        raise
    if len(positions) == 2 and not columns and not layout.units:
        ignored = [
            i for i, label in layout.table.names.items() if label and i not in (positions | extra).values()
        ]
        advice = (
            f"Only {' and '.join(positions)} are read. A third, named by the key columns, would check them."
        )
        layout.table.report_ignored(ignored, UNITS, advice)
    return table if muons is None else table.with_fields(holds_muons=muons, may_hold_muons=muons)


def _layout(path: Path, format: str | None, analysis: str | None, *, has_columns: bool) -> Layout:
    if format is not None:
        require_choice("cold format", format, FORMATS)
    if not path.exists():
        raise JaxfltError(f"There is no file {path}.")
    if (path / "eos.table").is_file() and (format == "compose-table" or not (path / "eos.thermo").exists()):
        return file_layout(path / "eos.table", "compose-table", analysis)
    if is_3d_table(path):
        raise JaxfltError(
            f"{path} is a 3D table, not a cold one. Use its cold beta equilibrium, which "
            f"`jaxflt slice {shlex.quote(str(path))} -o cold.csv` writes."
        )
    is_compose = format == "compose" or (format is None and (path.is_dir() or path.name in compose.FILES))
    if not (is_compose or format == "athtab" or athtab.is_athtab(path)):
        return file_layout(path, format or ("columns" if has_columns else None), analysis)
    if analysis is not None:
        raise JaxfltError(f"{path} holds one table. Remove the key analysis.")
    return compose.compose_layout(path) if is_compose else athtab.athtab_layout(path)


def _require_cold(layout: Layout, *, has_columns: bool) -> None:
    temperature = layout.max_temperature()
    if temperature > _MAX_TEMPERATURE and not has_columns:
        raise JaxfltError(
            f"This table is not cold: its temperature reaches {temperature:.3g} MeV. Give the rows at T = 0. "
            "To fit a model to warm points, use fit --target."
        )
    if temperature > compose.COLD:
        layout.table.warn(f"its temperature reaches {temperature:.3g} MeV, but it is read as cold.")


def _build(spec: FileSpec, reading: Reading, composition: Mapping[str, np.ndarray]) -> ColdTable:
    try:
        return spec.build(reading, composition)
    except BadCellError as error:
        position = reading.positions[error.name]
        if np.isfinite(spec.layout.table.read(position)[error.row]):
            raise
        raise spec.layout.table.bad_cell(position, error.row) from None
