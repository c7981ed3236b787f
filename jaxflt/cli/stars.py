"""The commands that make a star, or the initial data for one."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from ..errors import JaxfltError
from .runtime import TABLE_DEVICES, OutputOption, TableArgument, progress_bar, start_jax


def stars_command(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model file, a preset, a cold table, or a 3D table.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, with every star.")] = False,
    mass: Annotated[
        list[float] | None, typer.Option(help="A mass to list, in solar masses; repeat for several.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw M-R and Lambda-M into this file.")] = None,
    entropy: Annotated[float | None, typer.Option(help="Entropy per baryon of a hot star, in k_B.")] = None,
    y_e: Annotated[float | None, typer.Option(help="Electron fraction of a hot star.")] = None,
    y_l: Annotated[float | None, typer.Option(help="Or its lepton fraction, with trapped neutrinos.")] = None,
    crust: Annotated[
        str, typer.Option(help="auto, sly, none, a cold table, or a model file whose [cold] is one.")
    ] = "auto",
) -> None:
    """Masses, radii and tidal deformabilities of a model's or a table's stars."""
    if not all(0 < value < math.inf for value in mass or ()):
        raise JaxfltError("A mass must be positive, in solar masses.")
    start_jax(cpu_devices=TABLE_DEVICES)
    from ..config.model_file import inputs_of
    from ..plots.style import require_figure_path, save_figure
    from ..workflows.stars import solve_stars

    require_figure_path(plot, [*inputs_of(model), *(inputs_of(crust) if Path(crust).exists() else ())])
    masses = mass or [round(0.2 * step, 1) for step in range(4, 16)]
    sequence, report = solve_stars(model, masses, entropy=entropy, y_e=y_e, y_l=y_l, crust=crust)
    if plot:
        save_figure(jaxflt.plot_stars({Path(model).stem: sequence}), plot)
    typer.echo(
        json.dumps(report, allow_nan=False)
        if as_json
        else _format_report(report, requested_masses=mass or [])
    )


def _format_report(report: dict[str, Any], *, requested_masses: list[float]) -> str:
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
    for mass in requested_masses:
        if not any(low <= mass <= high for low, high in report["branches"]):
            lines.append(f"There is no stable star of {mass:g}.")
    return "\n".join(lines)


def slice_command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="MODEL_OR_TABLE", help="A model file (.toml), a preset, a cold file, or a 3D table."
        ),
    ],
    output: OutputOption,
    format: Annotated[
        str,
        typer.Option(
            help="csv, lorene, rns, lal (LALSimulation), compose, athtab, or gr1d (a star's profile)."
        ),
    ] = "csv",
    y_e: Annotated[float | None, typer.Option(help="Fix Y_e. The default is beta equilibrium.")] = None,
    y_l: Annotated[float | None, typer.Option(help="Fix Y_e + Y_nu instead, with trapped neutrinos.")] = None,
    temperature: Annotated[
        float | None, typer.Option(help="Fix T, in MeV. The default is the lowest.")
    ] = None,
    entropy: Annotated[float | None, typer.Option(help="Fix the entropy per baryon instead, in k_B.")] = None,
    mass: Annotated[float | None, typer.Option(help="gr1d: the star's mass, in solar masses.")] = None,
) -> None:
    """Write a 1D equation of state, or a star, for a code that makes initial data.

    GR1D cannot run a cold star. So without --temperature or --entropy, a table's gr1d star has an
    entropy of 2, and a Y_e of 0.1 unless you give another.
    """
    start_jax()
    from ..config.model_file import inputs_of, is_table_of_states
    from ..formats.initial_data import BAROTROPIC_FORMATS, require_slice_format
    from ..stars.evolution.gr1d_rules import ENTROPY, Y_E
    from ..storage.atomic import require_not_input

    require_slice_format(output, format, mass)
    require_not_input(output, inputs_of(source))
    is_table = is_table_of_states(source)
    if format == "gr1d" and is_table and temperature is None and entropy is None:
        entropy, y_e = ENTROPY, Y_E if y_e is None and y_l is None else y_e
    matter = jaxflt.eos_slice(
        jaxflt.load_table(source) if is_table else jaxflt.load_model(source),
        y_e=y_e,
        y_l=y_l,
        temperature=temperature,
        entropy=entropy,
        composition=format not in BAROTROPIC_FORMATS,
    )
    jaxflt.save_slice(matter, output, format=format, mass=mass)
    typer.echo(f"Wrote {output}: {matter.description}.")


def evolve_command(
    table: TableArgument,
    mass: Annotated[float, typer.Option(help="The star's gravitational mass, in solar masses.")] = 1.4,
    time: Annotated[float, typer.Option(help="How long to evolve it, in ms.")] = 3.5,
    zones: Annotated[int, typer.Option(help="Radial zones. The cost grows as their square.")] = 160,
    initial: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Start from this model's star, not from the table's own slice."),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The largest relative amplitude of the mean density that passes.")
    ] = 0.02,
    plot: Annotated[Path | None, typer.Option(help="Draw the star before and after in this file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Evolve a star on a table, as an acceptance test.

    Exit 0 only if the star stays still, and no conservative-to-primitive recovery fails.
    """
    start_jax(prefer_cpu=True)
    from ..config.model_file import inputs_of
    from ..plots.style import require_figure_path, save_figure

    require_figure_path(plot, [table, *inputs_of(initial)])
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
