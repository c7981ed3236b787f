"""The phase diagram in density and temperature."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import JaxfltError
from ..transition.diagram import PhaseDiagram
from .style import DENSITY, TEMPERATURE, panels


def plot_phase_diagram(diagram: PhaseDiagram, temperature: Any, y_e: Sequence[float]) -> Figure:
    """The mixed regions in n_B and T, shaded, with one colour for each Y_e.

    Args:
        diagram: From `phase_diagram`, on `np.ix_(temperature, y_e)`.
        temperature: The diagram's temperatures, in MeV.
        y_e: The diagram's electron fractions.
    """
    temperature = np.asarray(temperature, float)
    if diagram.status.shape != (temperature.size, len(y_e)) or temperature.size < 2:
        raise JaxfltError("Make the diagram on np.ix_(temperature, y_e), with two temperatures or more.")
    figure, axes = panels()
    row_height = np.gradient(temperature)
    for column, fraction in enumerate(y_e):
        colour = f"C{column}"
        hadrons, quarks = np.asarray(diagram.n_hadron[:, column]), np.asarray(diagram.n_quark[:, column])
        rows, regions = np.nonzero(np.isfinite(hadrons))
        left, right, t = hadrons[rows, regions], quarks[rows, regions], temperature[rows]
        axes.barh(t, right - left, row_height[rows], left, color=colour, alpha=0.2, linewidth=0)
        # Points rather than lines, since a boundary folds back where hadrons return.
        axes.plot(
            np.append(left, right), np.append(t, t), ".", color=colour, ms=1.5, label=f"$Y_e$ = {fraction:g}"
        )
    axes.use_sticky_edges = False
    axes.set(xscale="log", xlabel=DENSITY, ylabel=TEMPERATURE)
    axes.set_title("Hadrons to the left, quarks to the right", fontsize="medium")
    axes.legend(markerscale=6, frameon=False)
    return figure
