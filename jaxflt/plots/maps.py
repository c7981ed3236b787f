"""Maps of one Y_e plane of a table over density and temperature, each a figure of its own."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..tables.check.report import Finding
from ..tables.phases import LATTICE_CROSSOVER
from ..tables.table import Grid, Plane
from .style import DENSITY, TEMPERATURE, panels

DENSE = 1e-3  # fm^-3; maps of dense matter begin here
THERMAL_INDEX_RANGE = 1.0, 2.5
ENTROPIES = 0.5, 1, 2, 3, 4, 6, 10  # k_B per baryon
_PHASES = {
    "nucleons": "#cfe0f1",
    "nuclei": "#86b0d8",
    "mixed phase": "#f6d28b",
    "quarks": "#dd8a62",
}
_PURE = 1 - 1e-6  # of the quark fraction
_NO_VALUE = "#bbbbbb"


def phase_map(grid: Grid, plane: Plane, y_e: float) -> Figure:
    """The phases over the whole table. Matter counts as nuclei where they hold most of the baryons."""
    figure, axes = _panel(grid, f"Phases at $Y_e$ = {y_e:.2g}")
    _draw_phases(axes, grid, plane, "lower left")
    if np.any(plane.get("quark_fraction", 0) > 0) and grid.n_b[0] < DENSE and grid.temperature[-1] > 100:
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.5 * LATTICE_CROSSOVER))
        axes.plot(0, LATTICE_CROSSOVER, "k>", transform=axes.get_yaxis_transform(), clip_on=False)
        place = dict(xycoords=axes.get_yaxis_transform(), xytext=(7, 1.5), textcoords="offset points")
        axes.annotate("lattice crossover", (0, LATTICE_CROSSOVER), fontsize=7, **place)  # type: ignore[arg-type]
    return figure


def isentrope_map(grid: Grid, plane: Plane, y_e: float) -> Figure:
    """Curves of constant entropy per baryon, over the phases of dense matter."""
    figure, axes = _panel(grid, f"Isentropes ($k_B$ per baryon) at $Y_e$ = {y_e:.2g}", dense=True)
    if grid.temperature[-1] > 10:
        axes.set(ylim=(max(grid.temperature[0], 0.5), grid.temperature[-1]), yscale="log")
    _draw_phases(axes, grid, plane, "lower right")
    rows = grid.n_b >= axes.get_xlim()[0] / 2
    entropy = np.ma.masked_invalid(plane["entropy_per_baryon"][rows].T)
    levels = [s for s in ENTROPIES if entropy.count() and entropy.min() < s < entropy.max()]
    if levels and min(entropy.shape) > 1:
        curves = axes.contour(grid.n_b[rows], grid.temperature, entropy, levels, colors="k", linewidths=0.9)
        axes.clabel(curves, fmt="%g", fontsize=8)
    return figure


def field_map(grid: Grid, values: np.ndarray, title: str, limits: tuple[float, float]) -> Figure:
    """A field in dense matter. Values beyond `limits` have colours of their own."""
    figure, axes = _panel(grid, title, dense=True)
    colours = matplotlib.colormaps["viridis"].with_extremes(under="#e9c6e3", over="#d62728", bad=_NO_VALUE)
    mesh = _mesh(axes, grid, values, cmap=colours, vmin=limits[0], vmax=limits[1])
    figure.colorbar(mesh, extend="both")
    return figure


def difference_map(grid: Grid, values: np.ndarray, title: str, threshold: float) -> Figure:
    """A signed difference, on a scale that is logarithmic above a tenth of `threshold`."""
    figure, axes = _panel(grid, title)
    norm = SymLogNorm(threshold / 10, vmin=-100 * threshold, vmax=100 * threshold)
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad=_NO_VALUE)
    ticks = threshold * np.array([-100, -10, -1, 0, 1, 10, 100])
    figure.colorbar(
        _mesh(axes, grid, values, cmap=colours, norm=norm), ticks=ticks, format="%g", extend="both"
    )
    return figure


def finding_map(grid: Grid, finding: Finding) -> Figure:
    """The nodes that fail a test at any Y_e, with a ring around the worst. Without nodes, the whole table."""
    figure, axes = _panel(grid, "")
    figure.set_size_inches(3.6, 2.3)
    nodes = np.ones(grid.shape[:2], bool) if finding.nodes is None else finding.nodes
    colour = "#c9372c" if finding.is_error else "#e0a030"
    _mesh(axes, grid, nodes, cmap=ListedColormap(["#f1f3f6", colour]), vmin=0, vmax=1)
    rows, columns = np.nonzero(nodes)
    if len(rows) < 300:  # a few cells would be too small to see
        axes.plot(grid.n_b[rows], grid.temperature[columns], "s", color=colour, markersize=2)
    if finding.worst:
        place = grid.n_b[finding.worst[0]], grid.temperature[finding.worst[1]]
        axes.plot(*place, "ko", fillstyle="none", markersize=8, clip_on=False)
    return figure


def _panel(grid: Grid, title: str, *, dense: bool = False) -> tuple[Figure, Axes]:
    figure, axes = panels()
    densities, temperatures = _edges(grid.n_b), _edges(grid.temperature)
    dense = dense and grid.n_b[-1] > 10 * DENSE
    axes.set(xscale="log", yscale="linear" if dense or not temperatures[0] else "log")
    axes.set(
        xlim=(max(densities[0], DENSE) if dense else densities[0], densities[-1]), ylim=temperatures[[0, -1]]
    )
    axes.set(xlabel=DENSITY, ylabel=TEMPERATURE)
    axes.set_title(title, fontsize="medium")
    for axis, (low, high) in (axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim()):
        if high > 30 * low:  # they take most of the time to draw
            axis.minorticks_off()
    return figure, axes


def _edges(axis: np.ndarray) -> np.ndarray:
    """The boundaries of the cells around an axis's nodes."""
    if len(axis) == 1:
        return axis[0] * np.array([0.9, 1.1]) if axis[0] else np.array([0.0, 1.0])
    return np.concatenate([axis[:1], np.sqrt(axis[1:]) * np.sqrt(axis[:-1]), axis[-1:]])


def _mesh(axes: Axes, grid: Grid, values: np.ndarray, **colouring: Any) -> Any:
    cells = np.ma.masked_invalid(values.T.astype(float))
    return axes.pcolormesh(_edges(grid.n_b), _edges(grid.temperature), cells, **colouring)


def _draw_phases(axes: Axes, grid: Grid, plane: Plane, legend_at: str) -> None:
    zero = np.zeros(grid.shape[:2])
    quarks = plane.get("quark_fraction", zero)
    bound = sum(plane.get(f"x_{name}", zero) for name in ("deuteron", "triton", "helion", "alpha", "heavy"))
    phase = np.select(
        [~np.isfinite(plane["pressure"]), quarks > _PURE, quarks > 0, bound > 0.5], [np.nan, 3, 2, 1]
    )
    colours = ListedColormap(list(_PHASES.values())).with_extremes(bad=_NO_VALUE)
    _mesh(axes, grid, phase, cmap=colours, vmin=-0.5, vmax=3.5)
    has_composition = any(np.any(plane.get(name, 0) > 0) for name in ("x_n", "x_p", "quark_fraction"))
    visible = phase[grid.n_b >= axes.get_xlim()[0]]
    labels = {"nucleons": "nucleons and hyperons"} if "strangeness" in plane else {}
    patches = [
        Patch(
            color=colour,
            label=labels.get(name, name) if has_composition else "unknown: the file has no composition",
        )
        for number, (name, colour) in enumerate(_PHASES.items())
        if np.any(visible == number)
    ]
    axes.legend(handles=patches, loc=legend_at, fontsize="small", framealpha=0.9)  # type: ignore[call-overload]
