"""An acceptance test for a table: a static star, evolved in time with it, must stay in equilibrium."""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from ...constants import MEV_FM3_IN_PER_KM2, SOLAR_MASS_KM, SPEED_OF_LIGHT
from ...errors import JaxfltError
from ...numerics.multilinear import resampled
from ...numerics.platforms import cpu_by_default
from ...numerics.sampled_curves import Column
from ...tables.beta_equilibrium import equilibrium_y_e
from ...tables.lookup import Lookup
from ...tables.slices import Slice, table_slice
from ...tables.table import Table
from ...thermo import ColdEoS, Model
from ..eos_slice import Interior, bare_slice, star_interior
from ..layers import Barotrope
from .faults import Fault
from .gr1d_rules import Stop, gr1d_temperature_notes
from .hydro import Fluid, Primitive, Solver
from .report import Evolution, Failure, Gr1dStop, Snapshot

Initial: TypeAlias = Model | ColdEoS | Barotrope | Slice

KM_PER_MS = SPEED_OF_LIGHT / 1e8
SAMPLE_INTERVAL = 0.002  # ms; about the time that light takes to cross the central zone
ATMOSPHERE = 1e-10  # fm^-3
OUTER_RADIUS = 1.2  # in radii of the star


def evolve(
    table: Table,
    *,
    mass: float = 1.4,
    time: float = 3.5,
    zones: int = 160,
    initial: Initial | None = None,
    tolerance: float = 0.02,
    progress: Callable[[float], None] | None = None,
) -> Evolution:
    """Evolve a static star in spherical general relativity, using a table as simulation codes do.

    The table passes if no conservative-to-primitive recovery fails, and the star's mean density is steady.
    The evolution runs on the CPU, unless `JAX_PLATFORMS` or `jax.default_device` says otherwise.

    Args:
        table: From `load_table` or `build_table`.
        mass: Gravitational mass, in solar masses.
        time: The duration, in ms.
        zones: Radial zones. The cost grows as their square.
        initial: The matter of the first star. By default, the table's own cold slice in beta equilibrium.
        tolerance: The largest relative amplitude of the mean density that passes.
        progress: Called with the time reached, in ms.
    """
    if not isinstance(table, Table):
        raise JaxfltError(f"evolve needs a Table, not {type(table).__name__}. Use load_table or build_table.")
    for name, value in (("mass", mass), ("time", time), ("tolerance", tolerance)):
        if not 0 < value < math.inf:
            raise JaxfltError(f"{name} must be positive and finite, not {value}.")
    if zones < 32:
        raise JaxfltError(f"zones must be at least 32, not {zones}.")
    with cpu_by_default():
        return _evolved(table, mass, time, zones, initial, tolerance, progress)


def _evolved(
    table: Table,
    mass: float,
    time: float,
    zones: int,
    initial: Initial | None,
    tolerance: float,
    progress: Callable[[float], None] | None,
) -> Evolution:
    lookup = Lookup(table)
    interior, notes = _initial_star(table, lookup, initial, mass)
    notes += _table_notes(table, interior)
    solver = Solver(
        lookup, lookup.ambiguous_nodes(), jnp.asarray(_mesh(interior, zones)), jnp.asarray(ATMOSPHERE)
    )
    faces = np.asarray(solver.faces)
    radius, volume = (faces[1:] + faces[:-1]) / 2, 4 * np.pi / 3 * np.diff(faces**3)

    def sample(fluid: Fluid) -> list[float]:
        baryons, _, momentum, energy = map(np.asarray, fluid.conserved)
        n_b = np.asarray(fluid.primitive.n_b)
        # Weighting the momentum by r picks out the fundamental mode, whose displacement grows like r.
        return [
            float(fluid.time) / KM_PER_MS,
            n_b[0],
            np.average(n_b, weights=baryons * volume),
            baryons @ volume,
            energy @ volume,
            momentum @ (radius * volume),
        ]

    fluid = first = last = solver.start(_zone_averages(interior, table, faces))
    history = [sample(first)]
    for until in np.linspace(0, time, math.ceil(time / SAMPLE_INTERVAL) + 1)[1:]:
        fluid = solver.advance(fluid, jnp.asarray(until * KM_PER_MS))
        if np.asarray(fluid.tally.faults)[Fault.NOT_FINITE]:
            break
        history.append(sample(last := fluid))
        if progress:
            progress(until)

    times, central, mean, baryons, energy, pulsation = np.transpose(history)
    tally = jax.device_get(fluid.tally)
    stop = (
        Gr1dStop(Stop(int(tally.stop)).name.lower(), *_event_fields(tally.stop_record))
        if tally.stop >= 0
        else None
    )
    return Evolution(
        mass=float(energy[0]) * MEV_FM3_IN_PER_KM2 / SOLAR_MASS_KM,
        radius=float(interior.radius[-1]),
        times=times,
        central_densities=central,
        baryon_drift=float(np.abs(baryons / baryons[0] - 1).max()),
        mass_drift=float(np.abs(energy / energy[0] - 1).max()),
        frequency=fundamental_frequency(times, pulsation),
        recoveries=int(tally.recoveries),
        floored_recoveries=int(tally.floored),
        failures=tuple(
            Failure(fault.name.lower(), int(count), *_event_fields(record))
            for fault, count, record in zip(Fault, tally.faults, tally.first, strict=True)
            if count
        ),
        before=_snapshot(radius, first),
        after=_snapshot(radius, last),
        tolerance=tolerance,
        # GR1D's own scheme cools a steep gradient far more than this one does.
        notes=tuple(notes + ([] if stop else gr1d_temperature_notes(interior))),
        mean_densities=mean,
        gr1d_stop=stop,
    )


def _event_fields(recorded: Column) -> tuple[float, float, float, float, float]:
    """Convert a row of `ZoneRecords` to time in ms, radius, n_B, T and Y_e."""
    time, radius, n_b, log_t, y_e = recorded.tolist()
    return time / KM_PER_MS, radius, n_b, math.exp(log_t), y_e


def fundamental_frequency(times: Column, signal: Column) -> float:
    """The lowest strong peak of the spectrum, refined by fitting a sinusoid. NaN for under two periods."""
    if len(times) < 16:
        return math.nan
    window = np.sin(np.pi * times / times[-1])  # keeps the overtones and the start-up from biasing the fit

    def misfit(frequency: float) -> float:
        phase = 2 * np.pi * frequency * times
        basis = window[:, None] * np.stack([np.sin(phase), np.cos(phase), times, np.ones_like(times)], axis=1)
        return float(np.linalg.lstsq(basis, window * signal)[1].sum())

    trend = np.polynomial.Polynomial.fit(times, signal, 1, w=window)
    size = 16 * len(times)
    spectrum = np.abs(np.fft.rfft(window**2 * (signal - trend(times)), size))
    peaks = np.fft.rfftfreq(size, times[1])[find_peaks(spectrum, height=spectrum.max() / 2)[0]]
    if not len(peaks) or (peak := peaks[0]) * times[-1] < 2:
        return math.nan
    return float(minimize_scalar(misfit, bounds=(peak - 0.5 / times[-1], peak + 0.5 / times[-1])).x)


def _initial_star(
    table: Table, lookup: Lookup, initial: Initial | None, mass: float
) -> tuple[Interior, list[str]]:
    matter = table_slice(table, lookup) if initial is None else initial
    if isinstance(matter, Model | ColdEoS | Barotrope):
        matter = bare_slice(matter)
    if not isinstance(matter, Slice):
        raise JaxfltError(
            f"initial is a Model, a ColdEoS, a barotrope or a slice, not {type(initial).__name__}."
        )
    if np.isnan(matter.y_e).any():
        # As in merger codes, only the density is imported. The table supplies its coldest T, and Y_e.
        axes, points = (np.log(table.n_b), table.y_e), (np.log(matter.n_b)[:, None], table.y_e[None, :])
        y_e = equilibrium_y_e(table.y_e, resampled(table.mu_q[:, 0] + table.mu_e[:, 0], axes, points))
        matter = dataclasses.replace(matter, temperature=np.full_like(y_e, table.temperature[0]), y_e=y_e)
    try:
        return star_interior(matter, mass), list(matter.notes)
    except JaxfltError as error:  # the notes say where a faulty table cut the slice short
        raise JaxfltError(" ".join([str(error), *matter.notes])) from None


def _table_notes(table: Table, interior: Interior) -> list[str]:
    notes = []
    if table.n_b[0] > 1.001 * ATMOSPHERE:
        notes.append(
            f"Below the table's lowest density, {table.n_b[0]:.3g} fm^-3, matter goes on as an ideal gas."
        )
    if uneven := table.grid.uneven_axes():
        notes.append(
            f"The table is uneven in {' and '.join(uneven)}. This test allows for that; most codes do not."
        )
    if "cs2" not in table.fields:
        notes.append("The table holds no cs2, so it was found from differences and kept between 0 and 1.")
    for name in ("temperature", "y_e"):
        values, axis = getattr(interior, name), getattr(table.grid, name)
        if values.min() < axis[0] - 1e-9 or values.max() > axis[-1] + 1e-9:
            notes.append(f"Where the initial {name} lies beyond the table, it was moved to the table's edge.")
    return notes


def _mesh(interior: Interior, zones: int) -> Column:
    """Faces whose spacing falls fourteenfold from the centre outwards.

    The narrow zones resolve a transition and the crust. The wide ones keep the grid-scale noise which
    those emit from focusing at the centre, where it would look like a fault of the table.
    """
    position = np.linspace(0, 1, zones + 1)
    faces = position + 0.8 * np.tanh(position / 0.06)
    return faces * (OUTER_RADIUS * interior.radius[-1] / faces[-1])


def _zone_averages(interior: Interior, table: Table, faces: Column) -> Primitive:
    """The initial zones, averaged so that the mass does not depend on where a jump cuts its zone."""
    r2 = (faces[:-1, None] + np.diff(faces)[:, None] * (np.arange(32) + 0.5) / 32) ** 2
    n_b = np.maximum(np.interp(r2, interior.radius**2, interior.n_b, right=0.0), ATMOSPHERE)

    def per_baryon(values: Column, axis: Column) -> Column:
        mean = np.average(np.interp(r2, interior.radius**2, values), weights=r2 * n_b, axis=1)
        return np.clip(mean, axis[0], axis[-1])

    log_t = np.log(per_baryon(interior.temperature, table.temperature))
    columns = np.average(n_b, weights=r2, axis=1), log_t, per_baryon(interior.y_e, table.y_e), 0 * log_t
    return Primitive(*map(jnp.asarray, columns))


def _snapshot(radius: Column, fluid: Fluid) -> Snapshot:
    n_b, log_t, y_e, w_v = map(np.asarray, fluid.primitive)
    velocity = w_v / np.sqrt(1 + w_v**2)
    return Snapshot(radius, n_b, np.exp(log_t), y_e, velocity, np.asarray(fluid.matter.pressure))
