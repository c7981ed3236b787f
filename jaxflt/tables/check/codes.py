"""Which simulation codes a checked table suits."""

from collections.abc import Iterator
from typing import NamedTuple

from .catalogue import TESTS
from .report import Finding, Report

# The formats that each code reads, and the words by which a test's `affected_codes` names it.
_CODES = {
    "GR1D": (("stellarcollapse",), ("GR1D",)),
    "NuLib": (("stellarcollapse",), ("NuLib",)),
    "GRHayL": (("stellarcollapse",), ("GRHayL",)),
    "AsterX": (("stellarcollapse",), ("AsterX",)),
    "singularity-eos": (("stellarcollapse",), ("singularity-eos",)),
    "FIL": (("stellarcollapse", "eoscompose"), ("FIL",)),
    "AthenaK": (("athtab",), ("AthenaK",)),
    "primitive-solver": (("pycompose",), ("AthenaK",)),  # the library inside AthenaK
    "GR-Athena++": (("pycompose",), ("GR-Athena++", "AthenaK")),  # they share primitive-solver
    "SpECTRE": (("compose", "eos.table"), ("SpECTRE",)),
}


class Suitability(NamedTuple):
    code: str
    formats: tuple[str, ...]  # those that the code reads
    findings: list[Finding]  # those that trouble it


def suitabilities(report: Report) -> Iterator[Suitability]:
    for code, (formats, names) in _CODES.items():
        words = *names, "every code", "every relativistic"
        troubles = [x for x in report.findings if any(word in TESTS[x.test].affected_codes for word in words)]
        yield Suitability(code, formats, troubles)
