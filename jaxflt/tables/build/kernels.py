"""One phase at a list of points, and in cold beta equilibrium, from the kernels that its table compiles.

`state` and `cold_state` give the same values, but each would compile the phase again.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.compaction import Packed, points_per_device
from ...numerics.sampled_curves import Column
from ...thermo import Domain, Expansion, Model, Status
from ...thermo.beta_search import MAX_STEPS, TOLERANCE, BetaEquilibrium, BetaSearch
from ...transition.cold.matching import ColdHadrons, cold_hadrons
from ...transition.driver.evaluation import ROW, EvaluationPoints, evaluate, expansions
from .devices import on_devices, over_devices, sharded
from .traced_kernels import Cache, compiler

MOST_COLD_DENSITIES = 512  # every search is padded to this size, so that its steps are compiled once
_FEWEST_ROWS = 6144  # 300 pairs of the published grid, among which a search finds work for whole batches
_BYTES_PER_ROW = 32_000  # a block holds nine arrays of expansions or fields


def rows_per_device() -> int:
    """The rows of a table's `EvaluationPoints`. They do not depend on the grid, so neither do the kernels."""
    return max(_FEWEST_ROWS, points_per_device(_BYTES_PER_ROW))


def expander(phase: Model, cache: Cache | None) -> Callable[[Column, Column, Column], Expansion]:
    """The phase's expansion as a function of n_B, T and Y_e, for up to `rows_per_device` points."""
    phase, devices, values = on_devices(phase), jax.local_device_count(), None

    def expand(*point: Column) -> Expansion:
        nonlocal values
        count, size = len(point[0]), devices * rows_per_device()
        rows = np.arange(count) * (size // count)
        columns = np.zeros((4, size))
        columns[:, rows] = *point, np.ones(count)
        points = sharded(_one_to_a_row)(None, over_devices(columns.T))
        values = sharded(_blank)(None, points) if values is None else values
        values = evaluate(phase, values, points, shares_y_e=True, compiled=compiler(cache))
        return expansions(jax.device_get(sharded(_first_of_each_row)(None, values))[rows])

    return expand


def cold_equilibrium(
    phase: Model, n_b: Column, cache: Cache | None, tolerance: float = TOLERANCE
) -> BetaEquilibrium:
    """Beta equilibrium at the phase's lowest temperature, for up to `MOST_COLD_DENSITIES` densities."""
    domain, expand = jax.tree.map(float, phase.domain()), expander(phase, cache)
    coldest, padding = np.full(len(n_b), domain.temperature[0]), np.arange(MOST_COLD_DENSITIES) % len(n_b)
    search = _start(domain, is_convex=not phase.constituents.has_fixed_ye_mixture)
    for _ in range(MAX_STEPS):
        now = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(n_b)], search)
        f = expand(n_b, coldest, now.y_e)
        if now.done.all():
            break
        search = _advance(search, jax.tree.map(lambda leaf: leaf[padding], f), tolerance)
    return now.result(f)


def cold_pressure_and_energy(
    phase: Model, n_b: Column, cache: Cache | None, tolerance: float = TOLERANCE
) -> tuple[Column, Column]:
    """p and e of `cold_equilibrium`, or NaN where the phase has none."""
    y_e, f, found, at_edge = cold_equilibrium(phase, n_b, cache, tolerance)
    has_no_electrons = at_edge & (np.abs(y_e) < 1e-15)  # such matter is in equilibrium at Y_e = 0
    known = (found | has_no_electrons) & (f.value.status == Status.OK)
    return np.where(known, f.pressure, np.nan), np.where(known, f.value.density, np.nan)


def cold_hadrons_by_kernels(hadrons: Model, cache: Cache | None) -> ColdHadrons:
    return cold_hadrons(hadrons, lambda phase, n_b: cold_equilibrium(phase, np.asarray(n_b), cache))


@functools.partial(jax.jit, static_argnames="is_convex")
def _start(domain: Domain, *, is_convex: bool) -> BetaSearch:
    return jax.vmap(lambda: BetaSearch.start(domain, is_convex=is_convex), axis_size=MOST_COLD_DENSITIES)()


_advance = jax.jit(jax.vmap(BetaSearch.advanced, (0, 0, None)))


def _one_to_a_row(_: None, points: Array) -> EvaluationPoints:
    n_b, y_e, needed = (jnp.repeat(points[:, i, None], ROW, axis=1) for i in (0, 2, 3))
    return EvaluationPoints(n_b, points[:, 1], y_e, (needed > 0) & (np.arange(ROW) == 0)[None])


def _blank(_: None, points: EvaluationPoints) -> Packed:
    return points.blank_values()


def _first_of_each_row(_: None, values: Packed) -> Packed:
    return values[:, 0]
