"""Parses numbers in the notations of Fortran, Mathematica, LaTeX and spreadsheets."""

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
_MAX_LENGTH = 80  # characters; it also bounds the work of the patterns


def _values_by_mark(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark that it could have. "1,234" has two values, and text none."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _MAX_LENGTH else None
    if match is None:
        return {}
    sign, mantissa, exponent = match.groups()
    found = {}
    for mark, pattern in _MANTISSA.items():
        # A mantissa with an exponent has no thousands separators.
        if pattern.fullmatch(mantissa) and (exponent is None or mantissa.replace(mark, "").isdigit()):
            digits = re.sub(rf"[^\d{mark}]", "", mantissa).replace(mark, ".")
            found[mark] = float(f"{sign}{digits}e{exponent or 0}")
    return found


def is_number(cell: str) -> bool:
    return len(cell) <= _MAX_LENGTH and bool(_PLAIN.fullmatch(cell) or _values_by_mark(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells agree on, or None if it is ambiguous or both occur."""
    cells = list(cells)
    with_comma = [found for cell in cells if "," in cell and (found := _values_by_mark(cell))]
    if not with_comma:
        return "."
    marks = {next(iter(found)) for found in map(_values_by_mark, cells) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """The cell's value. It is NaN for text, and where it depends on a decimal mark that is not known."""
    if mark == "." and len(cell) <= _MAX_LENGTH and _PLAIN.fullmatch(cell):
        return float(cell)
    found = _values_by_mark(cell)
    values = set(found.values())
    return values.pop() if len(values) == 1 else found.get(mark or "", math.nan)
