"""`jaxflt table`."""

from typing import Annotated

import typer

import jaxflt

from .runtime import TABLE_DEVICES, FormatOption, ModelArgument, OutputOption, progress_bar, start_jax


def command(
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
