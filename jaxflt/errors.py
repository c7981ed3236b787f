"""What jaxflt raises and warns with."""

import difflib
import errno
import sys
import warnings
from collections.abc import Iterable

_FIXES = {
    errno.ENOSPC: "Its disk is full. Free some space, or use another disk.",
    errno.EDQUOT: "Your disk quota is used up. Free some space, or use another disk.",
    errno.EFBIG: "It is larger than its disk or `ulimit -f` allows. Use fewer points, or another disk.",
    errno.ENAMETOOLONG: "The name is too long; most disks allow 255 bytes. Shorten it.",
    errno.EROFS: "Its disk is read-only. Write elsewhere.",
}


class JaxfltError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class FileSystemError(JaxfltError, OSError):
    """An error of the operating system, with its cause in words and a fix."""

    @classmethod
    def of(cls, error: OSError, place: object) -> "FileSystemError":
        """`place` is the file that the user asked for, where `error` may name a temporary one."""
        fix = _FIXES.get(error.errno or 0, f"{error.strerror or error}.")
        explained = cls(f"Cannot use {place}. {fix}")
        explained.errno, explained.strerror = error.errno, error.strerror
        return explained

    def __str__(self) -> str:
        return str(self.args[0])


class JaxfltWarning(UserWarning):
    """Input that was used, with a repair or a caveat that the message names."""


def warn(message: str) -> None:
    """A `JaxfltWarning` that points at the user's line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("jaxflt.", "equinox.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxfltWarning, stacklevel=level)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown X": the nearest choice, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."


def require_choice(what: str, word: str, choices: Iterable[str]) -> None:
    if word not in (choices := list(choices)):
        raise JaxfltError(f"Unknown {what} {word!r}. {suggest(str(word), choices)}")
