"""The jobs for which a user waits: a second command, a Python session, and a table on the published grid."""

import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxflt.config.model_file import ModelFile

# Runs Python with these arguments in a folder, with a cache of this name. Returns its output and peak GB.
Run = Callable[[list[str], Path, str], tuple[str, float]]
Job = tuple[str, float, float]  # its name, seconds and peak GB

SESSION = """
import json, time, jax, numpy as np, jaxflt
jax.config.update("jax_enable_x64", True)
model, random, seconds = jaxflt.load_model("dd2-css"), np.random.default_rng(0), {}
scattered = 10 ** random.uniform([[-10], [-1], [-1.3]], [[0], [2], [-0.3]], (3, 20_000))
for name, function, *arguments in (
    ("the first state", jaxflt.state, np.geomspace(1e-3, 1, 5), 20.0, 0.3),
    ("then another shape", jaxflt.state, np.geomspace(1e-3, 1, 8), 20.0, 0.3),
    ("then state_at_entropy", jaxflt.state_at_entropy, np.geomspace(1e-3, 1, 8), 1.5, 0.3),
    ("20,000 scattered points", jaxflt.state, *scattered),
    ("and those again", jaxflt.state, *scattered),
):
    start = time.perf_counter()
    assert not function(model, *arguments).status.any()
    seconds[name] = time.perf_counter() - start
gradient = jax.grad(lambda model, n_b: jaxflt.state(model, n_b, 20.0, 0.1).cs2.sum())
for name, n_b in (
    ("the first plain gradient of cs2", 0.25),
    ("that gradient for another shape", np.linspace(0.2, 1, 8)),
    ("and among nuclei", np.geomspace(1e-3, 1, 8)),
):
    start = time.perf_counter()
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(gradient(model, n_b)))
    seconds[name] = time.perf_counter() - start
print(json.dumps(seconds))
"""
SMALL_MODEL = """
[cold]
kind = "file"
path = "{name}.dat"

[quarks]
m_diff = {m_diff}

[grid]
n_b = {{ min = 1e-10, max = 1.2, points = {densities} }}
temperature = {{ min = 0.1, max = 50.0, points = {temperatures} }}
y_e = {{ min = 0.05, max = 0.55, points = 4 }}
"""


def second_commands(run: Run, folder: Path) -> Iterator[Job]:
    """Each command on examples/star.dat, and then, timed, with other rows, parameters and counts."""
    lines = (Path(__file__).resolve().parents[1] / "examples" / "star.dat").read_text().splitlines()
    for name, rows, m_diff, count in ("first", lines, 0.0, 5), ("second", lines[:8] + lines[11:-2], 20.0, 8):
        (folder / f"{name}.dat").write_text("\n".join(rows))
        text = SMALL_MODEL.format(name=name, m_diff=m_diff, densities=12 * count, temperatures=count)
        (folder / f"{name}.toml").write_text(text)
        for job, (command, *options) in {
            "a small hybrid table": ["table", "-o", f"{name}.h5"],
            "stars": ["stars"],
            "eval in beta equilibrium": ["eval", "--n-b", f"0.1:1:{count}"],
            "phases": ["phases", "--temperature", f"1:50:{count}"],
            "stars --entropy 1.5 --y-l 0.3": ["stars", "--entropy", "1.5", "--y-l", "0.3"],
        }.items():
            measured = _command(run, [command, f"{name}.toml", *options], folder, "second commands")
            if name == "second":
                yield job, *measured


def session(run: Run, folder: Path) -> Iterator[Job]:
    printed, peak = run(["-c", SESSION], folder, "unused")
    for name, seconds in json.loads(printed.splitlines()[-1]).items():
        yield name, seconds, peak


def published_tables(run: Run, folder: Path) -> Iterator[Job]:
    preset = ModelFile.read("dd2-css")
    ties = preset.with_values({"transition.construction": "lepton-equilibrium"})
    for name, model in {
        "dd2-css, no cache": preset,
        "other quarks, on cached hadrons": preset.with_values({"cold.cs2": 0.6}),
        "then lepton-equilibrium": ties,
        "and that with other quarks": ties.with_values({"cold.cs2": 0.6}),
    }.items():
        model.save(folder / "model.toml")
        arguments = ["table", "model.toml", "-o", "table.h5", "--format", "stellarcollapse"]
        yield name, *_command(run, arguments, folder, "published tables")
        (folder / "table.h5").unlink()


def _command(run: Run, arguments: list[str], folder: Path, cache: str) -> tuple[float, float]:
    start = time.perf_counter()
    _, peak = run(["-m", "jaxflt", *arguments], folder, cache)
    return time.perf_counter() - start, peak
