"""Reading a three-dimensional CompOSE folder, written by jaxflt or by any other program."""

import contextlib
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import JaxfltError
from ...tables.table import Grid, LazyTable, Plane
from .. import provenance
from .microscopic import NUCLEON_CODES, NUCLEON_CONVENTION, QUARK_CODES, QUARK_CONVENTION, from_micro
from .quantities import (
    CODES,
    HEAVY,
    LIGHTEST_HEAVY,
    THERMO,
    from_quantities,
    skipped_particles,
    usable_fields,
)
from .text import numbers, open_text, read_axis, row_groups
from .writer import AXES, RECORD

_MAX_NODES = 200_000_000


@contextlib.contextmanager
def open_compose(folder: Path) -> Iterator[LazyTable]:
    """Open a CompOSE folder. Its rows may be in any order, so they are sorted into temporary files."""
    for path in (folder / name for name in (*AXES, "eos.thermo")):
        if not path.is_file():
            raise JaxfltError(
                f"There is no {path}. A CompOSE table has eos.nb, eos.t, eos.yq and eos.thermo."
            )
    firsts, axes = zip(*(read_axis(folder / name) for name in AXES), strict=True)
    grid = Grid(*axes)
    if np.prod(grid.shape, dtype=float) > _MAX_NODES:
        raise JaxfltError(f"The axes in {folder} span {grid}, over the limit of {_MAX_NODES:,} for text.")
    record = folder / RECORD
    model_text, notes = provenance.from_json(record.read_bytes(), record) if record.is_file() else ("", [])
    nodes = _RowIndex(grid, firsts)
    mass, leptons, quantities = _read_thermo(folder / "eos.thermo", nodes, notes)
    if (folder / "eos.compo").is_file():
        quantities |= _read_composition(folder / "eos.compo", nodes, notes)
    usable_fields(quantities, mass, folder / "eos.thermo", notes)
    if (micro := folder / "eos.micro").is_file() and record.is_file():
        # The notes say what was written. Any other eos.micro was left by an earlier table.
        codes = QUARK_CODES if QUARK_CONVENTION in notes else {}
        quantities |= _read_micro(
            micro, nodes, codes | (NUCLEON_CODES if NUCLEON_CONVENTION in notes else {})
        )
    elif micro.is_file():
        quantities |= _read_published_micro(micro, nodes, quantities, notes)

    def plane(index: int) -> Plane:
        found = {name: np.array(nodes.planes(values)[index]) for name, values in quantities.items()}
        return from_quantities(grid, found, mass, leptons=leptons) | from_micro(found)

    yield LazyTable(grid, plane, model_text, notes)


class _RowIndex:
    """The map from a row's three indices to a position in a flat array ordered (y_e, n_b, temperature)."""

    def __init__(self, grid: Grid, firsts: tuple[int, ...]) -> None:
        self.count = int(np.prod(grid.shape))
        self._shape = grid.shape[2], *grid.shape[:2]
        self._firsts = np.array([[firsts[2], firsts[0], firsts[1]]])

    def full(self, value: float) -> np.ndarray:
        """A flat array on disk. It is filled by writes, so that a full disk is an error, not a crash."""
        plane = np.full(self._shape[1:], value)
        with tempfile.TemporaryFile() as file:
            for _ in range(self._shape[0]):
                file.write(plane.data)
            file.flush()
            return np.asarray(np.memmap(file, plane.dtype, "r+"))

    def planes(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._shape)

    def locate(self, rows: np.ndarray, path: Path) -> np.ndarray:
        indices = rows[:, 2::-1] - self._firsts
        valid = ((indices >= 0) & (indices < [self._shape]) & (indices == np.floor(indices))).all(axis=1)
        if not valid.all():
            row = " ".join(f"{index:g}" for index in rows[np.argmin(valid), :3])
            raise JaxfltError(f"{path} has a row with indices {row}, outside eos.t, eos.nb and eos.yq.")
        return np.ravel_multi_index(tuple(indices.astype(int).T), self._shape)


def _read_thermo(path: Path, nodes: _RowIndex, notes: list[str]) -> tuple[float, bool, dict[str, np.ndarray]]:
    quantities = {name: nodes.full(np.nan) for name in THERMO}
    seen, total = nodes.full(False), 0
    with open_text(path) as file:
        header = numbers(["0", *file.readline(4096).split()], path)[1:, 0]
        if len(header) != 3:
            raise JaxfltError(f"The first line of {path} must hold m_n, m_p and the lepton flag.")
        for rows in row_groups(file, path, at_least=10):
            where = nodes.locate(rows, path)
            seen[where], total = True, total + len(rows)
            for column, name in enumerate(THERMO, start=3):
                quantities[name][where] = rows[:, column]
    if total > (found := np.count_nonzero(seen)):
        raise JaxfltError(f"{path} gives {total - found} nodes more than once. Remove the repeated rows.")
    if found < nodes.count:
        notes.append(
            f"eos.thermo has no row for {nodes.count - found} of {nodes.count} nodes. Is it cut short?"
        )
    return float(header[0]), bool(header[2] == 1), quantities


def _read_composition(path: Path, nodes: _RowIndex, notes: list[str]) -> dict[str, np.ndarray]:
    """Read eos.compo. Nuclei beyond helium, listed singly or as sets, are merged into one mean nucleus."""
    names = {code: name for name, code in CODES.items()}
    composition: dict[str, np.ndarray] = defaultdict(lambda: nodes.full(0.0))
    seen, unknown = nodes.full(False), set()

    def add_nuclei(
        where: np.ndarray, mass_number: np.ndarray | int, charge: np.ndarray | int, abundance: np.ndarray
    ) -> None:
        for name, weight in zip(HEAVY, (mass_number, charge, 1), strict=True):
            composition[name][where] += weight * abundance

    for where, pairs, quadruples in _composition_rows(path, nodes):
        seen[where] = True
        for codes, abundances in pairs.transpose(1, 2, 0):
            for code in map(int, np.unique(codes)):
                chosen = codes == code
                if code in names:
                    composition[names[code]][where[chosen]] = abundances[chosen]
                elif code >= LIGHTEST_HEAVY:
                    add_nuclei(where[chosen], *divmod(code, 1000), abundances[chosen])
                elif abundances[chosen].any():
                    unknown.add(code)
        for _, mass_number, charge, abundance in quadruples.transpose(1, 2, 0):
            add_nuclei(where, mass_number, charge, abundance)
    for index, given in enumerate(nodes.planes(seen)):
        plane = {name: nodes.planes(values)[index] for name, values in composition.items()}
        for name in plane.keys() & HEAVY[:2]:
            np.divide(plane[name], plane["Y[N]"], out=plane[name], where=plane["Y[N]"] != 0)
        for values in plane.values():
            values[~given] = np.nan
    notes += skipped_particles(unknown)
    return dict(composition)


def _read_published_micro(
    path: Path, nodes: _RowIndex, quantities: dict[str, np.ndarray], notes: list[str]
) -> dict[str, np.ndarray]:
    """The nucleons' entries of another program's file, which does not say what divides a quark's mass."""
    try:
        found = _read_micro(path, nodes, NUCLEON_CODES)
    except JaxfltError as error:
        notes.append(f"eos.micro was left out. {error}")
        return {}
    nucleons = [quantities[name] for name in ("Y[n]", "Y[p]") if name in quantities]
    for name, values in list(found.items()):
        missing = np.flatnonzero(np.isnan(values) & ~np.isnan(quantities["Q1"]))
        if missing.size and (not nucleons or any(y[missing].any() for y in nucleons)):
            notes.append(
                f"eos.micro lacks {NUCLEON_CODES[name]} at nodes with nucleons, so {name} was left out."
            )
            del found[name]
        values[missing] = float(name.startswith("m"))  # the values in vacuum
    return found


def _read_micro(path: Path, nodes: _RowIndex, codes: dict[str, int]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = defaultdict(lambda: nodes.full(np.nan))
    if not codes:
        return {}
    with open_text(path) as file:
        for rows in row_groups(file, path, at_least=4):
            where, end = nodes.locate(rows, path), rows.shape[1] // 2 * 2
            for name, code in codes.items():
                row, pair = np.nonzero(rows[:, 4:end:2] == code)
                if row.size:
                    found[name][where[row]] = rows[row, 5 + 2 * pair]
    return dict(found)


def _composition_rows(path: Path, nodes: _RowIndex) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Positions, (code, Y) pairs and (set, A, Z, Y) quadruples, for rows of one layout at a time."""
    with open_text(path) as file:
        for group in row_groups(file, path, at_least=6):
            for count in np.unique(group[:, 4]):
                rows, end = group[group[:, 4] == count], 5 + 2 * count
                if end not in range(5, group.shape[1], 2) or np.any(
                    end + 1 + 4 * rows[:, int(end)] != group.shape[1]
                ):
                    raise JaxfltError(f"{path} has a row whose length disagrees with its counts of species.")
                pairs, quadruples = rows[:, 5 : int(end)], rows[:, int(end) + 1 :]
                yield (
                    nodes.locate(rows, path),
                    pairs.reshape(len(rows), -1, 2),
                    quadruples.reshape(len(rows), -1, 4),
                )
