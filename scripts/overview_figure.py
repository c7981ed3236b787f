"""Draw docs/figures/overview.png, the README's picture of `dd2-css`."""

from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402
from jaxflt.plots.style import DENSITY, PRESSURE, TEMPERATURE, panels, save_figure  # noqa: E402

Y_E = 0.1
CURVES = {0.1: "#2b1d8c", 20: "#9c179e", 40: "#e16462", 70: "#fca636"}  # T in MeV

model = jaxflt.load_model("dd2-css")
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
    ("mixed", 0.09, 65, "w"),
    ("quarks", 0.72, 45, "w"),
):
    phases.text(n_b, temperature, words, color=colour, ha="center")

for label, matter, colour in ("hadrons alone", model.hadrons, "0.6"), ("hybrid", model, "#08519c"):
    sequence = jaxflt.star_sequence(matter)
    stars.plot(np.where(sequence.stable, sequence.radius, np.nan), sequence.mass, color=colour, label=label)
stars.set(xlabel="$R$ (km)", ylabel=r"$M$ ($M_\odot$)", xlim=(10, 15), ylim=(0, 2.7))
stars.legend(frameon=False, loc="lower left")
save_figure(figure, Path(__file__).parents[1] / "docs" / "figures" / "overview.png")
