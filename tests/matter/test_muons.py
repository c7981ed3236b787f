import numpy as np
import pytest
from scipy.optimize import brentq

import jaxflt
from jaxflt.constants import HBAR_C3, MUON_MASS
from jaxflt.formats.tables import FORMATS

pytestmark = pytest.mark.slow


def test_independent_calculation(reference):
    rows = np.genfromtxt(reference / "muons.states.csv", delimiter=",", names=True)
    found = jaxflt.state(
        jaxflt.load_model(reference / "muons.toml"), *(rows[x] for x in rows.dtype.names[:3])
    )
    for name in rows.dtype.names[3:]:
        np.testing.assert_allclose(getattr(found, name), rows[name], rtol=1e-8, err_msg=name)


def test_the_gas_converges_everywhere_and_has_its_threshold():
    random = np.random.default_rng(3)
    n_b, temperature = np.exp(random.uniform(np.log([[1e-12], [0.01]]), np.log([[10], [158]]), (2, 3000)))
    y_e, temperature[::3] = random.uniform(-0.5, 0.6, 3000), 0.0
    found = jaxflt.state(jaxflt.Leptons(muons=True), n_b, temperature, y_e)
    assert not found.status.any()
    k_squared = np.maximum(found.mu_e[::3] ** 2 - MUON_MASS**2, 0)
    muons = np.sign(y_e[::3]) * k_squared**1.5 / (3 * np.pi**2 * HBAR_C3)
    np.testing.assert_allclose(found.y_mu[::3], muons / n_b[::3], atol=1e-9)
    assert 50 < np.count_nonzero(muons) < 900


def free_quarks(mu_d, strange=600.0, bag=60.0):
    """n_B, p, Y_mu and mu_B of neutral free quarks with electrons and muons. The heavy s keeps mu_e high."""

    def seas(mu_e):
        species = (6, mu_d - mu_e, 0), (6, mu_d, 0), (6, mu_d, strange), (2, mu_e, 0), (2, mu_e, MUON_MASS)
        for g, mu, m in species:
            k = np.sqrt(max(mu**2 - m**2, 0))
            p = k * mu * (2 * k**2 - 3 * m**2) + (3 * m**4 * np.arcsinh(k / m) if m else 0)
            yield np.array([k**3 / 6, p / 48]) * g / (np.pi**2 * HBAR_C3)

    mu_e = brentq(lambda x: np.array([2, -1, -1, -3, -3]) @ np.array(list(seas(x)))[:, 0], 0, mu_d / 2)
    n, p = np.transpose(list(seas(mu_e)))
    return n[:3].sum() / 3, p.sum() - bag, 3 * n[4] / n[:3].sum(), 3 * mu_d - mu_e


@pytest.mark.long
def test_a_cold_file_has_its_muons_taken_out(tmp_path):
    n_b, pressure, y_mu, mu_b = np.transpose([free_quarks(mu) for mu in np.linspace(400, 660, 300)])
    inner = slice(20, -20, 20)

    def model(header, columns, keys):
        np.savetxt(tmp_path / "cold.dat", np.transpose(columns), header=header)
        (tmp_path / "m.toml").write_text(
            f"[quarks]\nmass_squared = [0.0, 0.0, 360000.0]\n[leptons]\nmuons = true\n"
            f'[cold]\nkind = "file"\npath = "cold.dat"\nmatter = "quarks"\n{keys}'
        )
        return jaxflt.load_model(tmp_path / "m.toml")

    columns = [n_b, pressure, n_b * mu_b - pressure]
    header = "n_B[fm^-3] p[MeV/fm^3] e[MeV/fm^3]"
    shown, told = model(f"{header} Y_mu", [*columns, y_mu], ""), model(header, columns, "muons = true")
    assert y_mu.max() > 1e-4
    for one in shown, told:
        # Free quarks have no interaction left, once every lepton is out.
        np.testing.assert_allclose(one.first.vector_potential(n_b[inner]), 0, atol=1e-10)
        found = jaxflt.beta_equilibrium(one, n_b[inner])
        np.testing.assert_allclose(found.pressure, pressure[inner], rtol=2e-7)
        np.testing.assert_allclose(found.y_mu, y_mu[inner], atol=1e-8)
    assert np.abs(model(header, columns, "").first.vector_potential(n_b[inner])).max() > 2e-3


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_says_what_its_axis_is(tmp_path, format):
    model = jaxflt.load_model("flt").first + jaxflt.Leptons(muons=True)
    grid = jaxflt.Grid(np.geomspace(0.4, 1, 5), np.geomspace(1, 30, 4), np.linspace(0.1, 0.5, 3))
    jaxflt.save_table(table := jaxflt.build_table(model, grid), tmp_path / "t", format=format)
    back = jaxflt.load_table(tmp_path / "t")
    assert any("Y_e + Y_mu" in note for note in back.notes)
    if format != "stellarcollapse":
        np.testing.assert_allclose(back.y_mu, table.y_mu, rtol=1e-14)
    if format == "compose":
        row = (tmp_path / "t" / "eos.compo").read_text().splitlines()[-1].split()
        amounts = dict(zip(row[5:9:2], map(float, row[6:9:2]), strict=False))
        assert amounts["1"] > 0.1 and amounts["0"] + amounts["1"] == pytest.approx(0.5)
