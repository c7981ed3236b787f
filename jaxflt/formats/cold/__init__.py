"""A user's cold equation of state, from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import JaxfltError, suggest
from ...matter.cold_columns import (
    MIN_ROWS,
    UNITS,
    Columns,
    as_columns,
    physical,
    row_densities,
    take,
    why_unbelievable,
)
from ...matter.cold_table import ColdTable
from ..text import plain_name
from . import compose
from .advice import advise, inline_table
from .layouts import Layout, npz_layout, text_layout
from .units import factor

FORMATS = ("columns", "compose", "lal", "lorene", "npz", "rns")


def load_cold(
    path: str | Path,
    *,
    format: str | None = None,
    columns: Mapping[str, int | str] | None = None,
    units: Mapping[str, str | float] | None = None,
    anchor: Mapping[str, float] | None = None,
    trust: Sequence[str] | None = None,
    min_density: float | None = None,
) -> ColdTable:
    """Read a cold, beta-equilibrated table. Where the file leaves a doubt, the error names the key to add.

    `columns` maps each of n_b, pressure, energy_density and mu_b that should be read to its header name
    or its position from 1. `units` maps them to a unit, or to its worth in MeV and fm. `anchor`,
    `trust` and `min_density` are those of `ColdTable`.
    """
    path = Path(path)
    layout = _layout(path, "columns" if columns and format is None and _is_text(path) else format)
    try:
        for name in (*(columns or ()), *(units or ())):
            if name not in UNITS:
                raise JaxfltError(f"There is no quantity {name!r}. {suggest(name, UNITS)}")
        positions = _positions(layout, columns)
        found = _in_our_units(layout, positions, units or {}, min_density, cross_check=trust is None)
        return ColdTable(**found, anchor=anchor, trust=trust, min_density=min_density)
    except JaxfltError as error:
        raise JaxfltError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _is_text(path: Path) -> bool:
    return not (path.is_dir() or path.name in compose.FILES or path.suffix.lower() == ".npz")


def _layout(path: Path, format: str | None) -> Layout:
    if format is not None and format not in FORMATS:
        raise JaxfltError(f"There is no cold format {format!r}. {suggest(format, FORMATS)}")
    if not path.exists():
        raise JaxfltError(f"There is no file {path}.")
    if format == "npz" or (format is None and path.suffix.lower() == ".npz"):
        return npz_layout(path)
    if format == "compose" or (format is None and not _is_text(path)):
        return compose.compose_layout(path)
    return text_layout(path, format)


def _positions(layout: Layout, columns: Mapping[str, int | str] | None) -> dict[str, int]:
    if not columns:
        if len(layout.positions) < 2:
            example = (
                f"Name them by position or header, as in columns = {inline_table(dict(n_b=1, pressure=2))}."
            )
            raise JaxfltError(f"It is not clear which columns hold what. {advise(layout, {}) or example}")
        return layout.positions
    positions = {}
    for quantity, column in columns.items():
        if isinstance(column, str):
            found = [i for i, name in layout.names.items() if name == column]
            found = found or [i for i, name in layout.names.items() if plain_name(name) == plain_name(column)]
        else:
            found = [column - 1] if column - 1 in layout.names else []
        if len(found) != 1:
            choices = ", ".join(f"{i + 1} {name[:30]}".strip() for i, name in list(layout.names.items())[:20])
            raise JaxfltError(f"{quantity} = {column!r} must pick one of the numeric columns: {choices}.")
        positions[quantity] = found[0]
    if len(set(positions.values())) < len(positions):
        raise JaxfltError("The key columns names one column twice.")
    return positions


def _in_our_units(
    layout: Layout,
    positions: dict[str, int],
    units: Mapping[str, str | float],
    min_density: float | None,
    *,
    cross_check: bool,
) -> Columns:
    for name in units.keys() - positions.keys():
        raise JaxfltError(f"The key units names {name}, but the columns are {', '.join(positions)}.")
    stated = {name: units.get(name, layout.stated_unit(name, i)) for name, i in positions.items()}
    # MeV and fm go without saying only where a second column can confirm them.
    if (
        "pressure" in stated
        and len(stated) == 2
        and None in (stated["pressure"], stated.get("energy_density", ""))
    ):
        example = inline_table({name: UNITS[name] for name in stated})
        raise JaxfltError(
            f"The file gives no units, and two columns cannot tell. Add them, as in units = {example}."
        )
    used = {name: UNITS[name] if unit is None else unit for name, unit in stated.items()}
    columns = as_columns({name: layout.read(i) * factor(name, used[name]) for name, i in positions.items()})
    kept = physical(columns)
    if min_density and (density := row_densities(columns)) is not None:
        kept &= density >= min_density
    if kept.sum() >= MIN_ROWS and (problem := why_unbelievable(take(columns, kept), cross_check=cross_check)):
        reading = ", ".join(f"{name} in {unit}" for name, unit in used.items())
        fix = advise(layout, positions) or "Set the keys columns and units, or name two columns to trust."
        raise JaxfltError(f"With {reading}, {problem}. {fix}")
    return columns
