"""Reading of CompOSE's smaller text files: the axes of any table, and every file of a cold table."""

from pathlib import Path

import numpy as np

from ...errors import JaxfltError
from ..columns.text import read_text
from ..columns.text_numbers import decimal_mark, parse_number

_MAX_BYTES = 10_000_000


def numbered_lines(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path, max_bytes=_MAX_BYTES).split("\n"), 1)
    return [(number, cells) for number, line in lines if (cells := line.partition("#")[0].split())]


def leading_numbers(path: Path, lines: list[tuple[int, list[str]]], width: int) -> np.ndarray:
    """The first `width` numbers of each line."""
    if not lines:
        raise JaxfltError(f"{path} is empty, or cut short. Copy it again.")
    mark = decimal_mark(cell for _, cells in lines for cell in cells[:width])
    rows = [[parse_number(cell, mark) for cell in cells[:width]] for _, cells in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) < width or not np.isfinite(row).all():
            raise JaxfltError(f"{path}, line {number}: CompOSE has {width} finite numbers here. Correct it.")
    return np.array(rows)


def read_axis(path: Path) -> tuple[int, np.ndarray]:
    """Return the first index and the values of an axis file, such as eos.nb."""
    numbers = leading_numbers(
        path, [(number, [cell]) for number, cells in numbered_lines(path) for cell in cells], 1
    )[:, 0]
    if len(numbers) < 3 or len(numbers) - 2 != numbers[1] - numbers[0] + 1:
        raise JaxfltError(f"{path} must hold a first index, a last index, and a value for each index.")
    return int(numbers[0]), numbers[2:]
