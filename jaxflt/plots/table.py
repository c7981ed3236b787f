"""A table's fields against density."""

import math
from collections.abc import Sequence

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import JaxfltError, suggest
from ..tables.table import UNITS, AnyTable, thermal_fields
from .style import DENSITY, PRESSURE, panels

DEFAULT_FIELDS = "pressure", "entropy_per_baryon", "cs2", "mu_b", "mu_q", "quark_fraction"
_LABELS = {
    "pressure": PRESSURE,
    "energy_density": r"$e$ (MeV fm$^{-3}$)",
    "entropy_per_baryon": r"$s$ ($k_B$ per baryon)",
    "cs2": r"$c_s^2 / c^2$",
    "mu_b": r"$\mu_B$ (MeV)",
    "mu_q": r"$\mu_Q$ (MeV)",
    "mu_e": r"$\mu_e$ (MeV)",
    "quark_fraction": "quark fraction",
    "thermal_pressure": r"$p_\mathrm{th}$ (MeV fm$^{-3}$)",
    "thermal_index": r"$\Gamma_\mathrm{th}$",
}


def plot_table(
    table: AnyTable,
    *,
    fields: Sequence[str] = (),
    temperatures: Sequence[float] = (),
    y_e: float | None = None,
    min_density: float = 0.0,
) -> Figure:
    """One panel for each field and one curve for each temperature, on the nearest nodes.

    Args:
        table: From `load_table` or `build_table`.
        fields: The fields to draw, which may be `thermal_pressure` or `thermal_index`. By default
            p, s, cs2, mu_b, mu_q and the quark fraction.
        temperatures: In MeV. By default the lowest, 10, 30, 60 and 100.
        y_e: Electron fraction. By default 0.3.
        min_density: Densities below this, in fm^-3, are left out.
    """
    grid = table.grid
    index = _nearest(grid.y_e, float(np.clip(0.3, *grid.y_e[[0, -1]])) if y_e is None else y_e, "Y_e")
    temperatures = list(temperatures) or np.clip([0, 10, 30, 60, 100], *grid.temperature[[0, -1]]).tolist()
    columns = sorted({_nearest(grid.temperature, value, "T") for value in temperatures})
    if not (rows := grid.n_b >= min_density).any():
        raise JaxfltError(f"The table ends at n_B = {grid.n_b[-1]:.4g} fm^-3, below {min_density:g}.")
    plane = table.plane(index)
    plane = thermal_fields(plane) | plane
    for name in fields:
        if name not in plane:
            raise JaxfltError(f"The table has no field {name!r}. {suggest(name, plane)}")
    fields = fields or [name for name in DEFAULT_FIELDS if name in plane and plane[name].any()]

    width = 2 if len(fields) == 4 else min(3, len(fields))
    figure, axes = panels(math.ceil(len(fields) / width), width, squeeze=False)
    colours = matplotlib.colormaps["plasma"](np.linspace(0, 0.85, len(columns)))
    for panel, name in zip(axes.flat, fields, strict=False):
        values = plane[name][rows][:, columns]
        for curve, column, colour in zip(values.T, columns, colours, strict=True):
            label = f"T = {grid.temperature[column]:.3g} MeV"
            panel.plot(
                grid.n_b[rows], curve, color=colour, label=label, marker="." if len(curve) < 50 else ""
            )
        _label(panel, name, values)
    for unused in axes.flat[len(fields) :]:
        unused.remove()
    axes[0, 0].legend(title=f"$Y_e$ = {grid.y_e[index]:.3g}", fontsize="small", frameon=False)
    return figure


def _label(panel: Axes, name: str, values: np.ndarray) -> None:
    unit = UNITS.get(name, "1")
    default_label = name if unit == "1" else f"{name} ({unit})"
    panel.set(xscale="log", xlabel=DENSITY, ylabel=_LABELS.get(name, default_label))
    finite = values[np.isfinite(values)]
    if name == "thermal_pressure":  # it spans many decades, and is negative in a mixed phase
        panel.set_yscale("symlog", linthresh=1e-4 * np.abs(finite).max(initial=1e-30))
    elif finite.size and 0 < 1e3 * finite.min() < finite.max() and name not in ("cs2", "thermal_index"):
        panel.set_yscale("log")


def _nearest(axis: Float[np.ndarray, " nodes"], value: float, name: str) -> int:
    slack = 1e-3 * abs(value)
    if not axis[0] - slack <= value <= axis[-1] + slack:
        raise JaxfltError(
            f"{name} = {value:g} is outside the table, which spans {axis[0]:g} to {axis[-1]:g}."
        )
    return int(np.abs(axis - value).argmin())
