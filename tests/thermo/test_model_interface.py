"""Sums and wrappers take their properties from the matter in them."""

import equinox as eqx
import jax
import numpy as np
import pytest
from toy_matter import toy
from toy_phases import hadrons, quarks
from toy_stars import hybrid

import jaxflt
from jaxflt import Leptons
from jaxflt.tables.build.grids import PUBLISHED_GRID, default_grid
from jaxflt.thermo.with_nuclei import without_nuclei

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


class Shifted(jaxflt.Model):
    inner: jaxflt.Model

    def free_energy(self, n_b, temperature, y_e):
        return self.inner.free_energy(n_b, temperature, y_e + 0.01)


class OwnQuarks(jaxflt.QuarkModel):
    cold: jaxflt.ColdEoS

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(self.cold.energy_density(n_b) + n_b * (100 * y_e**2 - 0.1 * temperature**2))


class WithOwnCharges(OwnQuarks):
    def domain(self):
        return jaxflt.Domain(y_e=(0.0, 1.0))


def test_a_model_has_few_public_members_and_all_the_documented_ones():
    members = {name for name in {*vars(jaxflt.Model), *jaxflt.Model.__annotations__} if name[0] != "_"}
    released = "free_energy domain useful_range why_it_ends own_crust cold_matter cold_limit caveats"
    assert {*released.split(), "soft_densities"} <= members and len(members) <= 18


@pytest.mark.parametrize("kind", [OwnQuarks, WithOwnCharges])
def test_own_quarks_have_no_states_beyond_their_cold_input(kind):
    quarks = kind(jaxflt.ColdFunction(lambda n_b: 60 + 900 * n_b ** (4 / 3), density_range=(0.3, 1.2)))
    found = jaxflt.state(quarks, np.array([0.29, 0.3, 1.2, 1.21]), 10.0, 0.2)
    outside = jaxflt.Status.OUTSIDE_DOMAIN
    assert found.status.tolist() == [outside, 0, 0, outside] and np.isnan(found.pressure[-1])
    assert (quarks.domain().n_b == (0.3, 1.2)) == (kind is OwnQuarks)


def test_a_wrapper_has_the_domain_of_its_matter():
    wrapped = Shifted(hadrons(limits=jaxflt.Domain(n_b=(0.1, 2.0), y_e=(0.0, 0.6))))
    found = jaxflt.state(wrapped, np.array([1.0, 2.1, 1.0]), 10.0, np.array([0.2, 0.2, 0.7]))
    assert found.status.tolist() == [0, jaxflt.Status.OUTSIDE_DOMAIN, jaxflt.Status.OUTSIDE_DOMAIN]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (Leptons("none"), Leptons(), "hadrons have no leptons, and the quarks have exact"),
        (Leptons("degenerate"), Leptons(), "hadrons have degenerate leptons"),
        (Leptons(), Leptons(muons=True), "Only the quarks have muons"),
    ],
)
def test_a_hybrid_refuses_phases_with_different_leptons(first, second, message):
    with pytest.raises(jaxflt.JaxfltError, match=message):
        jaxflt.Hybrid(hadrons() + first, quarks() + second, construction="gibbs")


def test_a_phase_may_hold_leptons_in_its_own_free_energy():
    with pytest.raises(jaxflt.JaxfltError, match="hadrons have no leptons"):
        jaxflt.Hybrid(hadrons(), quarks() + Leptons())
    assert jaxflt.Hybrid(toy(), quarks() + Leptons()).constituents.has_leptons


def test_a_wrapper_has_the_properties_of_its_matter():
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
