"""Reading the three-dimensional eos.table that the CompOSE program writes, and that SpECTRE converts.

Each row holds T, n_B, Y_q and then the quantities that eos.quantities lists. Y_q varies fastest, T slowest.
"""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...errors import JaxfltError
from ...tables.table import Grid, LazyTable, Plane
from .eoscompose import THERMO_INDICES, plane_of_program, require_thermo
from .microscopic import NUCLEON_CODES, from_micro
from .quantities import skipped_particles
from .text import numbered_lines, numbers, open_text, row_groups

NAME = "eos.table"
_AXES = 3
_COLUMNS_OF_A_SET = 4  # of nuclei: their Y, A, Z and N


class _Listing(NamedTuple):
    """The columns of eos.table, by the CompOSE index that each holds."""

    thermo: dict[int, int]
    pairs: dict[int, int]
    sets: list[int]  # the first column of each
    micro: dict[int, int]
    width: int

    @classmethod
    def read(cls, listing: Path) -> "_Listing":
        """eos.quantities has four parts. Each is one to three counts, followed by that many indices."""
        if not listing.is_file():
            raise JaxfltError(f"There is no {listing}, which names the columns of {NAME}. Copy it there too.")
        words = iter(word for _, cells in numbered_lines(listing) for word in cells)
        column = itertools.count(_AXES)

        def part(kinds: int) -> list[list[int]]:
            counts = [int(next(words)) for _ in range(kinds)]
            return [[int(next(words)) for _ in range(count)] for count in counts]

        def next_columns(count: int) -> list[int]:
            return [next(column) for _ in range(count)]

        def columns_of(indices: list[int]) -> dict[int, int]:
            return {index: next(column) for index in indices}

        try:
            (regular, additional, derivatives), (species, nuclei) = part(3), part(2)
            (microscopic,), (errors,) = part(1), part(1)
        except (StopIteration, ValueError):
            raise JaxfltError(f"{listing} is not as the CompOSE program writes it. Restore it.") from None
        thermo = columns_of(regular)
        next_columns(len(additional) + len(derivatives))  # which jaxflt does not read
        pairs = columns_of(species)
        sets = [next_columns(_COLUMNS_OF_A_SET)[0] for _ in nuclei]
        micro = columns_of(microscopic)
        return cls(thermo, pairs, sets, micro, width=next(column) + len(errors))


def is_program_table(path: Path) -> bool:
    """Whether this is an eos.table whose first two rows differ in Y_q alone, which a cold table's do not."""
    if path.suffix != ".table" or not path.is_file():
        return False
    with open_text(path) as file, contextlib.suppress(JaxfltError):
        lines = [file.readline(100_000) for _ in range(2)]
        if all(len(line.split()) > _AXES for line in lines):
            first, second = numbers(lines, path)[:, :_AXES]
            return (first == second).tolist() == [True, True, False]
    return False


@contextlib.contextmanager
def open_program_table(path: Path) -> Iterator[LazyTable]:
    """Open an eos.table. It does not record the neutron mass, so jaxflt's value is used."""
    columns = _Listing.read(path.with_name("eos.quantities"))
    require_thermo(columns.thermo, path)
    with tempfile.TemporaryFile() as copy, open_text(path) as file:
        for rows in row_groups(file, path, at_least=_AXES):
            if rows.shape[1] != columns.width:
                raise JaxfltError(
                    f"{path} has a row of {rows.shape[1]} values, and its eos.quantities calls for "
                    f"{columns.width}. Copy both again, from one run of the CompOSE program."
                )
            copy.write(rows.tobytes())
        copy.flush()
        grid, nodes = _on_a_grid(np.memmap(copy, np.float64, "r").reshape(-1, columns.width), path)

        def plane(index: int) -> Plane:
            values = np.array(nodes[:, :, index].T)
            thermo = {code: values[at] for code, at in columns.thermo.items() if code in THERMO_INDICES}
            pairs = {code: values[at] for code, at in columns.pairs.items()}
            sets = [(values[at + 1], values[at + 2], values[at]) for at in columns.sets]
            micro = {
                name: values[columns.micro[x]] for name, x in NUCLEON_CODES.items() if x in columns.micro
            }
            return plane_of_program(grid, thermo, pairs, sets) | from_micro(micro)

        yield LazyTable(grid, plane, "", skipped_particles(columns.pairs))


def _on_a_grid(rows: Float[np.ndarray, "rows columns"], path: Path) -> tuple[Grid, np.ndarray]:
    """The grid, and the rows as an array over (T, n_B, Y_q, column)."""
    axes = [np.unique(rows[:, axis]) for axis in range(_AXES)]
    shape = tuple(map(len, axes))
    if len(rows) == np.prod(shape, dtype=float):
        nodes = rows.reshape(*shape, -1)
        if all(np.all(nodes[..., i] == axis) for i, axis in enumerate(np.ix_(*axes))):
            return Grid(axes[1], axes[0], axes[2]), nodes
    raise JaxfltError(
        f"The {len(rows):,} rows of {path} do not fill a grid of {' x '.join(map(str, shape))} values of "
        "T, n_B and Y_q. It may be cut short, or the CompOSE program skipped nodes outside its table. Run "
        "that again, with loops inside the table's ranges."
    )
