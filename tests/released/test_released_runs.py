"""A released survey and a released chain open, and go on only as far as they still hold."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError
from jaxflt.cli import app
from jaxflt.inference import evaluation
from jaxflt.storage import cache, survey
from jaxflt.workflows import resuming

pytestmark = [
    pytest.mark.slow,
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::FutureWarning"),  # ArviZ announces its next version on import
    pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning"),  # these runs are short
]

HERE = Path(__file__).parent
MEMBER = "quarks_cs2=0.6"
SURVEY = ("survey", "quarks.toml", "-o", "survey", "--vary", "cold.cs2=0.6", "--format", "athtab")
INFER = ("infer", "inference.toml", "-o", "run", "--models", "0")
WARMUP = 60


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "copy"))


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def summary():
    (row,) = csv.DictReader(Path("survey/summary.csv").read_text().splitlines())
    return row


def test_a_survey_rebuilds_what_other_code_made_and_says_why(tmp_path, monkeypatch):
    released, table = survey.read_record(Path("survey"), MEMBER), Path(f"survey/{MEMBER}.athtab")
    assert float(summary()["max_mass"]) == released["max_mass"]
    pressure = jaxflt.load_table(table).pressure
    (row,) = survey.write_summary(Path("survey"), [(MEMBER, released["fingerprint"], {})])
    assert row["status"] == "missing"

    assert f"Rebuilding {MEMBER}: it is from an earlier jaxflt" in run(*SURVEY).stderr
    np.testing.assert_allclose(jaxflt.load_table(table).pressure, pressure, rtol=1e-9)
    assert float(summary()["max_mass"]) == pytest.approx(released["max_mass"], rel=1e-4)
    assert json.loads(table.with_suffix(".json").read_text()).keys() >= released.keys()

    # The same code elsewhere is no change. One edited line is, even in a reader of cold files.
    package = shutil.copytree(Path(jaxflt.__file__).parent, tmp_path / "jaxflt")
    monkeypatch.setattr(cache, "__file__", str(package / "storage" / "cache.py"))
    monkeypatch.setattr(survey, "code_digest", cache.code_digest.__wrapped__)
    written = table.stat().st_mtime_ns
    assert "Rebuilding" not in run(*SURVEY).stderr and table.stat().st_mtime_ns == written
    with (package / "formats" / "cold" / "__init__.py").open("a") as source:
        source.write("CORRECTED = True\n")
    assert f"Rebuilding {MEMBER}: jaxflt's code" in run(*SURVEY).stderr
    assert table.stat().st_mtime_ns > written and summary()["status"] == "ok"

    edit("quarks.toml", "[0.0, 0.0, 10000.0]", "-1e6")
    with pytest.raises(JaxfltError, match="gave no table"):
        run(*SURVEY)
    assert table.exists() and f"{table.name} is from an earlier run" in summary()["message"]


@pytest.fixture(params=["finished", "killed", "rewritten"])
def kind(request, copies, lengthened):
    """A released run with its draws, one without them, and one that today's code has saved."""
    if request.param == "killed":
        Path("run/posterior.nc").unlink()
    if request.param == "rewritten":
        shutil.copy(lengthened / "checkpoint.npz", "run")
    return request.param


@pytest.fixture(scope="module")
def lengthened(tmp_path_factory):
    pytest.importorskip("numpyro")
    folder = tmp_path_factory.mktemp("lengthened")
    shutil.copy(HERE / "run" / "checkpoint.npz", folder)
    result = run("infer", str(HERE / "inference.toml"), "-o", str(folder), "--draws", "40")
    assert "Resuming from iteration 80 of 100" in result.stderr
    return folder


def assert_begins_with_the_released_draws(folder):
    with h5py.File(HERE / "run" / "posterior.nc") as released, h5py.File(folder / "posterior.nc") as file:
        for group in ("posterior", "posterior_predictive", "sample_stats"):
            added = {"n_b", "pressure", "cs2"} if group == "posterior_predictive" else set()
            assert set(file[group]) == set(released[group]) | added
            for name, values in released[group].items():
                if values.ndim > 1:
                    np.testing.assert_allclose(file[group][name][:, :20], values, rtol=1e-7, err_msg=name)


def assert_refused(reason):
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    with pytest.raises(JaxfltError, match=rf"Cannot resume .*{reason}.*--restart"):
        run(*INFER)
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_the_posterior_opens_in_arviz_and_has_the_density_of_its_inference_file():
    data = pytest.importorskip("arviz").from_netcdf("run/posterior.nc")
    assert data["posterior_predictive"]["radius"].shape == (2, 20, 111)
    posterior = jaxflt.load_posterior("inference.toml")
    draws = {name: np.asarray(data["posterior"][name]) for name in posterior.priors}
    free = np.stack(list(posterior.unconstrain(draws).values()), axis=-1)
    np.testing.assert_allclose(evaluation.evaluate(posterior, free)[1], data["sample_stats"]["lp"], 1e-7)


def test_the_checkpoint_goes_on_from_its_draws(lengthened):
    assert_begins_with_the_released_draws(lengthened)
    with h5py.File(lengthened / "posterior.nc") as file:
        assert all(len(set(chain[20:])) > 10 for chain in file["posterior/cold.cs2"])


def test_a_finished_run_is_collected_again_after_harmless_changes(monkeypatch):
    pytest.importorskip("numpyro")
    monkeypatch.setattr(jaxflt.FermiLiquid, "__repr__", lambda _: "Renamed(added_field=0)")
    edit("inference.toml", '"heavy"', '"PSR"  # a new name')
    edit("inference.toml", "[priors]", "min_mass = 1.0\n[priors]")
    assert "Resuming from iteration 80 of 80" in run(*INFER).stderr
    assert_begins_with_the_released_draws(Path("run"))
    assert Path("run/checkpoint.npz").read_bytes() == (HERE / "run" / "checkpoint.npz").read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "key", "without_texts"),
    [
        ("radius = 11.0", "radius = 11.01", "observations.1.radius", "log density"),
        ("min = 0.2", "min = 0.21", "priors.cold.cs2.min", "log density"),
        ("[priors]", "min_mass = 1.01\n[priors]", "min_mass", "log density"),
        ("seed = 7", "seed = 8", "sampler.seed was 7 and is now 8", "seed"),
        ("warmup = 60", "warmup = 61", "sampler.warmup", "warmup"),
        ("accept = 0.8", "accept = 0.81", "sampler.target_accept", "target_accept"),
        ("chains = 2", "chains = 3", "sampler.chains", "2 chains"),
    ],
)
def test_another_run_is_refused_with_the_reason(kind, old, new, key, without_texts):
    edit("inference.toml", old, new)
    assert_refused(without_texts if kind == "killed" else key)


@pytest.mark.parametrize("kind", ["finished", "rewritten"], indirect=True)
def test_another_model_is_refused_even_if_its_stars_are_the_same(kind):
    edit("quarks.toml", "velocity = 1.1", "velocity = 1.2")
    assert_refused("model file, quarks.velocity was 1.1 and is now 1.2")


def correct(monkeypatch, iteration, change):
    """Stand in for a correction that changes the log density around one point of the first chain."""
    with np.load("run/checkpoint.npz") as saved:
        point = saved["history_free"][0, iteration]
    evaluate = evaluation.evaluate

    def corrected(posterior, free):
        parameters, density, *rest = evaluate(posterior, free)
        return parameters, density + change * (free == point).all(axis=-1), *rest

    monkeypatch.setattr(resuming, "evaluate", corrected)


def test_a_correction_at_one_saved_point_is_refused(kind, monkeypatch):
    correct(monkeypatch, {"finished": WARMUP + 5, "killed": -1, "rewritten": 10}[kind], 1e-4)
    assert_refused(r"log density has changed at \d of .* by up to 0.0001.*corrected")


def test_the_energy_of_a_released_checkpoint_shows_a_large_fall_anywhere(monkeypatch):
    pytest.importorskip("numpyro")
    Path("run/posterior.nc").unlink()
    correct(monkeypatch, 30, -20.0)
    assert_refused("log density has changed")


def test_draws_left_by_an_earlier_run_say_nothing_of_the_checkpoint():
    pytest.importorskip("numpyro")
    with h5py.File("run/posterior.nc", "r+") as file:
        file["sample_stats/energy"][1] += 1
        file["sample_stats/lp"][1] += 1
    assert "Resuming" in run(*INFER).stderr
