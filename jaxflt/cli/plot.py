"""jaxflt plot"""

from pathlib import Path
from typing import Annotated

import typer

from .check import TableArgument


def command(
    table: TableArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture: .png, .pdf or .svg.")],
    field: Annotated[
        list[str] | None, typer.Option(help="A field to draw. Repeat it for more panels.")
    ] = None,
    temperature: Annotated[
        list[float] | None, typer.Option(help="In MeV. Repeat it for more curves.")
    ] = None,
    y_e: Annotated[float | None, typer.Option(help="The electron fraction. [default: 0.3]")] = None,
    min_density: Annotated[float, typer.Option(help="Leave out densities below this, in fm^-3.")] = 0.0,
) -> None:
    """Draw a table's fields against density, on the nearest nodes."""
    from ..formats.tables import open_table
    from ..plots.style import require_picture, save_figure
    from ..plots.table import plot_table

    require_picture(output, [table])
    with open_table(table) as source:
        for doubt in source.doubts:
            typer.echo(f"Warning: {doubt}", err=True)
        figure = plot_table(
            source, fields=field or (), temperatures=temperature or (), y_e=y_e, min_density=min_density
        )
    save_figure(figure, output)
    typer.echo(f"Wrote {output}")
