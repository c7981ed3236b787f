import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy_stars
from scipy.optimize import brentq
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError
from jaxflt.cli import app
from jaxflt.config.inference_file import load_posterior
from jaxflt.inference.evaluation import evaluate

pytest.importorskip("numpyro")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::FutureWarning"),  # ArviZ announces its next version on import
    pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning"),  # these runs are short
]

INJECTED = {"cold.cs2": 0.5, "cold.surface_energy_density": 260.0}
MODEL = '[cold]\nkind = "css"\ncs2 = 0.9\nsurface_density = 0.28\nsurface_energy_density = 200.0\n'
PRIORS = """model = "model.toml"
[priors]
cold.cs2 = { min = 0.2, max = 1.0 }
"cold.surface_energy_density" = { min = 150, max = 400, log = true }
[sampler]
chains = 2
warmup = 100
"""
TEMPERED = PRIORS.replace("warmup = 100", 'method = "smc"\nparticles = 200')


def infer(folder, *options):
    arguments = ["infer", str(folder / "run.toml"), "-o", str(folder / "out"), *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_each_sampler_recovers_an_injection_and_agrees_with_a_grid(tmp_path, method):
    arviz = pytest.importorskip("arviz")
    layers, text = [(0.0, scipy_stars.linear(0.5, 0.28, 260.0))], PRIORS if method == "nuts" else TEMPERED
    for mass in (1.2, 2.1):
        central = brentq(
            lambda p, mass=mass: scipy_stars.solve_star(layers, p)["mass"] - mass, 5, 500, rtol=1e-3
        )
        radius = scipy_stars.solve_star(layers, central)["radius"]
        text += f'[[observations]]\nkind = "mass-radius"\nmass = {mass}\nmass_error = 0.02\n'
        text += f"radius = {radius}\nradius_error = 0.15\n"
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "run.toml").write_text(text)
    assert ": 2 x 200." in infer(tmp_path, "--pick", "1:17", *["--draws", "200"] * (method == "nuts")).stdout

    data = arviz.from_netcdf(tmp_path / "out" / "posterior.nc")
    assert data["posterior_predictive"]["cs2"].dims == ("chain", "draw", "n_b")
    assert data["posterior_predictive"]["radius"].dims == ("chain", "draw", "mass")
    free = np.stack(np.meshgrid(np.linspace(-1.5, 3.0, 25), np.linspace(-0.7, 2.2, 48)), axis=-1).reshape(
        -1, 2
    )
    grid, density, log_jacobian, *_ = evaluate(load_posterior(tmp_path / "run.toml"), free)
    weight = np.exp(density + log_jacobian) / np.exp(density + log_jacobian).sum()
    if method == "nuts":
        assert data["sample_stats"]["diverging"].dtype == bool
    else:
        integral = np.log(np.exp(density + log_jacobian).sum() * (4.5 / 24) * (2.9 / 47))
        np.testing.assert_allclose(data["sample_stats"]["log_marginal_likelihood"], integral, atol=0.5)
    stiffness = np.asarray(data["posterior_predictive"]["cs2"].sel(n_b=0.6, method="nearest"))
    np.testing.assert_allclose(stiffness, data["posterior"]["cold.cs2"], rtol=1e-3)
    model = jaxflt.load_model(tmp_path / "out" / "models" / "chain1_draw00017.toml")
    for name, injected in INJECTED.items():
        draws = np.asarray(data["posterior"][name])
        mean = weight @ grid[name]
        spread = np.sqrt(weight @ (grid[name] - mean) ** 2)
        assert abs(mean - injected) < spread < 0.7 * grid[name].std()
        assert abs(draws.mean() - mean) < 4 * spread / np.sqrt(float(arviz.ess(draws)))
        assert draws.std() == pytest.approx(spread, rel=0.25)
        assert jaxflt.get_parameter(model, name) == draws[1, 17]
    assert all((tmp_path / "out" / name).is_file() for name in ("corner.png", "matter.png", "best.toml"))


@pytest.mark.long
def test_a_run_killed_on_two_devices_resumes_to_the_same_draws(tmp_path):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    killed.mkdir()
    (killed / "model.toml").write_text(MODEL)
    (killed / "run.toml").write_text(PRIORS)
    shutil.copytree(killed, whole)

    checkpoint = killed / "out" / "checkpoint.npz"
    command = [sys.executable, "-m", "jaxflt", "infer", "run.toml", "-o", "out", "--draws", "1000000"]
    flags = {"JAX_NUM_CPU_DEVICES": "2"}
    with subprocess.Popen(
        command, cwd=killed, env=os.environ | flags, stderr=subprocess.PIPE, text=True
    ) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
        assert "Device: 2 x" in process.stderr.read()

    assert "Resuming from iteration" in infer(killed, "--draws", "60").stderr
    infer(whole, "--draws", "60")
    first, second = (np.load(folder / "out" / "checkpoint.npz") for folder in (killed, whole))
    with first, second:
        np.testing.assert_allclose(first["history_free"][:, :160], second["history_free"], atol=1e-9)
    assert len(list((whole / "out" / "models").iterdir())) == 20

    (whole / "run.toml").write_text(PRIORS.replace("0.2", "0.3"))
    with pytest.raises(JaxfltError, match=r"another model.*--restart"):
        infer(whole)
    (whole / "out" / "checkpoint.npz").write_bytes(checkpoint.read_bytes()[:500])
    with pytest.raises(JaxfltError, match="damaged"):
        infer(whole)
    with pytest.raises(JaxfltError, match="CHAIN:DRAW"):
        infer(whole, "--pick", "2:0")
