"""A star before and after its evolution."""

from matplotlib.figure import Figure

from ..stars.evolution.report import Evolution
from .style import DENSITY, TEMPERATURE, panels


def plot_evolution(evolution: Evolution) -> Figure:
    """The profiles of density, temperature and Y_e, and the central and mean density against time.

    Args:
        evolution: From `evolve`.
    """
    figure, ((density, history), (temperature, y_e)) = panels(2, 2)
    for snapshot, style, label in (
        (evolution.before, "-", "0 ms"),
        (evolution.after, "--", f"{evolution.times[-1]:.3g} ms"),
    ):
        density.plot(snapshot.radius, snapshot.n_b, style, label=label)
        # Values in the artificial atmosphere are unphysical, and would set the axis limits.
        inside = snapshot.n_b > 1e-6 * snapshot.n_b[0]
        temperature.plot(snapshot.radius[inside], snapshot.temperature[inside], style)
        y_e.plot(snapshot.radius[inside], snapshot.y_e[inside], style)
    for panel, label in ((density, DENSITY), (temperature, TEMPERATURE), (y_e, "$Y_e$")):
        panel.set(xlabel="$r$ (km)", ylabel=label, xlim=(0, evolution.before.radius[-1]))
    density.legend(frameon=False)
    for densities, label in (evolution.central_densities, "central"), (evolution.mean_densities, "mean"):
        history.plot(evolution.times, 100 * (densities / densities[0] - 1), linewidth=0.8, label=label)
    history.set(xlabel="$t$ (ms)", ylabel="change in density (%)")
    history.legend(frameon=False)
    return figure
