"""One declaration serves constructors, names, files, fits, priors and the docs."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning, Prior, get_parameter, with_parameters
from jaxflt.config.model_file import ModelFile
from jaxflt.thermo.parameters import slots


class Gas(jaxflt.Model):
    mass: float = jaxflt.parameter(940.0, low=900.0, high=950.0, unit="MeV")

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(n_b * (self.mass + 100 * n_b - temperature**2 / 50))


def test_a_constructor_converts_and_refuses_but_lets_traced_values_through():
    assert isinstance(Gas().mass, jax.Array) and Gas(900).mass.dtype == np.float64
    for value in (899.0, 951.0, np.nan):
        with pytest.raises(JaxfltError, match=r"Gas: mass = \w+ MeV must be at least 900 and at most 950"):
            Gas(value)
    assert jax.grad(lambda mass: jaxflt.state(Gas(mass), 0.5, 1.0, 0.1).mu_b)(990.0) == 1


def test_a_built_in_model_out_of_range_is_only_warned_of():
    with pytest.warns(JaxfltWarning, match=r"alpha_s = -0\.1 must be at least 0"):
        assert jaxflt.ColdBag(140.0, -0.1).alpha_s == -0.1


def test_one_class_in_both_phases_is_named_by_its_place():
    model = with_parameters(jaxflt.Hybrid(Gas() + jaxflt.Leptons("none"), Gas()), {"quarks.mass": 910.0})
    assert (model.hadrons.first.mass, model.quarks.mass) == (940, 910)
    with pytest.raises(JaxfltError, match=r"could be hadrons\.mass or quarks\.mass"):
        get_parameter(model, "mass")


def test_a_fit_stops_at_the_declared_bound():
    points = jaxflt.Points(np.array([0.3, 0.6]), 0.0, 0.1, {"mu_b": 970 + 200 * np.array([0.3, 0.6])})
    result = jaxflt.fit(Gas(), "mass", target=points)
    assert result.model.mass == 950 and result.at_bound["hadrons.mass"]


SELF_BOUND = '[cold]\nkind = "css"\ncs2 = 0.5\nsurface_density = 0.3\nsurface_energy_density = 270.0'


@pytest.mark.parametrize("source", ["flt", "dd2-css", SELF_BOUND])
def test_files_and_priors_have_the_same_bounds(source):
    file = ModelFile.parse(source, Path(), "model") if "\n" in source else ModelFile.read(source)
    model = file.build()
    for name, slot in slots(model).items():
        for end, outwards in zip(slot.bounds, (-1e-6, 1e-6), strict=True):
            if not np.isfinite(end):
                continue
            inside, outside = end - outwards, end + outwards
            if name != "cold.surface_energy_density":  # matter with next to no mass is refused
                assert get_parameter(file.with_values({name: inside}).build(), name) == inside
            jaxflt.Posterior(model, {name: Prior(*sorted([inside, end]))}, [])
            with pytest.raises(JaxfltError, match="must lie within"):
                jaxflt.Posterior(model, {name: Prior(*sorted([inside, outside]))}, [])
            if name == "quarks.m_diff":  # every mass is zero from there down, and files may say so
                assert not get_parameter(file.with_values({name: -500.0}).build(), "mass_squared").any()
                continue
            with pytest.raises(JaxfltError, match="must be"):
                file.with_values({name: outside})
