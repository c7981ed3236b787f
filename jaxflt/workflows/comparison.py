"""Two tables side by side: where they differ, by how much, and in their stars."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..formats.page import element, picture, rows_of_cells, write_page
from ..plots.maps import THERMAL_INDEX_RANGE, difference_map, field_map, phase_map
from ..plots.style import as_png
from ..stars.curve import FIGURES
from ..tables.comparison import DENSE, HOT, MEASURES, common_grid, difference, field_differences, planes_on
from ..tables.table import AXIS_UNITS, Grid, thermal_fields
from .overview import Overview, TableSource, require_page_path, shown_planes, stars_section

_EXPLANATION = (
    "Differences are B - A, at the coarser table's nodes along each axis. The other table is interpolated, "
    "which itself makes differences at a phase boundary. Relative ones are of the larger value."
)
HEADER = "field", "unit", "median", "greatest", "at n_B, T, Y_e", "limit", "thin", "dense", "hot"
LEGEND = (
    f"The last columns are the shares of the nodes that differ by over the limit: below and above {DENSE:g} "
    f"fm^-3, and from {HOT:g} MeV up."
)
_MAPPED = {"pressure": r"$\Delta p / p$", "entropy_per_baryon": r"$\Delta s / s$"}
_MAPPED |= {"mu_q": r"$\Delta\mu_Q$ (MeV)", "cs2": r"$\Delta c_s^2 / c^2$"}


def compare_tables(
    a: TableSource, b: TableSource, *, page: str | os.PathLike[str] | None = None
) -> dict[str, Any]:
    """Compare two tables on any grids and in any formats, and return what `jaxflt compare --json` prints.

    The result has each table's verdict and stars under "a" and "b", the `grid` on which they were compared,
    and under "fields" how far each field differs, and where.

    Args:
        a: A table, or the path of one.
        b: Likewise.
        page: Also write the comparison as this self-contained HTML page.
    """
    if page is not None:
        require_page_path(Path(page), [a, b])
    with Overview.of(a) as first, Overview.of(b) as second:
        grid = common_grid(first.table.grid, second.table.grid)
        axes = {name: getattr(grid, name) for name in AXIS_UNITS}
        result = {
            "a": _described(first),
            "b": _described(second),
            "grid": {
                name: dict(min=float(x[0]), max=float(x[-1]), points=len(x)) for name, x in axes.items()
            },
            "fields": field_differences(grid, first.table, second.table),
        }
        if page is not None:
            body = list(_body({"A": first, "B": second}, grid, result["fields"]))
            write_page(Path(page), f"{first.name} and {second.name}", body)
    return result


def _described(overview: Overview) -> dict[str, Any]:
    report, stars = overview.report, overview.stars
    return dict(
        name=overview.name,
        format=report.format,
        fit=report.fit,
        verdict=report.verdict,
        stars=stars and {name: getattr(stars, name) for name in (*FIGURES, "turns_over")},
        star_remarks=overview.star_remarks,
    )


def field_rows(fields: dict[str, Any]) -> Iterator[list[str]]:
    """A row of text for each field, under `HEADER`."""
    for name, found in fields.items():
        sizes = ("-" if found[key] is None else f"{found[key]:.3g}" for key in ("median", "max"))
        worst = ", ".join(f"{x:.3g}" for x in found["worst_node"].values()) if found["worst_node"] else "-"
        shares = (
            "-" if x is None else "<1%" if 0 < x < 0.01 else f"{x:.0%}" for x in found["shares"].values()
        )
        yield [name, found["unit"], *sizes, worst, f"{found['threshold']:g}", *shares]


def places(fields: dict[str, Any]) -> Iterator[str]:
    """The range that holds every node at which the tables differ, in words."""
    if boxes := [list(found["region"].values()) for found in fields.values() if found["region"]]:
        n_b, temperature, y_e = (f"{x.min():.3g} to {x.max():.3g}" for x in np.swapaxes(boxes, 0, 1))
        yield f"The tables differ within n_B {n_b} fm^-3, T {temperature} MeV and Y_e {y_e}."
    else:
        yield "No field differs by over its limit."
    if missing := max(found["nodes_missing_in_one"] for found in fields.values()):
        yield f"At {missing:,} nodes, only one of the tables has a value."


def _body(both: dict[str, Overview], grid: Grid, fields: dict[str, Any]) -> Iterator[Element]:
    def side_by_side(*parts: Element) -> Element:
        return element("div", *parts, style="columns")

    yield side_by_side(*(_verdict(label, overview) for label, overview in both.items()))
    yield element("h2", "Differences")
    yield element("p", f"On {grid}. {_EXPLANATION}")
    yield rows_of_cells(HEADER, field_rows(fields))
    yield element("p", LEGEND, style="quiet")
    yield from (element("p", sentence) for sentence in places(fields))
    readers = [planes_on(grid, overview.table) for overview in both.values()]
    planes = {float(grid.y_e[index]): [at(index) for at in readers] for index in shown_planes(grid)}
    with np.errstate(all="ignore"):
        maps = [
            picture(
                as_png(
                    difference_map(
                        grid,
                        difference(name, *pair),
                        f"{symbol} at $Y_e$ = {y_e:.2g}",
                        MEASURES[name].threshold,
                    )
                ),
                f"The difference in {name} at Y_e = {y_e:.2g}",
            )
            for name, symbol in _MAPPED.items()
            if name in fields
            for y_e, pair in planes.items()
        ]
    yield side_by_side(*maps)

    yield element("h2", "Cold stars")
    curves = {label: overview.stars for label, overview in both.items() if overview.stars}
    yield stars_section(curves, [f"{label}: {line}" for label, x in both.items() for line in x.star_remarks])

    yield element("h2", "Phases and thermal index")
    y_e, pair = next(iter(planes.items()))
    yield side_by_side(*(_matter(label, grid, plane, y_e) for label, plane in zip(both, pair, strict=True)))
    yield element("h2", "Provenance")
    yield side_by_side(*(element("div", element("h3", label), *x.provenance()) for label, x in both.items()))


def _verdict(label: str, overview: Overview) -> Element:
    findings = (element("li", finding.title) for finding in overview.report.findings)
    heading = element("h2", f"{label}: {overview.name}")
    return element("div", heading, overview.verdict(), element("ul", *findings, style="quiet"))


def _matter(label: str, grid: Grid, plane: dict[str, np.ndarray], y_e: float) -> Element:
    title = rf"$\Gamma_\mathrm{{th}}$ at $Y_e$ = {y_e:.2g}"
    index = field_map(grid, thermal_fields(plane)["thermal_index"], title, THERMAL_INDEX_RANGE)
    figures = {"phases": phase_map(grid, plane, y_e), "thermal index": index}
    pictures = (picture(as_png(figure), f"The {name} of {label}") for name, figure in figures.items())
    return element("div", element("h3", label), *pictures)
