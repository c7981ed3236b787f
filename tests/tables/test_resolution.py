"""What a code makes of a table between its nodes, and when it inverts p for T."""

import re

import numpy as np
import pytest
from synthetic_tables import GRID, synthetic_table, with_jump
from toy_matter import changed, toy_table

import jaxflt
from jaxflt.config.model_file import ModelFile
from jaxflt.formats.tables import write_blocks
from jaxflt.tables.build.grids import default_grid
from jaxflt.tables.table import blocks_of


def stiff_table(points):
    """The pressure grows severalfold in the first cell above a low plateau."""
    grid = jaxflt.Grid(np.geomspace(1e-10, 2.0, points), GRID.temperature[:3], GRID.y_e[:3])
    return synthetic_table(lambda n_b: with_jump(n_b, cs2=0.9), grid)


def steepest_between_nodes(table):
    fine = np.log(np.geomspace(0.05, 2.0, 20_000))
    pressure, energy = (
        np.exp(np.interp(fine, np.log(table.n_b), np.log(field[:, 0, 1])))
        for field in (table.pressure, table.energy_density)
    )
    return np.max(np.diff(pressure) / np.diff(energy))


def finding_of(table, test):
    return next((finding for finding in jaxflt.check_table(table).findings if finding.test == test), None)


def test_the_grid_that_check_and_slice_offer_cures_an_acausal_interpolation():
    table = stiff_table(200)
    finding = finding_of(table, "interpolation_causal")
    assert table.cs2.max() < 1 and not finding.is_error
    assert float(re.search(r"dp/de = (\S+)", finding.where)[1]) == pytest.approx(
        steepest_between_nodes(table), 0.05
    )
    points = int(re.search(r"points = (\d+)", finding.where)[1])
    with pytest.warns(jaxflt.JaxfltWarning) as caught:
        jaxflt.eos_slice(table)
    assert any(f"points = {points}" in str(warning.message) for warning in caught)
    for more in (0, 1, 7):
        finer = stiff_table(points + more)
        assert steepest_between_nodes(finer) < 1 and not finding_of(finer, "interpolation_causal")
    assert any(steepest_between_nodes(stiff_table(points // 2 + more)) > 1 for more in range(8))


def test_the_cells_across_the_transition_are_counted():
    table = stiff_table(200)
    share = np.broadcast_to(np.clip((table.n_b - 0.2) / 0.1, 0, 1)[:, None, None], table.grid.shape)
    table = jaxflt.Table(table.grid, table.fields | {"quark_fraction": share})
    cells = np.sum((table.n_b > 0.2) & (table.n_b < 0.3)) + 1
    assert f"spans {cells} cells" in finding_of(table, "interpolation_causal").where


def test_every_node_with_a_second_root_is_counted():
    row = toy_table().pressure[50, :, 3]
    table = changed(toy_table(), pressure=((50, 30, 3), (row[20] + row[21]) / 2))
    assert finding_of(table, "pressure_falls_with_temperature").count == 10  # the nodes 21 to 30


@pytest.mark.parametrize("format", ["athtab", "pycompose", "stellarcollapse"])
def test_the_verdict_names_athenak_for_its_formats(tmp_path, format):
    table = changed(toy_table(), pressure=((50, 1, 3), toy_table().pressure[50, 0, 3] * 0.999))
    verdict = str(write_blocks(tmp_path / "table", table.grid, blocks_of(table), format=format)).splitlines()[
        -1
    ]
    assert ("AthenaK gets wrong temperatures" in verdict) == (format != "stellarcollapse")


def test_the_merger_grid_spends_its_nodes_on_dense_matter():
    source = ModelFile.read("dd2-css").with_values({"grid.kind": "merger"})
    grid = default_grid(source.build())
    assert not grid.uneven_axes() and np.sum((grid.n_b > 0.2) & (grid.n_b < 0.35)) > 15
