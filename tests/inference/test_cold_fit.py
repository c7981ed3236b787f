"""From a cold file's composition to hot states."""

import warnings

import jax
import numpy as np
import pytest
from differencing import QUICK
from scipy_njl import NJL
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.cli import app
from jaxflt.thermo import summands

pytestmark = pytest.mark.slow

state = jax.jit(jaxflt.state, compiler_options=QUICK)
GRID = (
    "[grid]\nn_b = { min = 0.5, max = 1.2, points = 30 }\ntemperature = { min = 1, max = 60, points = 20 }\n"
)
GRID += "y_e = { min = 0.05, max = 0.5, points = 3 }\n"


def model_file(folder, cold, more='[leptons]\nkind = "none"\n'):
    (folder / "model.toml").write_text(f'[cold]\nkind = "file"\npath = "{cold}"\n{more}')
    return folder / "model.toml"


def rows_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


def liquid(reference, name, columns, rows=slice(None)):
    n_b, _, energy_density, _, *rest = rows_of(reference / f"njl_{name}.cold.csv")[:, rows]
    known = dict(zip(("y_e", "y_s", "m_u", "m_d", "m_s", "gap"), rest, strict=True))
    composition = {key: known[key] for key in columns}
    return jaxflt.FermiLiquid(
        jaxflt.ColdTable(n_b=n_b, energy_density=energy_density, composition=composition)
    )


def assert_hot_states_hold(model, hot, pressure, entropy, mu_q, y_s):
    found = state(model, *(np.resize(hot[name], 60) for name in ("n_b", "temperature", "y_e")))
    assert not found.status.any()
    limits = dict(pressure=(pressure, 0), entropy_per_baryon=(entropy, 1e-12), mu_q=(0, mu_q), y_s=(0, y_s))
    for name, tolerances in limits.items():
        np.testing.assert_allclose(getattr(found, name), np.resize(hot[name], 60), *tolerances, err_msg=name)


@pytest.mark.parametrize("name", ["unpaired", pytest.param("2sc", marks=pytest.mark.long)])
def test_the_command_gives_the_true_hot_states_from_the_cold_file_alone(reference, tmp_path, name):
    source = model_file(
        tmp_path, reference / f"njl_{name}.cold.csv", '[quarks]\nvelocity = 1.1\n[leptons]\nkind = "none"\n'
    )
    arguments = ["fit", str(source), "--target", "cold", "-o", str(tmp_path / "fitted.toml")]
    report = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    assert "not determined" not in report
    hot = np.genfromtxt(reference / f"njl_{name}.hot.csv", delimiter=",", names=True)
    assert_hot_states_hold(
        summands(jaxflt.load_model(tmp_path / "fitted.toml"))[0], hot, 0.013, 0.007, 4.5, 0.003
    )


@pytest.mark.parametrize(
    "njl", [NJL(), pytest.param(NJL(diquark=2.3), marks=pytest.mark.long)], ids=["unpaired", "2sc"]
)
def test_an_njl_model_with_other_couplings(njl):
    def columns(points):
        rows = [njl.state(*point) | dict(n_b=point[0], temperature=point[1]) for point in points]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    cold = columns([(n_b, 0.0) for n_b in np.linspace(0.4, 1.4, 51)])
    table = jaxflt.ColdTable(
        **{name: cold[name] for name in ("n_b", "pressure", "energy_density")},
        composition={name: cold[name] for name in ("y_e", "y_s", "m_u", "m_s", "gap")},
    )
    hot = columns([(n, t, y) for n in (0.6, 0.9, 1.25) for t in (10.0, 25.0, 50.0) for y in (0.1, 0.4)])
    assert_hot_states_hold(jaxflt.fit_cold(jaxflt.FermiLiquid(table)).model, hot, 0.03, 0.03, 10, 0.02)


@pytest.mark.parametrize("name", ["unpaired", "2sc"])
def test_the_two_fractions_alone_tell_whether_the_quarks_pair(reference, name):
    result = jaxflt.fit_cold(liquid(reference, name, ["y_e", "y_s"]))
    assert ("quarks.diquark_coupling" in result.parameters) == (name == "2sc")
    assert result.parameters["quarks.strange_mass"] == pytest.approx(463, rel=0.01)


def test_rows_without_strange_quarks_leave_their_response_open(reference):
    result = jaxflt.fit_cold(liquid(reference, "unpaired", ["y_s", "m_s", "gap"], slice(12)))
    assert list(result.parameters) == ["quarks.strange_mass"]
    assert result.undetermined == {"quarks.mass_response": 0, "quarks.nonlinearity": 0}
    assert str(result).count("not determined") == 2


@pytest.mark.parametrize("sign", ["fractions", "gaps", "name"])
@pytest.mark.long
def test_cfl_rows_are_left_out_with_a_warning(reference, tmp_path, sign):
    header, *lines = (reference / "njl_2sc.cold.csv").read_text().split("\n")[:-1]
    rows = [line.split(",") for line in lines]
    for row in rows:
        dense = float(row[0]) > 0.99
        row[4:6] = ["0", "1" if sign == "fractions" else "0.99"] if dense else row[4:6]
        row += [str(170 * (dense and sign == "gaps")), "CFL" if dense and sign == "name" else "other"]
    (tmp_path / "cold.csv").write_text("\n".join([header + ",Delta_us,phase", *map(",".join, rows)]))
    with pytest.warns(JaxfltWarning, match=r"CFL in 21 rows, from 1 to 1\.4 fm\^-3.*Y_s is 0\.42 to 0\.66"):
        result = jaxflt.fit_cold(jaxflt.load_model(model_file(tmp_path, "cold.csv")))
    assert result.errors["y_s"] < 0.003


def test_what_cannot_be_fitted_says_why(reference):
    with pytest.raises(JaxfltError, match="no composition"):
        jaxflt.fit_cold(jaxflt.load_model("flt"))
    with pytest.raises(JaxfltError, match="built-in"):
        jaxflt.fit_cold(jaxflt.load_model("bag"))
    with pytest.raises(JaxfltError, match="1 are left"):
        jaxflt.fit_cold(liquid(reference, "2sc", ["y_s"]), n_b=(0.49, 0.51))
    with pytest.raises(JaxfltError, match="velocity"):
        jaxflt.fit_cold(liquid(reference, "2sc", ["y_s"]), "velocity")


@pytest.mark.unoptimised
@pytest.mark.long
def test_a_tables_notes_give_the_fit_command_until_it_is_fitted_and_compose_keeps_the_mass(
    reference, tmp_path
):
    source = model_file(tmp_path, reference / "njl_unpaired.cold.csv", GRID)
    notes = " ".join(jaxflt.build_table(model := jaxflt.load_model(source)).notes)
    assert "differs from the cold input's by up to 0.9" in notes and "jaxflt fit MODEL --target cold" in notes

    jaxflt.save_model(jaxflt.fit_cold(model).model, tmp_path / "fitted.toml")
    report = jaxflt.write_table(tmp_path / "fitted.toml", tmp_path / "table", format="compose")
    assert report.fit and "agrees with the cold input's" in report.notes[1] and "--target" not in str(report)
    first = np.loadtxt(tmp_path / "table" / "eos.micro", max_rows=1)
    assert list(first[3::1][[0, 1, 3, 5, 7]]) == [4, 500041, 501041, 502041, 500060]
    assert (
        first[9] * 93.5 == pytest.approx(463, rel=0.01) == jaxflt.load_table(tmp_path / "table").m_s[0, 0, 0]
    )


def test_columns_in_gev_or_under_other_names_are_read(reference, tmp_path):
    n_b, pressure, energy_density, _, _, y_s, m_u, *_ = rows_of(reference / "njl_2sc.cold.csv")
    columns = np.transpose([n_b, pressure, energy_density, m_u / 1000, y_s])[::-1]
    np.savetxt(
        tmp_path / "cold.csv", columns, delimiter=",", header="n_b,p,e,M_u [GeV],strangeness", comments=""
    )
    found = jaxflt.load_cold(tmp_path / "cold.csv", columns={"y_s": "strangeness"}).composition()
    np.testing.assert_allclose(
        [found.n_b, found.columns["m_u"], found.columns["y_s"]], [n_b, m_u, y_s], 1e-12
    )


@pytest.mark.parametrize("label", ["Delta", "M_s", "M_s [Msun]"])
def test_a_column_that_only_looks_like_a_mass_or_a_gap_is_left_out(reference, tmp_path, label):
    n_b, p, e, *_ = rows_of(reference / "njl_2sc.cold.csv")
    columns = np.transpose([n_b, p, e, 1 / 3 - p / e])
    np.savetxt(tmp_path / "cold.csv", columns, delimiter=",", header=f"n_b,p,e,{label}", comments="")
    with pytest.warns(JaxfltWarning, match="ignored the column"):
        assert jaxflt.load_cold(tmp_path / "cold.csv").composition() is None


@pytest.mark.unoptimised
@pytest.mark.long
def test_rg_njl_fitted_and_joined_to_dd2_is_convex_inside_its_own_jump(published, tmp_path):
    hadrons = '[hadrons]\nkind = "dd2"\nnuclei = false\n'
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
        model = jaxflt.load_model(model_file(tmp_path, published / "cold" / "RG-NJL1_compose", hadrons))
    with pytest.warns(JaxfltWarning, match=r"CFL in 69 rows, from 0\.755"):
        result = jaxflt.fit_cold(model)
    assert result.errors["y_s"] < 0.005 and result.errors["gap"] < 3
    grid = jaxflt.Grid(
        np.geomspace(0.09, 1.2, 160), [3.0, 28.0, 74.0, 97.46, 115.0, 128.0], [0.03, 0.11, 0.14, 0.5]
    )
    table = jaxflt.build_table(result.model, grid)
    assert not table.status.any() and table.cs2.min() > 0
    assert np.all(np.diff(table.pressure, axis=0) > -1e-7 * table.pressure[1:])
