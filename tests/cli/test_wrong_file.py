"""One kind of file, given where another belongs."""

from pathlib import Path

import pytest
from toy_matter import toy_table
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text('[cold]\nkind = "file"\npath = "absent.dat"\n')
    Path("cold.toml").write_text('[cold]\nkind = "file"\npath = "exported.h5"\n')
    jaxflt.save_table(toy_table(), "native.h5")
    jaxflt.save_table(toy_table(), "exported.h5", format="stellarcollapse")


@pytest.mark.parametrize(
    ("command", "fix"),
    [
        ("stars bag --crust native.h5", "is a 3D table.*jaxflt slice native.h5"),
        ("stars cold.toml", "is a 3D table.*jaxflt slice .*exported.h5"),
        ("evolve mine.toml", "jaxflt table mine.toml"),
        ("stars mine.toml", "no file .*absent.dat. A `path` starts from"),
    ],
)
def test_the_error_names_the_fix(command, fix):
    with pytest.raises(jaxflt.JaxfltError, match=fix):
        CliRunner().invoke(app, command.split(), catch_exceptions=False)


def test_a_table_is_not_a_model():
    with pytest.raises(jaxflt.JaxfltError, match="TabulatedMatter"):
        jaxflt.state(toy_table(), 0.3, 1.0, 0.3)
