"""Fit the strange mass and the pairing of a model's quarks to the composition of its own cold input.

Levenberg-Marquardt least squares, from several starting points, minimises

    loss = sum over columns of the mean over rows of [(model - column) / tolerance]^2.

The columns are those of Y_s, mu_e, M_s and the gap that the file provides, in cold beta equilibrium.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...errors import JaxfltError, require_choice, warn
from ...matter.cold.extension import extended_input, with_extension
from ...matter.quarks.responding import PairedQuarks, RespondingQuarks
from ...numerics.compiler import quick_to_compile
from ...numerics.least_squares import Coordinates, Minimum, least_squares, leeway
from ...thermo import Model, checked, declarations_of
from ...thermo.cold_composition import LEAST_GAP, TOLERANCES, ColdComposition

# These quark models cannot match an NJL model exactly, so most of the loss remains for any parameters.
_SIGNIFICANT_CHANGE = 0.1  # the relative change of the loss that distinguishes two models
_RESOLUTION = 0.01  # in tolerances; a parameter with less effect is undetermined, even by exact columns
# Starting values that span the published NJL models and the bag. A parameter not fitted takes the first.
_STARTS = {
    "nonlinearity": (0.0,),
    "mass_response": (0.0, 100.0, 300.0),
    "strange_mass": (450.0, 300.0, 100.0),
    "diquark_coupling": (2.0, 2.8),
    "cutoff": (602.3,),
}
_MAX_ROWS, _MIN_ROWS, _MAX_STEPS = 64, 3, 200


@dataclasses.dataclass(frozen=True)
class ColdFit:
    """The fitted `model`, whose quarks are `RespondingQuarks` or `PairedQuarks`. Print it for a report."""

    model: Model  # with the fitted quarks
    parameters: dict[str, float]  # the parameters that the columns determine
    leeway: dict[str, float]  # the change that raises the loss by a tenth, with the others refitted
    undetermined: dict[str, float]  # the other parameters, with the values at which they were held
    errors: dict[str, float]  # the largest error in each column, in MeV except for Y_s
    converged: bool  # whether a further step would not lower the loss
    notes: list[str]  # which rows were used, and which phase was found

    def __str__(self) -> str:
        lines = [f"{'Converged' if self.converged else 'Did not converge'}.", *self.notes, ""]
        lines.append(f"{'parameter':<30}{'value':>12}{'leeway':>12}")
        lines += [f"{name:<30}{x:>12.6g}{self.leeway[name]:>12.2g}" for name, x in self.parameters.items()]
        lines += [
            f"{name:<30}{x:>12.6g}  not determined by the columns" for name, x in self.undetermined.items()
        ]
        lines += ["", f"{'column':<30}{'largest error':>24}"]
        for name, error in self.errors.items():
            label = name if name == "y_s" else f"{name} (MeV)"
            lines.append(f"{label:<30}{error:>24.2g}")
        return "\n".join(lines)


class _Columns(NamedTuple):
    """The data to fit, at a fixed length so that the fit is compiled once. A missing column has weight 0."""

    n_b: Float[Array, " rows"]
    muons: Float[Array, ""]
    values: Float[Array, "quantities rows"]
    weights: Float[Array, "quantities rows"]


class _LocalFit(NamedTuple):
    quarks: RespondingQuarks
    leeway: dict[str, float]  # of the free parameters, over their usual sizes
    loss: float
    differences: Float[np.ndarray, "quantities rows"]
    converged: bool


def fit_cold(model: Model, free: Sequence[str] = (), *, n_b: tuple[float, float] | None = None) -> ColdFit:
    """Give a model the responding or paired quarks that best match its cold file's Y_s, Y_e, M_s and gap.

    Args:
        model: A model whose cold input has a composition.
        free: The parameters to vary. By default, all that those columns determine.
        n_b: The range fitted, in fm^-3. By default, the rows in which u and d are light. CFL rows are always
            left out, with a warning.
    """
    cold = extended_input(checked(model))
    if (composition := cold.composition()) is None:
        raise JaxfltError(
            "The cold input has no composition to fit. It needs a column Y_s, Y_e, M_s or Delta_ud, or "
            "CompOSE's eos.compo or eos.micro."
        )
    given, notes = _fitted_rows(composition, n_b)
    columns = _padded(given)
    names = [name.removeprefix("quarks.") for name in ([free] if isinstance(free, str) else free)]
    for name in names:
        require_choice("parameter of a cold fit", name, _STARTS)
    # The cutoff and the diquark coupling are nearly degenerate in their effect on the gap.
    names = names or [name for name in _STARTS if name != "cutoff"]

    kinds, reason = _candidate_models(given)
    fits = []
    for kind in kinds:
        own = {name: starts[0] for name, starts in _STARTS.items() if name in declarations_of(kind)}
        fits.append(
            _fit_determined_parameters(kind(cold, **own), [name for name in own if name in names], columns)
        )
    # Pairing has one more parameter, so it is chosen only if it halves the loss.
    best = min(fits, key=lambda x: (x.loss + _RESOLUTION**2) * (1 + ("diquark_coupling" in x.leeway)))

    if (cfl := composition.rows(composition.is_cfl)).n_b.size:
        densities = np.resize(cfl.n_b[:: len(cfl.n_b) // _MAX_ROWS + 1], _MAX_ROWS)
        y_s = _jitted(_strangeness)(_without_cold_input(best.quarks), densities)
        warn(cfl.cfl_warning(np.asarray(y_s)))
    declared = best.quarks.declarations()
    values = {name: float(getattr(best.quarks, name)) for name in declared}
    phase = "2SC" if "cutoff" in declared else "unpaired"
    return ColdFit(
        with_extension(model, best.quarks),
        parameters={f"quarks.{name}": values[name] for name in declared if name in best.leeway},
        leeway={
            f"quarks.{name}": scaled_leeway * (declared[name].scale or 1.0)
            for name, scaled_leeway in best.leeway.items()
        },
        undetermined={
            f"quarks.{name}": x for name, x in values.items() if name not in best.leeway and name in names
        },
        errors={
            name: float(np.abs(difference).max())
            for name, difference, weight in zip(TOLERANCES, best.differences, columns.weights, strict=True)
            if weight.any()
        },
        converged=best.converged,
        notes=[*notes, f"The quarks are {phase}, {reason}."],
    )


def _fitted_rows(
    composition: ColdComposition, n_b: tuple[float, float] | None
) -> tuple[ColdComposition, list[str]]:
    outside = (
        (composition.n_b < n_b[0]) | (composition.n_b > n_b[1]) if n_b else composition.is_chirally_broken
    )
    reasons = {
        "CFL": composition.is_cfl,
        "outside the range" if n_b else "too dilute for massless u and d": outside,
    }
    notes = [
        f"Left out as {why}: {composition.rows(rows).extent()}."
        for why, rows in reasons.items()
        if rows.any()
    ]
    kept = composition.rows(~composition.is_cfl & ~outside)
    if len(kept.n_b) < _MIN_ROWS:
        raise JaxfltError(
            " ".join([f"A cold fit needs {_MIN_ROWS} rows, and {len(kept.n_b)} are left.", *notes])
            + " Give a range of n_b that holds unpaired or 2SC rows."
        )
    return kept, [f"Fitted to {kept.extent()}.", *notes]


def _candidate_models(given: ColdComposition) -> tuple[list[type[RespondingQuarks]], str]:
    if "gap" in given.columns:
        return [
            PairedQuarks if np.any(given.columns["gap"] > LEAST_GAP) else RespondingQuarks
        ], "as the gap says"
    if given.mu_e is None:
        return [RespondingQuarks], "since the file has no gap or Y_e that could show pairing"
    return [RespondingQuarks, PairedQuarks], "which fits better; the file gives no gap"


def _padded(given: ColdComposition) -> _Columns:
    rows = np.linspace(0, len(given.n_b) - 1, _MAX_ROWS).round().astype(int)
    row_weight = 1 / np.sqrt(np.bincount(rows)[rows] * len(np.unique(rows)))
    known = {**given.columns, "mu_e": given.mu_e}
    values, weights = np.zeros((2, len(TOLERANCES), _MAX_ROWS))
    for index, (name, tolerance) in enumerate(TOLERANCES.items()):
        if (column := known.get(name)) is not None:
            values[index], weights[index] = column[rows], row_weight / tolerance
    if not weights.any():
        raise JaxfltError("A cold fit needs Y_s, Y_e, the strange mass or the gap, and the file has none.")
    muons = np.any(given.columns.get("y_mu", 0.0) > 0)
    return _Columns(*map(jnp.float64, (given.n_b[rows], muons, values, weights)))


def _fit_determined_parameters(quarks: RespondingQuarks, free: list[str], columns: _Columns) -> _LocalFit:
    """Fit from every start. While any parameter is undetermined, fix the least essential one and refit."""
    while True:
        starts = itertools.product(*(_STARTS[name] for name in free))
        fits = (_fit_from(quarks, dict(zip(free, start, strict=True)), columns) for start in starts)
        best = min(fits, key=lambda local_fit: local_fit.loss * (2 - local_fit.converged))
        if not (undetermined := [name for name in free if not best.leeway[name] <= 1]):
            return best
        free = [name for name in free if name != undetermined[0]]
        if undetermined[0] == "strange_mass":  # with no strange quarks, any mass that excludes them fits
            quarks = quarks.with_fields(strange_mass=best.quarks.strange_mass)


def _fit_from(quarks: RespondingQuarks, start: dict[str, float], columns: _Columns) -> _LocalFit:
    declared = quarks.declarations()
    size = np.array([declared[name].scale for name in declared])
    first = np.array([start.get(name, getattr(quarks, name)) for name in declared]) / size
    free = np.array([name in start for name in declared])
    low, high = (
        np.transpose([(max(x.low, x.above + 0.01 * (x.scale or 1.0)), x.high) for x in declared.values()])
        / size
    )
    best, converged, _, held = jax.device_get(
        _jitted(_minimise)(
            _without_cold_input(quarks),
            columns,
            first,
            np.where(free, low, first),
            np.where(free, high, first),
        )
    )
    # A parameter at its bound counts as determined: `mass_response` = 0, for one, is a constant mass.
    # The exception is `nonlinearity`, which reaches a bound only if the columns do not constrain it.
    varied = free & ~held
    at_bound = [np.inf if name == "nonlinearity" else 0.0 for name in declared]
    scaled_leeway = leeway(
        best.curvature * np.outer(varied, varied),
        jnp.maximum(np.sqrt(_SIGNIFICANT_CHANGE * best.loss), _RESOLUTION),
    )
    return _LocalFit(
        quarks.with_fields(**{name: jnp.float64(x) for name, x in zip(declared, best.x * size, strict=True)}),
        {
            name: float(x)
            for name, x in zip(declared, np.where(varied, scaled_leeway, at_bound), strict=True)
            if name in start
        },
        float(best.loss),
        best.extras,
        bool(converged),
    )


def _without_cold_input(quarks: RespondingQuarks) -> RespondingQuarks:
    """Drop the cold input. The cold composition does not need it, and its size would force recompilation."""
    return quarks.with_fields(cold=None)


def _jitted(function: Callable) -> Callable:
    return jax.jit(function, compiler_options=quick_to_compile())


def _minimise(quarks: RespondingQuarks, columns: _Columns, *start_and_bounds: Coordinates) -> Minimum:
    def residuals(x: Coordinates) -> tuple[Array, Array]:
        values = {
            name: x[i] * (declared.scale or 1.0)
            for i, (name, declared) in enumerate(quarks.declarations().items())
        }
        found = jax.vmap(quarks.with_fields(**values).cold_equilibrium, (0, None))(columns.n_b, columns.muons)
        differences = jnp.stack([found.y_s, -found.mu_q, found.m_s, found.gap]) - columns.values
        differences = jnp.where(found.converged[None], differences, jnp.nan)
        return (differences * columns.weights).ravel(), differences

    return least_squares(residuals, *start_and_bounds, max_steps=_MAX_STEPS)


def _strangeness(quarks: RespondingQuarks, n_b: Array) -> Array:
    return jax.vmap(quarks.cold_equilibrium)(n_b).y_s
