"""The stored derivatives of a table, against each other and against differences of its p and s."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import binary_opening

from ..table import Grid, Plane
from .region import Failures
from .relations import ROUNDING

TOLERANCE = 0.03  # relative
_COLDEST = 0.2  # MeV; published tables are extrapolated below 0.1 MeV, and their derivatives with them
CS2_SLACK = 2e-6  # in c^2; twice the floor that export puts on cs2


class Bounds(NamedTuple):
    """The range in which a derivative lies at each node, if the grid resolves it."""

    low: Float[np.ndarray, "n t"]
    high: Float[np.ndarray, "n t"]

    def scaled(self, factor: np.ndarray) -> "Bounds":
        return Bounds(self.low * factor, self.high * factor)

    def excluded(self, value: np.ndarray) -> tuple[Bool[np.ndarray, "n t"], Float[np.ndarray, "n t"]]:
        """The regions in which `value` is outside the bounds, and by what fraction.

        A feature narrower than a cell shows in a derivative but not in differences. So a node counts only
        if it is one of three by three neighbours that are all too high, or all too low.
        """
        gap = np.maximum(self.low - value, value - self.high)
        size = np.maximum(np.abs(value), np.minimum(np.abs(self.low), np.abs(self.high)))
        outside = gap > TOLERANCE * size
        too_low, too_high = outside & (value < self.low), outside & (value > self.high)
        return _in_patches(too_low) | _in_patches(too_high), gap / size


def _in_patches(nodes: Bool[np.ndarray, "n t"]) -> Bool[np.ndarray, "n t"]:
    if np.count_nonzero(nodes) < 9:  # the usual case, which saves the search
        return np.zeros_like(nodes)
    return binary_opening(nodes, np.ones((3, 3), bool))


def slope_bounds(values: np.ndarray, axis_values: np.ndarray, axis: int, scale: np.ndarray) -> Bounds:
    """Bounds on d(values)/dx from the differences across the four nearest cells, of at least five nodes.

    Differences are taken against ln x, and of ln(values) if they are positive, and so nearly a power of x.
    The range of the four is widened on both sides by its own width, and by the rounding of `scale`.
    """
    y, scale, x = np.moveaxis(values, axis, 0), np.moveaxis(scale, axis, 0), axis_values[:, None]
    is_positive = not np.any(y <= 0)
    unit = y if is_positive else np.ones_like(y)  # dy/dx = (unit / x) times the secant
    step = np.diff(np.log(x), axis=0)
    secants = np.diff(np.log(y) if is_positive else y, axis=0) / step
    first = np.clip(np.arange(len(x)) - 2, 0, len(secants) - 4)
    nearest = [secants[first + offset] for offset in range(4)]
    low, high = np.minimum.reduce(nearest), np.maximum.reduce(nearest)
    margin = high - low + ROUNDING * np.abs(scale / unit) / step[first]
    return Bounds(*(np.moveaxis(bound * unit / x, 0, axis) for bound in (low - margin, high + margin)))


def stored_derivatives(grid: Grid, plane: Plane) -> Iterator[Failures]:
    """Test each derivative that the table has. With c_V = T ds/dT, the adiabatic bulk modulus is

    K = n_B dp/dn_B + T (dp/dT)^2 / (n_B c_V) = cs2 (e + p) = adiabatic_index p.
    """
    yield from _against_each_other(grid, plane)
    if min(grid.shape[:2]) < 5 or grid.temperature[0] == 0:
        return
    n_b, temperature, pressure = grid.n_b[:, None], grid.temperature[None, :], plane["pressure"]
    entropy, enthalpy = plane["entropy_per_baryon"], plane["energy_density"] + pressure
    dp_dn = slope_bounds(pressure, grid.n_b, 0, pressure)
    dp_dt = slope_bounds(pressure, grid.temperature, 1, pressure)
    ds_dt = slope_bounds(entropy, grid.temperature, 1, entropy)

    least_dp_dt = np.maximum(dp_dt.low, 0) - np.minimum(dp_dt.high, 0)
    greatest_dp_dt = np.maximum(-dp_dt.low, dp_dt.high)
    cs2 = Bounds(
        (n_b * dp_dn.low + least_dp_dt**2 / (n_b * ds_dt.high)) / enthalpy,
        (n_b * dp_dn.high + greatest_dp_dt**2 / (n_b * np.maximum(ds_dt.low, 0))) / enthalpy + CS2_SLACK,
    )
    floor = (CS2_SLACK + TOLERANCE * np.abs(cs2.low)) * enthalpy / n_b
    # In degenerate matter p hardly depends on T, and the Maxwell relation gives closer bounds.
    maxwell = slope_bounds(entropy, grid.n_b, 0, entropy).scaled(n_b**2)
    dp_dt = Bounds(np.fmax(dp_dt.low, -maxwell.high), np.fmin(dp_dt.high, -maxwell.low))
    expected = dict(
        cs2=cs2,
        heat_capacity=ds_dt.scaled(temperature),
        dp_dt=dp_dt,
        # In a stellarcollapse file dp/dn_B is a difference of terms of the size of K.
        dp_dn=Bounds(dp_dn.low - floor, dp_dn.high + floor),
    )
    if "dmul_dn" in plane:
        mu_l = plane["mu_q"] + plane["mu_e"]
        expected["dmul_dn"] = slope_bounds(mu_l, grid.n_b, 0, plane["mu_b"])
    if "cs2" not in plane:  # a code then takes it from these differences
        yield "cs2_causal", _in_patches(cs2.low >= 1), cs2.low
    for name in expected.keys() & plane.keys():
        nodes, error = expected[name].excluded(plane[name])
        yield f"stored_{name}", nodes & (temperature >= _COLDEST), error


def _against_each_other(grid: Grid, plane: Plane) -> Iterator[Failures]:
    if "cs2" not in plane:
        return
    n_b, pressure = grid.n_b[:, None], plane["pressure"]
    enthalpy = plane["energy_density"] + pressure
    moduli = {}
    if "adiabatic_index" in plane:
        moduli["adiabatic_index"] = plane["adiabatic_index"] * pressure
    if {"dp_dn", "dp_dt", "heat_capacity"} <= plane.keys():
        thermal = grid.temperature[None, :] * plane["dp_dt"] ** 2 / (n_b * plane["heat_capacity"])
        moduli["bulk_modulus"] = n_b * plane["dp_dn"] + thermal
    for name, modulus in moduli.items():
        gap = np.abs(modulus / enthalpy - plane["cs2"]) - CS2_SLACK
        error = gap / np.maximum(np.abs(modulus / enthalpy), np.abs(plane["cs2"]))
        yield name, (error > TOLERANCE) & (grid.temperature >= _COLDEST), error
