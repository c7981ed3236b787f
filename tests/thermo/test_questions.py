"""Sums and wrappers answer as the matter in them does."""

import equinox as eqx
import jax
import numpy as np
import pytest
from toy_phases import hadrons, quarks
from toy_stars import hybrid

import jaxflt
from jaxflt import Leptons
from jaxflt.matter.hadrons.with_nuclei import without_nuclei
from jaxflt.tables.build.grids import PUBLISHED_GRID, default_grid

pytestmark = pytest.mark.unoptimised

LIQUID = jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(0.5, 0.3, 270.0))


@pytest.mark.parametrize("matter", [LIQUID, jaxflt.NuclearMixture(jaxflt.DD2()), hadrons() + quarks()])
def test_addition_commutes(matter):
    assert eqx.tree_equal(Leptons() + matter, matter + Leptons())


def test_only_one_set_of_leptons_leaves_the_cold_input_as_the_cold_matter():
    assert (Leptons("none") + LIQUID + Leptons()).cold_matter() is LIQUID.cold
    for other in (Leptons(), hadrons()):
        assert isinstance((LIQUID + Leptons() + other).cold_matter(), jaxflt.Model)


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.long
def test_a_hybrid_with_nothing_added_is_still_that_hybrid():
    preset = jaxflt.load_model("dd2-css") + Leptons("none")
    assert not preset.constituents.is_quark_matter and default_grid(preset) == PUBLISHED_GRID
    assert (preset + Leptons()).transition() is None

    found, expected = (jaxflt.star_sequence(model) for model in (Leptons("none") + hybrid(), hybrid()))
    np.testing.assert_array_equal(found.branches, expected.branches)
    model, grid = jaxflt.Hybrid(hadrons(), quarks()), jaxflt.Grid(np.linspace(0.1, 1, 10), [5.0], [0.2])
    found, expected = (jaxflt.build_table(one, grid) for one in (model + Leptons("none"), model))
    np.testing.assert_array_equal(found.pressure, expected.pressure)
    assert jaxflt.phase_diagram(model + Leptons("none"), 5.0, 0.2).count == 1


def test_a_wrapper_passes_questions_on():
    class Shifted(jaxflt.Model):
        inner: jaxflt.Model

        def free_energy(self, n_b, temperature, y_e):
            return self.inner.free_energy(n_b, temperature, y_e + 0.01)

    assert Shifted(LIQUID).constituents.is_quark_matter and Shifted(LIQUID).own_crust() is None
    assert Shifted(jaxflt.DD2() + Leptons()).own_crust() == "sly"
    assert eqx.tree_equal(without_nuclei(Shifted(jaxflt.NuclearMixture(jaxflt.DD2()))), Shifted(jaxflt.DD2()))


def test_a_construction_is_an_object_that_still_passes_for_its_name():
    model = jaxflt.Hybrid(hadrons(), quarks(), construction=jaxflt.LeptonEquilibrium())
    assert eqx.tree_equal(model, jaxflt.Hybrid(hadrons(), quarks(), construction="lepton-equilibrium"))
    assert model.construction == f"{model.construction}" == "lepton-equilibrium" != jaxflt.FixedYe()
    assert {"lepton-equilibrium": 1}[model.construction] == 1
    with pytest.raises(jaxflt.JaxfltError, match="Did you mean 'fixed-ye'"):
        jaxflt.Hybrid(hadrons(), quarks(), construction="fixed")


def test_a_model_from_a_file_is_the_same_tree_as_one_from_python():
    built = jaxflt.FermiLiquid(jaxflt.ColdBag(136.0, 0.5)) + Leptons()
    assert jax.tree.structure(jaxflt.load_model("flt")) == jax.tree.structure(built)
