"""Evaluating a phase at one point, and at a list of points of which few may be needed."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...matter.hadrons.with_nuclei import WithNuclei
from ...numerics.arrays import Scalar
from ...numerics.compaction import Packed, packed, points_per_device, unpacked, updated_where
from ...numerics.roots import frozen
from ...thermo import Expansion, FreeEnergy, Model, status_of, summands

# Makes a kernel of `function(shared, state, *more)`, which returns the next state.
Compiler: TypeAlias = Callable[[Callable], Callable]

ROW = 16  # densities to a temperature. The nuclei's partition sums are shared along a row.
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
    temperature: Float[Array, " rows"]
    y_e: Float[Array, "rows columns"]
    needed: Bool[Array, "rows columns"]

    def blank_values(self) -> Packed:
        return jnp.zeros((*self.n_b.shape, len(jax.tree.leaves(_BLANK))))


def expansions(values: Packed) -> Expansion:
    return unpacked(values, _BLANK)


def inlined(function: Callable) -> Callable:
    """The `Compiler` for use under `jit`."""
    return function


def evaluate(
    phase: Model, values: Packed, points: EvaluationPoints, *, shares_y_e: bool, compiled: Compiler
) -> Packed:
    """`values`, with the needed expansions replaced. With `shares_y_e`, a row has one Y_e.

    Each term of a sum has its own kernel, so that a table compiles the leptons once for both phases.
    """
    matter, *others = summands(phase)
    values = compiled(first_term)(matter.force if isinstance(matter, WithNuclei) else matter, values, points)
    if isinstance(matter, WithNuclei):
        values = compiled(nuclei_at_one_y_e if shares_y_e else nuclei)(matter, values, points)
    for term in others:
        values = compiled(further_term)(term, values, points)
    return values


def first_term(term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    return _pointwise(lambda _, f: f, term, values, points)


def further_term(term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    return _pointwise(Expansion.plus, term, values, points)


def _pointwise(combine: Callable, term: Model, values: Packed, points: EvaluationPoints) -> Packed:
    def update(earlier: Packed, *point: Scalar) -> Packed:
        return packed(combine(expansions(earlier), expand(term, *point)))

    n_b, temperature, y_e, needed = points
    flat = n_b.ravel(), jnp.repeat(temperature, n_b.shape[1]), y_e.ravel()
    rows, batch = values.reshape(n_b.size, -1), points_per_device(term.evaluation_hints.scratch_bytes)
    return updated_where(needed.ravel(), update, rows, *flat, batch=batch).reshape(values.shape)


def nuclei_at_one_y_e(term: Any, values: Packed, points: EvaluationPoints) -> Packed:
    return nuclei(term, values, points._replace(y_e=points.y_e[:, 0]))


def nuclei(term: Any, values: Packed, points: EvaluationPoints) -> Packed:
    """Add the nuclei to the expansions of uniform matter, wherever they have not dissolved."""

    def at(uniform: Packed, *point: Scalar) -> Packed:
        f = term.expansion_from_uniform(expansions(uniform), *point)
        return packed(jax.tree.map(jnp.asarray, f.flagged(status_of(converged=f.finite))))

    def update(row: Packed, n_b: Array, temperature: Scalar, y_e: Array, needed: Any) -> Packed:
        own = jnp.where(needed, jnp.arange(len(needed)), jnp.argmax(needed))  # others might never converge
        y_e, axis = (y_e[own], 0) if y_e.ndim else (y_e, None)
        found = jax.vmap(at, (0, 0, None, axis))(row[own], n_b[own], temperature, y_e)
        return jnp.where(needed[:, None], found, row)

    points = points._replace(needed=points.needed & (points.n_b <= term.dissolution_density))
    batch = points_per_device(term.evaluation_hints.scratch_bytes) // values.shape[1]
    return updated_where(points.needed.any(axis=1), update, values, *points, batch=batch)
