"""Build and check hybrid tables of random bag and CSS quarks on DD2 with nuclei.

python scripts/random_hybrids.py [--count 50] [--seed 0] [--construction fixed-ye]
"""

import argparse
import sys

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402
from jaxflt.formats.cache import cached  # noqa: E402
from jaxflt.stars.onset import describe_hybrid  # noqa: E402
from jaxflt.tables.build import table_blocks  # noqa: E402

GRID = jaxflt.Grid(np.geomspace(1e-10, 3, 130), np.geomspace(0.05, 150, 16), np.linspace(0.01, 0.6, 6))
COLD_RANGES = {
    jaxflt.ColdBag: dict(bag_root=(130, 190), alpha_s=(0, 0.6), m_s=(0, 200)),
    jaxflt.MatchedSoundSpeed: dict(cs2=(0.3, 0.95), onset_density=(0.17, 0.7), energy_jump=(20, 500)),
}


def draw(random: np.random.Generator, index: int) -> tuple[jaxflt.FermiLiquid, str]:
    """Both cold inputs and both thermal forms take turns. The Sommerfeld form has signed masses."""
    kind, ranges = list(COLD_RANGES.items())[index % 2]
    cold = {name: round(random.uniform(*ends), 3) for name, ends in ranges.items()}
    thermal = ("sommerfeld", "fermi-dirac")[index // 2 % 2]
    lowest = -1e4 if thermal == "sommerfeld" else 0.0
    squares = (
        random.uniform(lowest, [1e4, 1e4, 4e4]) if random.random() < 0.5 else random.uniform(lowest, 1e4)
    )
    quarks = dict(
        mass_squared=np.round(squares).tolist(), velocity=round(random.uniform(0.9, 1.2), 2), thermal=thermal
    )
    return jaxflt.FermiLiquid(kind(**cold), **quarks), str(cold | quarks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--construction", default="fixed-ye")
    options = parser.parse_args()
    random, leptons, unfit = np.random.default_rng(options.seed), jaxflt.Leptons(), 0
    hadrons = jaxflt.NuclearMixture(jaxflt.DD2()) + leptons
    for index in range(options.count):
        quarks, label = draw(random, index)
        model = jaxflt.Hybrid(hadrons, quarks + leptons, construction=options.construction)
        blocks = table_blocks(model, GRID, notes=[], cache=cached)
        report = jaxflt.check_table(jaxflt.Table.from_blocks(GRID, blocks))
        unfit += not report.fit
        errors = [str(finding) for finding in report.findings if finding.is_error]
        summary = describe_hybrid(model.transition(), cached)
        print(f"{index}: {label}", summary, *errors, sep="\n  ", flush=True)
    print(f"{options.count - unfit} of {options.count} tables are fit for a simulation.")
    sys.exit(unfit > 0)


if __name__ == "__main__":
    main()
