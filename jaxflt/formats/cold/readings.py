"""The ways to read a cold file: which column holds what, in which unit, and whether matter can be so."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...matter.cold.table import ColdTable
from ...matter.cold.table.checks import (
    first_law_error,
    roughly_completed,
    sound_rows,
    typical_first_law_error,
    why_unbelievable,
    why_unphysical,
)
from ...matter.cold.table.columns import (
    MIN_ROWS,
    UNITS,
    Columns,
    finite,
    physical,
    row_count,
    row_densities,
    take,
)
from ...numerics.sampled_curves import Column
from ..columns.units import FACTORS, LOGARITHMS, antilogarithm, factor, logarithm_in, split_logarithm
from .layouts import Layout

# Where a table of a star's matter ends.
_TOP_ROW = {"n_b": (0.03, 50), "energy_density": (25, 3e5), "pressure": (0.03, 3e5), "mu_b": (900, 3e4)}
_MIXED_SYSTEMS = ({"dyn/cm^2", "g/cm^3"}, {"Pa", "kg/m^3"})  # in any other, p and e share their unit
_MOST_COLUMNS, _MOST_ROWS = 12, 200  # bounds on the search
_FEW_COLUMNS = 5  # among more, the search stops early: at n_B, e and p, in MeV and fm if that fits
_CHANCE_FIT = 0.01  # unrelated columns that rise together can keep the first law to a few percent
_LARGEST_LOGARITHM = 120  # above ln(n_B m^3)
_LOWEST_ROW_PRESSURE = 0.1  # the most p / e; a column of small numbers, misread as logarithms, gives about 1
_EQUAL_FIT = 0.02  # readings that keep the first law this nearly as well as the best are its rivals


class Reading(NamedTuple):
    positions: dict[str, int]
    units: Mapping[str, str | float]


class Candidate(NamedTuple):
    """A reading under which the file is matter."""

    reading: Reading
    error: float  # in the first law
    top: Columns  # the last two rows, completed

    @property
    def density(self) -> float:
        return float(self.top["n_b"][-1])

    @property
    def is_logarithmic(self) -> bool:
        return any(map(logarithm_in, self.reading.units.values()))

    def same_matter(self, other: "Candidate") -> bool:
        return all(np.allclose(self.top[name][0], other.top[name][0], rtol=0.08, atol=0) for name in UNITS)


@dataclass(frozen=True)
class Question:
    """A file, and the keys that came with it."""

    layout: Layout
    positions: dict[str, int]
    units: dict[str, str | float]
    anchor: Mapping[str, float] | None
    trust: Sequence[str] | None
    min_density: float | None

    def stated_unit(self, name: str, position: int) -> str | float | None:
        if name in self.units and self.positions.get(name, position) == position:
            return self.units[name]
        return self.layout.stated_unit(name, position)

    def values(self, reading: Reading) -> Columns:
        """In MeV and fm."""
        with np.errstate(over="ignore"):
            return {
                name: self.layout.table.linear(reading.positions[name], unit) * factor(name, unit)
                for name in UNITS
                if (unit := reading.units.get(name)) is not None
            }

    def judged_rows(self, reading: Reading, most: float = math.inf) -> Columns | None:
        """The sound rows from `min_density` up, or None if they are too few to stand for the file."""
        columns = self.values(reading)
        if len({len(values) for values in columns.values()}) > 1:
            return None
        columns = take(columns, finite(columns))
        if self.min_density and (density := row_densities(columns)) is not None:
            dense = density >= self.min_density
            columns = take(columns, dense) if dense.sum() >= MIN_ROWS else columns
        rows = np.flatnonzero(physical(columns))
        if len(rows) > most:
            rows = rows[np.linspace(0, len(rows) - 1, int(most)).astype(int)]
        sound = sound_rows(take(columns, rows))
        distinct = len(np.unique(np.stack(list(take(columns, rows).values())), axis=1).T)
        return sound if row_count(sound) >= max(MIN_ROWS, 0.7 * distinct) else None

    def build(self, reading: Reading, composition: Mapping[str, np.ndarray] | None = None) -> ColdTable:
        keys = dict(anchor=self.anchor, trust=self.trust, min_density=self.min_density)
        return ColdTable(**self.values(reading), **keys, composition=composition)  # type: ignore[arg-type]


def candidate(reading: Reading, rows: Columns) -> Candidate:
    error = first_law_error(rows) if len(rows) > 2 else 0.0
    return Candidate(reading, error, take(roughly_completed(rows), np.array([-2, -1])))


def in_any_units(question: Question, positions: dict[str, int]) -> Iterator[Candidate]:
    """Yield the physical readings of these columns."""
    return _physical(question, positions, _unit_options(question, positions.values(), ""))


def as_logarithms(question: Question, positions: dict[str, int]) -> Iterator[Candidate]:
    """Yield the physical readings of these columns in which p and e, and perhaps n_B, are logarithms."""
    if positions.keys().isdisjoint({"pressure", "energy_density"}):
        return
    for logarithm in LOGARITHMS:
        yield from _physical(question, positions, _unit_options(question, positions.values(), logarithm))


def in_any_columns(question: Question) -> list[Candidate]:
    """Find the readings of any three columns that keep the first law. Two cannot confirm each other."""
    table = question.layout.table
    for logarithm in ("", *LOGARITHMS):
        options = _unit_options(question, list(table.names)[:_MOST_COLUMNS], logarithm)
        varied = sorted({position for (_, position), units in options.items() if units})
        rising = {
            pair for pair in itertools.combinations(varied, 2) if _rise_together(*map(table.read, pair))
        }
        threes = [
            positions
            for three in itertools.combinations(varied, 3)
            if rising.issuperset(itertools.combinations(three, 2))
            for positions in itertools.permutations(three)
        ]
        searches = [(names, options) for names in itertools.combinations(UNITS, 3)]  # n_B, e and p are first
        if is_wide := len(varied) > _FEW_COLUMNS:
            usual = {
                (name, i): [unit for unit in units if unit == UNITS[name]]
                for (name, i), units in options.items()
            }
            searches.insert(0, (searches[0][0], usual))
        found: list[Candidate] = []
        for names, allowed in searches:
            for positions in threes:
                found += _physical(question, dict(zip(names, positions, strict=True)), allowed, _CHANCE_FIT)
            if found and is_wide:
                break
        if found:
            return found
    return []


def _physical(
    question: Question,
    positions: dict[str, int],
    options: Mapping[tuple[str, int], list[str]],
    largest_error: float = math.inf,
) -> Iterator[Candidate]:
    """Yield the physical readings of these columns, in the units that `options` allows each."""
    for units in itertools.product(*(options[pair] for pair in positions.items())):
        reading = Reading(positions, dict(zip(positions, units, strict=True)))
        if not _may_be_matter(question.values(reading), largest_error):
            continue
        rows = question.judged_rows(reading, _MOST_ROWS)
        if not rows or why_unbelievable(rows) or why_unphysical(rows):
            continue
        found = candidate(reading, rows)
        if found.is_logarithmic:
            whole = roughly_completed(rows)
            if whole["pressure"][0] > _LOWEST_ROW_PRESSURE * whole["energy_density"][0]:
                continue
        if found.error < largest_error:
            yield found


def best(question: Question, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that keep the first law and contradict the file least, one for each kind of matter."""
    least_error = min((found.error for found in candidates), default=0.0)
    fitting = [found for found in candidates if found.error <= least_error + _EQUAL_FIT]
    costs = [changes(question, found.reading) for found in fitting]
    kept: list[Candidate] = []
    for found, cost in sorted(zip(fitting, costs, strict=True), key=lambda both: round(both[0].error, 3)):
        if cost == min(costs) and not any(found.same_matter(other) for other in kept):
            kept.append(found)
    return kept


def changes(question: Question, reading: Reading) -> float:
    """How many stated units the reading replaces. One unit for both p and e is one statement."""
    replaced = set()
    for name, unit in reading.units.items():
        stated = question.stated_unit(name, reading.positions[name])
        if stated is not None and not same_unit(name, stated, unit):
            replaced.add((str(stated), factor(name, unit)))
    units = (reading.units[name] for name in ("pressure", "energy_density") if name in reading.units)
    pair = {split_logarithm(str(unit))[1] for unit in units}
    worths = {factor("pressure", unit) for unit in pair}
    return len(replaced) + 0.5 * (len(worths) > 1 and pair not in _MIXED_SYSTEMS)


def same_unit(name: str, one: str | float, other: str | float) -> bool:
    return math.isclose(factor(name, one), factor(name, other), rel_tol=0.01)


def _unit_options(
    question: Question, positions: Iterable[int], logarithm: str
) -> dict[tuple[str, int], list[str]]:
    """List the units that each quantity could have in each column. n_B and mu_B need not be logarithms."""
    table, options = question.layout.table, {}
    for position in positions:
        values = table.read(position)
        may_be_logarithm = bool(logarithm) and _may_be_logarithm(values)
        for name in UNITS:
            units = []
            if not logarithm or name in ("n_b", "mu_b"):
                units += _possible_units(name, table.linear(position))
            if may_be_logarithm and name != "mu_b":
                units += [
                    f"{logarithm} {unit}" for unit in _possible_units(name, antilogarithm(values, logarithm))
                ]
            options[name, position] = units
    return options


def _may_be_logarithm(values: Column) -> bool:
    """Whether the values are small, and do not crowd towards zero as a plain column does in a crust."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size or sizes.max() > _LARGEST_LOGARITHM:
        return False
    return bool(np.quantile(sizes, 0.2) > 0.01 * sizes.max())


def _possible_units(quantity: str, values: Column) -> list[str]:
    if not _is_varied(values):
        return []
    top = np.sort(values[np.isfinite(values)])[-2]
    low, high = _TOP_ROW[quantity]
    # Of two names for one unit, a pressure takes the first and an energy density the second.
    names = list(FACTORS[quantity])[:: -1 if quantity == "pressure" else 1]
    by_worth = {FACTORS[quantity][unit]: unit for unit in names}
    return [unit for worth, unit in by_worth.items() if low / worth < top < high / worth]


def _may_be_matter(columns: Columns, largest_error: float) -> bool:
    """Test quickly, and leniently, for a row near a nucleon's mass and for the first law."""
    if len({len(values) for values in columns.values()}) > 1:
        return False
    with np.errstate(all="ignore"):
        if {"n_b", "energy_density"} <= columns.keys():
            energy = columns["energy_density"] / columns["n_b"]
            if not np.any((energy > 700) & (energy < 2000)):
                return False
        return largest_error == math.inf or typical_first_law_error(columns) < largest_error


def _is_varied(values: np.ndarray) -> bool:
    """Neither a constant nor the row's number."""
    distinct = np.unique(values[np.isfinite(values) & (values > 0)])
    return len(distinct) >= max(MIN_ROWS, len(values) / 4) and not (
        distinct[0] == 1 and np.all(np.diff(distinct) == 1)
    )


def _rise_together(one: np.ndarray, other: np.ndarray) -> bool:
    if len(one) != len(other):
        return False
    return bool(np.mean(np.diff(other[np.argsort(one, kind="stable")]) < 0) < 0.3)
