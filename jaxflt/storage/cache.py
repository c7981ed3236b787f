"""On-disk caches of hadronic states and of compiled kernels, each with a limit on its size."""

import contextlib
import functools
import glob
import hashlib
import logging
import os
import platform
import re
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from ..errors import JaxfltError
from ..numerics import kernels
from ..numerics.broadcasting import scratch_budget
from .atomic import atomic_path

MOST_BYTES = {"hadrons": 4 * 10**9, "compiled": 10**9, "kernels": 10**9}
# The sources on which a hadronic state can depend, besides the model and the nodes.
_PHYSICS_SOURCES = (
    "constants.py",
    *(f"{folder}/**/*.py" for folder in ("numerics", "thermo", "matter", "transition", "tables")),
)
_LIBRARIES = ("equinox", "jax", "jaxlib", "periodictable")
_JAX_CACHE_WARNING = re.compile(
    "Error (?P<action>reading|writing) persistent compilation cache entry for '(?P<name>[^']*)'"
)
_NO_EFFECT = re.compile("cache|_log_|logging|platforms|num_cpu_devices")  # JAX settings that change no code


def cache_directory() -> Path:
    """`JAXFLT_CACHE_DIR`, or else the user's cache folder. Deleting it loses only time."""
    return Path(os.environ.get("JAXFLT_CACHE_DIR") or platformdirs.user_cache_dir("jaxflt"))


def keep_kernels() -> None:
    """Keep compiled kernels on disk from now on, as the commands do, so that later processes start at once.

    They go in `JAXFLT_CACHE_DIR`, or else in your user cache folder. This also turns on JAX's own cache, for
    your own models and jitted functions, unless you have named a folder for that. Loading a kernel runs its
    code, so use a folder to which only you can write.
    """
    kernels.stores[:] = [KernelFolder()]
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(compilation_cache()))
        _repair_jax_cache_when_it_warns()
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _repair_jax_cache_when_it_warns() -> None:
    """JAX never replaces a damaged entry, and warns of it in every run. Once deleted, it is written anew."""
    show_others = warnings.showwarning

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if not (found := _JAX_CACHE_WARNING.match(str(message))):
            return show_others(message, *place, **more)
        if found["action"] == "writing":
            return logging.getLogger("jaxflt").info(_not_cached())
        with contextlib.suppress(OSError):
            for entry in (cache_directory() / "compiled").glob(f"{glob.escape(found['name'])}-*"):
                entry.unlink(missing_ok=True)

    warnings.showwarning = show


def _not_cached() -> str:
    return f"Nothing was cached, since {cache_directory()} is full or not writable. Set JAXFLT_CACHE_DIR."


@contextlib.contextmanager
def kernels_kept() -> Iterator[None]:
    """Keep jaxflt's own kernels on disk during a `with` block, and change no setting of JAX."""
    kernels.stores.append(folder := KernelFolder())
    try:
        yield
    finally:
        kernels.stores[:] = [store for store in kernels.stores if store is not folder]


class KernelFolder:
    """The `Store` of kernels in the cache folder."""

    def read(self, key: str) -> bytes | None:
        return found["code"].tobytes() if (found := _read(self._path(key))) else None

    def write(self, key: str, contents: bytes) -> None:
        if not _written(self._path(key), {"code": np.frombuffer(contents, np.uint8)}):
            logging.getLogger("jaxflt").info(_not_cached())

    def _path(self, key: str) -> Path:
        """Machine code also depends on all the source, on JAX's settings, and on the hardware."""
        settings = {name: value for name, value in jax.config.values.items() if not _NO_EFFECT.search(name)}
        devices = [(each.id, each.device_kind, each.client.platform_version) for each in jax.local_devices()]
        hardware = devices, scratch_budget(), _instruction_set()
        software = code_digest("**/*.py"), sorted(settings.items()), os.environ.get("XLA_FLAGS")
        text = f"{key} {software} {hardware}"
        return cache_directory() / "kernels" / f"{hashlib.sha256(text.encode()).hexdigest()}.npz"


@functools.cache
def _instruction_set() -> str:
    """The processor's features, since the nodes of a cluster may share a cache. Failing that, the host."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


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
    if arrays := _read(path):
        return arrays
    arrays = compute()
    if not _written(path, arrays):
        logging.getLogger("jaxflt").warning(_not_cached())
    return arrays


def _digest(key: Any) -> str:
    leaves, structure = jax.tree.flatten(key)
    digest = hashlib.sha256((code_digest(*_PHYSICS_SOURCES) + str(structure)).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(str((leaf.shape, leaf.dtype)).encode() + leaf.tobytes())
    return digest.hexdigest()


def _read(path: Path) -> dict[str, Any] | None:
    arrays = None
    # A damaged archive can raise almost any error. In a read-only cache, only the new date is refused.
    with contextlib.suppress(Exception):
        with path.open("rb") as stream, np.load(stream) as stored:
            arrays = dict(stored)
        os.utime(path)
    return arrays


def _written(path: Path, arrays: dict[str, Any]) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            np.savez(temporary, **arrays)
    except (OSError, JaxfltError):
        return False
    _trim(path.parent, "*.npz")
    return True


def _trim(folder: Path, pattern: str) -> None:
    """Delete the least recently used files until `folder` is within its size limit."""
    with contextlib.suppress(OSError):  # another process is trimming too, or the folder is read-only
        total, entries = 0, {entry: entry.stat() for entry in folder.glob(pattern)}
        for entry in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
            total += entries[entry].st_size
            if total > MOST_BYTES[folder.name]:
                entry.unlink()
