"""Which code runs, and what a user is told when theirs is wrong."""

import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError
from jaxflt.cli import app
from jaxflt.config.model_file import ModelFile
from jaxflt.workflows.resuming import require_same_keys

CODE = """import equinox, jaxflt, pathlib
pathlib.Path("ran").touch()

class Mine(jaxflt.QuarkModel):
    bag: float = jaxflt.parameter(60.0, low=1.0, high=400.0, unit="MeV/fm^3")
    warm: bool = equinox.field(static=True, default=True)

    def free_energy(self, n_b, temperature, y_e):
        heat = self.warm * n_b ** (2 / 3) * temperature**2 / 20
        return jaxflt.FreeEnergy(self.bag + 1000 * n_b ** (4 / 3) - heat)
"""
MODEL = """[leptons]
kind = "none"
[grid]
n_b = { min = 0.4, max = 2.0, points = 5 }
temperature = { min = 1.0, max = 30.0, points = 4 }
y_e = { min = 0.1, max = 0.5, points = 3 }
[quarks]
kind = "mine.py:Mine"
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)
    Path("mine.toml").write_text(MODEL)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("toml", 'Mine"', 'Mine"\nbag = 500', "bag = 500 MeV/fm^3 must be at least 1 and at most 400"),
        ("toml", 'Mine"', 'Mine"\nbags = 50', "unknown key 'bags'. Did you mean 'bag'?"),
        ("toml", 'Mine"', 'Mine"\nwarm = 3', "warm = 3"),
        ("toml", ":Mine", ":Mien", "Did you mean 'Mine'?"),
        ("toml", ":Mine", "", 'Your own is written "mine.py:Name"'),
        ("toml", "mine.py", "yours.py", "there is no such file"),
        ("toml", "mine.py", "no.such_package", "No module named 'no'"),
        ("toml", "[quarks]", "[hadrons]", "Name it under [quarks]"),
        ("toml", "[quarks]", '[cold]\nkind = "bag"\nbag_root = 140\n[quarks]', "no use for [cold]"),
        ("py", "QuarkModel", "Model", "needs a jaxflt.QuarkModel"),
        ("py", "    warm:", "    cold: jaxflt.ColdEoS = None\n    warm:", "Add a [cold] section"),
        ("py", "parameter(60.0, ", "parameter(", "needs the key 'bag'"),
        ("py", "class Mine(", "class Mine((", "SyntaxError"),
        ("py", "self.warm *", "(1 if n_b > 0 else 0) *", "fails at line 9 with TracerBoolConversionError"),
        ("py", "return jaxflt.FreeEnergy", "return ", "must return jaxflt.FreeEnergy"),
    ],
)
def test_mistakes_are_named_in_one_line(file, old, new, message):
    path = Path(f"mine.{file}")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(JaxfltError, match=re.escape(message)) as refusal:
        jaxflt.load_model("mine.toml")
    assert "\n" not in str(refusal.value)


def test_a_class_comes_from_an_installed_module_too(monkeypatch, tmp_path):
    Path("my_installed_quarks.py").write_text(CODE)
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine.toml").write_text(MODEL.replace("mine.py", "my_installed_quarks") + "bag = 70\nwarm = false")
    matter = jaxflt.state(jaxflt.load_model("mine.toml"), 1.0, 30.0, 0.2)
    assert (matter.energy_density, matter.entropy_per_baryon, matter.quark_fraction) == (1070, 0, 1)


def test_stored_text_never_runs():
    jaxflt.write_table("mine.toml", "table.h5")
    Path("ran").unlink()
    Path("mine.py").write_text(CODE + "# edited, so that loading it again would run it again\n")

    assert jaxflt.load_table("table.h5").model_text == MODEL
    for command in ("check table.h5", "convert table.h5 -o other.h5", "plot table.h5 -o table.png"):
        assert "Running" not in CliRunner().invoke(app, command.split(), catch_exceptions=False).stderr
    Path("on_table.toml").write_text('[hadrons]\nkind = "file"\npath = "table.h5"\nphotons_included = false')
    jaxflt.load_model("on_table.toml")
    with pytest.raises(JaxfltError, match="another model"):
        require_same_keys(MODEL, ModelFile.read("flt").sections, "model file")  # as a checkpoint's is read
    assert not Path("ran").exists()
    jaxflt.load_model("mine.toml")
    assert Path("ran").exists()


def test_a_survey_notices_edited_code_and_keeps_it_from_being_an_output():
    def energies():
        rows = jaxflt.survey("mine.toml", "runs", vary={"quarks.bag": [50, 60, 900]}, stars=False)
        assert [row["status"] for row in rows] == ["ok", "ok", "failed"] and "at most 400" in rows[2][
            "message"
        ]
        return [
            jaxflt.load_table(Path("runs", row["table"])).free_energy_density[-1, 0, 0] for row in rows[:2]
        ]

    before = energies()
    assert np.diff(before) == pytest.approx(10)
    Path("mine.py").write_text(CODE.replace("1000", "1100"))
    np.testing.assert_allclose(np.subtract(energies(), before), 100 * 2 ** (4 / 3))
    with pytest.raises(JaxfltError, match="is an input"):
        jaxflt.write_table("mine.toml", "mine.py")
