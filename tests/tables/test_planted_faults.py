"""Faults planted in the files of a good table, one at a time. Nearly all must make it unfit."""

import shutil

import h5py
import numpy as np
import pytest
from toy_matter import changed, failed_tests, tabulate, toy

import jaxflt
from jaxflt.constants import (
    ATOMIC_MASS_UNIT,
    ELECTRON_MASS,
    KELVIN_PER_MEV,
    MEV_FM3_IN_DYN_CM2,
    NEUTRON_MASS,
    SPEED_OF_LIGHT,
)
from jaxflt.formats.tables import FORMATS, open_table

C2, MASS_GAP = SPEED_OF_LIGHT**2, NEUTRON_MASS - ATOMIC_MASS_UNIT
DERIVATIVES = "cs2", "heat_capacity", "dp_dt", "dp_dn", "adiabatic_index", "dmul_dn", "dmul_dye"
IN_CI = "native", "stellarcollapse", "athtab"  # the other formats hold the quantities of the last
FRACTIONS = "x_n", "x_p", "x_alpha", "x_heavy"
GRID = jaxflt.Grid(np.geomspace(1e-9, 2, 44), np.geomspace(0.1, 100, 15), np.linspace(0.05, 0.55, 4))
SMALL_HYBRID = """
[hadrons]
kind = "dd2"
[cold]
kind = "css"
cs2 = 0.5
onset_density = 0.3
energy_jump = 150.0
[grid]
n_b = { min = 1e-9, max = 2.0, points = 100 }
temperature = { min = 0.1, max = 100.0, points = 24 }
y_e = { min = 0.05, max = 0.55, points = 5 }
"""


def faults_of_fields(table, random):
    """Each fault's name, and the edits of `changed` that plant it. Sizes and places are drawn."""
    n_b, temperature, y_e = np.ix_(table.n_b, table.temperature, table.y_e)
    dense, hot = np.s_[table.n_b > 0.05], np.s_[:, table.temperature > 10]

    def node():
        return tuple(random.integers(1, size - 1) for size in table.grid.shape)

    def scaled(name, factor, where=...):
        return {name: (where, lambda x: factor * x)}

    def shifted(**shifts):
        return {name: (..., table.fields[name] + shift) for name, shift in shifts.items()}

    def swapped(a, b):
        return {a: (..., table.fields[b]), b: (..., table.fields[a])}

    for name in ("pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q", "mu_e", *DERIVATIVES):
        yield f"{name} too high", scaled(name, random.uniform(1.2, 2))
        yield f"{name} too low", scaled(name, random.uniform(0.3, 0.8))
        yield f"{name} in another unit", scaled(name, 10.0 ** random.choice([-10, -3, 3, 10]))
        yield f"{name} negated", scaled(name, -1)
        yield f"{name} wrong in one plane", scaled(name, random.uniform(0.3, 0.6), np.s_[..., node()[2]])
        yield f"{name} NaN at a node", scaled(name, np.nan, node())
    for name in ("pressure", "energy_density", "entropy_per_baryon", "mu_b", "cs2", "heat_capacity", "dp_dt"):
        yield f"{name} wrong in dense matter", scaled(name, random.uniform(0.4, 0.7), dense)
        yield f"{name} wrong in hot matter", scaled(name, random.uniform(0.4, 0.7), hot)
        yield f"{name} reversed in T", {name: (..., table.fields[name][:, ::-1])}
    for name in ("pressure", "energy_density", "entropy_per_baryon", "heat_capacity"):
        yield f"{name} zero at a node", scaled(name, 0, node())
    yield "cs2 above 1 at a node", {"cs2": (node(), 1.01)}
    for name in FRACTIONS:
        yield f"{name} in percent", scaled(name, 100)
        yield f"{name} negated", scaled(name, -1)
        yield f"{name} negative at a node", {name: (node(), -0.1)}
    yield "x_n and x_p swapped", swapped("x_n", "x_p")
    yield "a_heavy and z_heavy swapped", swapped("a_heavy", "z_heavy")
    yield "mu_e and mu_q swapped", swapped("mu_e", "mu_q")
    yield "a_heavy zero", scaled("a_heavy", 0)
    yield "z_heavy negated", scaled("z_heavy", -1)
    yield "x_n halved", scaled("x_n", 0.5)
    yield "mu_b without rest mass", shifted(mu_b=-NEUTRON_MASS)
    # Each of these keeps the Euler relation.
    for sign in (-1, 1):
        yield f"mu_e off by {sign} m_e", shifted(mu_e=sign * ELECTRON_MASS, mu_q=-sign * ELECTRON_MASS)
        gap = sign * MASS_GAP
        yield (
            f"energy off by {gap:.0f} MeV",
            shifted(energy_density=gap * n_b, free_energy_density=gap * n_b, mu_b=gap),
        )
    yield "mu_q off, and mu_b with it", shifted(mu_q=200.0, mu_b=-200.0 * y_e)
    heat = 0.3 * temperature * table.entropy_per_baryon
    yield (
        "entropy too high, and mu_b with it",
        scaled("entropy_per_baryon", 1.3) | shifted(mu_b=-heat, free_energy_density=-heat * n_b),
    )


def faults_of_stellarcollapse():
    """Each fault's name, and the new values of the datasets that it changes."""
    yield "cs2 in c^2", dict(cs2=lambda x: x / C2)
    yield "cs2 taken as relativistic", dict(have_rel_cs2=lambda x: x + 1)
    yield "dedt per kelvin", dict(dedt=lambda x: x / KELVIN_PER_MEV)
    yield "gamma -1", dict(gamma=lambda x: 0 * x - 1)
    yield "gamma 4/3", dict(gamma=lambda x: 0 * x + 4 / 3)
    yield "p in MeV/fm^3", dict(logpress=lambda x: x - np.log10(MEV_FM3_IN_DYN_CM2))
    yield "natural logarithm of p", dict(logpress=lambda x: x * np.log(10))
    yield "T in kelvin", dict(logtemp=lambda x: x + np.log10(KELVIN_PER_MEV))
    yield "Y_e off by 0.1", dict(ye=lambda x: x + 0.1)
    yield "Abar zero", dict(Abar=np.zeros_like)
    yield "mu_e without rest mass", dict.fromkeys(("mu_e", "munu"), lambda x: x - ELECTRON_MASS)
    for sign in (-1, 1):
        yield (
            f"energy_shift off by {sign} gaps",
            dict(energy_shift=lambda x, s=sign: x + s * MASS_GAP / ATOMIC_MASS_UNIT * C2),
        )
    for name in ("dpderho", "dpdrhoe", "muhat", "munu"):
        yield f"{name} negated", {name: np.negative}
        yield f"{name} doubled", {name: lambda x: 2 * x}
    for name in ("mu_n", "mu_p", "muhat", "munu"):
        yield f"{name} off by 20 MeV", {name: lambda x: x + 20}


def is_fit(path):
    with open_table(path) as table:
        return jaxflt.check_table(table).fit


def outcomes(table, format, folder):
    """For each fault that the format holds, whether the check passed it."""
    good, bad = folder / "good", folder / "bad"
    jaxflt.save_table(table, good, format=format)
    assert is_fit(good)
    stored = jaxflt.load_table(good).fields
    for name, edits in faults_of_fields(table, np.random.default_rng(29)):
        try:
            with np.errstate(all="ignore"):
                jaxflt.save_table(changed(table, **edits), bad, format=format)
        except jaxflt.JaxfltError:  # it cannot hold NaN, or the logarithm of a negative number
            continue
        with open_table(bad) as opened:
            read = opened.loaded()
        if any(not np.allclose(read.fields[key], x, rtol=1e-9, atol=0) for key, x in stored.items()):
            yield name, jaxflt.check_table(read).fit
    for name, edits in faults_of_stellarcollapse() if format == "stellarcollapse" else ():
        with h5py.File(shutil.copy(good, bad), "r+") as file:
            for key, edit in edits.items():
                file[key][...] = edit(file[key][()])
        yield name, is_fit(bad)


def assert_caught(table, format, folder):
    found = dict(outcomes(table, format, folder))
    passed = [name for name, fit in found.items() if fit]
    print(f"{format}: {len(found) - len(passed)} of {len(found)} caught. Passed: {passed}")
    assert len(found) >= (100 if format in ("native", "stellarcollapse") else 55)
    assert len(passed) <= 0.02 * len(found), passed


@pytest.mark.slow
@pytest.mark.parametrize(
    "format", [*IN_CI, *(pytest.param(x, marks=pytest.mark.long) for x in FORMATS if x not in IN_CI)]
)
def test_faults_in_a_table_from_a_formula_are_caught(format, tmp_path):
    assert_caught(tabulate(toy(), GRID), format, tmp_path)


@pytest.fixture(scope="module")
def hybrid(tmp_path_factory):
    (path := tmp_path_factory.mktemp("hybrid") / "model.toml").write_text(SMALL_HYBRID)
    return jaxflt.build_table(jaxflt.load_model(path))


@pytest.mark.long
@pytest.mark.parametrize("format", FORMATS)
def test_faults_in_a_hybrid_with_nuclei_are_caught(hybrid, format, tmp_path):
    assert_caught(hybrid, format, tmp_path)


@pytest.mark.parametrize(
    ("fault", "test"),
    [
        ("cs2 too low", "stored_cs2"),
        ("heat_capacity in another unit", "stored_heat_capacity"),
        ("dp_dt negated", "stored_dp_dt"),
        ("adiabatic_index negated", "adiabatic_index"),
        ("x_n in percent", "fraction_range"),
        ("x_n and x_p swapped", "conservation"),
        ("a_heavy zero", "mean_nucleus"),
        ("mu_e off by -1 m_e", "electron_zero"),
        ("energy off by 8 MeV", "energy_zero"),
        ("energy off by -8 MeV", "energy_zero"),
        ("mu_q off, and mu_b with it", "charge_relation"),
    ],
)
def test_the_finding_names_the_fault(fault, test):
    table = tabulate(toy(), GRID)
    edits = dict(faults_of_fields(table, np.random.default_rng(29)))[fault]
    found = failed_tests(jaxflt.check_table(changed(table, **edits)))
    assert test in found and "euler" not in found


def test_the_published_tables_get_no_error_for_a_derivative_a_composition_or_a_rest_mass(published):
    known = {
        "SFHo_reduced.athtab": set(),
        "SFHo_pycompose_5x3x10.h5": {"finite"},
        "SFHo_stellarcollapse_13x11x7.h5": {
            "zero_points",
            "cs2_causal",
            "euler",
            "pressure_relation",
            "heat_relation",
        },
    }
    for name, errors in known.items():
        with open_table(published / "hadronic" / name) as table:
            assert failed_tests(jaxflt.check_table(table)) == errors
