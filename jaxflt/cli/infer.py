"""jaxflt infer"""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from ..errors import JaxfltError
from .runtime import progress_bar, start_jax


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An inference file, or the preset css.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder to fill. A run found there goes on.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(min=20, help="Draws of each chain. Default: the file's.")
    ] = None,
    models: Annotated[
        int, typer.Option(min=0, help="Write model files for this many evenly spaced draws.")
    ] = 20,
    pick: Annotated[
        list[str] | None,
        typer.Option(metavar="CHAIN:DRAW", help="Write this draw's model file instead; repeat for several."),
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Replace a run found in the folder.")] = False,
    show: Annotated[
        bool, typer.Option("--show", help="Print FILE, as a start for your own, and stop.")
    ] = False,
) -> None:
    """Sample a model's parameters with NUTS, given priors and observations."""
    from ..config.inference_file import InferenceFile

    source = InferenceFile.read(file)
    if show:
        typer.echo(source.text, nl=False)
        return
    if output is None:
        raise JaxfltError("Name a folder for the results, as in -o run.")
    start_jax(cpu_devices=source.sections.sampler.chains)
    options: dict[str, Any] = {"pick": list(map(_pair, pick or ()))} | ({"draws": draws} if draws else {})
    with progress_bar() as progress:
        found = jaxflt.sample(file, output, models=models, restart=restart, progress=progress, **options)
    typer.echo(f"{found}\nWrote posterior.nc, plots, best.toml and models/ in {output}.")


def _pair(pick: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9}):(\d{1,9})", pick)):
        raise JaxfltError(f"--pick takes CHAIN:DRAW, as in 0:17, not {pick!r}.")
    return int(match[1]), int(match[2])
