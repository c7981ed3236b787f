"""A phase in cold beta equilibrium, through the kernels that its table compiles anyway."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.compaction import Packed, points_per_device
from ...numerics.sampled_curves import Column, solve_rising
from ...thermo import Expansion, Model, Status
from ...transition.driver.evaluation import ROW, Questions, answered, expansions
from .devices import on_devices, over_devices, sharded
from .traced_kernels import Cache, compiler

_FEWEST_ROWS = 6144  # 300 pairs of the published grid, among which a search finds work for whole batches
_BYTES_PER_ROW = 32_000  # a block holds its answers, sides and fields, which are nine such arrays


def rows_per_device() -> int:
    """The size of a table's questions. It does not depend on the grid, so neither do the phases' kernels."""
    return max(_FEWEST_ROWS, points_per_device(_BYTES_PER_ROW))


def expander(phase: Model, cache: Cache | None) -> Callable[[Column, Column, Column], Expansion]:
    """The phase as a function of n_B, T and Y_e, for up to `rows_per_device` points."""
    phase, devices, answers = on_devices(phase), jax.local_device_count(), None

    def expand(*points: Column) -> Expansion:
        nonlocal answers
        count, size = len(points[0]), devices * rows_per_device()
        rows = np.arange(count) * (size // count)
        columns = np.zeros((4, size))
        columns[:, rows] = *points, np.ones(count)
        questions = sharded(_one_to_a_row)(None, over_devices(columns.T))
        answers = sharded(_blank)(None, questions) if answers is None else answers
        answers = answered(phase, answers, questions, shares_y_e=True, compiled=compiler(cache))
        return expansions(jax.device_get(sharded(_first_of_each_row)(None, answers))[rows])

    return expand


def cold_charge(phase: Model, n_b: Column, cache: Cache | None, tolerance: float = 1e-5) -> Column:
    """Y_e in beta equilibrium at the phase's lowest temperature, or else the nearer end of its range."""
    domain, expand = jax.tree.map(float, phase.domain()), expander(phase, cache)
    coldest, halvings = np.full(len(n_b), domain.temperature[0]), int(-np.log2(tolerance))
    edges = np.clip(domain.y_e, 0.0, 1.0)
    return solve_rising(
        lambda y_e: np.asarray(expand(n_b, coldest, y_e).y), 0 * n_b, *edges, halvings=halvings
    )


def cold_equilibrium(
    phase: Model, n_b: Column, cache: Cache | None, *, tolerance: float
) -> tuple[Column, Column]:
    """p and f there, or NaN where it has no equilibrium.

    `tolerance` is on Y_e. `cold_state` gives the same, but compiles for ten seconds; this reuses the kernel.
    """
    domain, y_e = jax.tree.map(float, phase.domain()), cold_charge(phase, n_b, cache, tolerance)
    f = expander(phase, cache)(n_b, np.full(len(n_b), domain.temperature[0]), y_e)
    edges = np.clip(domain.y_e, 0.0, 1.0)
    # Matter without electrons is in equilibrium at Y_e = 0.
    inside = ((y_e > edges[0] + 2 * tolerance) | (edges[0] == 0)) & (y_e < edges[1] - 2 * tolerance)
    known = inside & (f.value.status == Status.OK)
    return np.where(known, f.pressure, np.nan), np.where(known, f.value.density, np.nan)


def _one_to_a_row(_: None, points: Array) -> Questions:
    n_b, y_e, wanted = (jnp.repeat(points[:, i, None], ROW, axis=1) for i in (0, 2, 3))
    return Questions(n_b, points[:, 1], y_e, (wanted > 0) & (np.arange(ROW) == 0)[None])


def _blank(_: None, questions: Questions) -> Packed:
    return questions.blank_answers()


def _first_of_each_row(_: None, answers: Packed) -> Packed:
    return answers[:, 0]
