"""Draw docs/figures/supernova.png from GR1D's output, and print the figures of each run.

    python scripts/supernova_figure.py --run LABEL TABLE FOLDER [FOLDER ...] [--run ...]

The folders are the `outdir` of a run and of each of its restarts, in order.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from jaxflt.constants import SOLAR_MASS_KM, SPEED_OF_LIGHT
from jaxflt.plots.style import panels, save_figure

LENGTH_UNIT = 1e5 * SOLAR_MASS_KM  # cm; GR1D writes volumes with G = c = M_sun = 1
SHOCK_JUMP = 0.01 * SPEED_OF_LIGHT  # over two zones
FAST_RISE = 1.1  # the second collapse starts when the central density grows by this factor within 0.2 ms


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Rows that start with a time. A restart replaces whatever the run before it did from then on."""
    rows = parts[0]
    for later in parts[1:]:
        rows = np.vstack([rows[rows[:, 0] < later[0, 0]], later])
    return rows


def history(folders: list[Path], name: str) -> np.ndarray:
    return joined([np.loadtxt(folder / name, usecols=(0, 1)) for folder in folders]).T


def profiles(folders: list[Path], name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the zones' radii in cm, and the values in each zone at each time, from .xg files."""
    texts = ((folder / name).read_text() for folder in folders)
    rows = joined([np.array([x.split() for x in text.split('"Time =')[1:]], float) for text in texts])
    return rows[:, 0], rows[0, 1::2], rows[:, 2::2]


def shock_radius(folders: list[Path], bounce: float) -> tuple[np.ndarray, np.ndarray]:
    """Times after bounce, and the outermost radius in km at which v falls outwards by SHOCK_JUMP.

    GR1D's own estimate is the radius of the fastest infall, which misses the shock of an explosion.
    """
    time, radius, v = profiles(folders, "v.xg")
    jumps = v[:, :-2] - v[:, 2:] > SHOCK_JUMP
    found = jumps.any(axis=1) & (time > bounce)
    return time[found] - bounce, np.max(jumps * radius[1:-1], axis=1)[found] / 1e5


def explosion_energy(folders: list[Path], table: h5py.File) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the energy in erg of the unbound matter that moves outwards.

    Its density is alpha ((rho c^2 + rho eps + p) W^2 - p) - rho c^2 W, with the lapse alpha and the
    Lorentz factor W. Here eps counts from the table's coldest and thinnest matter of the same Y_e.
    """
    time, _, rho = profiles(folders, "rho.xg")
    names = "eps", "press", "v", "ye", "alpha", "X", "volume"  # X is the square root of g_rr
    eps, p, v, y_e, alpha, root_g_rr, volume = (profiles(folders, f"{name}.xg")[2] for name in names)
    eps -= np.interp(y_e, table["ye"], 10 ** table["logenergy"][:, 0, 0] - table["energy_shift"][0])
    lorentz = 1 / np.sqrt(1 - (v / SPEED_OF_LIGHT) ** 2)
    rest_energy = rho * SPEED_OF_LIGHT**2
    density = alpha * ((rest_energy + rho * eps + p) * lorentz**2 - p) - rest_energy * lorentz
    unbound = (density > 0) & (v > 0)
    return time, (unbound * density * root_g_rr) @ volume[0] * LENGTH_UNIT**3


def central_quark_fraction(folders: list[Path], table: h5py.File) -> np.ndarray:
    axes = table["ye"][:], table["logtemp"][:], table["logrho"][:]
    y_e, temperature, rho = (history(folders, f"{name}_c_t.dat")[1] for name in ("ye", "temperature", "rho"))
    return RegularGridInterpolator(axes, table["quark_fraction"][:])((y_e, *np.log10([temperature, rho])))


def describe(label: str, folders: list[Path], table: h5py.File, bounce: float) -> None:
    time, rho = history(folders, "rho_c_t.dat")
    shock = shock_radius(folders, bounce)[1][-1]
    print(f"{label}: bounce at {bounce:.3f} s; ends {time[-1] - bounce:.3f} s later", end=" ")
    print(f"at {rho[-1]:.3g} g/cm^3, with the shock at {shock:.0f} km")
    if (mixed := central_quark_fraction(folders, table) > 0.01).any():
        print(f"  1% of quarks at the centre: {time[mixed][0] - bounce:.3f} s, {rho[mixed][0]:.3g} g/cm^3")
    rising = (np.interp(time + 2e-4, time, rho) > FAST_RISE * rho) & (time > bounce + 0.05)
    if rising.any():
        start = np.argmax(rising)
        print(f"  second collapse: {time[start] - bounce:.4f} s, {rho[start]:.3g} g/cm^3", end="; ")
        print(f"peak {rho[start:].max():.3g} g/cm^3; ran {1e3 * (time[-1] - time[start]):.0f} ms further")
        when, energy = explosion_energy(folders, table)
        print(f"  explosion energy: {energy[-1]:.3g} erg at the end", end=", ")
        print(f"and at most {energy.max():.3g} erg, at {when[energy.argmax()] - bounce:.3f} s")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--run", nargs="+", action="append", required=True)
figure, (left, right) = panels(1, 2, sharex=True)
for label, table_name, *names in parser.parse_args().run:
    folders = [Path(name) for name in names]
    bounce = next(np.loadtxt(file)[0] for folder in folders for file in folder.glob("tbounce.dat"))
    with h5py.File(table_name) as table:
        describe(label, folders, table, bounce)
    time, rho = history(folders, "rho_c_t.dat")
    left.plot(time - bounce, rho / 1e14, linewidth=1, label=label)
    right.semilogy(*shock_radius(folders, bounce), linewidth=1)
left.set(
    xlabel="time after bounce (s)", ylabel=r"central density ($10^{14}$ g cm$^{-3}$)", xlim=(-0.02, None)
)
right.set(xlabel="time after bounce (s)", ylabel="shock radius (km)")
left.legend(frameon=False, fontsize="small", loc="lower right")
save_figure(figure, Path(__file__).parents[1] / "docs" / "figures" / "supernova.png")
