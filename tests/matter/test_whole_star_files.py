"""What a cold table is taken to hold, and how its rows are split, capped and continued."""

from pathlib import Path

import numpy as np
import pytest
from random_stars import random_star
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.matter.whole_star.branches import split_at
from jaxflt.matter.whole_star.contents import contents_of
from jaxflt.matter.whole_star.jumps import dense_jumps, jump_at

FAULTS = Path(__file__).parents[1] / "faults"


def table_of(rows, **composition):
    n_b, energy_density, pressure = np.transpose(rows)
    return jaxflt.ColdTable(
        n_b=n_b, energy_density=energy_density, pressure=pressure, composition=composition
    )


def rows_of(name):
    return np.loadtxt(FAULTS / "stars" / name)


@pytest.mark.parametrize(
    ("name", "matter", "jump"),
    [
        ("stars/whole_star_hybrid.dat", "hybrid", (0.45, 0.6)),
        ("stars/no_crust_hybrid.dat", "hybrid", (0.45, 0.6)),
        ("stars/crossover.dat", "hadrons", None),
        ("stars/whole.csv", "hadrons", None),
        ("stars/core_from_0p10.csv", "hadrons", None),
        ("stars/nucleons_no_crust.csv", "hadrons", None),
        ("stars/quarks_with_jump.dat", "quarks", None),
        ("dilute_quarks.csv", "quarks", None),
        ("good.csv", "quarks", None),
        ("../reference/njl_2sc.cold.csv", "quarks", None),
    ],
)
def test_what_a_file_holds(name, matter, jump):
    found = contents_of(jaxflt.load_cold(FAULTS / name))
    assert found.matter == matter and found.reason
    assert (found.jump and (round(found.jump.low, 4), round(found.jump.high, 4))) == jump


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")
def test_published_quarks_that_resemble_nucleons_never_become_hadrons(published):
    for name in ("RG-NJL1_compose", "RG-NJL2_compose"):
        assert contents_of(jaxflt.load_cold(published / "cold" / name)).matter == "quarks"
    with pytest.raises(JaxfltError, match="inner crust or quarks"):
        contents_of(jaxflt.load_cold(published / "cold" / "RG-NJL2_compose", composition=False))


def test_a_composition_places_a_jump_or_a_crossover():
    rows = rows_of("whole_star_hybrid.dat")
    assert contents_of(table_of(rows, y_u=0 * rows[:, 0])).matter == "hadrons"
    assert contents_of(table_of(rows, y_u=1.0 * (rows[:, 0] > 0.5))).jump.low == pytest.approx(0.45)
    rows = rows_of("crossover.dat")
    found = contents_of(table_of(rows, y_u=np.interp(rows[:, 0], [0.3, 0.9], [0, 1])))
    assert found.crossover == pytest.approx((0.3, 0.87), rel=0.03)


def test_a_jump_between_two_rows_is_asked_about_and_then_found():
    rows = rows_of("whole_star_hybrid.dat")
    table = table_of(np.vstack([rows[rows[:, 0] < 0.41][::-2][::-1], rows[rows[:, 0] > 0.605][::6]]))
    with pytest.raises(JaxfltError, match=r"may jump between its rows.* onset_density = (0\.\d+)") as refusal:
        contents_of(table)
    advised = float(str(refusal.value).split("onset_density = ")[1].split()[0])
    quarks = split_at(table, jump_at(table, advised))[1]
    assert float(quarks.density_range()[0]) == pytest.approx(0.6, rel=0.04)
    with pytest.raises(JaxfltError, match=r"no jump at onset_density = 0.25"):
        jump_at(table, 0.25)


@pytest.mark.parametrize(("digits", "tolerance"), [(12, 0.05), (5, 0.4)])
def test_the_edges_of_a_plateau_are_found_between_evenly_spaced_rows(digits, tolerance):
    """The partly level intervals have a third and a quarter of the true cs2. Rounding blurs the next ones."""
    n_b = np.arange(0.203, 1.2, 0.01)
    hadrons, quarks = np.minimum(n_b, 0.4561), np.maximum(n_b, 0.6005)
    mu_b = 950 + 1500 * hadrons**2 + 700 * (quarks - 0.6005)
    pressure = 1000 * hadrons**3 + 350 * (quarks**2 - 0.6005**2)
    rows = np.vectorize(lambda x: float(f"{x:.{digits}g}"))(np.c_[n_b, n_b * mu_b - pressure, pressure])
    table = table_of(rows)
    (jump,) = dense_jumps(table)
    below, above, _ = split_at(table, jump)
    assert float(above.density_range()[0]) == pytest.approx(0.6005, abs=2e-4)
    for branch, ends, slope in (below, (0.445, 0.47), 3000 * 0.4561), (above, (0.601, 0.62), 700):
        pressure, energy_density, mu_b = branch.spline.sampled(near := np.linspace(*ends, 500))
        true = (near * slope / mu_b)[1:]  # cs2 = (n_B / mu_B) dmu_B/dn_B
        np.testing.assert_allclose(np.diff(pressure) / np.diff(energy_density), true, rtol=tolerance)


def test_a_dense_core_is_asked_about():
    rows = rows_of("crossover.dat")
    with pytest.raises(JaxfltError, match=r"could be nucleons or quarks. Set matter"):
        contents_of(table_of(rows[rows[:, 0] > 0.25]))


@pytest.mark.parametrize("seed", range(0, 36, 3))
def test_continued_hadrons_are_causal_and_never_stable_again(seed):
    rows = random_star(seed)
    table = table_of(rows)
    (jump,) = dense_jumps(table)
    hadrons, *_ = split_at(table, jump)
    pressure, energy_density, mu_b = hadrons.spline.sampled(jump.low * np.geomspace(0.99, 20, 3000))
    cs2 = np.diff(pressure) / np.diff(energy_density)
    assert cs2.min() > 0 and cs2.max() < 0.99 and np.abs(np.diff(cs2)).max() < 0.05
    n_b, energy_density, of_quarks = rows[rows[:, 0] > 1.001 * jump.high].T
    assert np.all(PchipInterpolator(mu_b, pressure)((energy_density + of_quarks) / n_b) < of_quarks)


def test_a_cap_integrates_the_lower_sound_speed():
    n_b = np.geomspace(0.2, 1.5, 50)
    pressure = 500 * n_b**3
    table = jaxflt.ColdTable(n_b=n_b, pressure=pressure, energy_density=940 * n_b + pressure / 2)
    assert float(table.causal_up_to()) == pytest.approx(np.sqrt(940 / 750), rel=0.015)
    with pytest.warns(JaxfltWarning, match=r"capped at 0.8, first at 0.91"):
        capped = table.capped(0.8)

    def slopes(energy_density, unknowns):
        true = np.interp(energy_density, 940 * fine + 250 * fine**3, 1500 * fine**2 / (940 + 750 * fine**2))
        return min(true, 0.8), unknowns[1] / (energy_density + unknowns[0])

    fine, (_, _, energy_density, _) = np.geomspace(0.2, 1.5, 5000), table.nodes
    expected = solve_ivp(slopes, energy_density[np.array([0, -1])], [4.0, 0.2], rtol=1e-9).y[:, -1]
    np.testing.assert_allclose([capped.nodes.pressure[-1], capped.nodes.n_b[-1]], expected, rtol=1e-4)
    pressure, energy_density, _ = capped.spline.sampled(np.linspace(0.2, 1.5, 9000))
    assert np.max(np.diff(pressure) / np.diff(energy_density)) < 0.8 + 1e-5
    assert np.isinf(capped.causal_up_to())


@pytest.mark.parametrize(("key", "cs2"), [("last", 0.55), (0.3, 0.3)])
def test_a_continuation_has_a_constant_sound_speed(key, cs2):
    n_b, energy_density, pressure = rows_of("quarks_with_jump.dat")[-1]
    with pytest.warns(JaxfltWarning, match="is continued with cs2"):
        table = jaxflt.load_cold(FAULTS / "stars" / "quarks_with_jump.dat", cs2_above=key)
    expected = jaxflt.ConstantSoundSpeed(cs2, n_b, energy_density, pressure)
    assert float(table.pressure(3.0)) == pytest.approx(float(expected.pressure(3.0)), rel=1e-4)


@pytest.mark.parametrize("keys", [{"cs2_above": 1.2}, {"cs2_above": "first"}, {"max_cs2": 0.0}])
def test_a_sound_speed_out_of_range_is_refused(keys):
    with pytest.raises(JaxfltError, match="above 0 and at most 1"):
        jaxflt.load_cold(FAULTS / "good.csv", **keys)
