"""The fit's logic runs on a toy that compiles in a moment; the physics shares two compiled fits."""

import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.cli import app
from jaxflt.formats.samples.points import load_points
from jaxflt.inference.fit.points import Points
from jaxflt.numerics.least_squares import least_squares
from jaxflt.thermo.free_energy import status_of

N, T = (x.ravel() for x in np.meshgrid(np.linspace(0.3, 1.2, 5), np.linspace(10.0, 40.0, 4)))


def heat_coefficient(n_b, size, power, twin, idle):
    return size * twin * n_b**power


class Toy(jaxflt.Model):
    """f = 1000 n^(4/3) - a(n) T^2, which exists for powers below 0.9."""

    heat: jaxflt.ColdFunction

    def free_energy(self, n_b, temperature, y_e):
        density = 1000 * n_b ** (4 / 3) - self.heat.energy_density(n_b) * temperature**2
        return jaxflt.FreeEnergy(density, status=status_of(inside=self.heat.parameters["power"] < 0.9))


def toy(size=0.01, power=0.5):
    return Toy(jaxflt.ColdFunction(heat_coefficient, size=size, power=power, twin=1.0, idle=3.0))


def thermal_pressure(size, power, n_b=N, temperature=T):
    return size * (1 - power) * n_b**power * temperature**2


def points(size=0.004, power=0.7, **options):
    return Points(N, T, 0.3, {"thermal_pressure": thermal_pressure(size, power)}, **options)


def values(result):
    return {name.partition(".")[2]: float(value) for name, value in result.parameters.items()}


def test_known_parameters_come_back_from_points():
    result = jaxflt.fit(toy(), ["size", "power"], target=points())
    assert values(result) == pytest.approx({"size": 0.004, "power": 0.7}, rel=1e-8)
    assert result.converged and not any(result.undetermined.values())
    assert result.after["thermal_pressure"].largest_unseen < 1e-8
    assert list(result.point_counts) == [16, 4]
    before = result.before["thermal_pressure"]
    worst = np.abs(thermal_pressure(0.01, 0.5) / thermal_pressure(0.004, 0.7) - 1).max()
    assert max(before.largest, before.largest_unseen) == pytest.approx(worst)


def test_weights_and_ranges_set_points_aside():
    spoiled = {"thermal_pressure": thermal_pressure(0.004, 0.7) * np.where(N > 1, 3.0, 1.0)}
    for target, ranges in (
        (Points(N, T, 0.3, spoiled, weight=N < 1), {}),
        (Points(N, T, 0.3, spoiled), {"n_b": (0.0, 1.0)}),
    ):
        assert values(jaxflt.fit(toy(), ["size", "power"], target=target, **ranges))[
            "power"
        ] == pytest.approx(0.7)


def test_a_minimum_beyond_the_domain_is_not_called_converged():
    result = jaxflt.fit(toy(), ["size", "power"], target=points(power=0.97))
    assert not result.converged and values(result)["power"] < 0.9
    assert str(result).startswith("Did not converge")


def test_parameters_that_the_data_leave_open_are_named():
    result = jaxflt.fit(toy(), ["size", "twin", "power", "idle"], target=points())
    open_ones = {name for name, flag in result.undetermined.items() if flag}
    assert open_ones == {"cold.size", "cold.twin", "cold.idle"}
    assert result.converged and values(result)["idle"] == 3.0
    assert str(result).count("not determined") == 3


def test_conflicting_quantities_are_balanced_by_weight_and_sigma():
    # Entropy says size = 0.005 and pressure 0.004. Both are linear in it, so the best value is known.
    entropy, pressure = 2 * 0.005 * N**-0.5 * T, thermal_pressure(0.004, 0.5)
    data = {"entropy_per_baryon": entropy, "thermal_pressure": pressure}
    target = Points(N, T, 0.3, data, sigma={"entropy_per_baryon": entropy / 2})
    result = jaxflt.fit(
        toy(), "size", target=target, quantities={"entropy_per_baryon": 1, "thermal_pressure": 3}
    )
    assert values(result)["size"] == pytest.approx((4 / 0.005 + 3 / 0.004) / (4 / 0.005**2 + 3 / 0.004**2))


def test_vmap_over_starts_and_targets():
    def fit_one(start, power):
        return jaxflt.fit(toy(), ["size", "power"], target=toy(0.004, power), start={"power": start})

    results = jax.vmap(fit_one)(jnp.array([0.1, 0.8, 0.95]), jnp.array([0.6, 0.3, 0.5]))
    assert list(results.converged) == [True, True, False]  # the last starts outside the domain
    np.testing.assert_allclose(results.parameters["cold.power"][:2], [0.6, 0.3], rtol=1e-8)


def test_a_table_is_fitted_on_its_nodes_from_its_coldest_slice():
    grid = jaxflt.Grid(np.geomspace(0.1, 2, 12), np.geomspace(2, 100, 9), np.array([0.2, 0.4]))
    n_b, temperature, _ = np.meshgrid(grid.n_b, grid.temperature, grid.y_e, indexing="ij")
    fields = dict.fromkeys(["energy_density", "entropy_per_baryon", "mu_b", "mu_q", "mu_e"], n_b)
    fields["pressure"] = 77 * n_b + thermal_pressure(0.004, 0.7, n_b, temperature)
    fields["pressure"][6, 4, 0] = np.nan
    result = jaxflt.fit(toy(), ["size", "power"], target=jaxflt.Table(grid, fields))
    assert values(result) == pytest.approx({"size": 0.004, "power": 0.7}, rel=1e-8)
    assert result.point_counts.sum() == 6 * 5 * 2 - 1


def test_least_squares_stops_at_a_bound():
    def rosenbrock(x):
        return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), ()

    found = least_squares(
        rosenbrock, jnp.array([-1.2, 1.0]), jnp.full(2, -5.0), jnp.array([0.5, 5.0]), max_steps=200
    )
    np.testing.assert_allclose(found.best.x, [0.5, 0.25], rtol=1e-5)
    assert found.converged and list(found.held) == [True, False]


def test_least_squares_accepts_a_minimum_where_two_parameters_meet():
    def symmetric(x):  # as in M_d^2 and M_s^2
        return jnp.array([x.sum() - 2, x @ x - 1]), ()

    found = least_squares(
        symmetric, jnp.array([0.0, 1.0]), jnp.full(2, -5.0), jnp.full(2, 5.0), max_steps=200
    )
    np.testing.assert_allclose(found.best.x, 0.5 ** (1 / 3), rtol=1e-8)
    assert found.converged


@pytest.mark.parametrize(
    ("free", "options", "message"),
    [
        ("sise", {"target": points()}, "Did you mean 'size'"),
        ([], {"target": points()}, "at least one"),
        ("size", {}, "Give a target"),
        ("size", {"target": "points.csv"}, "Load a file first"),
        ("size", {"target": points(), "quantities": "presure"}, "Did you mean 'pressure'"),
        ("size", {"target": points(), "quantities": "pressure"}, "points have no pressure"),
        ("size", {"target": points(), "quantities": {"thermal_pressure": -1}}, "weight"),
        ("size", {"target": points(), "n_b": (2.0, 1.0)}, "lowest, highest"),
        (["size", "power"], {"target": points(), "n_b": (5.0, 6.0)}, "No point is left"),
        (["size", "power"], {"target": points(), "start": {"power": 0.95}}, "outside its domain"),
        ("size", {"target": points(size=np.nan)}, "target has no thermal_pressure"),
    ],
)
def test_bad_requests_name_their_cause(free, options, message):
    with pytest.raises(JaxfltError, match=message):
        jaxflt.fit(toy(), free, **options)


def test_flavours_are_set_one_at_a_time():
    model = jaxflt.with_parameters(jaxflt.load_model("flt"), {"mass_squared_d": -5.0})
    assert list(jaxflt.get_parameter(model, "quarks.mass_squared")) == [0, -5, 1e4]
    for other in ("mass_squared", "m_diff"):
        with pytest.raises(JaxfltError, match="Free one kind"):
            jaxflt.fit(model, ["mass_squared_d", other])


@pytest.mark.slow
def test_one_common_mass_beats_the_papers_choice():
    papers = jaxflt.with_parameters(jaxflt.load_model("flt"), {"quarks.mass_squared": -1e4})
    result = jaxflt.fit(papers, "mass_squared")
    assert result.before["thermal_pressure"].largest == pytest.approx(0.18, abs=0.005)
    assert max(result.after["thermal_pressure"]) < 0.10


def test_a_known_mass_comes_back_from_beside_the_edge_of_the_domain():
    model = jaxflt.load_model("flt")
    target = jaxflt.with_parameters(model, {"quarks.mass_squared": -2.5e4})
    assert values(jaxflt.fit(model, "mass_squared", target=target))["mass_squared"] == pytest.approx(-2.5e4)


def run(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False).output


@pytest.mark.long
def test_the_command_writes_a_model_ten_times_closer(tmp_path):
    report = run("flt", "--free", "velocity", "-o", tmp_path / "fitted.toml")
    quarks = tomllib.loads((tmp_path / "fitted.toml").read_text())["quarks"]
    assert quarks["thermal"] == "fermi-dirac" and quarks["velocity"] == pytest.approx(1.133, abs=1e-3)
    assert "Converged" in report
    again = jaxflt.fit(jaxflt.load_model(tmp_path / "fitted.toml"), "velocity")
    assert max(again.before["thermal_pressure"]) < 0.0095


@pytest.mark.parametrize("words", [["mass_squared", "m_diff"], ["mass_squared", "--free", "m_diff"]])
def test_the_command_takes_several_names_either_way(words):
    with pytest.raises(JaxfltError, match="Free one kind"):
        run("flt", "--free", *words)


def test_points_are_read_with_units_and_uncertainties(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("n_B;T [K];Ye;P [GeV/fm^3];P_err;s;run\n0,5;1,160451812e11;0,3;0,1;0,01;1,5;7\n")
    with (
        pytest.warns(JaxfltWarning, match="per baryon"),
        pytest.warns(JaxfltWarning, match="the column 7 run"),
    ):
        read = load_points(path)
    found = [
        read.temperature,
        read.values["pressure"],
        read.sigma["pressure"],
        read.values["entropy_per_baryon"],
    ]
    np.testing.assert_allclose(np.ravel(found), [10.0, 100.0, 10.0, 1.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,Ye,p\n0.5,0.3,9\n", "no column for temperature"),
        ("n,T,Ye\n0.5,10,0.3\n", "any quantity"),
        ("n,T,Ye,p\n0.5,10,0.3,9\n0.5,1e11,0.3,9\n", "line 3: T must"),
        ("n,T,Ye,p [bar]\n0.5,10,0.3,9\n", "not a known unit"),
    ],
)
def test_bad_points_name_their_cause(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(JaxfltError, match=message):
        load_points(tmp_path / "points.csv")
