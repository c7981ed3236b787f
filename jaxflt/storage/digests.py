"""Hashes of the contents of files, by which a change is seen whatever a file's size and date say."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path


def stamp(path: Path) -> tuple[int, int, int]:
    """A file's size, its date, and the time of its last change of any kind, which no program can set."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digests(files: Iterable[Path]) -> list[str]:
    """The SHA-256 of each file. A large file is read only once in a process, unless it has changed."""
    return [
        _of_large_file(file.resolve(), stamp(file)) if file.stat().st_size > 10**7 else _sha256(file)
        for file in files
    ]


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@functools.cache
def _of_large_file(path: Path, _: tuple[int, int, int]) -> str:
    return _sha256(path)
