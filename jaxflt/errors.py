"""What jaxflt raises and warns with."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class JaxfltError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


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
