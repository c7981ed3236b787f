"""The commands as a user runs them, on a model that compiles quickly."""

import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxflt

pytestmark = pytest.mark.unoptimised

MODEL = """
[cold]
kind = "css"
cs2 = 0.5
surface_density = 0.3
surface_energy_density = 270.0

[leptons]
kind = "degenerate"

[grid]
n_b = { min = 0.4, max = 2.0, points = 23 }
temperature = { min = 0.1, max = 30.0, points = 11 }
y_e = { min = 0.05, max = 0.5, points = 7 }
"""
SURVEY = ("survey", "model.toml", "--vary", "cold.cs2=0.4:0.8:5", "--vary", "quarks.velocity=1,1.1,1.2,1.3")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "model.toml").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def start(*arguments, **settings):
    command = [sys.executable, "-m", "jaxflt", *arguments]
    return subprocess.Popen(
        command, env=os.environ | settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process, status=0):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return output, errors


def summary(folder):
    with (folder / "summary.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_help_imports_no_numerical_library():
    script = (
        "import sys, jaxflt.cli; print({'jax', 'numpy', 'h5py', 'matplotlib', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert "survey" in finish(start("--help"))[0]


def test_preset_is_copied_out_once(folder):
    finish(start("presets", "dd2-css", "-o", "mine.toml"))
    assert isinstance(jaxflt.load_model("mine.toml"), jaxflt.Hybrid)
    assert "may hold your edits" in finish(start("presets", "flt", "-o", "mine.toml"), 1)[1]


@pytest.mark.slow
def test_table_holds_its_model_and_what_eval_prints(folder):
    output, errors = finish(start("table", "model.toml", "-o", "table.h5"))
    assert "Device: " in errors
    assert "Fit for a simulation" in output
    table = jaxflt.load_table("table.h5")
    assert table.model_text == MODEL
    assert table.grid.shape == (23, 11, 7)

    output, errors = finish(start("eval", "model.toml", "-n", "2", "-T", "30", "-y", "0.5,3", "--json"), 1)
    inside, outside = json.loads(output)
    assert inside["pressure"] == pytest.approx(table.pressure[-1, -1, -1], rel=1e-12)
    assert (outside["pressure"], outside["status"]) == (None, "outside_domain")
    assert "y_e -1 to 2" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("table", "model.toml", "-o", "model.toml"), "is an input"),
        (("table", "huge.toml", "-o", "table.h5"), "GB free"),
        (("eval", "flt", "-n", "0,5;1"), "Cannot read --n-b"),
        (("survey", "model.toml", "-o", "out", "--vary", "cold.cs=0.5"), "Did you mean 'cs2'"),
    ],
)
@pytest.mark.slow
def test_refusals_write_nothing(folder, arguments, message):
    (folder / "huge.toml").write_text(MODEL.replace("points = ", "points = 1000"))
    assert message in finish(start(*arguments), 1)[1]
    assert sorted(path.name for path in folder.iterdir()) == ["huge.toml", "model.toml"]
    assert (folder / "model.toml").read_text() == MODEL


@pytest.mark.slow
@pytest.mark.long
def test_survey_survives_a_kill_compiles_once_and_splits_over_processes(folder):
    killed = start(*SURVEY, "-o", "one")
    while len(list(folder.glob("one/*.json"))) < 3:
        assert killed.poll() is None, killed.communicate()
        time.sleep(0.01)
    killed.send_signal(signal.SIGKILL)
    killed.communicate()
    finished = {
        path.with_suffix(".h5"): path.with_suffix(".h5").stat().st_mtime_ns
        for path in folder.glob("one/*.json")
    }
    assert len(finished) < 19

    output, errors = finish(start(*SURVEY, "-o", "one", JAX_LOG_COMPILES="1", JAXFLT_CACHE_DIR="empty"))
    assert output.count(": ok") == 20 - len(finished)
    assert "Compiling" in errors
    assert "Compiling" not in errors.split("100%", 2)[2]  # nothing after the second table
    assert errors.count("Compiling jit(for_each_row") == 1
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())
    assert not list(folder.glob("one/.*"))
    rows = summary(folder / "one")
    assert [row["status"] for row in rows] == ["ok"] * 20
    assert np.all(np.diff([float(row["max_mass"]) for row in rows[::4]]) > 0)

    flags = ("-o", "two", "--no-stars", "--coordinator", "127.0.0.1:12345")
    slurm = dict(PROCID="1", STEP_NUM_TASKS="2", LOCALID="1", STEP_TASKS_PER_NODE="2")
    pmi2 = {f"SLURM_{name}": value for name, value in slurm.items()} | dict(PMI_RANK="1", PMI_SIZE="2")
    ranks = start(*SURVEY, *flags, "--processes", "2", "--process-id", "0"), start(*SURVEY, *flags, **pmi2)
    outputs = [finish(process)[0] for process in ranks]
    assert [(output.count(": ok"), ": 20 ok" in output) for output in outputs] == [(10, True)] * 2
    for row, other in zip(rows, summary(folder / "two"), strict=True):
        one, two = (
            jaxflt.load_table(folder / "one" / row["table"]),
            jaxflt.load_table(folder / "two" / other["table"]),
        )
        for name, values in one.fields.items():
            np.testing.assert_allclose(two.fields[name], values, rtol=1e-12)


@pytest.mark.slow
def test_bad_models_stop_nothing_and_their_names_stay_text(folder):
    (folder / "=broken.toml").write_text("[cold")
    arguments = (
        "=broken.toml",
        "model.toml",
        "--vary",
        "quarks.mass_squared=-1e6,0",
        "--no-stars",
        "-o",
        "out",
    )
    assert "3 of the models gave no table" in finish(start("survey", *arguments), 1)[1]
    rows = summary(folder / "out")
    assert [row["status"] for row in rows] == ["failed", "failed", "failed", "ok"]
    assert rows[0]["name"].startswith("'=")
    assert "does not exist at" in rows[2]["message"]
