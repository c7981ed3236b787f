import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from toy_phases import hadrons

import jaxflt
from jaxflt.config.model_file import ModelFile


@jax.jit
def columns(cold, n_b):
    return jax.vmap(lambda n: (cold.energy_density(n), cold.pressure(n)))(n_b)


@pytest.mark.parametrize("seed", range(4))
def test_it_solves_the_first_law(seed):
    random = np.random.default_rng(seed)
    nodes, cs2 = np.sort(np.exp(random.uniform(-2.5, 1.5, 5))), random.uniform(0.01, 1, 5)
    start = [0.05, nodes[1], 0.5, 6.0][seed]
    cold = jaxflt.SoundSpeedNodes(nodes, cs2, start, 900 * start, 20 * start)

    def slopes(log_n, state):
        return sum(state) * np.array([1, np.interp(log_n, np.log(nodes), cs2)])

    n_b = np.array([0.01, *nodes, 0.3, 10.0])
    for n, *found in zip(n_b, *columns(cold, n_b), strict=True):
        path = solve_ivp(slopes, np.log([start, n]), [900 * start, 20 * start], rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(found, path.y[:, -1], rtol=1e-8, atol=1e-7)


@pytest.mark.long
def test_equal_nodes_make_the_stars_of_a_constant_sound_speed():
    def stars(cold):
        hybrid = jaxflt.Hybrid(hadrons(stiffness=900.0), jaxflt.FermiLiquid(cold))
        return jaxflt.star_sequence(hybrid, crust=None).heaviest()

    with pytest.warns(jaxflt.JaxfltWarning, match="stable again"):
        found = stars(jaxflt.MatchedSoundSpeedNodes([0.2, 0.5, 1.0], 0.5, 0.25, 60.0))
        expected = stars(jaxflt.MatchedSoundSpeed(0.5, 0.25, 60.0))
    np.testing.assert_allclose([found.mass, found.radius], [expected.mass, expected.radius], rtol=3e-8)


def test_a_node_is_a_parameter_and_bad_nodes_are_refused(tmp_path):
    model = jaxflt.with_parameters(jaxflt.load_model("dd2-sound-speed"), {"cs2_2": 0.25})
    jaxflt.save_model(model, tmp_path / "m.toml")
    file = ModelFile.read(tmp_path / "m.toml")
    assert file.sections.cold.cs2[:3] == [0.6, 0.25, 0.6]
    for keys, message in (
        ({"cold.cs2": [0.3, 0.4]}, "one for each node"),
        ({"cold.cs2": 0.3, "cold.densities": [0.5, 0.4]}, "must rise"),
        ({"cold.cs2": 1.2}, "at most 1"),
    ):
        with pytest.raises(jaxflt.JaxfltError, match=message):
            file.with_values(keys).build()


@pytest.mark.parametrize("force", [jaxflt.DD2, jaxflt.SFHo])
@pytest.mark.long
def test_the_closed_forms_of_cold_matter_are_the_limit_of_the_hot_ones(force):
    model, n_b = force() + jaxflt.Leptons(), np.array([0.003, 0.16, 1.0])
    cold, hot = (jaxflt.state(one, n_b, 0.0, 0.1) for one in (model.cold_limit(), model))
    for name in "pressure", "energy_density", "mu_e", "dmul_dye":
        np.testing.assert_allclose(getattr(cold, name), getattr(hot, name), rtol=5e-9)
