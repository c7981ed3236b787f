"""Write DD2 in each format, read it back as the hadronic input, and compare the phase boundaries.

    python scripts/hadronic_round_trip.py FOLDER [--y-e-points 60]

The table has the published densities and temperatures. The boundaries are compared between its nodes.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxflt
from jaxflt.config.hadron_file import HadronFileSection
from jaxflt.formats.tables import FORMATS
from jaxflt.tables.build.grids import PUBLISHED_GRID

TOLERANCE = 5e-3
POINTS = np.ix_([0.1, 1.0, 5.0, 10.0, 20.0, 30.0, 50.0, 70.0, 90.0], [0.055, 0.1, 0.205, 0.3, 0.405, 0.5])


def boundaries(hadrons: jaxflt.Model) -> np.ndarray:
    """Both densities of each mixed region that ends inside the table, for the paper's quarks."""
    quarks = jaxflt.FermiLiquid(jaxflt.MatchedSoundSpeed(2 / 3, 0.2, 150.0)) + jaxflt.Leptons()
    diagram = jaxflt.phase_diagram(jaxflt.Hybrid(hadrons, quarks), *POINTS)
    ends = np.stack([diagram.n_hadron, diagram.n_quark])
    return np.where(ends.max(axis=0) < 0.99 * PUBLISHED_GRID.n_b[-1], ends, np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to put the tables, which are removed afterwards")
    parser.add_argument("--y-e-points", type=int, default=60)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    hadrons = jaxflt.DD2() + jaxflt.Leptons()
    direct = boundaries(hadrons)
    grid = dataclasses.replace(PUBLISHED_GRID, y_e=np.linspace(0.01, 0.6, options.y_e_points))
    table, passed = jaxflt.build_table(hadrons, grid), True
    print(f"{grid}; {np.isfinite(direct).sum()} boundaries")
    for format in FORMATS:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            jaxflt.save_table(table, Path(folder) / "dd2", format=format)
            section = HadronFileSection(kind="file", path="dd2")
            found = boundaries(section.build(section.read(Path(folder)), jaxflt.Leptons()))
        unmatched = np.sum(np.isnan(found) != np.isnan(direct))
        error = np.nanmax(np.abs(found / direct - 1))
        print(f"{format:16} largest difference {error:.1e}, {unmatched} unmatched", flush=True)
        passed &= bool(error < TOLERANCE and not unmatched)
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
