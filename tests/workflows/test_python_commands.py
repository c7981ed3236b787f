"""What the command line does, from Python and with the same result."""

import csv
import warnings
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from toy_phases import hadrons, quarks
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError
from jaxflt.cli import app
from jaxflt.workflows.table import warnings_noted

pytestmark = pytest.mark.unoptimised

MODEL = """# my quarks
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
INFERENCE = """model = "model.toml"
[priors]
cold.cs2 = { min = 0.2, max = 1.0 }
[sampler]
chains = 2
warmup = 20
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)
    Path("run.toml").write_text(INFERENCE)


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout


@pytest.mark.slow
def test_tables():
    printed, seen = run("table model.toml -o command.athtab --format athtab"), []
    report = jaxflt.write_table(
        "model.toml", "python.athtab", format="athtab", progress=lambda *x: seen.append(x)
    )
    assert Path("python.athtab").read_bytes() == Path("command.athtab").read_bytes()
    assert str(report) in printed and seen[-1] == ("python.athtab", 23 * 11 * 7, 23 * 11 * 7)

    model, written = jaxflt.load_model("model.toml"), jaxflt.load_table("python.athtab")
    np.testing.assert_allclose(jaxflt.build_table(model).pressure, written.pressure, rtol=1e-14)
    changed = jaxflt.build_table(jaxflt.with_parameters(model, {"cs2": 0.6}))
    assert changed.grid == written.grid and len(jaxflt.plot_table(changed, fields=["cs2"]).axes) == 1
    with pytest.raises(JaxfltError, match="path of the model file"):
        jaxflt.write_table(model, "other.h5")


@pytest.mark.slow
def test_surveys():
    run("survey model.toml -o command --vary cold.cs2=0.4,0.6")
    rows = jaxflt.survey(Path("model.toml"), "python", vary={"cold.cs2": np.array([0.4, 0.6])})
    summary = Path("command/summary.csv").read_text()
    assert Path("python/summary.csv").read_text() == summary
    assert [{key: str(x) for key, x in row.items()} for row in rows] == list(
        csv.DictReader(summary.splitlines())
    )


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")  # these runs are short
def test_sampling():
    pytest.importorskip("numpyro")
    printed = run("infer run.toml -o run --draws 20 --pick 1:3")
    with pytest.warns(jaxflt.JaxfltWarning, match="effective samples"):
        draws = jaxflt.sample(jaxflt.load_posterior("run.toml"), chains=2, warmup=20, draws=20)
    assert str(draws) in printed and jaxflt.plot_corner(draws).axes
    picked = jaxflt.load_model("run/models/chain1_draw00003.toml")
    assert jaxflt.get_parameter(picked, "cs2") == draws.parameters["cold.cs2"][1, 3]
    for options, message in (
        ({"seed": 1}, r"set seed under its \[sampler\]"),
        ({"drawz": 9}, "mean 'draws'"),
    ):
        with pytest.raises(JaxfltError, match=message):
            jaxflt.sample("run.toml", "run", **options)


@pytest.mark.parametrize(
    "values", [{"cs2": 0.7, "mass_squared_s": 5.0}, {"m_diff": 0.0}, {"mass_squared": -3.0}]
)
def test_a_saved_model_loads_as_itself(values):
    model = jaxflt.with_parameters(jaxflt.load_model("model.toml"), values)
    jaxflt.save_model(model, "saved.toml")
    assert eqx.tree_equal(jaxflt.load_model("saved.toml"), model)
    assert Path("saved.toml").read_text().startswith("# my quarks")


def test_a_model_is_saved_only_into_a_file_of_its_kind():
    model = jaxflt.FermiLiquid(jaxflt.ColdBag(150.0), velocity=1.1) + jaxflt.Leptons()
    jaxflt.save_model(model, "saved.toml", source="flt")
    assert eqx.tree_equal(jaxflt.load_model("saved.toml"), model)
    for other, source, path, message in (
        (model, None, "other.toml", "not loaded from a file"),
        (model.first + jaxflt.Leptons("none"), "flt", "other.toml", "more than its parameters"),
        (model, "saved.toml", "saved.toml", "is an input"),
    ):
        with pytest.raises(JaxfltError, match=message):
            jaxflt.save_model(other, path, source=source)
    assert not Path("other.toml").exists()


def test_a_phase_diagram_is_drawn_from_its_arrays():
    temperature, y_e = [1.0, 10.0, 20.0], [0.2]
    diagram = jaxflt.phase_diagram(jaxflt.Hybrid(hadrons(), quarks()), *np.ix_(temperature, y_e))
    (line,) = jaxflt.plot_phase_diagram(diagram, temperature, y_e).axes[0].lines
    np.testing.assert_array_equal(line.get_xdata()[:3], diagram.n_hadron[:, 0, 0])
    with pytest.raises(JaxfltError, match="ix_"):
        jaxflt.plot_phase_diagram(diagram, y_e, temperature)


def test_a_table_notes_our_warnings_and_lets_others_through():
    notes = []
    with pytest.warns(RuntimeWarning, match="overflow") as shown, warnings_noted(notes):
        warnings.warn("A row was dropped.", jaxflt.JaxfltWarning, stacklevel=1)
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    assert notes == ["A row was dropped."] and len(shown) == 1
