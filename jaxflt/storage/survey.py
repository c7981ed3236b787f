"""A survey's folder: for each model a table and a record, and one summary of them all.

A record is written last, so a model is finished exactly if its record is there and is not stale.
Processes share nothing but the folder.
"""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .atomic import atomic_path
from .cache import code_digest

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


def read_record(folder: Path, name: str) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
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
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _escape_formula(value) for key, value in row.items()} for row in rows)
        with atomic_path(folder / SUMMARY) as temporary:
            temporary.write_text(text.getvalue(), encoding="utf-8")
        written = rows
    return [{key: row.get(key) for key in columns} for row in rows]


def _row(folder: Path, name: str, fingerprint: str, values: dict[str, float]) -> dict[str, Any]:
    record = read_record(folder, name) or {}
    current = {"status": "missing"} if why_stale(record, fingerprint) else record
    return {**current, **values, "name": name}


def _escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running a name or a message as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
