"""jaxflt check"""

from pathlib import Path
from typing import Annotated

import typer

TableArgument = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A table in any format that jaxflt writes.")
]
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


def command(
    table: TableArgument,
    baryon_mass: BaryonMass = None,
    mu_reference: MuReference = None,
    energy_shift: EnergyShift = None,
    electron_mass_included: ElectronMassIncluded = None,
) -> None:
    """Audit a table. Exit 0 only if it is fit for a simulation."""
    from ..formats.tables import open_table
    from ..formats.zero_points import ZeroPoints
    from ..tables.check import check_table

    with open_table(
        table, ZeroPoints(baryon_mass, mu_reference, energy_shift, electron_mass_included)
    ) as source:
        report = check_table(source)
    typer.echo(str(report))
    raise typer.Exit(0 if report.fit else 1)
