"""Cold files that are easy to misread. Each piece of advice is tested by following it."""

import numpy as np
import pytest

from jaxflt import load_cold
from jaxflt.constants import MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3
from jaxflt.formats.columns import read_columns


@pytest.fixture(scope="module")
def whole(faults):
    """The columns n_B, p and e, in MeV and fm."""
    return np.loadtxt(faults / "stars/whole.csv", delimiter=",", skiprows=1).T


def assert_is_whole(table, whole):
    np.testing.assert_allclose(table.nodes[:3], whole, rtol=1e-3)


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
