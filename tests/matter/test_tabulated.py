import jax
import numpy as np
import pytest
from toy_matter import GRID, PHOTONS, changed, tabulate, toy, toy_table

from jaxflt import (
    Grid,
    JaxfltError,
    JaxfltWarning,
    Leptons,
    Status,
    Table,
    TabulatedMatter,
    load_table,
    save_table,
    state,
)
from jaxflt.config.hadron_file import HadronFileSection
from jaxflt.numerics.grid_slopes import exponential_slope
from jaxflt.numerics.hermite import exponential, quintic
from jaxflt.tables.table import COMPOSITION_FIELDS


def between(seed):
    """A grid of the same shape as the table's, so that nothing recompiles, with a point in most cells."""
    random = np.random.default_rng(seed)
    n_b, temperature = (
        np.exp(np.sort(random.uniform(*np.log(x[[0, -1]]), len(x)))) for x in (GRID.n_b, GRID.temperature)
    )
    return Grid(n_b, temperature, np.sort(random.uniform(0.11, 0.6, 7)))


def test_bases_are_exact_for_their_functions():
    def f(x):
        return 3 + 2 * x + np.exp(x) - 4 * np.exp(-x), 2 + np.exp(x) + 4 * np.exp(-x)

    assert exponential(np.array([f(0.2), f(0.9)]), 0.3, 0.7) == pytest.approx(f(0.41)[0], rel=1e-13)
    ends = np.array([[x**5, 5 * x**4, 20 * x**3] for x in (1.0, 3.0)])
    assert quintic(ends, 0.25, 2.0) == pytest.approx(1.5**5, rel=1e-13)
    x = np.array([0.0, 0.3, 1.0, 1.2])
    np.testing.assert_allclose(
        exponential_slope((1 + x + np.exp(-x))[:, None, None], x).ravel(), 1 - np.exp(-x), atol=1e-13
    )


def test_nodes_come_back():
    table = toy_table()
    back = tabulate(TabulatedMatter(table))
    assert not back.status.any()
    for name in ("pressure", "energy_density", "entropy_per_baryon", "mu_q", "mu_e", *COMPOSITION_FIELDS):
        np.testing.assert_allclose(
            back.fields[name], table.fields[name], rtol=1e-9, atol=1e-11 * (name[0] == "m"), err_msg=name
        )
    np.testing.assert_allclose(back.mu_b[15:], table.mu_b[15:], atol=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_between_nodes_it_follows_the_model(seed):
    exact, table = tabulate(toy(), between(seed)), tabulate(TabulatedMatter(toy_table()), between(seed))
    tolerances = dict(
        pressure=3e-3, energy_density=3e-3, entropy_per_baryon=4e-3, cs2=0.03, heat_capacity=0.05
    )
    for name, tolerance in tolerances.items():
        np.testing.assert_allclose(table.fields[name], exact.fields[name], rtol=tolerance, err_msg=name)
    dense = exact.n_b > 0.05
    np.testing.assert_allclose(table.mu_b[dense], exact.mu_b[dense], rtol=2e-3)
    np.testing.assert_allclose(table.mu_e[dense, :20], exact.mu_e[dense, :20], atol=0.5)
    np.testing.assert_allclose(table.x_alpha, exact.x_alpha, atol=1e-3)


def test_eight_digits_do_not_spoil_the_heat_capacity():
    exact = toy_table()
    noise = 1 + 1e-8 * np.random.default_rng(0).uniform(-1, 1, size=(2, *GRID.shape))
    table = changed(
        exact, energy_density=(..., lambda e: e * noise[0]), entropy_per_baryon=(..., lambda s: s * noise[1])
    )
    noisy, clean = tabulate(TabulatedMatter(table)), tabulate(TabulatedMatter(exact))
    np.testing.assert_allclose(noisy.heat_capacity, clean.heat_capacity, rtol=1e-5)
    np.testing.assert_allclose(noisy.energy_density, table.energy_density, rtol=1e-7)
    noisy, clean = tabulate(TabulatedMatter(table), between(0)), tabulate(TabulatedMatter(exact), between(0))
    np.testing.assert_allclose(noisy.heat_capacity, clean.heat_capacity, rtol=0.15)


def test_outside_the_table_there_is_a_status():
    grid = Grid(GRID.n_b * 1.1, GRID.temperature / 1.1, GRID.y_e)
    status = tabulate(TabulatedMatter(toy_table()), grid).status
    assert (status[-1] == Status.OUTSIDE_DOMAIN).all() and (status[:, 0] == Status.OUTSIDE_DOMAIN).all()
    assert not status[:-1, 1:].any()


def test_nan_costs_only_the_cells_that_touch_it():
    exact = toy_table()
    with pytest.warns(JaxfltWarning, match="NaN at 1 node"):
        model = TabulatedMatter(changed(exact, pressure=((55, 20, 3), np.nan)))
    at_nodes = tabulate(model)
    assert np.argwhere(at_nodes.status).tolist() == [[55, 20, 3]]
    np.testing.assert_allclose(at_nodes.pressure[54:57:2], exact.pressure[54:57:2], rtol=1e-9)
    shifted = tabulate(model, Grid(np.r_[GRID.n_b[:-1] * 1.2, 10], GRID.temperature, GRID.y_e))
    assert np.argwhere(shifted.status).tolist() == [[54, 20, 3], [55, 20, 3]]


def test_a_flat_table_is_refused():
    flat = Table(Grid(GRID.n_b, [1.0], GRID.y_e), {name: x[:, :1] for name, x in toy_table().fields.items()})
    with pytest.raises(JaxfltError, match="two temperatures"):
        TabulatedMatter(flat)


def test_the_published_table_at_its_nodes(published):
    table = load_table(published / "hadronic" / "SFHo_reduced.athtab")
    back = tabulate(TabulatedMatter(table), table.grid)
    for name in "pressure", "entropy_per_baryon", "mu_q", "mu_e":
        np.testing.assert_allclose(back.fields[name], table.fields[name], rtol=1e-10, err_msg=name)
    np.testing.assert_allclose(back.energy_density, table.energy_density, rtol=3e-4)
    np.testing.assert_allclose(back.mu_b, table.mu_b, atol=1.5)
    np.testing.assert_allclose(back.cs2[-3:], table.cs2[-3:], rtol=0.2)
    assert (back.heat_capacity > 0).all()


def section(folder, table, format="compose", **keys):
    save_table(table, folder / "hadrons", format=format)
    return HadronFileSection(kind="file", path="hadrons", **keys)


def test_leptons_in_the_file_are_not_added_again(tmp_path):
    hadrons = section(tmp_path, toy_table(), "stellarcollapse")
    table = hadrons.read(tmp_path)
    np.testing.assert_allclose(
        tabulate(hadrons.build(table, Leptons())).pressure, toy_table().pressure, rtol=1e-9
    )
    with pytest.raises(JaxfltError, match="already holds exact leptons"):
        hadrons.build(table, Leptons("none"))


@pytest.mark.parametrize("photons", [0.0, PHOTONS])
def test_leptons_are_added_with_photons_counted_once(tmp_path, photons):
    hadrons = section(tmp_path, toy_table(electrons=0.0, radiation=photons))
    model = hadrons.build(hadrons.read(tmp_path), Leptons())
    assert model.second.kind == "exact"
    point = GRID.n_b[40], GRID.temperature[-2], GRID.y_e[3]
    free = jax.jit(TabulatedMatter.free_energy)(model.first, *point).density
    assert free == pytest.approx(
        toy_table(electrons=0.0, radiation=0.0).free_energy_density[40, -2, 3], rel=1e-9
    )


def test_outliers_are_reported_and_noted(tmp_path):
    hadrons = section(tmp_path, changed(toy_table(), mu_b=((58, 20, 3), 0.0)), "athtab")
    with pytest.warns(JaxfltWarning, match=r"Euler relation fails. At 1 node \(n_B 0.3981"):
        assert "Euler" in hadrons.read(tmp_path).notes[-1]


def test_doubtful_zero_points_are_asked_for(tmp_path):
    with pytest.raises(JaxfltError, match=r"needs more keys.*give mu_reference"):
        section(tmp_path, toy_table(), "stellarcollapse", energy_shift=7.0).read(tmp_path)


def test_quark_masses_in_a_mixture_come_back_as_the_table_has_them():
    table = changed(toy_table(quarks=0.1), m_s=(..., 100.0), gap=(..., 30.0))
    found = state(TabulatedMatter(table), *np.ix_(GRID.n_b, GRID.temperature, GRID.y_e))
    for name, expected in ("quark_fraction", 0.1), ("m_s", 100.0), ("gap", 30.0):
        np.testing.assert_allclose(getattr(found, name), expected, rtol=1e-12)
