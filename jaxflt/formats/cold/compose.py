"""CompOSE's one-dimensional tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import JaxfltError, warn
from ...matter.cold_table.columns import UNITS
from ..columns.text import read_text
from ..columns.text_numbers import decimal_mark, parse_number
from .composition import compose_composition
from .layouts import MAX_BYTES, Layout

FILES = ("eos.thermo", "eos.nb", "eos.t", "eos.yq")
COLD = 0.11  # MeV; cold tables are often cut from general-purpose ones, at or just above their lowest 0.1


def compose_layout(path: Path) -> Layout:
    """Read the folder, or the folder of one of its files."""
    folder = path if path.is_dir() else path.parent
    for name in FILES[:2]:
        if not (folder / name).is_file():
            raise JaxfltError(f"{folder} has no {name}. Name a CompOSE folder, or a file of columns.")
    for name in FILES[2:]:
        axis = _axis(folder / name)[1] if (folder / name).is_file() else [0.0]
        if len(axis) > 1 or (name == "eos.t" and axis[0] > COLD):
            raise JaxfltError(f"{folder} is not a cold one-dimensional table: see its {name}.")

    first_index, n_b = _axis(folder / "eos.nb")
    lines = _lines(folder / "eos.thermo")
    neutron_mass, _, has_leptons = _numbers(folder / "eos.thermo", lines[:1], 3)[0]
    rows = _numbers(folder / "eos.thermo", lines[1:], 10)
    index = rows[:, 1] - first_index
    if not np.array_equal(np.unique(index), np.arange(len(n_b))):
        raise JaxfltError(
            f"{folder}: eos.thermo must have a row for each of the {len(n_b)} densities in eos.nb."
        )
    if has_leptons != 1:
        message = f"{folder} says that it has no leptons, but a cold input is taken to include them."
        warn(message)

    n_b = n_b[index.astype(int)]
    columns = [n_b, (rows[:, 9] + 1) * neutron_mass * n_b, rows[:, 3] * n_b, (rows[:, 5] + 1) * neutron_mass]
    others = {name: _lines(folder / name) for name in ("eos.compo", "eos.micro") if (folder / name).is_file()}
    layout = Layout.of(path, dict(zip(UNITS, columns, strict=True)))
    return replace(layout, composition=compose_composition(folder, others, rows[:, 1]))


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path, max_bytes=MAX_BYTES).split("\n"), 1)
    return [(number, cells) for number, line in lines if (cells := line.partition("#")[0].split())]


def _numbers(path: Path, lines: list[tuple[int, list[str]]], width: int) -> np.ndarray:
    """The first `width` numbers of each line."""
    if not lines:
        raise JaxfltError(f"{path} is empty, or cut short. Copy it again.")
    mark = decimal_mark(cell for _, cells in lines for cell in cells[:width])
    rows = [[parse_number(cell, mark) for cell in cells[:width]] for _, cells in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) < width or not np.isfinite(row).all():
            raise JaxfltError(f"{path}, line {number}: CompOSE has {width} finite numbers here. Correct it.")
    return np.array(rows)


def _axis(path: Path) -> tuple[float, np.ndarray]:
    """The first index and the values."""
    numbers = _numbers(path, [(number, [cell]) for number, cells in _lines(path) for cell in cells], 1)[:, 0]
    if len(numbers) < 3 or len(numbers) - 2 != numbers[1] - numbers[0] + 1:
        raise JaxfltError(f"{path} must hold a first index, a last index, and a value for each index.")
    return numbers[0], numbers[2:]
