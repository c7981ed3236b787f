"""AthenaK's table: a text header, then CompOSE's quantities as raw floats of shape (nb, yq, t)."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote_plus, unquote_plus

import numpy as np

from ...constants import NEUTRON_MASS, PROTON_MASS
from ...errors import JaxfltError
from ...tables.slices.evenly_spaced import EvenSlice
from ...tables.table import AnyTable, Grid, LazyTable, Plane
from .. import provenance
from ..compose.quantities import cold_quantities, from_quantities, quantity_planes, usable_fields

SIGNATURE = b"<metadatabegin>"
_RECORD_WIDTH = 200  # AthenaK reads each header line into 256 bytes
_MAX_HEADER_LINES = 100_000


def write_athtab(path: Path, table: AnyTable) -> None:
    grid = table.grid
    with path.open("wb") as file:
        for index, quantities in enumerate(quantity_planes(table)):
            if index == 0:
                points = dict(nb=len(grid.n_b), yq=len(grid.y_e), t=len(grid.temperature))
                file.write(
                    _header(provenance.to_json(table.model_text, table.notes), points, list(quantities))
                )
                file.write(np.concatenate([grid.n_b, grid.y_e, grid.temperature]).astype("<f8").tobytes())
                start = file.tell()
            for position, values in enumerate(quantities.values()):
                rows = np.ascontiguousarray(values, "<f8")
                for offset, row in zip(_row_offsets(grid, position, index), rows, strict=True):
                    file.seek(start + 8 * offset)
                    file.write(row.data)


def write_athtab_slice(path: Path, matter: EvenSlice, notes: Iterable[str]) -> None:
    """Write the one-dimensional table that AthenaK reads for its initial data."""
    quantities = cold_quantities(matter)
    header = _header(provenance.to_json("", notes), dict(nb=len(matter.n_b)), list(quantities))
    path.write_bytes(header + np.array([matter.n_b, *quantities.values()], "<f8").tobytes())


def _header(source: str, points: dict[str, int], names: list[str]) -> bytes:
    # Percent-encoding keeps a user's text from ending a line or a block.
    record = quote_plus(source, safe="\"',:;()[]{}/^\\")
    pieces = [record[start : start + _RECORD_WIDTH] for start in range(0, len(record), _RECORD_WIDTH)]
    blocks = dict(
        metadata=["version=1.0", "endianness=little", "precision=double"]
        + [f"jaxflt_{number}={piece}" for number, piece in enumerate(pieces)],
        scalars=[f"mn={NEUTRON_MASS}", f"mp={PROTON_MASS}"],
        points=[f"{name}={count}" for name, count in points.items()],
        fields=names,
    )
    lines = (
        line for name, content in blocks.items() for line in (f"<{name}begin>", *content, f"<{name}end>")
    )
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _row_offsets(grid: Grid, field: int, y_e_index: int) -> range:
    """The offset of each density's row of temperatures, in values from the start of the first field."""
    densities, temperatures, planes = grid.shape
    first = (field * densities * planes + y_e_index) * temperatures
    return range(first, first + densities * planes * temperatures, planes * temperatures)


@contextlib.contextmanager
def open_athtab(path: Path) -> Iterator[LazyTable]:
    with path.open("rb") as file:
        try:
            metadata, scalars, points = (
                key_value_pairs(read_header_block(file, name)) for name in ("metadata", "scalars", "points")
            )
            names = read_header_block(file, "fields")
            mass, sizes = float(scalars["mn"]), [int(size) for size in points.values()]
            order = {"little": "<", "big": ">"}[metadata.get("endianness", "little")]
            dtype = np.dtype(order + {"double": "f8", "single": "f4"}[metadata.get("precision", "double")])
        except (ValueError, KeyError) as error:
            raise JaxfltError(
                f"The header of {path} is not an AthenaK table's: it cannot be parsed at {error}."
            ) from None
        if list(points) != ["nb", "yq", "t"] or min(sizes) < 1:
            raise JaxfltError(
                f"{path} has the axes {points}, but a 3D table has nb, yq and t, in that order."
            )
        start = file.tell() + dtype.itemsize * sum(sizes)
        expected = start + dtype.itemsize * math.prod(sizes) * len(names)
        if (actual := path.stat().st_size) != expected:
            raise JaxfltError(
                f"{path} has {actual} bytes where its header calls for {expected}. Copy it again."
            )
        n_b, y_e, temperature = (np.frombuffer(file.read(dtype.itemsize * size), dtype) for size in sizes)
        grid = Grid(n_b, temperature, y_e)
        record = "".join(value for key, value in metadata.items() if key.startswith("jaxflt_"))
        model_text, notes = provenance.from_json(unquote_plus(record), path) if record else ("", [])
        if dtype.itemsize != 8:
            notes.append(f"{path.name} is in single precision, which AthenaK misreads.")
        usable = usable_fields(names, mass, path, notes)

        def read(name: str, index: int) -> np.ndarray:
            rows = np.empty(grid.shape[:2], dtype)
            for offset, row in zip(_row_offsets(grid, names.index(name), index), rows, strict=True):
                file.seek(start + dtype.itemsize * offset)
                file.readinto(row.data)
            return rows.astype(np.float64, copy=False)

        def plane(index: int) -> Plane:
            return from_quantities(grid, {name: read(name, index) for name in usable}, mass)

        yield LazyTable(grid, plane, model_text, notes)


def read_header_block(file: BinaryIO, name: str) -> list[str]:
    lines = (file.readline(4096).decode("ascii", "replace").strip() for _ in range(_MAX_HEADER_LINES))
    if next(lines) != f"<{name}begin>":
        raise ValueError(f"<{name}begin>")
    content = list(itertools.takewhile(lambda line: line != f"<{name}end>", lines))
    if len(content) == _MAX_HEADER_LINES - 1:
        raise ValueError(f"<{name}end>")
    return content


def key_value_pairs(lines: list[str]) -> dict[str, str]:
    return {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
