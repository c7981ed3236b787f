"""A posterior's corner plot, and its band in the mass-radius plane."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from ..errors import JaxfltError
from ..inference.draws import MASSES, Draws
from ..inference.observations import MassRadius
from .stars import MASS, RADIUS, escape_mathtext
from .style import panels

CREDIBLE_LEVELS = (0.9, 0.5)  # the probability within each contour or band


def plot_corner(draws: Draws) -> Figure:
    """A corner plot of the parameters, with divergences marked. The diagonal also shows each chain alone.

    Args:
        draws: From `sample`.
    """
    parameters = draws.parameters
    diverging = draws.statistics.get("diverging", np.zeros(np.shape(next(iter(parameters.values()))), bool))
    names, size = list(parameters), len(parameters)
    figure, axes = panels(size, size, squeeze=False, sharex="col")
    figure.set_size_inches(1.6 + 2 * size, 1.2 + 2 * size)
    for (row, column), panel in np.ndenumerate(axes):
        x, y = np.atleast_2d(parameters[names[column]], parameters[names[row]])
        if column > row:
            panel.set_visible(False)
        elif column == row:
            edges = panel.hist(x.ravel(), 30, density=True, color="C0", alpha=0.4)[1]
            for chain in x:
                panel.hist(chain, edges, density=True, histtype="step", color="C0", linewidth=0.5)
            panel.set_yticks([])
        else:
            counts, *edges = np.histogram2d(x.ravel(), y.ravel(), 40)
            density = gaussian_filter(counts, 1.3).T
            centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
            thinned = slice(None, None, 1 + x.size // 4000)
            panel.plot(x.ravel()[thinned], y.ravel()[thinned], ".", markersize=1, alpha=0.3)
            panel.contour(
                *centres, density, _contour_levels(density), colors="black", linewidths=0.8, zorder=3
            )
            panel.plot(x[diverging], y[diverging], "x", color="C3", markersize=4)
            panel.set_ylabel("" if column else escape_mathtext(names[row]))
        panel.set_xlabel(escape_mathtext(names[column]) if row == size - 1 else "")
    return figure


def plot_radii(draws: Draws, observations: Mapping[str, object] | None = None) -> Figure:
    """Credible bands of R(M), wherever 5% of the draws have a star, and 90% contours of the data.

    Args:
        draws: From `sample`.
        observations: The observations by label. Each `MassRadius` among them is drawn.
    """
    if not draws.stars:
        raise JaxfltError("These draws have no stars, since no observation was of one.")
    figure, panel = panels()
    figure.set_size_inches(5.6, 4.4)
    for level in CREDIBLE_LEVELS:
        masses, *radii = band(MASSES, draws.stars["radius"], level)
        panel.fill_betweenx(masses, *radii, color="C0", alpha=0.3, linewidth=0)
    panel.fill_betweenx([], [], [], color="C0", alpha=0.4, linewidth=0, label="posterior, 50% and 90%")
    radius, mass = np.meshgrid(np.linspace(6, 20, 200), np.linspace(0.5, 3, 300))
    measured = {label: one for label, one in (observations or {}).items() if isinstance(one, MassRadius)}
    for index, (label, observation) in enumerate(measured.items(), 1):
        density = np.exp(observation.density.log_density(mass, radius))
        panel.contour(radius, mass, density, _contour_levels(density)[:1], colors=f"C{index}", linewidths=1)
        panel.plot([], [], color=f"C{index}", linewidth=1, label=escape_mathtext(label))
    panel.set(xlabel=RADIUS, ylabel=MASS, xlim=(8, 17), ylim=(MASSES[0], masses.max(initial=2.2) + 0.15))
    panel.legend(frameon=False, fontsize="small", loc="lower right")
    return figure


def band(axis: np.ndarray, curves: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
    """The part of `axis` that 5% of the curves reach, and their central credible interval there."""
    curves = curves.reshape(-1, len(axis))
    reached = np.isfinite(curves).mean(axis=0) >= 0.05
    return axis[reached], *np.nanquantile(curves[:, reached], [(1 - level) / 2, (1 + level) / 2], axis=0)


def _contour_levels(density: np.ndarray) -> np.ndarray:
    """The values of `density` whose contours enclose the `CREDIBLE_LEVELS`, in increasing order."""
    ordered = np.sort(density, axis=None)[::-1]
    return np.unique(
        ordered[np.searchsorted(np.cumsum(ordered), np.multiply(CREDIBLE_LEVELS, ordered.sum()))]
    )
