"""The tests that `check_table` runs, with their wording and tolerances."""

import math
from typing import NamedTuple

_ALL = "every code"
_SOLVES_FOR_T = "GR1D and EOSdriver (error 667), GRHayL, AsterX, singularity-eos"
_LOGARITHMS = "GR1D, GRHayL, AthenaK and SpECTRE, which interpolate its logarithm"
_NEUTRINOS = "NuLib and other neutrino transport"
_FINER = "If matter changes quickly there, the grid may be too coarse: try more densities."
_CONSERVATION = "every code, as a spurious source of entropy or energy"
_RECOVERY = "GR1D, and the Newton steps of primitive recoveries"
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
    advice: str = ""
    ignored_share: float = 0.0  # of the nodes, which may fail in a valid table on a coarse grid
    is_of_a_derivative: bool = False
    # A sentence for the verdict, if even a warning makes some code fail, and that code's formats (or all).
    caveat: str = ""
    formats: tuple[str, ...] = ()


def _stored(fault: str, codes: str, worst: float = 0.25) -> Test:
    """Published derivatives are finite differences, which are poor in places. So a few only warn."""
    return Test(
        fault, codes, "{:.0%} off", 0.01, worst, "Check its unit and its definition.", is_of_a_derivative=True
    )


TESTS = {
    "recorded_error": Test("The table was unfit before it was converted", "every code"),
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
    "hot_pressure_step": Test("In hot matter, p rises faster than e across a cell", _STEP, "dp/de = {:.3g}"),
    "stored_cs2": _stored(
        "The stored cs2 is not that of p, e and s", "every code's wave speeds and time step"
    ),
    "stored_heat_capacity": _stored("The stored heat capacity (dedt) is not T ds/dT", _SOLVES_FOR_T),
    "stored_dp_dt": _stored("The stored dp/dT (dpderho times dedt) is not that of p", _RECOVERY),
    "stored_dp_dn": _stored("The stored dp/dn_B (from dpdrhoe) is not that of p", _RECOVERY),
    "stored_dmul_dn": _stored("The stored dmul_dn is not that of mu_q + mu_e", "bulk viscosities"),
    "stored_dmul_dye": Test(
        "The stored dmul_dye is not that of mu_q + mu_e", "bulk viscosities", ignored_share=0.2
    ),
    "adiabatic_index": _stored("The stored adiabatic index (gamma) is not cs2 (e + p) / p", "GR1D", 1.0),
    "bulk_modulus": _stored("The stored cs2 is not what the other derivatives give", _RECOVERY, 1.0),
    "fraction_range": Test(
        "A mass fraction is not between 0 and 1, or a quark's Y between 0 and 3",
        _NEUTRINOS,
        "{:.3g} beyond",
        advice="If they are in percent, divide by 100.",
    ),
    "mean_nucleus": Test("The mean nucleus has an impossible A or Z", _NEUTRINOS, allowed_share=1e-3),
    "conservation": Test(
        "No missing species could make the composition conserve baryons and charge",
        _NEUTRINOS,
        "{:.3g} off",
        0.01,  # resampling mixes the mean nuclei of neighbouring nodes
        advice="Check that no two fractions, such as Xn and Xp, are swapped.",
    ),
    "baryon_energy": Test(
        "The energy per baryon is far below a nucleon's mass",
        _ALL,
        "{:.3g} MeV below 650 MeV",
        advice="Energies must hold the rest masses. Quark matter needs a bag constant.",
    ),
    "energy_zero": Test(
        "Thin, cold matter has an energy that neither nuclei nor free nucleons can have",
        "every relativistic code, whose gravitational masses and ejecta would be wrong",
        "{:.2g} MeV per baryon beyond",
        advice="If it is 8 MeV or so, energy_shift or baryon_mass confuses m_n with the atomic mass unit.",
    ),
    "electron_zero": Test(
        "In thin, cold matter mu_e is not that of its electrons",
        _NEUTRINOS,
        "{:.2g} MeV off",
        advice="mu_e must hold the rest mass of 0.511 MeV, once.",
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
    "maxwell_relation": Test(
        "n^2 ds/dn = -dp/dT fails", _CONSERVATION, "{:.2g} of the work on a cell", 0.01, 0.5, _FINER
    ),
    "charge_relation": Test("d(f/n)/dY_e = mu_q + mu_e fails", _NEUTRINOS, "{:.3g} MeV", ignored_share=0.2),
    "composition": Test(
        "The composition is missing, or does not conserve baryons and charge", _NEUTRINOS, "{:.3g} off", 1
    ),
    "pressure_falls_with_temperature": Test(
        "The same pressure occurs at a second temperature, since p falls with T, as it may in a mixed phase",
        "AthenaK, and GR-Athena++ by default, which find T from p at cell faces; GRHayL's solve from p",
        "a fall of {:.2g} of p",
        1,
        advice="With quarks, avoid AthenaK, and set xorder_use_aux_T = true in GR-Athena++.",
        caveat="AthenaK gets wrong temperatures from this table, as GR-Athena++ does by default. "
        "At a transition to quarks, that heats a cold star to tens of MeV.",
        formats=("athtab", "pycompose"),
    ),
    "nucleon_blocking": Test(
        "Xn - Xp and muhat - (m_n - m_p) differ in sign",
        "NuLib, which then finds no absorption, and so GR1D's M1 transport, which stops",
        "|muhat - (m_n - m_p)| = {:.3g} MeV",
        0.5,  # so many mean that Xn and Xp are swapped
        advice="If jaxflt wrote it, `jaxflt convert --format stellarcollapse` repairs its quark matter.",
        caveat="NuLib finds no neutrino absorption in part of this table.",
        formats=("stellarcollapse",),
    ),
    "neutrino_targets": Test(
        "Quark matter holds no nucleons in this format",
        "neutrino schemes that take their targets from Y[n] and Y[p], as FIL's leakage does, and would find "
        "it transparent",
        allowed_share=1,
        advice="For neutrinos, use a stellarcollapse table, whose nucleons stand in for the quarks.",
    ),
    "potential_difference": Test(
        "The nucleons' Dirac masses and u_n - u_p do not give mu_n - mu_p",
        "neutrino rates that read them, as bns_nurates does in GR-Athena++",
        "{:.3g} MeV",
        0.01,
        advice="They must be the masses and vector potentials of the same table, in MeV.",
    ),
    "self_energies": Test(
        "A nucleon's Dirac mass and potential do not give its chemical potential",
        "neutrino rates that read more than u_n - u_p",
        "{:.3g} MeV",
        1,
        advice="Each u must be the vector potential, with its rearrangement term.",
    ),
    "no_potentials": Test(
        "The table has no potentials of the nucleons, and so no dU",
        "GR-Athena++, which then stops if it uses bns_nurates",
        allowed_share=1,
        advice="Make it with a built-in force, or from a hadronic file that has them.",
    ),
    "interpolation_causal": Test(
        "Interpolation between the coldest nodes is acausal, though the nodes are not",
        "every code that interpolates log p, and initial data made from the table",
        "dp/de = {:.3g}",
        1,
        caveat="Between its coldest nodes it interpolates to an acausal {worst}.",
    ),
    "beta_equilibrium": Test(
        "The pressure falls with density along cold beta equilibrium",
        "any star started in beta equilibrium, which will oscillate and shift its phase boundary",
        "a fall of {:.1%}",
        1,
        advice='For a hybrid model, construction = "lepton-equilibrium" under [transition] removes the fall.',
    ),
    "leptons": Test("The table holds no leptons", "every code, since none adds them", allowed_share=1),
    "temperature_cap": Test(
        "T reaches above 240 MeV", "GR1D and EOSdriver, which cap T there without a warning", allowed_share=1
    ),
}
