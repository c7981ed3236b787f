"""The cold tables of AthenaK, primitive-solver and GR-Athena++, read by those codes' rules."""

import warnings

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy_stars import PER_KM2, SOLAR_MASS, linear, polytrope, solve_star
from synthetic_tables import END, ONSET, STIFFNESS, equilibrium_y_e, synthetic_table, with_jump

import jaxflt
from jaxflt.constants import ATOMIC_MASS_UNIT

PROBES = np.geomspace(2e-10, 1.9, 3000)
SURFACE = 1e-3  # fm^-3


def read_athtab(path):
    header, data = path.read_bytes().split(b"<fieldsend>\n")
    lines = header.decode().splitlines()
    assert max(map(len, lines)) < 256
    (axis,) = lines[lines.index("<pointsbegin>") + 1 : lines.index("<pointsend>")]
    names = ["nb", *lines[lines.index("<fieldsbegin>") + 1 :]]
    columns = np.frombuffer(data, "<f8").reshape(len(names), int(axis.removeprefix("nb=")))
    return dict(zip(names, columns, strict=True)) | {
        "mn": float(next(x for x in lines if x[:3] == "mn=")[3:])
    }


def cold_matter(rows, n_b):
    """p, e and Y_e. Both codes take the step in ln n_B from the first two rows."""
    nb, q1, q7, y_e = (np.ravel(rows[name]) for name in ("nb", "Q1", "Q7", "Y[e]"))
    place = np.log(n_b / nb[0]) / np.log(nb[1] / nb[0])
    log_p, log_e = np.log(q1 * nb), np.log(rows["mn"] * (1 + q7) * nb)
    log_p, log_e, y_e = (np.interp(place, np.arange(len(nb)), column) for column in (log_p, log_e, y_e))
    return np.exp(log_p), np.exp(log_e), y_e


def table_at(table, field, n_b, y_e):
    sheet = RegularGridInterpolator((np.log(table.n_b), table.y_e), np.log(table.fields[field][:, 0]))
    return np.exp(sheet((np.log(n_b), y_e)))


def written(table, format, folder):
    if format == "athtab":
        with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
            jaxflt.save_slice(jaxflt.eos_slice(table), folder / "cold.athtab", format="athtab")
        return read_athtab(folder / "cold.athtab")
    jaxflt.save_table(table, folder / "table.h5", format="pycompose")
    with h5py.File(folder / "table.h5") as file:
        assert file["cold_slice/t"][0] == table.temperature[0]
        return {name: values[()] for name, values in file["cold_slice"].items()}


@pytest.mark.parametrize("format", ["athtab", "pycompose"])
def test_the_readers_return_the_tables_own_matter(tmp_path, format):
    table = synthetic_table(with_jump)
    pressure, energy_density, y_e = cold_matter(written(table, format, tmp_path), PROBES)
    np.testing.assert_allclose(pressure, table_at(table, "pressure", PROBES, y_e), rtol=3e-8)
    error = np.abs(energy_density / table_at(table, "energy_density", PROBES, y_e) - 1)
    away = (PROBES < 0.9 * ONSET) | (PROBES > 1.1 * END)
    # Where pycompose's p rises across the jump, Y_e crosses the table's nodes between one row and the next.
    assert np.all(error < np.where(away | (format == "athtab"), 5e-9, 1e-6))
    np.testing.assert_allclose(y_e[away], equilibrium_y_e(PROBES[away]), atol=3e-4)


@pytest.mark.parametrize("format", ["athtab", "pycompose"])
def test_a_fall_in_pressure_is_levelled_by_states_of_the_table(tmp_path, format):
    table = synthetic_table(with_jump)
    mixed = (table.n_b > ONSET) & (table.n_b < END)
    table.pressure[mixed] *= np.linspace(1.03, 0.97, mixed.sum())[:, None, None] * np.exp(
        3 * (table.y_e - 0.075)
    )
    rows = written(table, format, tmp_path)
    n_b = np.ravel(rows["nb"])[1:-1]
    pressure, energy_density, y_e = cold_matter(rows, n_b)
    assert np.diff(table_at(table, "pressure", n_b, equilibrium_y_e(n_b))).min() < -1e-4
    assert np.all(np.diff(np.log(pressure)) > -1e-9)
    np.testing.assert_allclose(pressure, table_at(table, "pressure", n_b, y_e), rtol=2e-9)
    np.testing.assert_allclose(energy_density, table_at(table, "energy_density", n_b, y_e), rtol=5e-9)


def star_by_density(rows, central_density):
    """M (solar masses) and R (km) as GR-Athena++ finds them, from dn/dr = (dp/dr) / (dp/dn)."""
    nb = np.ravel(rows["nb"])
    p, e, _ = (column * PER_KM2 for column in cold_matter(rows, nb))
    dp_dn = np.gradient(np.log(p), np.log(nb)) * p / nb

    def rates(r, state):
        here_p, here_e, slope = (np.interp(state[0], nb, column) for column in (p, e, dp_dn))
        gravity = (state[1] + 4 * np.pi * r**3 * here_p) / (r * (r - 2 * state[1]))
        return -(here_e + here_p) * gravity / slope, 4 * np.pi * r**2 * here_e

    def surface(r, state):
        return state[0] - SURFACE

    surface.terminal = True
    star = solve_ivp(rates, (1e-6, 30), [central_density, 0], events=surface, rtol=1e-7, atol=1e-12)
    return star.y[1, -1] / SOLAR_MASS, star.t[-1]


def test_gr_athena_integrates_through_a_jump_to_the_surface(tmp_path):
    """With a constant pressure across the jump, it took the quark core for the whole star."""
    rows = written(synthetic_table(with_jump), "pycompose", tmp_path)
    (surface, jump, centre), (_, quark_energy, _), _ = with_jump(np.array([SURFACE, END, 0.45]))
    hadrons, quarks = polytrope(STIFFNESS, 2, ATOMIC_MASS_UNIT), linear(2 / 3, END, quark_energy, jump)
    exact = solve_star([(jump, quarks), (surface, hadrons)], centre)
    np.testing.assert_allclose(star_by_density(rows, 0.45), [exact["mass"], exact["radius"]], rtol=5e-3)


@pytest.mark.slow
def test_a_model_has_an_athtab_slice_too(tmp_path):
    model = jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(0.4, 0.3, 270.0)) + jaxflt.Leptons()
    with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
        jaxflt.save_slice(jaxflt.eos_slice(model), tmp_path / "cold.athtab", format="athtab")
    pressure, energy_density, _ = cold_matter(read_athtab(tmp_path / "cold.athtab"), np.linspace(0.33, 2, 50))
    np.testing.assert_allclose(pressure, 0.4 * (energy_density - 270), rtol=1e-3)


def test_a_table_without_leptons_says_why_it_has_no_cold_slice(tmp_path):
    table = synthetic_table()
    table.mu_e[:] = 0
    jaxflt.save_table(table, tmp_path / "table.h5", format="pycompose")
    assert "there is no cold_slice" in jaxflt.load_table(tmp_path / "table.h5").notes[-1]
