"""The commands that show one table as a page, or compare two."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from .runtime import TableArgument, start_jax
from .tables import BaryonMass, ElectronMassIncluded, EnergyShift, MuReference
from .values import print_rows


def report_command(
    table: TableArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write, ending in .html.")],
    source: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="Draw this input's stars, in place of those that the table records."
        ),
    ] = None,
    baryon_mass: BaryonMass = None,
    mu_reference: MuReference = None,
    energy_shift: EnergyShift = None,
    electron_mass_included: ElectronMassIncluded = None,
) -> None:
    """Show a table's verdict, phases, sound speed and stars on one self-contained page."""
    start_jax(prefer_cpu=True)
    report = jaxflt.write_report(
        table,
        output,
        source=source,
        baryon_mass=baryon_mass,
        mu_reference=mu_reference,
        energy_shift=energy_shift,
        electron_mass_included=electron_mass_included,
    )
    typer.echo(f"Wrote {output}\n{report.verdict}")


def compare_command(
    a: Annotated[Path, typer.Argument(metavar="A", help="A table in any format.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another, on any grid that overlaps the first.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write this .html page.")] = None,
) -> None:
    """Say where two tables differ, by how much, and in their stars."""
    start_jax(prefer_cpu=True)
    result = jaxflt.compare_tables(a, b, page=output)
    if as_json:
        typer.echo(json.dumps(result, indent=1, allow_nan=False))
    else:
        _print_comparison(result)
    if output:
        typer.echo(f"Wrote {output}", err=True)


def _print_comparison(result: dict[str, Any]) -> None:
    from ..stars.curve import FIGURES
    from ..tables.check.report import printable
    from ..workflows.comparison import HEADER, LEGEND, field_rows, places

    tables = {"A": result["a"], "B": result["b"]}
    for label, table in tables.items():
        typer.echo(printable(f"{label}: {table['name']}. {table['verdict']}"))
    shape = " x ".join(str(axis["points"]) for axis in result["grid"].values())
    typer.echo(f"\nDifferences on {shape} nodes of the range that both cover:")
    print_rows(list(HEADER), list(field_rows(result["fields"])))
    typer.echo("\n".join([LEGEND, *places(result["fields"]), ""]))
    rows = []
    for label, table in tables.items():
        if not (stars := table["stars"]):
            typer.echo(f"{label}: {' '.join(table['star_remarks'])}")
            continue
        mass, *rest = ("none" if stars[name] is None else f"{stars[name]:.5g}" for name in FIGURES)
        rows.append([label, mass if stars["turns_over"] else f"at least {mass}", *rest])
    if rows:
        print_rows(["cold stars", *FIGURES.values()], rows)
