"""Grids that suit a model, and refusing those that do not."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from ...errors import JaxfltError
from ...numerics.devices import on_devices
from ...thermo import Model, Status, with_padded_rows
from ..notes import METHOD
from ..table import AXIS_UNITS, Grid
from .hybrid_blocks import BlockAxes
from .single_phase import single_phase_fields

# That of the stellarcollapse.org DD2 table.
PUBLISHED_GRID = Grid(np.geomspace(1e-12, 10, 234), np.logspace(-2, 2.2, 180), np.linspace(0.01, 0.6, 60))
# 72 densities a decade, paid for by the thinnest and coldest matter. T and Y_e are those of HS(DD2).
MERGER_GRID = Grid(np.logspace(-11, 0.5, 829), np.logspace(-1, 2.2, 81), PUBLISHED_GRID.y_e)
NAMED_GRIDS = {"published": PUBLISHED_GRID, "merger": MERGER_GRID}
_QUARK_GRID = Grid(np.geomspace(0.1, 3, 160), np.geomspace(0.1, 100, 61), PUBLISHED_GRID.y_e)
# Hadrons that return at their last density cannot be compressed, so a mixture with them can be acausal there.
_SHORT_OF_THE_END = 0.95
_ABSURD_DENSITY = 1e6  # fm^-3


def default_grid(model: Model) -> Grid:
    """The model's grid: the axes that its file gives, and for the rest those that suit its matter.

    Default axes are narrowed to the model's useful range, and for quarks alone to where p is positive.
    """
    given = dict(model.read_from.grid)
    kind, usual = (
        given.pop("kind", None),
        _QUARK_GRID if model.constituents.is_quark_matter else PUBLISHED_GRID,
    )
    axes = dict(given)
    for name, (low, high) in jax.tree.map(float, model.useful_range())._asdict().items():
        if name in given:
            continue
        axis = getattr(NAMED_GRIDS[kind] if kind else usual, name)
        if low >= axis[-1] or high <= axis[0]:
            raise JaxfltError(
                f"The model's {name} runs from {low:.6g} to {high:.6g}. Give a [grid] inside that."
            )
        spaced = np.linspace if name == "y_e" else np.geomspace
        if name == "n_b" and high < axis[-1] and (cause := model.why_it_ends()):
            logging.getLogger("jaxflt").info("The grid ends early: %s.", cause)
            if (transition := model.transition()) and transition.hadrons.why_it_ends():
                high *= _SHORT_OF_THE_END
        narrowed = low > axis[0] or high < axis[-1]
        axes[name] = spaced(max(low, axis[0]), min(high, axis[-1]), len(axis)) if narrowed else axis
    grid = Grid(**axes)
    if "n_b" in given or not model.constituents.is_quark_matter:
        return grid
    status, pressure = _probe(model, grid)
    unusable = np.flatnonzero(np.any((status == Status.OUTSIDE_DOMAIN) | (pressure <= 0), axis=1))
    if not unusable.size or unusable[-1] >= len(grid.n_b) - 2:
        return grid
    return replace(grid, n_b=np.geomspace(grid.n_b[unusable[-1] + 1], grid.n_b[-1], len(grid.n_b)))


def why_the_grid_ends(model: Model, grid: Grid) -> Iterator[str]:
    """A note, if the densities end because the model does."""
    highest = float(np.asarray(model.useful_range().n_b[1]))
    if 0.99 * _SHORT_OF_THE_END < grid.n_b[-1] / highest < 1 + 1e-9 and (cause := model.why_it_ends()):
        yield f"{METHOD}The table ends at {grid.n_b[-1]:.4g} fm^-3: {cause}."


def require_in_domain(model: Model, grid: Grid) -> None:
    """Raise an error that gives the valid range, unless the model exists all over the grid."""
    for name, (low, high) in jax.tree.map(float, model.domain())._asdict().items():
        axis = getattr(grid, name)
        if axis[0] < low - 1e-12 * abs(low) or axis[-1] > high + 1e-12 * abs(high):
            unit = "" if name == "y_e" else f" {AXIS_UNITS[name]}"
            cause = model.why_it_ends() if name == "n_b" and axis[-1] > high else ""
            raise JaxfltError(
                f"The grid's {name} runs from {axis[0]:.6g} to {axis[-1]:.6g}{unit}, but the model "
                f"exists only from {_rounded(low, up=True)} to {_rounded(high, up=False)}"
                f"{cause and f': {cause}'}. Set [grid] {name} inside that."
            )
    if not model.constituents.is_quark_matter:
        return
    status = _probe(model, grid)[0]
    if grid.n_b[-1] > _ABSURD_DENSITY and np.any(status[-1] != Status.OK):
        raise JaxfltError(
            f"The grid's n_b reaches {grid.n_b[-1]:.4g} fm^-3, where the model's numbers overflow. Stars "
            "stay below 2 fm^-3, or 3e15 g/cm^3. Lower [grid] n_b max."
        )
    outside = np.flatnonzero(np.any(status == Status.OUTSIDE_DOMAIN, axis=1))
    if outside.size:
        cause = f" ({', and '.join(rules)})" if (rules := model.domain_rules()) else ""
        fix = "Raise the densities, or change the model."
        if outside[-1] + 1 < len(grid.n_b):
            valid = _rounded(grid.n_b[outside[-1] + 1], up=True)
            fix = f"For these T and Y_e it is valid from {valid} fm^-3 up. Raise [grid] n_b min to that."
        raise JaxfltError(
            f"The model does not exist at n_b = {grid.n_b[outside[-1]]:.4g} fm^-3{cause}. {fix}"
        )


def _rounded(value: float, *, up: bool) -> str:
    """Five digits, rounded into the range so that the user can copy them."""
    nearest = float(f"{value:.5g}")
    if abs(nearest - value) <= 1e-12 * abs(value) or not np.isfinite(value) or (nearest > value) == up:
        return f"{nearest:g}"
    return f"{nearest + (1 if up else -1) * 10 ** (np.floor(np.log10(abs(value))) - 4):.5g}"


def _probe(model: Model, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Status and pressure at every density, for a few T and Y_e that include the grid's edges."""
    few = [
        axis[np.linspace(0, len(axis) - 1, 5).round().astype(int)] for axis in (grid.temperature, grid.y_e)
    ]
    nodes = BlockAxes(grid.n_b, *(axis.ravel() for axis in np.meshgrid(*few)))
    fields = single_phase_fields(on_devices(with_padded_rows(model).prepared()), nodes)
    return fields["status"].T, fields["pressure"].T
