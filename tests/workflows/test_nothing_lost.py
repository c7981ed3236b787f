"""A survey trusts no table that it has not checked, no output widens or replaces more than it should, and
no fault of a cache stops the work."""

import csv
import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from toy_matter import toy_table

import jaxflt
from jaxflt import JaxfltError
from jaxflt.storage import cache
from jaxflt.storage import survey as records
from jaxflt.storage.atomic import atomic_path

workflow = importlib.import_module("jaxflt.workflows.survey")

GRID = """
[leptons]
kind = "degenerate"
[grid]
n_b = { min = 0.5, max = 1.0, points = 6 }
temperature = { min = 1, max = 20, points = 4 }
y_e = { min = 0.05, max = 0.45, points = 3 }
"""
MODEL = '[cold]\nkind = "css"\ncs2 = 0.5\nsurface_density = 0.3\nsurface_energy_density = 270.0\n' + GRID
TABLE = Path("out/model.h5")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)


def surveyed(**options):
    """Whether the table was built in this run."""
    built = []
    (row,) = jaxflt.survey("model.toml", "out", stars=False, progress=lambda *_: built.append(1), **options)
    assert row["status"] == "ok"
    return bool(built)


def rewrite_unseen(path, edit):
    """Change the contents of a file, and keep its size and date."""
    before = path.stat()
    path.write_bytes(edit(path.read_bytes()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.mark.parametrize(
    ("format", "file"), [("native", TABLE), ("compose", Path("out/model/eos.compo"))], ids=["file", "folder"]
)
def test_a_survey_rebuilds_a_table_only_if_its_contents_changed(format, file):
    assert surveyed(format=format) and not surveyed(format=format)
    file.touch()
    assert not surveyed(format=format)
    file.write_bytes(file.read_bytes()[:500])
    assert surveyed(format=format)
    rewrite_unseen(file, lambda contents: contents[:-8] + b"12345678")
    assert surveyed(format=format)


def test_a_survey_sees_a_cold_file_change_under_the_same_size_and_date(faults):
    Path("cold.csv").write_bytes((faults / "good.csv").read_bytes() + b"# 1\n")
    Path("model.toml").write_text('[cold]\nkind = "file"\npath = "cold.csv"\nmatter = "quarks"\n' + GRID)
    before = workflow.list_members(["model.toml"], {})[0].identity()
    rewrite_unseen(Path("cold.csv"), lambda contents: contents.replace(b"# 1\n", b"# 2\n"))
    assert workflow.list_members(["model.toml"], {})[0].identity() != before


def test_an_interruption_after_the_table_leaves_no_record_that_calls_it_ok(monkeypatch):
    surveyed()
    pressure = jaxflt.load_table(TABLE).pressure
    Path("model.toml").write_text(MODEL.replace("cs2 = 0.5", "cs2 = 0.7"))

    def interrupted(table):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(records, "table_signature", interrupted)
        surveyed()
    assert not np.allclose(jaxflt.load_table(TABLE).pressure, pressure)
    assert records.read_record(Path("out"), "model")["status"] == "missing"
    Path("model.toml").write_text(MODEL)
    assert surveyed()
    np.testing.assert_array_equal(jaxflt.load_table(TABLE).pressure, pressure)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("summary.csv", "name,mass\nmine,2\n"),
        ("model.json", '{"status": 1}'),
        ("model.json", "["),
        ("model.h5", "x"),
    ],
)
def test_a_survey_replaces_no_file_that_it_did_not_write(name, text):
    Path("out").mkdir()
    Path("out", name).write_text(text)
    with pytest.raises(JaxfltError, match=f"{name}, which it did not write"):
        surveyed()
    assert [path.read_text() for path in Path("out").iterdir()] == [text]


def test_a_carriage_return_in_a_name_stays_in_its_cell(tmp_path):
    names = ["a\rb", "c\nd", "e\r\nf"]
    records.write_summary(tmp_path, [(name, "", {}) for name in names])
    with (tmp_path / "summary.csv").open(newline="") as stream:
        assert [row["name"] for row in csv.DictReader(stream)] == names


@pytest.mark.parametrize("format", ["native", "compose"])
def test_a_replaced_table_keeps_its_permissions(format):
    jaxflt.save_table(toy_table(), "table", format=format)
    files = list(Path("table").iterdir()) if format == "compose" else [Path("table")]
    for file in files:
        file.chmod(0o600)
    jaxflt.save_table(toy_table(), "table", format=format)
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}


@pytest.mark.parametrize("format", ["native", "athtab", "compose"])
def test_any_name_that_the_disk_allows_is_written(format):
    jaxflt.save_table(toy_table(), "x" * 255, format=format)
    assert jaxflt.load_table("x" * 255).grid == toy_table().grid
    with pytest.raises(JaxfltError, match="name is too long"):
        jaxflt.save_table(toy_table(), "x" * 256, format=format)


def test_a_full_disk_is_named_with_the_users_file():
    with pytest.raises(OSError, match=r"table\.h5\. Its disk is full") as caught, atomic_path("table.h5"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert isinstance(caught.value, JaxfltError) and caught.value.errno == errno.ENOSPC


def test_a_read_only_cache_is_read_and_stops_nothing(monkeypatch, caplog):
    monkeypatch.setenv("JAXFLT_CACHE_DIR", "cache")
    cache.cached("hadrons", 1, lambda: {"x": np.ones(2)})

    def refused(*_):
        raise PermissionError

    # Permissions do not bind the superuser, who may be running this test.
    monkeypatch.setattr(os, "utime", refused)
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert cache.cached("hadrons", 1, lambda: {"x": np.zeros(2)})["x"].all()
    monkeypatch.setattr(cache.logging.getLogger("jaxflt"), "handlers", [caplog.handler])
    assert not cache.cached("hadrons", 2, lambda: {"x": np.zeros(2)})["x"].any()
    assert "Nothing was cached" in caplog.text


def test_truncated_kernels_are_replaced_without_a_warning():
    script = "import jax, jaxflt; jaxflt.keep_kernels(); print(jax.jit(lambda x: 2 * x)(4))"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}

    def run():
        command, settings = [sys.executable, "-c", script], environment | {"JAXFLT_CACHE_DIR": "cache"}
        done = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
        return done.stdout, "Error reading" in done.stderr

    run()
    (entry,) = Path("cache/compiled").glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    assert run() == ("8\n", False) and entry.stat().st_size > 50
