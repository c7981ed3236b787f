"""jaxflt evolve"""

import json
from pathlib import Path
from typing import Annotated

import typer

import jaxflt

from .check import TableArgument
from .runtime import progress_bar, start_jax


def command(
    table: TableArgument,
    mass: Annotated[float, typer.Option(help="The star's gravitational mass, in solar masses.")] = 1.4,
    time: Annotated[float, typer.Option(help="How long to evolve it, in ms.")] = 3.5,
    zones: Annotated[int, typer.Option(help="Radial zones. The cost grows as their square.")] = 160,
    initial: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Start from this model's star, not from the table's own slice."),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The largest amplitude of the mean density that passes.")
    ] = 0.02,
    plot: Annotated[Path | None, typer.Option(help="Draw the star before and after in this file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Evolve a star with a table. Exit 0 only if it stays still and no recovery fails."""
    start_jax()
    from ..config.model_file import inputs_of
    from ..plots.style import require_picture, save_figure

    require_picture(plot, [table, *inputs_of(initial)])
    model = None if initial is None else jaxflt.load_model(initial)
    with progress_bar() as progress:
        evolution = jaxflt.evolve(
            jaxflt.load_table(table),
            mass=mass,
            time=time,
            zones=zones,
            initial=model,
            tolerance=tolerance,
            progress=lambda reached: progress("Evolving", reached, time),
        )
    typer.echo(json.dumps(evolution.summary(), indent=2) if as_json else str(evolution))
    if plot:
        save_figure(jaxflt.plot_evolution(evolution), plot)
    raise typer.Exit(0 if evolution.passed else 1)
