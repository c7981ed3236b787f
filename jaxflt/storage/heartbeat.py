"""How a survey's processes wait for each other: each keeps a file in their folder changing while it works.

`jax.distributed` would need an address that Open MPI 5 does not give, and under it only the first process
may write to the compilation cache.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_BEAT_SECONDS, _POLL_SECONDS = 5.0, 0.5
PATIENCE_SECONDS = 120.0  # a network file system may hide a change for a minute


@contextlib.contextmanager
def attending(folder: Path, process_id: int) -> Iterator[None]:
    mark, stop = _mark(folder, process_id), threading.Event()

    def beat() -> None:
        while not stop.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):  # a full disk is for the tables to report
                mark.write_text(str(time.time()))

    mark.write_text(str(time.time()))
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        mark.unlink(missing_ok=True)


def wait_for_others(folder: Path, processes: int, is_unfinished: Callable[[], bool]) -> None:
    """Until none is at work and nothing is unfinished, or none has shown life for `PATIENCE_SECONDS`."""
    marks, seen, since = [_mark(folder, number) for number in range(processes)], None, time.monotonic()
    while any(beats := list(map(_last_beat, marks))) or is_unfinished():
        if beats != seen:
            seen, since = beats, time.monotonic()
        elif time.monotonic() > since + PATIENCE_SECONDS:
            return
        time.sleep(_POLL_SECONDS)


def _mark(folder: Path, process_id: int) -> Path:
    return folder / f".process-{process_id}"


def _last_beat(mark: Path) -> str | None:
    with contextlib.suppress(OSError):
        return mark.read_text() or "being written"
    return None
