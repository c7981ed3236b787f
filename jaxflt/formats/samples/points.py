"""Reads a user's finite-temperature data points, to which a model is fitted."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...errors import JaxfltError, require_choice
from ...inference.fit.points import QUANTITIES, Points
from ...numerics.sampled_curves import Column
from ..columns import DataFile, read_columns
from ..columns.names import header_logarithm, is_ambiguous, names_quantity, parse_label, plain_name
from ..columns.table import ColumnsKey, as_keys
from ..columns.units import FACTORS, factor, find_unit, logarithm_in, split_logarithm

MAX_BYTES, MAX_POINTS = 10_000_000, 50_000

_AXES = ("n_b", "temperature", "y_e")
_MEASURED = (*QUANTITIES, "entropy_density")
_KEYS = (*_AXES, "weight", *_MEASURED, *(f"sigma_{name}" for name in _MEASURED))
_UNIT_HINT = 'its header or the key units gives another unit, as in units = {{ {} = "{}" }}'
_UNCERTAINTY = re.compile(r"sigma(.+)|(.+?)(?:sigma|err|error)")


def load_points(
    path: str | Path,
    *,
    columns: ColumnsKey | None = None,
    units: Mapping[str, str | float] | None = None,
    analysis: str | None = None,
) -> Points:
    """Read n_b, T, Y_e and one or more quantities, with optional sigma_NAME and weight.

    Args:
        path: A file of columns. Values are in MeV and fm unless the header gives a unit, as in "p
            [dyn/cm^2]".
        columns: For any quantity, its header name or its position from 1.
        units: For any quantity, a unit's name or its value in MeV and fm, in place of the header's. For a
            column of logarithms, "log10" or "ln" precedes the name. A sigma has its quantity's unit.
        analysis: The group to read, in an HDF5 or JSON file that holds several tables.
    """
    table = read_columns(path, max_bytes=MAX_BYTES, analysis=analysis)
    positions = _positions(table, columns or {})
    missing = [name for name in _AXES if name not in positions]
    if missing or not positions.keys() & set(_MEASURED):
        raise JaxfltError(
            f"{path} has no column for {missing[0] if missing else 'any quantity'}. Its header, or the key "
            "columns, must name n_b, temperature, y_e and what was measured, such as pressure or "
            f"entropy_per_baryon. Its columns are {table.listing(table.names)}."
        )
    ignored = [i for i, label in table.names.items() if i not in positions.values()]
    if any(table.names.values()):  # but not the row numbers that pandas writes without a name
        ignored = [i for i in ignored if table.names[i]]
    table.report_ignored(ignored, _KEYS, "To use one, name it with the key columns.")

    found = _converted(table, positions, units or {})
    lengths = {len(values) for values in found.values()}
    if len(lengths) > 1 or max(lengths) > MAX_POINTS:
        raise JaxfltError(f"{path} must have columns of one length, and at most {MAX_POINTS:,} points.")
    n_b, temperature, y_e = (found.pop(name) for name in _AXES)
    weight = found.pop("weight", np.ones(len(n_b)))
    for valid, rule in (
        (
            (n_b > 0) & (n_b < 1e3),
            f"n_b must be positive and in fm^-3, unless {_UNIT_HINT.format('n_b', 'g/cm^3')}",
        ),
        (
            (temperature >= 0) & (temperature < 1e4),
            f"T must be 0 or more and in MeV, unless {_UNIT_HINT.format('temperature', 'K')}",
        ),
        ((y_e >= -1) & (y_e <= 2), "Y_e must be a fraction"),
        (weight >= 0, "a weight cannot be negative"),
        *((found[name] > 0, f"{name} must be positive") for name in found if name.startswith("sigma_")),
    ):
        if not valid.all():
            raise JaxfltError(f"{table.place(int(np.argmin(valid)))}: {rule}.")
    for prefix in ("", "sigma_"):
        if f"{prefix}entropy_density" in found:
            found[f"{prefix}entropy_per_baryon"] = found.pop(f"{prefix}entropy_density") / n_b
    sigma = {name[6:]: found.pop(name) for name in list(found) if name.startswith("sigma_")}
    return Points(n_b, temperature, y_e, found, sigma=sigma, weight=weight)


def _positions(table: DataFile, columns: ColumnsKey) -> dict[str, int]:
    """The column of each quantity and of its uncertainty, from the key `columns` and the header."""
    positions = table.with_named(table.pick(columns, _KEYS), (*_AXES, "weight", *_MEASURED))
    if (
        "n_b" not in positions
        and (density := table.with_named(positions, ["density"]).get("density")) is not None
    ):
        positions["n_b"] = density

    entropy = positions.get("entropy_per_baryon")
    if entropy is not None and "entropy_per_baryon" not in columns:
        label = table.names[entropy]
        if "entropy_density" in columns:
            del positions["entropy_per_baryon"]
        elif find_unit("entropy_density", parse_label(label)[1]):
            positions["entropy_density"] = positions.pop("entropy_per_baryon")
        elif plain_name(label) in ("s", "entropy") and not parse_label(label)[1]:
            other = as_keys(columns={"entropy_density": label})
            table.warn(f"read {label!r} as the entropy per baryon. If it is per fm^3, set {other}.")
    if "entropy_per_baryon" in positions:
        positions.pop("entropy_density", None)

    for position, label in table.names.items():
        if position not in positions.values() and (match := _UNCERTAINTY.fullmatch(plain_name(label))):
            for name in positions.keys() & set(_MEASURED):
                stem = match[1] or match[2]
                if names_quantity(stem, name) or stem == plain_name(table.names[positions[name]]):
                    positions.setdefault(f"sigma_{name}", position)

    has_sigma = any(name.startswith("sigma_") for name in positions)
    for name in [name for name in _MEASURED if name in positions and name not in columns]:
        label = table.names[positions[name]]
        if not is_ambiguous(label):
            continue
        unit = parse_label(label)[1]
        if (unit and not find_unit(name, unit)) or (has_sigma and f"sigma_{name}" not in positions):
            del positions[name]
            positions.pop(f"sigma_{name}", None)
        else:
            table.warn(f"read {label!r} as {name}. If it is something else, rename it.")
    return positions


def _converted(
    table: DataFile, positions: dict[str, int], units: Mapping[str, str | float]
) -> dict[str, Column]:
    """Read the columns into MeV and fm, by the key `units` or else by their headers."""
    for name in units:
        require_choice("quantity in units", name, positions)
    stated = {name: units.get(name, parse_label(table.names[i])[1]) for name, i in positions.items()}
    found = {}
    for name, position in positions.items():
        quantity, label = name.removeprefix("sigma_"), table.names[position]
        unit = stated[name] if stated[name] != "" else stated.get(quantity, "")
        if (
            name != quantity
            and quantity in positions
            and _is_logarithm(table, positions[quantity], stated[quantity])
        ):
            raise JaxfltError(
                f"{table.source}: {quantity} is a logarithm, so it is not clear what {name} means. "
                "Give both without the logarithm."
            )
        if header_logarithm(label) and not logarithm_in(unit) and not re.search("10|lg|ln", label.lower()):
            table.warn(f'read {label!r} as a logarithm to base 10. If it is natural, write "ln" for "log".')
        values = table.linear(position, unit)
        for row in np.flatnonzero(~np.isfinite(values) | ~np.isfinite(table[position]))[:1]:
            raise JaxfltError(
                f"{table.place(int(row))}: {name} is too large to be a logarithm. Check its unit."
            )
        found[name] = values * _factor(table, quantity, unit)
    return found


def _is_logarithm(table: DataFile, position: int, unit: str | float) -> bool:
    return bool(logarithm_in(unit) or header_logarithm(table.names[position]))


def _factor(table: DataFile, name: str, unit: str | float) -> float:
    """The factor that converts a quantity's unit to MeV and fm. A missing unit means MeV and fm."""
    if not isinstance(unit, str):
        return factor(name, unit)
    unit = split_logarithm(unit)[1]
    like = "mu_b" if name.startswith("mu_") else name
    like = "pressure" if name.endswith(("pressure", "energy_density")) else like
    if like in FACTORS and (found := find_unit(like, unit)):
        return FACTORS[like][found]
    if not unit or (
        like not in FACTORS and plain_name(unit) in ("", "1", "kb", "kbbaryon", "kbperbaryon", "c2")
    ):
        return 1.0
    names = f"one of {', '.join(FACTORS[like])}, or to " if like in FACTORS else ""
    raise JaxfltError(
        f"{table.source}: {unit!r} is not a known unit of {name}. Set units = {{ {name} = ... }} to "
        f"{names}the unit's value in MeV and fm."
    )
