"""Lists of numbers in arguments, and rows of numbers in output."""

import math
from collections.abc import Iterable, Sequence

import typer

from ..errors import JaxfltError

LIST_SYNTAX = "A number, a list such as 0.1,0.2, or FIRST:LAST:COUNT."
_MAX_VALUES = 100_000


def parse_values(text: str, option: str) -> list[float]:
    try:
        if ":" in text:
            first, last, count = text.split(":")
            start, stop, steps = float(first), float(last), int(count) - 1
            if not 1 <= steps < _MAX_VALUES:
                raise ValueError
            values = [float(f"{start + (stop - start) * i / steps:.14g}") for i in range(steps + 1)]
        else:
            values = [float(word) for word in text.split(",")]
        if all(map(math.isfinite, values)):
            return values
    except ValueError:
        pass
    raise JaxfltError(f"Cannot read {option} {text!r}. Give {LIST_SYNTAX[0].lower()}{LIST_SYNTAX[1:]}")


def print_rows(header: Sequence[str], rows: Iterable[Sequence[float | str]]) -> None:
    """Print aligned columns that `numpy.genfromtxt(..., names=True)` reads back."""
    lines = [
        list(header),
        *([cell if isinstance(cell, str) else f"{cell + 0:.8g}" for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
