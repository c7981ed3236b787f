"""The nucleons that stand in for quarks, by NuLib's rule for blocking (Bruenn 1985, eq. C14)."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit
from toy_matter import changed, failed_tests, toy_table
from typer.testing import CliRunner

from jaxflt import check_table, load_table, save_table
from jaxflt.cli import app
from jaxflt.formats.tables import open_table
from jaxflt.formats.tables.nucleon_gases import nucleon_shares

RELEASED = Path(__file__).parents[1] / "released"
MASS_GAP = 1.29333


def warnings_of(path):
    with open_table(path) as table:
        return failed_tests(check_table(table), errors=False)


def absorbs(path):
    """On each dense node with quarks, whether the blocking factor is positive."""
    with h5py.File(path) as file:
        nodes = (file["quark_fraction"][()] > 0) & (file["logrho"][()] > 11)
        return ((file["Xn"][()] - file["Xp"][()]) * (file["muhat"][()] - MASS_GAP))[nodes] > 0


def fermi_density(mu, temperature):
    def occupied(energy):
        return np.sqrt(energy) * expit((mu - energy) / temperature)

    edge = max(mu, 0.0)
    states = quad(occupied, 0, edge + 60 * temperature, points=[edge], epsabs=0)[0]
    return states * (2 * 931.494 / 197.327**2) ** 1.5 / (2 * np.pi**2)


@pytest.mark.parametrize(
    ("density", "temperature", "muhat"),
    [(0.6, 0.5, 40.0), (0.4, 20.0, -90.0), (1e-3, 30.0, 25.0), (1.0, 80.0, 3.0)],
)
def test_the_shares_are_those_of_two_fermi_gases(density, temperature, muhat):
    def gases(mu_p):
        return np.array([fermi_density(mu, temperature) for mu in (mu_p + muhat - MASS_GAP, mu_p)])

    expected = gases(brentq(lambda mu_p: gases(mu_p).sum() - density, -500, 500)) / density
    found = nucleon_shares(*np.array([[density], [temperature], [muhat]]))
    np.testing.assert_allclose(np.ravel(found), expected, rtol=2e-6)


@pytest.mark.parametrize("quarks", [0.4, 1.0])
def test_quark_matter_absorbs_whatever_its_muhat_and_keeps_its_baryons(tmp_path, quarks):
    table = toy_table(quarks=quarks)
    table = changed(table, mu_q=(..., np.random.default_rng(0).uniform(-300, 300, table.grid.shape)))
    save_table(table, tmp_path / "table.h5", format="stellarcollapse")
    assert absorbs(tmp_path / "table.h5").all() and "nucleon_blocking" not in warnings_of(
        tmp_path / "table.h5"
    )
    with h5py.File(tmp_path / "table.h5") as file:
        np.testing.assert_allclose(
            sum(file[f"X{x}"][()] for x in ("n", "p", "d", "t", "3he", "a", "h")), 1, 1e-13
        )
        assert min(file["Xn"][()].min(), file["Xp"][()].min()) > 1e-100  # NuLib's floor


def test_check_finds_a_released_table_transparent_and_convert_mends_it(tmp_path):
    old, new = Path(shutil.copy(RELEASED / "stellarcollapse.h5", tmp_path)), tmp_path / "new.h5"
    assert not absorbs(old).all()
    assert "NuLib finds no neutrino absorption" in CliRunner().invoke(app, ["check", str(old)]).output
    CliRunner().invoke(app, ["convert", str(old), "-o", str(new), "--format", "stellarcollapse"])
    assert absorbs(new).all() and "nucleon_blocking" not in warnings_of(new)
    np.testing.assert_allclose(load_table(new).x_p, load_table(RELEASED / "native.h5").x_p, atol=1e-14)


@pytest.mark.parametrize("format", ["native", "stellarcollapse", "athtab", "eoscompose"])
def test_formats_with_true_nucleons_are_said_to_lack_targets(tmp_path, format):
    save_table(toy_table(quarks=1.0), tmp_path / "table", format=format)
    assert ("neutrino_targets" in warnings_of(tmp_path / "table")) == (format in ("athtab", "eoscompose"))
