"""No command writes over what it reads, by any name."""

import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxflt import JaxfltError
from jaxflt.cli import app

MODEL = '[cold]\nkind = "file"\npath = "{}"\n'
INFERENCE = 'model = "{}"\n[priors]\n"quarks.velocity" = {{ min = 1.0, max = 1.2 }}\n'


@pytest.fixture
def folder(tmp_path, monkeypatch, faults):
    monkeypatch.chdir(tmp_path)
    for name in "data", "compose", "run", "run/models":
        Path(name).mkdir()
    for name in "data/quarks.csv", "summary.csv", "points.csv", "table.png", "compose/eos.nb":
        shutil.copy(faults / "good.csv", name)
    Path("compose/eos.thermo").write_text("939.565 938.272 1\n")
    Path("link.csv").symlink_to("data/quarks.csv")
    Path("twin.csv").hardlink_to("data/quarks.csv")
    for name, path in {
        "mine.toml": "data/quarks.csv",
        "by_folder.toml": "compose",
        "by_file.toml": "compose/eos.nb",
        "summarised.toml": "summary.csv",
        "pictured.toml": "table.png",
        "run/best.toml": "../data/quarks.csv",
        "run/models/chain0_draw00001.toml": "../../data/quarks.csv",
    }.items():
        Path(name).write_text(MODEL.format(path))
    Path("again.toml").write_text(INFERENCE.format("run/best.toml"))
    Path("drawn.toml").write_text(INFERENCE.format("run/models/chain0_draw00001.toml"))
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "slice mine.toml -o data/quarks.csv",
        "slice mine.toml -o mine.toml",
        "slice mine.toml -o link.csv",
        "slice mine.toml -o twin.csv",
        "slice mine.toml -o data --format compose",
        "slice by_file.toml -o compose/eos.thermo",
        "table by_folder.toml -o compose/eos.thermo",
        "table by_file.toml -o compose --format compose",
        "table mine.toml -o data/../data/quarks.csv",
        "fit flt --free velocity --target points.csv -o points.csv",
        "fit flt --free velocity --target mine.toml -o data/quarks.csv",
        "fit mine.toml --free velocity -o mine.toml",
        "survey summarised.toml -o .",
        "infer again.toml -o run",
        "infer drawn.toml -o run",
        "plot table.png -o table.png",
        "evolve table.png --plot table.png",
        "stars pictured.toml --plot table.png",
        "stars dd2 --crust table.png --plot table.png",
        "phases pictured.toml --plot table.png",
    ],
)
def test_an_input_is_refused_as_output(folder, command):
    before = contents(folder)
    error = CliRunner().invoke(app, command.split()).exception
    assert isinstance(error, JaxfltError)
    assert "is an input" in str(error) or "holds the input" in str(error)
    assert contents(folder) == before
