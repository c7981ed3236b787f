"""Reads a band of pressure against density, from one file or from one file for each edge."""

from pathlib import Path

from ...errors import JaxfltError
from ...numerics.sampled_curves import Column
from ..columns import read_columns
from .stars import MAX_BYTES


def read_band(*paths: Path) -> list[tuple[Column, Column]]:
    """(n_B, p) of the lower and the upper edge. A file has n_B, and then p at one edge or at both."""
    edges, width = [], 3 if len(paths) == 1 else 2
    for path in paths:
        table = read_columns(path, max_bytes=MAX_BYTES)
        if len(table.names) < width or (width == 3 and len(table.names) > 3):
            layout = "n_B, and p at the low and the high edge" if width == 3 else "n_B and p first"
            raise JaxfltError(f"{path} has {len(table.names)} columns. It needs {layout}.")
        edges += [(table[0], table[position]) for position in range(1, width)]
    return edges
