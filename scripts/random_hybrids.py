"""Build and check random hybrid tables, over every force, quark model and construction.

python scripts/random_hybrids.py [--count 300] [--first 0] [--step 1]

A table depends on its number alone. `--show 17` prints that one's model file.
"""

import argparse
import gc
import sys
import warnings
from collections import Counter

import jax
import numpy as np
import tomlkit

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402
from jaxflt.config.model_file import ModelFile  # noqa: E402
from jaxflt.storage.cache import cached  # noqa: E402
from jaxflt.tables.build import table_blocks  # noqa: E402

FORCES = ("dd2", "sfho", "ddme2", "tm1", "iufsu", "fsu2r")
QUARKS = ("sommerfeld", "fermi-dirac", "bag", "vector-bag", "responding", "2sc")
CONSTRUCTIONS = ("fixed-ye", "lepton-equilibrium", "gibbs", "gibbs")
COLD_RANGES = {
    "bag": dict(bag_root=(130, 190), alpha_s=(0, 0.6), m_s=(0, 200)),
    "css": dict(cs2=(0.3, 0.9), onset_density=(0.17, 0.7), energy_jump=(20, 500)),
    "vector-bag": dict(bag_root=(140, 190), repulsion=(0, 0.3), m_s=(80, 200)),
}
NJL_RANGES = dict(strange_mass=(300, 550), mass_response=(0, 250), nonlinearity=(0, 0.7))
DENSEST = 2.0  # fm^-3
KEPT_TABLES = 72  # and then their kernels are let go, before they fill Linux's limit on memory maps


def model_text(number: int) -> str:
    """The kinds take turns, so that every 144 tables hold each combination."""
    random = np.random.default_rng(number)
    rest, construction = divmod(number, len(CONSTRUCTIONS))
    force, form = divmod(rest, len(QUARKS))

    def drawn(ranges: dict[str, tuple[float, float]]) -> dict[str, float]:
        return {name: round(random.uniform(*ends), 3) for name, ends in ranges.items()}

    kind = QUARKS[form]
    cold = kind if kind in COLD_RANGES else str(random.choice(["bag", "css"]))
    if kind in COLD_RANGES:
        quarks: dict = {"kind": "bag"}
    elif kind in ("responding", "2sc"):
        pairing = dict(diquark_coupling=(1.5, 2.7)) if kind == "2sc" else {}
        quarks = {"kind": kind} | drawn(NJL_RANGES | pairing)
    else:
        lowest = -1e4 if kind == "sommerfeld" else 0.0
        squares = random.uniform(lowest, [1e4, 1e4, 4e4] if random.random() < 0.5 else 1e4)
        quarks = {"mass_squared": np.round(squares).tolist(), "thermal": kind} | drawn(
            {"velocity": (0.9, 1.2)}
        )
    transition = {"construction": CONSTRUCTIONS[construction]}
    if construction == len(CONSTRUCTIONS) - 1:
        transition |= drawn({"local_neutrality": (0, 1)})
    return tomlkit.dumps(
        {
            "hadrons": {"kind": FORCES[force % len(FORCES)]},
            "cold": {"kind": cold} | drawn(COLD_RANGES[cold]),
            "quarks": quarks,
            "leptons": {"muons": bool(random.random() < 0.25)},
            "transition": transition,
        }
    )


def table_of(text: str) -> jaxflt.Table:
    with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
        model = ModelFile.parse(text, None, "random model").build()
    densest = min(DENSEST, 0.95 * float(model.domain().n_b[1]))
    axes = np.geomspace(1e-8, densest, 80), np.geomspace(0.05, 100, 12), np.linspace(0.01, 0.6, 5)
    grid, notes = jaxflt.Grid(*axes), []
    return jaxflt.Table.from_blocks(grid, table_blocks(model, grid, notes=notes, cache=cached), notes=notes)


def verdict(text: str) -> tuple[str, list[str]]:
    """Whether the table is fit, unfit or refused, and why."""
    try:
        table = table_of(text)
    except jaxflt.JaxfltError as error:
        return "refused", [str(error)]
    errors = [str(finding) for finding in jaxflt.check_table(table).findings if finding.is_error]
    return ("unfit", errors + table.notes) if errors else ("fit", [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--step", type=int, default=1)
    parser.add_argument("--show", type=int)
    options = parser.parse_args()
    if options.show is not None:
        sys.exit(print(model_text(options.show)))
    outcomes: Counter[str] = Counter()
    for number in range(options.first, options.first + options.count * options.step, options.step):
        outcome, reasons = verdict(text := model_text(number))
        outcomes[outcome] += 1
        if outcomes.total() % KEPT_TABLES == 0:
            jax.clear_caches()
            gc.collect()
        print(f"{number} {outcome}: {' '.join(text.split())}", *reasons, sep="\n  ", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    sys.exit(outcomes["unfit"] > 0)


if __name__ == "__main__":
    main()
