"""Utilities of the HDF5 formats: opening files with short error messages, and a table's provenance."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._version import __version__
from ..errors import JaxfltError


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        # Files are replaced whole, never changed, and many cluster file systems have no locks.
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        raise JaxfltError(f"Cannot read {path}, which may be cut short or damaged: {error}") from None
    with file:
        yield file


@contextlib.contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    # Through a Python file, a full disk is an ordinary OSError. HDF5's own driver is left with
    # objects that it cannot close, and crashes at exit.
    try:
        with path.open("w+b") as stream, h5py.File(stream, "w", rdcc_nbytes=0) as file:
            yield file
    except SystemError as error:  # raised by newer Pythons when h5py goes on writing after the failure
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, OSError):
            cause = cause.__cause__ or cause.__context__
        raise (cause or error) from None


def dataset(file: h5py.File, name: str, shape: tuple[int, ...] | None = None) -> h5py.Dataset:
    """Return the numeric dataset `name`, which must exist, and must have `shape` if that is given."""
    found = file.get(name)
    if not isinstance(found, h5py.Dataset) or found.dtype.kind not in "fiu":
        raise JaxfltError(f"{file.filename} lacks the numeric dataset {name!r}, which its format requires.")
    if shape is not None and found.shape != shape:
        transposed = sorted(found.shape) == sorted(shape)
        hint = " It is transposed, which EOSdriver and GRHayL would not detect." if transposed else ""
        raise JaxfltError(
            f"{file.filename}: {name} has shape {found.shape}, but the axes call for {shape}.{hint}"
        )
    return found


def scalar(file: h5py.File, name: str) -> float:
    found = dataset(file, name)
    if found.size != 1 or not np.isfinite(found[()]).all():
        raise JaxfltError(f"{file.filename}: {name} must be one finite number.")
    return float(np.ravel(found[()])[0])


def write_provenance(file: h5py.File, model_text: str, notes: Iterable[str]) -> None:
    """Store the provenance as attributes, which readers that loop over the root's datasets ignore."""
    file.attrs["jaxflt_version"] = __version__
    file.attrs["model_text"] = _storable(model_text)
    file.attrs["notes"] = "\n".join(_storable(" ".join(note.splitlines())) for note in notes)


def read_provenance(file: h5py.File) -> tuple[str, list[str]]:
    """The model text and the notes, which only jaxflt's own files have."""
    return text(file.attrs.get("model_text", "")), text(file.attrs.get("notes", "")).splitlines()


def text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _storable(string: str) -> str:
    return string.replace("\0", "\\0").encode(errors="backslashreplace").decode()
