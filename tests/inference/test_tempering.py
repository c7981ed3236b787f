import numpy as np
import pytest
from scipy import stats

import jaxflt
from jaxflt.workflows import sampling

pytest.importorskip("blackjax")
pytestmark = [pytest.mark.filterwarnings("ignore::FutureWarning")]

# At unit density its pressure is a^2, or 4 a^2 for a < 0. So a measurement has two modes, weighing 2 to 1.
MODEL = """
import jax.numpy as jnp
import jaxflt

class Modes(jaxflt.QuarkModel):
    a: float = jaxflt.parameter(1.0)
    b: float = jaxflt.parameter(1.0)

    def free_energy(self, n_b, temperature, y_e):
        density = 900 * n_b + (jnp.where(self.a > 0, 1, 4) * self.a**2) * n_b**2
        return jaxflt.FreeEnergy(density + jnp.where(self.b < 0.25, jnp.nan, 0.0))
"""
RUN = """model = "model.toml"
[priors]
quarks.a = { min = -5, max = 5 }
quarks.b = { min = 0, max = 1 }
[[observations]]
kind = "points"
path = "points.csv"
[sampler]
method = "smc"
particles = 600
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "modes.py").write_text(MODEL)
    (tmp_path / "model.toml").write_text('[quarks]\nkind = "modes.py:Modes"\n[leptons]\nkind = "none"\n')
    (tmp_path / "points.csv").write_text("n_b,temperature,y_e,pressure,sigma_pressure\n1,1,0.1,9,0.2\n")
    (tmp_path / "run.toml").write_text(RUN)
    return tmp_path / "run.toml"


def test_it_weighs_separate_modes_and_gives_their_evidence(run):
    draws = jaxflt.sample(run)
    a = np.linspace(-5, 5, 200_001)
    density = 0.75 * stats.norm.pdf(np.where(a > 0, 1, 4) * a**2, 9, 0.2) / 10  # a quarter is impossible
    evidence, error = draws.log_evidence
    assert evidence == pytest.approx(np.log(np.trapezoid(density, a)), abs=0.12) and 0 < error < 0.1
    assert np.mean(draws.parameters["quarks.a"] > 0) == pytest.approx(2 / 3, abs=0.05)
    assert (
        stats.kstest(draws.parameters["quarks.b"].ravel()[::8], stats.uniform(0.25, 0.75).cdf).pvalue > 1e-3
    )


@pytest.mark.slow
@pytest.mark.unoptimised
def test_an_interrupted_run_resumes_to_the_same_draws(run, monkeypatch):
    def interrupt(label, done, total):
        if done > 1.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(sampling, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        jaxflt.sample(run, run.parent / "out", progress=interrupt)
    seen = []
    resumed = jaxflt.sample(run, run.parent / "out", progress=lambda _, done, total: seen.append(done))
    whole = jaxflt.sample(run)
    assert seen[0] > 1.5 and resumed.log_evidence == whole.log_evidence
    np.testing.assert_array_equal(resumed.parameters["quarks.a"], whole.parameters["quarks.a"])

    points = run.parent / "points.csv"
    points.write_text(points.read_text().replace(",9,", ",8,"))
    with pytest.raises(jaxflt.JaxfltError, match="log density has changed"):
        jaxflt.sample(run, run.parent / "out")
    with pytest.raises(jaxflt.JaxfltError, match='draws is not a setting of method = "smc"'):
        jaxflt.sample(run, draws=100)
