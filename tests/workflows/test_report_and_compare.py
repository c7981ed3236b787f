"""The page on one table, the comparison of two, and the thermal index that both show."""

import dataclasses
import json
from html.parser import HTMLParser

import jax
import numpy as np
import pytest
from synthetic_tables import GRID, polytrope, synthetic_table, with_jump
from toy_matter import changed, tabulate, toy, toy_table
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app
from jaxflt.stars.curve import StarCurve
from jaxflt.tables.comparison import common_grid, field_differences
from jaxflt.tables.notes import INPUT_STARS
from jaxflt.tables.phases import QuarkOnsets
from jaxflt.tables.table import blocks_of

HOSTILE = '</pre><script>alert("$x^$")</script><img src=x onerror=alert(1)>'
ALLOWED_TAGS = {
    *[
        "html",
        "head",
        "meta",
        "title",
        "style",
        "body",
        "h1",
        "h2",
        "h3",
        "p",
        "div",
        "strong",
        "ul",
        "li",
        "img",
        "pre",
        "table",
        "tr",
        "th",
        "td",
    ]
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "

    @property
    def is_inert(self):
        return self.tags <= ALLOWED_TAGS and all(x.startswith("data:image/png;") for x in self.sources)


def hostile_table(cold=polytrope):
    stars = StarCurve(HOSTILE, 1.7, 14.0, None, True, [1.0, 1.7], [15.0, 12.0], [True, True])
    return dataclasses.replace(
        synthetic_table(cold), model_text=HOSTILE, notes=[HOSTILE + "\u202e", stars.as_note()]
    )


def test_the_thermal_index_of_a_gas_with_gamma_2():
    table = synthetic_table()
    np.testing.assert_allclose(table.thermal_index[:, -10:], 2, rtol=1e-9)
    expected = table.n_b[:, None] * (table.temperature - table.temperature[0])
    np.testing.assert_allclose(table.thermal_pressure[:, -10:, 3], expected[:, -10:], rtol=1e-9)
    assert np.isnan(table.thermal_index[:, 0]).all()
    figure = jaxflt.plot_table(table, fields=["thermal_index", "thermal_pressure"], temperatures=[30])
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 2)


def test_massless_quarks_have_the_thermal_index_of_radiation():
    model = jaxflt.FermiLiquid(jaxflt.ColdBag(150.0), mass_squared=0.0)
    index = jaxflt.thermal_index(model, [0.5, 1.0], np.array([[0.0], [5.0], [30.0]]), 0.0)
    assert np.isnan(index[0]).all()
    np.testing.assert_allclose(index[1:], 4 / 3, rtol=1e-9)
    # Each of three flavours adds k_F^2 T^2 / 6 to the pressure.
    momentum = np.cbrt(np.pi**2 * 0.5) * jaxflt.HBAR_C
    expected = 3 * momentum**2 * 10.0**2 / 6 / jaxflt.HBAR_C**3
    assert jaxflt.thermal_pressure(model, 0.5, 10.0, 0.0) == pytest.approx(expected, rel=1e-9)
    slope = jax.jit(jax.grad(lambda t: jaxflt.thermal_pressure(model, 0.5, t, 0.0)))(10.0)
    assert slope == pytest.approx(2 * expected / 10, rel=1e-9)


@pytest.mark.long
def test_eval_prints_the_thermal_index_at_the_equilibrium_y_e():
    arguments = ["eval", "flt", "-n", "0.5", "-T", "0,20", "--fields", "thermal_index", "--json"]
    cold, hot = json.loads(CliRunner().invoke(app, arguments).stdout)
    expected = jaxflt.thermal_index(jaxflt.load_model("flt"), 0.5, 20.0, hot["y_e"])
    assert cold["thermal_index"] is None and hot["thermal_index"] == pytest.approx(float(expected))


def test_the_onsets_are_bracketed_by_the_grid():
    grid, fraction = toy_table().grid, np.zeros(toy_table().grid.shape)
    fraction[:, -2:, 0] = fraction[-10:, :, 5] = 1.0
    onsets = QuarkOnsets(grid)
    for block in blocks_of(changed(toy_table(), quark_fraction=(..., fraction))):
        onsets.add(block)
    thinnest, symmetric = onsets.sentences()
    assert "between 92.6 and 121 MeV" in thinnest and "156 MeV" in thinnest
    assert "(Y_e = 0.5) turns to quarks between 0.1 and 0.158 fm^-3" in symmetric


@pytest.mark.parametrize(
    "record", ["", "[]", '{"mass": 1}', '{"mass":[1],"radius":["x"],"stable":[1]}', "[" * 9999]
)
def test_a_damaged_record_of_stars_is_left_out(record):
    assert StarCurve.from_notes([INPUT_STARS + record]) is None


def test_differences_on_two_grids_show_a_planted_change_and_little_else():
    fine = jaxflt.Grid(np.geomspace(1e-6, 2, 400), np.geomspace(0.5, 200, 150), np.linspace(0.05, 0.7, 40))
    a, b = toy_table(), tabulate(toy(), fine)
    b = changed(b, pressure=((b.n_b > 0.3), lambda p: p / 0.9))
    grid = common_grid(a.grid, b.grid)
    assert grid == jaxflt.Grid(a.n_b[a.n_b >= 1e-6 * 0.999][:32], a.temperature[15:], a.y_e[1:])
    found = field_differences(grid, a, b)
    assert found["pressure"]["max"] == pytest.approx(0.1, abs=1e-3)
    assert found["pressure"]["region"]["n_b"] == pytest.approx([0.3981, 1.585], rel=1e-3)
    assert found["pressure"]["shares"]["thin"] == 0
    assert all(found[name]["region"] is None for name in ("energy_density", "entropy_per_baryon", "cs2"))


def test_tables_with_no_common_range_are_refused():
    with pytest.raises(jaxflt.JaxfltError, match="share no y_e"):
        common_grid(GRID, dataclasses.replace(GRID, y_e=[0.7, 0.8]))


def test_a_page_replaces_no_input(tmp_path):
    jaxflt.save_table(toy_table(), path := tmp_path / "table.html")
    for output, message in (path, "is an input"), (tmp_path / "other.h5", "End its name in .html"):
        with pytest.raises(jaxflt.JaxfltError, match=message):
            jaxflt.write_report(path, output)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_report_shows_the_verdict_and_the_stars_and_keeps_text_as_text(tmp_path):
    jaxflt.save_table(hostile_table(), table := tmp_path / "<b>.h5")
    result = CliRunner().invoke(app, ["report", str(table), "-o", str(tmp_path / "report.html")])
    page, report = Page(tmp_path / "report.html"), jaxflt.check_table(jaxflt.load_table(table))
    assert result.exit_code == 0 and report.verdict in result.stdout
    assert (
        page.is_inert and page.text.count(HOSTILE) == 3 and "<b>.h5" in page.text and "\\u202e" in page.text
    )
    assert all(finding.title in page.text for finding in report.findings)
    assert len(page.sources) == len(report.findings) + 9
    assert "the table 1.63" in page.text  # the standard polytrope's maximum mass is 1.637


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_table_of_one_node_gets_a_page_that_says_why_it_has_no_stars(tmp_path):
    fields = {name: x[:1, :1, :1] for name, x in toy_table().fields.items()}
    table = jaxflt.Table(jaxflt.Grid([1e-12], [0.0], [0.01]), fields)
    assert not jaxflt.write_report(table, tmp_path / "report.html").fit
    assert "The table gives no stars" in Page(tmp_path / "report.html").text
    assert jaxflt.compare_tables(table, table, page=tmp_path / "both.html")["a"]["stars"] is None


@pytest.mark.slow
@pytest.mark.unoptimised
def test_compare_finds_a_jump_and_its_lighter_stars_across_formats(tmp_path):
    jaxflt.save_table(hostile_table(), a := tmp_path / "a", format="athtab")
    jaxflt.save_table(hostile_table(with_jump), b := tmp_path / "b")
    printed = CliRunner().invoke(app, ["compare", str(a), str(b), "--json", "-o", str(tmp_path / "c.html")])
    result = json.loads(printed.stdout)
    assert result["fields"]["pressure"]["region"]["n_b"][0] == pytest.approx(0.21, abs=0.015)
    assert result["fields"]["entropy_per_baryon"]["max"] == 0
    assert result["a"]["stars"]["max_mass"] == pytest.approx(1.637, abs=0.01)
    assert result["a"]["stars"]["radius_1p4"] > result["b"]["stars"]["radius_1p4"]
    assert (page := Page(tmp_path / "c.html")).is_inert and page.text.count(HOSTILE) == 4
    assert "No field differs" in CliRunner().invoke(app, ["compare", str(a), str(a)]).stdout
