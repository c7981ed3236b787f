import dataclasses
import os
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from toy_matter import GRID, changed, failed_tests, tabulate, toy, toy_table

from jaxflt import Grid, JaxfltError, JaxfltWarning, Table, check_table, load_table, save_table
from jaxflt.formats.tables import FORMATS, detect_format, write_blocks
from jaxflt.tables.table import COMPOSITION_FIELDS, REQUIRED_FIELDS, Block, blocks_of

EXPORTS = FORMATS[1:]
HOSTILE = 'path = "<metadataend>"\r\n<fieldsend>\n# μ = 100% + ' + "long " * 200


def never():
    raise AssertionError("a block was asked for")
    yield


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("quarks", [0.0, 0.4, 1.0])
def test_round_trip(tmp_path, format, quarks):
    table = dataclasses.replace(toy_table(quarks=quarks), model_text=HOSTILE, notes=["A caveat."])
    save_table(table, tmp_path / "table", format=format)
    back = load_table(tmp_path / "table")
    assert detect_format(tmp_path / "table") == format
    assert (back.model_text, back.notes[0]) == (HOSTILE, "A caveat.")
    assert [path.name for path in tmp_path.iterdir()] == ["table"]
    for name in "n_b", "temperature", "y_e", "pressure", "energy_density", "entropy_per_baryon":
        np.testing.assert_allclose(getattr(back, name), getattr(table, name), rtol=3e-14, err_msg=name)
    for name in ("mu_b", "mu_q", "mu_e", *COMPOSITION_FIELDS):
        np.testing.assert_allclose(
            back.fields[name], table.fields[name], rtol=1e-13, atol=1e-11, err_msg=name
        )
    for name in back.fields.keys() & {"cs2", "heat_capacity", "dp_dt", "adiabatic_index"}:
        np.testing.assert_allclose(back.fields[name], table.fields[name], rtol=1e-12, err_msg=name)
    assert (np.diff(back.energy_density, axis=1) > 0).all()


@pytest.mark.parametrize("format", FORMATS)
def test_blocks_of_any_width_stream_to_a_checked_file(tmp_path, format):
    table, notes = toy_table(), []

    def blocks():
        for whole in blocks_of(table):
            for start in range(0, GRID.shape[1], 16):
                part = slice(start, start + 16)
                yield Block(part, whole.y_e_index, {name: x[:, part] for name, x in whole.fields.items()})
        notes.append("Known only at the end.")

    report = write_blocks(tmp_path / "table", GRID, blocks(), format=format, notes=notes)
    assert [finding.test for finding in report.findings] == ["no_potentials"] * (format == "pycompose")
    assert "Known only at the end." in str(report)
    np.testing.assert_allclose(load_table(tmp_path / "table").pressure, table.pressure, rtol=3e-14)


def test_a_later_native_version_is_refused(tmp_path):
    save_table(toy_table(), tmp_path / "table.h5")
    with h5py.File(tmp_path / "table.h5", "r+") as file:
        assert file["mu_b"].attrs["units"] == "MeV" and file["mu_b"].dims[1][0].name == "/temperature"
        file.attrs["format_version"] = 2
    with pytest.raises(JaxfltError, match="Upgrade"):
        load_table(tmp_path / "table.h5")


@pytest.mark.parametrize("format", ["stellarcollapse", "athtab", "pycompose"])
def test_the_cs2_floor_is_applied_and_recorded(tmp_path, format):
    table = changed(toy_table(), cs2=(np.s_[50, :3, 2], [0.0, 1e-9, -1e-12]))
    save_table(table, tmp_path / "table", format=format)
    back = load_table(tmp_path / "table")
    np.testing.assert_allclose(back.cs2[50, :3, 2], 1e-6, rtol=1e-12)
    assert any("floor of 1e-06 c^2 at 3 nodes" in note for note in back.notes)
    assert check_table(back).fit


@pytest.mark.parametrize("format", ["stellarcollapse", "athtab", "pycompose"])
def test_the_floor_does_not_hide_an_instability(tmp_path, format):
    save_table(changed(toy_table(), cs2=((50, 2, 2), -0.3)), tmp_path / "table", format=format)
    back = load_table(tmp_path / "table")
    assert back.cs2[50, 2, 2] == pytest.approx(-0.3)
    assert failed_tests(check_table(back)) == {"cs2_positive"}


def test_missing_derivatives_come_from_differences_with_a_note(tmp_path):
    grid = Grid(np.geomspace(1e-3, 8, 66), np.geomspace(22, 158, 37), GRID.y_e)  # the published spacing
    table = tabulate(toy(), grid)
    bare = Table(grid, {name: table.fields[name] for name in REQUIRED_FIELDS})
    save_table(bare, tmp_path / "table", format="stellarcollapse")
    back = load_table(tmp_path / "table")
    assert "differences" in back.notes[0] and "no composition" in back.notes[-1]
    for name in "cs2", "heat_capacity":
        np.testing.assert_allclose(back.fields[name], table.fields[name], rtol=0.01)


@pytest.mark.parametrize("format", EXPORTS)
def test_a_failed_node_is_refused_and_the_old_table_survives(tmp_path, format):
    save_table(toy_table(), tmp_path / "table", format=format)
    with pytest.raises(JaxfltError, match=r"pressure has no value at 1 node \(n_B 1e-12"):
        save_table(changed(toy_table(), pressure=((0, 0, 5), np.nan)), tmp_path / "table", format=format)
    assert np.isfinite(load_table(tmp_path / "table").pressure).all()
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("format", FORMATS)
def test_negative_pressure_goes_only_where_no_logarithm_is_taken(tmp_path, format):
    table = changed(toy_table(), pressure=(0, -1.0))
    if format in ("stellarcollapse", "athtab", "eoscompose"):
        with pytest.raises(JaxfltError, match="logarithms"):
            save_table(table, tmp_path / "table", format=format)
    else:
        report = write_blocks(tmp_path / "table", GRID, blocks_of(table), format=format)
        assert "pressure_positive" in failed_tests(report)
        np.testing.assert_allclose(load_table(tmp_path / "table").pressure[0], -1)


@pytest.mark.parametrize(
    ("name", "grid", "format", "message"),
    [
        ("table", GRID, "stellar", "Did you mean|Choose from"),
        ("table", dataclasses.replace(GRID, y_e=[0.1, 0.2, 0.5]), "athtab", "lacks in y_e"),
        (
            "table",
            dataclasses.replace(GRID, temperature=[0.0, 1.0]),
            "stellarcollapse",
            "lacks in temperature",
        ),
        ("table", Grid(*[np.arange(1.0, 1e5)] * 3), "native", "GB free"),
        ("absent/table", GRID, "compose", "does not exist"),
        (".", GRID, "native", "not a regular file"),
    ],
)
def test_what_must_fail_is_refused_before_any_block(tmp_path, name, grid, format, message):
    with pytest.raises(JaxfltError, match=message):
        write_blocks(tmp_path / name, grid, never(), format=format)


def test_too_few_blocks_leave_no_file(tmp_path):
    with pytest.raises(JaxfltError, match="ended before"):
        write_blocks(tmp_path / "table", GRID, list(blocks_of(toy_table()))[:-1])
    assert not list(tmp_path.iterdir())


INTERRUPTED = """
import os, resource, signal, sys
from jaxflt.formats.tables import FORMATS, load_table, write_blocks
from jaxflt.tables.table import blocks_of

table = load_table("native")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, resource.RLIM_INFINITY))
for format in FORMATS:
    try:
        write_blocks(format, table.grid, blocks_of(table), format=format)
    except OSError as error:
        print(error.strerror, flush=True)

def killed():
    yield next(blocks_of(table))
    os.kill(os.getpid(), signal.SIGKILL)

write_blocks("native", table.grid, killed())
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_full_disk_or_a_kill_damages_nothing(tmp_path):
    for format in FORMATS:
        save_table(toy_table(), tmp_path / format, format=format)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (-9, "File too large\n" * len(FORMATS), "")
    assert all(path.read_bytes() == content for path, content in before.items())
    save_table(toy_table(), tmp_path / "native")  # clears what the kill left
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(before)


@pytest.mark.parametrize("format", ["native", "stellarcollapse"])
def test_memory_does_not_grow_with_the_number_of_planes(tmp_path, format):
    plane, peaks = toy_table().plane(3), []
    for planes in 4, 40:
        grid = dataclasses.replace(GRID, y_e=np.linspace(0.1, 0.5, planes))
        blocks = (Block(slice(None), k, {name: x.copy() for name, x in plane.items()}) for k in range(planes))
        tracemalloc.start()
        write_blocks(tmp_path / "table", grid, blocks, format=format)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("format", ["native", "stellarcollapse", "athtab", "pycompose"])
def test_a_file_cut_short_gives_a_short_error(tmp_path, format):
    save_table(toy_table(), tmp_path / "table", format=format)
    for size in 100_000, 100, 0:
        os.truncate(tmp_path / "table", size)
        with pytest.raises(JaxfltError):
            load_table(tmp_path / "table")


def test_zero_points_are_refused_for_a_format_that_fixes_them(tmp_path):
    save_table(toy_table(), tmp_path / "table")
    with pytest.raises(JaxfltError, match="Remove baryon_mass"):
        load_table(tmp_path / "table", baryon_mass=939.0)


def test_athtab_as_athenak_reads_it(tmp_path):
    table = dataclasses.replace(toy_table(), model_text=HOSTILE)
    save_table(table, tmp_path / "table", format="athtab")
    header, _, raw = (tmp_path / "table").read_bytes().partition(b"<fieldsend>\n")
    lines = header.decode("ascii").splitlines()
    assert max(map(len, lines)) < 256 and sum(line[0] == "<" for line in lines) == 7
    assert lines[lines.index("<pointsbegin>") + 1 :][:3] == ["nb=66", "yq=7", "t=37"]
    names, values = lines[lines.index("<fieldsbegin>") + 1 :], np.frombuffer(raw, "<f8")
    np.testing.assert_array_equal(values[66:73], GRID.y_e)
    q = dict(zip(names, values[110:].reshape(-1, 66, 7, 37)[:, 60, 2, 30], strict=True))
    at = {name: x[60, 30, 2] for name, x in table.fields.items()}
    assert q["Q1"] * GRID.n_b[60] == pytest.approx(at["pressure"])
    assert (q["Q7"] + 1) * 939.56536 * GRID.n_b[60] == pytest.approx(at["energy_density"])
    assert (q["Q5"] - q["Q4"]) * 939.56536 == pytest.approx(at["mu_e"])
    assert (q["cs2"], 4 * q["Y[He4]"]) == pytest.approx((at["cs2"], at["x_alpha"]))


def test_published_tables_load(published):
    folder = published / "hadronic"
    athtab = load_table(folder / "SFHo_reduced.athtab")
    with pytest.warns(JaxfltWarning, match="NaN or infinity in a_heavy, z_heavy at 47 nodes"):
        pycompose = load_table(folder / "SFHo_pycompose_5x3x10.h5")
    with pytest.warns(JaxfltWarning, match=r"give energy_shift = 1\.27"):
        load_table(folder / "SFHo_stellarcollapse_13x11x7.h5")
    legacy = load_table(folder / "SFHo_stellarcollapse_13x11x7.h5", energy_shift=1.274e18)
    assert (athtab.grid.shape, pycompose.grid.shape) == ((39, 39, 20), (5, 10, 3))

    def cold_energy(table):  # per baryon, at 1e-5 fm^-3, 0.1 MeV and Y_e = 0.6
        energy = table.energy_density[:, np.abs(table.temperature - 0.1).argmin(), -1] / table.n_b
        return np.exp(np.interp(np.log(1e-5), np.log(table.n_b), np.log(energy - 925)))

    assert cold_energy(athtab) == pytest.approx(cold_energy(pycompose), abs=0.1)
    assert cold_energy(legacy) == pytest.approx(cold_energy(pycompose), abs=0.5)
