import h5py
import numpy as np
import pytest
from toy_matter import GRID, changed, toy_table
from typer.testing import CliRunner

from jaxflt import JaxfltError, load_table, save_table
from jaxflt.cli import app
from jaxflt.formats.tables import FORMATS

M_N = 939.56536


def convert(source, output, format, *options):
    command = ["convert", str(source), "-o", str(output), "--format", format, *options]
    return CliRunner().invoke(app, command, catch_exceptions=False).output


def repairs(path):
    return [note for note in load_table(path).notes if note.startswith("Repair")]


@pytest.fixture(scope="module")
def table():
    return changed(toy_table(quarks=0.4), cs2=(np.s_[50, :3, 2], 0.0))


@pytest.fixture(scope="module")
def written(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for format in FORMATS:
        save_table(table, folder / format, format=format)
    return folder


@pytest.mark.parametrize("second", FORMATS)
@pytest.mark.parametrize("first", FORMATS)
@pytest.mark.slow
def test_every_format_becomes_every_other(table, written, tmp_path, first, second):
    assert "for a simulation" in convert(written / first, tmp_path / "once", second)
    back = load_table(tmp_path / "once")
    for name in ("pressure", "energy_density", "mu_b", "mu_q", "x_n", "x_p", "a_heavy", "quark_fraction"):
        np.testing.assert_allclose(
            back.fields[name], table.fields[name], rtol=1e-11, atol=1e-10, err_msg=name
        )
    if second != "compose":  # whose text is slow, and which holds nothing that is ever repaired
        convert(tmp_path / "once", tmp_path / "twice", second)
        assert load_table(tmp_path / "twice").notes == back.notes


@pytest.mark.parametrize("format", ["stellarcollapse", "athtab", "eoscompose"])
def test_a_floor_is_recorded_once_and_only_where_it_is_held(written, tmp_path, format):
    convert(written / "stellarcollapse", tmp_path / "other", format)
    (note,) = repairs(tmp_path / "other")
    assert "at 3 nodes" in note
    convert(tmp_path / "other", tmp_path / "text", "compose")
    assert not repairs(tmp_path / "text")


def test_a_zero_point_in_doubt_is_not_passed_on_as_a_fact(table, tmp_path):
    save_table(table, tmp_path / "table.h5", format="stellarcollapse")
    with h5py.File(tmp_path / "table.h5", "r+") as file:
        true, file["energy_shift"][0] = float(file["energy_shift"][0]), 7.0
    with pytest.raises(JaxfltError, match="in doubt"):
        convert(tmp_path / "table.h5", tmp_path / "out.h5", "native")
    convert(tmp_path / "table.h5", tmp_path / "out.h5", "native", "--energy-shift", repr(true))
    np.testing.assert_allclose(
        load_table(tmp_path / "out.h5").energy_density, table.energy_density, rtol=1e-12
    )


@pytest.mark.parametrize("output", ["compose", "compose/eos.thermo", "."])
def test_the_input_is_never_the_output(written, output):
    with pytest.raises(JaxfltError, match="input"):
        convert(written / "compose", written / output, "native" if "thermo" in output else "compose")


def test_eoscompose_as_fil_reads_it(table, written):
    with h5py.File(written / "eoscompose") as file:
        counts = [file["Parameters"].attrs[f"points{axis}"][0] for axis in ("nb", "t", "yq")]
        thermo = dict(zip(file["Thermo_qty/index_thermo"], file["Thermo_qty/thermo"], strict=True))
        pairs = dict(zip(file["Composition_pairs/index_yi"], file["Composition_pairs/yi"], strict=True))
        assert file["Thermo_qty"].attrs["pointsqty"] == len(thermo) and tuple(counts) == GRID.shape
        for group in ("Composition_quadrupels", "Composition_quadruples"):
            assert file[group].attrs["pointsav"] == 1
            np.testing.assert_allclose((file[group]["yav"][0] * file[group]["aav"][0]).T, table.x_heavy)
    energy = table.energy_density / (GRID.n_b[:, None, None] * M_N) - 1
    expected = {1: table.pressure, 2: table.entropy_per_baryon, 3: table.mu_b - M_N, 4: table.mu_q, 7: energy}
    for index, values in (expected | {5: table.mu_q + table.mu_e, 12: np.maximum(table.cs2, 1e-6)}).items():
        np.testing.assert_allclose(
            thermo[index].T, values, rtol=1e-12, atol=1e-12 * (index > 1), err_msg=index
        )
    np.testing.assert_allclose(
        [pairs[10].T, pairs[11].T, 4 * pairs[4002].T], [table.x_n, table.x_p, table.x_alpha]
    )


def test_eoscompose_in_the_order_of_another_writer(table, written, tmp_path):
    with h5py.File(written / "eoscompose") as ours, h5py.File(tmp_path / "eoscompose.h5", "w") as file:
        ours.copy("Parameters", file)
        for name in ("thermo", "index_thermo"):
            file[f"Thermo_qty/{name}"] = ours[f"Thermo_qty/{name}"][()][[6, 4, 3, 2, 1, 0]]
    np.testing.assert_allclose(load_table(tmp_path / "eoscompose.h5").mu_b, table.mu_b, rtol=1e-12)
    with h5py.File(tmp_path / "eoscompose.h5", "r+") as file:
        file["Thermo_qty/index_thermo"][0] = 21
    with pytest.raises(JaxfltError, match=r"lacks the thermodynamic quantities \[7\]"):
        load_table(tmp_path / "eoscompose.h5")
