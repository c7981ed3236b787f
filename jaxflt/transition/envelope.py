"""The stable state of two phases that share T and Y_e: the lower convex envelope of their f in n_B."""

from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics.arrays import Flag, Scalar, Tree
from ..numerics.implicit import Unknowns
from ..numerics.roots import frozen, iterate
from ..thermo import Expansion, Model, status_of
from .coexistence import coexisting
from .lever import Choice, choose, mix, newton_steps, where
from .scan import MAX_BRIDGES, SCAN_DENSITIES, Scan
from .tangents import MAX_STEPS, MAX_TANGENTS, Crossings, Tangent, find_crossings

Phases: TypeAlias = tuple[Model, Model]  # the first is the one that exists at low density


def envelope(phases: Phases, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
    choice = choose(solve_crossings(*frozen((phases, temperature, y_e))), frozen(n_b))
    choice = following(choice, phases, temperature, y_e)
    choice = choice.at(where(choice.mixed, (choice.a.n_b, choice.b.n_b), (n_b, n_b)))
    return mix(choice, *expand_sides(choice, phases, temperature, y_e), n_b)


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


def solve_crossings(phases: Phases, temperature: Scalar, y_e: Scalar) -> Crossings:
    """Every common tangent, on plain values."""

    def along(phase: Model, n_b: Float[Array, " points"]) -> Expansion:
        return jax.vmap(lambda n: expand(phase, n, temperature, y_e))(n_b)

    def scan(phase: Model) -> Scan:
        n_b = jnp.clip(SCAN_DENSITIES, *phase.domain().n_b)
        return Scan.of(n_b, along(phase, n_b))

    def step(both: tuple[Tangent, Tangent]) -> tuple[tuple[Tangent, Tangent], Flag]:
        lines = jax.tree.map(jnp.append, *both)
        # One call for each phase, since each call is compiled anew.
        of_a = along(phases[0], both[0].a.n_b)
        of_b = along(phases[1], jnp.append(both[1].a.n_b, lines.b.n_b))
        a = jax.tree.map(lambda x, y: jnp.append(x, y[:MAX_BRIDGES]), of_a, of_b)
        lines = where(lines.done, lines, lines.improved(a, _cut(of_b, np.s_[MAX_BRIDGES:])))
        return (_cut(lines, np.s_[:MAX_TANGENTS]), _cut(lines, np.s_[MAX_TANGENTS:])), jnp.all(lines.done)

    crossings = find_crossings(scan(phases[0]), scan(phases[1]))
    (tangents, bridges), _ = iterate(step, (crossings.tangents, crossings.bridges), max_steps=MAX_STEPS)
    return crossings._replace(tangents=tangents, bridges=bridges)


def _cut(tree: Tree, part: slice | int) -> Tree:
    return jax.tree.map(lambda leaf: leaf[part], tree)


def expand_sides(
    choice: Choice, phases: Phases, temperature: Scalar, y_e: Scalar
) -> tuple[Expansion, Expansion]:
    densities = jnp.stack([jnp.where(choice.bridged, choice.a.n_b, choice.b.n_b), choice.b.n_b])
    of_b = jax.vmap(lambda n_b: expand_in_range(phases[1], n_b, temperature, y_e))(densities)
    of_a = expand_in_range(phases[0], choice.a.n_b, temperature, y_e)
    return where(choice.bridged, _cut(of_b, 0), of_a), _cut(of_b, 1)


def following(choice: Choice, phases: Phases, temperature: Scalar, y_e: Scalar) -> Choice:
    """`choice`, with the ends of its tangent as differentiable functions of the rest."""
    return choice.at(
        coexisting(_sides, _steps, (choice.a.n_b, choice.b.n_b), (choice, phases, temperature, y_e))
    )


def _sides(densities: Unknowns, arguments: tuple) -> tuple[Expansion, Expansion]:
    return expand_sides(arguments[0].at(densities), *arguments[1:])


def _steps(densities: Unknowns, arguments: tuple, sides: Sequence[Expansion]) -> Unknowns:
    return newton_steps(arguments[0].at(densities), *sides)
