"""A phase's expansion at one point, and at a list of points of which few may be wanted."""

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

Phases: TypeAlias = tuple[Model, Model]  # the first is the one that exists at low density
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
    """For a phase that may be absent. Kept in its range of densities, it has finite gradients."""
    return expand(phase, n_b + frozen(jnp.clip(n_b, *phase.domain().n_b) - n_b), temperature, y_e)


class Questions(NamedTuple):
    """Points at which a phase may be wanted. Its answers are packed expansions in the same layout."""

    n_b: Float[Array, "rows columns"]
    temperature: Float[Array, " rows"]
    y_e: Float[Array, "rows columns"]
    wanted: Bool[Array, "rows columns"]

    def blank_answers(self) -> Packed:
        return jnp.zeros((*self.n_b.shape, len(jax.tree.leaves(_BLANK))))


def expansions(answers: Packed) -> Expansion:
    return unpacked(answers, _BLANK)


def inlined(function: Callable) -> Callable:
    """The `Compiler` for use under `jit`."""
    return function


def answered(
    phase: Model, answers: Packed, asked: Questions, *, shares_y_e: bool, compiled: Compiler
) -> Packed:
    """`answers`, with the wanted ones replaced. With `shares_y_e`, a row has one Y_e.

    Each term of a sum has its own kernel, so that a table compiles the leptons once for both phases.
    """
    matter, *others = summands(phase)
    answers = compiled(first_term)(matter.force if isinstance(matter, WithNuclei) else matter, answers, asked)
    if isinstance(matter, WithNuclei):
        answers = compiled(nuclei_at_one_y_e if shares_y_e else nuclei)(matter, answers, asked)
    for term in others:
        answers = compiled(further_term)(term, answers, asked)
    return answers


def first_term(term: Model, answers: Packed, questions: Questions) -> Packed:
    return _pointwise(lambda _, f: f, term, answers, questions)


def further_term(term: Model, answers: Packed, questions: Questions) -> Packed:
    return _pointwise(Expansion.plus, term, answers, questions)


def _pointwise(combine: Callable, term: Model, answers: Packed, questions: Questions) -> Packed:
    def update(earlier: Packed, *point: Scalar) -> Packed:
        return packed(combine(expansions(earlier), expand(term, *point)))

    n_b, temperature, y_e, wanted = questions
    points = n_b.ravel(), jnp.repeat(temperature, n_b.shape[1]), y_e.ravel()
    rows, batch = answers.reshape(n_b.size, -1), points_per_device(term.evaluation_hints.scratch_bytes)
    return updated_where(wanted.ravel(), update, rows, *points, batch=batch).reshape(answers.shape)


def nuclei_at_one_y_e(term: Any, answers: Packed, questions: Questions) -> Packed:
    return nuclei(term, answers, questions._replace(y_e=questions.y_e[:, 0]))


def nuclei(term: Any, answers: Packed, questions: Questions) -> Packed:
    """From the answers of uniform matter, to those with nuclei wherever any are left."""

    def at(uniform: Packed, *point: Scalar) -> Packed:
        f = term.expansion_from_uniform(expansions(uniform), *point)
        return packed(jax.tree.map(jnp.asarray, f.flagged(status_of(converged=f.finite))))

    def update(row: Packed, n_b: Array, temperature: Scalar, y_e: Array, wanted: Any) -> Packed:
        own = jnp.where(wanted, jnp.arange(len(wanted)), jnp.argmax(wanted))  # others might never converge
        y_e, axis = (y_e[own], 0) if y_e.ndim else (y_e, None)
        found = jax.vmap(at, (0, 0, None, axis))(row[own], n_b[own], temperature, y_e)
        return jnp.where(wanted[:, None], found, row)

    questions = questions._replace(wanted=questions.wanted & (questions.n_b <= term.dissolution_density))
    batch = points_per_device(term.evaluation_hints.scratch_bytes) // answers.shape[1]
    return updated_where(questions.wanted.any(axis=1), update, answers, *questions, batch=batch)
