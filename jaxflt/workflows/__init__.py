"""From files to files: what each command does, for Python and the command line alike."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[
    [str, float, float], None
]  # takes what is being done, how much is, and the total
