"""Draw docs/figures/overview.png, the README's picture of examples/star.dat."""

from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402
from jaxflt.plots.style import DENSITY, PRESSURE, TEMPERATURE, panels, save_figure  # noqa: E402
from jaxflt.stars.eos_slice import table_stars  # noqa: E402

Y_E = 0.1
CURVES = {0.1: "#2b1d8c", 20: "#9c179e", 40: "#e16462", 70: "#fca636"}  # T in MeV

ROOT = Path(__file__).parents[1]
model = jaxflt.load_model(cold_file := ROOT / "examples" / "star.dat")
table = jaxflt.build_table(model, jaxflt.Grid(np.geomspace(3e-3, 1.5, 400), [0.1, *range(1, 101)], [Y_E]))
figure, (pressure, phases, stars) = panels(1, 3)

for temperature, colour in CURVES.items():
    curve = table.pressure[:, round(temperature), 0]
    pressure.loglog(table.n_b, curve, color=colour, label=f"$T$ = {temperature} MeV")
pressure.set(xlabel=DENSITY, ylabel=PRESSURE, xlim=(0.02, 1.5), ylim=(0.05, 3e3))
pressure.legend(frameon=False, title=f"$Y_e$ = {Y_E}")

share = phases.pcolormesh(table.n_b, table.temperature, table.quark_fraction[..., 0].T, cmap="Blues")
figure.colorbar(share, label="quarks' share of the baryons")
phases.set(xscale="log", xlabel=DENSITY, ylabel=TEMPERATURE, ylim=(0, 100))
for words, n_b, temperature, colour in (
    ("hadrons", 0.02, 20, "k"),
    ("mixed", 0.17, 72, "w"),
    ("quarks", 0.85, 60, "w"),
):
    phases.text(n_b, temperature, words, color=colour, ha="center")

coldest = jaxflt.Grid(np.geomspace(1e-11, 1.6, 829), [0.1, 0.2], np.linspace(0.01, 0.6, 60))
for label, sequence, style in (
    ("the cold file", jaxflt.star_sequence(jaxflt.load_cold(cold_file)), dict(color="0.75", linewidth=5)),
    ("the 3D table", table_stars(jaxflt.build_table(model, coldest)), dict(color="#08519c")),
):
    stars.plot(np.where(sequence.stable, sequence.radius, np.nan), sequence.mass, label=label, **style)
stars.set(xlabel="$R$ (km)", ylabel=r"$M$ ($M_\odot$)", xlim=(10, 15), ylim=(0, 2.4))
stars.legend(frameon=False, loc="lower left")
save_figure(figure, ROOT / "docs" / "figures" / "overview.png")
