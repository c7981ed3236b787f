"""One-dimensional slices of a model or a table, and the stars that are built from them."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..errors import JaxfltError, JaxfltWarning, warn
from ..numerics.sampled_curves import Column
from ..tables.lookup import Lookup
from ..tables.slices import (
    COLUMNS,
    CORE_DENSITY,
    WITH_MUONS,
    Slice,
    SlicePath,
    first_law_density,
    pseudo_enthalpy,
    sample_densities,
    spans,
    stable_slice,
    table_slice,
)
from ..tables.table import Table
from ..thermo import ColdEoS, Model, beta_equilibrium, state, state_at_entropy, state_at_lepton_fraction
from ..thermo.with_nuclei import without_nuclei
from ..transition.cold.matching import matched
from .barotrope import Crust, barotrope, with_chosen_crust
from .layers import Barotrope, Layer, Matter, SampledLayer, Samples
from .sampling import DENSEST, THINNEST
from .sequence import StarSequence, star_sequence
from .structure import star

STELLAR_PATH = "cold beta equilibrium"
LAYER_ROWS = 400
PROFILE_STEPS = 512
WARMEST_COLD_SLICE = 1.0  # MeV; above this, thermal pressure expands the outer layers of a star


class Interior(NamedTuple):
    """A static star, from the centre to the surface. A jump has two rows at one radius."""

    radius: Column  # km
    mass: Column  # enclosed, in solar masses
    n_b: Column
    temperature: Column
    y_e: Column


def eos_slice(
    source: Model | Table,
    *,
    y_e: float | None = None,
    y_l: float | None = None,
    temperature: float | None = None,
    entropy: float | None = None,
    composition: bool = True,
) -> Slice:
    """Matter along one path in (n_B, T, Y_e). By default, beta equilibrium at the source's lowest T.

    A table is interpolated as simulation codes do it, so that initial data made from the slice match the
    table. A model's cold beta equilibrium is the matter of its stars. Each note is also a warning.

    Args:
        source: A model or a table.
        y_e: A fixed electron fraction.
        y_l: A fixed Y_e + Y_nu, with neutrinos trapped, in place of `y_e`.
        temperature: A fixed T, in MeV.
        entropy: A fixed entropy per baryon, in k_B, in place of `temperature`.
        composition: If false, a model's cold beta equilibrium has only n_B, p, e and mu_B, and compiles in
            about half the time.
    """
    if temperature is not None and entropy is not None:
        raise JaxfltError("Give temperature or entropy, not both.")
    if y_e is not None and y_l is not None:
        raise JaxfltError("Give y_e or y_l, not both.")
    path = SlicePath(y_e, y_l, temperature, entropy)
    for name, value in path._asdict().items():
        if value is not None and not 0 <= value < math.inf:
            raise JaxfltError(f"{name} must be finite and not negative, but is {value}.")
    if isinstance(source, Table):
        found = table_slice(source, Lookup(source), path)
    elif not isinstance(source, Model):
        raise JaxfltError(f"A slice needs a Model or a Table, not {type(source).__name__}.")
    elif y_e is None and y_l is None and not temperature and not entropy:
        found = _stellar_slice(source) if composition else bare_slice(source)
    else:
        found = _model_slice(source, path)
    if isinstance(source, Model) and source.constituents.has_muons:
        found = dataclasses.replace(found, description=found.description + WITH_MUONS)
    for note in found.notes:
        warn(note)
    return found


def _model_slice(model: Model, path: SlicePath) -> Slice:
    domain, (y_e, y_l, temperature, entropy) = model.domain(), path
    low, high = np.clip(np.asarray(domain.n_b), THINNEST, DENSEST)
    n_b = sample_densities(np.unique([low, np.clip(CORE_DENSITY, low, high), high]))
    temperature = float(np.asarray(domain.temperature[0])) if temperature is None else temperature
    if entropy is not None:
        if y_e is None and y_l is None:
            raise JaxfltError(
                "A model's isentropic slice needs y_e or y_l. For beta equilibrium, slice its table."
            )
        matter = state_at_entropy(model, n_b, entropy, y_e, y_l=y_l)
    elif y_l is not None:
        matter = state_at_lepton_fraction(model, n_b, temperature, y_l)
    else:
        matter = (
            beta_equilibrium(model, n_b, temperature) if y_e is None else state(model, n_b, temperature, y_e)
        )
    columns = {name: getattr(matter, name) for name in COLUMNS}
    return dataclasses.replace(stable_slice(columns, str(path._replace(temperature=temperature))), y_l=y_l)


def bare_slice(matter: Model | ColdEoS | Barotrope) -> Slice:
    """The matter of stars, with its crust and sharp jumps. Only n_B, p, e and mu_B are not NaN."""
    return stable_slice(_distinct(_bare_columns(barotrope(matter))), STELLAR_PATH)


def _stellar_slice(model: Model) -> Slice:
    """The barotrope of a model's cold stars as a slice, with the composition of each phase."""
    eos = barotrope(model)
    columns = _bare_columns(eos)
    n_b, pressure, energy_density = (columns[name] for name in Matter._fields)
    from_phases = ("temperature", "y_e", "entropy_per_baryon", "mu_q", "mu_e")
    core = eos.crust_layers * LAYER_ROWS
    phases = [(model, slice(core, None))]
    if eos.hadronic_layers and (transition := model.transition()):
        onset = eos.hadronic_layers * LAYER_ROWS
        quarks = matched(transition.quarks, lambda _: (pressure[onset - 1], energy_density[onset - 1]))
        phases = [(transition.hadrons, slice(core, onset)), (quarks, slice(onset, None))]
    for phase, rows in phases:
        uniform = without_nuclei(phase)
        matter = beta_equilibrium(uniform, n_b[rows], uniform.domain().temperature[0])
        for name in from_phases:
            columns[name][rows] = getattr(matter, name)

    columns = _distinct(columns)
    n_b, known, notes = columns["n_b"], np.isfinite(columns["y_e"]), []
    if not known.any():
        raise JaxfltError("The model has no cold beta equilibrium. Give it leptons, or fix y_e.")
    if not known.all():
        columns |= {name: np.interp(n_b, n_b[known], columns[name][known]) for name in from_phases}
        origin = ", from the crust" if core else ""
        notes.append(
            f"At {spans(n_b, ~known)} only p and e are known{origin}. "
            "Y_e, mu_q and mu_e there are the nearest known ones; a table's slice has the true values."
        )
    return stable_slice(columns, STELLAR_PATH, notes)


def _bare_columns(eos: Barotrope) -> dict[str, Column]:
    """`LAYER_ROWS` states of each layer, spaced geometrically in enthalpy to resolve the outer crust."""
    parts = []
    for layer, edge in zip(eos.layers, eos.edges, strict=False):
        outer = _layer_at(layer, jnp.full(LAYER_ROWS, layer.low))
        start = float(edge) or max(float(outer.pressure[0] / outer.energy_density[0]), 1e-8)
        depth = np.geomspace(start, start + float(layer.high - layer.low), LAYER_ROWS) - start
        parts.append(_layer_at(layer, layer.low + depth))
    n_b, pressure, energy_density = (np.concatenate(column) for column in zip(*parts, strict=True))
    # Readers take logarithms, so a self-bound surface gets a tiny positive pressure.
    pressure[0] = max(pressure[0], 1e-12 * energy_density[0])
    known = dict(
        n_b=n_b, pressure=pressure, energy_density=energy_density, mu_b=(energy_density + pressure) / n_b
    )
    return {name: known.get(name, np.full_like(n_b, np.nan)) for name in COLUMNS}


@eqx.filter_jit
def _layer_at(layer: Layer, x: Samples) -> Matter:
    return layer.at(x)


def _distinct(columns: dict[str, Column]) -> dict[str, Column]:
    """Drop the rows that repeat a density, as where two layers meet with no jump."""
    rises = np.diff(np.maximum.accumulate(columns["n_b"]), prepend=0) > 1e-9 * columns["n_b"]
    return {name: column[rises] for name, column in columns.items()}


def slice_barotrope(matter: Slice) -> Barotrope:
    """The barotrope of a slice, in two layers that meet at its sharpest rise in density."""
    # At a fixed T, the thinnest matter is radiation, which has no surface. The star ends above it.
    p_over_e = matter.pressure / matter.energy_density
    inside = slice(np.argmax(p_over_e <= 1.5 * p_over_e.min()), None)
    pressure, energy_density = matter.pressure[inside], matter.energy_density[inside]
    x = pseudo_enthalpy(pressure, energy_density)
    n_b = first_law_density(matter.n_b[inside], pressure, energy_density)
    x += math.log((energy_density[0] + pressure[0]) / n_b[0])
    sharpness = np.diff(n_b, append=n_b[-1]) * (n_b > 0.1) / (np.diff(x, append=x[-1]) + 1e-4)
    boundary = x[np.argmax(sharpness)]
    # Repeating the last row up to a round size lets slices of any length share one compiled solver.
    nodes = [
        jnp.asarray(np.pad(rows, (0, -len(x) % 2048), "edge"))
        for rows in (x, pressure, energy_density + pressure)
    ]
    windows = np.clip([[x[0], boundary - 1e-13], [boundary + 1e-13, x[-1]]], x[0], x[-1])
    return Barotrope(
        tuple(SampledLayer(*map(jnp.asarray, window), *nodes) for window in windows), jnp.asarray(True)
    )


def table_stars(
    table: Table,
    *,
    entropy: float | None = None,
    y_e: float | None = None,
    y_l: float | None = None,
    crust: Crust = "auto",
) -> StarSequence:
    """Solve the stars of a table's slice, which by default is beta equilibrium at its lowest temperature."""
    matter = eos_slice(table, entropy=entropy, y_e=y_e, y_l=y_l)
    if entropy is None and table.temperature[0] > WARMEST_COLD_SLICE:
        warn(f"The table starts at T = {table.temperature[0]:.3g} MeV, so its coldest stars are warm.")
    eos = with_chosen_crust(slice_barotrope(matter), crust, hot=entropy is not None)
    with _without_causality_warning():
        return star_sequence(eos)


@contextlib.contextmanager
def _without_causality_warning() -> Iterator[None]:
    """Between a table's nodes, log p can be steeper than the matter is. The slice's own notes say where."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*faster than light", JaxfltWarning)
        yield


def star_interior(matter: Slice, mass: float) -> Interior:
    """The radial profile of the slice's stable star of `mass`, in solar masses."""
    with _without_causality_warning():
        profile = star(slice_barotrope(matter), mass=mass, steps=PROFILE_STEPS).profile
    pressure, energy_density = np.asarray(profile.pressure), np.asarray(profile.energy_density)
    # e rises strictly along a slice, so that unlike p it tells the two sides of a jump apart.
    n_b, temperature, y_e = (
        np.interp(energy_density, matter.energy_density, rows)
        for rows in (matter.n_b, matter.temperature, matter.y_e)
    )
    if pressure[-1] > 0.01 * pressure[0]:
        raise JaxfltError(
            f"The star has no surface: its matter ends at {n_b[-1]:.3g} fm^-3, where the pressure is still "
            f"{pressure[-1]:.3g} MeV/fm^3. Use matter that is colder, or reaches a lower density."
        )
    return Interior(np.asarray(profile.radius), np.asarray(profile.mass), n_b, temperature, y_e)
