"""Tables and model files that the released jaxflt wrote open whole."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxflt
from jaxflt.config.model_file import ModelFile
from jaxflt.tables.grids import default_grid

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
}


@pytest.fixture(scope="module")
def stored():
    """The native table's arrays, read without jaxflt."""
    with h5py.File(HERE / "native.h5") as file:
        return {name: values[()] for name, values in file.items()}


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
