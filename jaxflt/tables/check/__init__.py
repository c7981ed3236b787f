"""An audit of any table, one Y_e plane at a time."""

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
from .relations import EULER_SLACK, differential_relations, euler_residual
from .report import TESTS, Finding, Report
from .resolution import ColdResolution
from .thin_quarks import COLD, ThinQuarks

# A test's name, the nodes that fail it, and how badly. A test of a step marks the step's first node.
Verdict: TypeAlias = tuple[str, np.ndarray, np.ndarray | None]

PRESSURE_ROUNDING = 1e-6  # relative; p is flat in mixed regions and in radiation, and files have 8 digits
ENERGY_ROUNDING = 1e-14  # relative; the last bit of log10(eps) in cgs
CS2_ROUNDING = 1e-9  # in c^2; how far below zero it can be on a cold plateau
BETA_FALL = 0.02  # relative; interpolation in Y_e ripples a plateau by less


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
                *_values(plane, not_finite),
                ("enthalpy", enthalpy <= 0, None),
                *_slopes(grid, plane),
                ("pressure_falls_with_temperature", *_second_roots(plane["pressure"])),
                *_sound_speed(grid, plane),
                *_composition(plane, y_e),
                *neutrino_targets(table, index, plane),
                ("euler", *euler_residual(grid, plane, y_e)),
                *differential_relations(grid, plane),
            ):
                regions[name].add(index, nodes, sizes)
            if disagreement := getattr(table, "disagreement", None):
                gap = disagreement(index)
                regions["potentials"].add(index, gap > EULER_SLACK, gap)
            minimum_enthalpy = np.fmin(minimum_enthalpy, np.fmin.reduce(enthalpy, axis=None))
            has_leptons |= bool(np.any(plane["mu_e"] != 0))
            cold_pressure[:, index] = plane["pressure"][:, 0]
            cold_mu_l[:, index] = plane["mu_q"][:, 0] + plane["mu_e"][:, 0]
            thin_quarks.add(index, plane)
            resolution.add(index, plane)
        if has_leptons:
            _mark_beta_falls(regions["beta_equilibrium"], cold_pressure, cold_mu_l)
    regions["thin_quarks"] = thin_quarks.faulty()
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
    if test.size:
        where += (
            f" Worst: {test.size.format(region.worst_size)} at {describe_box(region.grid, region.worst)}."
        )
    widespread = region.count > test.allowed_share * math.prod(region.grid.shape)
    is_error = widespread or region.worst_size > test.allowed_size
    return Finding(name, is_error, where + remark, region.count, region.worst)


def _values(plane: Plane, not_finite: set[str]) -> Iterator[Verdict]:
    broken = np.zeros(plane["pressure"].shape, bool)
    answered = plane["status"] == 0 if "status" in plane else ~broken
    for name, values in plane.items():
        if not (finite := np.isfinite(values)).all() and (nodes := answered & ~finite).any():
            not_finite.add(name)
            broken |= nodes
    yield "status", ~answered, None
    yield "finite", broken, None
    yield "pressure_positive", plane["pressure"] <= 0, -plane["pressure"]
    yield "entropy_positive", plane["entropy_per_baryon"] <= 0, None


def _slopes(grid: Grid, plane: Plane) -> Iterator[Verdict]:
    pressure, energy = plane["pressure"], plane["energy_density"]
    energy_step = np.diff(energy, axis=1)
    yield "energy_rises", energy_step <= 0, None
    yield "entropy_rises", np.diff(plane["entropy_per_baryon"], axis=1) <= 0, None
    if "heat_capacity" in plane:
        yield "heat_capacity", (plane["heat_capacity"] <= 0) & (grid.temperature[None, :] > 0), None
    fall = -np.diff(pressure, axis=0) / np.abs(pressure[:-1])
    yield "pressure_rises", fall > PRESSURE_ROUNDING, fall

    # A solver errs by the last bit of e, or by whole cells if a colder node has as much energy.
    step = (np.diff(grid.temperature) / grid.temperature[1:])[None, :]
    error = step * ENERGY_ROUNDING * np.abs(energy[:, 1:] / energy_step)
    if np.any(energy_step <= 0):
        error = np.where(
            energy[:, 1:] <= np.fmax.accumulate(energy, axis=1)[:, :-1], np.fmax(step, 0.011), error
        )
    yield "temperature_recovery", error > 0.01, error


def _second_roots(pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that lie below a colder one in p or above a hotter one, and by what share of the higher p."""
    colder, hotter = np.fmax.accumulate(pressure, axis=1), np.fmin.accumulate(pressure[:, ::-1], axis=1)
    fall = np.fmax((colder - pressure) / np.abs(colder), (pressure - hotter[:, ::-1]) / np.abs(pressure))
    return fall > PRESSURE_ROUNDING, fall


def _sound_speed(grid: Grid, plane: Plane) -> Iterator[Verdict]:
    rise = np.diff(plane["pressure"], axis=0)
    # de without the heat taken in, which keeps dp/de at fixed T below cs2 even across a latent heat.
    heat = (
        np.sqrt(grid.n_b[1:] * grid.n_b[:-1])[:, None]
        * grid.temperature
        * np.diff(plane["entropy_per_baryon"], axis=0)
    )
    secant = rise / (np.diff(plane["energy_density"], axis=0) - heat)
    steep = (secant >= 1) & (rise > 1e-2 * np.abs(plane["pressure"][1:]))
    if "cs2" not in plane:
        # Readers of such a table take differences. Rising p and s already make theirs positive.
        yield "cs2_causal", steep, secant
        return
    cs2 = plane["cs2"]
    stalled = cs2 <= 0
    if "status" in plane and "dp_dn" in plane:  # native: a cold plateau's zero gets its floor on export
        stalled &= (cs2 < -CS2_ROUNDING) | (np.abs(plane["dp_dn"]) > 1e-6)
    yield "cs2_positive", stalled, None
    yield "cs2_causal", cs2 >= 1, cs2
    steps, cold = steep & (np.maximum(cs2[:-1], cs2[1:]) < 1), grid.temperature < COLD
    yield "cold_pressure_step", steps & cold, secant
    yield "hot_pressure_step", steps & ~cold, secant


def _composition(plane: Plane, y_e: float) -> Iterator[Verdict]:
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
    """Where the coldest pressure falls with density along beta equilibrium."""
    rows, axis = np.arange(len(pressure)), region.grid.y_e
    y_e = equilibrium_y_e(axis, mu_l)
    along = resampled(pressure, (rows, axis), (rows, y_e))
    peak = np.fmax.accumulate(along)
    fall, plane = (peak - along) / np.abs(peak), np.searchsorted(axis[:-1], y_e)
    for index in np.unique(plane[fall > BETA_FALL]):
        region.add(int(index), ((fall > BETA_FALL) & (plane == index))[:, None], fall[:, None])
