"""From a cold file of a whole star to a table that has its stars."""

import csv
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from random_stars import coarse_table, write_star
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError
from jaxflt.cli import app
from jaxflt.config.model_file import ModelFile
from jaxflt.stars.eos_slice import table_stars
from jaxflt.stars.onset import onset_of
from jaxflt.tables.build.grids import default_grid, require_in_domain

pytestmark = pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")

STARS = Path(__file__).parents[1] / "faults" / "stars"
# The densities are as many as `coarse_table` has, so that every table here shares its kernels.
SMALL_GRID = (
    "[grid]\nn_b = { min = 1e-4, max = 1.1, points = 160 }\ny_e = { min = 0.01, max = 0.6, points = 4 }\n"
)


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def model_file(folder, cold, keys=""):
    (path := folder / "mine.toml").write_text(
        f'[cold]\nkind = "file"\npath = "{Path(cold).as_posix()}"\n{keys}'
    )
    return path


def has_no_step(report):
    return not any("step" in finding.test for finding in report.findings) and "step" not in str(report.notes)


def test_the_model_command_writes_out_what_was_assumed(tmp_path):
    (tmp_path / "out").mkdir()
    cold = shutil.copy(STARS / "whole_star_hybrid.dat", tmp_path / 'a "star".dat')
    run("model", cold, "-o", tmp_path / "out" / "mine.toml")
    written, bare = ModelFile.read(tmp_path / "out" / "mine.toml"), ModelFile.read(cold)
    assert written.inputs()[-1].samefile(cold)
    assert written.with_values({"cold.path": cold.name}).sections == bare.sections
    keys = bare.sections
    assert (keys.cold.matter, keys.cold.onset_density) == ("hybrid", pytest.approx(0.45))
    assert (keys.quarks.thermal, keys.transition.construction) == ("fermi-dirac", "lepton-equilibrium")
    with pytest.raises(JaxfltError, match="may hold your edits"):
        run("model", cold, "-o", tmp_path / "out" / "mine.toml")


def test_bare_quarks_get_hadrons_and_the_construction_that_follows_their_own_jump(faults):
    with_jump, without = (
        ModelFile.read(x).sections for x in (STARS / "quarks_with_jump.dat", faults / "good.csv")
    )
    assert with_jump.hadrons.kind == "dd2" and with_jump.cold.matter == "quarks"
    assert (with_jump.transition.construction, without.transition.construction) == (
        "fixed-ye",
        "lepton-equilibrium",
    )


def test_a_file_that_leaves_a_doubt_gets_a_model_file_to_complete(tmp_path):
    rows = np.loadtxt(STARS / "crossover.dat")
    np.savetxt(cold := tmp_path / "core.dat", rows[rows[:, 0] > 0.25], header="n_b energy_density pressure")
    with pytest.raises(
        JaxfltError, match=r"nucleons or quarks. Set matter .* `jaxflt model .*core.dat -o mine"
    ):
        jaxflt.load_model(cold)
    path = tmp_path / "mine.toml"
    assert "not complete" in run("model", cold, "-o", path).output
    with pytest.raises(JaxfltError, match="nucleons or quarks"):
        jaxflt.load_model(path)
    path.write_text(path.read_text() + "[quarks]\n")
    with pytest.warns(jaxflt.JaxfltWarning, match="it is taken as quark matter"):
        assert jaxflt.load_model(path).constituents.is_quark_matter


def test_nucleons_above_a_cut_are_quarks_only_with_a_warning(tmp_path):
    with pytest.warns(jaxflt.JaxfltWarning, match=r'makes the cold file quark matter.* matter = "hadrons"'):
        assert jaxflt.load_model(
            model_file(tmp_path, STARS / "crossover.dat", "min_density = 0.12")
        ).constituents.is_quark_matter


def test_a_construction_that_changes_the_files_stars_says_so(tmp_path):
    keys = '[transition]\nconstruction = "gibbs"'
    with pytest.warns(jaxflt.JaxfltWarning, match='"lepton-equilibrium" keeps both'):
        jaxflt.load_model(model_file(tmp_path, STARS / "whole_star_hybrid.dat", keys))


@pytest.mark.parametrize(("name", "kind"), [("core_p_e.csv", "hadrons"), ("causal_css.csv", "hybrid")])
def test_the_advice_for_a_core_without_densities_works(tmp_path, name, kind):
    rows = np.loadtxt(STARS / name, delimiter=",", skiprows=1)
    np.savetxt(cold := tmp_path / "core.dat", rows[rows[:, 1] > 60], header="p [MeV/fm^3]  e [MeV/fm^3]")
    with pytest.raises(JaxfltError, match=f'matter = "{kind}" will do'):
        jaxflt.load_model(cold)
    model = jaxflt.load_model(model_file(tmp_path, cold, f'matter = "{kind}"'))
    assert bool(model.transition()) == (kind == "hybrid")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("onset_density = 0.45\ncrossover = [0.3, 1.0]", "Remove one"),
        ('matter = "hadrons"\nonset_density = 0.45', 'belongs to matter = "hybrid"'),
        ("crossover = [1.0, 0.3]", "two rising densities"),
        ("onset_density = 0.9", r"no jump at onset_density = 0.9.* set onset_density = 0\.45"),
        ('matter = "quarks"\n[hadrons]\nkind = "dd2"', "not quark matter: it has a crust"),
        (
            'min_density = 0.6\n[hadrons]\nkind = "dd2"\nraithel_alpha = 0.8',
            "needs a .cold. file that holds hadrons",
        ),
    ],
)
def test_keys_that_contradict_the_file_or_each_other(tmp_path, keys, message):
    with pytest.raises(JaxfltError, match=message):
        jaxflt.load_model(model_file(tmp_path, STARS / "whole_star_hybrid.dat", keys))


def test_a_default_grid_ends_where_quarks_turn_acausal_unless_they_are_capped(tmp_path):
    n_b = np.geomspace(0.4, 2.0, 60)
    np.savetxt(
        cold := tmp_path / "stiff.dat", np.c_[n_b, 1100 * n_b + 250 * n_b**3, 500 * n_b**3], header="n e p"
    )
    model = jaxflt.load_model(model_file(tmp_path, cold, 'matter = "quarks"'))
    assert float(model.useful_range().n_b[1]) == pytest.approx(np.sqrt(1100 / 750), rel=0.015)
    advice = re.search(r"max_cs2 = \S+", model.why_it_ends())[0]
    assert (
        jaxflt.load_model(model_file(tmp_path, cold, f'matter = "quarks"\n{advice}')).useful_range().n_b[1]
        > 2
    )


@pytest.mark.slow
class TestTables:
    @pytest.mark.parametrize("seed", [1, 2, 3, 9])
    @pytest.mark.long
    def test_a_random_star_gives_a_fit_table(self, tmp_path, seed):
        model, table = coarse_table(write_star(seed, tmp_path))
        report = jaxflt.check_table(table)
        assert report.fit and has_no_step(report) and not table.status.any(), report
        assert table.quark_fraction.any() == (seed % 3 == 0) == bool(model.transition())

    @pytest.mark.parametrize("name", ["whole_star_hybrid.dat", "no_crust_hybrid.dat"])
    def test_a_hybrid_keeps_its_jump_and_its_stars(self, name):
        model = jaxflt.load_model(STARS / name)
        grid = jaxflt.Grid(np.geomspace(0.03, 1.5, 160), [0.1, 0.2], np.linspace(0.001, 0.15, 60))
        matter = jaxflt.eos_slice(table := jaxflt.build_table(model, grid))
        factor = float(re.search(r"file's times (\d\.\d+)", table.notes[1])[1])
        assert "hadrons and then quarks" in table.notes[0] and abs(factor - 1) < 0.005
        n_b, energy_density, pressure = np.loadtxt(STARS / name).T
        beside = (
            (energy_density > 200)
            & (n_b < 1.4)
            & ((n_b < 0.43) | ((n_b > 0.47) & (n_b < 0.58)) | (n_b > 0.7))
        )
        found = np.interp(energy_density[beside], matter.energy_density, matter.pressure)
        np.testing.assert_allclose(found, pressure[beside], rtol=5e-3)
        assert np.interp(0.52, matter.n_b, matter.pressure) == pytest.approx(68.43, rel=2e-3)
        assert np.interp(0.52, matter.n_b, matter.mu_b) * factor == pytest.approx(1177.4, abs=0.5)
        assert table_stars(table, crust="sly").max_mass == pytest.approx(1.891, abs=0.005)

    @pytest.mark.long
    def test_a_models_own_stars_have_the_files_jump(self):
        model = jaxflt.load_model(STARS / "whole_star_hybrid.dat")
        stars, factor = jaxflt.star_sequence(model), float(model.hadrons.first.density_factor)
        assert onset_of(stars.eos)[:4] == pytest.approx(
            (68.43, 1177.4 / factor, 0.45 * factor, 0.6 * factor), rel=3e-4
        )
        assert stars.max_mass == pytest.approx(1.891, abs=0.005)

    def test_nucleons_without_a_crust_stay_hadrons(self):
        model = jaxflt.load_model(STARS / "nucleons_no_crust.toml")
        assert not model.transition() and not model.constituents.is_quark_matter
        assert "its composition has no quarks" in model.read_from.notes[0]
        # The file is acausal at its end, where the default grid therefore stops.
        n_b, pressure, energy_density = np.loadtxt(
            STARS / "nucleons_no_crust.csv", delimiter=",", skiprows=1
        ).T[:3]
        limit = np.interp(1.0, np.diff(pressure) / np.diff(energy_density), n_b[1:])
        assert default_grid(model).n_b[-1] == pytest.approx(limit, rel=0.02)

    @pytest.mark.long
    def test_a_crossover_blends_in_the_quarks_and_keeps_the_cold_matter(self, tmp_path):
        keys = f"crossover = [0.3, 0.9]\n{SMALL_GRID}"
        with pytest.warns(jaxflt.JaxfltWarning, match=r"blended from 0.3 to"):
            model = jaxflt.load_model(model_file(tmp_path, STARS / "crossover.dat", keys))
        table = jaxflt.build_table(model)
        assert jaxflt.check_table(table).fit
        share = table.quark_fraction[:, 0, 0]
        assert not share[table.n_b < 0.3].any() and np.all(np.diff(share[table.n_b > 0.3]) > 0)
        grid = jaxflt.Grid(np.geomspace(0.2, 1.5, 160), [0.1, 0.2], np.linspace(0.001, 0.15, 60))
        matter = jaxflt.eos_slice(jaxflt.build_table(model, grid))
        n_b, energy_density, pressure = np.loadtxt(STARS / "crossover.dat").T
        rows = (n_b > 0.21) & (n_b < 1.45)
        found = np.interp(energy_density[rows], matter.energy_density, matter.pressure)
        np.testing.assert_allclose(found, pressure[rows], rtol=2e-3)

    @pytest.mark.long
    def test_a_jump_among_hadrons_is_stable_at_every_y_e(self, tmp_path):
        rows = np.loadtxt(STARS / "crossover.dat")
        below, (n_b, energy_density, pressure) = rows[rows[:, 0] < 0.21], rows[rows[:, 0] < 0.21][-1]
        upper = np.geomspace(1.15 * n_b, 1.3, 60)
        growth = 1.15 * (energy_density + pressure) * ((upper / upper[0]) ** 1.3 - 1) / 1.3  # cs2 = 0.3
        above = np.c_[upper, 1.15 * (energy_density + pressure) - pressure + growth, pressure + 0.3 * growth]
        np.savetxt(cold := tmp_path / "condensate.dat", np.vstack([below, above]), header="n e p")
        with pytest.raises(JaxfltError, match=r'does not show where quarks begin.* matter = "hadrons"'):
            jaxflt.load_model(cold)
        model = jaxflt.load_model(model_file(tmp_path, cold, 'matter = "hadrons"'))
        grid = jaxflt.Grid(np.geomspace(0.15, 0.35, 160), [0.1, 10.0], np.linspace(0.01, 0.6, 60))
        assert jaxflt.build_table(model, grid).dp_dn.min() > 0

    @pytest.mark.long
    def test_quarks_go_on_below_their_first_row_and_on_request_above_their_last(self, tmp_path):
        text = (
            (STARS / "table_ends.toml").read_text().replace("quarks_with", f"{STARS.as_posix()}/quarks_with")
        )
        (path := tmp_path / "mine.toml").write_text(text)
        model = jaxflt.load_model(path)
        with pytest.raises(JaxfltError, match="cs2_above"):
            require_in_domain(model, default_grid(model))
        path.write_text(text.replace("[quarks]", 'cs2_above = "last"\n[quarks]'))
        report = jaxflt.check_table(table := jaxflt.build_table(jaxflt.load_model(path)))
        assert report.fit and has_no_step(report) and table.n_b[-1] == pytest.approx(2.0), report
        assert np.any(table.quark_fraction[table.n_b < 0.2] == 1)  # the file starts at 0.25 fm^-3

    @pytest.mark.long
    def test_a_survey_takes_a_folder_of_cold_files(self, tmp_path):
        (draws := tmp_path / "draws").mkdir()
        (draws / "README.md").write_text("Two draws, and one file that is cut short.")
        (draws / "broken.dat").write_text("n e p\n1 2\n")
        for seed in 1, 2:
            write_star(seed, draws)
        template = model_file(tmp_path, "any.dat", SMALL_GRID)
        with warnings.catch_warnings(action="ignore"):
            jaxflt.survey(draws, tmp_path / "runs", template=template, stars=False)
        rows = list(csv.DictReader((tmp_path / "runs" / "summary.csv").read_text().splitlines()))
        assert [(row["name"], row["status"]) for row in rows] == [
            ("broken", "failed"),
            ("star_1", "ok"),
            ("star_2", "ok"),
        ]
