"""Atomic writing of a table that consists of several files, in a folder that may hold other files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from .atomic import finish_file, require_destination, scratch_folder


@contextlib.contextmanager
def atomic_folder(destination: Path, *, key_file: str) -> Iterator[Path]:
    """Yield an empty folder, whose files go to `destination` if the block ends without error.

    A new folder appears in one step. In an existing one, only files of the same names are replaced, by
    a few renames once everything is on disk. `key_file`, which every reader needs, is removed first
    and put in place last, so that old and new files are never read together.
    """
    destination = destination.resolve()
    require_destination(destination, is_folder=True)
    exists = destination.is_dir()
    with scratch_folder(destination / key_file if exists else destination) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        yield new
        names = sorted((path.name for path in new.iterdir()), key=lambda name: name != key_file)
        for name in names:
            replaced = destination / name
            finish_file(new / name, replaced=replaced if replaced.exists() else destination / key_file)
        if not exists:
            new.rename(destination)
            return
        moves = [(destination / name, old / name) for name in names if (destination / name).is_file()]
        moves += [(new / name, destination / name) for name in reversed(names)]
        _move_all(moves)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each (source, target), and undo the renames if one fails or is interrupted."""
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                target.rename(source)
        raise
