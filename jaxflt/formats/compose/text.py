"""Reading of CompOSE's text: small files by line, and the rows of a large one in chunks."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from ...errors import JaxfltError
from ..columns.text import read_text
from ..columns.text_numbers import decimal_mark, parse_number

_MAX_BYTES, _CHUNK_BYTES = 10_000_000, 1 << 22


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
    values = leading_numbers(
        path, [(number, [cell]) for number, cells in numbered_lines(path) for cell in cells], 1
    )[:, 0]
    if len(values) < 3 or len(values) - 2 != values[1] - values[0] + 1:
        raise JaxfltError(f"{path} must hold a first index, a last index, and a value for each index.")
    return int(values[0]), values[2:]


def open_text(path: Path) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="replace")


def row_groups(file: TextIO, path: Path, *, at_least: int) -> Iterator[np.ndarray]:
    """The rest of a file, as arrays of rows of equal length."""
    while lines := file.readlines(_CHUNK_BYTES):
        by_length = defaultdict(list)
        for line in lines:
            by_length[len(line.split())].append(line)
        by_length.pop(0, None)
        for length, group in by_length.items():
            if length < at_least:
                raise JaxfltError(f"{path} has a row of only {length} values: {group[0].strip()[:60]!r}.")
            yield numbers(group, path)


def numbers(lines: list[str], path: Path) -> np.ndarray:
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
