"""What a report and a comparison both show of one table: its verdict, its stars and its provenance."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import JaxfltError, JaxfltWarning
from ..formats.page import bullets, element, picture, rows_of_cells
from ..formats.tables import open_table
from ..formats.tables.zero_points import ZeroPoints
from ..plots.stars import plot_curves
from ..plots.style import as_png
from ..stars.curve import FIGURES, StarCurve, curve_arrays
from ..stars.eos_slice import table_stars
from ..storage.atomic import require_destination, require_not_input
from ..tables.check import check_table
from ..tables.check.report import Report
from ..tables.notes import INPUT_STARS
from ..tables.table import REQUIRED_FIELDS, AnyTable, Block, Grid, Table, blocks_of
from .table import warnings_noted

TableSource = Table | str | os.PathLike[str]
SHOWN_Y_E = 0.1, 0.5


class Overview(NamedTuple):
    name: str
    table: AnyTable
    report: Report
    stars: StarCurve | None
    star_remarks: list[str]  # caveats on the stars, or why there are none

    @classmethod
    @contextlib.contextmanager
    def of(cls, source: TableSource, zero_points: ZeroPoints = ZeroPoints()) -> Iterator["Overview"]:  # noqa: B008
        """Check a table and solve its cold stars. A file stays open during the `with` block."""
        with contextlib.ExitStack() as stack:
            name, table = "A table in memory", source
            if not isinstance(table, Table):
                name = Path(table).absolute().name
                table = stack.enter_context(open_table(Path(table), zero_points))  # type: ignore[assignment]
            yield cls(name, table, check_table(table), *_cold_stars(table))  # type: ignore[arg-type]

    def verdict(self) -> Element:
        report = self.report
        headline = element("strong", report.verdict.removesuffix(" ".join(report.limits)).strip())
        return element("div", headline, bullets(report.limits), style="fit" if report.fit else "unfit")

    def provenance(self) -> Iterator[Element]:
        table, notes = self.table, [note for note in self.table.notes if not note.startswith(INPUT_STARS)]
        yield element("p", f"Format: {table.file.format or 'none'}. {table.grid}.")
        yield bullets([*notes, f"The least (e + p) / (m_u n_B) is {self.report.minimum_enthalpy:.6f}."])
        if table.model_text:
            yield element("p", "It was built by jaxflt from this model file:")
            yield element("pre", table.model_text)
        else:
            yield element("p", "The table does not record a model.")


def require_page_path(path: Path, inputs: Iterable[TableSource]) -> None:
    """Refuse, before any work, a page that cannot be written or would replace an input."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise JaxfltError(f"{path} would hold an HTML page. End its name in .html.")
    require_not_input(path, [Path(source) for source in inputs if not isinstance(source, Table)])
    require_destination(path)


def shown_planes(grid: Grid) -> list[int]:
    """The indices of a low and a high Y_e."""
    return sorted({int(np.abs(grid.y_e - y_e).argmin()) for y_e in SHOWN_Y_E})


def stars_section(curves: dict[str, StarCurve], remarks: list[str]) -> Element:
    """The mass-radius curves by their labels, beside their figures."""
    rows = [[label, *_star_figures(curve)] for label, curve in curves.items()]
    if not curves:
        return element("div", element("div", bullets(remarks)), style="columns")
    text = element("div", rows_of_cells(["stars of", *FIGURES.values()], rows), bullets(remarks))
    return element("div", picture(as_png(plot_curves(curves)), "Mass against radius"), text, style="columns")


def _star_figures(curve: StarCurve) -> list[str]:
    figures = curve.max_mass, curve.radius_1p4, curve.lambda_1p4
    mass, *rest = ("none" if x is None else f"{x:.{n}f}" for x, n in zip(figures, (3, 2, 0), strict=True))
    return [mass if curve.turns_over else f"at least {mass}", *rest]


def _cold_stars(table: AnyTable) -> tuple[StarCurve | None, list[str]]:
    """The stars of the coldest slice. Only two temperatures are loaded, the fewest that a slice needs."""
    grid = Grid(table.grid.n_b, table.grid.temperature[:2], table.grid.y_e)
    blocks = (
        Block(slice(0, 2), index, {name: fields[name][:, :2] for name in REQUIRED_FIELDS})
        for _, index, fields in blocks_of(table)
    )
    remarks: list[str] = []
    try:
        with warnings_noted(remarks), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "Interpolation between", JaxfltWarning)  # the verdict has it
            sequence = table_stars(Table.from_blocks(grid, blocks))
    except JaxfltError as error:
        return None, [f"The table gives no stars. {error}"]
    return StarCurve.of("the table", curve_arrays(sequence)), remarks
