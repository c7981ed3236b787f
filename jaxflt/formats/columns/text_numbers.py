"""Numbers as programs, spreadsheets and people spell them."""

import math
import re
from collections.abc import Iterable

# Fortran writes 1.0D+03, and drops the letter for three digits; Mathematica writes 1.0`15*^3.
_TIMES_TEN = r"\s?(?:[*x\u00d7\u00b7]|\\times|\\cdot)\s?10\.?(?:\^|\*\*)"
_EXPONENT = rf"(?:[eEdDqQ]|\s?\*\^|{_TIMES_TEN}|(?=[+-]\d{{3}}$))[({{]?([+-]?\d+)[)}}]?"
_NUMBER = re.compile(rf"([+-]?)([\d.,' ]*\d\.?)(?:`[\d.]*)?(?:{_EXPONENT})?", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_MANTISSA = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d+)?"),
}
_LONGEST = 80  # characters; it also bounds the work of the patterns


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can explain it. "1,234" has two, text has none."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST else None
    if match is None:
        return {}
    sign, mantissa, exponent = match.groups()
    found = {}
    for mark, pattern in _MANTISSA.items():
        # Nobody groups thousands in front of an exponent.
        if pattern.fullmatch(mantissa) and (exponent is None or mantissa.replace(mark, "").isdigit()):
            digits = re.sub(rf"[^\d{mark}]", "", mantissa).replace(mark, ".")
            found[mark] = float(f"{sign}{digits}e{exponent or 0}")
    return found


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_PLAIN.fullmatch(cell) or readings(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells agree on, or None if they leave it open or use both."""
    cells = list(cells)
    with_comma = [found for cell in cells if "," in cell and (found := readings(cell))]
    if not with_comma:
        return "."
    marks = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """The cell's value. It is NaN for text, and where it depends on a decimal mark that is not known."""
    if mark == "." and len(cell) <= _LONGEST and _PLAIN.fullmatch(cell):
        return float(cell)
    found = readings(cell)
    values = set(found.values())
    return values.pop() if len(values) == 1 else found.get(mark or "", math.nan)
