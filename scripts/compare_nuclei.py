"""Compare SFHo and DD2 with nuclei against published tables, and draw the differences.

Usage: python scripts/compare_nuclei.py DATA [FIGURE.png], where DATA holds the files of docs/validation.md.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxflt
from jaxflt.constants import MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3, NEUTRON_MASS
from jaxflt.matter.hadrons.nuclei.crust import NuclearCrust
from jaxflt.plots.style import DENSITY, TEMPERATURE, panels, save_figure

jax.config.update("jax_enable_x64", True)
DD2, SFHO = jaxflt.load_model("dd2"), jaxflt.load_model("sfho")
BATCH = 256
MERGER_BARYON_MASS = 922.2932  # MeV
MAPPED_Y_E = (0.13, 0.48)  # where the agreement is worst, and a collapsing iron core


def states(model: jaxflt.Model, *points: np.ndarray) -> jaxflt.State:
    """In batches of one size, so that the model is compiled once."""
    points = np.broadcast_arrays(*points)
    shape, size = points[0].shape, points[0].size
    batches = (np.resize(axis, (-(-size // BATCH), BATCH)) for axis in points)
    found = [jaxflt.state(model, *batch) for batch in zip(*batches, strict=True)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:size].reshape(shape), *found)


def in_tolerances(table: jaxflt.Table, ours: jaxflt.State) -> dict[str, np.ndarray]:
    """The differences from a table's first densities."""
    pressure, energy_density, entropy = (
        table.fields[name][: len(ours.n_b)] for name in ("pressure", "energy_density", "entropy_per_baryon")
    )
    internal = energy_density / ours.n_b - NEUTRON_MASS
    return {
        "p, in 3%": (ours.pressure / pressure - 1) / 0.03,
        "e / n_B, in 0.3 MeV or 0.1%": (ours.energy_density - energy_density)
        / (ours.n_b * np.maximum(0.3, 1e-3 * np.abs(internal))),
        "s, in 5% or 0.1": (ours.entropy_per_baryon - entropy) / np.maximum(0.1, 0.05 * entropy),
    }


def report(label: str, within: np.ndarray) -> None:
    print(f"  {label:60} {within.mean():6.1%} of {within.size} nodes")


def against_sample(path: Path) -> None:
    """Its energies are spoiled by a false shift, and below 0.1 MeV its composition is a copy."""
    with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):
        table = jaxflt.load_table(path)
    ours = states(SFHO, *np.ix_(table.n_b[table.n_b < 0.06], table.temperature, table.y_e))
    theirs = {name: field[: len(ours.n_b)] for name, field in table.fields.items()}
    pressure, _, entropy = np.abs(list(in_tolerances(table, ours).values())) < 1
    computed, heavy = ours.temperature > 0.1, theirs["x_heavy"] > 0.3
    close = np.all([abs(getattr(ours, x) - theirs[x]) < 0.2 * theirs[x] for x in ("a_heavy", "z_heavy")], 0)
    print("The stellarcollapse sample of SFHo:")
    report(
        "p and s, from 1e-4 fm^-3, 0.1 to 10 MeV",
        (pressure & entropy)[(ours.n_b > 1e-4) & computed & (ours.temperature < 10)],
    )
    report("Abar and Zbar within 20%, where Xh > 0.3", close[heavy])
    report("  of which above 0.1 MeV", close[heavy & computed])
    spread = np.ptp(theirs["a_heavy"][:, table.temperature < 0.1], axis=1).max()
    print(f"  Below that, its Abar varies with T by {spread:.0e}")


def against_sfho(path: Path, axes: np.ndarray) -> None:
    table = jaxflt.load_table(path)
    n_b, temperature = table.n_b, table.temperature
    ours = states(SFHO, *np.ix_(n_b, temperature, table.y_e))
    misses = in_tolerances(table, ours)
    within = np.all(np.abs(list(misses.values())) < 1, axis=0)
    print("SFHo, with p, e and s all within tolerance:")
    for densities, rows in ("below 1e-4", n_b < 1e-4), ("1e-4 to 0.06", (n_b > 1e-4) & (n_b < 0.06)):
        for low, high in (0, 10), (10, 200), (10, 25):
            chosen = within[rows][:, (temperature > low) & (temperature < high)]
            report(f"{densities} fm^-3, {low} to {high} MeV", chosen)
    for density, row in zip(n_b[-4:], np.abs(ours.pressure / table.pressure - 1)[-4:], strict=True):
        print(f"  At {density:.3f} fm^-3, p is within {row.max():.1e}")

    for row, y_e in zip(axes, MAPPED_Y_E, strict=True):
        index = np.abs(table.y_e - y_e).argmin()
        for panel, (name, miss) in zip(row, misses.items(), strict=True):
            colours = panel.pcolormesh(n_b, temperature, miss[..., index].T, cmap="RdBu_r", vmin=-3, vmax=3)
            panel.axvline(1e-4, color="0.4", linestyle=":")
            panel.set(xscale="log", yscale="log", xlabel=DENSITY, ylabel=TEMPERATURE)
            panel.set_yticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
            panel.minorticks_off()
            panel.set(xlim=n_b[[0, -1]], ylim=temperature[[0, -1]], title=f"$Y_e$ = {y_e}: {name}")
    colours.figure.colorbar(colours, ax=axes, label="jaxflt minus SFHo, in tolerances", extend="both")


def against_cold(path: Path, axes: np.ndarray) -> None:
    table, crust = jaxflt.load_cold(path, units={"n_b": "fm^-3"}), NuclearCrust(jaxflt.DD2())
    rows = np.loadtxt(path, delimiter=",", skiprows=2)
    n_b, pressure, energy_density = rows[(rows[:, 0] > 0.999e-8) & (rows[:, 0] < 0.12)].T
    pressure_miss = jax.vmap(crust.pressure)(n_b) / (pressure / MEV_FM3_IN_DYN_CM2) - 1
    energy_miss = (jax.vmap(crust.energy_density)(n_b) - energy_density / MEV_FM3_IN_G_CM3) / n_b
    for label, span in (("1e-8 to 1e-2", n_b < 1.001e-2), ("1e-2 to 0.12", n_b > 1e-2)):
        worst = (np.abs(miss[span]).max() for miss in (pressure_miss, energy_miss))
        print("Cold HS(DD2), {} fm^-3: p within {:.1%}, e / n_B within {:.3f} MeV".format(label, *worst))
    ours, theirs = (float(jaxflt.star(matter, mass=1.4).radius) for matter in (DD2, table))
    print(f"  R at 1.4 solar masses: {ours:.4f} km against {theirs:.4f}")

    for panel, miss, label in zip(
        axes, (100 * pressure_miss, energy_miss), ("p (%)", "e / n_B (MeV)"), strict=True
    ):
        panel.semilogx(n_b, miss)
        panel.set(xlabel=DENSITY, title=f"Minus cold HS(DD2): {label}")


def against_merger(path: Path, panel: np.ndarray) -> None:
    _, _, rho, temperature, y_e, x_n, x_p, y_alpha, _, _, mu_n, mu_p = np.loadtxt(path)[:, :12].T
    n_b = rho / MEV_FM3_IN_G_CM3 / MERGER_BARYON_MASS
    ours = states(DD2, n_b, temperature, y_e)
    misses = {
        "mu_n": ours.mu_b - mu_n,
        "mu_p": ours.mu_b + ours.mu_q - mu_p,
        "X_n": ours.x_n - x_n,
        "X_p": ours.x_p - x_p,
        "X_alpha": ours.x_alpha - 4 * y_alpha,  # the file counts alpha particles, not their nucleons
    }
    within = np.abs(list(misses.values())).T < [1, 1, 0.03, 0.03, 0.03]
    print(f"Merger: {within.all(1).sum()} of {len(n_b)} states within 1 MeV and 0.03. Largest differences:")
    print(" ", ", ".join(f"{name} {np.abs(miss).max():.3f}" for name, miss in misses.items()))
    for name in ("mu_n", "mu_p"):
        panel.semilogx(n_b, misses[name], ".", label=name)
    panel.set(xlabel=DENSITY, title="Minus HS(DD2) in a merger (MeV)")
    panel.legend()


def compare(data: Path) -> Figure:
    figure, axes = panels(3, 3)
    figure.set_size_inches(10, 7.5)
    against_sfho(data / "hadronic" / "SFHo_reduced.athtab", axes[:2])
    against_sample(data / "hadronic" / "SFHo_stellarcollapse_13x11x7.h5")
    against_cold(data / "cold" / "hsdd2.csv", axes[2, :2])
    against_merger(data / "hadronic" / "DD2_M12980-12980_M1_LR_t_50ms_x_axis.txt", axes[2, 2])
    for panel in axes.flat:
        panel.title.set_size(10)
    return figure


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    differences = compare(Path(sys.argv[1]))
    if len(sys.argv) == 3:
        save_figure(differences, sys.argv[2])
