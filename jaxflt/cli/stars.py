"""jaxflt stars"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from ..errors import JaxfltError
from .runtime import start_jax


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file, a preset, or a cold table.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, with every star.")] = False,
    mass: Annotated[
        list[float] | None, typer.Option(help="A mass to list, in solar masses; repeat for several.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw M-R and Lambda-M into this file.")] = None,
    entropy: Annotated[float | None, typer.Option(help="Entropy per baryon of a hot star.")] = None,
    y_e: Annotated[float | None, typer.Option(help="Electron fraction of a hot star.")] = None,
    crust: Annotated[
        str, typer.Option(help="auto, sly, none, a cold table, or a model file whose [cold] is one.")
    ] = "auto",
) -> None:
    """Masses, radii and tidal deformabilities of a model's stars."""
    if not all(0 < value < math.inf for value in mass or ()):
        raise JaxfltError("A mass must be positive, in solar masses.")
    start_jax()
    from ..config.model_file import inputs_of
    from ..plots.style import require_picture, save_figure
    from ..workflows.stars import solve_stars

    require_picture(plot, [*inputs_of(model), *(inputs_of(crust) if Path(crust).exists() else ())])
    masses = mass or [round(0.2 * step, 1) for step in range(4, 16)]
    sequence, report = solve_stars(model, masses, entropy=entropy, y_e=y_e, crust=crust)
    if plot:
        save_figure(jaxflt.plot_stars({Path(model).stem: sequence}), plot)
    typer.echo(json.dumps(report, allow_nan=False) if as_json else _text(report, asked=mass or []))


def _text(report: dict[str, Any], *, asked: list[float]) -> str:
    from ..stars.onset import Onset
    from ..workflows.stars import COLUMNS

    titles = {name: title for name, title in COLUMNS.items() if report["heaviest"][name] is not None}
    widths = {name: max(10, len(title) + 2) for name, title in titles.items()}
    lines = ["".join(title.rjust(widths[name]) for name, title in titles.items()) + "  branch"]
    for star in (*report["stars"], report["heaviest"]):
        cells = (f"{star[name]:{widths[name]}.5g}" for name in titles)
        lines.append(f"{''.join(cells)}  {star.get('branch', 'heaviest')}")
    lines += ["", "Masses are in solar masses, and I in g cm^2.", f"Maximum mass: {report['max_mass']:.4f}"]
    if report["onset"] is not None:
        lines.append(str(Onset(**report["onset"])))
    if report["radius_1p4"] is not None:
        lines.append(f"At 1.4: R = {report['radius_1p4']:.3f} km, Lambda = {report['lambda_1p4']:.1f}")
    lines.append("Stable: " + ", ".join(f"{low:.3f} to {high:.3f}" for low, high in report["branches"]))
    if report["twin_masses"]:
        lines.append("Twins: {:.3f} to {:.3f}".format(*report["twin_masses"]))
    for mass in asked:
        if not any(low <= mass <= high for low, high in report["branches"]):
            lines.append(f"There is no stable star of {mass:g}.")
    return "\n".join(lines)
