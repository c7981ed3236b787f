"""Saying what is being done, once it has taken a few seconds."""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator

SILENT_SECONDS = 2.0


@contextlib.contextmanager
def announced(message: str, *, patience: float = 1.0) -> Iterator[None]:
    """Log `message` if the `with` block lasts for `patience` times `SILENT_SECONDS`.

    At a prompt or in a notebook, the level is one that Python shows unasked. The commands show both levels.
    """
    level = logging.WARNING if hasattr(sys, "ps1") else logging.INFO
    timer = threading.Timer(patience * SILENT_SECONDS, logging.getLogger("jaxflt").log, (level, message))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
