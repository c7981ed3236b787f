"""The work of each command, from input files to output files, for Python and the command line alike."""

from collections.abc import Callable
from typing import TypeAlias

# A callback, called as progress(task, done, total).
Progress: TypeAlias = Callable[[str, float, float], None]
