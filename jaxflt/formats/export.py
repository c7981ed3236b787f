"""Prepare a table for export: refuse values that the format cannot hold, and make and record repairs."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import JaxfltError
from ..tables.check.region import Region
from ..tables.check.stability import CS2_ROUNDING
from ..tables.differences import estimate_derivatives
from ..tables.notes import UNFIT_CS2
from ..tables.table import (
    COMPOSITION_FIELDS,
    EXTRA_FIELDS,
    MUON_FIELD,
    REQUIRED_FIELDS,
    Block,
    Grid,
    Plane,
    whole_planes,
)
from ..thermo import MICROSCOPIC

CS2_FLOOR = 1e-6  # in c^2. Zero gives NaN in GR1D's first step, and this value does not.
_FLOORED = "Repair: cs2 was raised to its floor"
_ESTIMATED = " came from differences of p and s on the grid."


def exportable(
    grid: Grid,
    blocks: Iterable[Block],
    repairs: list[str],
    format: str,
    derivatives: tuple,
    logarithmic: bool,
) -> Iterator[Block]:
    """Yield finite Y_e planes with the `derivatives` that `format` stores. Append repairs to `repairs`."""
    floored, nan_nuclei, hidden = Region(grid), Region(grid), Region(grid)
    estimated: list[str] = []
    composition = (*COMPOSITION_FIELDS, *MICROSCOPIC, MUON_FIELD, *EXTRA_FIELDS)
    kept = (*REQUIRED_FIELDS, "free_energy_density", *composition, *derivatives)
    for block in whole_planes(grid, blocks):
        index = block.y_e_index
        plane = {name: block.fields[name] for name in kept if name in block.fields}
        for name in plane.keys() & {"a_heavy", "z_heavy"}:
            undefined = np.isnan(plane[name]) & (plane.get("x_heavy", 0) == 0)
            plane[name] = np.where(undefined, 0.0, plane[name])
            if name == "a_heavy":
                nan_nuclei.add(index, undefined)
        _require_values(grid, index, plane, format=format, logarithmic=logarithmic)
        if estimated := [name for name in derivatives if name not in plane]:
            estimates = estimate_derivatives(grid, plane)
            plane |= {name: estimates[name] for name in estimated}
        if "cs2" in plane:
            # A negative cs2 is an instability. It is left unchanged, so that the check reports it.
            # A value that is already at the floor may be read back from a file a few bits lower.
            vanishing = (plane["cs2"] >= -CS2_ROUNDING) & (plane["cs2"] < CS2_FLOOR * (1 - 1e-9))
            floored.add(index, vanishing)
            plane["cs2"] = np.where(vanishing, CS2_FLOOR, plane["cs2"])
        elif (cs2 := block.fields.get("cs2")) is not None:
            hidden.add(index, (cs2 >= 1) | (cs2 < -CS2_ROUNDING))
        yield block._replace(fields=plane)

    if estimated:
        repairs.append(f"Repair: {', '.join(estimated)}{_ESTIMATED}")
    if floored.count:
        repairs.append(f"{_FLOORED} of {CS2_FLOOR:g} c^2 at {floored}.")
    if hidden.count:
        repairs.append(f"{UNFIT_CS2}, which {format} does not hold, was not between 0 and 1 at {hidden}.")
    if nan_nuclei.count:
        repairs.append(f"Repair: NaN for the A and Z of an absent nucleus was replaced at {nan_nuclei}.")


def current_notes(notes: Iterable[str], derivatives: tuple[str, ...]) -> list[str]:
    """Remove repeated notes, and those on repairs of fields that are not among `derivatives`."""
    kept, estimated = [], set()
    for note in dict.fromkeys(notes):
        if note.startswith("Repair: ") and note.endswith(_ESTIMATED):
            estimated |= set(note.removeprefix("Repair: ").removesuffix(_ESTIMATED).split(", "))
        elif "cs2" in derivatives or not note.startswith(_FLOORED):
            kept.append(note)
    names = [name for name in derivatives if name in estimated]
    return [f"Repair: {', '.join(names)}{_ESTIMATED}", *kept] if names else kept


def _require_values(grid: Grid, index: int, plane: Plane, *, format: str, logarithmic: bool) -> None:
    region = Region(grid)
    for name, values in plane.items():
        region.add(index, ~np.isfinite(values))
        if region.count:
            raise JaxfltError(
                f"The {format} format cannot mark a node as failed, and {name} has no value at {region}. "
                "Narrow the grid, or write the native format, which keeps each node's status."
            )
    if logarithmic:
        region.add(index, (plane["pressure"] <= 0) | (plane["energy_density"] <= 0))
        if region.count:
            raise JaxfltError(
                f"Readers of the {format} format take logarithms of p and e, which are not positive at "
                f"{region}. Start the grid at a higher density, add hadrons, or write compose or native."
            )
