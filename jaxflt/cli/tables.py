"""The commands that write or read one table."""

from pathlib import Path
from typing import Annotated

import typer

import jaxflt

from .runtime import (
    TABLE_DEVICES,
    FormatOption,
    ModelArgument,
    OutputOption,
    TableArgument,
    progress_bar,
    start_jax,
)

BaryonMass = Annotated[float | None, typer.Option(help="stellarcollapse: m in rho = m n_B, in MeV.")]
MuReference = Annotated[
    float | None, typer.Option(help="stellarcollapse: the zero of mu_n and mu_p, in MeV.")
]
EnergyShift = Annotated[
    float | None, typer.Option(help="stellarcollapse: replaces the file's shift, in erg/g.")
]
ElectronMassIncluded = Annotated[
    bool | None,
    typer.Option(help="stellarcollapse: whether eps holds the electrons' rest mass.", show_default=False),
]


def table_command(
    model: ModelArgument,
    output: OutputOption,
    format: FormatOption = "native",
    differences: Annotated[
        bool,
        typer.Option(
            "--differences", help="Recompute p and s by differences of F, which rounds a plateau's corners."
        ),
    ] = False,
    cache: Annotated[bool, typer.Option(help="Keep the hadronic side on disk for the next table.")] = True,
) -> None:
    """Build a table in (n_B, T, Y_e), and check it."""
    start_jax(cpu_devices=TABLE_DEVICES)
    with progress_bar() as progress:
        report = jaxflt.write_table(
            model, output, format=format, differences=differences, cache=cache, progress=progress
        )
    typer.echo(f"Wrote {output}\n{report}")


def check_command(
    table: TableArgument,
    baryon_mass: BaryonMass = None,
    mu_reference: MuReference = None,
    energy_shift: EnergyShift = None,
    electron_mass_included: ElectronMassIncluded = None,
) -> None:
    """Audit a table. Exit 0 only if it is fit for a simulation."""
    from ..formats.tables import open_table
    from ..formats.tables.zero_points import ZeroPoints
    from ..tables.check import check_table

    with open_table(
        table, ZeroPoints(baryon_mass, mu_reference, energy_shift, electron_mass_included)
    ) as source:
        report = check_table(source)
    typer.echo(report.details())
    raise typer.Exit(0 if report.fit else 1)


def convert_command(
    table: TableArgument,
    output: OutputOption,
    format: FormatOption = "native",
    baryon_mass: BaryonMass = None,
    mu_reference: MuReference = None,
    energy_shift: EnergyShift = None,
    electron_mass_included: ElectronMassIncluded = None,
) -> None:
    """Write a table in another format, and check it."""
    from ..formats.tables.conversion import convert_table
    from ..formats.tables.zero_points import ZeroPoints

    zero_points = ZeroPoints(baryon_mass, mu_reference, energy_shift, electron_mass_included)
    typer.echo(f"Wrote {output}\n{convert_table(table, output, format, zero_points)}")


def plot_command(
    table: TableArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture: .png, .pdf or .svg.")],
    field: Annotated[
        list[str] | None, typer.Option(help="A field to draw. Repeat it for more panels.")
    ] = None,
    temperature: Annotated[
        list[float] | None, typer.Option(help="A temperature in MeV. Repeat it for more curves.")
    ] = None,
    y_e: Annotated[float | None, typer.Option(help="The electron fraction. Default: 0.3.")] = None,
    min_density: Annotated[float, typer.Option(help="Leave out densities below this, in fm^-3.")] = 0.0,
) -> None:
    """Draw a table's fields against density, on the nearest nodes."""
    from ..formats.tables import open_table
    from ..plots.style import require_figure_path, save_figure
    from ..plots.table import plot_table

    require_figure_path(output, [table])
    with open_table(table) as source:
        for doubt in source.file.doubts:
            typer.echo(f"Warning: {doubt}", err=True)
        figure = plot_table(
            source, fields=field or (), temperatures=temperature or (), y_e=y_e, min_density=min_density
        )
    save_figure(figure, output)
    typer.echo(f"Wrote {output}")
