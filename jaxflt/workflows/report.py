"""One page that shows a table: its verdict, its phases, its stars and where it came from."""

import os
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from .._version import __version__
from ..config.model_file import inputs_of
from ..formats.page import bullets, element, picture, rows_of_cells, write_page
from ..formats.tables.zero_points import ZeroPoints
from ..plots.maps import THERMAL_INDEX_RANGE, field_map, finding_map, isentrope_map, phase_map
from ..plots.style import as_png
from ..stars.curve import StarCurve, curve_arrays
from ..tables.check.codes import suitabilities
from ..tables.check.report import Report
from ..tables.differences import estimate_derivatives
from ..tables.phases import QuarkOnsets
from ..tables.table import AnyTable, Grid, Plane, blocks_of, thermal_fields
from .overview import Overview, TableSource, require_page_path, shown_planes, stars_section
from .stars import solve_stars
from .table import warnings_noted


def write_report(
    table: TableSource,
    path: str | os.PathLike[str],
    *,
    source: str | os.PathLike[str] | None = None,
    **zero_points: float | bool | None,
) -> Report:
    """Write one self-contained HTML page on a table, and return its check. An unfit table gets a page too.

    Args:
        table: A table, or the path of one in any format.
        path: The page to write.
        source: A cold file, model file or preset, whose stars are drawn beside the table's. By default they
            are those that `write_table` recorded. Nothing that a table names is ever read or run.
        **zero_points: For the path of a stellarcollapse file, the options of `load_table`.
    """
    source = None if source is None else os.fspath(source)
    require_page_path(Path(path), [table, *inputs_of(source)])
    with Overview.of(table, ZeroPoints(**zero_points)) as overview:  # type: ignore[arg-type]
        write_page(Path(path), overview.name, list(_body(overview, source)))
    return overview.report


def _body(overview: Overview, source: str | None) -> Iterator[Element]:
    table, grid = overview.table, overview.table.grid
    planes = {float(grid.y_e[index]): table.plane(index) for index in shown_planes(grid)}
    yield element("p", f"{grid}.", style="quiet")
    yield overview.verdict()
    yield from _findings(overview.report)

    yield element("h2", "Phases")
    yield bullets(_quark_onsets(table))
    maps = (
        picture(as_png(draw(grid, plane, y_e)), f"{name} at Y_e = {y_e:.2g}")
        for name, draw in (("Phases", phase_map), ("Isentropes", isentrope_map))
        for y_e, plane in planes.items()
    )
    yield element("div", *maps, style="columns")

    yield element("h2", "Sound speed and thermal index")
    yield from _sound_speed_and_thermal_index(grid, planes)

    yield element("h2", "Cold stars")
    remarks = list(overview.star_remarks)
    curves = overview.stars, _input_stars(table, source, remarks)
    yield stars_section({curve.source: curve for curve in curves if curve}, remarks)

    yield element("h2", "Codes")
    yield _codes(overview.report)
    yield element("h2", "Provenance")
    yield from overview.provenance()
    yield element("p", f"This page is from jaxflt {__version__}.", style="quiet")


def _findings(report: Report) -> Iterator[Element]:
    for number, finding in enumerate(report.findings, start=1):
        title = element("h3", f"{number}. {finding.title}", style="error" if finding.is_error else "warning")
        text = element("div", title, *(element("p", line) for line in finding.explanation))
        where = picture(as_png(finding_map(report.grid, finding)), "The nodes that fail this test")
        yield element("div", where, text, style="finding")
    if report.findings:
        yield element("p", "A map marks the nodes that fail at any Y_e, and rings the worst.", style="quiet")


def _quark_onsets(table: AnyTable) -> list[str]:
    onsets = QuarkOnsets(table.grid)
    for block in blocks_of(table):
        onsets.add(block)
    return list(onsets.sentences()) or ["The table shows no transition between hadrons and quarks."]


def _sound_speed_and_thermal_index(grid: Grid, planes: dict[float, Plane]) -> Iterator[Element]:
    if min(grid.shape[:2]) < 2:
        yield element("p", "These need two densities and two temperatures.")
        return
    is_stored = all("cs2" in plane for plane in planes.values())
    yield element(
        "p",
        f"The sound speed is {'the stored one' if is_stored else 'from differences of p and s'}, at fixed "
        "entropy and Y_e. The thermal index is 1 + p_th / e_th at fixed n_B and Y_e, measured from the "
        f"table's lowest temperature, {grid.temperature[0]:.3g} MeV. It is below 1 where heating lowers p. "
        "Red and pink mark values above and below the scale.",
    )
    with np.errstate(all="ignore"):
        fields = {
            y_e: (plane if is_stored else estimate_derivatives(grid, plane)) | thermal_fields(plane)
            for y_e, plane in planes.items()
        }
    panels = (
        ("cs2", "$c_s^2 / c^2$", (-1e-9, 1.0)),
        ("thermal_index", r"$\Gamma_\mathrm{th}$", THERMAL_INDEX_RANGE),
    )
    maps = (
        picture(
            as_png(field_map(grid, plane[name], f"{symbol} at $Y_e$ = {y_e:.2g}", limits)),
            f"{name} at Y_e = {y_e:.2g}",
        )
        for name, symbol, limits in panels
        for y_e, plane in fields.items()
    )
    yield element("div", *maps, style="columns")


def _input_stars(table: AnyTable, source: str | None, remarks: list[str]) -> StarCurve | None:
    if source is None:
        if not (curve := StarCurve.from_notes(table.notes)):
            remarks.append("The table does not record its input's stars. The option --source adds them.")
        return curve and curve._replace(source=f"its input ({curve.source})")
    caveats: list[str] = []
    with warnings_noted(caveats):
        sequence, _ = solve_stars(source, [], crust="auto")
    remarks.extend(f"The input: {caveat}" for caveat in caveats)
    return StarCurve.of(f"its input ({Path(source).name})", curve_arrays(sequence))


def _codes(report: Report) -> Element:
    rows = []
    for code, formats, findings in suitabilities(report):
        numbers = ", ".join(str(report.findings.index(finding) + 1) for finding in findings)
        suits = "no: the table is not fit" if not report.fit else "yes"
        if report.fit and findings:
            suits = f"with care: see warning{'s' * (len(findings) > 1)} {numbers}"
        file = "this one" if report.format in formats else f"convert to {' or '.join(formats)}"
        rows.append((code, suits, file))
    return rows_of_cells(("code", "does the table suit it?", "file"), rows)
