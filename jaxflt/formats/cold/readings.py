"""Searches for the physical readings of a cold file.

A reading assigns a column and a unit to two or more of n_B, e, p and mu_B. It is physical if its values
are plausible for dense matter, and three or more columns obey the first law, de = (e + p) dn_B / n_B.
"""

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
    typical_first_law_error,
    valid_rows,
    why_implausible,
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

# The range in which each column of a neutron-star table ends, in MeV and fm.
_TOP_ROW = {"n_b": (0.03, 50), "energy_density": (25, 3e5), "pressure": (0.03, 3e5), "mu_b": (900, 3e4)}
_MIXED_SYSTEMS = ({"dyn/cm^2", "g/cm^3"}, {"Pa", "kg/m^3"})  # in other systems, p and e share a unit
_MAX_COLUMNS, _MAX_ROWS = 12, 200  # bounds on the search
_FEW_COLUMNS = 5  # with more, the search ends at its first success; it starts with n_B, e, p in MeV and fm
_MAX_FIRST_LAW_ERROR = 0.01  # unrelated columns that rise together can obey the first law to a few percent
_LARGEST_LOGARITHM = 120  # above ln(n_B m^3)
_MAX_P_OVER_E = 0.1  # in the lowest row; small numbers, misread as logarithms, give about 1
_ERROR_MARGIN = 0.02  # first-law errors within this of the smallest count as equally good


class Reading(NamedTuple):
    positions: dict[str, int]
    units: Mapping[str, str | float]


class Candidate(NamedTuple):
    """A physical reading, with the values by which it is compared with others."""

    reading: Reading
    error: float  # the fractional violation of the first law
    top: Columns  # n_B, e, p and mu_B in the last two rows

    @property
    def density(self) -> float:
        return float(self.top["n_b"][-1])

    @property
    def is_logarithmic(self) -> bool:
        return any(map(logarithm_in, self.reading.units.values()))

    def same_eos(self, other: "Candidate") -> bool:
        return all(np.allclose(self.top[name][0], other.top[name][0], rtol=0.08, atol=0) for name in UNITS)


@dataclass(frozen=True)
class FileSpec:
    """A cold file's layout, and the keys that the user gave for reading it."""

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
        """The columns under this reading, in MeV and fm."""
        with np.errstate(over="ignore"):
            return {
                name: self.layout.table.linear(reading.positions[name], unit) * factor(name, unit)
                for name in UNITS
                if (unit := reading.units.get(name)) is not None
            }

    def valid_rows(self, reading: Reading, max_rows: float = math.inf) -> Columns | None:
        """The valid rows from `min_density` up, or None if they are too few to represent the file."""
        columns = self.values(reading)
        if len({len(values) for values in columns.values()}) > 1:
            return None
        columns = take(columns, finite(columns))
        if self.min_density and (density := row_densities(columns)) is not None:
            dense = density >= self.min_density
            columns = take(columns, dense) if dense.sum() >= MIN_ROWS else columns
        rows = np.flatnonzero(physical(columns))
        if len(rows) > max_rows:
            rows = rows[np.linspace(0, len(rows) - 1, int(max_rows)).astype(int)]
        valid = valid_rows(take(columns, rows))
        distinct = len(np.unique(np.stack(list(take(columns, rows).values())), axis=1).T)
        return valid if row_count(valid) >= max(MIN_ROWS, 0.7 * distinct) else None

    def build(self, reading: Reading, composition: Mapping[str, np.ndarray] | None = None) -> ColdTable:
        keys = dict(anchor=self.anchor, trust=self.trust, min_density=self.min_density)
        return ColdTable(**self.values(reading), **keys, composition=composition)  # type: ignore[arg-type]


def candidate(reading: Reading, rows: Columns) -> Candidate:
    error = first_law_error(rows) if len(rows) > 2 else 0.0
    return Candidate(reading, error, take(roughly_completed(rows), np.array([-2, -1])))


def in_any_units(spec: FileSpec, positions: dict[str, int]) -> Iterator[Candidate]:
    """Yield the physical readings of these columns."""
    return _physical_readings(spec, positions, _unit_options(spec, positions.values(), ""))


def as_logarithms(spec: FileSpec, positions: dict[str, int]) -> Iterator[Candidate]:
    """Yield the physical readings of these columns in which p and e, and perhaps n_B, are logarithms."""
    if positions.keys().isdisjoint({"pressure", "energy_density"}):
        return
    for logarithm in LOGARITHMS:
        yield from _physical_readings(spec, positions, _unit_options(spec, positions.values(), logarithm))


def in_any_columns(spec: FileSpec) -> list[Candidate]:
    """Find the readings of any three columns that obey the first law. Two columns cannot be checked."""
    table = spec.layout.table
    for logarithm in ("", *LOGARITHMS):
        options = _unit_options(spec, list(table.names)[:_MAX_COLUMNS], logarithm)
        varied = sorted({position for (_, position), units in options.items() if units})
        rising = {
            pair for pair in itertools.combinations(varied, 2) if _rise_together(*map(table.read, pair))
        }
        triples = [
            positions
            for triple in itertools.combinations(varied, 3)
            if rising.issuperset(itertools.combinations(triple, 2))
            for positions in itertools.permutations(triple)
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
            for positions in triples:
                found += _physical_readings(
                    spec, dict(zip(names, positions, strict=True)), allowed, _MAX_FIRST_LAW_ERROR
                )
            if found and is_wide:
                break
        if found:
            return found
    return []


def _physical_readings(
    spec: FileSpec,
    positions: dict[str, int],
    options: Mapping[tuple[str, int], list[str]],
    largest_error: float = math.inf,
) -> Iterator[Candidate]:
    """Yield the physical readings of these columns, in the units that `options` allows each."""
    for units in itertools.product(*(options[pair] for pair in positions.items())):
        reading = Reading(positions, dict(zip(positions, units, strict=True)))
        if not _is_plausible(spec.values(reading), largest_error):
            continue
        rows = spec.valid_rows(reading, _MAX_ROWS)
        if not rows or why_implausible(rows) or why_unphysical(rows):
            continue
        found = candidate(reading, rows)
        if found.is_logarithmic:
            completed = roughly_completed(rows)
            if completed["pressure"][0] > _MAX_P_OVER_E * completed["energy_density"][0]:
                continue
        if found.error < largest_error:
            yield found


def best_candidates(spec: FileSpec, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Of the best fits to the first law, those that contradict the file least, one per distinct EoS."""
    least_error = min((found.error for found in candidates), default=0.0)
    fitting = [found for found in candidates if found.error <= least_error + _ERROR_MARGIN]
    costs = [count_unit_changes(spec, found.reading) for found in fitting]
    kept: list[Candidate] = []
    for found, cost in sorted(zip(fitting, costs, strict=True), key=lambda both: round(both[0].error, 3)):
        if cost == min(costs) and not any(found.same_eos(other) for other in kept):
            kept.append(found)
    return kept


def count_unit_changes(spec: FileSpec, reading: Reading) -> float:
    """Count the stated units that the reading replaces. A unit shared by p and e counts once.

    Half a count is added if p and e have different units, unless they are the usual cgs or SI pair.
    """
    replaced = set()
    for name, unit in reading.units.items():
        stated = spec.stated_unit(name, reading.positions[name])
        if stated is not None and not same_unit(name, stated, unit):
            replaced.add((str(stated), factor(name, unit)))
    units = (reading.units[name] for name in ("pressure", "energy_density") if name in reading.units)
    pair = {split_logarithm(str(unit))[1] for unit in units}
    factors = {factor("pressure", unit) for unit in pair}
    return len(replaced) + 0.5 * (len(factors) > 1 and pair not in _MIXED_SYSTEMS)


def same_unit(name: str, one: str | float, other: str | float) -> bool:
    return math.isclose(factor(name, one), factor(name, other), rel_tol=0.01)


def _unit_options(
    spec: FileSpec, positions: Iterable[int], logarithm: str
) -> dict[tuple[str, int], list[str]]:
    """List the units that each quantity could have in each column. n_B and mu_B need not be logarithms."""
    table, options = spec.layout.table, {}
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
    """Whether the values are small, and do not cluster near zero as a linear column does in a crust."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size or sizes.max() > _LARGEST_LOGARITHM:
        return False
    return bool(np.quantile(sizes, 0.2) > 0.01 * sizes.max())


def _possible_units(quantity: str, values: Column) -> list[str]:
    """The units in which the column's second-largest value lies in the range `_TOP_ROW`."""
    if not _is_varied(values):
        return []
    top = np.sort(values[np.isfinite(values)])[-2]
    low, high = _TOP_ROW[quantity]
    # Of two names for one unit, a pressure takes the first and an energy density the second.
    names = list(FACTORS[quantity])[:: -1 if quantity == "pressure" else 1]
    by_factor = {FACTORS[quantity][unit]: unit for unit in names}
    return [unit for scale, unit in by_factor.items() if low / scale < top < high / scale]


def _is_plausible(columns: Columns, largest_error: float) -> bool:
    """A quick, lenient test that e / n_B is near the nucleon mass in some row, and of the first law."""
    if len({len(values) for values in columns.values()}) > 1:
        return False
    with np.errstate(all="ignore"):
        if {"n_b", "energy_density"} <= columns.keys():
            energy = columns["energy_density"] / columns["n_b"]
            if not np.any((energy > 700) & (energy < 2000)):
                return False
        return largest_error == math.inf or typical_first_law_error(columns) < largest_error


def _is_varied(values: np.ndarray) -> bool:
    """Whether a column has many distinct positive values, and is not the row number."""
    distinct = np.unique(values[np.isfinite(values) & (values > 0)])
    return len(distinct) >= max(MIN_ROWS, len(values) / 4) and not (
        distinct[0] == 1 and np.all(np.diff(distinct) == 1)
    )


def _rise_together(one: np.ndarray, other: np.ndarray) -> bool:
    if len(one) != len(other):
        return False
    return bool(np.mean(np.diff(other[np.argsort(one, kind="stable")]) < 0) < 0.3)
