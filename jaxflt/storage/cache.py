"""On-disk caches of hadronic states and of traced and compiled kernels, each with a limit on its size."""

import contextlib
import functools
import hashlib
import os
import zipfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from ..errors import warn
from .atomic import atomic_path

MOST_BYTES = {"hadrons": 4 * 10**9, "compiled": 10**9, "traced": 10**8}
# The sources on which a hadronic state or a kernel can depend, besides the model and the nodes.
_PHYSICS_SOURCES = (
    "constants.py",
    *(f"{folder}/**/*.py" for folder in ("numerics", "thermo", "matter", "transition", "tables")),
)
_LIBRARIES = ("equinox", "jax", "jaxlib", "periodictable")


def cache_directory() -> Path:
    """`JAXFLT_CACHE_DIR`, or else the user's cache folder. Deleting it loses only time."""
    return Path(os.environ.get("JAXFLT_CACHE_DIR") or platformdirs.user_cache_dir("jaxflt"))


def compilation_cache() -> Path:
    """Trim JAX's kernel cache and return its folder. JAX's limit needs locks, which clusters may lack."""
    folder = cache_directory() / "compiled"
    _trim(folder, "*-cache")
    return folder


@functools.cache
def code_digest(*patterns: str) -> str:
    """A hash of the package's source files that match `patterns`, and of the versions of `_LIBRARIES`.

    jaxflt's version number is not enough, since a correction need not change it.
    """
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for pattern in patterns for path in sorted(package.glob(pattern)))
    return hashlib.sha256(b"".join(sources) + " ".join(map(version, _LIBRARIES)).encode()).hexdigest()


def cached(subfolder: str, key: Any, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The arrays cached under `key` in `subfolder`. If missing or damaged, they are computed and stored."""
    path = cache_directory() / subfolder / f"{_digest(key)}.npz"
    with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        with path.open("rb") as stream, np.load(stream) as stored:
            arrays = dict(stored)
        os.utime(path)
        return arrays
    arrays = compute()
    try:
        _write(path, arrays)
    except OSError as error:
        warn(f"Nothing was cached ({error.strerror}). Set JAXFLT_CACHE_DIR.")
    return arrays


def _digest(key: Any) -> str:
    leaves, structure = jax.tree.flatten(key)
    digest = hashlib.sha256((code_digest(*_PHYSICS_SOURCES) + str(structure)).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(str((leaf.shape, leaf.dtype)).encode() + leaf.tobytes())
    return digest.hexdigest()


def _write(path: Path, arrays: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        np.savez(temporary, **arrays)
    _trim(path.parent, "*.npz")


def _trim(folder: Path, pattern: str) -> None:
    """Delete the least recently used files until `folder` is within its size limit."""
    with contextlib.suppress(OSError):  # another process is trimming too, or the folder is read-only
        total, entries = 0, {entry: entry.stat() for entry in folder.glob(pattern)}
        for entry in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
            total += entries[entry].st_size
            if total > MOST_BYTES[folder.name]:
                entry.unlink()
