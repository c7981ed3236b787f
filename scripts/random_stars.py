"""Turn random, causal whole-star EoS into tables on a coarse grid, and count those that pass the check.

Usage: python scripts/random_stars.py [COUNT [FIRST_SEED]]
"""

import functools
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

import jaxflt
from jaxflt.cli.runtime import start_jax
from jaxflt.stars.crust import SLyCrust
from jaxflt.tables.build.grids import default_grid

CRUST_END = 0.07  # fm^-3


@functools.cache
def crust_rows() -> np.ndarray:
    n_b = np.geomspace(1e-11, CRUST_END, 80)
    energy, mu_b = jax.jit(jax.vmap(jax.value_and_grad(SLyCrust().energy_density)))(n_b)
    return np.stack([n_b, energy, n_b * mu_b - energy], axis=1)


def random_star(seed: int) -> np.ndarray:
    """Rows of n_B, e and p. Every third seed has a jump.

    Above the SLy crust, cs2 is linear in ln n_B between nodes. Up to saturation density it spans chiral EFT,
    and from 0.5 fm^-3 up it is anything from 0.05 to 0.95.
    """
    random = np.random.default_rng(seed)
    nodes = [CRUST_END, 0.11, 0.16, 0.24, 0.35, 0.5, 0.75, 1.1, 1.6, 2.5]
    slope = random.uniform(0.6, 1.5)
    cs2 = [0.007, 0.018 * slope, 0.045 * slope * random.uniform(0.8, 1.25), random.uniform(0.05, 0.3)]
    cs2 += [random.uniform(0.05, 0.7), *random.uniform(0.05, 0.95, 5)]
    onset, ratio = (random.uniform(0.2, 0.9), random.uniform(1.05, 1.7)) if seed % 3 == 0 else (np.inf, 1.0)
    highest, count = random.uniform(1.2, 2.0), random.integers(60, 200)

    rows = [crust_rows()]
    branches = [(CRUST_END, onset), (onset * ratio, max(highest, 1.3 * onset * ratio))]
    for low, high in branches if ratio > 1 else [(CRUST_END, highest)]:
        last_n, last_e, last_p = rows[-1][-1]
        n_b = np.geomspace(low, high, 50 * count + 1)
        growth = cumulative_trapezoid(np.interp(np.log(n_b), np.log(nodes), cs2), np.log(n_b), initial=0)
        mu_b = (last_e + last_p) / last_n * np.exp(growth)
        pressure = last_p + cumulative_trapezoid(n_b, mu_b, initial=0)
        rows.append(np.stack([n_b, n_b * mu_b - pressure, pressure], axis=1)[50 * (low == last_n) :: 50])
        cs2 = random.uniform(0.2, 0.95, len(nodes))  # of any quarks
    return np.vstack(rows)


def coarse_table(path: Path) -> tuple[jaxflt.Model, jaxflt.Table]:
    """That of a bare cold file, over the whole default range of T and Y_e."""
    model = jaxflt.load_model(path)
    usual = default_grid(model)
    axes = np.geomspace(1e-4, usual.n_b[-1], 160), usual.temperature[::2]
    return model, jaxflt.build_table(model, jaxflt.Grid(*axes, np.linspace(0.01, 0.6, 8)))


def write_star(seed: int, folder: Path) -> Path:
    path = folder / f"star_{seed}.dat"
    np.savetxt(path, random_star(seed), fmt="%.10g", header="n_B [fm^-3]  e [MeV/fm^3]  p [MeV/fm^3]")
    return path


def outcome(path: Path) -> tuple[str, str]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jaxflt.JaxfltWarning)
            report = jaxflt.check_table(coarse_table(path)[1])
    except jaxflt.JaxfltError as error:
        if path.suffix == ".toml" or not (advice := re.search(r"onset_density = \S+", str(error))):
            return "refused", str(error)
        path.with_suffix(".toml").write_text(f'[cold]\nkind = "file"\npath = "{path.name}"\n{advice[0]}')
        return f"refused, and with the advised key {outcome(path.with_suffix('.toml'))[0]}", str(error)
    shown = [f"{x.test}: {x.where}" for x in report.findings if x.is_error or x.test.endswith("step")]
    return "fit" if report.fit else "unfit", " ".join([*shown, *(str(x.message) for x in caught)])


if __name__ == "__main__":
    start_jax()
    count, first = (int(word) for word in [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]])
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            verdict, remark = outcome(write_star(seed, Path(folder)))
            tally[verdict] += 1
            print(seed, verdict, remark, flush=True)
    print(dict(tally))
