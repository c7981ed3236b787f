"""The one-dimensional table that AthenaK's initial data read: a text header, then rows of raw floats."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import JaxfltError
from ..columns.text import require_file
from ..tables.athtab import SIGNATURE, key_value_pairs, read_header_block
from .layouts import MAX_BYTES, Layout


def is_athtab(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def athtab_layout(path: Path) -> Layout:
    """Read n_B, p = n_B Q1 and e = m_n n_B (1 + Q7), with T and Y_e if the file has them."""
    require_file(path, MAX_BYTES)
    with path.open("rb") as file:
        try:
            metadata, scalars, points = (
                key_value_pairs(read_header_block(file, name)) for name in ("metadata", "scalars", "points")
            )
            names = read_header_block(file, "fields")
            byte_order = {"little": "<", "big": ">"}[metadata.get("endianness", "little")]
            precision = {"double": "f8", "single": "f4"}[metadata.get("precision", "double")]
            ends = np.cumsum([int(size) for size in points.values()])
            *axes, data = np.split(np.frombuffer(file.read(), byte_order + precision).astype(float), ends)
            found = dict(zip(points, axes, strict=True))
            n_b = found["nb"]
            found |= dict(zip(names, data.reshape(len(names), len(n_b)), strict=True))
            columns = {
                "n_b": n_b,
                "energy_density": float(scalars["mn"]) * n_b * (1 + found["Q7"]),
                "pressure": n_b * found["Q1"],
            }
        except (ValueError, KeyError):
            raise JaxfltError(
                f"{path} is not a whole one-dimensional AthenaK table, with mn, nb, Q1 and Q7. Copy it again."
            ) from None
    layout = Layout.of(path, columns | ({"temperature": found["t"]} if "t" in found else {}))
    return replace(layout, composition={"y_e": found["Y[e]"]} if "Y[e]" in found else {})
