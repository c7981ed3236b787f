"""The stars of cores that lack a crust, of acausal matter, and of 3D tables."""

import json
import re
import shlex
import shutil
import warnings

import jax
import numpy as np
import pytest
import scipy_stars
from synthetic_tables import STIFFNESS, synthetic_table
from toy_stars import polytrope_energy
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.cli import app
from jaxflt.constants import ATOMIC_MASS_UNIT
from jaxflt.formats.tables import FORMATS, is_3d_table
from jaxflt.tables.table import Grid

pytestmark = pytest.mark.unoptimised

SMALL_GRID = Grid(np.geomspace(1e-8, 2.0, 40), np.geomspace(0.01, 10.0, 3), np.linspace(0.01, 0.51, 3))


def stars(*arguments):
    """The report of `jaxflt stars`, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = CliRunner().invoke(app, ["stars", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout), " ".join(str(warning.message) for warning in caught)


def core(scale, lowest):
    return jaxflt.ColdFunction(polytrope_energy, density_range=(lowest, 2.0), scale=scale, index=2.5)


@pytest.mark.slow
def test_a_core_that_starts_above_the_crust_is_bridged(faults):
    report, warned = stars(faults / "stars/core_from_0p10.csv", "--crust", "sly")
    assert report["max_mass"] == pytest.approx(1.863, abs=0.001)
    assert report["radius_1p4"] == pytest.approx(11.41, abs=0.015)
    assert re.search(r"from 0.079\d to 0.1 fm\^-3 the two are bridged", warned)


@pytest.mark.parametrize(("scale", "lowest"), [(400.0, 0.16), (250.0, 0.085)], ids=["above", "less dense"])
def test_a_bridge_is_a_power_law_that_ends_on_the_core(scale, lowest):
    with pytest.warns(JaxfltWarning, match="bridged"):
        crust = jaxflt.barotrope(core(scale, lowest), crust="sly").layers[0]
    n_b, pressure, energy_density = crust.at(np.linspace(crust.at_density(0.08), crust.high, 9))
    expected = scale * lowest**2.5, polytrope_energy(lowest, scale, 2.5)
    np.testing.assert_allclose([pressure[-1], energy_density[-1]], expected, rtol=1e-8)
    power = np.diff(np.log(pressure)) / np.diff(np.log(energy_density))
    np.testing.assert_allclose(power[1:], power[-1], rtol=0.01)
    assert np.all(np.diff(n_b) > 0)


def test_the_crust_has_a_gradient_with_or_without_a_bridge():
    def depth(scale, lowest):
        return jaxflt.barotrope(core(scale, lowest), crust="sly").edges[1]

    step = 1e-2
    for lowest in 0.16, 0.05:
        slope = jax.jit(jax.grad(depth), static_argnums=1)(200.0, lowest)
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            low, high = (float(depth(200.0 + change, lowest)) for change in (-step, step))
        assert abs(slope) > 1e-6 and slope == pytest.approx((high - low) / (2 * step), rel=1e-5)


@pytest.mark.slow
def test_the_crust_supplies_the_anchor(faults):
    report, warned = stars(faults / "stars/core_p_e.csv", "--crust", "sly")
    assert (report["max_mass"], report["radius_1p4"]) == pytest.approx((1.863, 11.42), abs=0.003)
    assert report["heaviest"]["central_density"] == pytest.approx(1.3, rel=2e-3)  # as in whole.csv
    assert "the crust supplies anchor" in warned and "bridged" not in warned


@pytest.mark.slow
def test_the_crust_anchors_n_b_and_p_across_a_bridge(faults, tmp_path):
    rows = np.loadtxt(faults / "stars/core_from_0p10.csv", delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "core.dat", rows[:, :2], header="n_b [fm^-3] p [MeV/fm^3]")
    report, warned = stars(tmp_path / "core.dat", "--crust", "sly")
    assert report["radius_1p4"] == pytest.approx(11.41, abs=0.03) and warned.count("bridged") == 1


def test_the_advice_for_one_wrong_column_gives_stars(faults, tmp_path):
    model = tmp_path / "model.toml"
    for name in ("bad_third_column.csv", "bad_third_column.toml"):
        shutil.copy(faults / "readers" / name, model if name.endswith("toml") else tmp_path)
    with pytest.raises(JaxfltError) as error:
        stars(model)
    model.write_text("\n".join([model.read_text(), *re.findall(r"\w+ = \{.*?\}", str(error.value))]))
    report, _ = stars(model)
    assert (report["max_mass"], report["radius_1p4"]) == pytest.approx((1.829, 9.38), rel=3e-3)


def test_acausal_matter_is_followed_to_its_heaviest_star(faults):
    report, warned = stars(faults / "readers/very_stiff.csv")
    assert report["max_mass"] == pytest.approx(3.672, abs=1e-3)
    assert "faster than light" in warned and "lower limit" not in warned


def test_the_solvers_limit_is_not_blamed_on_the_file(tmp_path):
    n_b = np.geomspace(1.5, 9.0, 300)  # the heaviest star of this dense bag has n_B = 5.8 fm^-3
    pressure = 300 * ((n_b / 1.5) ** (4 / 3) - 1)
    np.savetxt(tmp_path / "dense.dat", np.transpose([n_b, pressure, 3 * pressure + 1200]), header="n p e")
    assert "at 4 fm^-3, where the star solver stops" in stars(tmp_path / "dense.dat")[1]


@pytest.fixture(scope="module")
def table_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("stars") / "polytrope.h5"
    jaxflt.save_table(synthetic_table(), path)
    return path


def test_a_table_has_its_own_stars(table_file, tmp_path):
    report, _ = stars(table_file, "--plot", tmp_path / "stars.png")
    assert report["max_mass"] == pytest.approx(1.637, abs=1e-3)  # of the polytrope with K = 100, Gamma = 2
    assert report["radius_1p4"] == pytest.approx(14.15, abs=0.02)
    assert (tmp_path / "stars.png").stat().st_size > 10_000


def test_a_table_has_hot_stars(table_file):
    """With s = 30 + ln(T / n_B), heat adds n_B T = exp(s - 30) n_B^2 to both p and e."""
    report, _ = stars(table_file, "--entropy", 30 + np.log(40.0), "--y-e", 0.08, "--mass", 1.4)
    (star,) = report["stars"]
    matter = scipy_stars.polytrope(STIFFNESS + 40.0, 2.0, ATOMIC_MASS_UNIT)
    expected = scipy_stars.solve_star([(1e-13, matter)], star["central_pressure"])
    assert (1.4, star["radius"]) == pytest.approx((expected["mass"], expected["radius"]), rel=3e-3)


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")
@pytest.mark.parametrize("format", FORMATS)
def test_a_3d_table_is_no_cold_file_and_the_fix_works(tmp_path, monkeypatch, format):
    monkeypatch.chdir(tmp_path)
    jaxflt.save_table(synthetic_table(grid=SMALL_GRID), path := tmp_path / "my table", format=format)
    assert is_3d_table(path)
    with pytest.raises(JaxfltError, match="is a 3D table") as error:
        jaxflt.load_cold(path)
    command = shlex.split(re.search("`jaxflt (.*)`", str(error.value))[1])
    assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    assert jaxflt.load_cold(command[-1]).nodes.pressure[-1] == pytest.approx(4 * STIFFNESS, rel=0.01)


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")
@pytest.mark.parametrize("format", ["compose", "athtab"])
def test_a_cold_file_in_a_tables_format_is_cold(tmp_path, format):
    jaxflt.save_slice(jaxflt.eos_slice(synthetic_table()), path := tmp_path / "cold", format=format)
    assert not is_3d_table(path) and not is_3d_table(tmp_path / "absent")
    n_b, pressure, *_ = jaxflt.load_cold(path).nodes
    np.testing.assert_allclose(pressure[n_b > 0.01], STIFFNESS * n_b[n_b > 0.01] ** 2, rtol=3e-3)
