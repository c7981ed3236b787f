"""Reads published posterior samples of a star's mass and radius, or of a binary's masses and tides."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...constants import SPEED_OF_LIGHT
from ...errors import JaxfltError
from ...numerics.sampled_curves import Column
from ..columns import DataFile, read_columns
from ..columns.names import plain_name
from ..columns.table import ColumnsKey, as_keys

MAX_BYTES = 50_000_000
MASS_RADIUS = ("mass", "radius")
BINARY = ("mass_1", "mass_2", "lambda_1", "lambda_2")
HUBBLE_CONSTANT, MATTER_FRACTION = 67.9, 0.3065  # km/s/Mpc and Omega_m: Planck 2015, as in GWTC

_WEIGHTS = ("weight", "log_weight")
_PRIORS = ("prior", "log_prior")  # read only if `columns` names one: a catalogue's covers all parameters
# The pairs of columns that give a binary's masses, in order of preference.
_MASS_PAIRS = (
    ("mass_1", "mass_2"),
    ("detector_mass_1", "detector_mass_2"),
    ("chirp_mass", "mass_ratio"),
    ("detector_chirp_mass", "mass_ratio"),
)
_MASSES = tuple(dict.fromkeys(name for pair in _MASS_PAIRS for name in pair))
_DISTANCES = ("redshift", "luminosity_distance")
_TYPICAL_RANGES = {"mass": (0.5, 3.5), "radius": (5.0, 25.0)}  # Msun and km; nearly all samples lie here
_CATALOGUE_WIDTH = 10  # with more named columns than this, most are other parameters of the source


def read_samples(
    path: str | Path, quantities: Sequence[str], columns: ColumnsKey, analysis: str | None = None
) -> dict[str, Column]:
    """Read the column of each quantity, and "weights", which are proportional to weight / prior.

    `columns` selects any column by header or by position from 1. Detector-frame masses are divided by 1 + z.
    """
    table = read_columns(path, max_bytes=MAX_BYTES, analysis=analysis)
    positions = _positions(table, quantities, columns)
    found = {name: table[position] for name, position in positions.items()}
    if len(lengths := {len(values) for values in found.values()}) > 1 or 0 in lengths:
        raise JaxfltError(f"{path}: {', '.join(found)} must have one length, and not be empty.")
    if redshifted := [name for name in found if name.startswith("detector_")]:
        redshift = _redshift(table, found)
        found |= {name.removeprefix("detector_"): found[name] / (1 + redshift) for name in redshifted}
    if "chirp_mass" in found:
        found |= _component_masses(table, found["chirp_mass"], found["mass_ratio"])
    if np.any(found.get("prior", 1) <= 0):
        raise JaxfltError(f"{path}: the prior must be positive at every sample.")
    log_weights = found.get("log_weight", 0.0) - found.get("log_prior", 0.0) - np.log(found.get("prior", 1.0))
    weights = found.get("weight", np.ones(lengths.pop())) * np.exp(log_weights - np.max(log_weights))
    _report_ignored(table, positions)
    return {name: found[name] for name in quantities} | {"weights": weights}


def _positions(table: DataFile, quantities: Sequence[str], columns: ColumnsKey) -> dict[str, int]:
    is_binary = "mass_1" in quantities
    others = [name for name in quantities if name not in _MASSES]
    keys = (*(_MASSES + _DISTANCES if is_binary else ()), *others, *_WEIGHTS, *_PRIORS)
    positions = table.with_named(table.pick(columns, keys), others)
    for name in _WEIGHTS:
        if positions.keys().isdisjoint(_WEIGHTS):
            positions = table.with_named(positions, [name])

    if is_binary:
        positions = _with_masses(table, positions)
    for name in others:
        if name not in positions:
            fix = _suggest_columns(table, positions) or (
                f"Give its name or position with the key columns, from {table.listing(table.names)}."
            )
            raise JaxfltError(f"{table.source} has no column for {name}. {fix}")
    return positions


def _with_masses(table: DataFile, positions: dict[str, int]) -> dict[str, int]:
    """Add the first pair of mass columns that suits the key `columns`, with a redshift if it needs one."""
    chosen = positions.keys() & set(_MASSES)
    distances = [name for name in _DISTANCES if name in positions]
    has_source_frame = False
    for pair in _MASS_PAIRS:
        if not chosen <= set(pair) or not (found := table.with_named(positions, pair)).keys() >= set(pair):
            continue
        if not pair[0].startswith("detector_"):
            if not distances:
                return found
            has_source_frame = True
        elif chosen or not has_source_frame:
            for name in distances or _DISTANCES:
                if name in (more := table.with_named(found, [name])):
                    return {key: i for key, i in more.items() if key == name or key not in _DISTANCES}
    if has_source_frame:
        raise JaxfltError(f"{table.source} gives masses in the source frame, so columns needs no redshift.")
    missing = "mass_2" if "mass_1" in table.with_named(positions, ["mass_1"]) else "mass_1"
    raise JaxfltError(
        f"{table.source} has no column for {missing}. Masses must be in the source frame, or come with a "
        "redshift or a luminosity_distance. Name mass_1 and mass_2, or chirp_mass and mass_ratio, with the "
        f"key columns, from {table.listing(table.names)}."
    )


def _component_masses(table: DataFile, chirp_mass: Column, mass_ratio: Column) -> dict[str, Column]:
    """Invert M_chirp = (m_1 m_2)^(3/5) / (m_1 + m_2)^(1/5), for the mass ratio q = m_2 / m_1."""
    for row in np.flatnonzero((mass_ratio <= 0) | (mass_ratio > 1))[:1]:
        raise JaxfltError(
            f"{table.place(int(row))}: mass_ratio is {mass_ratio[row]:.4g}, but must be m_2 / m_1, above 0 "
            "and at most 1. If it is m_1 / m_2, save its inverse."
        )
    mass_1 = chirp_mass * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
    return {"mass_1": mass_1, "mass_2": mass_ratio * mass_1}


def _suggest_columns(table: DataFile, positions: dict[str, int]) -> str | None:
    """Suggest the key `columns` for a file without a header, if the mass and the radius are unambiguous."""
    if any(table.names.values()) or not 2 <= len(table.names) <= 3 or positions.keys() - set(MASS_RADIUS):
        return None
    guess = {}
    for name, (low, high) in _TYPICAL_RANGES.items():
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
    """The redshift z of each sample: as given, or by inverting the luminosity distance of flat Lambda-CDM,

        d_L(z) = (1 + z) (c / H_0) integral from 0 to z of dz' / sqrt(Omega_m (1 + z')^3 + 1 - Omega_m).

    d_L is in Mpc. The integral is tabulated by the trapezoidal rule up to z = 2.
    """
    name = next(name for name in _DISTANCES if name in found)
    grid = np.linspace(0.0, 2.0, 4001)
    integrand = (MATTER_FRACTION * (1 + grid) ** 3 + 1 - MATTER_FRACTION) ** -0.5
    comoving = np.append(0.0, np.cumsum(np.diff(grid) * (integrand[1:] + integrand[:-1]) / 2))
    on_grid = grid if name == "redshift" else (1 + grid) * comoving * SPEED_OF_LIGHT / 1e5 / HUBBLE_CONSTANT
    if not np.all((found[name] >= 0) & (found[name] <= on_grid[-1])):
        raise JaxfltError(
            f"{table.source}: {name} must lie between 0 and {on_grid[-1]:.0f}, distances in Mpc."
        )
    redshift = np.interp(found[name], on_grid, grid)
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
