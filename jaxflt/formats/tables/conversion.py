"""Conversion of a table from one format to another, one Y_e plane at a time."""

from collections.abc import Iterator
from pathlib import Path

from ...errors import JaxfltError, require_choice
from ...storage.atomic import require_not_input
from ...tables.check.region import Region
from ...tables.check.relations import EULER_TOLERANCE
from ...tables.check.report import Report
from ...tables.table import Block, LazyTable, blocks_of
from . import FORMATS, open_table, write_blocks
from .zero_points import ZeroPoints


def convert_table(path: Path, output: Path, format: str, zero_points: ZeroPoints) -> Report:
    """Write the table at `path` as `format`, and check the result."""
    require_choice("format", format, FORMATS)
    require_not_input(output, [path])
    with open_table(path, zero_points) as source:
        if source.doubts:  # the new file would record assumed zero points as known, and pass its check
            raise JaxfltError(
                f"The zero points of {path} are in doubt. {' '.join(source.doubts)} "
                "Each is an option here, as in --energy-shift."
            )
        notes = list(source.notes)
        return write_blocks(
            output,
            source.grid,
            _blocks(source, notes),
            format=format,
            model_text=source.model_text,
            notes=notes,
        )


def _blocks(source: LazyTable, notes: list[str]) -> Iterator[Block]:
    """Yield the planes, and add a note if the redundant mu_p and munu, which are dropped, disagree."""
    differing = Region(source.grid)
    for block in blocks_of(source):
        if source.disagreement:
            mismatch = source.disagreement(block.y_e_index)
            differing.add(block.y_e_index, mismatch > EULER_TOLERANCE, mismatch)
        yield block
    if differing.count:
        notes.append(
            f"Repair: mu_p and munu were up to {differing.worst_size:.3g} MeV from what mu_n, mu_e and muhat "
            f"imply, and now follow from those, at {differing}."
        )
