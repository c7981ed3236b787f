"""A user's model, from a file outside the package to tables, stars, fits and posteriors."""

import json
import re
import tomllib

import jax
import numpy as np
import pytest
import scipy_stars
from own_models import FILES, write_examples
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from typer.testing import CliRunner

import jaxflt
from jaxflt import HBAR_C
from jaxflt.cli import app

pytestmark = pytest.mark.slow

GRID = """[grid]
n_b = { min = 0.4, max = 2.0, points = 12 }
temperature = { min = 1.0, max = 40.0, points = 9 }
"""
# Massless quarks have p = (e - 4 B) / 3, whose stars are known.
MASSLESS = FILES["quarks.toml"] + "m_s = 0.0\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_examples(tmp_path_factory.mktemp("mine"))
    (folder / "massless.toml").write_text(MASSLESS + GRID)
    return folder


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def bag_stars(bag):
    return [(0.0, scipy_stars.linear(1 / 3, (4 * bag / (2.25 * HBAR_C * np.pi ** (2 / 3))) ** 0.75, 4 * bag))]


@pytest.mark.unoptimised
@pytest.mark.long
def test_own_quarks_make_a_table(folder):
    result = run("table", folder / "massless.toml", "-o", folder / "quarks.h5", "--format", "stellarcollapse")
    assert f"Running the code in {folder / 'quarks.py'}" in result.stderr
    assert "Fit for a simulation" in result.stdout and "SHA-256" in result.stdout
    table = jaxflt.load_table(folder / "quarks.h5")
    assert np.all(table.quark_fraction == 1) and table.grid.shape == (12, 9, 60)
    np.testing.assert_allclose(table.y_s, np.broadcast_to(1 - table.y_e / 2, table.grid.shape), rtol=1e-12)
    # The electrons' mass is the only departure.
    np.testing.assert_allclose(table.energy_density - 3 * table.pressure, 4 * 65.0, atol=2e-3)


@pytest.mark.long
def test_own_quarks_make_stars(folder):
    report = json.loads(run("stars", folder / "massless.toml", "--json").stdout)
    top = minimize_scalar(
        lambda p: -scipy_stars.solve_star(bag_stars(65.0), p)["mass"], bounds=(100, 900), options={"xatol": 2}
    )
    assert report["max_mass"] == pytest.approx(-top.fun, rel=1e-4)


@pytest.mark.long
def test_own_quarks_are_fitted_and_saved_elsewhere(folder, tmp_path):
    (folder / "target.toml").write_text(FILES["quarks.toml"].replace("65.0", "80.0") + "m_s = 140.0\n")
    options = (
        "--target",
        folder / "target.toml",
        "--quantity",
        "energy_density",
        "-o",
        tmp_path / "fit.toml",
    )
    run("fit", folder / "quarks.toml", "--free", "bag", "m_s", *options)
    assert tomllib.loads((tmp_path / "fit.toml").read_text())["quarks"]["kind"].startswith("../")
    fitted = jaxflt.load_model(tmp_path / "fit.toml")
    np.testing.assert_allclose(
        [jaxflt.get_parameter(fitted, name) for name in ("bag", "m_s")], [80, 140], 1e-8
    )


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")  # the run is short
@pytest.mark.long
def test_own_quarks_are_inferred(folder):
    pytest.importorskip("numpyro")
    central = brentq(lambda p: scipy_stars.solve_star(bag_stars(70.0), p)["mass"] - 1.4, 5, 300, rtol=1e-4)
    radius = scipy_stars.solve_star(bag_stars(70.0), central)["radius"]
    (folder / "run.toml").write_text(
        'model = "massless.toml"\n[priors]\nquarks.bag = { min = 50, max = 100 }\n'
        f'[[observations]]\nkind = "mass-radius"\nmass = 1.4\nmass_error = 0.01\nradius = {radius}\n'
        "radius_error = 0.05\n[sampler]\nchains = 1\nwarmup = 20\ndraws = 20\n"
    )
    assert "quarks.bag" in run("infer", folder / "run.toml", "-o", folder / "run", "--models", 1).stdout
    assert jaxflt.get_parameter(jaxflt.load_model(folder / "run" / "best.toml"), "bag") == pytest.approx(
        70, abs=1
    )


def cold_nucleons(n_b, y_e):
    """e of Zhao and Lattimer's nucleons with electrons, by quadrature."""

    def sea(density, mass):
        top = HBAR_C * np.cbrt(3 * np.pi**2 * density)
        return quad(lambda k: k**2 * np.hypot(k, mass), 0, top, epsrel=1e-13)[0] / (np.pi**2 * HBAR_C**3)

    u, asymmetry = n_b / 0.16, (1 - 2 * y_e) ** 2
    potential = (1 - asymmetry) * (-96.64 + 58.85 * u**0.4) + asymmetry * (-26.06 + 7.34 * u**1.45)
    return (
        sea((1 - y_e) * n_b, 939.5) + sea(y_e * n_b, 939.5) + sea(y_e * n_b, 0.51099895) + n_b * u * potential
    )


@pytest.mark.unoptimised
@pytest.mark.long
def test_own_nucleons_are_the_hadrons_of_a_hybrid(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFLT_CACHE_DIR", str(tmp_path))
    assert len(FILES["nucleons.py"].splitlines()) < 40
    report = jaxflt.write_table(folder / "hybrid.toml", folder / "hybrid.h5")
    table = jaxflt.load_table(folder / "hybrid.h5")
    assert report.fit and table.quark_fraction.max() == 1 and not list(tmp_path.glob("hadrons/*"))
    assert table.free_energy_density[3, 0, 4] == pytest.approx(
        cold_nucleons(table.n_b[3], table.y_e[4]), 1e-6
    )

    def per_baryon(n_b):
        return (
            minimize_scalar(lambda y: cold_nucleons(n_b, y), bounds=(0, 0.5), options={"xatol": 1e-8}).fun
            / n_b
        )

    onset = 0.4**2 * (per_baryon(0.401) - per_baryon(0.399)) / 0.002
    assert float(re.search(r"onset at p = (\S+)", str(report))[1]) == pytest.approx(onset, rel=2e-4)
    stars = json.loads(run("stars", folder / "hybrid.toml", "--json").stdout)
    assert stars["onset"]["pressure"] == pytest.approx(onset, rel=3e-6)


def test_own_nucleons_match_their_published_states(folder, published):
    rows = np.loadtxt(published / "hybrid" / "CC_Construction_output_plots.dat")
    _, y_e, temperature, n_b, *_, energy, pressure, entropy = rows[(rows[:, 4] == 0) & (rows[:, 3] > 0.16)][
        ::40, :13
    ].T
    found = jaxflt.state(jaxflt.load_model(folder / "hybrid.toml").hadrons, n_b, temperature, y_e)
    np.testing.assert_allclose([found.energy_density, found.pressure], [energy, pressure], rtol=2e-3)
    np.testing.assert_allclose(found.entropy_per_baryon, entropy, rtol=2e-3, atol=1e-3)


class Shifted(jaxflt.QuarkModel):
    """Its cold beta equilibrium is its cold input, but it does not say so."""

    cold: jaxflt.ColdEoS

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(
            self.cold.energy_density(n_b) + n_b * (50 * (y_e - 0.1) ** 2 - temperature**2 / 20)
        )

    def caveats(self, n_b, temperature, y_e):
        return {"are warm.": temperature > 5}


class Polytrope(jaxflt.Model):
    scale: float = jaxflt.parameter(400.0)

    def free_energy(self, n_b, temperature, y_e):
        cold = 939 * n_b + self.scale * n_b**2.5 / 1.5
        return jaxflt.FreeEnergy(cold + n_b * (50 * (y_e - 0.1) ** 2 - temperature**2 / 20))

    def useful_range(self):
        return jaxflt.Domain(n_b=(1e-7, 1.2))


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.long
def test_own_quarks_on_a_matched_input_have_its_onset_in_tables_and_stars():
    model = jaxflt.Hybrid(Polytrope(), Shifted(jaxflt.MatchedSoundSpeed(0.8, 0.3, 100.0)))
    pressure = 400 * 0.3**2.5
    table = jaxflt.build_table(model, jaxflt.Grid([0.29, 0.33, 0.6], [1.0, 10.0], [0.1]))
    assert table.pressure[1, 0, 0] == pytest.approx(pressure, rel=1e-9)
    assert "50.0% of the nodes with quarks are warm." in table.notes

    hadrons = scipy_stars.polytrope(400.0, 2.5)
    energy = hadrons(pressure)[1]
    quarks = scipy_stars.linear(0.8, 0.3 * (1 + 100 / (energy + pressure)), energy + 100, pressure)
    expected = scipy_stars.solve_star([(pressure, quarks), (1e-13, hadrons)], 200.0)
    found = jax.jit(lambda model: jaxflt.star_sequence(model).at_mass(expected["mass"]).radius)(model)
    assert found == pytest.approx(expected["radius"], rel=2e-6)
