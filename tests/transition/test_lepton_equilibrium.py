import jax
import numpy as np
import pytest
from differencing import QUICK
from scipy.optimize import minimize
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.tables.build.grids import PUBLISHED_GRID
from jaxflt.thermo.free_energy import Domain

state = jax.jit(jaxflt.state, compiler_options=QUICK)


def cheapest_split(n_b, y_e, highest_y_e):
    """Minimise the mixture's f directly, over the quarks' volume and their shares of baryons and leptons."""

    def f(x):
        volume, baryons, leptons = x * [1, n_b, n_b * y_e]
        own = 60 * volume + 800 * baryons + (600 * baryons**2 + 200 * leptons**2) / (2 * volume)
        baryons, leptons = n_b - baryons, n_b * y_e - leptons
        return own + 940 * baryons + (600 * baryons**2 + 900 * leptons**2) / (2 * (1 - volume))

    limit = {"type": "ineq", "fun": lambda x: highest_y_e * (1 - x[1]) - y_e * (1 - x[2])}
    lowest = {"type": "ineq", "fun": lambda x: y_e * (1 - x[2]) - 0.2 * (1 - x[1])}
    bounds = [(1e-9, 1 - 1e-9)] * 3
    return minimize(f, [0.5] * 3, bounds=bounds, constraints=[limit, lowest], method="SLSQP", tol=1e-14).fun


def test_matches_direct_minimisation_also_where_the_hadrons_run_out_of_range():
    limited = hadrons(limits=Domain(y_e=(0.2, 0.6)))
    model = jaxflt.Hybrid(limited, quarks(symmetry=200.0, limits=Domain()), construction="lepton-equilibrium")
    n_b, y_e = np.linspace(0.15, 0.6, 10), np.array([0.2, 0.25, 0.45, 0.6])
    found = state(model, n_b[:, None], 0.0, y_e)
    expected = [[cheapest_split(n, y, 0.6) for y in y_e] for n in n_b]
    np.testing.assert_allclose(found.free_energy_density, expected, rtol=2e-8)
    assert np.sum((found.quark_fraction > 0) & (found.quark_fraction < 1)) > 12


@pytest.fixture(scope="module")
def paper(reference):
    model = jaxflt.load_model(reference / "hybrid.toml")
    return jaxflt.Hybrid(model.hadrons, model.quarks, construction="lepton-equilibrium")


@pytest.mark.slow
def test_cold_beta_equilibrium_has_the_plateau_of_the_input(paper):
    grid = jaxflt.Grid(np.linspace(0.21, 0.34, 6), [0.0], np.linspace(0.001, 0.07, 139))
    table = jaxflt.build_table(paper, grid)
    for row in range(6):
        mu_l = table.mu_q[row, 0] + table.mu_e[row, 0]
        near = np.argsort(np.abs(mu_l))[:4]
        plateau = np.polyval(np.polyfit(mu_l[near], table.pressure[row, 0, near], 3), 0)
        assert plateau == pytest.approx(6.4342, rel=1e-5)


@pytest.mark.slow
def test_free_energy_is_convex_and_below_the_fixed_ye_one(paper):
    grid = jaxflt.Grid(
        np.geomspace(0.02, 1.6, 60), [0.01, 10.0, 30.0, 90.0, 158.0], np.linspace(0.01, 0.6, 12)
    )
    table = jaxflt.build_table(paper, grid)
    fixed = jaxflt.build_table(jaxflt.Hybrid(paper.hadrons, paper.quarks), grid)
    assert not table.status.any()
    assert np.all(table.free_energy_density <= fixed.free_energy_density + 1e-9)
    charge = (2 * table.y_u - table.y_d - table.y_s) / 3 + table.x_p
    np.testing.assert_allclose(charge, np.broadcast_to(grid.y_e, grid.shape), atol=1e-9)

    n_b, y_e = (x.ravel() for x in np.meshgrid(grid.n_b, grid.y_e, indexing="ij"))
    for index in range(5):
        f, mu_b, mu_l, share = (
            x[:, index].ravel()
            for x in (table.free_energy_density, table.mu_b, table.mu_q + table.mu_e, table.quark_fraction)
        )
        # Every node lies above the tangent plane at every node that holds quarks.
        planes = (
            f[:, None]
            + np.outer(mu_b, n_b)
            + np.outer(mu_l, n_b * y_e)
            - (n_b * (mu_b + y_e * mu_l))[:, None]
        )
        assert np.min((f - planes)[share > 0]) > -1e-8


@pytest.mark.long
def test_the_onset_on_the_edge_of_the_hadrons_range_converges():
    limited = hadrons(limits=Domain(y_e=(0.2, 0.6)))
    model = jaxflt.Hybrid(
        limited, quarks(vacuum=30.0, symmetry=1200.0, limits=Domain()), construction="lepton-equilibrium"
    )
    n_b = np.linspace(0.02, 0.9, 40).reshape(10, 4)
    found = state(model, n_b, 0.0, 0.6)
    assert not found.status.any()
    # The quarks want fewer leptons, but the hadrons can take no more, so both keep Y_e = 0.6.
    expected = state(jaxflt.Hybrid(limited, model.quarks), n_b, 0.0, 0.6)
    np.testing.assert_allclose(found.free_energy_density, expected.free_energy_density, rtol=1e-10)


@pytest.mark.slow
def test_hot_thin_matter_converges_where_pairs_drown_the_baryons(paper):
    grid = jaxflt.Grid(PUBLISHED_GRID.n_b[:60], PUBLISHED_GRID.temperature[-4:], PUBLISHED_GRID.y_e[3::10])
    table = jaxflt.build_table(paper, grid)
    assert not table.status.any()
    assert table.quark_fraction[0, -1, 0] > 0.9
    assert np.all(np.diff(table.energy_density, axis=1) > 0)
