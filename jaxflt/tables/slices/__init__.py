"""One-dimensional equations of state, and their extraction from a table by a simulation's interpolation."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import exprel

from ...errors import JaxfltError
from ...numerics.arrays import Values
from ...numerics.convexity import equal_areas
from ...numerics.sampled_curves import Column
from ...thermo.trapped import Neutrinos
from ..beta_equilibrium import equilibrium_y_e
from ..check.resolution import ColdResolution
from ..lookup import Field, Lookup, interpolate, invert
from ..table import MUON_FIELD, Table, has_leptons

WITH_MUONS = "; Y_e stands for Y_e + Y_mu"
CORE_DENSITY = 0.01  # fm^-3
CORE_STEP, CRUST_STEP = 0.006, 0.1  # the largest steps in ln n_B above and below that density


@dataclass(frozen=True, eq=False, repr=False)
class Slice:
    """A one-dimensional equation of state in MeV and fm.

    From row to row, n_B and e rise and p never falls. A density jump is two rows of equal pressure.
    """

    n_b: Column  # fm^-3
    temperature: Column  # MeV
    y_e: Column  # electron fraction
    pressure: Column  # MeV/fm^3
    energy_density: Column  # MeV/fm^3
    entropy_per_baryon: Column  # k_B
    mu_b: Column  # MeV
    mu_q: Column  # MeV
    mu_e: Column  # MeV
    description: str  # what is held fixed along the slice, in words
    notes: tuple[str, ...]  # caveats and repairs, a sentence each
    table: Table | None = None  # the table that the slice was taken from
    y_l: float | None = None  # the lepton fraction, if p, e and s include trapped neutrinos

    def __repr__(self) -> str:
        return f"<Slice from {self.n_b[0]:.3g} to {self.n_b[-1]:.3g} fm^-3: {self.description}>"


COLUMNS = tuple(name for name, kind in Slice.__annotations__.items() if kind is Column)


class SlicePath(NamedTuple):
    """The quantities fixed along a slice. Without `y_e` or `y_l`, it is neutrinoless beta equilibrium."""

    y_e: float | None = None
    y_l: float | None = None
    temperature: float | None = None
    entropy: float | None = None

    def __str__(self) -> str:
        composition = "beta equilibrium" if self.y_e is None else f"Y_e = {self.y_e:g}"
        if self.y_l is not None:
            composition = f"Y_L = {self.y_l:g}, with trapped neutrinos in p, e and s,"
        thermal = f"T = {self.temperature:g} MeV" if self.entropy is None else f"s = {self.entropy:g} k_B"
        return f"{composition} at {thermal}"


def sample_densities(nodes: Column) -> Column:
    """Return `nodes` with enough densities between them for linear interpolation to be accurate."""
    parts = [nodes[:1]]
    for low, high in itertools.pairwise(nodes):
        steps = math.ceil(math.log(high / low) / (CORE_STEP if high > CORE_DENSITY else CRUST_STEP))
        parts.append(np.geomspace(low, high, steps + 1)[1:])
    return np.concatenate(parts)


def table_slice(table: Table, lookup: Lookup, path: SlicePath = SlicePath()) -> Slice:  # noqa: B008
    """Interpolate `table` along a path. The default is beta equilibrium at the lowest T."""
    y_e, y_l, temperature, entropy = path
    for name, value in (("y_e", y_e), ("temperature", temperature)):
        low, high = getattr(table.grid, name)[[0, -1]]
        if value is not None and not low * (1 - 1e-9) <= value <= high * (1 + 1e-9):
            raise JaxfltError(
                f"{name} = {value:g} is outside the table, which runs from {low:g} to {high:g}."
            )
    if y_e is None and not has_leptons(table):
        raise JaxfltError("The table has no electrons, and so no beta equilibrium. Build it with leptons.")
    temperature = float(table.temperature[0]) if temperature is None else temperature
    fields = {
        name: jnp.asarray(table.fields[name]) for name in ("entropy_per_baryon", "mu_b", "mu_q", "mu_e")
    }
    if y_l is not None:
        n_nodes, t_nodes, y_e_nodes = np.ix_(table.n_b, table.temperature, table.y_e)
        fields["entropy_per_baryon"] += (
            Neutrinos.of_density(n_nodes * (y_l - y_e_nodes), t_nodes).entropy_density / n_nodes
        )
    n_b = sample_densities(table.n_b)

    def evaluate(n_b: np.ndarray, y_e: np.ndarray) -> dict[str, np.ndarray]:
        densities, fractions = map(jnp.asarray, np.broadcast_arrays(n_b, y_e))
        target = jnp.asarray(math.log(temperature) if entropy is None else float(entropy))
        found = _interpolate_columns(lookup, fields, densities, fractions, target, entropy is not None)
        return {name: np.asarray(column) for name, column in found.items()}

    notes = []
    if y_e is None:
        plane = evaluate(n_b[:, None], table.y_e[None])
        residual = plane["mu_q"] + plane["mu_e"]
        if y_l is not None:  # solve Y_e + Y_nu - Y_L = 0, which is smooth where the neutrinos vanish
            residual = plane["y_e"] + Neutrinos(residual, plane["temperature"]).density / plane["n_b"] - y_l
        fractions = equilibrium_y_e(table.y_e, residual)
        if (at_edge := np.isin(fractions, table.y_e[[0, -1]])).any():
            notes.append(
                f"Beta equilibrium lies beyond the table's Y_e at {spans(n_b, at_edge)}; "
                "there the slice follows the table's edge, as a simulation does."
            )
    else:
        fractions = np.full_like(n_b, y_e)
    columns = evaluate(n_b, fractions)
    if (at_edge := columns.pop("beyond")).any():
        notes.append(
            f"That entropy lies beyond the table's T at {spans(n_b, at_edge)}; "
            "there the slice follows its edge."
        )
    if y_l is not None:
        pressure = np.asarray(Neutrinos.of_density(n_b * (y_l - fractions), columns["temperature"]).pressure)
        columns["pressure"] = columns["pressure"] + pressure
        columns["energy_density"] = columns["energy_density"] + 3 * pressure
    description = f"{path._replace(temperature=temperature)}, interpolated from a table"
    if MUON_FIELD in table.fields:
        description += WITH_MUONS
    matter = stable_slice(columns, description, notes)
    return replace(
        matter, notes=(*matter.notes, *_acausal_interpolation(table, matter)), table=table, y_l=y_l
    )


def _acausal_interpolation(table: Table, matter: Slice) -> list[str]:
    slope = np.diff(matter.pressure) / np.diff(matter.energy_density) * (matter.n_b[1:] > CORE_DENSITY)
    if slope.max() < 1:
        return []
    resolution = ColdResolution(table.grid)
    for index in range(len(table.y_e)):
        resolution.add(index, table.plane(index))
    return [
        f"Interpolation between the table's nodes is acausal at {spans(matter.n_b[1:], slope >= 1)}, where "
        f"dp/de reaches {slope.max():.3g}. {resolution.advice()}"
    ]


@eqx.filter_jit
def _interpolate_columns(
    lookup: Lookup, fields: dict[str, Field], n_b: Values, y_e: Values, target: Values, isentropic: bool
) -> dict[str, Values]:
    """Interpolate every column at the T where ln T, or the entropy if `isentropic`, equals `target`."""
    axes = lookup.axes
    n, y = axes.log_n.place(jnp.log(n_b)), axes.y_e.place(y_e)
    log_t, beyond = jnp.full_like(n_b, target), jnp.zeros(n_b.shape, bool)
    if isentropic:
        place = invert(fields["entropy_per_baryon"], n, target, y)
        log_t, beyond = axes.log_t.coordinate(place), (place.weight < 0) | (place.weight > 1)
    pressure, energy_density, _ = lookup.matter(n_b, log_t, y_e)
    point = dict(n_b=n_b, temperature=jnp.exp(log_t), y_e=y_e, beyond=beyond)
    others = {name: interpolate(field, n, axes.log_t.place(log_t), y) for name, field in fields.items()}
    return point | others | dict(pressure=pressure, energy_density=energy_density)


def stable_slice(columns: Mapping[str, Column], description: str, notes: Iterable[str] = ()) -> Slice:
    """Make a mechanically stable slice: keep the rows of positive p, and put jumps where p would fall."""
    notes = list(notes)
    rows = np.stack([np.asarray(columns[name]) for name in COLUMNS], axis=1)
    n_b, pressure = rows[:, 0], rows[:, COLUMNS.index("pressure")]
    usable = np.isfinite(pressure + columns["energy_density"]) & (pressure > 0)
    runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    runs = runs[np.diff(runs)[:, 0] >= 8]
    if not len(runs):
        raise JaxfltError(f"There is no matter of positive pressure along this path: {description}.")
    start, stop = runs[np.argmax(n_b[runs[:, 1] - 1] - n_b[runs[:, 0]])]
    if stop - start < len(rows):
        notes.append(
            f"The slice keeps {n_b[start]:.4g} to {n_b[stop - 1]:.4g} fm^-3, since at "
            f"{spans(n_b, ~usable)} there is no state of positive pressure."
        )
    rows = _maxwell_construction(rows[start:stop], notes)
    energy_density = rows[:, COLUMNS.index("energy_density")]
    # Where radiation dominates, e is constant to within the interpolation's error.
    rows = rows[np.diff(np.maximum.accumulate(energy_density), prepend=0) > 1e-12 * energy_density]
    return Slice(
        **dict(zip(COLUMNS, rows.T.copy(), strict=True)), description=description, notes=tuple(notes)
    )


def _maxwell_construction(
    rows: Float[np.ndarray, "rows columns"], notes: list[str]
) -> Float[np.ndarray, "kept columns"]:
    """Replace each range where p falls by two rows of one pressure, by Maxwell's equal-area rule.

    That pressure is the integral of p dv over the range, divided by its width in v = 1 / n_B.
    """
    column = COLUMNS.index("pressure")
    n_b, pressure = rows[:, 0], rows[:, column]
    # The tilt makes a plateau that is flat to rounding count as falling, so that it too becomes a jump.
    tilted = pressure * (1 - 1e-10 * np.arange(len(rows)))
    volumes = -np.gradient(1 / n_b)
    kept, falls = [], np.zeros(len(rows), bool)
    for start, stop in itertools.pairwise(equal_areas(tilted, volumes)[1]):
        if stop - start == 1:
            kept.append(rows[start])
            continue
        plateau = np.average(pressure[start:stop], weights=volumes[start:stop])
        falls[start:stop] = np.ptp(pressure[start:stop]) > 1e-3 * plateau
        for inside, outside in ((start, max(start - 1, 0)), (stop - 1, min(stop, len(rows) - 1))):
            span = pressure[outside] - pressure[inside]
            weight = np.clip((plateau - pressure[inside]) / span, 0, 0.99) if span else 0.0
            kept.append(rows[inside] + weight * (rows[outside] - rows[inside]))
            kept[-1][column] = plateau
    if falls.any():
        fall = np.max(1 - pressure / np.maximum.accumulate(pressure))
        notes.append(
            f"Pressure falls with density, by up to {fall:.1%}, which no star can hold. "
            f"Jumps of equal area bridge {spans(n_b, falls)}."
        )
    result = np.array(kept)
    result[:, column] = np.maximum.accumulate(result[:, column])
    return result


def spans(n_b: Column, marked: np.ndarray) -> str:
    """Describe the ranges of marked densities, with only the three highest given in full."""
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    ranges = ", ".join(
        " to ".join(dict.fromkeys(f"{n_b[row]:.3g}" for row in (start, stop - 1)))
        for start, stop in runs[-3:]
    )
    return f"{ranges} fm^-3" + (f" and {len(runs) - 3} more below" if len(runs) > 3 else "")


def pseudo_enthalpy(pressure: Column, energy_density: Column) -> Column:
    """The integral of dp / (e + p) from the first row, taking p / (e + p) as a power of p between rows."""
    ratio = pressure / (energy_density + pressure)
    mean = ratio[:-1] * exprel(np.diff(np.log(ratio)))
    return np.append(0.0, np.cumsum(mean * np.diff(np.log(pressure))))


def first_law_density(n_b: Column, pressure: Column, energy_density: Column) -> Column:
    """The n_B that dn / n = de / (e + p) gives, equal to `n_b` near twice the saturation density."""
    density = (energy_density + pressure) * np.exp(-pseudo_enthalpy(pressure, energy_density))
    anchor = np.argmin(np.abs(np.log(n_b / 0.32)))
    return density * (n_b[anchor] / density[anchor])
