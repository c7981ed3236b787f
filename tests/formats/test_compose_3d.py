import itertools
from pathlib import Path

import numpy as np
import pytest
from toy_matter import toy_table

from jaxflt import Grid, JaxfltError, JaxfltWarning, Table, load_table, save_table


def small(**parameters):
    table = toy_table(**parameters)
    grid = Grid(table.n_b[-3:], table.temperature[-2:], table.y_e[:2])
    return Table(grid, {name: values[-3:, -2:, :2] for name, values in table.fields.items()})


@pytest.fixture
def foreign(tmp_path):
    """Fortran numbers, rows in reverse, indices that start elsewhere, and rows of unequal length."""
    (tmp_path / "eos.nb").write_text("5\n6\n 1.0D-01\n 2.0D-01\n")
    (tmp_path / "eos.t").write_text("0\n1\n0.0\n10.0\n")
    (tmp_path / "eos.yq").write_text("1\r\n1\r\n0.3\r\n")
    nodes = list(itertools.product((1, 0), (6, 5)))
    rows = [f"{t} {n} 1 {n}.0D+00 {t} 0.1 -0.02 0.03 0.04 0.05 " + ("1 7.5" if t else "0") for t, n in nodes]
    (tmp_path / "eos.thermo").write_text("950.0 938.0 1\n" + "\n".join(rows) + "\n\n")
    species = (
        "1 10 1.0 0",
        "3 11 0.2 10 1.5-101 20 0.1 0",
        "2 4002 0.1 26056 0.0 1 999 50 20 0.01",
        "1 56026 0.01 1 999 44 20 0.01",
    )
    (tmp_path / "eos.compo").write_text(
        "".join(f"{t} {n} 1 1 {x}\n" for (t, n), x in zip(nodes, species, strict=True))
    )
    return tmp_path


def test_a_foreign_table(foreign):
    table = load_table(foreign / "eos.thermo")
    np.testing.assert_allclose(table.pressure[:, :, 0], [[0.5, 0.5], [1.2, 1.2]])
    np.testing.assert_allclose(table.entropy_per_baryon[0, :, 0], [0, 1])
    np.testing.assert_allclose(
        [table.mu_b[0, 0, 0], table.mu_q[0, 0, 0], table.mu_e[0, 0, 0]], [1045, -19, 47.5]
    )
    np.testing.assert_allclose(table.x_n[:, :, 0], [[0, 1.5e-101], [0, 1]])
    np.testing.assert_allclose(table.x_alpha[:, :, 0], [[0, 0], [0.4, 0]])
    np.testing.assert_allclose(table.x_heavy[:, 0, 0], [1.0, 0.5])
    np.testing.assert_allclose([table.a_heavy[0, 0, 0], table.z_heavy[0, 0, 0]], [50, 23])
    assert "particles [20]" in table.notes[0]


def test_a_missing_row_is_reported(foreign):
    lines = (foreign / "eos.thermo").read_text().splitlines()
    (foreign / "eos.thermo").write_text("\n".join(lines[:4]))
    with pytest.warns(JaxfltWarning, match=r"at 1 node \(n_B 0.1 fm\^-3, T 0 MeV"):
        assert "no row for 1 of 4" in load_table(foreign).notes[0]


@pytest.mark.parametrize(
    ("name", "extra", "message"),
    [
        ("eos.thermo", "0 5 1 1 1 1 1 1 1 1 0", "more than once"),
        ("eos.thermo", "0 9 1 1 1 1 1 1 1 1 0", "indices 0 9 1"),
        ("eos.thermo", "0 5 1 1 1", "only 5 values"),
        ("eos.thermo", "0 5 1 1 1 1 **** 1 1 1 0", "other than numbers"),
        ("eos.compo", "0 5 1 1 3 10 1.0 0", "counts of species"),
        ("eos.nb", "0.3", "a value for each index"),
    ],
)
def test_damage_is_named(foreign, name, extra, message):
    with (foreign / name).open("a") as file:
        file.write(extra)
    with pytest.raises(JaxfltError, match=message):
        load_table(foreign)


def test_written_rows_obey_the_manuals_identities(tmp_path):
    table = small(quarks=0.4)
    save_table(table, tmp_path, format="compose")
    mass, _, leptons = np.loadtxt(tmp_path / "eos.thermo", max_rows=1)
    t, _, y, *q, extras = np.loadtxt(tmp_path / "eos.thermo", skiprows=1).T
    temperature, y_q = (
        np.loadtxt(tmp_path / "eos.t")[t.astype(int) + 1],
        np.loadtxt(tmp_path / "eos.yq")[y.astype(int) + 1],
    )
    assert leptons == 1 and not extras.any()
    np.testing.assert_allclose(q[6] - q[5], temperature * q[1] / mass, rtol=1e-12)
    np.testing.assert_allclose(q[5] + q[0] / mass, q[2] + y_q * q[4], rtol=1e-12)
    row = np.loadtxt(tmp_path / "eos.compo")[0]
    pairs = dict(row[5 : 5 + 2 * int(row[4])].reshape(-1, 2))
    assert pairs[500] + pairs[501] + pairs[502] == pytest.approx(3 * 0.4)
    summary = (tmp_path / "eos.init").read_text().splitlines()
    assert summary[5:7] == ["1 0 7 1", "10 1"] and list(map(int, summary[7].split())) == list(pairs)
    assert row[-5:-1] == pytest.approx([1, 999, 75, 30])


@pytest.mark.parametrize("format", ["compose", "athtab", "pycompose", "stellarcollapse"])
def test_a_table_without_leptons_stays_so(tmp_path, format):
    table = small(electrons=0.0)
    save_table(table, tmp_path / "table", format=format)
    back = load_table(tmp_path / "table")
    assert not back.mu_e.any()
    np.testing.assert_allclose(back.mu_q, table.mu_q)


def test_other_files_in_the_folder_are_kept(foreign):
    (foreign / "thesis.tex").write_text("mine")
    (foreign / "eos.micro").write_text("old")
    with pytest.warns(JaxfltWarning, match="eos.micro was left in place"):
        save_table(small(), foreign, format="compose")
    assert (foreign / "thesis.tex").read_text() == "mine" and (foreign / "eos.micro").read_text() == "old"
    assert load_table(foreign).grid == small().grid


@pytest.mark.parametrize("survived", [0, 3, 7, 10])
def test_an_interruption_among_the_renames_restores_the_old_table(foreign, monkeypatch, survived):
    before, calls, rename = (
        {path: path.read_bytes() for path in foreign.iterdir()},
        itertools.count(),
        Path.rename,
    )

    def interrupted(source, target):
        if next(calls) == survived:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_table(small(), foreign, format="compose")
    assert {path: path.read_bytes() for path in foreign.iterdir()} == before
