"""Columns from NumPy's files. Pickled objects are never loaded, since that would run their code."""

import contextlib
import zlib
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile, ZipFile

import numpy as np

from ...errors import JaxfltError
from .table import DataFile
from .text import require_file

_READ_ERRORS = (BadZipFile, zlib.error, TokenError, ValueError, EOFError, MemoryError, RuntimeError)


def npz_columns(path: Path, max_bytes: int) -> DataFile:
    """Read the one-dimensional arrays by name or, if there are none, the columns of the only table."""
    arrays = {}
    try:
        with ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size <= max_bytes:
            with np.load(path, allow_pickle=False) as stored:
                for name in stored.files:
                    with contextlib.suppress(ValueError):  # an object, such as the authors' notes
                        arrays[name] = np.asarray(stored[name])
    except _READ_ERRORS:
        raise JaxfltError(f"{path} is not an npz file of plain arrays. Save it with numpy.savez.") from None
    if size > max_bytes:
        raise JaxfltError(f"{path} unpacks to over {max_bytes / 1e6:g} MB. Keep only the table's arrays.")
    if named := {name: array for name, array in arrays.items() if is_column(array)}:
        return DataFile.of(path, named)
    tables = [array for array in arrays.values() if array.ndim == 2 or array.dtype.names]
    if len(tables) != 1:
        raise JaxfltError(f"{path} has no plain arrays to read as columns. Save one for each, by name.")
    return _from_array(path, tables[0])


def npy_columns(path: Path, max_bytes: int) -> DataFile:
    require_file(path, max_bytes)
    try:
        array = np.load(path, allow_pickle=False)
    except _READ_ERRORS:
        raise JaxfltError(f"{path} is cut short, or holds pickled objects. Save a plain array.") from None
    return _from_array(path, array)


def is_column(array: np.ndarray) -> bool:
    return array.ndim == 1 and array.dtype.kind in "fiu"


def _from_array(path: Path, array: np.ndarray) -> DataFile:
    if fields := {name: array[name] for name in array.dtype.names or () if is_column(array[name])}:
        return DataFile.of(path, fields)
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not array.size:
        raise JaxfltError(f"{path} holds an array of shape {array.shape}. Save a table of numbers.")
    columns = array.T if len(array) >= array.shape[1] else array  # the rows run along the longer axis
    return DataFile(str(path), dict.fromkeys(range(len(columns)), ""), lambda i: columns[i].astype(float))
