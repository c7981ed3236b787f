"""Other people's posterior samples of a star or a merger."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..constants import SPEED_OF_LIGHT
from ..errors import JaxfltError
from ..numerics.sampled_curves import Column
from .columns import DataFile, read_columns
from .columns.names import plain_name
from .columns.table import ColumnsKey, as_keys

MAX_BYTES = 50_000_000
MASS_RADIUS = ("mass", "radius")
BINARY = ("mass_1", "mass_2", "lambda_1", "lambda_2")
HUBBLE_CONSTANT, MATTER_FRACTION = 67.9, 0.3065  # km/s/Mpc and Omega_m: Planck 2015, as in GWTC

_WEIGHTS = ("weight", "log_weight")
_PRIORS = ("prior", "log_prior")  # read only when named: a catalogue's is that of all its parameters
_REDSHIFTED = ("detector_mass_1", "detector_mass_2")
_DISTANCES = ("redshift", "luminosity_distance")
_USUAL = {"mass": (0.5, 3.5), "radius": (5.0, 25.0)}  # where nearly all of a neutron star's samples lie
_CATALOGUE_WIDTH = 10  # with more named columns than this, most are other parameters of the source


def read_samples(
    path: str | Path, quantities: Sequence[str], columns: ColumnsKey, analysis: str | None = None
) -> dict[str, Column]:
    """Each quantity's column, and "weights". `columns` names any of them, by header or by position from 1."""
    table = read_columns(path, max_bytes=MAX_BYTES, analysis=analysis)
    positions = _positions(table, quantities, columns)
    found = {name: table[position] for name, position in positions.items()}
    if len(lengths := {len(values) for values in found.values()}) > 1 or 0 in lengths:
        raise JaxfltError(f"{path}: {', '.join(found)} must have one length, and not be empty.")
    if _REDSHIFTED[0] in found:
        redshift = _redshift(table, found)
        for name in _REDSHIFTED:
            found[name.removeprefix("detector_")] = found[name] / (1 + redshift)
    if np.any(found.get("prior", 1) <= 0):
        raise JaxfltError(f"{path}: the prior must be positive at every sample.")
    logs = found.get("log_weight", 0.0) - found.get("log_prior", 0.0) - np.log(found.get("prior", 1.0))
    weights = found.get("weight", np.ones(lengths.pop())) * np.exp(logs - np.max(logs))
    _report_ignored(table, positions)
    return {name: found[name] for name in quantities} | {"weights": weights}


def _positions(table: DataFile, quantities: Sequence[str], columns: ColumnsKey) -> dict[str, int]:
    is_binary = "mass_1" in quantities
    keys = (*quantities, *_WEIGHTS, *_PRIORS, *(_REDSHIFTED + _DISTANCES) * is_binary)
    positions = table.with_named(table.pick(columns, keys), quantities)
    for name in _WEIGHTS:
        if positions.keys().isdisjoint(_WEIGHTS):
            positions = table.with_named(positions, [name])

    missing = [name for name in quantities if name not in positions]
    if missing[:2] == ["mass_1", "mass_2"]:
        more = table.with_named(positions, _REDSHIFTED + _DISTANCES)
        distances = sorted(
            more.keys() & set(_DISTANCES), key=lambda name: (name not in columns, name != "redshift")
        )
        if more.keys() >= set(_REDSHIFTED) and distances:
            positions, missing = (
                {name: i for name, i in more.items() if name not in distances[1:]},
                missing[2:],
            )
    elif not columns.keys().isdisjoint(_REDSHIFTED + _DISTANCES):
        raise JaxfltError(f"{table.source} gives masses in the source frame, so columns needs no redshift.")
    if missing:
        frame = " Masses must be in the source frame, or come with a redshift or a luminosity_distance."
        fix = _advice(table, positions) or (
            f"Give its name or position with the key columns, from {table.listing(table.names)}."
        )
        raise JaxfltError(
            f"{table.source} has no column for {missing[0]}.{frame * missing[0].startswith('mass_')} {fix}"
        )
    return positions


def _advice(table: DataFile, positions: dict[str, int]) -> str | None:
    """The key for a file without a header, if only one column can be the mass and one the radius."""
    if any(table.names.values()) or not 2 <= len(table.names) <= 3 or positions.keys() - set(MASS_RADIUS):
        return None
    guess = {}
    for name, (low, high) in _USUAL.items():
        fitting = [i for i in table.names if np.mean((table.read(i) > low) & (table.read(i) < high)) > 0.95]
        if len(fitting) != 1:
            return None
        guess[name] = fitting[0] + 1
    for position in table.names.keys() - {column - 1 for column in guess.values()}:
        if np.all(table.read(position) >= 0):
            keys = as_keys(columns=guess | {"weight": position + 1})
            return f"Set {keys}, without the weight if column {position + 1} holds something else."
    return f"Set {as_keys(columns=guess)}."


def _redshift(table: DataFile, found: dict[str, Column]) -> Column:
    name = next(name for name in _DISTANCES if name in found)
    grid = np.linspace(0.0, 2.0, 4001)
    inverse_rate = (MATTER_FRACTION * (1 + grid) ** 3 + 1 - MATTER_FRACTION) ** -0.5
    comoving = np.append(0.0, np.cumsum(np.diff(grid) * (inverse_rate[1:] + inverse_rate[:-1]) / 2))
    known = grid if name == "redshift" else (1 + grid) * comoving * SPEED_OF_LIGHT / 1e5 / HUBBLE_CONSTANT
    if not np.all((found[name] >= 0) & (found[name] <= known[-1])):
        raise JaxfltError(f"{table.source}: {name} must lie between 0 and {known[-1]:.0f}, distances in Mpc.")
    redshift = np.interp(found[name], known, grid)
    origin = "" if name == "redshift" else f", from the distance with H_0 = {HUBBLE_CONSTANT} km/s/Mpc"
    table.warn(f"took the masses as redshifted, and divided out z = {np.median(redshift):.3g}{origin}.")
    return redshift


def _report_ignored(table: DataFile, positions: dict[str, int]) -> None:
    ignored = [position for position in table.names if position not in positions.values()]
    if sum(map(bool, table.names.values())) > _CATALOGUE_WIDTH:
        ignored = [position for position in ignored if "weight" in plain_name(table.names[position])]
    if positions.keys().isdisjoint(_WEIGHTS):
        which = ignored[0] + 1 if len(ignored) == 1 else "..."
        advice = f"The samples count equally. If they have weights, add weight = {which} to the key columns."
    else:
        advice = "A prior is divided out only if the key columns names it."
    table.report_ignored(ignored, _WEIGHTS, advice)
