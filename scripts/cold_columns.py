"""What the choice of columns does to a cold CompOSE table that comes with its authors' stars in eos.mr.

python scripts/cold_columns.py FOLDER
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", jaxflt.JaxfltWarning)
    neutron_mass = np.loadtxt(folder / "eos.thermo", max_rows=1)[0]
    n_b, rows = np.loadtxt(folder / "eos.nb", skiprows=2), np.loadtxt(folder / "eos.thermo", skiprows=1)
    pressure, energy_density = rows[:, 3] * n_b, (rows[:, 9] + 1) * neutron_mass * n_b
    mass, radius = np.loadtxt(folder / "eos.mr", delimiter=",").T
    compared = (np.arange(len(mass)) < mass.argmax()) & (mass > 1) & (mass < 0.99 * mass.max())
    print(f"eos.mr: M_max {mass.max():.4f}")

    for trust in (None, ["energy_density", "pressure"]):
        cold = jaxflt.load_cold(folder, trust=trust)
        low, high = cold.density_range()
        inside = (n_b >= low) & (n_b <= high) & (energy_density > 0)
        e, p = (jax.vmap(curve)(n_b[inside]) for curve in (cold.energy_density, cold.pressure))
        stars = jaxflt.star_sequence(cold)
        gap = np.abs(stars.at_mass(mass[compared]).radius / radius[compared] - 1).max()
        print(
            f"trust = {trust}: e within {np.abs(e / energy_density[inside] - 1).max():.2g} and "
            f"p within {np.abs(p - pressure[inside]).max():.2g} MeV/fm^3; "
            f"M_max {stars.max_mass:.4f}, R within {gap:.2%}"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
