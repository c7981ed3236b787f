"""Checks the stated reading of a cold file. If that fails, the error suggests keys that would correct it."""

import dataclasses
import itertools
import json
import warnings

import numpy as np

from ...errors import JaxfltError, JaxfltWarning
from ...matter.cold.table.agreement import MissingAnchorError, crust_anchor
from ...matter.cold.table.checks import why_implausible, why_unphysical
from ...matter.cold.table.columns import UNITS, BadCellError, Columns
from ...matter.cold.table.first_law import preferred_pair
from ..columns.names import header_logarithm, parse_label
from ..columns.table import as_keys
from ..columns.units import logarithm_in
from .readings import (
    Candidate,
    FileSpec,
    Reading,
    as_logarithms,
    best_candidates,
    candidate,
    count_unit_changes,
    in_any_columns,
    in_any_units,
    same_unit,
)

_MAX_SUGGESTIONS = 4
_SYMBOLS = {"n_b": "n_B", "pressure": "p", "energy_density": "e", "mu_b": "mu_B"}
_CORE_DENSITY = 0.45  # fm^-3; a table that would end below this is not expected to give n_B in units of n0


def require_valid_reading(spec: FileSpec) -> Reading:
    """The reading that the file and its keys state. Missing units are MeV and fm, if that is unambiguous."""
    positions, table = spec.positions, spec.layout.table
    if len(positions) < 2:
        instruction = (
            f"Name two or more of {', '.join(UNITS)} with the key columns, from {table.listing(table.names)}."
        )
        if table.find_all("density"):
            instruction += " A density may be n_b, as rest mass, or energy_density."
        fix = _suggest_keys(spec, _best_of_any_columns(spec)) or instruction
        raise JaxfltError(f"It is not clear which columns hold what. {fix}")
    for name in spec.units.keys() - positions.keys():
        raise JaxfltError(f"The key units names {name}, but the columns are {', '.join(positions)}.")

    stated = {name: spec.stated_unit(name, position) for name, position in positions.items()}
    reading = Reading(
        positions, {name: UNITS[name] if unit is None else unit for name, unit in stated.items()}
    )
    unstated = [name for name, unit in stated.items() if unit is None]
    rows = spec.valid_rows(reading)
    if rows is None:
        found = best_candidates(spec, list(as_logarithms(spec, positions))) or _best_of_any_columns(spec)
        if fix := _suggest_keys(spec, found):
            raise JaxfltError(f"As {', '.join(positions)}, the columns do not rise together. {fix}")
        return reading  # building the table finds what is wrong with the rows
    if len(positions) == 2 and "pressure" in positions and {"pressure", "energy_density"} & set(unstated):
        fix = _suggest_keys(spec, _best_of_stated_columns(spec)) or _suggest_units_key(unstated)
        raise JaxfltError(f"The file gives no units, and two columns cannot tell. {fix}")

    described = ", ".join(f"{name} in {unit}" for name, unit in reading.units.items())
    if problem := why_implausible(rows, cross_check=spec.trust is None):
        found = _best_of_stated_columns(spec) or _best_of_any_columns(spec) or _best_without_density(spec)
        fix = _suggest_keys(spec, found) or (
            "No other units correct that. Check the end rows, what each column holds, and that it is cold. "
            f"{_suggest_two_columns(spec, reading)}"
        )
        raise JaxfltError(f"With {described}, {problem}. {fix}".rstrip())
    if not spec.units.keys() >= set(positions):
        _require_unambiguous(spec, reading, rows, unstated, described)
    return reading


def _require_unambiguous(
    spec: FileSpec, reading: Reading, rows: Columns, unstated: list[str], described: str
) -> None:
    """Reject a plausible reading if other units are more physical, or are missing and fit equally well."""
    stated, problem = candidate(reading, rows), why_unphysical(rows)
    scale_is_open = unstated and ("n_b" not in rows or (len(rows) == 2 and "energy_density" not in rows))
    if not (problem or scale_is_open or (stated.error > 0.01 and spec.trust is None)):
        return
    alternatives = [
        other
        for other in itertools.chain(
            in_any_units(spec, reading.positions),
            as_logarithms(spec, reading.positions) if problem else (),
        )
        if not other.same_eos(stated)
        and all(same_unit(name, unit, other.reading.units[name]) for name, unit in spec.units.items())
    ]
    allowed = [
        other
        for other in alternatives
        if count_unit_changes(spec, other.reading) < 1
        and (other.reading.units.get("n_b") != "n0" or other.density > _CORE_DENSITY)
    ]
    choices = best_candidates(spec, allowed + [stated] * (not problem))
    if scale_is_open and any(choice is not stated for choice in choices):
        reason = "mu_B cannot confirm the scale of p and e" if len(rows) > 2 else "two columns cannot tell"
        fix = _suggest_keys(spec, choices) or _suggest_units_key(unstated)
        raise JaxfltError(f"The file leaves units open, and {reason}. {fix}")
    if not problem:
        alternatives = [other for other in alternatives if other.error < stated.error / 10]
        problem = f"the columns miss the first law by {stated.error:.1%}"
    if alternatives:
        fix = _suggest_keys(spec, best_candidates(spec, alternatives)) or _suggest_units_key(
            list(reading.units)
        )
        raise JaxfltError(f"With {described}, {problem}. {fix}")


def _best_of_stated_columns(spec: FileSpec) -> list[Candidate]:
    return _best_of_columns(spec, spec.positions)


def _best_of_columns(spec: FileSpec, positions: dict[str, int]) -> list[Candidate]:
    return best_candidates(spec, [*in_any_units(spec, positions), *as_logarithms(spec, positions)])


def _best_of_any_columns(spec: FileSpec) -> list[Candidate]:
    """The best readings of three columns, each with a fourth if another reading of the same EoS has one."""
    candidates = in_any_columns(spec)
    found = []
    for three in best_candidates(spec, candidates):
        positions, units = three.reading
        for other in sorted(filter(three.same_eos, candidates), key=lambda other: other.error):
            joined = other.reading.positions | positions
            if len(set(joined.values())) == 4 and other.reading.positions.items() <= joined.items():
                four = Reading(joined, {**other.reading.units, **units})
                if (rows := spec.valid_rows(four)) and not why_implausible(rows):
                    three = three._replace(reading=four)
                    break
        found.append(three)
    return found


def _best_without_density(spec: FileSpec) -> list[Candidate]:
    """The readings of p(e) alone, for a file whose "density" is only e divided by a baryon mass."""
    if not {"n_b", "energy_density", "pressure"} <= spec.positions.keys():
        return []
    n, e = (spec.layout.table.linear(spec.positions[name]) for name in ("n_b", "energy_density"))
    if not np.all(e > 0) or not np.allclose(n / e, n[0] / e[0], rtol=1e-3, atol=0):
        return []
    pair = {name: spec.positions[name] for name in ("energy_density", "pressure")}
    return _best_of_columns(spec, pair)


def _suggest_units_key(names: list[str]) -> str:
    return f"Give them with units = {{ {', '.join(f'{name} = ...' for name in names)} }}."


def _suggest_keys(spec: FileSpec, found: list[Candidate]) -> str:
    """A message with the keys of the only physical reading, or with the readings to choose from."""
    if len(found) > _MAX_SUGGESTIONS or not found:
        return ""
    remark = "The columns look like logarithms. " if all(one.is_logarithmic for one in found) else ""
    if len(found) > 1:
        choices = _choices(spec, found)
        return f"{remark}{len(found)} readings are physical, and the file's source must decide: {choices}."
    keys, error = _keys_and_error(spec, found[0].reading)
    if error:
        return f"{remark}It seems to need {keys}, but then there is another fault. {error}"
    return f"{remark}Only one reading is physical. Set these keys if they are right: {keys}"


def _choices(spec: FileSpec, found: list[Candidate]) -> str:
    """List the keys of each reading, with the last value of a quantity that distinguishes the readings."""
    found = sorted(found, key=lambda one: one.density)
    hints = {
        name: [f"{symbol} ends near {float(f'{one.top[name][-1]:.2g}'):g} {UNITS[name]}" for one in found]
        for name, symbol in _SYMBOLS.items()
    }
    distinctive = next(([name] for name in hints if len(set(hints[name])) == len(found)), list(hints))
    return "; ".join(
        f"{_keys_and_error(spec, one.reading)[0]} if {', '.join(hints[name][i] for name in distinctive)}"
        for i, one in enumerate(found)
    )


def _suggest_two_columns(spec: FileSpec, reading: Reading) -> str:
    """A message with keys that keep two columns which the others contradict. p and e are tried first."""
    if len(reading.positions) < 3:
        return ""
    pairs = [preferred_pair(reading.positions), *itertools.combinations(reading.positions, 2)]
    for pair in dict.fromkeys(map(preferred_pair, pairs)):
        if spec.trust is not None and set(spec.trust) != set(pair):
            continue
        found = _best_of_columns(spec, {name: reading.positions[name] for name in pair})
        if not 0 < len(found) <= _MAX_SUGGESTIONS:
            continue
        alone = f"{pair[0]} and {pair[1]} are physical by themselves."
        rows = spec.valid_rows(reading) or {}
        is_physical = not why_unphysical({name: rows[name] for name in pair})
        if is_physical and not _build_error(dataclasses.replace(spec, trust=pair), reading):
            return f"{alone} To keep them, set trust = {json.dumps(pair)}"
        if len(found) > 1:
            return f"{alone} To read them alone, choose by the file's source: {_choices(spec, found)}."
        keys, error = _keys_and_error(spec, found[0].reading)
        if not error:
            return f"{alone} To read them alone, set {keys}"
    return ""


def _keys_and_error(spec: FileSpec, reading: Reading) -> tuple[str, JaxfltError | None]:
    """The reading's keys, with the anchor that a crust implies, and any error that remains with them."""
    keys = _keys(spec, reading)
    error = _build_error(dataclasses.replace(spec, trust=None), reading)
    if isinstance(error, BadCellError):
        raise spec.layout.table.bad_cell(reading.positions[error.name], error.row)
    if not isinstance(error, MissingAnchorError):
        return keys, error
    anchor = crust_anchor(spec.valid_rows(reading) or {})
    return f"{keys} and {as_keys(anchor=anchor)}" if anchor else keys, None


def _build_error(spec: FileSpec, reading: Reading) -> JaxfltError | None:
    """The error that building the table raises, or None."""
    try:
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            spec.build(reading)
    except JaxfltError as error:
        return error
    return None


def _keys(spec: FileSpec, reading: Reading) -> str:
    """The keys `columns` and `units` that select this reading, less what the file already states."""
    names = spec.layout.table.names
    moved = reading.positions != spec.positions
    columns, units = {}, {}
    for name in filter(reading.positions.__contains__, UNITS):
        position, unit = reading.positions[name], reading.units[name]
        is_unique = parse_label(names[position])[0] and list(names.values()).count(names[position]) == 1
        columns[name] = names[position] if is_unique else position + 1
        stated = spec.stated_unit(name, position)
        is_new = logarithm_in(unit) not in ("", header_logarithm(names[position]))
        if moved or is_new or name in spec.units or stated is None or not same_unit(name, stated, unit):
            units[name] = unit
    return as_keys(columns=columns if moved else {}, units=units)
