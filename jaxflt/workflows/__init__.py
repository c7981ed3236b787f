"""From files to files: what each command does, for Python and the command line alike."""

from collections.abc import Callable
from typing import TypeAlias

# It takes what is being done, how much of that is, and the total.
Progress: TypeAlias = Callable[[str, float, float], None]
