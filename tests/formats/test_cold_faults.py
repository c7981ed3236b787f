"""Cold files that are easy to misread. `good.csv` is the matter that most of them hold."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy_stars import solve_star
from typer.testing import CliRunner

from jaxflt import JaxfltError, JaxfltWarning, load_cold, load_model, star_sequence
from jaxflt.cli import app

pytestmark = [
    pytest.mark.filterwarnings("ignore:The mass still rises"),  # the crusted samples end at 1.2 fm^-3
]
CRUST_COLUMNS = {"n_b": 1, "pressure": 2, "energy_density": 3}


def refusal(path, **keys):
    with pytest.raises(JaxfltError) as error:
        load_cold(path, **keys)
    return str(error.value)


def keys_in(message):
    return [tomllib.loads(keys) for keys in re.findall(r"\w+ = \{.*?\}", message)]


def assert_is_the_bag(table, faults):
    n_b, energy_density, pressure = np.loadtxt(faults / "good.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(table.nodes[:3], [n_b, pressure, energy_density], rtol=5e-8)


@pytest.fixture(scope="module")
def crusted():
    """By SciPy, from the formula behind the crusted samples: the heaviest star's mass, and R at 1.4."""
    n_b = np.geomspace(1e-12, 1.2, 4000)
    outer, inner = 0.35 * n_b ** (4 / 3), 300 * n_b**2.5
    columns = np.log([n_b, 930.4 * n_b + 3 * outer + inner / 1.5])
    spline = CubicSpline(np.log(outer + inner), columns.T)

    def matter(pressure):
        n_b, energy_density = np.exp(spline(np.log(pressure)))
        return n_b, energy_density, energy_density / pressure * spline(np.log(pressure), 1)[1]

    def star(central_pressure):
        return solve_star([(1e-12, matter)], central_pressure)

    top = (outer + inner)[-1]
    return star(top)["mass"], star(brentq(lambda p: star(p)["mass"] - 1.4, 50, top, rtol=1e-6))["radius"]


def test_the_control(faults):
    stars = star_sequence(load_cold(faults / "good.csv"))
    assert stars.max_mass == pytest.approx(1.9637, abs=1e-4)
    assert stars.at_mass(1.4).radius == pytest.approx(10.764, abs=1e-3)


@pytest.mark.parametrize(("name", "unit"), [("fm4", "fm^-4"), ("GeV", "GeV/fm^3")])
def test_mu_b_cannot_confirm_the_scale_of_p_and_e(faults, name, unit):
    message = refusal(path := faults / f"mu_p_e_in_{name}.dat")
    assert "mu_B cannot confirm the scale" in message and "if they are right" not in message
    (keys,) = (keys for keys in keys_in(message) if keys["units"]["pressure"] == unit)
    assert_is_the_bag(load_cold(path, **keys), faults)


def test_advice_keeps_the_unit_that_is_true(faults):
    (keys,) = keys_in(refusal(faults / "quark_mu_km2.csv"))
    assert keys == {"units": {"mu_b": "MeV/quark"}}
    assert_is_the_bag(load_cold(faults / "quark_mu_km2.csv", **keys), faults)


def test_muses(faults):
    assert_is_the_bag(load_cold(faults / "bag_muses.csv"), faults)


def test_the_compose_programs_table(faults, crusted):
    table = load_cold(faults / "eos.table")
    assert len(table.nodes.n_b) == 60 and table.nodes.n_b[-1] == pytest.approx(1.2)
    assert star_sequence(table).max_mass == pytest.approx(crusted[0], abs=1e-4)


def test_eos_quantities_names_the_columns_of_eos_table(faults, tmp_path):
    n_b, energy_density, pressure = np.loadtxt(faults / "good.csv", delimiter=",", skiprows=1).T
    rows = [0 * n_b, n_b, 0.001 * n_b, energy_density / n_b, 0 * n_b, pressure]
    np.savetxt(tmp_path / "eos.table", np.transpose(rows))
    (tmp_path / "eos.quantities").write_text("# regular, additional, derivative\n3 0 0\n# indices\n21 2 1\n")
    assert_is_the_bag(load_cold(tmp_path), faults)
    (tmp_path / "eos.quantities").write_text("5 0 0\n21 2 1 3 4\n")
    assert "does not describe" in refusal(tmp_path)


@pytest.mark.parametrize("trust", [None, ["energy_density", "pressure"]])
def test_a_bad_first_row_is_left_out(faults, trust):
    columns, units = keys_in(refusal(faults / "crust_first_row.dat"))
    assert columns == {"columns": CRUST_COLUMNS}
    with pytest.warns(JaxfltWarning, match="Left out 1 row"):
        table = load_cold(faults / "crust_first_row.dat", **columns, **units, trust=trust)
    np.testing.assert_allclose(table.density_range(), [1e-9, 1.2], rtol=1e-8)


def test_a_crust_is_anchored_on_iron(faults, crusted):
    (keys,) = keys_in(refusal(faults / "crust_p_e.dat"))
    assert keys == {"anchor": {"mu_b": 930.4}}
    table = load_cold(faults / "crust_p_e.dat", **keys)
    assert table.nodes.n_b[-1] == pytest.approx(1.2, rel=1e-3)
    assert star_sequence(table).max_mass == pytest.approx(crusted[0], abs=0.005)


def test_stars_need_no_anchor_and_none_is_made_up(faults):
    assert refusal(faults / "bag_p_e.dat").endswith("anchor = { mu_b = ... }.")
    with pytest.warns(JaxfltWarning, match="Densities and baryon masses are left out"):
        result = CliRunner().invoke(app, ["stars", str(faults / "bag_p_e.dat"), "--json"])
    report = json.loads(result.stdout)
    assert (report["max_mass"], report["radius_1p4"]) == pytest.approx((1.9637, 10.764), abs=1e-3)
    assert report["heaviest"]["central_density"] is report["heaviest"]["baryon_mass"] is None


def test_a_caption_is_no_column(faults):
    table = load_cold(faults / "columns_label.dat")
    assert len(table.nodes.n_b) == 59
    np.testing.assert_allclose(table.jumps, [[0.4, 0.7]], rtol=1e-8)


def test_a_warm_table_is_not_cold(faults):
    assert "not cold: its temperature reaches 30 MeV" in refusal(faults / "hot_T30.csv")


def test_photons_in_the_crust_draw_no_warning(faults, crusted):
    stars = star_sequence(load_cold(faults / "warm_crust.csv"))
    assert stars.at_mass(1.4).radius == pytest.approx(crusted[1], abs=3e-4)


def test_deep_nesting_is_one_line(faults, tmp_path):
    with pytest.raises(JaxfltError, match=r"\A.{,200} nests its brackets too deeply.{,60}\Z"):
        load_model(shutil.copy(faults / "nested.toml", tmp_path))
