"""Fit a model's parameters to another model, a table or points."""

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
from .targets import Problem, pose

# These keep their sign. Any other quantity may pass through zero, where a relative error means nothing,
# so its errors count against no less than this share of its rms value.
_ONE_SIGNED = (*THERMAL, "entropy_per_baryon", "energy_density", "heat_capacity")
_FLOOR = 0.05
_RESOLUTION = 1e-5  # even exact data leave a parameter open if it moves them by less
_MAX_STEPS = 200
_CLEARANCE = 1e-5  # of a parameter's size, from a bound that is excluded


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
        start: First values, if not the model's own.
        n_b: The range fitted, in fm^-3. The default is 0.25 to 1.5, or all given points.
        temperature: Likewise in MeV, by default 5 to 50.
        y_e: Likewise, by default 0.1 to 0.5.
    """
    names = full_names(model, [free] if isinstance(free, str) else free)
    if not names:
        raise JaxfltError("Name at least one parameter to free, such as mass_squared or velocity.")
    weights = _weights(quantities, target)
    ranges = dict(n_b=n_b, temperature=temperature, y_e=y_e)
    problem = pose(model, target, tuple(weights), {k: v for k, v in ranges.items() if v is not None})
    names = full_names(problem.compared, names)

    first = {name: single_value(name, slots(model)[name]) for name in names}
    for key, value in (start or {}).items():
        (name,) = full_names(model, [key])
        if name not in names or jnp.ndim(value):
            raise JaxfltError(
                f"start takes one number for a free parameter, unlike {key}. Use vmap for many."
            )
        first[name] = as_float64(value)

    given = predict(problem.compared, problem.points, tuple(weights))
    _require_values(problem.points, problem.points.values, "The target")
    if start is None:
        _require_values(problem.points, given, "The model")
    result = _fit(problem, first, given, {name: as_float64(w) for name, w in weights.items()})
    if not is_traced(result):
        if not result.point_counts[0]:
            raise JaxfltError("No point is left to fit. Check the ranges and weights, and that T is above 0.")
        if not np.isfinite(result.loss):
            raise JaxfltError("At the start the model is outside its domain at some points. Start elsewhere.")
    return dataclasses.replace(result, model=with_parameters(model, result.parameters))


def single_value(name: str, slot: Slot) -> Scalar:
    """The one number that a free parameter is. A value common to its components starts at their mean."""
    if slot.value.ndim and not slot.declared.components:
        raise JaxfltError(f"{name} is an array, and only single numbers are freed. Give each its own name.")
    return slot.value.mean()


def _extent(name: str, slot: Slot) -> tuple[Any, Any, float]:
    """A change that makes a different model, and the lowest and highest value that a model file takes."""
    value, declared = single_value(name, slot), slot.declared
    size = declared.scale or jnp.where(value == 0, 1.0, jnp.abs(value))
    return size, jnp.maximum(slot.bounds[0], declared.above + _CLEARANCE * size), declared.high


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
    problem: Problem, first: dict[str, Scalar], given: dict[str, PerPoint], weights: dict[str, Scalar]
) -> Fit:
    compared, points, unseen = problem
    names, quantities = list(first), tuple(weights)
    size, low, high = jnp.array([_extent(name, slots(compared)[name]) for name in names]).T
    scales = {name: _error_scale(name, points) for name in quantities}
    used = {name: (points.weight > 0) & (points.sigma.get(name, scales[name]) > 0) for name in quantities}
    shares = {
        name: jnp.where(used[name] & ~unseen, weights[name] * points.weight, 0.0) for name in quantities
    }
    total = sum(share.sum() for share in shares.values())

    def named(values: Array) -> dict[str, Array]:
        return dict(zip(names, values, strict=True))

    def residuals(x: Array) -> tuple[Array, dict[str, PerPoint]]:
        found = predict(with_parameters(compared, named(x * size)), points, quantities)
        columns = []
        for name in quantities:
            misfit = (found[name] - points.values[name]) / points.sigma.get(name, scales[name])
            # An unseen point has no share, but its NaN still keeps the fit inside the domain.
            columns.append(jnp.where(used[name], misfit * jnp.sqrt(shares[name] / total), 0.0))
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

    start = jnp.stack(list(first.values())) / size
    best, converged, steps, held = least_squares(
        residuals, start, low / size, high / size, max_steps=_MAX_STEPS
    )
    room = leeway(best.curvature, jnp.maximum(jnp.sqrt(best.loss), _RESOLUTION))
    any_use = jnp.stack(list(used.values())).any(axis=0)
    where = jnp.stack([points.n_b, points.temperature, points.y_e])
    limits = [
        bound(where, 1, where=any_use[None, :], initial=x)
        for bound, x in ((jnp.min, jnp.inf), (jnp.max, -jnp.inf))
    ]
    return Fit(
        model=compared,
        parameters=named(jnp.clip(best.x * size, low, high)),
        leeway=named(jnp.where(room < 1e3, room * size, jnp.inf)),
        undetermined=named(room > 1),
        at_bound=named(held),
        before=errors(given),
        after=errors(best.extras),
        loss=best.loss,
        converged=converged,
        steps=steps,
        ranges=jnp.stack(limits, axis=1),
        point_counts=jnp.stack([jnp.sum(any_use & ~unseen), jnp.sum(any_use & unseen)]),
    )


def _error_scale(name: str, points: Points) -> PerPoint:
    """What a relative error is relative to. Zero where there is none to be had, as for entropy at T = 0."""
    size = jnp.where(points.weight > 0, jnp.abs(points.values[name]), 0.0)
    if name in _ONE_SIGNED:
        cold = points.cold_temperature if name in THERMAL else 0.0
        return size if name == "energy_density" else jnp.where(points.temperature > cold, size, 0.0)
    return jnp.maximum(size, _FLOOR * jnp.sqrt(jnp.mean(size**2, where=points.weight > 0)))


def _largest_and_rms(error: PerPoint, counted: Array) -> tuple[Scalar, Scalar]:
    rms = jnp.sqrt(jnp.mean(error**2, where=counted))
    return jnp.where(jnp.isnan(rms), jnp.nan, jnp.max(error, where=counted, initial=0.0)), rms
