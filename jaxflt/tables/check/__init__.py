"""Tests of a table's stability, causality and thermodynamic consistency, one Y_e plane at a time."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ...constants import ATOMIC_MASS_UNIT
from ...numerics.multilinear import resampled
from ..beta_equilibrium import Sheet, equilibrium_y_e
from ..table import COMPOSITION_FIELDS, AnyTable, Grid, Plane
from .neutrinos import neutrino_targets
from .region import Region, describe_box
from .relations import EULER_TOLERANCE, differential_relations, euler_residual
from .report import TESTS, Finding, Report
from .resolution import ColdResolution
from .thin_quarks import COLD, ThinQuarks

# A test's name, the nodes that fail it, and by how much. A test between two nodes marks the first.
TestResult: TypeAlias = tuple[str, np.ndarray, np.ndarray | None]

PRESSURE_ROUNDING = 1e-6  # relative; p is flat in mixed regions and in radiation, and files have 8 digits
ENERGY_ROUNDING = 1e-14  # relative; the last bit of log10(eps) in cgs
CS2_ROUNDING = 1e-9  # in c^2; the most that rounding takes cs2 below zero in a cold mixed phase
BETA_FALL_TOLERANCE = 0.02  # relative; interpolation in Y_e makes smaller dips in a plateau of p


def check_table(table: AnyTable) -> Report:
    """Test whether a simulation could run on a table, and say where it could not.

    Args:
        table: From `load_table` or `build_table`.
    """
    grid = table.grid
    regions: dict[str, Region] = defaultdict(lambda: Region(grid))
    thin_quarks, resolution = ThinQuarks(grid), ColdResolution(grid)
    cold_pressure, cold_mu_l = np.empty((2, len(grid.n_b), len(grid.y_e)))
    not_finite: set[str] = set()
    minimum_enthalpy, has_leptons = math.inf, False
    # NaN fails no comparison below, so a bad node is reported once rather than by every test.
    with np.errstate(all="ignore"):
        for index, y_e in enumerate(grid.y_e):
            plane = table.plane(index)
            enthalpy = (plane["energy_density"] + plane["pressure"]) / (ATOMIC_MASS_UNIT * grid.n_b[:, None])
            for name, nodes, sizes in (
                *_test_values(plane, not_finite),
                ("enthalpy", enthalpy <= 0, None),
                *_test_monotonicity(grid, plane),
                ("pressure_falls_with_temperature", *_non_monotonic_in_t(plane["pressure"])),
                *_test_sound_speed(grid, plane),
                *_test_composition(plane, y_e),
                *neutrino_targets(table, index, plane),
                ("euler", *euler_residual(grid, plane, y_e)),
                *differential_relations(grid, plane),
            ):
                regions[name].add(index, nodes, sizes)
            if disagreement := getattr(table, "disagreement", None):
                mismatch = disagreement(index)
                regions["potentials"].add(index, mismatch > EULER_TOLERANCE, mismatch)
            minimum_enthalpy = np.fmin(minimum_enthalpy, np.fmin.reduce(enthalpy, axis=None))
            has_leptons |= bool(np.any(plane["mu_e"] != 0))
            cold_pressure[:, index] = plane["pressure"][:, 0]
            cold_mu_l[:, index] = plane["mu_q"][:, 0] + plane["mu_e"][:, 0]
            thin_quarks.add(index, plane)
            resolution.add(index, plane)
        if has_leptons:
            _mark_beta_falls(regions["beta_equilibrium"], cold_pressure, cold_mu_l)
    regions["thin_quarks"] = thin_quarks.unphysical_region()
    regions["interpolation_causal"] = resolution.acausal
    remarks = dict(
        finite=f" Fields: {', '.join(sorted(not_finite))}.", interpolation_causal=f" {resolution.advice()}"
    )

    findings = [Finding("zero_points", True, doubt) for doubt in getattr(table, "doubts", ())]
    if uneven := grid.uneven_axes():
        findings.append(
            Finding("even_axes", True, f"Uneven, a single node, or from T = 0: {', '.join(uneven)}.")
        )
    for name in TESTS:
        if regions[name].count:
            findings.append(_finding(name, regions[name], remarks.get(name, "")))
    if not has_leptons:
        findings.append(Finding("leptons", False, "mu_e is zero at every node."))
    if grid.temperature[-1] > 240:
        findings.append(Finding("temperature_cap", False, f"The highest is {grid.temperature[-1]:.4g} MeV."))
    findings.sort(key=lambda finding: not finding.is_error)
    return Report(grid, findings, float(minimum_enthalpy), list(table.notes), getattr(table, "format", None))


def _finding(name: str, region: Region, remark: str) -> Finding:
    test = TESTS[name]
    where = f"At {region}."
    if test.size_format:
        size = test.size_format.format(region.worst_size)
        where += f" Worst: {size} at {describe_box(region.grid, region.worst)}."
    widespread = region.count > test.allowed_share * math.prod(region.grid.shape)
    is_error = widespread or region.worst_size > test.allowed_size
    return Finding(name, is_error, where + remark, region.count, region.worst)


def _test_values(plane: Plane, not_finite: set[str]) -> Iterator[TestResult]:
    invalid = np.zeros(plane["pressure"].shape, bool)
    solved = plane["status"] == 0 if "status" in plane else ~invalid
    for name, values in plane.items():
        if not (finite := np.isfinite(values)).all() and (nodes := solved & ~finite).any():
            not_finite.add(name)
            invalid |= nodes
    yield "status", ~solved, None
    yield "finite", invalid, None
    yield "pressure_positive", plane["pressure"] <= 0, -plane["pressure"]
    yield "entropy_positive", plane["entropy_per_baryon"] <= 0, None


def _test_monotonicity(grid: Grid, plane: Plane) -> Iterator[TestResult]:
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


def _non_monotonic_in_t(pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes whose p is below that at a lower T or above that at a higher T, and the relative fall."""
    colder, hotter = np.fmax.accumulate(pressure, axis=1), np.fmin.accumulate(pressure[:, ::-1], axis=1)
    fall = np.fmax((colder - pressure) / np.abs(colder), (pressure - hotter[:, ::-1]) / np.abs(pressure))
    return fall > PRESSURE_ROUNDING, fall


def _test_sound_speed(grid: Grid, plane: Plane) -> Iterator[TestResult]:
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


def _test_composition(plane: Plane, y_e: float) -> Iterator[TestResult]:
    """Test that the composition sums to one baryon, and to a charge of Y_e, per baryon."""
    amount = {name: plane.get(name, np.zeros((1, 1))) for name in COMPOSITION_FIELDS}
    baryons = amount["quark_fraction"] + sum(amount[name] for name in COMPOSITION_FIELDS if name[0] == "x")
    charge = (
        amount["x_p"]
        + (amount["x_deuteron"] + amount["x_alpha"]) / 2
        + (amount["x_triton"] + 2 * amount["x_helion"] + 2 * amount["y_u"] - amount["y_d"] - amount["y_s"])
        / 3
        + amount["x_heavy"] * amount["z_heavy"] / np.fmax(amount["a_heavy"], 1.0)
    )
    error = np.maximum(np.abs(baryons - 1), np.abs(charge - y_e))
    error = np.broadcast_to(error, plane["pressure"].shape)
    yield "composition", error > 0.02, error


def _mark_beta_falls(region: Region, pressure: Sheet, mu_l: Sheet) -> None:
    """Add to `region` the nodes where p falls with density along beta equilibrium at the lowest T."""
    rows, axis = np.arange(len(pressure)), region.grid.y_e
    y_e = equilibrium_y_e(axis, mu_l)
    beta_pressure = resampled(pressure, (rows, axis), (rows, y_e))
    peak = np.fmax.accumulate(beta_pressure)
    fall, plane = (peak - beta_pressure) / np.abs(peak), np.searchsorted(axis[:-1], y_e)
    for index in np.unique(plane[fall > BETA_FALL_TOLERANCE]):
        region.add(int(index), ((fall > BETA_FALL_TOLERANCE) & (plane == index))[:, None], fall[:, None])
