"""Atomic writes, by renaming a temporary file, and checks that an output would not replace an input."""

import contextlib
import errno
import os
import re
import shutil
import socket
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import FileSystemError, JaxfltError

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_NAME_IN_SCRATCH = 24  # characters of an output's name, so that its scratch folder's name is never too long
_COMPOSE_FILES = tuple(
    f"eos.{ending}" for ending in ("thermo", "nb", "t", "yq", "compo", "micro", "table", "quantities")
)


def input_files(source: str | Path) -> list[Path]:
    """The files that a path refers to. A CompOSE folder, or any one of its files, stands for all of them."""
    path = Path(source)
    folder = path if path.is_dir() else path.parent if path.name in _COMPOSE_FILES else None
    files = [path] if folder is None else [folder / name for name in _COMPOSE_FILES]
    return [file for file in files if file.is_file()]


def require_not_input(output: str | Path | None, inputs: Iterable[str | Path | None]) -> None:
    """Refuse an output that is one of `inputs` under any name, or a folder that holds one."""
    if output is None or not _exists(Path(output)):
        return
    for file in (file for source in inputs if source is not None for file in input_files(source)):
        if file.samefile(output):
            raise JaxfltError(f"{output} is an input of this command. Choose another name for the output.")
        if any(folder.samefile(output) for folder in (file.parent, *file.resolve().parents)):
            raise JaxfltError(f"{output} holds the input {file.name}. Choose another folder for the output.")


def require_destination(destination: Path, *, is_folder: bool = False) -> None:
    """Refuse, before any work, a place where a file or a folder cannot be written."""
    path = destination.resolve()
    if _exists(path) and not (path.is_dir() if is_folder else path.is_file()):
        kind = "a folder" if is_folder else "a regular file"
        raise JaxfltError(f"{path} exists, and is not {kind} as this output is. Choose another name.")
    folder = path if path.is_dir() else path.parent
    if not folder.is_dir():
        raise JaxfltError(f"The folder {folder} does not exist. Create it, or write elsewhere.")
    if not os.access(folder, os.W_OK):
        raise JaxfltError(f"The folder {folder} is not writable. Write elsewhere.")


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise FileSystemError.of(error, path) from None
    return True


@contextlib.contextmanager
def scratch_folder(destination: Path) -> Iterator[Path]:
    """A hidden, private folder beside `destination`, and so on the same disk, that is removed afterwards."""
    prefix = f".{destination.name[:_NAME_IN_SCRATCH]}.{socket.gethostname()}-"
    _remove_abandoned(destination.parent, prefix)
    folder = destination.parent / f"{prefix}{os.getpid()}-{os.urandom(4).hex()}.partial"
    try:
        folder.mkdir(mode=0o700)
        yield folder
    except OSError as error:
        if error.errno not in _NO_ROOM or isinstance(error, FileSystemError):
            raise
        raise FileSystemError.of(error, destination) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def atomic_path(destination: str | Path) -> Iterator[Path]:
    """Yield a path to write. It replaces `destination` in one step if the block ends without error."""
    destination = Path(destination).resolve()
    require_destination(destination)
    with scratch_folder(destination) as folder:
        temporary = folder / destination.name
        yield temporary
        finish_file(temporary, replaced=destination)
        temporary.replace(destination)


def finish_file(path: Path, *, replaced: Path) -> None:
    """Flush a new file to the disk, and give it the group and permissions of the file that it replaces."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())
    if not replaced.is_file():
        return
    old = replaced.stat()
    mode = old.st_mode & 0o777
    if path.stat().st_gid != old.st_gid:
        try:
            shutil.chown(path, group=old.st_gid)
        except OSError:  # the rights of the old group must not pass to another
            mode &= ~0o070
    with contextlib.suppress(OSError):  # some file systems have no permissions
        path.chmod(mode)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the scratch folders of processes on this host that were killed while writing."""
    pattern = re.compile(re.escape(prefix) + r"(\d+)-[0-9a-f]{8}\.partial")
    for entry in parent.iterdir():
        if (match := pattern.fullmatch(entry.name)) and not _is_running(int(match[1])):
            shutil.rmtree(entry, ignore_errors=True)


def _is_running(process_id: int) -> bool:
    if os.name != "posix":  # elsewhere, os.kill would end the process instead of probing it
        return True
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
