"""The outcome of a check, and its text."""

import textwrap
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool

from ..notes import is_for_the_record
from ..table import Grid
from .catalogue import TESTS


@dataclass(frozen=True)
class Finding:
    """One failed test. An error makes the table unfit for a simulation; a warning does not."""

    test: str
    is_error: bool
    where: str
    count: int = 0  # nodes; 0 for a fault of the table as a whole
    worst: tuple[int, int, int] | None = None  # indices in n_b, temperature and y_e
    # Where the test fails at any Y_e.
    nodes: Bool[np.ndarray, "n_b temperature"] | None = field(default=None, compare=False, repr=False)
    advice: str = ""  # what to do about it

    @property
    def title(self) -> str:
        return f"{'Error' if self.is_error else 'Warning'}: {TESTS[self.test].fault}."

    @property
    def explanation(self) -> list[str]:
        """Where the test fails, which codes that troubles, and what to do."""
        lines = [self.where, f"Troubles {TESTS[self.test].affected_codes}."]
        return lines if self.advice in self.where else [*lines, self.advice]

    def __str__(self) -> str:
        return "\n".join([_wrap(self.title), *(_wrap(line, indent="    ") for line in self.explanation)])


@dataclass(frozen=True)
class Report:
    """The outcome of `check_table`. Print it, or read `fit` and `findings`."""

    grid: Grid  # the table's grid
    findings: list[Finding]  # each with `test`, `is_error`, `where`, `count` and the `worst` node's indices
    minimum_enthalpy: float  # the least (e + p) / (m_u n_B)
    notes: list[str] = field(default_factory=list)  # the table's own notes
    format: str | None = None  # the format of the file that was checked
    limits: list[str] = field(default_factory=list)  # what limits the table's physics, a sentence each

    @property
    def fit(self) -> bool:
        """Whether the table is fit for a simulation: no finding is an error."""
        return not any(finding.is_error for finding in self.findings)

    @property
    def verdict(self) -> str:
        """Whether the table is fit, and then its `limits`."""
        errors = sum(finding.is_error for finding in self.findings)
        warnings = len(self.findings) - errors
        tally = f"{errors} error{'s' * (errors != 1)}, {warnings} warning{'s' * (warnings != 1)}"
        return " ".join([f"{'Fit' if self.fit else 'Not fit'} for a simulation ({tally}).", *self.limits])

    def details(self) -> str:
        """The text of `jaxflt check`, which also says where each warning is, and what it troubles."""
        enthalpy = f"Minimum enthalpy: h = (e + p) / (m_u n_B) = {self.minimum_enthalpy:.6f}"
        return self._text([enthalpy, *map(str, self.findings)])

    def __str__(self) -> str:
        return self._text([str(x) if x.is_error else _wrap(f"{x.title} {x.advice}") for x in self.findings])

    def _text(self, findings: list[str]) -> str:
        notes = (_wrap(f"Note: {note}") for note in self.notes if not is_for_the_record(note))
        return "\n".join([str(self.grid), *notes, *findings, self.verdict])


def printable(line: str) -> str:
    """A line without control characters, which a note or a name could otherwise send to a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in line)


def _wrap(line: str, *, indent: str = "") -> str:
    return textwrap.fill(
        printable(line), 110, initial_indent=indent, subsequent_indent="    ", break_on_hyphens=False
    )
