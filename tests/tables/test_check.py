import dataclasses

import numpy as np
import pytest
from toy_matter import GRID, changed, failed_tests, tabulate, toy, toy_table
from typer.testing import CliRunner

from jaxflt import Grid, JaxfltError, Table, check_table, save_table
from jaxflt.cli import app
from jaxflt.constants import ATOMIC_MASS_UNIT
from jaxflt.tables.table import COMPOSITION_FIELDS, REQUIRED_FIELDS

NODE = 58, 20, 3


def without_derivatives(table):
    kept = (*REQUIRED_FIELDS, *COMPOSITION_FIELDS)
    return Table(table.grid, {name: table.fields[name] for name in kept})


@pytest.mark.parametrize("seed", range(5))
def test_sound_tables_pass_on_fine_and_coarse_grids(seed):
    random = np.random.default_rng(seed)
    model = toy(stiffness=random.uniform(20, 300), fermi_temperature=random.uniform(5, 60))
    grid = Grid(
        np.geomspace(10 ** random.uniform(-14, -1), 5, 66),
        np.geomspace(10 ** random.uniform(-2, 1), 150, 37),
        GRID.y_e,
    )
    table = tabulate(model, grid)
    assert check_table(table).findings == []
    coarse = Grid(grid.n_b[::13], grid.temperature[::9], grid.y_e)
    assert check_table(Table(coarse, {name: x[::13, ::9] for name, x in table.fields.items()})).findings == []


@pytest.mark.parametrize(
    ("field", "value", "test"),
    [
        ("status", 1, "status"),
        ("mu_e", np.nan, "finite"),
        ("x_alpha", np.inf, "finite"),
        ("pressure", -1.0, "pressure_positive"),
        ("pressure", lambda p: 0.3 * p, "pressure_rises"),
        ("energy_density", lambda e: 0.999 * e, "energy_rises"),
        ("energy_density", lambda e: 0.999 * e, "temperature_recovery"),
        ("energy_density", lambda e: -e, "enthalpy"),
        ("entropy_per_baryon", lambda s: 0.5 * s, "entropy_rises"),
        ("entropy_per_baryon", 0.0, "entropy_positive"),
        ("heat_capacity", -1.0, "heat_capacity"),
        ("cs2", 0.0, "cs2_positive"),
        ("cs2", 1.0, "cs2_causal"),
        ("mu_b", lambda mu: mu + 3, "euler"),
    ],
)
def test_one_spoiled_node_is_found_and_placed(field, value, test):
    report = check_table(changed(toy_table(), **{field: (NODE, value)}))
    (finding,) = (finding for finding in report.findings if finding.test == test)
    assert finding.is_error and not report.fit
    assert np.abs(np.subtract(finding.worst, NODE)).sum() <= 1
    assert "Y_e 0.305" in finding.where and "Troubles" in str(finding)


def test_differential_relations_catch_what_the_euler_relation_cannot():
    table = toy_table()
    n_b, temperature, _ = np.ix_(GRID.n_b, GRID.temperature, GRID.y_e)
    pressure, entropy = table.pressure, table.entropy_per_baryon
    stiffer = changed(table, pressure=(..., 1.8 * pressure), mu_b=(..., table.mu_b + 0.8 * pressure / n_b))
    assert failed_tests(check_table(without_derivatives(stiffer))) == {
        "pressure_relation",
        "maxwell_relation",
        "cs2_causal",
    }
    hotter = changed(
        table,
        entropy_per_baryon=(..., 1.3 * entropy),
        mu_b=(..., table.mu_b - 0.3 * temperature * entropy),
        free_energy_density=(..., table.free_energy_density - 0.3 * n_b * temperature * entropy),
    )
    assert (
        {"heat_relation"}
        <= failed_tests(check_table(without_derivatives(hotter)))
        <= {"heat_relation", "pressure_relation", "maxwell_relation"}
    )


def test_a_gross_error_at_a_few_nodes_is_no_mere_warning():
    table, column = toy_table(), np.s_[58, :, 3]  # 0.2% of the nodes
    entropy = table.entropy_per_baryon[column]
    hotter = changed(
        table,
        entropy_per_baryon=(column, 2 * entropy),
        mu_b=(column, lambda mu: mu - GRID.temperature * entropy),
        free_energy_density=(column, lambda f: f - GRID.n_b[58] * GRID.temperature * entropy),
    )
    assert "heat_relation" in failed_tests(check_table(hotter))
    plane = np.s_[:, 20, 3]
    pressure = table.pressure[plane]
    stiffer = changed(
        table, pressure=(plane, 3 * pressure), mu_b=(plane, lambda mu: mu + 2 * pressure / GRID.n_b)
    )
    assert "pressure_relation" in failed_tests(check_table(stiffer))


def test_energy_that_rises_by_its_last_bits_does_not_give_t():
    grid = dataclasses.replace(GRID, temperature=np.geomspace(2e-4, 1, 37))
    assert "temperature_recovery" in failed_tests(check_table(tabulate(toy(), grid)))


def test_uneven_axes_and_caveats():
    grid = Grid(GRID.n_b, np.geomspace(0.1, 300, 37), GRID.y_e**2)
    report = check_table(changed(tabulate(toy(electrons=0.0), grid), x_n=(NODE, 0.0)))
    assert failed_tests(report) == {"even_axes"} and report.findings[0].where.endswith(": y_e.")
    assert failed_tests(report, errors=False) == {"leptons", "temperature_cap", "composition"}


def test_a_wholly_missing_composition_is_reported():
    fields = {name: x for name, x in toy_table().fields.items() if name not in COMPOSITION_FIELDS}
    zeros = {name: np.zeros(GRID.shape) for name in COMPOSITION_FIELDS}
    for table in Table(GRID, fields), Table(GRID, fields | zeros):
        (finding,) = check_table(table).findings
        assert (finding.test, finding.count) == ("composition", np.prod(GRID.shape))


THIN = np.flatnonzero(GRID.n_b < 0.1)


@pytest.mark.parametrize(
    ("nodes", "share"), [(np.s_[:], 1.0), (np.s_[:30], 1.0), (np.s_[40:45], 0.2), (THIN, 0.9)], ids=str
)
def test_cold_quarks_at_low_density_fail(nodes, share):
    assert "thin_quarks" in failed_tests(check_table(changed(toy_table(), quark_fraction=(nodes, share))))


def test_droplets_and_hot_quarks_at_low_density_pass():
    droplets = np.minimum(GRID.n_b / 0.3, 1.0)[:, None, None] ** 0.1
    for edit in (np.s_[:], droplets), (np.s_[:, GRID.temperature > 50], 1.0):
        assert "thin_quarks" not in failed_tests(check_table(changed(toy_table(), quark_fraction=edit)))


def test_an_acausal_table_is_caught_without_a_cs2_field():
    table = changed(toy_table(), pressure=(-1, lambda p: 3 * p))
    assert "cs2_causal" in failed_tests(
        check_table(Table(GRID, {k: x for k, x in table.fields.items() if k != "cs2"}))
    )


@pytest.mark.parametrize(("temperatures", "kind"), [(np.s_[:], "cold"), (np.s_[-3:], "hot")])
def test_a_step_in_pressure_is_found_though_every_cs2_is_causal(temperatures, kind):
    report = check_table(changed(toy_table(), pressure=((-1, temperatures), lambda p: 3 * p)))
    assert f"{kind}_pressure_step" in failed_tests(report)


def test_the_noise_of_a_resampled_table_is_only_a_warning():
    report = check_table(
        changed(
            toy_table(), mu_b=((50, 5, 3), lambda mu: mu + 1), pressure=((1, -1), lambda p: p * (1 - 1e-5))
        )
    )
    assert report.fit and failed_tests(report, errors=False) == {"euler", "pressure_rises"}
    assert not check_table(changed(toy_table(), mu_b=(..., lambda mu: mu + 1))).fit


def test_minimum_enthalpy():
    assert check_table(toy_table()).minimum_enthalpy == pytest.approx(930 / ATOMIC_MASS_UNIT, abs=1e-4)


def test_a_fall_along_beta_equilibrium_points_to_the_other_construction():
    # Where electrons give the pressure, an equilibrium that drops to a lower Y_e takes it down.
    table = changed(toy_table(), mu_q=(np.s_[:40], -1e3))
    (finding,) = (finding for finding in check_table(table).findings if finding.test == "beta_equilibrium")
    assert not finding.is_error and finding.worst[:2] == (40, 0)
    assert '"lepton-equilibrium"' in str(finding)


def test_command_exit_status(tmp_path):
    save_table(toy_table(), tmp_path / "good", format="athtab")
    save_table(changed(toy_table(), cs2=(NODE, 1.2)), tmp_path / "bad", format="athtab")
    good, bad = (CliRunner().invoke(app, ["check", str(tmp_path / name)]) for name in ("good", "bad"))
    assert (good.exit_code, bad.exit_code) == (0, 1)
    assert "Fit for a simulation" in good.output and "cs2 = 1.2 at n_B 0.3981" in bad.output


def test_command_catches_the_published_false_shift(published):
    path = str(published / "hadronic" / "SFHo_stellarcollapse_13x11x7.h5")
    result = CliRunner().invoke(app, ["check", path])
    assert result.exit_code == 1 and "If the shift is false" in result.output
    assert "in doubt" not in CliRunner().invoke(app, ["check", path, "--energy-shift", "1.274e18"]).output


def test_plot_command(tmp_path):
    save_table(toy_table(), tmp_path / "table.h5")
    command = ["plot", str(tmp_path / "table.h5"), "-o", str(tmp_path / "slices.svg")]
    assert CliRunner().invoke(app, [*command, "--field", "x_alpha", "--temperature", "0.01"]).exit_code == 0
    assert "T = 0.01 MeV" in (tmp_path / "slices.svg").read_text()
    for options, message in (["--field", "presure"], "'pressure'"), (["--y-e", "0.9"], "outside the table"):
        error = CliRunner().invoke(app, command + options).exception
        assert isinstance(error, JaxfltError) and message in str(error)
