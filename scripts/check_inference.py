"""Run both samplers at full size, and compare their draws and the evidence with integration on a grid.

Usage: python scripts/check_inference.py OUT [DATA]

Without DATA, two parameters are injected into mock observations and recovered. With it, the three
constant-sound-speed parameters are inferred from the four sample files in DATA/observations.
"""

import itertools
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import h5py
import jax
import numpy as np

import jaxflt
from jaxflt.config.inference_file import InferenceFile, load_posterior

jax.config.update("jax_enable_x64", True)

METHODS = ("nuts", "smc")
INJECTED = {"cold.onset_density": 0.28, "cold.energy_jump": 180.0}


def published_run(data: Path) -> str:
    """The preset's model and priors, with the sample files in place of their summaries."""
    text = InferenceFile.read("css").text.partition("[priors]")[2].partition("\n\n")[0]
    return f'model = "dd2-css"\n[priors]{text}\n{sample_files(data)}'


def sample_files(data: Path) -> str:
    text = ""
    for path in sorted((data / "observations").resolve().glob("*.csv")):
        kind = "binary-samples" if path.name.startswith("GW") else "mass-radius-samples"
        text += f"[[observations]]\nname = '{path.stem.split('_')[0]}'\nkind = '{kind}'\npath = '{path}'\n"
    return text


def injected_run() -> str:
    """Three stars measured without noise, to 0.03 solar masses and 0.15 km."""
    with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
        sequence = jaxflt.star_sequence(jaxflt.with_parameters(jaxflt.load_model("dd2-css"), INJECTED))
    text = 'model = "dd2-css"\n[priors]\n'
    text += "cold.onset_density = { min = 0.16, max = 0.6 }\ncold.energy_jump = { min = 0, max = 400 }\n"
    for mass in (1.15, 1.4, 2.0):
        text += f'[[observations]]\nkind = "mass-radius"\nmass = {mass}\nmass_error = 0.03\n'
        text += f"radius = {sequence.at_mass(mass).radius}\nradius_error = 0.15\n"
    return text


def compare_with_grid(file: Path, folder: Path, cells: int) -> None:
    posterior = load_posterior(file)
    edges = {name: np.linspace(prior.min, prior.max, cells + 1) for name, prior in posterior.priors.items()}
    mesh = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges.values()), indexing="ij")
    points = {name: axis.ravel() for name, axis in zip(edges, mesh, strict=True)}
    density = np.asarray(jax.lax.map(posterior, points))
    weight = np.exp(density - density.max())
    cell = np.prod([edge[1] - edge[0] for edge in edges.values()])
    print(f"On the grid, ln Z = {density.max() + np.log(weight.sum() * cell):.3f}")
    weight /= weight.sum()
    for method, (name, values) in itertools.product(METHODS, points.items()):
        with h5py.File(folder / method / "posterior.nc") as saved:
            draws = saved["posterior"][name][...].ravel()
        mean = weight @ values
        spread = np.sqrt(weight @ (values - mean) ** 2)
        gap = max(abs(np.mean(draws < edge) - weight[values < edge].sum()) for edge in edges[name])
        print(
            f"{name:20} grid {mean:.4g} +- {spread:.3g}, {method} {draws.mean():.4g} +- {draws.std():.3g}, "
            f"largest gap in the cumulative distribution {gap:.3f}"
        )


def timed(*arguments: object) -> None:
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", "jaxflt", *map(str, arguments)], check=True)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    print(
        f"jaxflt {arguments[0]} took {time.perf_counter() - start:.0f} s, and {cpu:.0f} s of CPU.", flush=True
    )


def main(folder: Path, data: Path | None = None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    text = published_run(data) if data else injected_run()
    for method in METHODS:
        file = folder / f"{method}.toml"
        file.write_text(f'{text}[sampler]\nmethod = "{method}"\n')
        timed("infer", file, "-o", folder / method)
    if not data:
        print("Injected:", INJECTED)
    compare_with_grid(file, folder, 30 if data else 150)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        raise SystemExit(__doc__)
    main(*map(Path, sys.argv[1:]))
