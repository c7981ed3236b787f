"""Calls on concrete arrays: they give what the compiled loops give, and no new size compiles anything."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from compilations import compilations
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.thermo import evaluators

CONSTRUCTIONS = ["fixed-ye", "lepton-equilibrium"]


def hybrid(construction, vacuum=60.0):
    return jaxflt.Hybrid(hadrons(), quarks(vacuum, symmetry=500.0), construction=construction)


def grid_of(densities, temperatures):
    return jaxflt.Grid(np.geomspace(0.3, 1.5, densities), np.geomspace(1, 30, temperatures), [0.1, 0.4])


def cold_table(rows):
    n_b = np.geomspace((50 / (0.45 * 950)) ** (1 / 1.45) * (1 + 1e-9), 2.5, rows)  # from p = 0
    energy_density = 50 + 950 * n_b**1.45
    pressure = 1.45 * (energy_density - 50) - energy_density
    return jaxflt.ColdTable(n_b=n_b, pressure=pressure, energy_density=energy_density)


def assert_same(found, expected):
    for name, values in vars(expected).items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-9, atol=1e-9, err_msg=name)


def test_no_shape_or_parameter_of_one_phase_compiles_again():
    jaxflt.state(hadrons(), 0.4, 10.0, 0.3)
    other = hadrons(mass=900.0)
    with compilations() as compiled:
        found = jaxflt.state(other, np.full((3, 2000), 0.5), 0.0, 0.0)
    assert compiled == []
    np.testing.assert_allclose(found.energy_density, 900 * 0.5 + 300 * 0.5**2, rtol=1e-14)


def test_the_count_would_see_a_compilation():
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(np.ones(3))
    assert len(compiled) == 1


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_no_shape_or_parameter_of_a_hybrid_compiles_again(construction):
    def explore(model, n_b, temperature):
        jaxflt.state(model, n_b, temperature, 0.3)
        jaxflt.beta_equilibrium(model, n_b, temperature)
        jaxflt.state_at_entropy(model, n_b, 1.0, 0.3)
        jaxflt.phase_diagram(model, temperature, 0.3)

    jaxflt.state(hybrid(construction), 0.4, 10.0, 0.3)
    with compilations() as compiled:
        jaxflt.beta_equilibrium(hybrid(construction), 0.4, 10.0)
    assert not [name for name in compiled if "_begin" in name]  # a search uses the solver of `state`
    explore(hybrid(construction), 0.4, 10.0)
    with compilations() as compiled:
        explore(hybrid(construction, 70.0), *np.ix_(np.geomspace(0.1, 1, 19), [0.0, 5.0]))
    assert compiled == []


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_a_table_uses_the_phases_of_a_state_and_no_grid_compiles_again(construction):
    model = hybrid(construction)
    jaxflt.state(model, 0.4, 10.0, 0.3)
    with compilations() as compiled:
        jaxflt.build_table(model, grid_of(20, 3))
    assert not [name for name in compiled if "term" in name]
    with compilations() as compiled:
        table = jaxflt.build_table(hybrid(construction, 70.0), grid := grid_of(500, 4))
    assert compiled == []
    direct = jaxflt.state(hybrid(construction, 70.0), *np.ix_(grid.n_b, grid.temperature, grid.y_e))
    assert np.any((direct.quark_fraction > 0) & (direct.quark_fraction < 1))
    np.testing.assert_allclose(table.pressure, direct.pressure, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_no_number_of_rows_compiles_again():
    def explore(rows):
        model = jaxflt.FermiLiquid(cold_table(rows)) + jaxflt.Leptons("degenerate")
        jaxflt.build_table(model, grid_of(rows, 3))
        return jaxflt.state(model, 0.8, 10.0, 0.3).pressure, jaxflt.star_sequence(model).max_mass

    first = explore(61)
    with compilations() as compiled:
        second = explore(83)
    assert compiled == []
    np.testing.assert_allclose(first, second, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_steps_from_python_agree_with_the_compiled_loop(construction):
    """The points fill several blocks, in no order. Some share their T and Y_e, and some have no state."""
    random, model = np.random.default_rng(3), hybrid(construction)
    n_b, y_e = 10 ** random.uniform(-2, 0.3, 5000), random.choice([0.1, 0.3, 1.5, np.nan], 5000)
    temperature = np.append(random.choice([0.0, 20.0], 4700), random.uniform(0, 40, 300))
    found = jaxflt.state(model, n_b, temperature, y_e)
    assert set(np.unique(found.status)) == {jaxflt.Status.OK, jaxflt.Status.OUTSIDE_DOMAIN}
    assert np.any((found.quark_fraction > 0) & (found.quark_fraction < 1))
    assert_same(found, jax.jit(jaxflt.state)(model, n_b, temperature, y_e))


class LastRow(jaxflt.ColdEoS):
    """The energy per baryon of a table's last row but one."""

    table: jaxflt.ColdTable

    def energy_density(self, n_b):
        return n_b * self.table.nodes.energy_density[-2] / self.table.nodes.n_b[-2]


def test_a_users_class_sees_every_row_of_its_table():
    n_b = float(cold_table(30).nodes.n_b[-2])
    model = jaxflt.FermiLiquid(LastRow(cold_table(30))) + jaxflt.Leptons()
    assert jaxflt.beta_equilibrium(model, 1.0).energy_density == pytest.approx(50 / n_b + 950 * n_b**0.45)


def test_no_points_are_no_error():
    assert jaxflt.state(hadrons(), np.ones((0, 1)), np.ones(3), 0.3).cs2.shape == (0, 3)


def test_a_search_that_runs_out_of_steps_reports_no_state(monkeypatch):
    assert jaxflt.state_at_entropy(hadrons(), 0.3, 1.0, 0.3).temperature == pytest.approx(1 / 0.05)
    monkeypatch.setattr(evaluators, "MAX_EVALUATIONS", 1)
    assert jaxflt.state_at_entropy(hadrons(), 0.3, 1.0, 0.3).status == jaxflt.Status.NOT_CONVERGED


def test_a_model_may_close_over_what_is_differentiated():
    def pressure(scale):
        cold = jaxflt.ColdFunction(lambda n_b: scale * n_b**1.5)
        return jaxflt.state(jaxflt.FermiLiquid(cold), 0.64, 0.0, 0.1).pressure

    assert jax.jacfwd(pressure)(900.0) == pytest.approx(0.5 * 0.64**1.5, rel=1e-12)


ON_THREE_DEVICES = """
import pickle, sys, jax, numpy as np, jaxflt
jax.config.update("jax_enable_x64", True)
from toy_phases import hadrons, quarks

model, axes = jaxflt.Hybrid(hadrons(), quarks(symmetry=500.0)), pickle.load(sys.stdin.buffer)
found = jaxflt.state(model, *axes), jaxflt.phase_diagram(model, *axes[1:])
pickle.dump((jax.device_count(), jax.device_get(found)), sys.stdout.buffer)
"""


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_several_devices_give_what_one_gives():
    axes, model = np.ix_(np.geomspace(0.01, 2, 37), np.linspace(0, 40, 140), [0.1, 0.4]), hybrid("fixed-ye")
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": path}
    command = [sys.executable, "-c", ON_THREE_DEVICES]
    devices, found = pickle.loads(subprocess.check_output(command, input=pickle.dumps(axes), env=settings))
    assert devices == 3
    assert_same(found[0], jaxflt.state(model, *axes))
    assert_same(found[1], jaxflt.phase_diagram(model, *axes[1:]))
