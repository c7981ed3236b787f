import copy

import numpy as np
import pytest
from toy_matter import GRID, changed, toy_table

from jaxflt import Grid, JaxfltError, Table, check_table
from jaxflt.tables.build.passthrough import pass_through
from jaxflt.tables.check.catalogue import TESTS
from jaxflt.tables.differences import recompute_by_differences
from jaxflt.tables.notes import DIFFERENCES
from jaxflt.tables.table import blocks_of


@pytest.mark.parametrize("n_b", [[], [2.0, 1.0], [1.0, np.nan], [0.0, 1.0], [[1.0, 2.0]]])
def test_bad_axes_are_refused(n_b):
    with pytest.raises(JaxfltError, match="n_b"):
        Grid(n_b, [1.0], [0.1])


def test_fields_are_validated_and_are_attributes():
    table = copy.deepcopy(toy_table())
    assert table.pressure is table.fields["pressure"] and table.y_e is table.grid.y_e
    with pytest.raises(AttributeError, match="Did you mean 'pressure'"):
        _ = table.presure
    with pytest.raises(JaxfltError, match="cs2 has shape"):
        Table(GRID, {**table.fields, "cs2": table.cs2.T})
    with pytest.raises(JaxfltError, match="needs the fields energy_density"):
        Table(GRID, {"pressure": table.pressure})


def test_recomputation_stays_near_the_model_and_sound():
    exact = toy_table()
    table = Table.from_blocks(GRID, recompute_by_differences(blocks_of(exact), GRID))
    np.testing.assert_array_equal(table.free_energy_density, exact.free_energy_density)
    np.testing.assert_allclose(table.pressure, exact.pressure, rtol=0.08)
    np.testing.assert_allclose(table.entropy_per_baryon, exact.entropy_per_baryon, rtol=0.25)
    table.notes.append(DIFFERENCES)
    report = check_table(table)
    assert report.fit and "disagree with its exact derivatives" in report.verdict
    assert all(TESTS[finding.test].is_of_a_derivative for finding in report.findings)


def test_recomputation_keeps_a_plateau_and_rounds_its_corners():
    grid = Grid(np.linspace(0.1, 1.0, 10), [1.0], [0.1])
    n_b = grid.n_b[:, None, None]
    touch = n_b - np.clip(n_b - 0.3, 0, 0.4)  # f = n^2, with a tangent let in from 0.3 to 0.7
    free, slope = touch**2 + 0.6 * (n_b - touch), 2 * touch
    fields = dict(free_energy_density=free, energy_density=free, pressure=n_b * slope - free, mu_b=slope)
    fields |= dict.fromkeys(["entropy_per_baryon", "mu_q", "mu_e"], 0 * free)
    pressure = Table.from_blocks(
        grid, recompute_by_differences(blocks_of(Table(grid, fields)), grid)
    ).pressure.ravel()
    np.testing.assert_allclose(pressure[3:6], 0.09)
    assert pressure[2] < 0.08 and pressure[6] > 0.1


def test_only_hadronic_nodes_shared_with_the_source_pass_through():
    source = changed(toy_table(), cs2=((2, 2, 2), np.nan))
    n_b = GRID.n_b[1:].copy()
    n_b[10] *= 1.01
    grid = Grid(n_b * (1 + 1e-9), GRID.temperature, GRID.y_e)
    built = Table(grid, {name: np.full(grid.shape, 1e-3) for name in source.fields})
    built.quark_fraction[:50] = 0
    table = Table.from_blocks(grid, pass_through(blocks_of(built), grid, source))
    kept = np.r_[:10, 11:50]
    for name in "pressure", "mu_b", "x_alpha", "a_heavy":
        np.testing.assert_array_equal(table.fields[name][kept], source.fields[name][1:][kept])
        assert (table.fields[name][np.r_[10, 50:65]] == 1e-3).all()
    assert table.cs2[1, 2, 2] == 1e-3


def test_a_source_without_leptons_gives_only_its_composition():
    built, source = changed(toy_table(), x_alpha=(..., 0.0)), toy_table(electrons=0.0)
    table = Table.from_blocks(GRID, pass_through(blocks_of(built), GRID, source))
    np.testing.assert_array_equal(table.pressure, built.pressure)
    np.testing.assert_array_equal(table.x_alpha, source.x_alpha)


def test_potentials_between_hot_thin_nodes_come_from_the_source():
    exact = toy_table()
    source = Table(
        Grid(GRID.n_b[::5], GRID.temperature, GRID.y_e), {k: x[::5] for k, x in exact.fields.items()}
    )
    built = changed(exact, mu_b=(np.s_[15:25, -5:], 1e9))
    table = Table.from_blocks(GRID, pass_through(blocks_of(built), GRID, source))
    np.testing.assert_allclose(table.mu_b[15:25, -5:], exact.mu_b[15:25, -5:], atol=0.02)
