import dataclasses

import jax
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from synthetic_tables import GRID, synthetic_table

from jaxflt import JaxfltError
from jaxflt.constants import ATOMIC_MASS_UNIT
from jaxflt.tables.lookup import Lookup
from jaxflt.tables.table import Grid

UNEVEN = Grid(np.delete(GRID.n_b, [5, 200, 240]), np.delete(GRID.temperature, 20), GRID.y_e**2)
matter_at = jax.jit(Lookup.matter)
place_of = jax.jit(Lookup.temperature_position)


def random_points(grid):
    axes = np.log(grid.n_b), np.log(grid.temperature), grid.y_e
    random = np.random.default_rng(7)
    return axes, [random.uniform(axis[0], axis[-1], 500) for axis in axes]


@pytest.mark.parametrize("grid", [GRID, UNEVEN], ids=["even", "uneven"])
def test_interpolation_matches_scipy_and_inverts(grid):
    table = synthetic_table(grid=grid)
    lookup = Lookup(table)
    axes, (log_n, log_t, y_e) = random_points(grid)
    n_b = np.exp(log_n)
    matter = matter_at(lookup, n_b, log_t, y_e)

    def expected(field):
        return RegularGridInterpolator(axes, field)((log_n, log_t, y_e))

    per_baryon = table.energy_density / grid.n_b[:, None, None]
    zero = per_baryon.min() - 1
    assert zero < ATOMIC_MASS_UNIT
    np.testing.assert_allclose(matter.pressure, np.exp(expected(np.log(table.pressure))), rtol=1e-11)
    np.testing.assert_allclose(
        matter.energy_density / n_b, np.exp(expected(np.log(per_baryon - zero))) + zero, rtol=1e-13
    )
    np.testing.assert_allclose(matter.cs2, expected(table.cs2), rtol=1e-11)
    recovered = lookup.axes.log_t.coordinate(place_of(lookup, n_b, matter.energy_density / n_b, y_e))
    np.testing.assert_allclose(recovered, log_t, atol=1e-6)


def test_an_energy_off_the_table_shows_in_the_weight():
    lookup = Lookup(synthetic_table())
    _, (log_n, _, y_e) = random_points(GRID)
    n_b = np.exp(log_n)
    for log_t, step in ((-np.inf, -1e-3), (-np.inf, -500.0), (np.inf, 1e-3)):
        edge = matter_at(lookup, n_b, np.full_like(n_b, log_t), y_e).energy_density / n_b
        weight = place_of(lookup, n_b, edge + step, y_e).weight
        assert (weight < 0 if step < 0 else weight > 1).all()


def test_matter_thinner_than_the_table_is_an_ideal_gas():
    n_b = np.geomspace(1e-14, 1e-10, 500)
    matter = matter_at(Lookup(synthetic_table()), n_b, np.full(500, np.log(150)), np.full(500, 0.06))
    np.testing.assert_allclose(matter.pressure, 150 * n_b, rtol=1e-8)


def test_ambiguous_nodes_are_those_whose_energy_recurs():
    table = synthetic_table()
    assert not np.asarray(Lookup(table).ambiguous_nodes()).any()
    table.energy_density[100, 30, 3] = table.energy_density[100, 26:28, 3].mean()
    marked = np.argwhere(Lookup(table).ambiguous_nodes())
    assert marked.tolist() == [[100, index, 3] for index in (27, 28, 29, 30)]


def test_cs2_is_differenced_where_the_format_has_none():
    table = synthetic_table(grid=Grid(GRID.n_b, np.geomspace(1, 100, 60), GRID.y_e[:3]))
    bare = dataclasses.replace(table, fields={k: v for k, v in table.fields.items() if k != "cs2"})
    np.testing.assert_allclose(np.asarray(Lookup(bare).cs2)[1:-1, 1:-1], table.cs2[1:-1, 1:-1], rtol=2e-4)


@pytest.mark.parametrize(("temperature", "message"), [([1.0], "two nodes"), ([0.0, 1.0], "above T = 0")])
def test_grids_that_cannot_be_interpolated_are_refused(temperature, message):
    table = synthetic_table(grid=Grid(GRID.n_b, np.add(temperature, 1), GRID.y_e))
    with pytest.raises(JaxfltError, match=message):
        Lookup(dataclasses.replace(table, grid=Grid(GRID.n_b, temperature, GRID.y_e)))
