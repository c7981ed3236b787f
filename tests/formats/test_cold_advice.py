"""Cold files that are easy to misread. Each piece of advice is tested by following it."""

import re
import tomllib

import h5py
import numpy as np
import pytest

from jaxflt import JaxfltError, JaxfltWarning, load_cold
from jaxflt.config.cold_file import ColdFileSection
from jaxflt.constants import MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3
from jaxflt.formats.columns import read_columns


@pytest.fixture(scope="module")
def whole(faults):
    """The columns n_B, p and e, in MeV and fm."""
    return np.loadtxt(faults / "stars/whole.csv", delimiter=",", skiprows=1).T


def assert_is_whole(table, whole):
    np.testing.assert_allclose(table.nodes[:3], whole, rtol=1e-3)


def refusal(path, **keys):
    with pytest.raises(JaxfltError) as error:
        load_cold(path, **keys)
    return str(error.value)


def keys_in(message):
    return tomllib.loads("\n".join(re.findall(r"\w+ = (?:\{.*?\}|\[.*?\])", message)))


def cold_section(path):
    """The file that a model file names, and its other keys."""
    keys = tomllib.loads(path.read_text())["cold"]
    del keys["kind"]
    return path.parent / keys.pop("path"), keys


def write(path, header, *columns):
    np.savetxt(path, np.transpose(columns), header=header, comments="")
    return path


def test_lorene_with_a_commented_count_and_a_short_header(faults, whole):
    path = faults / "readers/short_header.lorene"
    assert_is_whole(load_cold(path), whole)
    assert not any(read_columns(path, max_bytes=10**5).names.values())


def test_other_files_without_a_plain_count(tmp_path, whole):
    n_b, pressure, energy_density = whole * np.array([[1], [MEV_FM3_IN_DYN_CM2], [MEV_FM3_IN_G_CM3]])
    index = np.arange(len(n_b))
    for header, columns in {
        "": (index, n_b, energy_density, pressure),
        f"{len(n_b)}": (energy_density, pressure, np.sqrt(pressure), 1e39 * n_b),
        "i n [fm^-3] p [dyn/cm^2] e [g/cm^3]": (index, n_b, pressure, energy_density),
    }.items():
        np.savetxt(tmp_path / "cold.dat", np.transpose(columns), header=header)
        assert_is_whole(load_cold(tmp_path / "cold.dat"), whole)


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")
@pytest.mark.parametrize(
    ("name", "highest_density"),
    [
        ("stars/BLQ_gibbs.lorene", 1.2016),
        ("stars/DD2F-SF.lorene", 10.0),
        ("stars/BHB_lp.rns", 1.2022),
        ("stars/QHC18.txt", 1.7043),
        ("stars/ZL_vMIT.dat", 1.92),
        ("cold/lorene_eos_sly4.d", 1.55),
    ],
)
def test_published_stars_need_no_keys(published, name, highest_density):
    assert load_cold(published / name).nodes.n_b[-1] == pytest.approx(highest_density, rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"trust": ["pressure", "energy_density"]}])
def test_one_wrong_column_leaves_the_other_two(faults, keys):
    path = faults / "readers/bad_third_column.csv"
    table = load_cold(path, **keys | keys_in(refusal(path, **keys)))
    given = np.loadtxt(path, delimiter=",", skiprows=1).T[:2] / 1.78266192e12
    np.testing.assert_allclose([table.nodes.pressure[-1], table.nodes.energy_density[-1]], given[:, -1], 1e-8)


def test_trust_is_offered_where_it_works(tmp_path, whole):
    n_b, pressure, energy_density = whole
    path = write(tmp_path / "cold.dat", "n p e", n_b * (1 - 0.3 * n_b), pressure, energy_density)
    keys = keys_in(refusal(path))
    assert keys == {"trust": ["energy_density", "pressure"]}
    assert_is_whole(load_cold(path, **keys), whole)


def test_powers_of_ten_are_read(faults, whole):
    assert_is_whole(load_cold(faults / "readers/power_notation.csv", anchor={"mu_b": 933.0}), whole)


@pytest.mark.parametrize(("row", "line"), [(0, 2), (-1, 162)])
@pytest.mark.parametrize("notation", ["{}(3)", "np.float64({})"])
def test_an_end_row_in_an_unknown_notation_is_named(tmp_path, whole, notation, row, line):
    rows = [",".join(map(str, values)) for values in whole.T]
    rows[row] = ",".join(map(notation.format, whole.T[row]))
    (tmp_path / "cold.csv").write_text("\n".join(["n,p,e", *rows]))
    assert re.search(f"line {line}: .* cannot be read as a number", refusal(tmp_path / "cold.csv"))


def test_a_wide_file_has_one_reading(faults):
    path = faults / "readers/wide.dat"
    keys = keys_in(refusal(path))
    assert keys["columns"] == {"n_b": "rho", "energy_density": 2, "pressure": 3}
    with pytest.warns(JaxfltWarning, match="negative pressure"):
        _, pressure, energy_density, _ = load_cold(path, **keys).nodes
    np.testing.assert_allclose(energy_density, 3 * pressure + 240, rtol=1e-6)  # the bag of good.csv


def test_one_of_several_groups_is_chosen_in_a_model_file(faults):
    path = faults / "readers/two_groups.h5"
    assert 'key analysis to one of "first", "second"' in refusal(path)
    for analysis, rows in ("first", 161), ("second", 81):
        table = ColdFileSection(kind="file", path=path.name, analysis=analysis).build(path.parent)
        assert len(table.nodes.n_b) == rows
    assert "Remove the key analysis" in refusal(faults / "good.csv", analysis="first")


def test_logarithms_are_named_and_read_on_request(faults, whole):
    path, keys = cold_section(faults / "readers/log10_columns.toml")
    message = refusal(path, **keys)
    assert "look like logarithms" in message
    np.testing.assert_allclose(load_cold(path, **keys, **keys_in(message)).nodes[1:3], whole[1:], rtol=1e-6)


@pytest.mark.parametrize("header", ["", "n p e", "n log(p) log(e)"])
def test_natural_logarithms_that_turn_negative_are_found(tmp_path, whole, header):
    path = write(tmp_path / "cold.dat", header, whole[0], *np.log(whole[1:]))
    assert_is_whole(load_cold(path, **keys_in(refusal(path))), whole)


@pytest.mark.parametrize(
    ("header", "logarithm"),
    [
        ("n_b log10(p) [dyn/cm^2] log10(e) [g/cm^3]", np.log10),
        ("n_b log10_p_dyn_cm2 logE_g_cm3", np.log10),
        ("n_b, lg(P [dyn/cm^2]), lg(eps / g cm^-3)", np.log10),
        ("n_b p [ln dyn/cm^2] e [ln g/cm^3]", np.log),
    ],
)
def test_a_header_can_state_logarithms(tmp_path, whole, header, logarithm):
    columns = logarithm(whole[1:] * np.array([[MEV_FM3_IN_DYN_CM2], [MEV_FM3_IN_G_CM3]]))
    path = write(tmp_path / "cold.dat", f"# {header}", whole[0], *columns)
    assert_is_whole(load_cold(path), whole)
    units = {"pressure": f"{'ln' if logarithm is np.log else 'log10'} dyn/cm^2", "energy_density": "g/cm^3"}
    assert_is_whole(load_cold(path, units=units), whole)


def test_rival_readings_have_hints_that_differ(faults, whole):
    path, keys = cold_section(faults / "readers/si_n_p.toml")
    tables = {}
    for choice in refusal(path, **keys).split("; "):
        hint, advised = float(re.search(r"if p ends near (\d+)", choice)[1]), keys_in(choice)
        tables[advised["units"]["pressure"]] = table = load_cold(path, **keys, **advised)
        assert table.nodes.pressure[-1] == pytest.approx(hint, rel=0.01)
    assert list(tables) == ["Pa", "dyn/cm^2"]
    np.testing.assert_allclose(tables["Pa"].nodes[:2], whole[:2], rtol=1e-6)


def test_a_cold_hdf5_file_may_use_the_names_of_a_3d_table(tmp_path, whole):
    with h5py.File(tmp_path / "cold.h5", "w") as file:
        file["nb"], file["logpress"], file["e"] = whole[0], np.log10(whole[1]), whole[2]
    assert_is_whole(load_cold(tmp_path / "cold.h5"), whole)


@pytest.mark.parametrize(
    ("label", "unit"), [("landau_mass [MeV]", 1), ("m_Landau [GeV]", 1e3), ("landau_mass", 1)]
)
def test_the_landau_mass_is_read_in_mev(tmp_path, whole, label, unit):
    mass = 939 / (1 + 2 * whole[0])
    table = load_cold(write(tmp_path / "cold.dat", f"n p e {label}", *whole, mass / unit))
    np.testing.assert_allclose(table.composition().columns["landau_mass"], mass, rtol=1e-12)


@pytest.mark.parametrize("label", ["landau_mass", "landau_mass [MeV]", "landau_mass [m_n]", "landau_mass/m"])
def test_a_ratio_is_no_landau_mass(tmp_path, whole, label):
    with pytest.warns(JaxfltWarning, match="ratio to the nucleon mass"):
        table = load_cold(write(tmp_path / "cold.dat", f"n p e {label}", *whole, 1 / (1 + 2 * whole[0])))
    assert table.composition() is None


def test_the_published_landau_mass(published):
    columns = load_cold(published / "skyrme/SLy4.cold.csv").composition().columns
    assert (columns["landau_mass"][0], columns["y_e"][0]) == (644.31525, 0.049511638)
