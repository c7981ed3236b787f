"""Evaluating a phase at one point, and at a list of points of which few may be needed."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..numerics.arrays import Scalar
from ..numerics.compaction import Packed, packed, points_per_device, unpacked, updated_where
from ..numerics.devices import sharded
from ..numerics.roots import frozen
from .free_energy import Expansion, FreeEnergy, status_of
from .model import Model, summands
from .with_nuclei import WithNuclei

# Makes a kernel of `function(shared, state, *more)`, which returns the next state. The string is its purpose.
Compiler: TypeAlias = Callable[[Callable, str], Callable]

ROW = 16  # densities of one (T, Y_e) that stand side by side
_FEWEST_ROWS = 6144  # 300 pairs of the published grid, among which a search finds work for whole batches
_BYTES_PER_ROW = 42_000  # a table's block holds nine arrays of expansions or fields
_BLANK = jax.tree.map(np.asarray, Expansion._make([FreeEnergy(np.zeros(()))] + [0.0] * 10))  # type: ignore[arg-type]


@eqx.filter_jit  # so that a phase is traced once, however often it is used
def expand(phase: Model, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
    """A phase's expansion, in arrays, with a status that also covers its domain and any NaN."""
    f = phase.expansion(n_b, temperature, y_e)
    numbers = jax.tree.map(jnp.float64, f)
    f = numbers._replace(value=numbers.value._replace(status=jnp.int8(f.value.status)))
    return f.flagged(status_of(inside=phase.domain().contains(n_b, temperature, y_e), converged=f.finite))


def expand_in_range(phase: Model, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
    """`expand` for a phase that may be absent. Kept in its range of densities, it has finite gradients."""
    return expand(phase, n_b + frozen(jnp.clip(n_b, *phase.domain().n_b) - n_b), temperature, y_e)


class EvaluationPoints(NamedTuple):
    """Points at which a phase may be needed. Its values there are packed expansions, in the same layout."""

    n_b: Float[Array, "rows columns"]
    temperature: Float[Array, "rows columns"]
    y_e: Float[Array, "rows columns"]
    needed: Bool[Array, "rows columns"]

    def blank_values(self) -> Packed:
        return jnp.zeros((*self.n_b.shape, len(jax.tree.leaves(_BLANK))))


def rows_per_device() -> int:
    """The rows of the `EvaluationPoints` that a phase's kernels take, from a table or any other caller."""
    return max(_FEWEST_ROWS, points_per_device(_BYTES_PER_ROW))


def padded(tree: Any, size: int, axis: int = 0) -> Any:
    """Each array filled up to at least that size, with zeros or False."""

    def pad(x: Array) -> Array:
        return jnp.pad(x, [(0, max(size - x.shape[i], 0) * (i == axis)) for i in range(x.ndim)])

    return jax.tree.map(pad, tree)


def expansions(values: Packed) -> Expansion:
    return unpacked(values, _BLANK)


def inlined(function: Callable, purpose: str) -> Callable:
    """The `Compiler` for use under `jit`."""
    return function


def as_kernel(function: Callable, purpose: str) -> Callable:
    """The `Compiler` for a loop in Python. Its kernels update their state in place, on every device."""
    return sharded(function, purpose, in_place=True)


def evaluate(phase: Model, values: Packed, points: EvaluationPoints, compiled: Compiler) -> Packed:
    """`values`, with the needed expansions replaced."""
    for stage, purpose, term in stages(phase):
        values = compiled(stage, purpose)(term, values, points)
    return values


def stages(phase: Model) -> list[tuple[Callable, str, Any]]:
    """The kernels that together evaluate a phase: each one's function, its purpose, and its model.

    Each term of a sum has its own, so that the leptons are compiled once for all matter.
    """
    matter, *others = summands(phase)
    further = [(further_term, "{}", term) for term in others]
    if isinstance(matter, WithNuclei):
        return [(first_term, "{}", matter.force), (nuclei, "the nuclei", matter), *further]
    return [(first_term, "{}", matter), *further]


def first_term(term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    return _pointwise(lambda _, *point: expand(term, *point), term, values, points)


def further_term(term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    return _pointwise(lambda earlier, *point: earlier.plus(expand(term, *point)), term, values, points)


def nuclei(term: Any, values: Packed, points: EvaluationPoints) -> Packed:
    """Add the nuclei to the expansions of uniform matter, wherever they have not dissolved."""

    def added(uniform: Expansion, *point: Scalar) -> Expansion:
        f = term.expansion_from_uniform(uniform, *point)
        return jax.tree.map(jnp.asarray, f.flagged(status_of(converged=f.finite)))

    needed = points.needed & (points.n_b <= term.dissolution_density)
    return _pointwise(added, term, values, points._replace(needed=needed))


def _pointwise(change: Callable, term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    """Replace each needed expansion f by `change(f, n_b, temperature, y_e)`."""

    def update(earlier: Packed, *point: Scalar) -> Packed:
        return packed(change(expansions(earlier), *point))

    *flat, needed = (column.ravel() for column in points)
    rows, batch = values.reshape(needed.size, -1), points_per_device(term.evaluation_hints.scratch_bytes)
    return updated_where(needed, update, rows, *flat, batch=batch).reshape(values.shape)
