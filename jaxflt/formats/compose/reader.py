"""Reading a three-dimensional CompOSE folder, written by jaxflt or by any other program."""

import contextlib
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from ...errors import JaxfltError
from ...tables.table import Grid, LazyTable, Plane
from .. import provenance
from .microscopic import MICRO_CODES, MICRO_CONVENTION, from_micro
from .quantities import (
    CODES,
    HEAVY,
    LIGHTEST_HEAVY,
    THERMO,
    from_quantities,
    unknown_particles,
    usable_fields,
)
from .text import read_axis
from .writer import AXES, RECORD

_CHUNK_BYTES = 1 << 22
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
    # Only jaxflt's own eos.micro is read, since others do not state what their masses are divided by.
    if MICRO_CONVENTION in notes and (folder / "eos.micro").is_file():
        quantities |= _read_micro(folder / "eos.micro", nodes)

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


def _open(path: Path) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="replace")


def _read_thermo(path: Path, nodes: _RowIndex, notes: list[str]) -> tuple[float, bool, dict[str, np.ndarray]]:
    quantities = {name: nodes.full(np.nan) for name in THERMO}
    seen, total = nodes.full(False), 0
    with _open(path) as file:
        header = _numbers(["0", *file.readline(4096).split()], path)[1:, 0]
        if len(header) != 3:
            raise JaxfltError(f"The first line of {path} must hold m_n, m_p and the lepton flag.")
        for rows in _row_groups(file, path, at_least=10):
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
    notes += unknown_particles(unknown)
    return dict(composition)


def _read_micro(path: Path, nodes: _RowIndex) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = defaultdict(lambda: nodes.full(np.nan))
    with _open(path) as file:
        for rows in _row_groups(file, path, at_least=6):
            where, end = nodes.locate(rows, path), rows.shape[1] // 2 * 2
            for name, code in MICRO_CODES.items():
                row, pair = np.nonzero(rows[:, 4:end:2] == code)
                if row.size:
                    found[name][where[row]] = rows[row, 5 + 2 * pair]
    return dict(found)


def _composition_rows(path: Path, nodes: _RowIndex) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Positions, (code, Y) pairs and (set, A, Z, Y) quadruples, for rows of one layout at a time."""
    with _open(path) as file:
        for group in _row_groups(file, path, at_least=6):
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


def _row_groups(file: TextIO, path: Path, *, at_least: int) -> Iterator[np.ndarray]:
    """The rest of a file, as arrays of rows of equal length."""
    while lines := file.readlines(_CHUNK_BYTES):
        by_length = defaultdict(list)
        for line in lines:
            by_length[len(line.split())].append(line)
        by_length.pop(0, None)
        for length, group in by_length.items():
            if length < at_least:
                raise JaxfltError(f"{path} has a row of only {length} values: {group[0].strip()[:60]!r}.")
            yield _numbers(group, path)


def _numbers(lines: list[str], path: Path) -> np.ndarray:
    with contextlib.suppress(ValueError):
        return np.loadtxt(lines, ndmin=2, comments=None)
    # Fortran writes 1.0D-05, and drops the letter from a three-digit exponent.
    normalised = [re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d))", "e", line) for line in lines]
    try:
        return np.loadtxt(normalised, ndmin=2, comments=None)
    except ValueError as error:
        raise JaxfltError(
            f"{path} holds something other than numbers: {str(error).split(' at row')[0]}."
        ) from None
