"""The tests that `check_table` runs, their tolerances, and the text of its report."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

from ..table import Grid

_ALL = "every code"
_SOLVES_FOR_T = "GR1D and EOSdriver (error 667), GRHayL, AsterX, singularity-eos"
_LOGARITHMS = "GR1D, GRHayL, AthenaK and SpECTRE, which interpolate its logarithm"
_NEUTRINOS = "NuLib and other neutrino transport"
_CONSERVATION = "every code, as a spurious source of entropy or energy"
_STEP = (
    "every relativistic code, since the nodes' cs2 does not show it. A mixed region that ends on the "
    "quarks' lowest density does this"
)


class Test(NamedTuple):
    """The wording and the tolerances of one test."""

    fault: str
    affected_codes: str
    size_format: str = ""  # for the size of the violation at the worst node
    # A finding is only a warning while its share of the nodes and its worst violation are within these.
    allowed_share: float = 0.0
    allowed_size: float = math.inf
    # A sentence for the verdict, if even a warning makes some code fail, and that code's formats (or all).
    caveat: str = ""
    formats: tuple[str, ...] = ()


TESTS = {
    "zero_points": Test("The zero points are in doubt", _NEUTRINOS + ", and every conversion of the table"),
    "even_axes": Test(
        "The axes are not evenly spaced in log n_B, log T and Y_e",
        "GR1D, EOSdriver, GRHayL, AthenaK and SpECTRE, which would interpolate wrongly without a warning",
    ),
    "status": Test("The model did not converge, or is outside its domain", _ALL),
    "finite": Test("Values are NaN or infinite", _ALL),
    "pressure_positive": Test("The pressure is not positive", _LOGARITHMS, "p = -{:.3g} MeV/fm^3"),
    "entropy_positive": Test("The entropy is not positive", "SpECTRE, which interpolates its logarithm"),
    "energy_rises": Test("The energy does not rise with T", _SOLVES_FOR_T + ", AthenaK"),
    "entropy_rises": Test("The entropy does not rise with T", _SOLVES_FOR_T),
    "heat_capacity": Test("The stored heat capacity (dedt) is not positive", "GR1D, singularity-eos"),
    "temperature_recovery": Test(
        "T cannot be recovered from the energy to 1%", _SOLVES_FOR_T + ", AthenaK", "an error of {:.0%}"
    ),
    "pressure_rises": Test(
        "The pressure falls with density",
        "every code, as an instability; EOSdriver's solve for density (error 473)",
        "a fall of {:.2g} of p",
        allowed_share=1,
        allowed_size=1e-4,  # the noise of a resampled table where p is flat
    ),
    "cs2_positive": Test("cs2 is not positive", "GR1D and AthenaK (NaN in the first step), AsterX"),
    "cs2_causal": Test(
        "Sound is not slower than light",
        "every relativistic code; PyCompOSE's usual recipe cuts each such density",
        "cs2 = {:.4g}",
    ),
    "cold_pressure_step": Test(
        "In cold matter, p rises faster than e across a cell", _STEP, "dp/de = {:.3g}"
    ),
    "thin_quarks": Test(
        "Cold matter below 0.1 fm^-3 holds quarks, and they are not droplets of absolutely stable matter",
        "every code, whose crusts and ejecta would be quark matter. Set min_density under [cold] to where "
        "the input is quark matter, and give it [hadrons]",
    ),
    "enthalpy": Test("The enthalpy e + p is not positive", "every relativistic primitive recovery"),
    "euler": Test(
        "The Euler relation fails",
        _NEUTRINOS + ", and every conversion",
        "{:.3g} MeV per baryon",
        allowed_share=1e-3,
        allowed_size=2.0,  # resampling across the edge of the nuclei leaves a few such nodes
    ),
    "potentials": Test("mu_p, muhat and munu disagree with mu_n and mu_e", _NEUTRINOS, "{:.3g} MeV"),
    # A cell that contains a whole phase boundary can violate these, so a few small violations only warn.
    "pressure_relation": Test("p = n^2 d(e/n)/dn + T dp/dT fails", _CONSERVATION, "{:.1%} off", 0.01, 0.25),
    "heat_relation": Test("d(e/n)/dT = T ds/dT fails", _CONSERVATION, "{:.1%} off", 0.01, 0.25),
    # Nuclei that dissolve within one step in T make a valid table violate this by up to a quarter.
    "maxwell_relation": Test(
        "n^2 ds/dn = -dp/dT fails", _CONSERVATION, "{:.2g} of the work on a cell", 0.01, 0.5
    ),
    "composition": Test(
        "The composition is missing, or does not conserve baryons and charge", _NEUTRINOS, "{:.3g} off", 1
    ),
    "pressure_falls_with_temperature": Test(
        "The same pressure occurs at a second temperature, since p falls with T, as it may in a mixed phase",
        "AthenaK, which recovers T from p at cell faces and would get the wrong one; GRHayL's solve from p",
        "a fall of {:.2g} of p",
        1,
        caveat="AthenaK gets wrong temperatures from this table.",
        formats=("athtab", "pycompose"),
    ),
    "hot_pressure_step": Test(
        "In hot matter, p rises faster than e across a cell",
        _STEP,
        "dp/de = {:.3g}",
        1,
        caveat="It is acausal where hot matter meets the step in pressure.",
    ),
    "nucleon_blocking": Test(
        "Xn - Xp and muhat - (m_n - m_p) differ in sign",
        "NuLib, which then finds no absorption, and so GR1D's M1 transport, which stops. If jaxflt wrote "
        "the table, `jaxflt convert --format stellarcollapse` repairs its quark matter",
        "|muhat - (m_n - m_p)| = {:.3g} MeV",
        1,
        caveat="NuLib finds no neutrino absorption in part of this table.",
        formats=("stellarcollapse",),
    ),
    "neutrino_targets": Test(
        "Quark matter holds no nucleons in this format",
        "neutrino schemes that take their targets from Y[n] and Y[p], as FIL's leakage does, and would find "
        "it transparent. A stellarcollapse table has nucleons that stand in for the quarks",
        allowed_share=1,
    ),
    "interpolation_causal": Test(
        "Interpolation between the coldest nodes is acausal, though the nodes are not",
        "every code that interpolates log p, and initial data made from the table",
        "dp/de = {:.3g}",
        1,
    ),
    "beta_equilibrium": Test(
        "The pressure falls with density along cold beta equilibrium",
        "any star started in beta equilibrium, which will oscillate and shift its phase boundary. For a "
        'hybrid model, construction = "lepton-equilibrium" under [transition] removes the fall',
        "a fall of {:.1%}",
        1,
    ),
    "leptons": Test("The table holds no leptons", "every code, since none adds them", allowed_share=1),
    "temperature_cap": Test(
        "T reaches above 240 MeV", "GR1D and EOSdriver, which cap T there without a warning", allowed_share=1
    ),
}


@dataclass(frozen=True)
class Finding:
    """One failed test. An error makes the table unfit for a simulation; a warning does not."""

    test: str
    is_error: bool
    where: str
    count: int = 0  # nodes; 0 for a fault of the table as a whole
    worst: tuple[int, int, int] | None = None  # indices in n_b, temperature and y_e

    def __str__(self) -> str:
        test = TESTS[self.test]
        lines = f"{test.fault}.", self.where, f"Troubles {test.affected_codes}."
        return f"{'Error' if self.is_error else 'Warning'}: " + "\n".join(
            _wrap(line, indent="    " if number else "") for number, line in enumerate(lines)
        )


@dataclass(frozen=True)
class Report:
    """The outcome of `check_table`. Print it, or read `fit` and `findings`."""

    grid: Grid  # the table's grid
    findings: list[Finding]  # each with `test`, `is_error`, `where`, `count` and the `worst` node's indices
    minimum_enthalpy: float  # the least (e + p) / (m_u n_B)
    notes: list[str] = field(default_factory=list)  # the table's own notes
    format: str | None = None  # the format of the file that was checked

    @property
    def fit(self) -> bool:
        """Whether the table is fit for a simulation: no finding is an error."""
        return not any(finding.is_error for finding in self.findings)

    def __str__(self) -> str:
        errors = sum(finding.is_error for finding in self.findings)
        warnings = len(self.findings) - errors
        tally = (
            f"{errors} error{'' if errors == 1 else 's'}, {warnings} warning{'' if warnings == 1 else 's'}"
        )
        tests = (TESTS[finding.test] for finding in self.findings)
        caveats = (test.caveat for test in tests if not test.formats or self.format in test.formats)
        verdict = f"{'Fit' if self.fit else 'Not fit'} for a simulation ({tally})."
        return "\n".join(
            [
                str(self.grid),
                f"Minimum enthalpy: h = (e + p) / (m_u n_B) = {self.minimum_enthalpy:.6f}",
                *(_wrap(f"Note: {note}") for note in self.notes),
                *map(str, self.findings),
                " ".join([verdict, *filter(None, caveats)]),
            ]
        )


def _wrap(line: str, *, indent: str = "") -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in line)  # notes come from files
    return textwrap.fill(
        printable, 110, initial_indent=indent, subsequent_indent="    ", break_on_hyphens=False
    )
