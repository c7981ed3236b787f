"""jaxflt infer"""

import contextlib
import dataclasses
import importlib.util
import os
import re
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import JaxfltError, JaxfltWarning
from ..formats.atomic import require_not_input
from .runtime import start_jax

if TYPE_CHECKING:
    from ..config.model_file import ModelFile
    from ..inference.posterior import Posterior
    from ..inference.sampler import Draws, Run, Settings

CHECKPOINT_SECONDS = 5.0
_OUTPUTS = ("checkpoint.npz", "posterior.nc", "corner.png", "mass_radius.png", "best.toml", "models")
_MODEL_NAME = re.compile(r"chain\d+_draw\d+\.toml")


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
    if output.exists() and not output.is_dir():
        raise JaxfltError(f"{output} is a file. Name a folder for the results.")
    if not all(importlib.util.find_spec(name) for name in ("numpyro", "h5netcdf")):
        raise JaxfltError("Sampling needs NumPyro and h5netcdf. Install jaxflt with its [inference] extra.")
    inputs = source.inputs()
    for name in _OUTPUTS:
        require_not_input(output / name, inputs)
    settings = dataclasses.replace(source.settings, draws=draws or source.settings.draws)
    chosen = _chosen_draws(settings, models, pick)
    _use_cores(settings.chains)
    start_jax()
    from ..formats.posterior import save_draws
    from ..inference.sampler import collect
    from ..plots.posterior import plot_corner, plot_radii
    from ..plots.style import save_figure
    from .infer_resume import resume

    posterior, model_file = source.build(), source.model_file()
    texts = {"inference_text": source.text, "model_text": model_file.text}
    checkpoint, netcdf = output / "checkpoint.npz", output / "posterior.nc"
    run = resume(checkpoint, netcdf, source, posterior) if checkpoint.exists() and not restart else None
    output.mkdir(parents=True, exist_ok=True)
    found = collect(posterior, settings, _sample(posterior, settings, run, checkpoint, texts))
    save_draws(netcdf, found, texts)
    save_figure(plot_corner(found.parameters, diverging=found.statistics["diverging"]), output / "corner.png")
    if found.stars:
        observations = dict(zip(source.labels, posterior.observations, strict=True))
        save_figure(plot_radii(found.stars["radius"], observations), output / "mass_radius.png")
    _save_models(output, model_file, posterior, found, chosen)
    _report(found)
    typer.echo(f"Wrote posterior.nc, plots, best.toml and models/ in {output}.")


def _use_cores(chains: int) -> None:
    """One chain's arrays are too small for threads, so make the CPU's cores into devices."""
    import jax

    unset = jax.config.jax_num_cpu_devices < 0  # type: ignore[attr-defined]
    if unset and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with contextlib.suppress(RuntimeError):  # JAX has started already
            jax.config.update("jax_num_cpu_devices", min(cores, chains))


def _chosen_draws(settings: "Settings", count: int, picks: list[str] | None) -> list[tuple[int, int]]:
    if not picks:
        total = settings.chains * settings.draws
        count = min(count, total)
        return [divmod((2 * index + 1) * total // (2 * count), settings.draws) for index in range(count)]
    chosen = []
    for pick in dict.fromkeys(picks):
        match = re.fullmatch(r"(\d{1,9}):(\d{1,9})", pick)
        if not match or int(match[1]) >= settings.chains or int(match[2]) >= settings.draws:
            last = f"{settings.chains - 1}:{settings.draws - 1}"
            raise JaxfltError(f"--pick takes CHAIN:DRAW, from 0:0 to {last}, not {pick!r}.")
        chosen.append((int(match[1]), int(match[2])))
    return chosen


def _sample(
    posterior: "Posterior", settings: "Settings", run: "Run | None", checkpoint: Path, texts: dict[str, str]
) -> "Run":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from ..formats.posterior import save_run
    from ..inference.sampler import advance

    total = settings.warmup + settings.draws
    if run is not None:
        typer.echo(f"Resuming from iteration {min(run.iterations, total)} of {total}.", err=True)
    console, saved, logged = Console(stderr=True), -CHECKPOINT_SECONDS, 0
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Compiling", total=total, completed=run.iterations if run else 0)
        for run in advance(posterior, settings, run):  # noqa: B020
            done = min(run.iterations, total)
            stage = "Warming up" if done < settings.warmup else "Sampling"
            progress.update(task, completed=done, description=stage)
            if done == total or time.monotonic() > saved + CHECKPOINT_SECONDS:
                save_run(checkpoint, run, texts)
                saved = time.monotonic()
            if not console.is_terminal and 10 * done // total > logged:  # a batch job's log
                logged = 10 * done // total
                typer.echo(f"{stage}: iteration {done} of {total}", err=True)
    assert run is not None
    return run


def _save_models(
    output: Path,
    model_file: "ModelFile",
    posterior: "Posterior",
    draws: "Draws",
    chosen: list[tuple[int, int]],
) -> None:
    from ..inference.fit_parameters import model_values

    folder = output / "models"
    folder.mkdir(exist_ok=True)
    density = draws.statistics["lp"]
    targets = {folder / f"chain{chain}_draw{draw:05}.toml": (chain, draw) for chain, draw in chosen}
    targets[output / "best.toml"] = divmod(int(density.argmax()), density.shape[1])
    for path, index in targets.items():
        values = {name: column[index] for name, column in draws.parameters.items()}
        model_file.with_values(model_values(posterior.model, values)).save(path)
    for path in folder.iterdir():  # an earlier run's draws would otherwise join this one's in a survey
        if _MODEL_NAME.fullmatch(path.name) and path not in targets:
            path.unlink()


def _report(draws: "Draws") -> None:
    from ..inference.diagnostics import caveats, summarise

    summaries = {name: summarise(x) for name, x in (draws.parameters | draws.stars).items() if x.ndim == 2}
    typer.echo(f"{'':26}{'median':>11}{'5%':>11}{'95%':>11}{'R-hat':>8}{'ESS bulk':>10}{'ESS tail':>10}")
    for name, (median, low, high, r_hat, bulk, tail) in summaries.items():
        typer.echo(f"{name:26}{median:11.5g}{low:11.5g}{high:11.5g}{r_hat:8.3f}{bulk:10.0f}{tail:10.0f}")
    diverging = draws.statistics["diverging"]
    typer.echo(f"Draws: {diverging.shape[0]} x {diverging.shape[1]}. Divergences: {diverging.sum()}.")
    for caveat in caveats(draws, summaries):
        warnings.warn(caveat, JaxfltWarning, stacklevel=1)
