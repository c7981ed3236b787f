"""Tables and model files that the released jaxflt wrote open whole."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxflt
from jaxflt.config.model_file import ModelFile
from jaxflt.tables.build.grids import default_grid

HERE = Path(__file__).parent
COMMON = {
    *("free_energy_density", "pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q", "mu_e"),
    *("quark_fraction", "y_u", "y_d", "y_s"),
    *("x_n", "x_p", "x_deuteron", "x_triton", "x_helion", "x_alpha", "x_heavy", "a_heavy", "z_heavy"),
}
DERIVATIVES = {"cs2", "adiabatic_index", "heat_capacity", "dp_dn", "dp_dt"}
FIELDS = {
    "native.h5": COMMON | DERIVATIVES | {"dmul_dn", "dmul_dye", "status"},
    "stellarcollapse.h5": COMMON | DERIVATIVES,
    "compose": COMMON,
    "table.athtab": COMMON | {"cs2"},
    "pycompose.h5": COMMON | {"cs2"},
    "eoscompose.h5": COMMON | {"cs2"},
    "stellarcollapse_stand_ins.h5": COMMON | DERIVATIVES,
}
QUARK_MASSES = {"m_u", "m_d", "m_s", "gap"}
MUON_FIELDS = {
    "native_muons.h5": FIELDS["native.h5"] | QUARK_MASSES,
    "compose_muons": COMMON | QUARK_MASSES,
    "muons.athtab": COMMON | {"cs2"},
    "eoscompose_muons.h5": COMMON | {"cs2"},
}


def arrays_of(name):
    """Return the datasets of an HDF5 file, read without jaxflt."""
    with h5py.File(HERE / name) as file:
        return {key: values[()] for key, values in file.items()}


@pytest.fixture(scope="module")
def stored():
    """The native table's arrays, read without jaxflt."""
    return arrays_of("native.h5")


def test_the_hybrid_has_every_kind_of_node(stored):
    quarks = stored["quark_fraction"]
    assert [np.sum(quarks == 0), np.sum((quarks > 0) & (quarks < 1)), np.sum(quarks == 1)] == [127, 11, 30]
    assert all(stored[name].max() > 0.05 for name in COMMON)


@pytest.mark.parametrize("name", FIELDS)
def test_each_format_gives_the_native_values(stored, name):
    table = jaxflt.load_table(HERE / name)
    for field in ("n_b", "temperature", "y_e", *FIELDS[name]):
        # dp_dn is a difference of two stored terms, which cancel in a mixed region.
        floor = 1e-10 if field == "dp_dn" else 1e-14
        np.testing.assert_allclose(
            getattr(table, field), stored[field], rtol=1e-12, atol=floor, err_msg=field
        )
    assert table.model_text == (HERE / "hybrid.toml").read_text()
    assert any(note.startswith("Convention: ") for note in table.notes) == (name != "native.h5")


def test_stand_in_nucleons_are_not_taken_for_true_ones(stored):
    name, quarks = "stellarcollapse_stand_ins.h5", stored["quark_fraction"] == 1
    written, table = arrays_of(name), jaxflt.load_table(HERE / name)
    np.testing.assert_allclose((written["Xn"] + written["Xp"]).T[quarks], 1.0)
    assert not (table.x_n + table.x_p)[quarks].any()


@pytest.mark.parametrize("name", MUON_FIELDS)
def test_each_format_gives_the_muons_and_the_masses_that_it_holds(name):
    table, stored = jaxflt.load_table(HERE / name), arrays_of("native_muons.h5")
    assert stored["y_mu"].min() > 0.03
    assert [stored[mass].mean() for mass in ("m_u", "m_d", "m_s")] == [10.0, 20.0, 100.0]
    for field in ("n_b", "temperature", "y_e", "y_mu", *MUON_FIELDS[name]):
        np.testing.assert_allclose(getattr(table, field), stored[field], 1e-12, 1e-14, err_msg=field)
    assert table.model_text == (HERE / "muons.toml").read_text()
    assert any(note.startswith("The Y_e axis is the baryons' charge") for note in table.notes)


def test_a_table_of_paired_quarks_keeps_its_gap_and_its_strange_mass():
    table, stored = jaxflt.load_table(HERE / "native_paired.h5"), arrays_of("native_paired.h5")
    assert stored["gap"].min() > 100 and np.ptp(stored["m_s"]) > 50
    for field, values in stored.items():
        np.testing.assert_array_equal(getattr(table, field), values, err_msg=field)
    assert table.model_text == (HERE / "paired.toml").read_text()


def test_a_native_table_keeps_its_axes_notes_and_unwritten_zeros():
    table = jaxflt.load_table(HERE / "native_by_formula.h5")
    n_b, temperature, y_e = np.ix_([0.1, 0.2, 0.4], [1.0, 10.0], [0.1, 0.3])
    np.testing.assert_array_equal(table.pressure, n_b + temperature + y_e)
    assert not table.x_heavy.any() and not table.status.any()
    assert table.units["pressure"] == "MeV fm^-3"
    assert (table.model_text, table.notes) == ("[cold]\n", ["One.", "Two."])


def test_the_model_file_gives_its_model_and_the_grid_of_its_table(stored):
    source = ModelFile.read(HERE / "hybrid.toml")
    model = source.build()
    assert isinstance(model, jaxflt.Hybrid) and model.construction == "fixed-ye"
    values = [jaxflt.get_parameter(model, f"cold.{key}") for key in ("cs2", "onset_density", "energy_jump")]
    assert values == [0.6, 0.2, 150.0]
    grid = default_grid(model)
    for axis in ("n_b", "temperature", "y_e"):
        np.testing.assert_allclose(getattr(grid, axis), stored[axis], rtol=1e-14)
