"""Each file is read back by the rules of the code that it is written for."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from synthetic_tables import END, ONSET, synthetic_table, with_jump
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.cli import app
from jaxflt.formats.initial_data import save_slice
from jaxflt.stars.eos_slice import eos_slice
from jaxflt.tables.slices import COLUMNS, sample_densities, stable_slice

C, G, SUN = 2.99792458e10, 6.6743e-8, 1.98841e33
DYN = 1.602176634e33  # one MeV/fm^3


@pytest.fixture(scope="module")
def matter():
    n_b = sample_densities(np.array([1e-10, 0.01, ONSET, END, 2.0]))
    pressure, energy_density, _ = with_jump(n_b)
    columns = dict(n_b=n_b, pressure=pressure, energy_density=energy_density, y_e=0.05 + 0.1 * n_b)
    columns |= dict(mu_b=(pressure + energy_density) / n_b, mu_e=100 * n_b, mu_q=-100 * n_b)
    return stable_slice(dict.fromkeys(COLUMNS, 0 * n_b) | columns, "a polytrope with a jump")


def tov(energy_at, central):
    """Mass (solar) and radius (km), from e(p) in dyn/cm^2, integrated in ln p."""

    def slopes(log_p, y):
        pressure, (radius, mass) = np.exp(log_p), y
        energy = energy_at(pressure)
        dr = -pressure * radius * (radius - 2 * G * mass / C**2) / (G * (energy + pressure) / C**2)
        dr /= mass + 4 * np.pi * radius**3 * pressure / C**2
        return dr, 4 * np.pi * radius**2 * energy / C**2 * dr

    energy = energy_at(central)
    start = np.sqrt(1e-6 * central * C**4 / (2 * np.pi * G * (energy + central) * (energy / 3 + central)))
    y = start, 4 / 3 * np.pi * start**3 * energy / C**2
    end = solve_ivp(slopes, (np.log(central) - 1e-6, np.log(central) - 25), y, rtol=1e-7).y[:, -1]
    return end[1] / SUN, end[0] / 1e5


def lagrange(x, y, at):
    """RNS's interpolation: the cubic through the four nearest rows, in logarithms."""
    x, y, at = np.log(x), np.log(y), np.log(at)
    first = np.clip(np.searchsorted(x, at) - 2, 0, len(x) - 4)
    terms = (
        y[first + i]
        * np.prod([(at - x[first + j]) / (x[first + i] - x[first + j]) for j in range(4) if j != i], axis=0)
        for i in range(4)
    )
    return np.exp(sum(terms))


def test_rns_file_survives_its_readers_interpolation(matter, tmp_path):
    with pytest.warns(JaxfltWarning, match="bare jump"):
        save_slice(matter, tmp_path / "eos", format="rns")
    rows = np.loadtxt(tmp_path / "eos", skiprows=1)
    rho, pressure, enthalpy, n_b = rows.T
    assert int((tmp_path / "eos").read_text().split()[0]) == len(rows) <= 200
    assert (np.diff(rows, axis=0) > 0).all()
    np.testing.assert_allclose(rows[0, :3], [7.8, 1.01e8, 1.0])

    # No interpolant that RNS makes may overshoot, anywhere inside a star.
    for x, y in ((pressure, rho), (rho, pressure), (enthalpy, pressure), (pressure, enthalpy), (rho, n_b)):
        at = np.geomspace(x[rho > 1e8][0], x[-1], 20_000)
        assert (np.diff(lagrange(x, y, at)) > 0).all()

    away = (matter.n_b > 1e-3) & ((matter.n_b < 0.9 * ONSET) | (matter.n_b > 1.1 * END))
    p, e, n = matter.pressure[away], matter.energy_density[away], matter.n_b[away]
    np.testing.assert_allclose(lagrange(pressure, rho, p * DYN), e * DYN / C**2, rtol=3e-4)
    np.testing.assert_allclose(lagrange(pressure, n_b, p * DYN), n * 1e39, rtol=3e-4)
    np.testing.assert_allclose(
        lagrange(pressure, enthalpy, p * DYN), C**2 * np.log((e + p) / n / 931.4941), rtol=1e-3
    )
    exact = tov(lambda p: DYN * np.interp(p / DYN, matter.pressure, matter.energy_density), 60 * DYN)
    np.testing.assert_allclose(tov(lambda p: C**2 * lagrange(pressure, rho, p), 60 * DYN), exact, rtol=1e-3)


def test_lorene_abscissa_rises_even_for_an_interpolated_table(tmp_path):
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
        matter = eos_slice(synthetic_table(with_jump))
        save_slice(matter, tmp_path / "eos.d", format="lorene")
    assert (np.diff((matter.energy_density + matter.pressure) / matter.n_b) <= 0).any()
    index, n_b, rho, pressure = np.loadtxt(tmp_path / "eos.d", skiprows=9).T
    assert int((tmp_path / "eos.d").read_text().splitlines()[5].split()[0]) == len(index) == index[-1]
    assert (np.diff(np.log((rho + pressure / C**2) / n_b)) > 0).all()
    kept = np.searchsorted(rho, matter.energy_density * DYN / C**2 * (1 - 1e-9))
    np.testing.assert_allclose(n_b[kept], matter.n_b, rtol=2e-3)
    np.testing.assert_allclose(pressure[kept], matter.pressure * DYN, rtol=2e-4)
    np.testing.assert_allclose(rho[kept], matter.energy_density * DYN / C**2)


def test_fukas_spline_does_not_ring_across_a_jump(matter, tmp_path):
    def largest_fall(n_b, pressure):
        spline = CubicSpline(np.log(n_b), np.log(pressure))(np.log(np.linspace(0.1, 0.4, 5000)))
        return np.max(-np.expm1(spline - np.maximum.accumulate(spline)))

    outside = (matter.n_b < 1.0001 * ONSET) | (matter.n_b > 0.9999 * END)
    bare = stable_slice({name: getattr(matter, name)[outside] for name in COLUMNS}, "two rows at the jump")
    save_slice(bare, tmp_path / "eos.d", format="lorene")
    _, n_b, _, pressure = np.loadtxt(tmp_path / "eos.d", skiprows=9).T
    assert largest_fall(n_b, pressure) < 0.02 < 0.1 < largest_fall(bare.n_b, bare.pressure)


def test_a_first_row_that_is_not_iron_moves_lorenes_baryon_mass(tmp_path):
    cold = jaxflt.ConstantSoundSpeed(0.4, 0.3, 270.0)  # 900 MeV a baryon
    matter = eos_slice(jaxflt.FermiLiquid(cold) + jaxflt.Leptons(), composition=False)
    with pytest.warns(JaxfltWarning, match=r"900\.0 MeV.* by 1\.0350"):
        save_slice(matter, tmp_path / "eos.d", format="lorene")


def test_lal_file_resolves_the_jump_in_geometric_units(matter, tmp_path):
    with pytest.warns(JaxfltWarning, match="bare jump"):
        save_slice(matter, tmp_path / "eos.dat", format="lal")
    pressure, energy_density = np.loadtxt(tmp_path / "eos.dat").T * C**4 / G / 1e4
    assert (np.diff(pressure) > 0).all() and (np.diff(np.log(energy_density)) < 0.011).all()
    exact = tov(lambda p: DYN * np.interp(p / DYN, matter.pressure, matter.energy_density), 60 * DYN)
    np.testing.assert_allclose(
        tov(lambda p: np.interp(p, pressure, energy_density), 60 * DYN), exact, rtol=3e-4
    )


def test_self_bound_matter_gets_the_surface_that_each_reader_needs(tmp_path):
    cold = jaxflt.ConstantSoundSpeed(0.4, 0.3, 270.0)
    matter = eos_slice(jaxflt.FermiLiquid(cold) + jaxflt.Leptons(), composition=False)
    np.testing.assert_allclose(matter.energy_density, 270 + matter.pressure / 0.4, rtol=3e-6)
    for format, message, skipped in (("lal", "bare surface", 0), ("rns", "fixes the surface", 1)):
        with pytest.warns(JaxfltWarning, match=message):
            save_slice(matter, tmp_path / format, format=format)
        rows = np.loadtxt(tmp_path / format, skiprows=skipped)
        assert (np.diff(rows, axis=0) > 0).all()
    pressure, energy_density = np.loadtxt(tmp_path / "lal").T * C**4 / G / 1e4 / DYN
    skin = energy_density < 269
    assert energy_density[0] < 0.1 and (pressure[skin] < 2e-7 * energy_density[skin]).all()
    with pytest.raises(JaxfltError, match="holds Y_e"):
        save_slice(matter, tmp_path / "eos.csv")


@pytest.mark.parametrize("format", ["csv", "lorene", "compose"])
def test_load_cold_reads_the_jump_back(matter, tmp_path, format):
    save_slice(matter, tmp_path / "eos", format=format)
    cold = jaxflt.load_cold(tmp_path / "eos")
    n_b, pressure = np.asarray(cold.nodes.n_b), np.asarray(cold.nodes.pressure)
    probes = np.array([0.1, ONSET, 0.25, END, 1.0])
    np.testing.assert_allclose(np.interp(probes, n_b, pressure), with_jump(probes)[0], rtol=3e-4)


def test_gr1d_profile_is_a_star_in_equilibrium(matter, tmp_path):
    with pytest.warns(JaxfltWarning, match="likely to stop.*its jump in density is at 0 MeV"):
        save_slice(matter, tmp_path / "star.short", format="gr1d", mass=1.6)
    index, mass, radius, _, rho, velocity, y_e, spin = np.loadtxt(tmp_path / "star.short", skiprows=1).T
    assert int((tmp_path / "star.short").read_text().split()[0]) == len(index)
    assert (np.diff(radius) > 0).all() and not velocity.any() and not spin.any()
    assert rho[-1] == rho[-2] < 1e4
    n_b = rho / 1.66053907e15
    np.testing.assert_allclose(y_e, 0.05 + 0.1 * n_b, atol=1e-9)
    pressure, energy_density, _ = with_jump(n_b)
    exact = tov(lambda p: DYN * np.interp(p / DYN, matter.pressure, matter.energy_density), pressure[0] * DYN)
    np.testing.assert_allclose([mass[-1] / SUN, radius[-3] / 1e5], exact, rtol=3e-4)
    assert np.trapezoid(4 * np.pi * radius**2 * energy_density * DYN / C**2, radius) / SUN == pytest.approx(
        1.6, 1e-5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(format="lorenz"), "Did you mean 'lorene'"),
        (dict(format="gr1d"), "needs a mass"),
        (dict(mass=1.4), "no other format"),
        (dict(format="gr1d", mass=9.0), "no such stable star"),
    ],
)
def test_a_refusal_leaves_nothing_behind(matter, tmp_path, options, message):
    with pytest.raises(JaxfltError, match=message):
        save_slice(matter, tmp_path / "eos", **options)
    assert not list(tmp_path.iterdir())


def test_a_slice_does_not_replace_a_3d_compose_table(matter, tmp_path):
    (tmp_path / "eos.t").write_text("1\n2\n0.1\n1.0\n")
    with pytest.raises(JaxfltError, match="another CompOSE table"):
        save_slice(matter, tmp_path, format="compose")


def test_the_command_slices_a_table(tmp_path):
    table, output = str(tmp_path / "table.h5"), tmp_path / "star.short"
    jaxflt.save_table(synthetic_table(), table)
    options = ["--format", "gr1d", "--mass", "1.4", "--y-e", "0.06", "--temperature", "0.01"]
    with pytest.warns(JaxfltWarning, match="likely to stop.*its core is at 0.01 MeV"):
        assert CliRunner().invoke(app, ["slice", table, "-o", str(output), *options]).exit_code == 0
    rows = np.loadtxt(output, skiprows=1)
    np.testing.assert_allclose(rows[:, 3], 1.16045e8, rtol=1e-5)
    np.testing.assert_allclose(rows[:, 6], 0.06)
    assert "is an input" in str(CliRunner().invoke(app, ["slice", table, "-o", table]).exception)


@pytest.mark.parametrize("options", [[], ["--y-e", "0.01"]])
def test_the_commands_gr1d_star_is_warm_and_clear_of_the_tables_edges(tmp_path, options):
    table = synthetic_table()
    table.entropy_per_baryon[:] = 0.1 * table.temperature[:, None] / table.n_b[:, None, None] ** (2 / 3)
    jaxflt.save_table(table, tmp_path / "table.h5")
    command = ["slice", str(tmp_path / "table.h5"), "-o", str(tmp_path / "star"), "--format", "gr1d"]
    with pytest.warns(JaxfltWarning) as caught:
        assert CliRunner().invoke(app, [*command, "--mass", "1.4", *options]).exit_code == 0
    assert any("warm exterior" in str(warning.message) for warning in caught)
    kelvin, rho, _, y_e = np.loadtxt(tmp_path / "star", skiprows=1).T[3:7]
    temperature = kelvin / 1.160452e10
    assert temperature[0] == pytest.approx(20 * (rho[0] / 1.66053907e15) ** (2 / 3), rel=0.05)  # s = 2
    np.testing.assert_allclose([temperature.min(), rho.min()], [1.0, 1e8], rtol=1e-6)
    np.testing.assert_allclose(y_e, 0.015 if options else 0.1)
