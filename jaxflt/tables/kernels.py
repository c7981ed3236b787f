"""Phases evaluated at lists of points, with one compiled kernel for each kind of phase.

`state` compiles a hybrid's phases anew at each place that uses them: the scan, the search and the
point itself. A table instead drives the same steps from the host, which compiles each phase once,
for any grid, and evaluates it only where it is needed.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Bool, Int

from ..numerics.arrays import Scalar
from ..numerics.sampled_curves import Column, solve_rising
from ..thermo import Expansion, Model, Status
from ..transition.envelope import expand
from ..transition.tangents import MAX_STEPS
from .devices import map_rows, on_devices, points_per_device

Search = TypeVar("Search", bound=Any)

_ROW_LENGTH = 32
_FEW_ROWS = 1024  # up to this many, padding costs less than compiling a second kernel


class Selection(NamedTuple):
    """Selects and replaces rows of NumPy pytrees."""

    numbers: Int[np.ndarray, " rows"]

    def of(self, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[self.numbers], tree)

    def store(self, tree: Any, values: Any) -> None:
        jax.tree.map(lambda leaf, new: leaf.__setitem__(self.numbers, new), tree, values)


def expand_points(phase: Model, n_b: Column, temperature: Column, y_e: Column) -> Expansion:
    if len(terms := phase.summands()) > 1:  # so that every phase shares the leptons' kernel
        return functools.reduce(
            Expansion.plus, (expand_points(term, n_b, temperature, y_e) for term in terms)
        )
    points = (n_b, temperature, y_e)
    if not phase.nuclei_end:
        return map_rows(expand, phase, *points, batch=points_per_device(phase.scratch_bytes))

    # Where the nuclei have dissolved, uniform matter gives the same at a tenth of the cost.
    dense, whole = n_b > phase.nuclei_end, None
    uniform = phase.without_nuclei()
    for evaluate, part, chosen in ((expand_points, uniform, dense), (_expand_nuclei, phase, ~dense)):
        if (rows := Selection(np.flatnonzero(chosen))).numbers.size:
            f = evaluate(part, *rows.of(points))
            whole = whole or jax.tree.map(lambda leaf: np.empty(len(n_b), leaf.dtype), f)
            rows.store(whole, f)
    return cast(Expansion, whole)


def _expand_nuclei(phase: Model, n_b: Column, temperature: Column, y_e: Column) -> Expansion:
    """Pack neighbours of one (T, Y_e) into rows, which share partition sums and run three times faster."""
    position = np.arange(len(n_b))
    place = position - np.maximum.accumulate(np.where(run_starts(temperature, y_e), position, 0))
    column = place % _ROW_LENGTH
    firsts, row = np.flatnonzero(column == 0), np.cumsum(column == 0) - 1
    if len(firsts) > max(len(n_b) // 8, _FEW_ROWS):  # the rows would be mostly padding
        return map_rows(
            expand, phase, n_b, temperature, y_e, batch=points_per_device(4 * phase.scratch_bytes)
        )

    densities = np.repeat(n_b[firsts, None], _ROW_LENGTH, axis=1)
    densities[row, column] = n_b
    batch = points_per_device(phase.scratch_bytes) // _ROW_LENGTH
    f = map_rows(expand_row, phase, densities, temperature[firsts], y_e[firsts], batch=batch)
    return jax.tree.map(lambda leaf: leaf[row, column], f)


def expand_row(phase: Model, densities: Any, temperature: Scalar, y_e: Scalar) -> Expansion:
    return jax.vmap(lambda n_b: expand(phase, n_b, temperature, y_e))(densities)


def cold_equilibrium(phase: Model, n_b: Column, *, tolerance: float) -> tuple[Column, Column]:
    """p and f in beta equilibrium at the phase's lowest temperature, or NaN where it has none.

    `tolerance` is on Y_e. `cold_state` gives the same, but compiles for ten seconds; this reuses the kernel.
    """
    domain = jax.tree.map(float, phase.domain())
    coldest, phase = np.full(len(n_b), domain.temperature[0]), on_devices(phase)
    edges = np.clip(domain.y_e, 0.0, 1.0)

    def at(y_e: Column) -> Expansion:
        return expand_points(phase, n_b, coldest, y_e)

    y_e = solve_rising(
        lambda y_e: np.asarray(at(y_e).y), np.zeros(len(n_b)), *edges, halvings=int(-np.log2(tolerance))
    )
    f = at(y_e)
    # Matter without electrons is in equilibrium at Y_e = 0.
    inside = ((y_e > edges[0] + 2 * tolerance) | (edges[0] == 0)) & (y_e < edges[1] - 2 * tolerance)
    known = inside & (f.value.status == Status.OK)
    return np.where(known, f.pressure, np.nan), np.where(known, f.value.density, np.nan)


def run_starts(*columns: Column) -> Bool[np.ndarray, " points"]:
    """Whether each row differs from the one before."""
    return np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))


def cheaply(function: Callable[..., Any], *rows: Any, shared: Any = None) -> Any:
    """Map a few lines of arithmetic, in batches large enough to hide the cost of a call."""
    return map_rows(function, shared, *rows, batch=8 * points_per_device())


def converge(search: Search, a: Model, b: Model, temperature: Column, y_e: Column) -> Search:
    """Improve each row of a `Tangent` or `TieLine` until it is done, dropping rows as they finish."""
    search = jax.tree.map(np.array, search)
    for _ in range(MAX_STEPS):
        rows = Selection(np.flatnonzero(~search.done))
        if not rows.numbers.size:
            break
        active, t = rows.of(search), temperature[rows.numbers]
        ends = zip((a, b), active.points(y_e[rows.numbers]), strict=True)
        sides = [expand_points(phase, n, t, y) for phase, (n, y) in ends]
        rows.store(search, map_rows(_improved, None, active, *sides, batch=points_per_device()))
    return search


def _improved(_: None, search: Any, a: Expansion, b: Expansion) -> Scalar:
    return search.improved(a, b)
