import h5py
import numpy as np
import pytest
from toy_matter import GRID, failed_tests, tabulate, toy, toy_table

from jaxflt import Grid, JaxfltError, JaxfltWarning, Table, check_table, load_table, save_table
from jaxflt.formats.tables import open_table

C2, ERG, M_U, M_N = 2.99792458e10**2, 1.602176634e-6, 931.49410242, 939.56536


def written(path, table):
    save_table(table, path, format="stellarcollapse")
    with h5py.File(path) as file:
        return {name: values[()] for name, values in file.items()}


def write_foreign(
    path, table, *, mass=M_U, reference=M_U, electron_mass=0.511, relativistic=False, noise=0.0
):
    """A file as other generators make it: no record of zero points, and eps without the electrons' mass."""
    n_b, _, y_e = np.ix_(table.n_b, table.temperature, table.y_e)
    rho, shift = n_b * 1e39 * mass * ERG / C2, 20 / mass * C2
    eps = ((table.energy_density / n_b - electron_mass * y_e) / mass - 1) * C2
    h = (table.energy_density + table.pressure) / (n_b * mass)
    mu_n = table.mu_b - reference + noise * np.random.default_rng(0).normal(size=h.shape)
    fields = dict(
        logpress=np.log10(table.pressure * ERG * 1e39),
        logenergy=np.log10(eps + shift),
        entropy=table.entropy_per_baryon,
        cs2=table.cs2 * C2 * (1 if relativistic else h),
        mu_n=mu_n,
        mu_p=mu_n + table.mu_q,
        mu_e=table.mu_e,
        muhat=-table.mu_q,
        munu=table.mu_e + table.mu_q,
    )
    fields |= dict.fromkeys(["gamma", "dedt", "dpdrhoe", "dpderho", "Abar", "Zbar", "Xn"], np.ones_like(h))
    fields |= dict.fromkeys(["Xp", "Xa", "Xh"], np.zeros_like(h))
    with h5py.File(path, "w") as file:
        for name, values in fields.items():
            file.create_dataset(name, data=values.T, compression="gzip")
        file["logrho"], file["logtemp"], file["ye"] = (
            np.log10(rho.ravel()),
            np.log10(table.temperature),
            table.y_e,
        )
        file["pointsrho"], file["pointstemp"], file["pointsye"] = table.grid.shape
        file["energy_shift"] = shift
        if relativistic:
            file["have_rel_cs2"] = 1


def test_the_layout_that_readers_demand(tmp_path):
    data = written(tmp_path / "table.h5", toy_table())
    for name, count in zip(("pointsrho", "pointstemp", "pointsye"), GRID.shape, strict=True):
        assert data[name].dtype == np.int32 and data[name].tolist() == [count]
    mandatory = "logpress logenergy entropy cs2 gamma dedt dpdrhoe dpderho mu_n mu_p mu_e muhat munu"
    for name in (mandatory + " Xn Xp Xa Xh Abar Zbar").split():
        assert data[name].shape == (7, 37, 66) and np.isfinite(data[name]).all()
    assert data["logrho"][[0, -1]] == pytest.approx([3.2202492, 16.220249], abs=1e-6)
    assert data["energy_shift"].shape == (1,) and data["energy_shift"] > 0


def test_stored_derivatives_match_differences_of_the_stored_values(tmp_path):
    grid = Grid(np.geomspace(0.3, 0.3003, 66), np.geomspace(20, 20.02, 37), GRID.y_e)
    data = written(tmp_path / "table.h5", tabulate(toy(), grid))
    rho, temperature = 10 ** data["logrho"], 10 ** data["logtemp"]
    pressure, eps = 10 ** data["logpress"][3], 10 ** data["logenergy"][3]
    (p_t, p_rho), (e_t, e_rho), (s_t, s_rho) = (
        np.gradient(values, temperature, rho, edge_order=2) for values in (pressure, eps, data["entropy"][3])
    )
    cs2 = p_rho - p_t * s_rho / s_t
    expected = dict(dedt=e_t, dpderho=p_t / e_t, dpdrhoe=p_rho - p_t * e_rho / e_t, cs2=cs2)
    for name, values in (expected | dict(gamma=cs2 * rho / pressure)).items():
        np.testing.assert_allclose(data[name][3], values, rtol=3e-8, err_msg=name)


@pytest.mark.parametrize(
    "family",
    [{}, dict(electron_mass=0.0), dict(reference=938.0), dict(mass=M_N, reference=M_N, relativistic=True)],
    ids=["Hempel", "with the electron mass", "Shen", "SRO"],
)
def test_zero_points_follow_from_the_euler_relation(tmp_path, family):
    table = toy_table()
    write_foreign(tmp_path / "table.h5", table, noise=0.03, **family)
    back = load_table(tmp_path / "table.h5")
    np.testing.assert_allclose(back.n_b, table.n_b, rtol=1e-12)
    np.testing.assert_allclose(back.energy_density, table.energy_density, rtol=1e-8)
    np.testing.assert_allclose(back.cs2, table.cs2, rtol=1e-8)
    np.testing.assert_allclose(back.mu_b, table.mu_b, atol=0.2)


def test_a_table_of_thin_matter_cannot_tell_its_baryon_mass(tmp_path):
    grid = Grid(GRID.n_b[25:45], GRID.temperature[:15], GRID.y_e)
    thin = Table(grid, {name: values[25:45, :15] for name, values in toy_table().fields.items()})
    write_foreign(tmp_path / "table.h5", thin, mass=M_N, reference=M_N)
    with pytest.warns(JaxfltWarning, match="Give baryon_mass|Euler"):
        load_table(tmp_path / "table.h5")
    np.testing.assert_allclose(load_table(tmp_path / "table.h5", baryon_mass=M_N).n_b, thin.n_b, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "test"),
    [("energy_shift", 7.0, "zero_points"), ("munu", 1.0, "potentials"), ("cs2", 0.0, "cs2_positive")],
)
def test_check_sees_a_spoiled_dataset(tmp_path, name, value, test):
    written(tmp_path / "table.h5", toy_table())
    with h5py.File(tmp_path / "table.h5", "r+") as file:
        file[name][0] = value
    with open_table(tmp_path / "table.h5") as table:
        assert test in failed_tests(check_table(table))


def test_a_transposed_or_missing_dataset_is_named(tmp_path):
    data = written(tmp_path / "table.h5", toy_table())
    with h5py.File(tmp_path / "table.h5", "r+") as file:
        del file["dedt"]
    with pytest.raises(JaxfltError, match="lacks the numeric dataset 'dedt'"):
        load_table(tmp_path / "table.h5")
    with h5py.File(tmp_path / "table.h5", "r+") as file:
        file["dedt"] = data["dedt"].T
    with pytest.raises(JaxfltError, match="transposed"):
        load_table(tmp_path / "table.h5")
