"""Fit the strange mass and the pairing of a model's quarks to the composition of its own cold input."""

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

# The form cannot match an NJL model exactly, so most of the loss is there whatever the parameters.
_TELLING = 0.1  # a change of the loss by this share tells two models apart
_RESOLUTION = 0.01  # of the tolerances; even exact columns leave a parameter open if it moves them by less
# Starts that span the published NJL models and the bag. A parameter that is left open takes the first value.
_STARTS = {
    "nonlinearity": (0.0,),
    "mass_response": (0.0, 100.0, 300.0),
    "strange_mass": (450.0, 300.0, 100.0),
    "diquark_coupling": (2.0, 2.8),
    "cutoff": (602.3,),
}
_MOST_ROWS, _FEWEST_ROWS, _MAX_STEPS = 64, 3, 200


@dataclasses.dataclass(frozen=True)
class ColdFit:
    """The fitted `model`, whose quarks are `RespondingQuarks` or `PairedQuarks`. Print it for a report."""

    model: Model  # with the fitted quarks
    parameters: dict[str, float]  # those that the columns determine
    leeway: dict[str, float]  # the change that raises the loss by a tenth, with the others refitted
    undetermined: dict[str, float]  # the others, with the values that they were left at
    errors: dict[str, float]  # the largest in each column, in MeV but for Y_s
    converged: bool  # whether a further step would gain nothing
    notes: list[str]  # which rows were used, and which phase was found

    def __str__(self) -> str:
        lines = [f"{'Converged' if self.converged else 'Did not converge'}.", *self.notes, ""]
        lines.append(f"{'parameter':<30}{'value':>12}{'leeway':>12}")
        lines += [f"{name:<30}{x:>12.6g}{self.leeway[name]:>12.2g}" for name, x in self.parameters.items()]
        lines += [
            f"{name:<30}{x:>12.6g}  not determined by the columns" for name, x in self.undetermined.items()
        ]
        lines += ["", f"{'column':<30}{'largest error':>24}"]
        lines += [f"{name + ' (MeV)' * (name != 'y_s'):<30}{x:>24.2g}" for name, x in self.errors.items()]
        return "\n".join(lines)


class _Columns(NamedTuple):
    """Padded to one length, so that every file shares the compiled fit. Rows weigh 0 in a missing column."""

    n_b: Float[Array, " rows"]
    muons: Float[Array, ""]
    values: Float[Array, "quantities rows"]
    weights: Float[Array, "quantities rows"]


class _Attempt(NamedTuple):
    quarks: RespondingQuarks
    leeway: dict[str, float]  # of the free parameters, over their usual sizes
    loss: float
    misses: Float[np.ndarray, "quantities rows"]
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
    if (whole := cold.composition()) is None:
        raise JaxfltError(
            "The cold input has no composition to fit. It needs a column Y_s, Y_e, M_s or Delta_ud, or "
            "CompOSE's eos.compo or eos.micro."
        )
    given, notes = _fitted_rows(whole, n_b)
    columns = _padded(given)
    names = [name.removeprefix("quarks.") for name in ([free] if isinstance(free, str) else free)]
    for name in names:
        require_choice("parameter of a cold fit", name, _STARTS)
    # The gap hardly tells the cutoff from the coupling.
    names = names or [name for name in _STARTS if name != "cutoff"]

    kinds, reason = _kinds(given)
    attempts = []
    for kind in kinds:
        own = {name: starts[0] for name, starts in _STARTS.items() if name in declarations_of(kind)}
        attempts.append(_determined(kind(cold, **own), [name for name in own if name in names], columns))
    # Pairing has one more parameter, so it must earn its place.
    best = min(attempts, key=lambda x: (x.loss + _RESOLUTION**2) * (1 + ("diquark_coupling" in x.leeway)))

    if (cfl := whole.rows(whole.is_cfl)).n_b.size:
        densities = np.resize(cfl.n_b[:: len(cfl.n_b) // _MOST_ROWS + 1], _MOST_ROWS)
        y_s = _jitted(_strangeness)(_bare(best.quarks), densities)
        warn(cfl.cfl_warning(np.asarray(y_s)))
    declared = best.quarks.declarations()
    values = {name: float(getattr(best.quarks, name)) for name in declared}
    phase = "2SC" if "cutoff" in declared else "unpaired"
    return ColdFit(
        with_extension(model, best.quarks),
        parameters={f"quarks.{name}": values[name] for name in declared if name in best.leeway},
        leeway={f"quarks.{name}": room * (declared[name].scale or 1.0) for name, room in best.leeway.items()},
        undetermined={
            f"quarks.{name}": x for name, x in values.items() if name not in best.leeway and name in names
        },
        errors={
            name: float(np.abs(miss).max())
            for name, miss, weight in zip(TOLERANCES, best.misses, columns.weights, strict=True)
            if weight.any()
        },
        converged=best.converged,
        notes=[*notes, f"The quarks are {phase}, {reason}."],
    )


def _fitted_rows(
    whole: ColdComposition, n_b: tuple[float, float] | None
) -> tuple[ColdComposition, list[str]]:
    outside = (whole.n_b < n_b[0]) | (whole.n_b > n_b[1]) if n_b else whole.is_chirally_broken
    reasons = {"CFL": whole.is_cfl, "outside the range" if n_b else "too thin for massless u and d": outside}
    notes = [
        f"Left out as {why}: {whole.rows(rows).extent()}." for why, rows in reasons.items() if rows.any()
    ]
    kept = whole.rows(~whole.is_cfl & ~outside)
    if len(kept.n_b) < _FEWEST_ROWS:
        raise JaxfltError(
            " ".join([f"A cold fit needs {_FEWEST_ROWS} rows, and {len(kept.n_b)} are left.", *notes])
            + " Give a range of n_b that holds unpaired or 2SC rows."
        )
    return kept, [f"Fitted to {kept.extent()}.", *notes]


def _kinds(given: ColdComposition) -> tuple[list[type[RespondingQuarks]], str]:
    if "gap" in given.columns:
        return [
            PairedQuarks if np.any(given.columns["gap"] > LEAST_GAP) else RespondingQuarks
        ], "as the gap says"
    if given.mu_e is None:
        return [RespondingQuarks], "for want of a gap or a Y_e that could tell"
    return [RespondingQuarks, PairedQuarks], "which fits better; the file gives no gap"


def _padded(given: ColdComposition) -> _Columns:
    rows = np.linspace(0, len(given.n_b) - 1, _MOST_ROWS).round().astype(int)
    share = 1 / np.sqrt(np.bincount(rows)[rows] * len(np.unique(rows)))
    known = {**given.columns, "mu_e": given.mu_e}
    values, weights = np.zeros((2, len(TOLERANCES), _MOST_ROWS))
    for index, (name, tolerance) in enumerate(TOLERANCES.items()):
        if (column := known.get(name)) is not None:
            values[index], weights[index] = column[rows], share / tolerance
    if not weights.any():
        raise JaxfltError("A cold fit needs Y_s, Y_e, the strange mass or the gap, and the file has none.")
    muons = np.any(given.columns.get("y_mu", 0.0) > 0)
    return _Columns(*map(jnp.float64, (given.n_b[rows], muons, values, weights)))


def _determined(quarks: RespondingQuarks, free: list[str], columns: _Columns) -> _Attempt:
    """Fit, and while the columns leave any parameter open, hold the least essential and fit again."""
    while True:
        starts = itertools.product(*(_STARTS[name] for name in free))
        attempts = (_attempt(quarks, dict(zip(free, start, strict=True)), columns) for start in starts)
        best = min(attempts, key=lambda attempt: attempt.loss * (2 - attempt.converged))
        if not (open_ones := [name for name in free if not best.leeway[name] <= 1]):
            return best
        free = [name for name in free if name != open_ones[0]]
        if open_ones[0] == "strange_mass":  # with no strange quarks, any mass that keeps them out will do
            quarks = quarks.with_fields(strange_mass=best.quarks.strange_mass)


def _attempt(quarks: RespondingQuarks, start: dict[str, float], columns: _Columns) -> _Attempt:
    declared = quarks.declarations()
    size = np.array([declared[name].scale for name in declared])
    first = np.array([start.get(name, getattr(quarks, name)) for name in declared]) / size
    free = np.array([name in start for name in declared])
    low, high = (
        np.transpose([(max(x.low, x.above + 0.01 * (x.scale or 1.0)), x.high) for x in declared.values()])
        / size
    )
    best, converged, _, held = jax.device_get(
        _jitted(_minimum)(
            _bare(quarks), columns, first, np.where(free, low, first), np.where(free, high, first)
        )
    )
    # A mass may be constant, which is a bound of c. A bound of d only shows that the columns do not hold it.
    moving = free & ~held
    at_bound = [np.inf if name == "nonlinearity" else 0.0 for name in declared]
    room = leeway(
        best.curvature * np.outer(moving, moving), jnp.maximum(np.sqrt(_TELLING * best.loss), _RESOLUTION)
    )
    return _Attempt(
        quarks.with_fields(**{name: jnp.float64(x) for name, x in zip(declared, best.x * size, strict=True)}),
        {
            name: float(x)
            for name, x in zip(declared, np.where(moving, room, at_bound), strict=True)
            if name in start
        },
        float(best.loss),
        best.extras,
        bool(converged),
    )


def _bare(quarks: RespondingQuarks) -> RespondingQuarks:
    """Cold composition does not depend on the cold input, whose size would make each file compile anew."""
    return quarks.with_fields(cold=None)


def _jitted(function: Callable) -> Callable:
    return jax.jit(function, compiler_options=quick_to_compile())


def _minimum(quarks: RespondingQuarks, columns: _Columns, *start_and_bounds: Coordinates) -> Minimum:
    def residuals(x: Coordinates) -> tuple[Array, Array]:
        values = {
            name: x[i] * (declared.scale or 1.0)
            for i, (name, declared) in enumerate(quarks.declarations().items())
        }
        found = jax.vmap(quarks.with_fields(**values).cold_equilibrium, (0, None))(columns.n_b, columns.muons)
        misses = jnp.stack([found.y_s, -found.mu_q, found.m_s, found.gap]) - columns.values
        misses = jnp.where(found.converged[None], misses, jnp.nan)
        return (misses * columns.weights).ravel(), misses

    return least_squares(residuals, *start_and_bounds, max_steps=_MAX_STEPS)


def _strangeness(quarks: RespondingQuarks, n_b: Array) -> Array:
    return jax.vmap(quarks.cold_equilibrium)(n_b).y_s
