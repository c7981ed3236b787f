"""Commands on hybrids of real matter, against the independent phase boundaries."""

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app

pytestmark = pytest.mark.slow


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def boundaries(reference):
    """Rows of T, Y_e, n_hadron, n_quark, pressure and Gibbs energy per baryon."""
    return np.loadtxt(reference / "hybrid.coexistence.csv", delimiter=",", skiprows=1)


@pytest.mark.long
def test_phases_prints_every_mixed_region_and_draws_them(reference, boundaries, tmp_path):
    axes = (",".join(map(str, np.unique(column))) for column in boundaries.T[:2])
    picture = tmp_path / "phases.png"
    output = run("phases", reference / "hybrid.toml", "-T", next(axes), "-y", next(axes), "--plot", picture)
    rows = [line.split() for line in output.splitlines()[1:]]
    regions = np.array([row[:-1] for row in rows if not row[-1].startswith("only")], float)
    expected = boundaries[np.lexsort(boundaries.T[1::-1])]
    np.testing.assert_allclose(regions, expected, rtol=1e-7)  # eight digits are printed
    assert [row[:2] for row in rows if row[-1] == "hadrons_return"] == [["30", "0.5"]]
    assert picture.stat().st_size > 10_000


@pytest.mark.long
def test_a_model_file_names_a_hadronic_file(reference, boundaries, tmp_path):
    grid = """
        [grid]
        n_b = { min = 0.1, max = 1.5, points = 90 }
        temperature = { min = 0.1, max = 10.0, points = 21 }
        y_e = { min = 0.01, max = 0.21, points = 21 }
    """
    (tmp_path / "dd2.toml").write_text((reference / "dd2.toml").read_text() + grid)
    text = (reference / "hybrid.toml").read_text()
    text = text.replace('kind = "dd2"\nnuclei = false', 'kind = "file"\npath = "dd2.h5"')
    (tmp_path / "mine.toml").write_text(text)
    for name in "dd2", "mine":
        output = run(
            "table", tmp_path / f"{name}.toml", "-o", tmp_path / f"{name}.h5", "--format", "stellarcollapse"
        )
    assert "Fit for a simulation" in output

    source, table = (jaxflt.load_table(tmp_path / f"{name}.h5") for name in ("dd2", "mine"))
    hadronic = table.quark_fraction == 0
    for name in "pressure", "energy_density", "entropy_per_baryon", "cs2":
        np.testing.assert_allclose(table.fields[name][hadronic], source.fields[name][hadronic], rtol=1e-10)

    on_grid = boundaries[(boundaries[:, 0] <= 10) & (boundaries[:, 1] <= 0.21)]
    assert len(on_grid) >= 4
    for temperature, y_e, n_hadron, n_quark, pressure, _ in on_grid:
        line = np.s_[:, np.abs(table.temperature - temperature).argmin(), np.abs(table.y_e - y_e).argmin()]
        mixed = (table.quark_fraction[line] > 0) & (table.quark_fraction[line] < 1)
        np.testing.assert_array_equal(mixed, (table.n_b > n_hadron) & (table.n_b < n_quark))
        np.testing.assert_allclose(table.pressure[line][mixed], pressure, rtol=1e-4)
