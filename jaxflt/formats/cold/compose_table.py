"""Reads the eos.table that the CompOSE program writes: T, n_B and Y_q, then the requested quantities."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...constants import NEUTRON_MASS
from ...errors import JaxfltError
from ...matter.cold.table.checks import first_law_error, valid_rows, why_implausible, why_unphysical
from ...matter.cold.table.columns import row_count
from ...numerics.sampled_curves import Column
from ..columns import DataFile
from ..columns.text import read_text
from ..columns.text_numbers import parse_number

# The program's quantity indices, in order of preference. From a column x, the quantity is x (plain),
# n_B x (per baryon), m_n n_B (1 + x) (scaled) or m_n + x (shifted), where m_n is the neutron mass.
_INDICES = {
    1: ("pressure", "plain"),
    24: ("energy_density", "plain"),
    7: ("energy_density", "scaled"),
    21: ("energy_density", "per baryon"),
    6: ("energy_density", "scaled"),  # the free energy, which is e at T = 0
    20: ("energy_density", "per baryon"),
    3: ("mu_b", "shifted"),
}
_AXES = 3
_TOLERANCE = 0.01  # a column is recognised if it obeys the first law to this fraction


def is_compose_table(table: DataFile) -> bool:
    """Whether the first columns can be a temperature, a density and a charge fraction."""
    if list(table.names)[: _AXES + 1] != [0, 1, 2, 3] or any(table.names.values()):
        return False
    temperature, n_b, y_q = map(table.read, range(_AXES))
    is_axis = Path(table.source).suffix == ".table" or np.all(temperature == temperature[0])
    return bool(is_axis and np.all((temperature >= 0) & (n_b > 0) & (n_b < 100) & (np.abs(y_q) <= 1)))


def compose_table_columns(table: DataFile) -> dict[str, Column]:
    """The columns in MeV and fm, identified by the table's eos.quantities or else by the first law."""
    path = Path(table.source)
    if list(table.names)[: _AXES + 1] != [0, 1, 2, 3]:
        raise JaxfltError(f"{path} is not an eos.table, which has T, n_B, Y_q and at least one more column.")
    temperature, n_b, y_q = table[0], table[1], table[2]
    if len(np.unique(n_b)) <= len(n_b) / 2:
        raise JaxfltError(
            f"{path} is not a cold one-dimensional table: it has several T or Y_q for each density. "
            "Run compose for the lowest T alone, in beta equilibrium."
        )
    if y_q[0] > 0 and np.all(y_q == y_q[0]):
        table.warn(f"Y_q is {y_q[0]:g} in every row, but a cold input is taken to be in beta equilibrium.")
    mass, listing = _neutron_mass(path.parent), path.parent / "eos.quantities"
    found = {"temperature": temperature, "n_b": n_b}
    if path.name == "eos.table" and listing.is_file():
        indices = _indices(listing, len(table.names) - _AXES)
        for index, (name, form) in _INDICES.items():
            if index in indices and name not in found:
                found[name] = _converted(name, form, table.read(_AXES + indices.index(index)), n_b, mass)
        if len(found) < 3:
            raise JaxfltError(f"{path} holds no pressure or energy. Ask compose for the quantities 1 and 7.")
        return found
    return found | _identify_by_first_law(table, n_b, mass)


def _converted(name: str, form: str, values: Column, n_b: Column, neutron_mass: float) -> Column:
    if form == "shifted":
        return values + neutron_mass
    return {"plain": values, "per baryon": values * n_b, "scaled": (values + 1) * neutron_mass * n_b}[form]


def _neutron_mass(folder: Path) -> float:
    """The neutron mass in MeV: the first number in the folder's eos.thermo, or else jaxflt's value."""
    if (folder / "eos.thermo").is_file():
        with (folder / "eos.thermo").open(errors="replace") as file:
            words = file.read(200).split()
        if words and 900 < (mass := parse_number(words[0], ".")) < 1000:
            return mass
    return NEUTRON_MASS


def _indices(listing: Path, width: int) -> list[int]:
    """The indices of the regular quantities in eos.quantities, in the order of their columns."""
    words = [
        word
        for line in read_text(listing, max_bytes=100_000).split("\n")
        for word in line.partition("#")[0].split()
    ]
    numbers = [int(word) if word.isdecimal() and len(word) < 9 else -1 for word in words]
    if len(numbers) < 3 or min(numbers[:3]) < 0 or not sum(numbers[:3]) <= min(width, len(numbers) - 3):
        raise JaxfltError(
            f"{listing} does not describe the eos.table beside it. Restore it, or move it away."
        )
    return numbers[3 : 3 + numbers[0]]


def _identify_by_first_law(table: DataFile, n_b: Column, mass: float) -> dict[str, Column]:
    fits = list(_first_law_fits(table, n_b, mass))
    fits = [fit for fit in fits if "energy_density" in fit[1]] or fits
    if fits:
        least_error, found = min(fits, key=lambda fit: fit[0])
        alternatives = [other for error, other in fits if error <= 2 * least_error + 1e-4]
        if all(
            np.allclose(other[name][-2], found[name][-2], rtol=_TOLERANCE)
            for other in alternatives
            for name in found
        ):
            return found
    raise JaxfltError(
        f"{table.source} looks like the CompOSE program's eos.table, but the first law does not tell its "
        "pressure and energy. Name it eos.table and put its eos.quantities beside it, or set the key columns."
    )


def _first_law_fits(table: DataFile, n_b: Column, mass: float) -> Iterator[tuple[float, dict[str, Column]]]:
    """Yield each pair of p with e or mu_B that obeys the first law with n_B, preceded by its error."""
    varied = [
        values for i in list(table.names)[_AXES:40] if np.ptp(np.nan_to_num(values := table.read(i))) > 0
    ]
    rows = np.unique(np.linspace(0, len(n_b) - 1, 200).astype(int))
    for pressure in (values for values in varied if np.mean(np.diff(values[np.argsort(n_b)]) < 0) < 0.3):
        for values in varied:
            for name, form in dict.fromkeys(list(_INDICES.values())[1:]):
                found = {name: _converted(name, form, values, n_b, mass), "pressure": pressure}
                valid = valid_rows({key: np.nan_to_num(x[rows]) for key, x in ({"n_b": n_b} | found).items()})
                if (
                    row_count(valid) <= max(2, 0.7 * len(rows))
                    or why_implausible(valid)
                    or why_unphysical(valid)
                ):
                    continue
                if (error := first_law_error(valid)) < _TOLERANCE:
                    yield error, found
