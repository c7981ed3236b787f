"""Where quark matter begins, for cold inputs that are easy to get wrong."""

import re
import warnings

import jax
import numpy as np
import pytest
from differencing import QUICK
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.stars.onset import onset_of
from jaxflt.stars.summary import star_notes

pytestmark = pytest.mark.slow


def table_of(path, folder):
    """What `jaxflt table` writes, and its report."""
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
        report = jaxflt.write_table(path, folder / "table.h5")
    return jaxflt.load_table(folder / "table.h5"), report


def figures(notes):
    """The onset's pressure and the maximum mass, as the summary prints them."""
    return tuple(
        map(float, re.search(r"onset at p = (\S+) .* mass is (\S+) solar", " ".join(notes)).groups())
    )


@pytest.fixture(scope="module")
def crossing():
    """The pressure at which rows of quark matter last cross cold DD2, by SciPy alone from there."""
    solve = jax.jit(jaxflt.beta_equilibrium, compiler_options=QUICK)
    dd2 = solve(jaxflt.DD2() + jaxflt.Leptons(), np.geomspace(0.1, 2.0, 200), 0.0)
    hadrons = CubicSpline(dd2.mu_b, dd2.pressure)

    def of(mu_b, pressure):
        known = (mu_b > dd2.mu_b[0]) & (mu_b < dd2.mu_b[-1])
        mu_b, pressure = mu_b[known], pressure[known]
        row = np.flatnonzero(np.diff(np.sign(pressure - hadrons(mu_b))) > 0)[0]
        quarks = CubicSpline(mu_b, pressure)
        return float(hadrons(brentq(lambda mu: quarks(mu) - hadrons(mu), *mu_b[row : row + 2])))

    return of


@pytest.mark.long
def test_dilute_quarks_give_what_their_dense_branch_gives(faults, tmp_path, crossing):
    (dilute, report), (dense, _) = (
        table_of(faults / f"{x}_quarks.toml", tmp_path) for x in ("dilute", "dense")
    )
    assert report.fit and not dilute.quark_fraction[dilute.n_b < 0.1][:, dilute.temperature < 20].any()
    cool = dilute.temperature < 20  # hotter quarks expand into the bag, which only the dilute input has
    np.testing.assert_allclose(dilute.quark_fraction[:, cool], dense.quark_fraction[:, cool], atol=1e-5)
    np.testing.assert_allclose(dilute.pressure[:, cool], dense.pressure[:, cool], rtol=5e-6)
    assert "dilute crossing at mu_B = 945 MeV" in dilute.notes[1] and "min_density" in dilute.notes[1]
    assert not any("confinement" in note for note in dense.notes)

    n_b, energy, pressure = np.loadtxt(faults / "dense_quarks.csv", delimiter=",", skiprows=1).T
    onset, max_mass = figures(dilute.notes)
    assert onset == pytest.approx(crossing((energy + pressure) / n_b, pressure), rel=1e-3)
    assert max_mass == pytest.approx(2.33, abs=0.005)


@pytest.mark.long
def test_stars_and_phases_have_the_onset_of_the_table(faults):
    with pytest.warns(JaxfltWarning, match="no confinement"):
        model = jaxflt.load_model(faults / "dilute_quarks.toml")
    stars = jaxflt.star_sequence(model)
    assert stars.max_mass == pytest.approx(2.33, abs=0.005)
    assert stars.at_mass(1.4).radius == pytest.approx(13.33, abs=0.01)
    assert onset_of(stars.eos).pressure == pytest.approx(figures(star_notes(model))[0], rel=1e-3)

    diagram = jax.jit(jaxflt.phase_diagram, compiler_options=QUICK)(model, 1.0, 0.1)
    n_hadron, n_quark = float(diagram.n_hadron[0]), float(diagram.n_quark[0])
    assert not diagram.quarks_at_lowest_density and 0.5 < n_hadron < n_quark
    around = np.outer([n_hadron, n_quark], [0.999, 1.001]).ravel()
    share = jaxflt.build_table(model, jaxflt.Grid(around, [1.0], [0.1])).quark_fraction.ravel()
    assert share[0] == 0 < share[1] < share[2] < 1 == share[3]


def test_the_columns_that_agree_set_the_onset(faults):
    with pytest.warns(JaxfltWarning, match="energy_density disagrees"):
        onset, max_mass = figures(star_notes(jaxflt.load_model(faults / "e_2pc_high.toml")))
    assert onset == pytest.approx(171, abs=0.5) and max_mass == pytest.approx(2.200, abs=0.001)


@pytest.mark.parametrize(
    "name",
    [
        "self_bound_dd2",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("cold_mixture", "hot_mixture")),
    ],
)
def test_the_pressure_of_a_mixture_is_level(faults, tmp_path, name):
    table, report = table_of(faults / f"{name}.toml", tmp_path)
    assert report.fit and np.all(np.diff(table.pressure, axis=0) > -1e-9 * table.pressure[1:])
    assert any("absolutely stable" in note for note in report.notes) == (name == "self_bound_dd2")


def test_a_crust_is_not_quark_matter(faults):
    model = jaxflt.load_model(faults / "with_crust.toml")
    assert not model.transition() and not model.constituents.is_quark_matter
    alone = jaxflt.FermiLiquid(jaxflt.load_cold(faults / "with_crust.csv"))
    with pytest.raises(JaxfltError, match="not quark matter"):
        jaxflt.build_table(alone, jaxflt.Grid([0.5, 1.0], [1.0], [0.1]))


def test_the_refusal_of_a_whole_star_as_quarks_selects_its_dense_branch(tmp_path):
    outer, inner = np.geomspace(1e-10, 0.4, 80), np.geomspace(0.6, 2.0, 30)
    p_outer = 400 * outer**2.5
    e_outer = 930.4 * outer + p_outer / 1.5
    enthalpy = (e_outer[-1] + p_outer[-1]) * 0.6 / 0.4
    growth = enthalpy * ((inner / 0.6) ** 1.6 - 1) / 1.6  # cs2 = 0.6
    rows = [outer, e_outer, p_outer], [inner, enthalpy - p_outer[-1] + growth, p_outer[-1] + 0.6 * growth]
    np.savetxt(tmp_path / "star.dat", np.hstack(rows).T, header="n_b energy_density pressure")
    text = '[hadrons]\nkind = "dd2"\nnuclei = false\n[cold]\nkind = "file"\npath = "star.dat"\n'
    text += 'matter = "quarks"\n'
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(JaxfltError, match=r"jumps from 0\.4 to 0\.6") as refusal:
        jaxflt.load_model(tmp_path / "model.toml")
    (tmp_path / "model.toml").write_text(text + re.search(r"min_density = \S+", str(refusal.value))[0])
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):  # it was not made for DD2
        model = jaxflt.load_model(tmp_path / "model.toml")
    np.testing.assert_allclose(model.quarks.domain().n_b, [0.6, 2.0], rtol=1e-12)


def test_quarks_that_never_lose_have_no_transition():
    free = jaxflt.ColdFunction(lambda n_b: 800 * n_b ** (4 / 3))
    with pytest.raises(JaxfltError, match="a higher pressure than these hadrons from"):
        jaxflt.Hybrid(jaxflt.DD2() + jaxflt.Leptons(), jaxflt.FermiLiquid(free) + jaxflt.Leptons())


def test_a_sound_speed_begins_at_its_onset_though_thin_quarks_would_win(reference):
    # Continued downwards, this soft matter has pressure at zero density.
    values = {"cold.cs2": 0.3, "cold.onset_density": 0.7, "cold.energy_jump": 20.0}
    model = jaxflt.with_parameters(jaxflt.load_model(reference / "hybrid.toml"), values)
    table = jaxflt.build_table(model, jaxflt.Grid(np.geomspace(1e-8, 2, 60), [0.1, 5.0], [0.05, 0.1]))
    assert not table.quark_fraction[table.n_b < 0.3].any() and not table.status.any()


@pytest.mark.parametrize("name", ["RG-NJL1", "RG-NJL2"])
@pytest.mark.long
def test_rg_njl_joins_dd2_with_no_key_but_its_path(published, tmp_path, crossing, name):
    folder = published / "cold" / f"{name}_compose"
    n_b, rows = np.loadtxt(folder / "eos.nb", skiprows=2), np.loadtxt(folder / "eos.thermo", skiprows=1)
    temperatures = "{ min = 9.9, max = 158.0, points = 6 }"
    (tmp_path / "model.toml").write_text(
        f'[hadrons]\nkind = "dd2"\n[cold]\nkind = "file"\npath = "{folder}"\n'
        f"[grid]\ntemperature = {temperatures}\ny_e = {{ min = 0.01, max = 0.6, points = 4 }}"
    )
    table, report = table_of(tmp_path / "model.toml", tmp_path)
    assert report.fit and not table.status.any() and "step" not in str(report)
    assert not table.quark_fraction[table.n_b < 0.1][:, table.temperature < 10].any()
    expected = crossing(939.565 * (1 + rows[5:, 5]), (rows[:, 3] * n_b)[5:])
    assert figures(report.notes)[0] == pytest.approx(expected, rel=0.005)
