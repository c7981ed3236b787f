"""A survey's folder: for each model a table and a record, and one summary of them all.

A record is written last, and holds a hash of its table. A model is finished exactly if its record is there,
is not stale, and matches the table.
Processes share nothing but the folder.
"""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import JaxfltError
from .atomic import atomic_path, input_files
from .cache import code_digest
from .digests import digests, stamp

RECORD_VERSION = 1
SUMMARY = "summary.csv"
_SOURCES = "**/*.py"  # reading, building, checking, stars and writing all affect a result
_SUFFIXES = {"compose": "", "athtab": ".athtab"}
_RESULTS = ("status", "table", "max_mass", "radius_1p4", "lambda_1p4", "message")


def table_path(folder: Path, name: str, format: str) -> Path:
    return folder / (name + _SUFFIXES.get(format, ".h5"))


def output_paths(folder: Path, names: Sequence[str], format: str) -> list[Path]:
    """Every path that a survey of these models writes."""
    tables = [table_path(folder, name, format) for name in names]
    return [folder / SUMMARY, *tables, *(folder / f"{name}.json" for name in names)]


def require_own_files(folder: Path, names: Sequence[str]) -> None:
    """Refuse a folder in which the summary or a record would replace a file that no survey wrote."""
    if (path := folder / SUMMARY).exists():
        header = _beginning(path).partition("\n")[0].rstrip()
        if not (header.startswith("name,") and header.endswith(",".join(_RESULTS))):
            raise not_ours(path)
    for name in names:
        if (path := folder / f"{name}.json").exists():
            record = read_record(folder, name)
            is_cut_short = record is None and _beginning(path).startswith('{\n "format_version": 1,')
            if not (is_cut_short or {"format_version", "fingerprint", "status"} <= (record or {}).keys()):
                raise not_ours(path)


def not_ours(path: Path) -> JaxfltError:
    return JaxfltError(f"The survey would replace {path}, which it did not write. Move it, or change -o.")


def _beginning(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as stream:
        return stream.read(100_000).decode(errors="replace")


def table_signature(table: Path) -> dict[str, list]:
    """The entries of a record by which `is_table_intact` knows the table again."""
    files = input_files(table)
    return {"table_sha256": digests(files), "table_stamps": [list(stamp(file)) for file in files]}


def is_table_intact(record: dict[str, Any], table: Path) -> bool:
    """Whether the table is the one that was recorded. It is read only if the disk shows any change to it."""
    files = input_files(table)
    is_untouched = record.get("table_stamps") == [list(stamp(file)) for file in files]
    return is_untouched or record.get("table_sha256") == digests(files)


def read_record(folder: Path, name: str) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return None
    return record if isinstance(record, dict) else None


def why_stale(record: dict[str, Any], fingerprint: str) -> str | None:
    """The reason why a record is out of date for this code and these inputs (`fingerprint`), or None."""
    if "code_digest" not in record:
        return "it is from an earlier jaxflt, which did not record its code"
    if record["code_digest"] != code_digest(_SOURCES):
        return "jaxflt's code, or the version of a library that it uses, has changed"
    if record.get("fingerprint") != fingerprint:
        return "its keys, input files or options have changed"
    return None


def write_record(folder: Path, name: str, record: dict[str, Any]) -> None:
    header = {"format_version": RECORD_VERSION, "code_digest": code_digest(_SOURCES)}
    with atomic_path(folder / f"{name}.json") as temporary:
        temporary.write_text(json.dumps(header | record, indent=1), encoding="utf-8")


def write_summary(folder: Path, members: Sequence[tuple[str, str, dict[str, float]]]) -> list[dict]:
    """Write summary.csv, with one row for each (name, fingerprint, parameters), and return the rows."""
    columns = ["name", *dict.fromkeys(key for _, _, values in members for key in values), *_RESULTS]
    written = None
    # Another process may finish a model meanwhile, and its summary must not be replaced by an older one.
    while (rows := [_row(folder, *member) for member in members]) != written:
        lines: list[list] = [columns, *([row.get(key) for key in columns] for row in rows)]
        with atomic_path(folder / SUMMARY) as temporary:
            temporary.write_bytes("".join(map(_csv_line, lines)).encode(errors="backslashreplace"))
        written = rows
    return [{key: row.get(key) for key in columns} for row in rows]


def _row(folder: Path, name: str, fingerprint: str, values: dict[str, float]) -> dict[str, Any]:
    record = read_record(folder, name) or {}
    current = {"status": "missing"} if why_stale(record, fingerprint) else record
    return {**current, **values, "name": name}


def _csv_line(cells: Sequence[Any]) -> str:
    """The writer quotes a carriage return in a cell only if its own lines end with one."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_escape_formula, cells))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running a name or a message as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
