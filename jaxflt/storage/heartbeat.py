"""A survey's processes wait for each other through heartbeat files, which each rewrites while it works.

`jax.distributed` would need an address that Open MPI 5 does not give, and under it only the first process
may write to the compilation cache.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_BEAT_SECONDS, _POLL_SECONDS = 5.0, 0.5
TIMEOUT_SECONDS = 120.0  # a network file system may hide a change for a minute


@contextlib.contextmanager
def sending_heartbeats(folder: Path, process_id: int) -> Iterator[None]:
    """Write the time to this process's heartbeat file every few seconds, and remove the file on exit."""
    path, stop = _heartbeat_file(folder, process_id), threading.Event()

    def beat() -> None:
        while not stop.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):  # writing a table will report a full disk
                path.write_text(str(time.time()))

    path.write_text(str(time.time()))
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        path.unlink(missing_ok=True)


def wait_for_others(folder: Path, processes: int, is_unfinished: Callable[[], bool]) -> None:
    """Wait until all processes and models are finished, or no heartbeat has changed for `TIMEOUT_SECONDS`."""
    paths, seen, since = (
        [_heartbeat_file(folder, number) for number in range(processes)],
        None,
        time.monotonic(),
    )
    while any(beats := list(map(_last_beat, paths))) or is_unfinished():
        if beats != seen:
            seen, since = beats, time.monotonic()
        elif time.monotonic() > since + TIMEOUT_SECONDS:
            return
        time.sleep(_POLL_SECONDS)


def _heartbeat_file(folder: Path, process_id: int) -> Path:
    return folder / f".process-{process_id}"


def _last_beat(path: Path) -> str | None:
    with contextlib.suppress(OSError):
        return path.read_text() or "being written"
    return None
