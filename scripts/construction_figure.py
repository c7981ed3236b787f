"""Draw docs/figures/constructions.png: `dd2-css` under each construction."""

from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402
from jaxflt.numerics.multilinear import resampled  # noqa: E402
from jaxflt.plots.style import DENSITY, PRESSURE, panels, save_figure  # noqa: E402
from jaxflt.tables.beta_equilibrium import equilibrium_y_e  # noqa: E402
from jaxflt.thermo.with_nuclei import without_nuclei  # noqa: E402

CONSTRUCTIONS = {
    "fixed-ye": "fixed-ye",
    "lepton-equilibrium": "lepton-equilibrium",
    r"gibbs, $\eta$ = 0.1": jaxflt.Gibbs(0.1),
    r"gibbs, $\eta$ = 0": jaxflt.Gibbs(0.0),
}
DENSITIES, Y_E_RANGES = np.linspace(0.06, 0.6, 240), 0.12 * np.linspace(0, 1, 120) ** 2

model = without_nuclei(jaxflt.load_model("dd2-css"))
figure, axes = panels(1, 3)
for label, construction in CONSTRUCTIONS.items():
    hybrid = jaxflt.Hybrid(model.hadrons, model.quarks, construction=construction)
    cold = jaxflt.build_table(hybrid, jaxflt.Grid(DENSITIES, [0.0], Y_E_RANGES))
    rows, y_e = np.arange(len(DENSITIES)), equilibrium_y_e(Y_E_RANGES, (cold.mu_q + cold.mu_e)[:, 0])
    for panel, field in zip(axes, (cold.pressure, cold.quark_fraction), strict=False):
        panel.plot(DENSITIES, resampled(field[:, 0], (rows, Y_E_RANGES), (rows, y_e)), label=label)
    hot = jaxflt.build_table(hybrid, jaxflt.Grid(DENSITIES, [30.0], [0.3]))
    axes[2].plot(DENSITIES, hot.pressure.ravel())
axes[0].set(xlabel=DENSITY, ylabel=PRESSURE, xlim=(0.06, 0.42), ylim=(0, 30), title="cold beta equilibrium")
axes[1].set(xlabel=DENSITY, ylabel="quark fraction", title="cold beta equilibrium")
axes[2].set(
    xlabel=DENSITY, ylabel=PRESSURE, xlim=(0.06, 0.42), ylim=(0, 60), title="$T$ = 30 MeV, $Y_e$ = 0.3"
)
axes[0].legend(frameon=False)
save_figure(figure, Path(__file__).parents[1] / "docs" / "figures" / "constructions.png")
