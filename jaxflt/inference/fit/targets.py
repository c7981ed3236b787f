"""The target of a fit (a model, a table or data) as points, some of which are held out to test the fit."""

import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ...errors import JaxfltError
from ...numerics.arrays import is_traced
from ...tables.table import Table, has_leptons
from ...thermo import Model, Status, summands
from .points import THERMAL, Points, predict

Ranges: TypeAlias = Mapping[str, tuple[float, float]]

DEFAULT_RANGES = {"n_b": (0.25, 1.5), "temperature": (5.0, 50.0), "y_e": (0.1, 0.5)}
_GRID = (8, 6, 5)  # nodes in n_B, T and Y_e at which a target model is evaluated
_TEST_POINTS = 100  # held-out points of a target model, at random in the same ranges
_TABLE_NODES = (16, 10, 8)  # the most nodes taken from a table, in n_B, T and Y_e
_HOLD_OUT_EVERY, _MIN_POINTS_TO_SPLIT = 5, 15  # one given point in five is held out, if there are enough


class Problem(NamedTuple):
    compared: Model  # the part of the model whose values are compared with the points
    points: Points
    unseen: Bool[Array, " points"]  # held out of the loss


def make_problem(
    model: Model, target: Model | Table | Points | None, quantities: tuple[str, ...], ranges: Ranges
) -> Problem:
    for name, (low, high) in ranges.items():
        if not -np.inf < low <= high < np.inf:
            raise JaxfltError(f"The range of {name} must be (lowest, highest), not ({low}, {high}).")
    if target is None:
        model, target = _default_target(model)
    if isinstance(target, Model):
        if (bare := _without_leptons(model)) and (bare_target := _without_leptons(target)):
            model, target = bare, bare_target  # leptons would only dilute relative errors
        return _sample_model(model, target, quantities, _inside_domains([model, target], ranges))
    if isinstance(target, Table):
        if model.constituents.has_leptons not in (None, has_leptons(target)):
            fix = f'Set [leptons] kind = "{"none" if model.constituents.has_leptons else "exact"}".'
            raise JaxfltError(f"Of the model and the table, only one has leptons. {fix}")
        target, ranges = _table_points(target, quantities, _inside_domains([model], ranges)), {}
    if not isinstance(target, Points):
        raise JaxfltError("A fit's target is a Model, a Table or Points. Load a file first.")
    points = _select(target, quantities, ranges)
    count = len(points.n_b)
    unseen = np.random.default_rng(0).permutation(count) < (count // _HOLD_OUT_EVERY) * (
        count >= _MIN_POINTS_TO_SPLIT
    )
    return Problem(model, points, jnp.asarray(unseen))


def _default_target(model: Model) -> tuple[Model, Model]:
    """The model's quark term, and the finite-temperature form of the bag model that is its cold input."""
    for quarks in summands(transition.quarks if (transition := model.transition()) else model):
        for cold in quarks.cold_inputs():
            if target := cold.hot_form():
                return quarks, target
    raise JaxfltError(
        "Only a Fermi liquid on a cold bag has a default target. Give a target: a model, table or points."
    )


def _without_leptons(model: Model) -> Model | None:
    """The sum of the model's baryonic terms, or None unless the leptons are a separate term."""
    terms = summands(model)
    matter = [term for term in terms if term.constituents.has_baryons]
    separate = matter and any(
        term.constituents.has_leptons and not term.constituents.has_baryons for term in terms
    )
    return functools.reduce(operator.add, matter) if separate else None


def _inside_domains(models: list[Model], ranges: Ranges) -> Ranges:
    """The given ranges, and for the other axes as much of the default as the models cover."""
    found = dict(ranges)
    for name in DEFAULT_RANGES.keys() - ranges.keys():
        low, high = DEFAULT_RANGES[name]
        for limits in (getattr(model.domain(), name) for model in models):
            if not is_traced(limits):
                low, high = max(low, float(limits[0])), min(high, float(limits[1]))
        if low > high:
            raise JaxfltError(
                f"The default range of {name}, {DEFAULT_RANGES[name]}, is not covered. Give one."
            )
        found[name] = low, high
    return found


def _sample_model(model: Model, target: Model, quantities: tuple[str, ...], ranges: Ranges) -> Problem:
    grid = np.stack(np.meshgrid(*(np.linspace(0, 1, count) for count in _GRID), indexing="ij")).reshape(3, -1)
    unit = np.hstack([grid, np.random.default_rng(0).random((3, _TEST_POINTS))])
    if ranges["n_b"][0] <= 0:
        raise JaxfltError("The range of n_b must start above 0.")
    n_b = np.exp(np.interp(unit[0], [0, 1], np.log(ranges["n_b"])))  # even in the logarithm, as tables are
    temperature, y_e = (
        np.interp(unit[1], [0, 1], ranges["temperature"]),
        np.interp(unit[2], [0, 1], ranges["y_e"]),
    )
    cold_temperature = jnp.maximum(model.domain().temperature[0], target.domain().temperature[0])
    values = predict(target, Points(n_b, temperature, y_e, {}, cold_temperature=cold_temperature), quantities)
    points = Points(n_b, temperature, y_e, values, cold_temperature=cold_temperature)
    return Problem(model, points, jnp.asarray(np.arange(len(n_b)) >= grid.shape[1]))


def _table_points(table: Table, quantities: tuple[str, ...], ranges: Ranges) -> Points:
    """Points at a subset of the table's nodes, so that no interpolation error enters."""
    chosen = []
    for name, max_nodes in zip(DEFAULT_RANGES, _TABLE_NODES, strict=True):
        axis, (low, high) = getattr(table.grid, name), ranges[name]
        inside = np.flatnonzero((axis >= low - 1e-9 * abs(low)) & (axis <= high + 1e-9 * abs(high)))
        if not len(inside):
            raise JaxfltError(
                f"The table has no {name} from {low:g} to {high:g}. Give a range within {table.grid}."
            )
        chosen.append(inside[np.unique(np.linspace(0, len(inside) - 1, max_nodes).round().astype(int))])
    i, j, k = (index.ravel() for index in np.meshgrid(*chosen, indexing="ij"))

    values, valid = {}, np.ones(len(i), bool)
    status = np.asarray(table.fields.get("status", np.broadcast_to(Status.OK, table.grid.shape)))
    for name in quantities:
        if THERMAL.get(name, name) not in table.fields:
            raise JaxfltError(f"The table has no {name}. It has {', '.join(table.fields)}.")
        field = np.asarray(table.fields[THERMAL.get(name, name)])
        values[name] = field[i, j, k] - field[i, 0, k] if name in THERMAL else field[i, j, k]
        valid &= np.isfinite(values[name]) & (status[i, j, k] == Status.OK)
    if not valid.any():
        raise JaxfltError("The table has no valid node in the range of the fit. Give another range.")
    grid = table.grid
    where = (grid.n_b[i[valid]], grid.temperature[j[valid]], grid.y_e[k[valid]])
    return Points(
        *where, {name: x[valid] for name, x in values.items()}, cold_temperature=grid.temperature[0]
    )


def _select(points: Points, quantities: tuple[str, ...], ranges: Ranges) -> Points:
    """The points with only these `quantities`, and with zero weight outside the ranges."""
    if missing := [name for name in quantities if name not in points.values]:
        raise JaxfltError(f"The points have no {missing[0]}. They have {', '.join(points.values)}.")
    weight = points.weight
    for name, (low, high) in ranges.items():
        weight = jnp.where((getattr(points, name) >= low) & (getattr(points, name) <= high), weight, 0.0)
    return eqx.tree_at(
        lambda p: (p.values, p.weight), points, ({q: points.values[q] for q in quantities}, weight)
    )
