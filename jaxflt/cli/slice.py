"""jaxflt slice"""

from typing import Annotated

import typer

import jaxflt

from .runtime import OutputOption, start_jax


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="MODEL_OR_TABLE", help="A model file (.toml), a preset, or a table in any format."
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
    from ..config.model_file import inputs_of, names_a_model
    from ..formats.atomic import require_not_input
    from ..formats.initial_data import BAROTROPIC_FORMATS, require_slice_format
    from ..stars.evolution.gr1d_rules import ENTROPY, Y_E

    require_slice_format(output, format, mass)
    require_not_input(output, inputs_of(source))
    if format == "gr1d" and not names_a_model(source) and temperature is None and entropy is None:
        entropy, y_e = ENTROPY, Y_E if y_e is None else y_e
    matter = jaxflt.eos_slice(
        jaxflt.load_model(source) if names_a_model(source) else jaxflt.load_table(source),
        y_e=y_e,
        temperature=temperature,
        entropy=entropy,
        composition=format not in BAROTROPIC_FORMATS,
    )
    jaxflt.save_slice(matter, output, format=format, mass=mass)
    typer.echo(f"Wrote {output}: {matter.description}.")
