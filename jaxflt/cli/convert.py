"""jaxflt convert"""

import typer

from .check import BaryonMass, ElectronMassIncluded, EnergyShift, MuReference, TableArgument
from .runtime import FormatOption, OutputOption


def command(
    table: TableArgument,
    output: OutputOption,
    format: FormatOption = "native",
    baryon_mass: BaryonMass = None,
    mu_reference: MuReference = None,
    energy_shift: EnergyShift = None,
    electron_mass_included: ElectronMassIncluded = None,
) -> None:
    """Write a table in another format, and check it."""
    from ..formats.conversion import convert_table
    from ..formats.zero_points import ZeroPoints

    zero_points = ZeroPoints(baryon_mass, mu_reference, energy_shift, electron_mass_included)
    typer.echo(f"Wrote {output}\n{convert_table(table, output, format, zero_points)}")
