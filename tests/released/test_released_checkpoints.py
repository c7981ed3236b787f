"""The version 2 checkpoints of both samplers are read with their contents intact."""

from pathlib import Path

import numpy as np
import pytest

from jaxflt.formats.samples.posterior import load_checkpoint
from jaxflt.inference.tempering import Population

HERE = Path(__file__).parent


def checkpoint(method):
    return load_checkpoint(HERE / f"checkpoint_{method}.npz", HERE / "no_draws.nc")


@pytest.mark.parametrize(("method", "leaves"), [("nuts", 24), ("smc", 9)])
def test_the_state_the_history_and_the_input_files_come_back(method, leaves):
    found = checkpoint(method)
    assert found.texts == {
        "inference_text": (HERE / f"{method}.toml").read_text(),
        "model_text": (HERE / "quarks.toml").read_text(),
    }
    assert len(found.run.state) == leaves
    with np.load(HERE / f"checkpoint_{method}.npz") as stored:
        assert stored["format_version"] == 2
        for index, leaf in enumerate(found.run.state):
            np.testing.assert_array_equal(leaf, stored[f"state_{index:03}"], strict=True)
        history = {key.removeprefix("history_"): x for key, x in stored.items() if key.startswith("history_")}
    np.testing.assert_equal(found.run.history, history)


def test_a_chain_has_its_log_density_at_every_iteration():
    run = checkpoint("nuts").run
    assert run.iterations == 40 and run.history["log_density"].shape == (2, 40)
    assert np.all(run.history["energy"] >= -run.history["log_density"])  # the kinetic energy is not negative


def test_each_array_of_a_population_keeps_its_meaning():
    population = Population.of(checkpoint("smc").run)
    assert population.particles.free.shape == (2, 50, 2)
    assert population.done.all() and np.all(population.power == 1)
    np.testing.assert_allclose(population.weights, 1 / 50)
    np.testing.assert_allclose(population.log_evidence, [-2.53788208, -2.57119803], rtol=1e-8)
