"""Simulation-based calibration: over injections drawn from the prior, true values must have uniform ranks.

Usage: python scripts/calibration.py [--injections 100] [--plot ranks.png]

Each injection draws the three transition parameters, and then three stars as the likelihood assumes that
nature does: evenly in mass over the stable branches. It measures them with normal errors.
"""

import argparse
import sys

import jax
import numpy as np
from scipy import stats

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)

import jaxflt  # noqa: E402
from jaxflt.inference import tempering  # noqa: E402
from jaxflt.inference.settings import Settings  # noqa: E402
from jaxflt.plots.style import panels, save_figure  # noqa: E402

STARS, MASS_ERROR, RADIUS_ERROR = 3, 0.05, 0.3
PRESET = jaxflt.load_posterior("css")
solved = jax.jit(PRESET.stars)


def injection(random: np.random.Generator) -> tuple[dict[str, float], list[jaxflt.MassRadius]]:
    lengths = np.zeros(1)
    while not lengths.sum() > 0:  # matter with no star above `min_mass` is never observed
        truth = {name: random.uniform(prior.min, prior.max) for name, prior in PRESET.priors.items()}
        stars = solved(truth)
        ends = np.maximum(np.nan_to_num(stars.branches), float(PRESET.min_mass))
        lengths = np.diff(ends)[:, 0]
    branch = random.choice(len(ends), STARS, p=lengths / lengths.sum())
    found = stars.at_mass(random.uniform(*ends[branch].T), branch=branch)
    masses, radii = random.normal(found.mass, MASS_ERROR), random.normal(found.radius, RADIUS_ERROR)
    return truth, [
        jaxflt.MassRadius.gaussian(mass=mass, mass_error=MASS_ERROR, radius=radius, radius_error=RADIUS_ERROR)
        for mass, radius in zip(masses, radii, strict=True)
    ]


def ranks(number: int) -> list[float]:
    truth, observations = injection(np.random.default_rng([1, number]))
    posterior = jaxflt.Posterior(PRESET.model, PRESET.priors, observations)
    settings = Settings("smc", chains=1, seed=number, particles=200)
    *_, run = tempering.advance(posterior, settings)
    draws = tempering.collect(posterior, settings, run).parameters
    return [np.mean(draws[name] < value) for name, value in truth.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--injections", type=int, default=100)
    parser.add_argument("--plot")
    options = parser.parse_args()
    found = np.transpose([ranks(number) for number in range(options.injections)])
    figure, panel = panels()
    chances = [stats.kstest(column, "uniform").pvalue for column in found]
    for name, column, chance in zip(PRESET.priors, found, chances, strict=True):
        covered = np.mean(np.abs(column - 0.5) < 0.45)
        print(f"{name:20} Kolmogorov-Smirnov p = {chance:.2f}; the 90% interval holds {covered:.0%}")
        panel.ecdf(column, label=name)
    panel.plot([0, 1], [0, 1], "k:")
    panel.set(xlabel="rank of the true value", ylabel="share of injections")
    panel.legend(frameon=False)
    if options.plot:
        save_figure(figure, options.plot)
    sys.exit(bool(min(chances) < 0.01 / len(chances)))


if __name__ == "__main__":
    main()
