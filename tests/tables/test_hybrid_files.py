"""Tables with kinks, plateaus and a user's hadrons, from the builder to the check."""

import numpy as np
import pytest
from toy_matter import GRID, failed_tests, toy, toy_table

from jaxflt import Hybrid, Table, TabulatedMatter, build_table, check_table, load_table
from jaxflt.formats.tables import FORMATS, write_blocks
from jaxflt.tables.build.passthrough import pass_through
from jaxflt.tables.table import blocks_of

PHYSICS = {"pressure_falls_with_temperature", "beta_equilibrium", "neutrino_targets", "no_potentials"}


def quarks():
    return toy(mass=1051.0, stiffness=50.0, fermi_temperature=22.0, quarks=1.0)


@pytest.fixture(scope="module")
def hybrid():
    return build_table(Hybrid(toy(), quarks()), GRID)


@pytest.mark.parametrize("format", FORMATS)
def test_a_correct_hybrid_table_passes_with_no_false_alarm(hybrid, tmp_path, format):
    mixed = (hybrid.quark_fraction > 0) & (hybrid.quark_fraction < 1)
    assert mixed.sum() > 100 and hybrid.cs2[mixed].min() < 1e-6
    report = write_blocks(tmp_path / "table", GRID, blocks_of(hybrid), format=format)
    assert report.fit and "pressure_falls_with_temperature" in failed_tests(report, errors=False) <= PHYSICS
    np.testing.assert_allclose(
        load_table(tmp_path / "table").quark_fraction, hybrid.quark_fraction, atol=1e-14
    )


def test_it_stays_fit_when_recomputed_by_differences():
    assert check_table(build_table(Hybrid(toy(), quarks()), GRID, differences=True)).fit


def test_tabulated_hadrons_give_the_direct_hybrid(hybrid):
    source = toy_table()
    built = build_table(Hybrid(TabulatedMatter(source), quarks()), GRID)
    table = Table.from_blocks(GRID, pass_through(blocks_of(built), GRID, source))
    assert check_table(table).fit
    np.testing.assert_allclose(table.quark_fraction, hybrid.quark_fraction, atol=5e-4)
    np.testing.assert_allclose(table.pressure, hybrid.pressure, rtol=1e-4)
    hadronic = table.quark_fraction == 0
    np.testing.assert_array_equal(table.cs2[hadronic], source.cs2[hadronic])
