"""`jaxflt phases`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxflt

from .runtime import ModelArgument, start_jax
from .values import LIST_SYNTAX, parse_values, print_rows

_PLOTTED_TEMPERATURES = 241


def command(
    model: ModelArgument,
    temperature: Annotated[
        str, typer.Option("--temperature", "-T", help=f"In MeV. {LIST_SYNTAX}")
    ] = "0.1,10,30,50,90",
    y_e: Annotated[str, typer.Option("--y-e", "-y", help="Electron fractions, likewise.")] = "0.1,0.2,0.5",
    plot: Annotated[Path | None, typer.Option(help="Also draw the diagram, over that range of T.")] = None,
) -> None:
    """Print a hybrid model's mixed regions, and draw its phase diagram."""
    listed, fractions = parse_values(temperature, "--temperature"), parse_values(y_e, "--y-e")
    start_jax()
    import jax
    import numpy as np

    from ..config.model_file import inputs_of
    from ..plots.style import require_picture, save_figure

    require_picture(plot, inputs_of(model))
    drawn = np.linspace(min(listed), max(listed), _PLOTTED_TEMPERATURES if plot else 0)
    diagram = jax.device_get(
        jaxflt.phase_diagram(jaxflt.load_model(model), *np.ix_([*listed, *drawn], fractions))
    )

    columns = ("n_hadron", "n_quark", "pressure", "gibbs_per_baryon")
    rows: list[list[float | str]] = []
    for i, j in np.ndindex(len(listed), len(fractions)):
        values = np.transpose([getattr(diagram, name)[i, j] for name in columns])
        remark = "only_quarks" if diagram.quarks_at_lowest_density[i, j] else "only_hadrons"
        if diagram.status[i, j] != jaxflt.Status.OK:
            remark = jaxflt.Status(diagram.status[i, j]).name.lower()
        regions = [
            [*row, "onset" if row[0] < row[1] else "hadrons_return"] for row in values if np.isfinite(row[0])
        ]
        rows += [[listed[i], fractions[j], *row] for row in regions or [[*values[0], remark]]]
    print_rows(["temperature", "y_e", *columns, "kind"], rows)
    if plot:
        fine = jax.tree.map(lambda x: x[len(listed) :], diagram)
        save_figure(jaxflt.plot_phase_diagram(fine, drawn, fractions), plot)
        typer.echo(f"Wrote {plot}", err=True)
