"""Reads columns of numbers from a user's file, for cold tables, fit targets and posterior samples."""

from pathlib import Path

from ...errors import JaxfltError
from .arrays import npy_columns, npz_columns
from .catalogues import hdf5_columns, json_columns
from .table import DataFile
from .text import require_file, text_columns

__all__ = ["DataFile", "read_columns"]


def read_columns(path: str | Path, *, max_bytes: int, analysis: str | None = None) -> DataFile:
    """Read text, npz, npy, HDF5 or JSON, told apart by content. `analysis` picks one of several tables."""
    path = Path(path)
    require_file(path)
    with path.open("rb") as stream:
        start = stream.read(64)
    if start.startswith(b"\x89HDF"):
        return hdf5_columns(path, analysis, max_bytes)
    if b"".join(start.removeprefix(b"\xef\xbb\xbf").split()).startswith(b'{"'):
        return json_columns(path, analysis, max_bytes)
    if analysis is not None:
        raise JaxfltError(f"{path} holds one table. Remove the key analysis.")
    if path.suffix.lower() == ".npz" or (start.startswith(b"PK\x03\x04") and b".npy" in start):
        return npz_columns(path, max_bytes)
    if start.startswith(b"\x93NUMPY"):
        return npy_columns(path, max_bytes)
    return text_columns(path, max_bytes)
