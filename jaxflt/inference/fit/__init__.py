"""Fit a model's parameters to another model, a table or points, by Levenberg-Marquardt least squares:

    loss = sum of w_q w_i [(model_qi - target_qi) / sigma_qi]^2 / sum of w_q w_i.

The sums run over the quantities q and the fitted points i, whose weights are w_q and w_i. Where no
uncertainty is given, sigma is `_error_scale`, which makes the residual a relative error.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ...errors import JaxfltError
from ...numerics.arrays import Scalar, as_float64, is_traced
from ...numerics.least_squares import least_squares, leeway
from ...tables.table import Table
from ...thermo import Model, Slot, full_names, slots, with_parameters
from .points import THERMAL, PerPoint, Points, predict, require_quantities
from .result import Errors, Fit
from .targets import Problem, make_problem

# These quantities keep their sign. Any other may pass through zero, where a relative error means nothing,
# so the denominator of its relative error is at least this fraction of its rms value.
_ONE_SIGNED = (*THERMAL, "entropy_per_baryon", "energy_density", "heat_capacity")
_ERROR_SCALE_FLOOR = 0.05
_RESOLUTION = 1e-5  # a parameter that changes the rms residual by less is undetermined, even by exact data
_MAX_STEPS = 200
_BOUND_MARGIN = 1e-5  # the distance kept from an excluded bound, in units of the parameter's scale


def fit(
    model: Model,
    free: str | Sequence[str],
    *,
    target: Model | Table | Points | None = None,
    quantities: str | Sequence[str] | Mapping[str, float] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    n_b: tuple[float, float] | None = None,
    temperature: tuple[float, float] | None = None,
    y_e: tuple[float, float] | None = None,
) -> Fit:
    """Vary parameters to minimise the mean squared relative error against a target.

    It runs under `jax.vmap`, over `start` or over the arrays of a target.

    Args:
        model: The model to start from.
        free: The parameters' names. "mass_squared" frees one common value, and "mass_squared_u",
            "mass_squared_d" and "mass_squared_s" one flavour each.
        target: By default, the finite-temperature form of the model's own cold bag.
        quantities: Names, or names with weights. The default is thermal_pressure, or all that given points
            hold.
        start: Initial values of the free parameters. The default is the model's values.
        n_b: The range fitted, in fm^-3. The default is 0.25 to 1.5, or all given points.
        temperature: The range fitted, in MeV. The default is 5 to 50, or all given points.
        y_e: The range fitted. The default is 0.1 to 0.5, or all given points.
    """
    names = full_names(model, [free] if isinstance(free, str) else free)
    if not names:
        raise JaxfltError("Name at least one parameter to free, such as mass_squared or velocity.")
    weights = _weights(quantities, target)
    ranges = dict(n_b=n_b, temperature=temperature, y_e=y_e)
    problem = make_problem(model, target, tuple(weights), {k: v for k, v in ranges.items() if v is not None})
    names = full_names(problem.compared, names)

    initial = {name: single_value(name, slots(model)[name]) for name in names}
    for key, value in (start or {}).items():
        (name,) = full_names(model, [key])
        if name not in names or jnp.ndim(value):
            raise JaxfltError(
                f"start takes one number for a free parameter, unlike {key}. Use vmap for many."
            )
        initial[name] = as_float64(value)

    initial_prediction = predict(problem.compared, problem.points, tuple(weights))
    _require_values(problem.points, problem.points.values, "The target")
    if start is None:
        _require_values(problem.points, initial_prediction, "The model")
    result = _fit(problem, initial, initial_prediction, {name: as_float64(w) for name, w in weights.items()})
    if not is_traced(result):
        if not result.point_counts[0]:
            raise JaxfltError("No point is left to fit. Check the ranges and weights, and that T is above 0.")
        if not np.isfinite(result.loss):
            raise JaxfltError("At the start the model is outside its domain at some points. Start elsewhere.")
    return dataclasses.replace(result, model=with_parameters(model, result.parameters))


def single_value(name: str, slot: Slot) -> Scalar:
    """The scalar value of a free parameter. A value common to several components starts at their mean."""
    if slot.value.ndim and not slot.declared.components:
        raise JaxfltError(f"{name} is an array, and only single numbers are freed. Give each its own name.")
    return slot.value.mean()


def _scale_and_bounds(name: str, slot: Slot) -> tuple[Any, Any, float]:
    """A parameter's typical scale, and the lowest and highest value that a model file accepts."""
    value, declared = single_value(name, slot), slot.declared
    size = declared.scale or jnp.where(value == 0, 1.0, jnp.abs(value))
    return size, jnp.maximum(slot.bounds[0], declared.above + _BOUND_MARGIN * size), declared.high


def _weights(
    quantities: str | Sequence[str] | Mapping[str, float] | None, target: object
) -> dict[str, float]:
    if quantities is None:
        quantities = list(target.values) if isinstance(target, Points) else "thermal_pressure"
    if not isinstance(quantities, Mapping):
        quantities = dict.fromkeys([quantities] if isinstance(quantities, str) else quantities, 1.0)
    require_quantities(quantities)
    if not all(0 <= weight < math.inf for weight in quantities.values()) or not any(quantities.values()):
        raise JaxfltError("Give each quantity a finite weight of 0 or more, and at least one above 0.")
    return dict(sorted(quantities.items()))


def _require_values(points: Points, values: Mapping[str, PerPoint], owner: str) -> None:
    if is_traced(points, values):
        return
    for name, column in values.items():
        missing = ~np.isfinite(column) & (np.asarray(points.weight) > 0)
        if missing.any():
            n_b, temperature, y_e = (
                np.asarray(x)[missing][0] for x in (points.n_b, points.temperature, points.y_e)
            )
            raise JaxfltError(
                f"{owner} has no {name} at {missing.sum()} of the points, such as n_B = {n_b:.4g} fm^-3, "
                f"T = {temperature:.4g} MeV, Y_e = {y_e:.4g}. Narrow the range of the fit."
            )


@eqx.filter_jit
def _fit(
    problem: Problem,
    initial: dict[str, Scalar],
    initial_prediction: dict[str, PerPoint],
    weights: dict[str, Scalar],
) -> Fit:
    compared, points, unseen = problem
    names, quantities = list(initial), tuple(weights)
    size, low, high = jnp.array([_scale_and_bounds(name, slots(compared)[name]) for name in names]).T
    scales = {name: _error_scale(name, points) for name in quantities}
    used = {name: (points.weight > 0) & (points.sigma.get(name, scales[name]) > 0) for name in quantities}
    point_weights = {
        name: jnp.where(used[name] & ~unseen, weights[name] * points.weight, 0.0) for name in quantities
    }
    total = sum(weight.sum() for weight in point_weights.values())

    def named(values: Array) -> dict[str, Array]:
        return dict(zip(names, values, strict=True))

    def residuals(x: Array) -> tuple[Array, dict[str, PerPoint]]:
        found = predict(with_parameters(compared, named(x * size)), points, quantities)
        columns = []
        for name in quantities:
            misfit = (found[name] - points.values[name]) / points.sigma.get(name, scales[name])
            # An unseen point has zero weight, but its NaN still keeps the fit inside the domain.
            columns.append(jnp.where(used[name], misfit * jnp.sqrt(point_weights[name] / total), 0.0))
        return jnp.concatenate(columns), found

    def errors(found: dict[str, PerPoint]) -> dict[str, Errors]:
        summary = {}
        for name in quantities:
            error = jnp.abs(found[name] - points.values[name]) / scales[name]
            counted = used[name] & (scales[name] > 0)
            summary[name] = Errors(
                *_largest_and_rms(error, counted & ~unseen), *_largest_and_rms(error, counted & unseen)
            )
        return summary

    start = jnp.stack(list(initial.values())) / size
    best, converged, steps, held = least_squares(
        residuals, start, low / size, high / size, max_steps=_MAX_STEPS
    )
    scaled_leeway = leeway(best.curvature, jnp.maximum(jnp.sqrt(best.loss), _RESOLUTION))
    any_used = jnp.stack(list(used.values())).any(axis=0)
    where = jnp.stack([points.n_b, points.temperature, points.y_e])
    limits = [
        bound(where, 1, where=any_used[None, :], initial=x)
        for bound, x in ((jnp.min, jnp.inf), (jnp.max, -jnp.inf))
    ]
    return Fit(
        model=compared,
        parameters=named(jnp.clip(best.x * size, low, high)),
        leeway=named(jnp.where(scaled_leeway < 1e3, scaled_leeway * size, jnp.inf)),
        undetermined=named(scaled_leeway > 1),
        at_bound=named(held),
        before=errors(initial_prediction),
        after=errors(best.extras),
        loss=best.loss,
        converged=converged,
        steps=steps,
        ranges=jnp.stack(limits, axis=1),
        point_counts=jnp.stack([jnp.sum(any_used & ~unseen), jnp.sum(any_used & unseen)]),
    )


def _error_scale(name: str, points: Points) -> PerPoint:
    """The denominator of a relative error. It is zero where that is undefined, as for entropy at T = 0."""
    size = jnp.where(points.weight > 0, jnp.abs(points.values[name]), 0.0)
    if name in _ONE_SIGNED:
        cold = points.cold_temperature if name in THERMAL else 0.0
        return size if name == "energy_density" else jnp.where(points.temperature > cold, size, 0.0)
    return jnp.maximum(size, _ERROR_SCALE_FLOOR * jnp.sqrt(jnp.mean(size**2, where=points.weight > 0)))


def _largest_and_rms(error: PerPoint, counted: Array) -> tuple[Scalar, Scalar]:
    rms = jnp.sqrt(jnp.mean(error**2, where=counted))
    return jnp.where(jnp.isnan(rms), jnp.nan, jnp.max(error, where=counted, initial=0.0)), rms
