"""Columns of numbers from a text file, in any encoding and with any separator."""

import codecs
import functools
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import JaxfltError
from .names import plain_name
from .table import DataFile
from .text_cells import split, trimmed
from .text_header import count_known, header
from .text_numbers import decimal_mark, is_number, parse_number

_SEPARATORS = (";", "\t", "|", "&", ",", None)  # None is any white space; a tie goes to the first
_SAMPLE_LINES = 200
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:#(?!N/A|DIV/0|VALUE!|NUM!|REF!)|^\"#|^[%!]|^//)")
_SUPERSCRIPT = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_PUNCTUATION = {0x2212: "-", 0x2013: "-", 0x2010: "-", 0x2019: "'", 0xFEFF: "", 0x200B: "", 0x1A: ""}
# The start of a number in a notation that is not known, such as 1.5(3) or np.float64(1.5).
_NUMERAL = re.compile(r"(?:np\.float\d*)?[(+-]*(?:\d*[.,]\d|\d+\s?[*^]|\d+[eE][+-]?\d)")
_ROW_NUMBER = {"i", "id", "idx", "index", "line", "no", "row"}  # names of a column that counts the rows
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "indeterminate"}


def text_columns(path: Path, max_bytes: int) -> DataFile:
    """Read a table of numbers, with any title, comments and header above it."""
    lines = read_text(path, max_bytes=max_bytes).split("\n")
    content = {number: text for number, line in enumerate(lines, 1) if (text := _without_comment(line))}
    sample = list(content.values())[:: max(1, len(content) // _SAMPLE_LINES)]
    separator = max(_SEPARATORS, key=lambda candidate: _separator_score(sample, candidate))
    width, numeric = _width_and_numeric_columns([split(line, separator) for line in sample])
    if not numeric:
        raise JaxfltError(f"{path} has no rows of numbers. Name a text file with one column per quantity.")

    rows = _data_rows(path, {n: split(line, separator) for n, line in content.items()}, width, numeric)
    preamble = [line.strip(" ") for line in lines[: next(iter(rows)) - 1] if line.strip()]
    names = header(preamble, separator, width)
    if not any(names):  # the last columns may have a name and no values
        names = header(preamble, separator, min(map(len, rows.values())))
    if all(row[0].isdecimal() for row in rows.values()):  # a column of row numbers may have no name
        shorter = header(preamble, separator, width - 1)
        if not any(plain_name(name) in _ROW_NUMBER for name in shorter[:1]):  # then a later name is missing
            names = max(names, ["", *shorter], key=count_known)
    mark = decimal_mark(row[position] for row in rows.values() for position in numeric)

    @functools.cache
    def read(position: int) -> np.ndarray:
        return np.array([parse_number(row[position], mark) for row in rows.values()])

    others = [name for position, name in enumerate(names) if position not in numeric]
    return DataFile(str(path), {i: names[i] for i in numeric}, read, others, preamble, rows)


def require_file(path: Path, max_bytes: float = np.inf) -> None:
    if not path.is_file():
        raise JaxfltError(f"{path} is not a file." if path.exists() else f"There is no file {path}.")
    if path.stat().st_size > max_bytes:
        raise JaxfltError(f"{path} is over the limit of {max_bytes / 1e6:g} MB. Keep fewer rows or columns.")


def read_text(path: Path, *, max_bytes: int) -> str:
    """A file's text, with plain line ends, spaces and minus signs, and superscripts written with ^."""
    require_file(path, max_bytes)
    text = _decode(path.read_bytes())
    if re.search("[\x00-\x08]", text[:4096]):
        raise JaxfltError(f"{path} is not a text file. Unpack it, or save it as CSV.")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text))
    return re.sub("\r+\n|\r", "\n", text.translate(_PUNCTUATION))


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    start = content[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 3:
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can only garble a name, never a value.
        return content.decode("cp1252", "replace")


def _without_comment(line: str) -> str:
    text = _COMMENT.split(line.strip(" "), maxsplit=1)[0]
    return text if re.search(r"\w", text) else ""  # drops rules, and a spreadsheet's empty rows


def _separator_score(lines: list[str], separator: str | None) -> tuple[int, int]:
    """Rank a separator by the share of digits that fall in numbers, then by the rows of the usual width."""
    if separator is not None and not any(separator in line for line in lines):
        return -1, 0
    rows = [split(line[:10_000], separator) for line in lines]
    rows = [row for row in rows if _is_mostly_numbers(row) or len(row) > 2]
    digits = sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_number(cell))
    width = _width_and_numeric_columns(rows)[0]
    regular = sum(len(trimmed(row)) == width for row in rows)
    # Titles hold digits too, so the share is rounded to tenths.
    return round(10 * digits / max(1, sum(sum(map(str.isdigit, line[:10_000])) for line in lines))), regular


def _is_mostly_numbers(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def _width_and_numeric_columns(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual width of the rows with numbers, and the columns that hold numbers in most of them."""
    votes: Counter[int] = Counter()
    for row in rows:
        votes[len(trimmed(row))] += sum(map(is_number, row))
    if not votes.total():
        return 0, []
    width = votes.most_common(1)[0][0]
    usual = [row for row in rows if len(trimmed(row)) == width and any(map(is_number, row))]
    return width, [i for i in range(width) if 2 * sum(is_number(row[i]) for row in usual) >= len(usual)]


def _data_rows(
    path: str | Path, lines: dict[int, list[str]], width: int, numeric: list[int]
) -> dict[int, list[str]]:
    """The data rows by line number. Text may precede or follow them; only a header may repeat among them."""

    def is_row(cells: list[str]) -> bool:
        if len(cells) < width:
            return False
        numbers = sum(is_number(cells[position]) for position in numeric)
        return 2 * numbers > len(numeric) or (
            numbers > 0 and all(is_number(cells[i]) or cells[i].lower() in _MISSING for i in numeric)
        )

    def is_unreadable_row(cells: list[str]) -> bool:
        """Whether every cell is meant as a number, so that the line is not a title or footnote."""
        return len(cells) == width and all(is_number(cells[i]) or _NUMERAL.match(cells[i]) for i in numeric)

    rows = {number: cells for number, cells in lines.items() if is_row(cells)}
    if not rows:
        raise JaxfltError(f"{path} has no complete row of numbers. Give every row the same columns.")
    first, last = min(rows), max(rows)
    above = [cells for number, cells in lines.items() if number < first]
    has_text_columns = len(numeric) < width
    for number, cells in lines.items():
        filled = trimmed(cells)
        if number in rows:
            # A longer row is harmless only if what follows its numbers is text.
            extra = filled[width:]
            if not any(map(is_number, extra)):
                continue
        elif len(numeric) > 1 and is_unreadable_row(filled):
            cell = next(cells[i] for i in numeric if not is_number(cells[i]))
            raise JaxfltError(
                f"{path}, line {number}: {cell[:40]!r} cannot be read as a number. Write numbers as in "
                "1.5e-3, or start the line with #."
            )
        elif number < first:
            if len(filled) < 2 or not all(map(is_number, filled)):
                continue
        elif cells in above or (number > last and not (filled and is_number(filled[0]))):
            continue
        elif has_text_columns and len(cells) > numeric[-1] and is_row(cells + [""] * width):
            rows[number] = cells + [""] * (width - len(cells))
            continue
        raise JaxfltError(
            f"{path}, line {number}: {' '.join(filled)[:60]!r} is not a row of {width} columns like the "
            "others. Correct it, or start the line with #."
        )
    return dict(sorted(rows.items()))
