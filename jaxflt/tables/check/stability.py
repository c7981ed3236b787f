"""Tests that a table's values exist, and that its matter is stable and causal."""

from collections.abc import Iterator

import numpy as np

from ..table import Grid, Plane
from .region import Failures
from .thin_quarks import COLD

PRESSURE_ROUNDING = 1e-6  # relative; p is flat in mixed regions and in radiation, and files have 8 digits
ENERGY_ROUNDING = 1e-14  # relative; the last bit of log10(eps) in cgs
CS2_ROUNDING = 1e-9  # in c^2; the most that rounding takes cs2 below zero in a cold mixed phase


def values(plane: Plane, not_finite: set[str]) -> Iterator[Failures]:
    invalid = np.zeros(plane["pressure"].shape, bool)
    solved = plane["status"] == 0 if "status" in plane else ~invalid
    for name, field in plane.items():
        if not (finite := np.isfinite(field)).all() and (nodes := solved & ~finite).any():
            not_finite.add(name)
            invalid |= nodes
    yield "status", ~solved, None
    yield "finite", invalid, None
    yield "pressure_positive", plane["pressure"] <= 0, -plane["pressure"]
    yield "entropy_positive", plane["entropy_per_baryon"] <= 0, None


def monotonicity(grid: Grid, plane: Plane) -> Iterator[Failures]:
    pressure, energy = plane["pressure"], plane["energy_density"]
    energy_step = np.diff(energy, axis=1)
    yield "energy_rises", energy_step <= 0, None
    yield "entropy_rises", np.diff(plane["entropy_per_baryon"], axis=1) <= 0, None
    if "heat_capacity" in plane:
        yield "heat_capacity", (plane["heat_capacity"] <= 0) & (grid.temperature[None, :] > 0), None
    fall = -np.diff(pressure, axis=0) / np.abs(pressure[:-1])
    yield "pressure_rises", fall > PRESSURE_ROUNDING, fall

    # Recovering T from e has the relative error (dT / T) ENERGY_ROUNDING |e / de| across a cell,
    # or the whole cell's dT / T if a colder node has as much energy.
    step = (np.diff(grid.temperature) / grid.temperature[1:])[None, :]
    error = step * ENERGY_ROUNDING * np.abs(energy[:, 1:] / energy_step)
    if np.any(energy_step <= 0):
        error = np.where(
            energy[:, 1:] <= np.fmax.accumulate(energy, axis=1)[:, :-1], np.fmax(step, 0.011), error
        )
    yield "temperature_recovery", error > 0.01, error
    yield "pressure_falls_with_temperature", *_non_monotonic_in_t(pressure)


def _non_monotonic_in_t(pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes whose p is below that at a lower T or above that at a higher T, and the relative fall."""
    colder, hotter = np.fmax.accumulate(pressure, axis=1), np.fmin.accumulate(pressure[:, ::-1], axis=1)
    fall = np.fmax((colder - pressure) / np.abs(colder), (pressure - hotter[:, ::-1]) / np.abs(pressure))
    return fall > PRESSURE_ROUNDING, fall


def sound_speed(grid: Grid, plane: Plane) -> Iterator[Failures]:
    rise = np.diff(plane["pressure"], axis=0)
    # The secant is dp / (de - n_B T ds). Subtracting the heat keeps it below cs2, even across a latent heat.
    heat = (
        np.sqrt(grid.n_b[1:] * grid.n_b[:-1])[:, None]
        * grid.temperature
        * np.diff(plane["entropy_per_baryon"], axis=0)
    )
    secant = rise / (np.diff(plane["energy_density"], axis=0) - heat)
    steep = (secant >= 1) & (rise > 1e-2 * np.abs(plane["pressure"][1:]))
    if "cs2" not in plane:
        # Codes then take cs2 from finite differences, which is positive if p and s pass their tests.
        yield "cs2_causal", steep, secant
        return
    cs2 = plane["cs2"]
    not_positive = cs2 <= 0
    # A native table may hold cs2 = 0 on a cold plateau, since export raises that to the floor.
    if "status" in plane and "dp_dn" in plane:
        not_positive &= (cs2 < -CS2_ROUNDING) | (np.abs(plane["dp_dn"]) > 1e-6)
    yield "cs2_positive", not_positive, None
    yield "cs2_causal", cs2 >= 1, cs2
    steps, cold = steep & (np.maximum(cs2[:-1], cs2[1:]) < 1), grid.temperature < COLD
    yield "cold_pressure_step", steps & cold, secant
    yield "hot_pressure_step", steps & ~cold, secant
