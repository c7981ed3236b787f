"""Reading and writing of three-dimensional tables in every supported format."""

import contextlib
import dataclasses
import itertools
import math
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ...errors import JaxfltError, require_choice, warn
from ...storage.atomic import atomic_path, require_destination
from ...storage.atomic_folder import atomic_folder
from ...tables.check import check_table
from ...tables.check.region import Region
from ...tables.check.relations import EULER_TOLERANCE
from ...tables.check.report import Report
from ...tables.notes import CONVENTION as CONVENTION_NOTE
from ...tables.notes import UNFIT
from ...tables.table import UNITS, AnyTable, Block, Grid, LazyTable, Plane, Table, blocks_of
from .. import hdf5
from ..compose import eoscompose, program_table, pycompose
from ..compose.quantities import CONVENTION, CS2_CONVENTION
from ..compose.reader import open_compose
from ..compose.text import read_axis
from ..compose.writer import as_read_back, write_compose
from ..export import current_notes, exportable
from . import athtab, native, stellarcollapse
from .zero_points import ZeroPoints


class _Export(NamedTuple):
    write: Callable[[Path, AnyTable], None]
    bytes_per_node: int  # an upper bound
    derivatives: tuple[str, ...]  # the fields that the format needs beyond first derivatives of f
    logarithmic: bool  # whether its readers need even axes and positive p and e
    conventions: tuple[str, ...] = ()
    in_one_pass: bool = False  # whether `write` reads each plane once, in order, and the notes last


_EXPORTS = {
    "stellarcollapse": _Export(
        stellarcollapse.write_stellarcollapse, 8 * 34, stellarcollapse.DERIVATIVES, True, in_one_pass=True
    ),
    "compose": _Export(write_compose, 940, (), False, (CONVENTION,)),
    "athtab": _Export(athtab.write_athtab, 8 * 29, ("cs2",), True, (CONVENTION, CS2_CONVENTION)),
    "pycompose": _Export(pycompose.write_pycompose, 8 * 34, ("cs2",), False, (CONVENTION, CS2_CONVENTION)),
    "eoscompose": _Export(eoscompose.write_eoscompose, 8 * 29, ("cs2",), True, (CONVENTION, CS2_CONVENTION)),
}
FORMATS = ("native", *_EXPORTS)
# The HDF5 dataset that holds the pressure, and its dimensions of Y_e and T.
_PRESSURE_DATASETS = {
    "stellarcollapse": ("logpress", slice(-1)),
    "pycompose": ("Q1", slice(1, None)),
    "eoscompose": ("Thermo_qty/thermo", slice(1, -1)),
}


def load_table(
    path: str | Path,
    *,
    baryon_mass: float | None = None,
    mu_reference: float | None = None,
    energy_shift: float | None = None,
    electron_mass_included: bool | None = None,
) -> Table:
    """Read a table of any format, which is detected from its content, into MeV and fm.

    The options are the zero points of a stellarcollapse file. Those left out come from the Euler relation,
    with a warning if it does not determine them.

    Args:
        path: A file, or a CompOSE folder. The CompOSE program's eos.table needs its eos.quantities beside it.
        baryon_mass: The m in rho = m n_B, in MeV.
        mu_reference: What was subtracted from mu_n and mu_p, in MeV.
        energy_shift: Replaces the file's own, in erg/g.
        electron_mass_included: Whether eps holds the net electrons' rest mass.
    """
    zero_points = ZeroPoints(baryon_mass, mu_reference, energy_shift, electron_mass_included)
    with open_table(path, zero_points) as source:
        table = source.loaded()
    for problem in (*source.file.doubts, *_missing_value_notes(table)):
        table.notes.append(problem)
        warn(f"{path}: {problem}")
    return table


def _missing_value_notes(table: Table) -> Iterator[str]:
    """Yield a note on any NaN or infinity, unless the table has a status field to mark failed nodes."""
    if "status" in table.fields:
        return
    region = Region(table.grid)
    names: set[str] = set()
    for index in range(len(table.grid.y_e)):
        missing = {name: ~np.isfinite(values) for name, values in table.plane(index).items()}
        names |= {name for name, nodes in missing.items() if nodes.any()}
        region.add(index, np.any(list(missing.values()), axis=0))
    if region.count:
        yield f"There is NaN or infinity in {', '.join(sorted(names))} at {region}."


@contextlib.contextmanager
def open_table(path: str | Path, zero_points: ZeroPoints = ZeroPoints()) -> Iterator[LazyTable]:  # noqa: B008
    """Open a table to read it a plane at a time."""
    path = Path(path)
    format = detect_format(path)
    given = [name for name, value in zero_points._asdict().items() if value is not None]
    if given and format != "stellarcollapse":
        raise JaxfltError(
            f"{path} is in the {format} format, which fixes its zero points. Remove {given[0]}."
        )
    openers: dict[str, Callable[[Path], contextlib.AbstractContextManager[LazyTable]]] = dict(
        native=native.open_native,
        stellarcollapse=lambda path: stellarcollapse.open_stellarcollapse(path, zero_points),
        compose=lambda path: open_compose(path if path.is_dir() else path.parent),
        athtab=athtab.open_athtab,
        pycompose=pycompose.open_pycompose,
        eoscompose=eoscompose.open_eoscompose,
    )
    openers[program_table.NAME] = lambda path: program_table.open_program_table(_program_table_at(path))
    with openers[format](path) as table:
        yield dataclasses.replace(table, file=table.file._replace(format=format))


def detect_format(path: Path) -> str:
    if not path.exists():
        raise JaxfltError(f"There is no file or folder {path}.")
    if program_table.is_program_table(_program_table_at(path)):
        return program_table.NAME
    if path.is_dir() or path.name in ("eos.thermo", "eos.compo", "eos.nb", "eos.t", "eos.yq"):
        return "compose"
    if path.is_file() and h5py.is_hdf5(path):
        with hdf5.reading(path) as file:
            if hdf5.text(file.attrs.get("format", "")) == native.FORMAT_NAME:
                return "native"
            if "logrho" in file or "logpress" in file:
                return "stellarcollapse"
            if "nb" in file or "Q1" in file:
                return "pycompose"
            if "Parameters" in file or "Thermo_qty" in file:
                return "eoscompose"
    elif path.is_file():
        with path.open("rb") as stream:
            if stream.read(len(athtab.SIGNATURE)) == athtab.SIGNATURE:
                return "athtab"
    advice = ""
    if path.suffix in (".bz2", ".gz", ".xz", ".zip", ".tar"):
        advice = " Unpack it first."
    elif path.suffix == ".toml":
        advice = f" If it is a model file, run `jaxflt table {path} -o TABLE` first."
    raise JaxfltError(f"{path} is not a 3D table in any of the formats {', '.join(FORMATS)}.{advice}")


def _program_table_at(path: Path) -> Path:
    """A folder stands for its eos.table if it has no table in CompOSE's own format."""
    return path / program_table.NAME if path.is_dir() and not (path / "eos.thermo").exists() else path


def is_3d_table(path: Path) -> bool:
    """Whether a file or a folder is a table with several T or Y_e, judged by its header alone.

    The result is False for a cold table in one of the same formats, and for a missing or unreadable path.
    """
    try:
        format = detect_format(path)
        if format == "compose":
            folder = path if path.is_dir() else path.parent
            axes = [folder / name for name in ("eos.t", "eos.yq")]
            return any(axis.is_file() and len(read_axis(axis)[1]) > 1 for axis in axes)
        if format == "athtab":
            with path.open("rb") as stream:
                header = itertools.takewhile(lambda line: b"<pointsend>" not in line, stream)
                sizes = [re.fullmatch(rb"\s*(?:t|yq)\s*=\s*(\d+)\s*", line) for line in header]
            return any(size and int(size[1]) > 1 for size in sizes)
        if format not in _PRESSURE_DATASETS:  # it has no cold form
            return True
        name, dimensions = _PRESSURE_DATASETS[format]
        with hdf5.reading(path) as file:
            return math.prod(getattr(file.get(name), "shape", ())[dimensions]) > 1
    except (JaxfltError, OSError):
        return False


def save_table(table: Table, path: str | Path, *, format: str = "native") -> None:
    """Write a table atomically, so that a failure leaves no partial file.

    The format's conventions, and any repair that it needs, come back as the `notes` of `load_table`.

    Args:
        table: From `build_table` or `load_table`.
        path: The file to write; a folder for "compose".
        format: "native", "stellarcollapse", "compose", "athtab", "pycompose" or "eoscompose".
    """
    notes = [*table.notes, *notes_on_rewriting(table)]
    with _write_and_reopen(Path(path), table.grid, blocks_of(table), format, table.model_text, notes):
        pass


def notes_on_rewriting(table: AnyTable) -> Iterator[str]:
    """What a new file could not show of the one that a table was read from."""
    yield from (f"{UNFIT}Its zero points were in doubt. {doubt}" for doubt in table.file.doubts)
    differing = Region(table.grid)
    if disagreement := table.file.disagreement:
        for index, mismatch in enumerate(map(disagreement, range(len(table.grid.y_e)))):
            differing.add(index, mismatch > EULER_TOLERANCE, mismatch)
    if differing.count:
        yield (
            f"Repair: mu_p and munu were up to {differing.worst_size:.3g} MeV from what mu_n, mu_e and muhat "
            f"imply, and now follow from those, at {differing}."
        )


def write_blocks(
    path: str | Path,
    grid: Grid,
    blocks: Iterable[Block],
    *,
    format: str = "native",
    model_text: str = "",
    notes: Iterable[str] = (),
) -> Report:
    """Write a table as it is built, in bounded memory, and check the values as they are read back.

    `notes` is read after the last block. A table that fails its check is still written.
    """
    with _write_and_reopen(Path(path), grid, blocks, format, model_text, notes) as written:
        return check_table(written)


def require_writable(path: str | Path, grid: Grid, *, format: str = "native") -> None:
    """Raise an error, before the table is built, if the grid, the destination or the disk is unsuitable."""
    require_choice("format", format, FORMATS)
    path, export = Path(path).resolve(), _EXPORTS.get(format)
    if export and export.logarithmic and (uneven := grid.uneven_axes()):
        raise JaxfltError(
            f"Readers of the {format} format assume two or more even steps in log n_B, log T and Y_e, which "
            f"this grid lacks in {' and '.join(uneven)}. Change the grid, or write compose or native."
        )
    require_destination(path, is_folder=format == "compose")
    folder = path if path.is_dir() else path.parent
    needed = math.prod(grid.shape) * (8 * len(UNITS) + 1 + (export.bytes_per_node if export else 0))
    if needed > (free := shutil.disk_usage(folder).free):
        raise JaxfltError(
            f"Writing {math.prod(grid.shape):,} nodes as {format} takes up to {needed / 1e9:.3g} GB, "
            f"and {folder} has {free / 1e9:.3g} GB free. Use fewer points, or another disk."
        )


@contextlib.contextmanager
def _write_and_reopen(
    path: Path, grid: Grid, blocks: Iterable[Block], format: str, model_text: str, notes: Iterable[str]
) -> Iterator[LazyTable]:
    """Write to a temporary path and yield the table as read back. Move it to `path` on leaving."""
    require_writable(path, grid, format=format)
    is_folder = format == "compose"
    # A generator, since `notes` grows during the build. The conventions of an earlier format no longer apply.
    inherited = (note for note in notes if not note.startswith(CONVENTION_NOTE))
    with atomic_folder(path, key_file="eos.thermo") if is_folder else atomic_path(path) as temporary:
        if format == "native":
            native.write_native(temporary, grid, blocks, model_text=model_text, notes=inherited)
            with open_table(temporary) as written:
                yield written
            return

        export = _EXPORTS[format]
        repairs: list[str] = []
        exported_notes: list[str] = []

        def planes() -> Iterator[Block]:
            yield from exportable(grid, blocks, repairs, format, export.derivatives, export.logarithmic)
            exported_notes.extend(current_notes([*inherited, *repairs], export.derivatives))
            exported_notes.extend(export.conventions)

        with contextlib.ExitStack() as stack:
            source = (
                _streamed(grid, planes())
                if export.in_one_pass
                else stack.enter_context(_staged(grid, planes(), temporary))
            )
            table = dataclasses.replace(source, model_text=model_text, notes=exported_notes)
            export.write(temporary, table)
            if is_folder:
                has_micro = (temporary / "eos.micro").exists()
                yield as_read_back(table)
        if not is_folder:
            with open_table(temporary) as written:
                yield written
    if is_folder and not has_micro and (path / "eos.micro").exists():
        warn(f"{path / 'eos.micro'} was left in place, but belongs to another table.")


def _streamed(grid: Grid, planes: Iterator[Block]) -> LazyTable:
    """Pass each plane to the writer as it is computed. The planes must be read once each, in order."""

    def plane(index: int) -> Plane:
        (block,) = planes if index == len(grid.y_e) - 1 else [next(planes)]
        return dict(block.fields)

    return LazyTable(grid, plane)


@contextlib.contextmanager
def _staged(grid: Grid, planes: Iterator[Block], beside: Path) -> Iterator[LazyTable]:
    """Store the planes in a temporary native file, for a writer whose header needs the whole table."""
    staging = beside.with_name(f"{os.urandom(8).hex()}.staging")
    native.write_native(staging, grid, planes)
    with native.open_native(staging) as staged:
        yield staged
    staging.unlink()
