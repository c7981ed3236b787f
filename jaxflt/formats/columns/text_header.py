"""Finds the column names among the lines above a table."""

import re
from collections.abc import Iterator

from .names import parse_label
from .text_cells import split, trimmed

_UNIT_CELL = re.compile(r"[\[(].*[\])]|(?:[MG]eV|fm|1/|g/|dyn|erg|k_?B).*|km|-?", re.IGNORECASE)
_BRACKETED = r"\[[^\]]*\]|\([^)]*\)"
# A name or its logarithm with any unit in brackets, or a unit by itself.
_WORD = re.compile(rf"(?:(?i:log(?:10)?|lg|ln)\([^)]*\)|[^\s\[(]+)(?:\s*(?:{_BRACKETED}))?|{_BRACKETED}")
_CAPTION = re.compile(
    r"(?:columns?|cols|fields|format|header|variables)\b(?: are)?\s*[:=]?\s*", re.IGNORECASE
)


def header(preamble: list[str], separator: str | None, width: int) -> list[str]:
    """A name for each column, from the last line that names the most quantities and any line of units."""
    candidates: list[list[str]] = []
    units_above = None
    for line in preamble[-50:]:
        cells = max(_splittings(line[:10_000], separator, width), key=count_known, default=None)
        if cells is None:
            units_above = None
        elif not all(_UNIT_CELL.fullmatch(cell) for cell in cells):
            candidates.append(_with_units(cells, units_above) if units_above else cells)
            units_above = None
        elif candidates and count_known(candidates[-1]):
            candidates[-1] = _with_units(candidates[-1], cells)
        else:
            units_above = cells
            candidates[-1:] = [_with_units(candidates[-1], cells) if candidates else cells]
    return max(reversed(candidates), key=count_known, default=[""] * width)


def count_known(cells: list[str]) -> int:
    return sum(parse_label(cell)[0] is not None for cell in cells)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in units]
    pairs = zip(names, units, strict=True)
    return [
        f"{name} [{unit}]" if unit.strip("-") and not parse_label(name)[1] else name for name, unit in pairs
    ]


def _splittings(line: str, separator: str | None, width: int) -> Iterator[list[str]]:
    """Yield each split of the line into one cell per column. A header may have its own separator."""
    text = re.sub(r"^(?:[#%!]+|//) *", "", line)
    if not re.search(r"[^\W\d]", text):
        return
    if caption := _CAPTION.match(text):  # taken for a name, it would shift all the others
        text = text[caption.end() :]
    for body in (text, text.partition(":")[2], text.strip()):
        words = _WORD.findall(body)
        splits = [split(body, mark) for mark in (separator, ",", ";", "\t") if mark]
        for cells in (*splits, words, re.split(r"\s{2,}", body.strip()), body.split()):
            fits = len(trimmed(cells)) == width or (len(cells) == width and any(cells))
            if fits and not cells[0].endswith(":"):
                yield [re.sub(r"^(?:\d+[:.)]|\[\d+\]|\(\d+\))\s*", "", c.strip('"')) for c in cells[:width]]
