"""A free parameter acts in whichever phase holds it, whatever its name."""

import numpy as np
import pytest
import scipy_stars
from scipy import stats
from scipy.optimize import brentq
from toy_stars import INDEX, SCALE, hybrid, polytrope, polytrope_energy

import jaxflt
from jaxflt import ColdFunction, FermiLiquid, Hybrid, Posterior, Prior, get_parameter, with_parameters

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

PULSAR = jaxflt.PulsarMass(1.3, 0.02)
STIFFNESS = {"cold.scale": Prior(200.0, 800.0)}


def bag_energy(n_b, scale, bag):
    return 2.5 * scale * n_b ** (4 / 3) + bag


def two_functions():
    """Both phases have `scale`; `index` is the hadrons' alone, and `bag` the quarks'."""
    return Hybrid(FermiLiquid(polytrope()), FermiLiquid(ColdFunction(bag_energy, scale=SCALE, bag=70.0)))


def test_a_parameter_of_the_hadrons_function_moves_the_likelihood():
    posterior = Posterior(hybrid(1.0, 0.3, 60.0), STIFFNESS, [PULSAR])
    for scale in (300.0, 600.0):
        hadrons = scipy_stars.polytrope(scale, INDEX)
        onset = scale * 0.3**INDEX
        energy = hadrons(onset)[1]
        quarks = scipy_stars.linear(1.0, 0.3 * (1 + 60 / (energy + onset)), energy + 60, onset)
        layers = [(onset, quarks), (1e-12, hadrons)]
        # A pulsar well inside the one branch has the likelihood 1 / (M_max - 1).
        heaviest = max(scipy_stars.solve_star(layers, p)["mass"] for p in np.geomspace(500, 1200, 7))
        expected = stats.uniform.logpdf(scale, 200, 600) - np.log(heaviest - 1)
        assert posterior({"cold.scale": scale}) == pytest.approx(expected, abs=2e-3)


@pytest.mark.long
def test_a_name_in_both_phases_moves_both_and_leaves_the_crust_its_own_value():
    scale = 440.0
    hadrons = scipy_stars.polytrope(scale, INDEX)
    quarks = scipy_stars.linear(1 / 3, (3 * 70 / (2.5 * scale)) ** 0.75, 4 * 70.0)

    def gap(p):
        return np.subtract(*((matter(p)[1] + p) / matter(p)[0] for matter in (hadrons, quarks)))

    onset = brentq(gap, 1.0, 300.0)
    join = 30.0 * (30.0 / scale) ** 1.5  # where the crust's p(n_B) crosses the hadrons'
    layers = [(onset, quarks), (join, hadrons), (1e-14, scipy_stars.polytrope(30.0, 1.5))]
    crust = ColdFunction(polytrope_energy, scale=30.0, index=1.5)
    stars = Posterior(two_functions(), STIFFNESS, [PULSAR], crust=crust).stars({"cold.scale": scale})
    for central_pressure in (0.9 * onset, 20 * onset):
        expected = scipy_stars.solve_star(layers, central_pressure)
        assert stars.at_mass(expected["mass"]).radius == pytest.approx(expected["radius"], rel=2e-4)


def test_a_name_in_one_function_leaves_the_other_alone():
    model = with_parameters(two_functions(), {"cold.bag": 90.0, "cold.index": 2.0, "cold.scale": 500.0})
    assert model.hadrons.cold.parameters == {"scale": 500.0, "index": 2.0}
    assert model.quarks.cold.parameters == {"scale": 500.0, "bag": 90.0}
    assert get_parameter(model, "cold.bag") == 90.0


@pytest.mark.parametrize(
    ("model", "name", "is_fixed"),
    [
        (two_functions, "cold.bag", True),
        (two_functions, "index", False),
        (hybrid, "cold.energy_jump", True),
    ],
)
def test_the_hadrons_are_solved_once_only_if_nothing_free_lives_in_them(model, name, is_fixed):
    assert (Posterior(model(), {name: Prior(1.5, 200.0)}, [PULSAR]).hadrons is not None) == is_fixed
