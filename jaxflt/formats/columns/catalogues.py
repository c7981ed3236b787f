"""Columns from HDF5 and JSON, as GWTC, PESummary and bilby lay out their posterior samples."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import JaxfltError, suggest
from ..hdf5 import reading, text
from .arrays import is_column
from .table import DataFile
from .text import require_file

_MAX_DEPTH = 3  # levels of groups above a table
_WRAPPERS = ("posterior_samples", "posterior", "content")  # group names that identify no analysis


def hdf5_columns(path: Path, analysis: str | None, max_bytes: int) -> DataFile:
    """Read one table. The file may hold gigabytes of other data, so only the table's size is limited."""
    with reading(path) as file:
        table = _select_table(path, file, analysis)
        parts = [table] if isinstance(table, h5py.Dataset) else _members(table).values()
        if sum(part.nbytes for part in parts if isinstance(part, h5py.Dataset)) > 10 * max_bytes:
            raise JaxfltError(
                f"{path} has a table of over {max_bytes / 1e5:g} MB. Keep fewer rows or columns."
            )
        return DataFile.of(path, _arrays(path, table))


def json_columns(path: Path, analysis: str | None, max_bytes: int) -> DataFile:
    require_file(path, 10 * max_bytes)  # bilby keeps every nested sample beside the posterior
    try:
        document = json.loads(path.read_bytes())
    except RecursionError:
        raise JaxfltError(f"{path} is nested too deeply to be a table. Name the file of results.") from None
    except ValueError as error:
        raise JaxfltError(f"{path} is not valid JSON, and may be cut short: {error}.") from None
    return DataFile.of(path, _arrays(path, _select_table(path, document, analysis)))


def _select_table(path: Path, root: Any, analysis: str | None) -> Any:
    """The table named `analysis`, or the only one. Posteriors are preferred, and priors are skipped."""
    found = dict(_tables(root, ()))
    posteriors = {keys: table for keys, table in found.items() if any("posterior" in key for key in keys)}
    tables = {
        "/".join(key for key in keys if key not in _WRAPPERS) or "posterior": table
        for keys, table in (posteriors or found).items()
        if not any(re.search(r"(?:^|_)priors?$", key) for key in keys)
    }
    if not tables:
        raise JaxfltError(f"{path} holds no table of named columns. Save the columns as CSV.")
    if analysis is None and len(tables) > 1:
        raise JaxfltError(
            f"{path} holds {len(tables)} analyses. Set the key analysis to one of "
            f"{', '.join(json.dumps(name) for name in list(tables)[:20])}."
        )
    if analysis is not None and analysis not in tables:
        raise JaxfltError(f"{path} has no analysis {analysis!r}. {suggest(analysis, tables)}")
    return tables[analysis or next(iter(tables))]


def _members(node: Any) -> Mapping[str, Any]:
    if isinstance(node, h5py.Group):  # soft and external links may form a cycle, or lead to another file
        return {key: node[key] for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)}
    return node if isinstance(node, dict) else {}


def _tables(node: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the group path and node of each record array, matrix with names, or group of columns."""
    members = _members(node)
    is_records = isinstance(node, h5py.Dataset) and node.ndim == 1 and node.dtype.names
    if is_records or _is_matrix(members) or sum(map(_is_list, members.values())) > 1:
        yield keys, node
    if len(keys) < _MAX_DEPTH:
        for key, member in members.items():
            yield from _tables(member, (*keys, key))


def _is_matrix(members: Mapping[str, Any]) -> bool:
    return {"parameter_names", "samples"} <= members.keys()


def _is_list(node: Any) -> bool:
    if isinstance(node, h5py.Dataset):
        return is_column(node)
    return isinstance(node, list) and bool(node) and isinstance(node[0], int | float | None)


def _arrays(path: Path, table: Any) -> dict[str, np.ndarray]:
    members = _members(table)
    try:
        if isinstance(table, h5py.Dataset):
            records = table[()]
            return {name: records[name] for name in records.dtype.names if is_column(records[name])}
        if _is_matrix(members):
            names, rows = map(text, members["parameter_names"]), members["samples"]
            if isinstance(rows, list):  # JSON spells a complex number as an object
                rows = [[np.nan if isinstance(cell, dict) else cell for cell in row] for row in rows]
            return dict(zip(names, np.asarray(rows, float).T, strict=True))
        return {name: np.asarray(member, float) for name, member in members.items() if _is_list(member)}
    except (TypeError, ValueError, OverflowError):
        raise JaxfltError(
            f"{path} has a table that is not all numbers, or is ragged. Copy it again."
        ) from None
