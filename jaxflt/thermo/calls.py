"""The three ways in which a public function such as `state` reaches its points.

On concrete arrays, it steps the kept kernels from Python. Under `jax.grad` or `jax.jvp` alone it does so too,
and adds the Jacobian from `linearisation`. Under `jit` or `vmap`, it becomes part of the caller's program.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from ..numerics.arrays import Scalar, Tree, is_traced
from ..numerics.broadcasting import broadcastable, over_points
from ..numerics.compaction import Packed, packed
from ..numerics.devices import for_each_row, on_devices, sharded
from ..numerics.implicit import jvp_of_perturbed, perturbed
from .blocks import PointBlock, can_step_from_python, over_blocks
from .cold import with_padded_rows
from .evaluation import expansions
from .evaluators import (
    Evaluator,
    as_numbers,
    differentiable_solution,
    evaluator_of,
    linearised_at_solution,
    searched,
)
from .free_energy import Domain
from .linearisation import LocalExpansion, chained
from .model import Model
from .searches import Given

# The Jacobian has a column for each. With more, as for all the rows of a table, reverse mode is quicker.
_MOST_PARAMETERS = 64
_FIELDS = "the fields of a state"


class PointFunction(NamedTuple):
    """A function of a model at one point, in the forms that a compiled program and a block need."""

    inlined: Callable  # called as `inlined(model, *given)`
    finish: Callable  # see `in_blocks`
    start: Any = None

    def __call__(self, model: Model, *given: ArrayLike) -> Any:
        """The function at every point of the broadcast of `given`."""
        if can_step_from_python():
            return in_blocks(model, self.finish, *given, start=self.start)
        arrays = broadcastable(*given)
        if not _is_only_differentiated(model, arrays):
            return over_points(self.inlined, model, *arrays)
        numbers, rest = eqx.partition(with_padded_rows(model), eqx.is_array)
        return _with_jacobian(self, rest, numbers, arrays)


def in_blocks(model: Model, finish: Callable[..., Tree], *given: ArrayLike, start: Any = None) -> Tree:
    """A function of a model's expansion, at every point of the broadcast of the concrete arrays `given`.

    Args:
        model: It need not be prepared.
        finish: Called for one point as `finish(domain, f, *given)`, with any search between f and `given`.
        given: n_B, T and Y_e, unless there is a search.
        start: Called as `start(domain, given)`, it returns the `PointSearch` that finds the point.
    """
    evaluator, domain = on_devices(_ready(with_padded_rows(model)))

    def solve(block: PointBlock) -> Tree:
        found = searched(evaluator, start, domain, block) if start else (evaluator.values_at(block),)
        return sharded(_finished, _FIELDS)(domain, *found, *block.given, finish=finish)

    return over_blocks(solve, *given, sort=evaluator.shares_scans)


def _ready(model: Model) -> tuple[Evaluator, Domain]:
    model = model.prepared()
    return evaluator_of(model), as_numbers(model.domain())


def _is_only_differentiated(model: Model, given: list[Array]) -> bool:
    """Whether some arguments are traced, all have values, and no other tracer can hide in the model.

    A function or a class that was defined inside another function might close over one.
    """
    leaves, structure = jax.tree.flatten((model, given))
    tracers = [leaf for leaf in leaves if is_traced(leaf)]
    if not tracers or any(tracer.to_concrete_value() is None for tracer in tracers):
        return False
    constants = repr((structure, [leaf for leaf in leaves if not eqx.is_array(leaf)]))
    return " at 0x" not in constants and "<locals>" not in constants


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_jacobian(function: PointFunction, rest: Model, numbers: Model, given: list[Array]) -> Any:
    return over_points(function.inlined, eqx.combine(numbers, rest), *given)


@functools.partial(_with_jacobian.defjvp, symbolic_zeros=True)
def _with_jacobian_jvp(
    function: PointFunction, rest: Model, primals: tuple, tangents: tuple
) -> tuple[Any, Any]:
    """The change of each field is its Jacobian times the change of the arguments, which JAX can transpose."""
    parameters, changes, filled = perturbed(primals[0], tangents[0])
    _, shifts, _ = perturbed(primals[1], tangents[1])
    with jax.core.eval_context():
        can_step = can_step_from_python() and not is_traced(primals)  # a second derivative traces them
    if not can_step or sum(map(jnp.size, parameters.values())) > _MOST_PARAMETERS:
        return jvp_of_perturbed(lambda x: _with_jacobian.fun(function, rest, *x), primals, tangents)

    def model_with(parameters: dict) -> Model:
        return eqx.combine(filled(parameters), rest)

    with jax.core.eval_context():
        result, jacobian = _jacobian(function, model_with, parameters, primals[1], list(shifts))
    shape = jacobian.shape[:-2]
    change = jnp.broadcast_to(ravel_pytree(changes)[0], (*shape, jacobian.shape[-2] - len(shifts)))
    change = jnp.concatenate([*(jnp.broadcast_to(x, shape)[..., None] for x in shifts.values()), change], -1)

    # Each field has its own product, so that one that the caller does not read cannot spread a NaN.
    fields, structure = jax.tree.flatten(result)
    moves = [
        _change_of(field, jacobian[..., index], change)
        if eqx.is_inexact_array(field)
        else np.zeros(shape, jax.float0)
        for index, field in enumerate(fields)
    ]
    return result, jax.tree.unflatten(structure, moves)


@jax.jit
def _change_of(
    field: Float[Array, "*points"],
    jacobian: Float[ArrayLike, "*points columns"],
    change: Float[Array, "*points columns"],
) -> Float[Array, "*points"]:
    """A point with no state adds nothing to a gradient, even if the caller's own derivative there is NaN."""
    return jnp.where(jnp.isnan(field), 0.0, jnp.sum(jacobian * change, axis=-1))


def _jacobian(
    function: PointFunction,
    model_with: Callable[[dict], Model],
    parameters: dict,
    given: list[Array],
    moving: list[int],
) -> tuple[Any, Float[np.ndarray, "*points columns fields"]]:
    """The function's result, and its derivatives in the `moving` ones of `given` and then the parameters."""
    evaluator, domain = on_devices(_ready(model_with(parameters)))
    changes = _tangents_of(lambda parameters: _ready(model_with(parameters))[0], parameters)
    finish, start = function.finish, function.start

    def solve(block: PointBlock) -> tuple[Any, list[Packed]]:
        found: tuple
        if start:
            values, search = searched(evaluator, start, domain, block)
            found, inner = (search,), linearised_at_solution(evaluator, changes, search, block)
        else:
            found, inner = (), evaluator.linearised(block, changes)
            values = inner.values
        result = sharded(_finished, _FIELDS)(domain, values, *found, *block.given, finish=finish)
        outer = chained(_linearised_result, found, block, inner, shared=domain, finish=finish)
        return result, [outer.by_point[index] for index in moving] + outer.by_parameter

    result, columns = over_blocks(solve, *given, sort=evaluator.shares_scans)
    return result, np.stack(columns, axis=-2)


def _tangents_of(function: Callable[[dict], Tree], parameters: dict) -> list[Tree]:
    """The change of a pytree with each number in `parameters`. Leaves that depend on none are None."""
    if not parameters:
        return []
    flat, unflatten = ravel_pytree(parameters)
    _, linear = jax.linearize(lambda flat: eqx.filter(function(unflatten(flat)), is_traced), flat)
    return [jax.device_get(linear(direction)) for direction in np.eye(len(flat))]


# The kernels. Each has one device's share of every argument but the first.


def _finished(domain: Domain, values: Packed, *more: Scalar | Any, finish: Callable[..., Tree]) -> Tree:
    return for_each_row(domain, expansions(values), *more, each=finish)


def _linearised_result(
    domain: Domain, found: tuple, given: Given, expansion_at: LocalExpansion, *, finish: Callable
) -> Packed:
    if not found:
        return packed(finish(domain, expansion_at(*given), *given))
    search, f = differentiable_solution(found[0], given, expansion_at)
    return packed(finish(domain, f, search, *given))
