import dataclasses
import json

import jax.numpy as jnp
import numpy as np
import pytest
from synthetic_tables import (
    DENSITY_UNIT,
    END,
    GRID,
    ONSET,
    equilibrium_y_e,
    polytrope,
    synthetic_table,
    with_jump,
)
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, evolve
from jaxflt.cli import app
from jaxflt.constants import ATOMIC_MASS_UNIT, SOLAR_MASS_KM
from jaxflt.stars.eos_slice import eos_slice
from jaxflt.stars.evolution import fundamental_frequency
from jaxflt.stars.evolution.hydro import Primitive, Solver
from jaxflt.tables.lookup import Lookup

ZONES = 160  # the default; each other number costs a compilation
POLYTROPE_MASS = 1.40016


@pytest.mark.slow
def test_the_standard_polytrope_rings_at_its_fundamental():
    run = evolve(synthetic_table(), mass=POLYTROPE_MASS)
    assert run.central_densities[0] == pytest.approx(1.28e-3 * DENSITY_UNIT, rel=5e-3)
    assert run.radius == pytest.approx(14.154, rel=1e-4)
    assert run.frequency == pytest.approx(1.44, rel=0.02)
    assert run.passed and run.baryon_drift < 1e-8 and run.mass_drift < 1e-5


@pytest.mark.long
def test_the_error_converges():
    def error(run):
        weights = run.after.n_b * run.after.radius**2 * np.gradient(run.after.radius)
        speed = np.average(np.abs(run.after.velocity), weights=weights)
        central = np.sqrt(np.mean((run.central_densities / run.central_densities[0] - 1) ** 2))
        return np.array([speed, central, run.mean_density_amplitude])

    coarse, fine = (evolve(synthetic_table(), time=0.7, zones=zones) for zones in (ZONES, 2 * ZONES))
    # The scheme is of first order at the surface and of second order inside, so the whole lies between.
    assert (np.log2(error(coarse) / error(fine)) > 1).all()


def test_a_shock_obeys_the_jump_conditions():
    # Cold gas hits a wall, in a shell too thin to be curved and too light to have gravity.
    lookup = Lookup(synthetic_table())
    faces = 1e-3 + 1e-8 * jnp.linspace(0, 1, ZONES + 1)
    solver = Solver(lookup, lookup.ambiguous_nodes(), faces, jnp.asarray(1e-10))
    n_b, lorentz, ones = 1e-6, 1.05, np.ones(ZONES)
    y_e = np.where(np.arange(ZONES) < 40, 0.05, 0.06)
    inflow = Primitive(n_b * ones, np.log(1e-6) * ones, y_e, -np.sqrt(lorentz**2 - 1) * ones)
    fluid = solver.advance(solver.start(Primitive(*map(jnp.asarray, inflow))), np.array(1e-8))

    # A slow shock sheds ripples and the wall overheats, so the jump conditions hold for the mean behind it.
    density, energy = np.asarray(fluid.primitive.n_b), np.asarray(fluid.matter.energy_density)
    assert density[8:20].mean() == pytest.approx((2 * lorentz + 1) * n_b, rel=0.02)
    assert energy[8:20].sum() / density[8:20].sum() / ATOMIC_MASS_UNIT - 1 == pytest.approx(
        lorentz - 1, rel=0.02
    )
    speed = np.sqrt(lorentz**2 - 1) / (lorentz + 1)
    assert np.sum(density > 2.1 * n_b) == pytest.approx(speed * ZONES, abs=2)  # the shock's width
    # The step in Y_e moves with the matter, which is squeezed by the same factor.
    assert np.sum(fluid.primitive.y_e < 0.055) == pytest.approx(40 * lorentz / (2 * lorentz + 1), abs=1)
    assert not np.asarray(fluid.tally.faults).any()


def test_a_star_with_a_jump_stays_still():
    run = evolve(synthetic_table(with_jump), mass=1.6, time=1.0, zones=ZONES)
    assert run.passed and run.mass == pytest.approx(1.6, rel=5e-4)
    assert run.central_densities[0] > END
    for snapshot in (run.before, run.after):
        assert np.sum((snapshot.n_b > 1.1 * ONSET) & (snapshot.n_b < 0.9 * END)) <= 3
    core = run.after.n_b > 1.1 * END
    np.testing.assert_allclose(run.after.y_e[core], equilibrium_y_e(run.after.n_b[core]), atol=1e-3)


def test_the_verdict_rests_on_the_mean_density():
    run = evolve(synthetic_table(with_jump), mass=1.6, time=0.3, zones=ZONES)
    star = jaxflt.star(jaxflt.ColdFunction(lambda n_b: polytrope(n_b)[1]), mass=1.4, steps=256).profile
    stretch = (1 - 2 * SOLAR_MASS_KM * star.mass[1:] / star.radius[1:]) ** -0.5
    baryons = star.n_b[1:] * stretch * star.radius[1:] ** 2
    mean = np.trapezoid(star.n_b[1:] * baryons, star.radius[1:]) / np.trapezoid(baryons, star.radius[1:])
    assert evolve(synthetic_table(), time=0.01).mean_densities[0] == pytest.approx(mean, rel=5e-3)
    noisy = dataclasses.replace(run, central_densities=run.central_densities * (1 + run.times))
    ringing = dataclasses.replace(run, mean_densities=1 + 0.03 * np.sin(np.pi * run.times / 0.1) ** 2)
    assert noisy.passed and noisy.summary()["central_density_drift"] > 0.2
    assert ringing.mean_density_amplitude == pytest.approx(0.03, rel=0.01)
    assert not ringing.passed and "the mean density moves" in str(ringing)


def test_it_says_when_gr1d_would_have_stopped():
    table = synthetic_table()
    cold = evolve(table, time=0.05)
    assert cold.passed and cold.summary()["gr1d_stop"]["kind"] == "face_too_cold"
    assert "GR1D would have stopped at 0 ms" in str(cold) and "needs a warm star" in str(cold)
    matter = eos_slice(table)
    warm, cool = (
        dataclasses.replace(matter, temperature=temperature + 0 * matter.n_b, y_e=0.1 + 0 * matter.n_b)
        for temperature in (6.0, 2.0)
    )
    assert "GR1D" not in str(evolve(table, time=0.01, initial=warm))
    assert "GR1D is likely to stop" in str(evolve(table, time=0.01, initial=cool))


def test_a_cold_input_takes_its_composition_from_the_table():
    cold = jaxflt.ColdFunction(lambda n_b: polytrope(n_b)[1])
    run = evolve(synthetic_table(), time=0.5, initial=cold)
    np.testing.assert_allclose(run.before.y_e, equilibrium_y_e(run.before.n_b), atol=3e-4)
    assert run.passed


def test_initial_data_that_disagree_make_the_star_ring():
    stiffer = eos_slice(synthetic_table(lambda n_b: [1.05 * polytrope(n_b)[0], *polytrope(n_b)[1:]]))
    run = evolve(synthetic_table(), time=1.0, zones=ZONES, initial=stiffer)
    assert not run.passed and not run.failures
    assert run.central_densities.max() > 1.1 * run.central_densities[0]


BAND = (GRID.n_b > 0.2) & (GRID.n_b < 0.25)


def fold_energy(table):
    table.energy_density[BAND, 20] = 0.999 * table.energy_density[BAND, 0]


def negate_cs2(table):
    table.cs2[BAND] *= -1


def lose_cs2(table):
    table.cs2[BAND] = np.nan


def lose_heat(table):
    table.energy_density[BAND] = table.energy_density[BAND, :1] * (1 + 1e-12 * GRID.temperature[:, None])


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (fold_energy, "ambiguous_temperature"),
        (negate_cs2, "bad_sound_speed"),
        (lose_cs2, "not_finite"),
        (lose_heat, "too_hot"),
    ],
)
def test_a_spoiled_table_is_flagged_where_it_was_spoiled(spoil, kind):
    table = synthetic_table()
    spoil(table)
    run = evolve(table, time=0.2, zones=ZONES)
    (failure,) = (failure for failure in run.failures if failure.kind == kind)
    assert not run.passed and 0.18 < failure.n_b < 0.29
    assert "Failed: a recovery failed" in str(run)
    assert json.loads(json.dumps(run.summary(), allow_nan=False))["recovery_failures"] > 0


def test_a_collapse_leaves_the_table():
    with pytest.warns(jaxflt.JaxfltWarning, match="finer grid is no cure"):
        stiffer = eos_slice(synthetic_table(lambda n_b: [2 * polytrope(n_b)[0], *polytrope(n_b)[1:]]))
    run = evolve(synthetic_table(), mass=2.1, time=1.0, zones=ZONES, initial=stiffer)
    assert "too_dense" in [failure.kind for failure in run.failures]
    json.dumps(run.summary(), allow_nan=False)


def test_the_frequency_survives_an_overtone_a_trend_and_damping():
    times = np.linspace(0, 3.5, 701)
    signal = (
        np.exp(-times / 3) * np.sin(2 * np.pi * 1.3 * times + 1)
        + 0.6 * np.sin(2 * np.pi * 3.9 * times)
        + times
    )
    assert fundamental_frequency(times, signal) == pytest.approx(1.3, rel=1e-3)
    assert np.isnan(fundamental_frequency(times[:200], signal[:200]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(time=0.0), "time must be positive"),
        (dict(mass=np.nan), "mass must be positive"),
        (dict(zones=4), "at least 32"),
        (dict(mass=3.0), "no such stable star"),
        (dict(initial="dd2"), "initial is a Model"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(JaxfltError, match=message):
        evolve(synthetic_table(), **options)


def test_the_command_reports_and_sets_its_exit_status(tmp_path):
    table = synthetic_table()
    jaxflt.save_table(table, tmp_path / "good.h5")
    negate_cs2(table)
    jaxflt.save_table(table, tmp_path / "bad.h5")
    options = ["--mass", "1.4", "--time", "0.2", "--zones", str(ZONES)]

    good = CliRunner().invoke(app, ["evolve", str(tmp_path / "good.h5"), *options, "--json"])
    assert good.exit_code == 0 and 0 < json.loads(good.stdout)["central_density_drift"] < 0.01
    bad = CliRunner().invoke(
        app, ["evolve", str(tmp_path / "bad.h5"), *options, "--plot", str(tmp_path / "a.png")]
    )
    assert bad.exit_code == 1 and "cs2 was outside 0 to 1" in bad.stdout
    assert (tmp_path / "a.png").stat().st_size > 10_000
