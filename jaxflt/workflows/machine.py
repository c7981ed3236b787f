"""The host's processor and this process's memory, as the operating system reports them."""

import contextlib
import os
import platform
import re
import sys
from pathlib import Path


def usable_cores() -> int:
    """The cores that this process may run on, which under a batch system are fewer than the host's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor_name() -> str:
    return _linux_entry("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()


def peak_host_bytes() -> int | None:
    """The most memory that this process has held, or None on Windows."""
    # On Linux, `ru_maxrss` would include the peak of the process that started this one.
    if kilobytes := _linux_entry("/proc/self/status", "VmHWM"):
        return 1024 * int(kilobytes.split()[0])
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _linux_entry(path: str, key: str) -> str | None:
    with contextlib.suppress(OSError):
        if found := re.search(rf"(?m)^{key}\s*:\s*(.+)", Path(path).read_text()):
            return found[1]
    return None
