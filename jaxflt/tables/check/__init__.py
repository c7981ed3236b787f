"""Tests of a table's stability, causality and thermodynamic consistency, one Y_e plane at a time."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...constants import ATOMIC_MASS_UNIT
from ...numerics.multilinear import resampled
from ..beta_equilibrium import Sheet, equilibrium_y_e
from ..notes import DIFFERENCES, UNFIT
from ..table import AnyTable, Plane
from . import stability
from .catalogue import TESTS
from .composition import composition
from .derivatives import stored_derivatives
from .limits import limits_in
from .neutrinos import neutrino_targets, self_energies
from .region import Failures, Region, describe_box
from .relations import EULER_TOLERANCE, charge_relations, differential_relations, euler_residual
from .report import Finding, Report
from .resolution import ColdResolution
from .rest_masses import rest_masses
from .thin_quarks import ThinQuarks

# With --differences, the derivatives stay exact, and p and s take the truncation error of the grid.
_TRUNCATION = "Its p and s are differences on the grid. Use more nodes, or leave out --differences."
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
    before: Plane = {}
    # NaN fails no comparison below, so a bad node is reported once rather than by every test.
    with np.errstate(all="ignore"):
        for index in range(len(grid.y_e)):
            plane = table.plane(index)
            enthalpy = (plane["energy_density"] + plane["pressure"]) / (ATOMIC_MASS_UNIT * grid.n_b[:, None])
            for name, nodes, sizes in (
                *stability.values(plane, not_finite),
                ("enthalpy", enthalpy <= 0, None),
                *_tests_of_a_plane(table, index, plane, before),
            ):
                regions[name].add(index, nodes, sizes)
            minimum_enthalpy = np.fmin(minimum_enthalpy, np.fmin.reduce(enthalpy, axis=None))
            has_leptons |= bool(np.any(plane["mu_e"] != 0))
            cold_pressure[:, index] = plane["pressure"][:, 0]
            cold_mu_l[:, index] = plane["mu_q"][:, 0] + plane["mu_e"][:, 0]
            thin_quarks.add(index, plane)
            resolution.add(index, plane)
            before = plane
        if has_leptons:
            _mark_beta_falls(regions["beta_equilibrium"], cold_pressure, cold_mu_l)
    regions["thin_quarks"] = thin_quarks.unphysical_region()
    regions["interpolation_causal"] = resolution.acausal

    findings = list(_of_the_whole(table, has_leptons))
    for name in TESTS:
        if regions[name].count <= TESTS[name].ignored_share * math.prod(grid.shape):
            continue
        findings.append(finding := _finding(name, regions[name]))
        if name == "finite":
            where = f"{finding.where} Fields: {', '.join(sorted(not_finite))}."
            findings[-1] = dataclasses.replace(finding, where=where)
        elif name == "interpolation_causal":
            advice = resolution.advice()
            findings[-1] = dataclasses.replace(finding, where=f"{finding.where} {advice}", advice=advice)
        elif TESTS[name].is_of_a_derivative and DIFFERENCES in table.notes:
            findings[-1] = dataclasses.replace(finding, is_error=False, advice=_TRUNCATION)
    findings.sort(key=lambda finding: not finding.is_error)

    limits = list(_limits(table, findings, regions, resolution))
    return Report(grid, findings, float(minimum_enthalpy), list(table.notes), table.file.format, limits)


def _limits(
    table: AnyTable, findings: list[Finding], regions: dict[str, Region], resolution: ColdResolution
) -> Iterator[str]:
    """The sentences that end the verdict."""
    for finding in findings:
        test = TESTS[finding.test]
        if test.caveat and (not test.formats or table.file.format in test.formats):
            yield test.caveat.format(worst=test.size_format.format(regions[finding.test].worst_size))
    if any(finding.advice == _TRUNCATION for finding in findings):
        yield "Its p and s, being differences, disagree with its exact derivatives."
    if resolution.misses_the_jump():
        yield "Its densities are too far apart to resolve the jump to quarks."
    yield from limits_in(table.notes)


def _tests_of_a_plane(table: AnyTable, index: int, plane: Plane, before: Plane) -> Iterator[Failures]:
    grid, file, y_e = table.grid, table.file, table.grid.y_e[index]
    nucleons = file.nucleons(index) if file.nucleons else ()
    yield from stability.monotonicity(grid, plane)
    yield from stability.sound_speed(grid, plane)
    yield from stored_derivatives(grid, plane)
    yield from composition(grid, plane, y_e, nucleons)
    yield from rest_masses(grid, plane, y_e)
    yield from neutrino_targets(grid, plane, nucleons, file.format)
    yield from self_energies(grid, plane)
    yield "euler", *euler_residual(grid, plane, y_e)
    yield from differential_relations(grid, plane)
    if before:
        yield from charge_relations(grid, before, plane, y_e - grid.y_e[index - 1])
    if file.disagreement:
        mismatch = file.disagreement(index)
        yield "potentials", mismatch > EULER_TOLERANCE, mismatch


def _of_the_whole(table: AnyTable, has_leptons: bool) -> Iterator[Finding]:
    """The findings that belong to no node."""
    grid = table.grid
    yield from (Finding("zero_points", True, doubt) for doubt in table.file.doubts)
    yield from (
        Finding("recorded_error", True, x.removeprefix(UNFIT)) for x in table.notes if x.startswith(UNFIT)
    )
    if uneven := grid.uneven_axes():
        yield Finding("even_axes", True, f"Uneven, a single node, or from T = 0: {', '.join(uneven)}.")
    if not has_leptons:
        yield Finding("leptons", False, "mu_e is zero at every node.")
    if table.file.format == "pycompose" and not {"u_n", "u_p"} <= table.plane(0).keys():
        yield Finding("no_potentials", False, "u_n and u_p are missing.")
    if grid.temperature[-1] > 240:
        yield Finding("temperature_cap", False, f"The highest is {grid.temperature[-1]:.4g} MeV.")


def _finding(name: str, region: Region) -> Finding:
    test = TESTS[name]
    where = f"At {region}."
    if test.size_format:
        size = test.size_format.format(region.worst_size)
        where += f" Worst: {size} at {describe_box(region.grid, region.worst)}."
    widespread = region.count > test.allowed_share * math.prod(region.grid.shape)
    is_error = widespread or region.worst_size > test.allowed_size
    return Finding(name, is_error, where, region.count, region.worst, region.nodes, test.advice)


def _mark_beta_falls(region: Region, pressure: Sheet, mu_l: Sheet) -> None:
    """Add to `region` the nodes where p falls with density along beta equilibrium at the lowest T."""
    rows, axis = np.arange(len(pressure)), region.grid.y_e
    y_e = equilibrium_y_e(axis, mu_l)
    beta_pressure = resampled(pressure, (rows, axis), (rows, y_e))
    peak = np.fmax.accumulate(beta_pressure)
    fall, plane = (peak - beta_pressure) / np.abs(peak), np.searchsorted(axis[:-1], y_e)
    for index in np.unique(plane[fall > BETA_FALL_TOLERANCE]):
        region.add(int(index), ((fall > BETA_FALL_TOLERANCE) & (plane == index))[:, None], fall[:, None])
