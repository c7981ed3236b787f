import tomllib
import warnings

import numpy as np
import pytest
from cold_samples import smooth

from jaxflt import JaxfltError, JaxfltWarning, load_cold, star_sequence
from jaxflt.config.cold_file import ColdFileSection
from jaxflt.config.sections import parse_toml

N, P, E, MU = smooth(np.geomspace(0.35, 2.0, 60))[0].values()
# One MeV/fm^3 in other units, from CODATA values and not from jaxflt.
DYN, GRAM, PER_M2, MEV4 = 1.602176634e33, 1.78266192e12, 1.32383331e-12, 7683505.57


def write(path, header, *columns):
    np.savetxt(path, np.stack(columns, axis=1), header=header, comments="", fmt="%.12g")
    return path


def write_compose(folder):
    index, zero, m = np.arange(1, 61), np.zeros(60), 939.565
    rows = [zero + 1, index, zero + 1, P / N, zero, MU / m - 1, zero, zero, *[E / N / m - 1] * 2, zero]
    write(folder / "eos.thermo", f"{m} 938.272 1", *rows)
    write(folder / "eos.nb", "1\n60", N)
    for name in ("eos.t", "eos.yq"):
        (folder / name).write_text("1\n1\n0.0\n")
    return folder


def assert_is_the_sample(table):
    for found, expected in zip(table.nodes, (N, P, E, MU), strict=True):
        np.testing.assert_allclose(found, expected, rtol=3e-8)


def advised_keys(path, **keys):
    with pytest.raises(JaxfltError, match="if they are right") as error:
        load_cold(path, **keys)
    return tomllib.loads(str(error.value).split("right: ")[1].replace(" and ", "\n"))


FILES = {
    "rns": ("60", E * GRAM, P * DYN, np.log(MU / MU[0]) * 9e20 + 1, N * 1e39),
    "lorene": ("#\n" * 5 + "60 <-- Number of lines\n#\n#\n#", np.arange(60.0), N, E * GRAM, P * DYN),
    "lal, nine columns": ("", np.arange(60.0), N, E * GRAM, P * DYN, MU, *[0 * N] * 4),
    "MeV and fm": ("n_B P eps", N, P, E),
    "units in brackets": ("# rho [g cm^-3]  p (dyne/cm2)  e [1/m^2]", N * 1.66053907e15, P * DYN, E * PER_M2),
    "units in names": ("nb_fm3 P_GeV_fm3 mu_B_MeV", N, P / 1e3, MU),
    "units in a comment": ("# in MeV^4\nmu_q pressure epsilon", MU / 3, P * MEV4, E * MEV4),
}


@pytest.mark.parametrize("kind", FILES)
def test_files_that_explain_themselves_need_no_keys(tmp_path, kind):
    assert_is_the_sample(load_cold(write(tmp_path / "eos.txt", *FILES[kind])))


def test_compose_by_folder_or_by_file(tmp_path):
    assert_is_the_sample(load_cold(write_compose(tmp_path)))
    assert_is_the_sample(load_cold(tmp_path / "eos.thermo"))


@pytest.mark.parametrize(
    ("others", "quarks"),
    [
        ("10 0.9 11 0.1", {"y_u": 0.0, "y_s": 0.0}),
        ("10 0.9 500 0.0", {"y_u": 0.0, "y_s": 0.0}),
        ("10 0.9 500 0.1", {"y_u": 0.1}),
        ("100 0.9 110 0.1", {}),
    ],
)
def test_compose_keeps_its_leptons_and_shows_that_it_has_no_quarks(tmp_path, others, quarks):
    lines = (f"1 {index} 1 0 4 0 0.06 1 0.04 {others} 0\n" for index in range(1, 61))
    (write_compose(tmp_path) / "eos.compo").write_text("".join(lines))
    columns = load_cold(tmp_path).composition().columns
    assert {name: set(values) for name, values in columns.items()} == {
        name: {value} for name, value in ({"y_e": 0.06, "y_mu": 0.04} | quarks).items()
    }


def test_npz(tmp_path):
    np.savez(tmp_path / "eos.npz", n=N, p=P, e=E, masses=np.ones(7), name="sample")
    assert_is_the_sample(load_cold(tmp_path / "eos.npz"))


def test_lal_asks_for_an_anchor_and_takes_it_from_a_model_file(tmp_path):
    path = write(tmp_path / "eos.dat", "", P * PER_M2, E * PER_M2)
    with pytest.raises(JaxfltError, match="anchor = "):
        load_cold(path)
    text = 'kind = "file"\npath = "eos.dat"\nanchor = { n_b = 0.35 }\nunits = { pressure = "m^-2" }'
    assert_is_the_sample(parse_toml(text, ColdFileSection, "model").build(tmp_path))


@pytest.mark.parametrize(
    "content",
    [
        ("", P * DYN, N * 1e39, E * GRAM),
        ("n[fm^-3] p[MeV/fm^3] e[MeV/fm^3] mu[MeV]", N / 0.16, P, E, MU / 3),
        ("n p[MeV/fm^3] e", N, P / 197.3269804, E),
    ],
)
def test_the_keys_in_the_error_repair_a_missing_or_false_header(tmp_path, content):
    path = write(tmp_path / "eos.txt", *content)
    assert_is_the_sample(load_cold(path, **advised_keys(path)))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (("p e", P, E), {"anchor": {"mu_b": 950.0}}, "no units"),
        (("rho p", E * GRAM, P * DYN), {}, "which columns"),
        (("n p[psi] e", N, P, E), {}, "not a known unit of pressure"),
        (("n p e", N, P, E), {"columns": {"n_b": 1, "pressure": 7}}, "numeric columns: 1 n, 2 p, 3 e"),
        (("n p e", N, P, E), {"columns": {"n_b": 1, "pressure": "n"}}, "twice"),
        (("n p e", N, P, E), {"units": {"presure": "Pa"}}, "Did you mean 'pressure'"),
        (("n p e", N, P, E), {"format": "rns"}, "3 columns"),
        (("n p e", N, P, E), {"format": "npz"}, "not an npz"),
        (("80", *FILES["rns"][1:]), {}, "cut short"),
    ],
)
def test_doubt_names_its_cause(tmp_path, content, keys, message):
    with pytest.raises(JaxfltError, match=message):
        load_cold(write(tmp_path / "eos.txt", *content), **keys)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("eos.t", lambda text: "1\n2\n0.1\n1.0\n", "not a cold"),
        ("eos.nb", lambda text: text[:200], "a value for each index"),
        ("eos.thermo", lambda text: text[: text.rindex("\n", 0, -1)], "a row for each"),
        ("eos.thermo", lambda text: text * 3000, "limit of 10 MB"),
    ],
)
def test_a_damaged_compose_folder_is_refused(tmp_path, name, damage, message):
    path = write_compose(tmp_path) / name
    path.write_text(damage(path.read_text()))
    with pytest.raises(JaxfltError, match=message):
        load_cold(tmp_path)


@pytest.mark.parametrize(
    ("name", "advised", "keys", "top_density"),
    [
        ("RG-NJL2_compose", False, {}, 1.15),
        ("lorene_eos_sly4.d", False, {}, 1.55),
        ("LALSimNeutronStarEOS_SQM1.dat", False, {"anchor": {"n_b": 0.405}}, 5.56),
        ("SQM3_cgs.txt", True, {}, 3.44),
        ("csc_MeV4.csv", True, {}, 3.2),
        ("CSC_v0.70d1.45.csv", True, {}, 1.236),
        ("hsdd2.csv", True, {}, 10.0),
        ("HQC18_jester.npz", True, {}, 1.69),
    ],
)
def test_published_files_load(published, name, advised, keys, top_density):
    path = published / "cold" / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxfltWarning)
        table = load_cold(path, **keys, **(advised_keys(path) if advised else {}))
    assert table.density_range()[1] == pytest.approx(top_density, rel=0.02)


@pytest.mark.parametrize(("name", "jump"), [("RG-NJL1", [0.595, 0.748]), ("RG-NJL2", [0.583, 0.723])])
@pytest.mark.long
def test_rg_njl_needs_no_keys_to_give_its_authors_stars(published, name, jump):
    """Each jump is where the two phases' p(mu_B), continued from the file's nearest rows, cross."""
    folder = published / "cold" / f"{name}_compose"
    with pytest.warns(JaxfltWarning) as caught:
        table, dense = load_cold(folder), load_cold(folder, min_density=0.65)
    assert any(str(warning.message).startswith("energy_density disagrees") for warning in caught)
    np.testing.assert_allclose(table.jumps, [jump], atol=0.001)
    np.testing.assert_allclose(dense.nodes.n_b[0], table.jumps[0, 1], rtol=2e-5)
    mass, radius = np.loadtxt(folder / "eos.mr", delimiter=",").T
    compared = (np.arange(len(mass)) < mass.argmax()) & (mass > 1) & (mass < 0.99 * mass.max())
    with warnings.catch_warnings(action="ignore"):  # like the authors' stars, these have no crust
        stars = star_sequence(table)
    assert stars.max_mass == pytest.approx(mass.max(), rel=0.03)
    np.testing.assert_allclose(stars.at_mass(mass[compared]).radius, radius[compared], rtol=0.02)
