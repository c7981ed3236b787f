"""Conversion of a table from one format to another, one Y_e plane at a time."""

from pathlib import Path

from ...errors import JaxfltError, require_choice
from ...storage.atomic import require_not_input
from ...tables.check.report import Report
from ...tables.table import blocks_of
from . import FORMATS, notes_on_rewriting, open_table, write_blocks
from .zero_points import ZeroPoints


def convert_table(path: Path, output: Path, format: str, zero_points: ZeroPoints) -> Report:
    """Write the table at `path` as `format`, and check the result."""
    require_choice("format", format, FORMATS)
    require_not_input(output, [path])
    with open_table(path, zero_points) as source:
        if source.file.doubts:  # the new file would record assumed zero points as known, and pass its check
            raise JaxfltError(
                f"The zero points of {path} are in doubt. {' '.join(source.file.doubts)} "
                "Each is an option here, as in --energy-shift."
            )
        notes = [*source.notes, *notes_on_rewriting(source)]
        return write_blocks(
            output, source.grid, blocks_of(source), format=format, model_text=source.model_text, notes=notes
        )
