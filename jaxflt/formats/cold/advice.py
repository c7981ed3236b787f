"""Whether a cold file can be read as it stands and, if not, the keys to add or what is in doubt."""

import dataclasses
import itertools
import json
import warnings

import numpy as np

from ...errors import JaxfltError, JaxfltWarning
from ...matter.cold.table.agreement import MissingAnchorError, crust_anchor
from ...matter.cold.table.checks import why_unbelievable, why_unphysical
from ...matter.cold.table.columns import UNITS, BadCellError, Columns
from ...matter.cold.table.first_law import leading_pair
from ..columns.names import header_logarithm, parse_label
from ..columns.table import as_keys
from ..columns.units import logarithm_in
from .readings import (
    Candidate,
    Question,
    Reading,
    as_logarithms,
    best,
    candidate,
    changes,
    in_any_columns,
    in_any_units,
    same_unit,
)

_MOST_OFFERED = 4
_SYMBOLS = {"n_b": "n_B", "pressure": "p", "energy_density": "e", "mu_b": "mu_B"}
_CORE = 0.45  # fm^-3; nobody counts a table that ends below this in units of saturation


def require_sound_reading(question: Question) -> Reading:
    """The reading that the file and its keys state, with MeV and fm where nothing else would do."""
    positions, table = question.positions, question.layout.table
    if len(positions) < 2:
        ask = (
            f"Name two or more of {', '.join(UNITS)} with the key columns, from {table.listing(table.names)}."
        )
        if table.find_all("density"):
            ask += " A density may be n_b, as rest mass, or energy_density."
        fix = _offer(question, _of_any_columns(question)) or ask
        raise JaxfltError(f"It is not clear which columns hold what. {fix}")
    for name in question.units.keys() - positions.keys():
        raise JaxfltError(f"The key units names {name}, but the columns are {', '.join(positions)}.")

    stated = {name: question.stated_unit(name, position) for name, position in positions.items()}
    reading = Reading(
        positions, {name: UNITS[name] if unit is None else unit for name, unit in stated.items()}
    )
    unstated = [name for name, unit in stated.items() if unit is None]
    rows = question.judged_rows(reading)
    if rows is None:
        found = best(question, list(as_logarithms(question, positions))) or _of_any_columns(question)
        if fix := _offer(question, found):
            raise JaxfltError(f"As {', '.join(positions)}, the columns do not rise together. {fix}")
        return reading  # building the table finds what is wrong with the rows
    if len(positions) == 2 and "pressure" in positions and {"pressure", "energy_density"} & set(unstated):
        fix = _offer(question, _of_these_columns(question)) or _ask_for_units(unstated)
        raise JaxfltError(f"The file gives no units, and two columns cannot tell. {fix}")

    described = ", ".join(f"{name} in {unit}" for name, unit in reading.units.items())
    if problem := why_unbelievable(rows, cross_check=question.trust is None):
        found = _of_these_columns(question) or _of_any_columns(question) or _without_false_density(question)
        fix = _offer(question, found) or (
            "No other units mend that. Check the end rows, what each column holds, and that it is cold. "
            f"{_offer_two_columns(question, reading)}"
        )
        raise JaxfltError(f"With {described}, {problem}. {fix}".rstrip())
    if not question.units.keys() >= set(positions):
        _require_no_rival(question, reading, rows, unstated, described)
    return reading


def _require_no_rival(
    question: Question, reading: Reading, rows: Columns, unstated: list[str], described: str
) -> None:
    """A believable reading must still give way where another is the physical one, or as good."""
    own, problem = candidate(reading, rows), why_unphysical(rows)
    scale_is_open = unstated and ("n_b" not in rows or (len(rows) == 2 and "energy_density" not in rows))
    if not (problem or scale_is_open or (own.error > 0.01 and question.trust is None)):
        return
    rivals = [
        other
        for other in itertools.chain(
            in_any_units(question, reading.positions),
            as_logarithms(question, reading.positions) if problem else (),
        )
        if not other.same_matter(own)
        and all(same_unit(name, unit, other.reading.units[name]) for name, unit in question.units.items())
    ]
    allowed = [
        other
        for other in rivals
        if changes(question, other.reading) < 1
        and (other.reading.units.get("n_b") != "n0" or other.density > _CORE)
    ]
    choices = best(question, allowed + [own] * (not problem))
    if scale_is_open and any(choice is not own for choice in choices):
        doubt = "mu_B cannot confirm the scale of p and e" if len(rows) > 2 else "two columns cannot tell"
        fix = _offer(question, choices) or _ask_for_units(unstated)
        raise JaxfltError(f"The file leaves units open, and {doubt}. {fix}")
    if not problem:
        rivals = [other for other in rivals if other.error < own.error / 10]
        problem = f"the columns miss the first law by {own.error:.1%}"
    if rivals:
        fix = _offer(question, best(question, rivals)) or _ask_for_units(list(reading.units))
        raise JaxfltError(f"With {described}, {problem}. {fix}")


def _of_these_columns(question: Question) -> list[Candidate]:
    return _of_columns(question, question.positions)


def _of_columns(question: Question, positions: dict[str, int]) -> list[Candidate]:
    return best(question, [*in_any_units(question, positions), *as_logarithms(question, positions)])


def _of_any_columns(question: Question) -> list[Candidate]:
    """Each reading of three columns, with the fourth where another reading finds the same matter in it."""
    everything = in_any_columns(question)
    found = []
    for three in best(question, everything):
        positions, units = three.reading
        for other in sorted(filter(three.same_matter, everything), key=lambda other: other.error):
            joined = other.reading.positions | positions
            if len(set(joined.values())) == 4 and other.reading.positions.items() <= joined.items():
                four = Reading(joined, {**other.reading.units, **units})
                if (rows := question.judged_rows(four)) and not why_unbelievable(rows):
                    three = three._replace(reading=four)
                    break
        found.append(three)
    return found


def _without_false_density(question: Question) -> list[Candidate]:
    """Some files give e over a baryon's mass as their density. That leaves p(e)."""
    if not {"n_b", "energy_density", "pressure"} <= question.positions.keys():
        return []
    n, e = (question.layout.table.linear(question.positions[name]) for name in ("n_b", "energy_density"))
    if not np.all(e > 0) or not np.allclose(n / e, n[0] / e[0], rtol=1e-3, atol=0):
        return []
    pair = {name: question.positions[name] for name in ("energy_density", "pressure")}
    return _of_columns(question, pair)


def _ask_for_units(names: list[str]) -> str:
    return f"Give them with units = {{ {', '.join(f'{name} = ...' for name in names)} }}."


def _offer(question: Question, found: list[Candidate]) -> str:
    """Give the keys of the one physical reading, or the readings to choose from."""
    if len(found) > _MOST_OFFERED or not found:
        return ""
    remark = "The columns look like logarithms. " if all(one.is_logarithmic for one in found) else ""
    if len(found) > 1:
        choices = _choices(question, found)
        return f"{remark}{len(found)} readings are physical, and the file's source must decide: {choices}."
    keys, fault = _tried_keys(question, found[0].reading)
    if fault:
        return f"{remark}It seems to need {keys}, but then there is another fault. {fault}"
    return f"{remark}Only one reading is physical. Set these keys if they are right: {keys}"


def _choices(question: Question, found: list[Candidate]) -> str:
    """List the keys of each reading, with the last value of a quantity that tells it from the others."""
    found = sorted(found, key=lambda one: one.density)
    hints = {
        name: [f"{symbol} ends near {float(f'{one.top[name][-1]:.2g}'):g} {UNITS[name]}" for one in found]
        for name, symbol in _SYMBOLS.items()
    }
    telling = next(([name] for name in hints if len(set(hints[name])) == len(found)), list(hints))
    return "; ".join(
        f"{_tried_keys(question, one.reading)[0]} if {', '.join(hints[name][i] for name in telling)}"
        for i, one in enumerate(found)
    )


def _offer_two_columns(question: Question, reading: Reading) -> str:
    """Give keys that keep two of the columns, where the others contradict them. p and e come first."""
    if len(reading.positions) < 3:
        return ""
    pairs = [leading_pair(reading.positions), *itertools.combinations(reading.positions, 2)]
    for pair in dict.fromkeys(map(leading_pair, pairs)):
        if question.trust is not None and set(question.trust) != set(pair):
            continue
        found = _of_columns(question, {name: reading.positions[name] for name in pair})
        if not 0 < len(found) <= _MOST_OFFERED:
            continue
        alone = f"{pair[0]} and {pair[1]} are physical by themselves."
        rows = question.judged_rows(reading) or {}
        is_physical = not why_unphysical({name: rows[name] for name in pair})
        if is_physical and not _fault(dataclasses.replace(question, trust=pair), reading):
            return f"{alone} To keep them, set trust = {json.dumps(pair)}"
        if len(found) > 1:
            return f"{alone} To read them alone, choose by the file's source: {_choices(question, found)}."
        keys, fault = _tried_keys(question, found[0].reading)
        if not fault:
            return f"{alone} To read them alone, set {keys}"
    return ""


def _tried_keys(question: Question, reading: Reading) -> tuple[str, JaxfltError | None]:
    """Return the reading's keys, with the anchor that a crust gives, and any fault that then remains."""
    keys = _keys(question, reading)
    fault = _fault(dataclasses.replace(question, trust=None), reading)
    if isinstance(fault, BadCellError):
        raise question.layout.table.bad_cell(reading.positions[fault.name], fault.row)
    if not isinstance(fault, MissingAnchorError):
        return keys, fault
    anchor = crust_anchor(question.judged_rows(reading) or {})
    return f"{keys} and {as_keys(anchor=anchor)}" if anchor else keys, None


def _fault(question: Question, reading: Reading) -> JaxfltError | None:
    """Build the table, and return what stops that."""
    try:
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            question.build(reading)
    except JaxfltError as error:
        return error
    return None


def _keys(question: Question, reading: Reading) -> str:
    """What the reading needs, beyond what the file already says."""
    names = question.layout.table.names
    moved = reading.positions != question.positions
    columns, units = {}, {}
    for name in filter(reading.positions.__contains__, UNITS):
        position, unit = reading.positions[name], reading.units[name]
        is_unique = parse_label(names[position])[0] and list(names.values()).count(names[position]) == 1
        columns[name] = names[position] if is_unique else position + 1
        stated = question.stated_unit(name, position)
        is_new = logarithm_in(unit) not in ("", header_logarithm(names[position]))
        if moved or is_new or name in question.units or stated is None or not same_unit(name, stated, unit):
            units[name] = unit
    return as_keys(columns=columns if moved else {}, units=units)
