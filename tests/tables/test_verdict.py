"""A table has one verdict, in every format and from Python, and the verdict says what limits it."""

import dataclasses
import pickle
import warnings

import h5py
import numpy as np
import pytest
from toy_matter import GRID, changed, failed_tests, toy, toy_table
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, check_table, load_table, save_table
from jaxflt.cli import app
from jaxflt.formats.tables import FORMATS

COARSE = jaxflt.Grid(GRID.n_b[::5], GRID.temperature[::4], GRID.y_e[::3])


def coarse(table):
    return jaxflt.Table(COARSE, {name: x[::5, ::4, ::3] for name, x in table.fields.items()})


def loaded(path):
    with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
        return load_table(path)


@pytest.mark.parametrize(
    ("dataset", "shift", "test"), [("mu_p", 20, "potentials"), ("energy_shift", 3e18, "zero_points")]
)
def test_python_and_the_command_agree_on_what_only_the_file_shows(tmp_path, dataset, shift, test):
    save_table(coarse(toy_table()), path := tmp_path / "table.h5", format="stellarcollapse")
    with h5py.File(path, "r+") as file:
        file[dataset][...] += shift
    report, printed = check_table(table := loaded(path)), CliRunner().invoke(app, ["check", str(path)])
    assert test in failed_tests(report)
    assert (printed.exit_code, printed.stdout.splitlines()[-1]) == (1, report.verdict)
    assert check_table(pickle.loads(pickle.dumps(table))).findings == report.findings
    assert test not in failed_tests(check_table(dataclasses.replace(table, fields=dict(table.fields))))


def test_zero_points_in_doubt_are_not_forgotten_by_saving(tmp_path):
    save_table(coarse(toy_table()), path := tmp_path / "table.h5", format="stellarcollapse")
    with h5py.File(path, "r+") as file:
        file["energy_shift"][...] += 2.4e17  # 0.25 MeV, which the Euler relation at a node lets pass
    save_table(loaded(path), tmp_path / "saved.h5")
    assert failed_tests(check_table(loaded(tmp_path / "saved.h5"))) == {"recorded_error"}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("fault", ["one acausal node", "a hot step"])
def test_an_acausal_table_is_unfit_in_every_format(tmp_path, format, fault):
    edit = (
        dict(cs2=((5, 5, 1), 1.01)) if "node" in fault else dict(pressure=(np.s_[-1, -2:], lambda p: 3 * p))
    )
    save_table(changed(coarse(toy_table()), **edit), tmp_path / "table", format=format)
    errors = failed_tests(check_table(load_table(tmp_path / "table")))
    assert errors & {"cs2_causal", "hot_pressure_step", "recorded_error"}


def test_conventions_are_in_the_file_and_are_not_printed(tmp_path):
    table = dataclasses.replace(coarse(toy_table()), notes=["A caveat."])
    save_table(table, tmp_path / "table", format="stellarcollapse")
    report = check_table(load_table(tmp_path / "table"))
    assert any(note.startswith("Convention") for note in report.notes)
    assert str(report).splitlines()[1:] == ["Note: A caveat.", "Fit for a simulation (0 errors, 0 warnings)."]


def test_the_verdict_says_when_the_grid_misses_the_jump():
    model = jaxflt.Hybrid(toy(), toy(mass=1051.0, stiffness=50.0, fermi_temperature=22.0, quarks=1.0))
    for points, misses in (12, True), (400, False):
        grid = jaxflt.Grid(np.geomspace(0.01, 5, points), [0.1, 1.0], [0.1, 0.2])
        assert ("resolve the jump" in check_table(jaxflt.build_table(model, grid)).verdict) == misses


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("too_light", "9 MeV a baryon"),
        ("huge_jump", "quarks would begin above"),
        ("huge_density", "overflow"),
    ],
)
def test_impossible_models_are_refused_with_the_true_cause(faults, tmp_path, name, message):
    with pytest.raises(JaxfltError, match=message) as caught:
        jaxflt.write_table(faults / "verdict" / f"{name}.toml", tmp_path / "table.h5")
    assert "mass_squared" not in str(caught.value) and not list(tmp_path.iterdir())


def test_matter_far_lighter_than_nucleons_is_unfit_however_it_was_made():
    light = jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(0.3, 0.3, 2.7))
    table = jaxflt.build_table(light, jaxflt.Grid([0.4, 0.8], [1.0, 2.0], [0.1, 0.2]))
    assert "baryon_energy" in failed_tests(check_table(table))


@pytest.fixture
def written(faults, tmp_path):
    def write(name, old="", new="", format="native"):
        text = (faults / "verdict" / f"{name}.toml").read_text()
        assert old in text
        (tmp_path / "model.toml").write_text(text.replace(old, new))
        report = jaxflt.write_table(tmp_path / "model.toml", path := tmp_path / format, format=format)
        return report, load_table(path)

    return write


@pytest.mark.long
@pytest.mark.parametrize(
    ("lowest", "format"), [("0.01", "native"), ("0.01", "compose"), ("1e-6", "native"), ("1e-9", "native")]
)
def test_hot_step_is_causal_and_fit_on_every_grid(written, lowest, format):
    report, table = written("hot_step", "min = 0.01,", f"min = {lowest},", format)
    assert report.fit, str(report)
    dense = table.n_b > 0.01
    assert np.max(np.diff(table.pressure[dense], axis=0) / np.diff(table.energy_density[dense], axis=0)) < 1


@pytest.mark.long
def test_the_verdict_on_the_stiffest_quarks_gives_their_acausal_interpolation(written):
    assert "acausal dp/de = 1.17" in str(written("stiffest")[0]).splitlines()[-1]


@pytest.mark.long
@pytest.mark.parametrize("points", [8, 61])
def test_coarse_temperatures_do_not_make_a_table_unfit(written, points):
    assert written("coarse_temperatures", "points = 8 ", f"points = {points} ")[0].fit


@pytest.mark.long
def test_pressure_does_not_fall_at_the_strange_threshold_of_hot_thin_quarks(written, faults):
    report, _ = written("hot_thin_fall")
    assert report.fit, str(report)
    model = jaxflt.load_model(faults / "verdict" / "hot_thin_fall.toml")
    n_b, temperature, y_e = np.ix_(np.geomspace(2e-3, 2e-2, 200), np.linspace(125, 160, 15), [0.01, 0.3, 0.6])
    pressure = np.asarray(jaxflt.state(model, n_b, temperature, y_e).pressure)
    assert np.min(np.diff(pressure, axis=0) / pressure[1:]) > -1e-9


@pytest.mark.long
def test_the_verdict_on_a_published_njl_table_gives_its_limits(published, tmp_path):
    (tmp_path / "model.toml").write_text(
        f'[hadrons]\nkind = "dd2"\n[cold]\nkind = "file"\npath = "{published / "cold" / "RG-NJL2_compose"}"\n'
        "[grid]\ntemperature = { min = 1, max = 50, points = 6 }\ny_e = { min = 0.1, max = 0.5, points = 3 }"
    )
    jaxflt.write_table(tmp_path / "model.toml", tmp_path / "table", format="athtab")
    verdict = check_table(load_table(tmp_path / "table")).verdict
    assert all(words in verdict for words in ("235.9 MeV in mu_q", "slope the wrong way", "is CFL"))
