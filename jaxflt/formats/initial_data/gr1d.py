"""A star as GR1D's `.short` profile."""

from pathlib import Path

import numpy as np

from ...constants import G_CM3_PER_FM3, GRAVITATIONAL_CONSTANT, KELVIN_PER_MEV, SOLAR_MASS_KM, SPEED_OF_LIGHT
from ...stars.eos_slice import Interior
from ...stars.evolution.gr1d_rules import gr1d_temperature_notes
from ...tables.table import Grid

SOLAR_MASS_G = SOLAR_MASS_KM * 1e5 * SPEED_OF_LIGHT**2 / GRAVITATIONAL_CONSTANT
MIN_DENSITY = 2e-12  # fm^-3; GR1D uses a gamma law below 1.2 times a table's lowest n_B (usually 1e-12)

# GR1D stops when an energy falls below that of the table's lowest T, so the star's envelope is kept warm.
ENVELOPE_TEMPERATURE, ENVELOPE_DENSITY = 1.0, 1e8 / G_CM3_PER_FM3  # MeV, fm^-3


def write_gr1d(path: Path, star: Interior, grid: Grid | None) -> list[str]:
    """Write rows of index, mass (g), radius (cm), T (K), rho (g/cm^3), velocity, Y_e and angular velocity.

    GR1D interpolates linearly in r, so the rows are close and their radii distinct. It also extrapolates
    past the last two, so both hold the same dilute state outside the star. `grid` is the table's grid.
    Return notes on what was changed, and on any reason why GR1D will fail on this star.
    """
    surface = star.radius[-1]
    central = np.linspace(0, star.radius[star.radius > 0][0], 32)[1:-1]  # the solver spans this in one step
    radius = np.concatenate([central, star.radius[star.radius > 0]])
    mass = np.concatenate(
        [star.mass[star.radius > 0][0] * (central / radius[len(central)]) ** 3, star.mass[star.radius > 0]]
    )
    n_b, temperature, y_e = (
        np.concatenate([np.interp(central**2, star.radius**2, rows), rows[star.radius > 0]])
        for rows in (star.n_b, star.temperature, star.y_e)
    )
    radius += 1e-10 * surface * np.arange(len(radius))  # separates the two sides of a jump
    radius = np.append(radius, [1.0001 * surface, 2 * surface])
    n_b = np.maximum(np.pad(n_b, (0, 2)), MIN_DENSITY)
    mass, temperature, y_e = (np.pad(rows, (0, 2), "edge") for rows in (mass, temperature, y_e))
    notes = gr1d_temperature_notes(star)
    if temperature[0] >= ENVELOPE_TEMPERATURE * (1 - 1e-9):  # a colder star fails even with a warm envelope
        n_floor, t_floor = ENVELOPE_DENSITY, ENVELOPE_TEMPERATURE
        if grid is not None:
            n_floor, t_floor = max(n_floor, 2 * grid.n_b[0]), max(t_floor, grid.temperature[1])
        n_b, temperature = np.maximum(n_b, n_floor), np.maximum(temperature, t_floor)
        notes.append(
            f"GR1D needs a warm exterior, so no row is below {t_floor:.3g} MeV or "
            f"{n_floor * G_CM3_PER_FM3:.3g} g/cm^3."
        )
    if grid is not None:
        low, high = grid.y_e[[0, -1]] + np.diff(grid.y_e)[[0, -1]] * [0.1, -0.1]
        if y_e.min() < low or y_e.max() > high:
            notes.append(f"GR1D stops at the table's edge, so Y_e is kept between {low:.4g} and {high:.4g}.")
        y_e = np.clip(y_e, low, high)

    # GR1D's Boltzmann constant is 1e-5 higher than jaxflt's, so a table's lowest T stays inside the table.
    rho, zeros = n_b * G_CM3_PER_FM3, np.zeros_like(radius)
    columns = mass * SOLAR_MASS_G, radius * 1e5, temperature * KELVIN_PER_MEV, rho, zeros, y_e, zeros
    rows = np.column_stack([np.arange(1, len(radius) + 1), *columns])
    np.savetxt(path, rows, fmt=["%d"] + 7 * ["%.16e"], header=str(len(rows)), comments="")
    return notes
