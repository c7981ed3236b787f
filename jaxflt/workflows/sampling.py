"""Sample the posterior of an inference file, and write a folder of draws, figures and model files."""

import contextlib
import importlib.util
import logging
import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..config.inference_file import InferenceFile, SamplerSection
from ..config.sections import validated
from ..errors import JaxfltError, warn
from ..formats.samples.posterior import save_draws, save_run
from ..inference import sampler as nuts
from ..inference import tempering
from ..inference.draws import Draws
from ..inference.posterior import Posterior
from ..inference.settings import Settings
from ..numerics.platforms import cpu_by_default
from ..plots.matter import plot_matter, plot_phase_boundaries, require_phase_boundaries
from ..plots.posterior import plot_corner, plot_radii
from ..plots.style import save_figure
from ..storage.atomic import require_not_input
from . import Progress
from .resuming import resume

CHECKPOINT_SECONDS = 5.0
_PICTURES = ("corner.png", "mass_radius.png", "matter.png", "phases.png")
_OUTPUTS = ("checkpoint.npz", "posterior.nc", *_PICTURES, "best.toml", "models")
_MODEL_NAME = re.compile(r"chain\d+_draw\d+\.toml")


def sample(
    source: str | os.PathLike[str] | Posterior,
    output: str | os.PathLike[str] | None = None,
    *,
    models: int = 20,
    pick: Sequence[tuple[int, int]] = (),
    phases: float | None = None,
    restart: bool = False,
    progress: Progress | None = None,
    **sampler: Any,
) -> Draws:
    """Draw from a posterior. Each convergence diagnostic that fails gives a warning.

    Args:
        source: An inference file, a preset or a `Posterior`.
        output: A folder for the results of a file's run. A run found there is resumed.
        models: How many evenly spaced draws get a model file.
        pick: The (chain, draw) pairs that get a model file, in place of evenly spaced ones.
        phases: A Y_e at which to draw the hot phase boundaries too.
        restart: Replace a run that is in the folder.
        progress: Called as `progress(task, done, total)`.
        **sampler: The keys of an inference file's [sampler] section, such as `method` and `draws`.
    """
    if not all(importlib.util.find_spec(name) for name in ("numpyro", "blackjax", "arviz", "h5netcdf")):
        raise JaxfltError(
            "Sampling needs NumPyro, BlackJAX, ArviZ and h5netcdf. Install jaxflt with its [inference] extra."
        )
    if isinstance(source, Posterior):
        if output is not None:
            raise JaxfltError("A folder of results records its inference file. Give one, or no output.")
        draws = _run_sampler(source, _settings(sampler), None, progress)
    else:
        file = InferenceFile.read(source)
        settings = _settings(file.sections.sampler.model_dump(exclude_unset=True) | sampler)
        if output is None:
            draws = _run_sampler(file.build(), settings, None, progress)
        elif fixed := sorted(sampler.keys() - {"draws"}):
            raise JaxfltError(
                f"The results record the inference file, so set {fixed[0]} under its [sampler]."
            )
        else:
            chosen = _chosen_draws(settings, models, pick)
            draws = _sample_into_folder(Path(output), file, settings, chosen, phases, restart, progress)
    for caveat in draws.caveats():
        warn(caveat)
    return draws


def _sample_into_folder(
    output: Path,
    file: InferenceFile,
    settings: Settings,
    chosen: list,
    phases: float | None,
    restart: bool,
    progress: Progress | None,
) -> Draws:
    if output.exists() and not output.is_dir():
        raise JaxfltError(f"{output} is a file. Name a folder for the results.")
    for name in _OUTPUTS:
        require_not_input(output / name, file.inputs())
    posterior, model_file = file.build(), file.model_file()
    if phases is not None:
        require_phase_boundaries(posterior, phases)
    texts = {"inference_text": file.text, "model_text": model_file.text}
    checkpoint, netcdf, folder = output / "checkpoint.npz", output / "posterior.nc", output / "models"
    run = resume(checkpoint, netcdf, file, posterior) if checkpoint.exists() and not restart else None
    output.mkdir(parents=True, exist_ok=True)
    draws = _run_sampler(posterior, settings, run, progress, lambda run: save_run(checkpoint, run, texts))
    save_draws(netcdf, draws, texts)
    save_figure(plot_corner(draws), output / "corner.png")
    if draws.stars:
        observations = dict(zip(file.labels, posterior.observations, strict=True))
        save_figure(plot_radii(draws, observations), output / "mass_radius.png")
        save_figure(plot_matter(draws, posterior), output / "matter.png")

    folder.mkdir(exist_ok=True)
    targets = {folder / f"chain{chain}_draw{draw:05}.toml": (chain, draw) for chain, draw in chosen}
    targets[output / "best.toml"] = divmod(int(draws.statistics["lp"].argmax()), settings.length)
    for path, index in targets.items():
        values = {name: column[index] for name, column in draws.parameters.items()}
        model_file.with_parameters_of(posterior.model_at(values), values).save(path)
    for path in folder.iterdir():  # an earlier run's draws would otherwise join this one's in a survey
        if _MODEL_NAME.fullmatch(path.name) and path not in targets:
            path.unlink()
    if phases is not None:
        save_figure(plot_phase_boundaries(draws, posterior, phases), output / "phases.png")
    return draws


def _settings(keys: dict[str, Any]) -> Settings:
    return Settings(**validated(keys, SamplerSection, "The sampler").model_dump())


def _chosen_draws(settings: Settings, count: int, picks: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    for chain, draw in picks:
        if not (0 <= chain < settings.chains and 0 <= draw < settings.length):
            last = f"{settings.chains - 1}:{settings.length - 1}"
            raise JaxfltError(f"A pick is CHAIN:DRAW, from 0:0 to {last}, not {chain}:{draw}.")
    total = settings.chains * settings.length
    count = min(count, total)
    return list(picks) or [
        divmod((2 * index + 1) * total // (2 * count), settings.length) for index in range(count)
    ]


def _run_sampler(
    posterior: Posterior,
    settings: Settings,
    run: Any,
    progress: Progress | None,
    save: Callable | None = None,
) -> Draws:
    method, saved = tempering if settings.method == "smc" else nuts, -CHECKPOINT_SECONDS
    if run is not None:
        _, done, total = method.progress_of(settings, run)
        place = f"iteration {done} of {total}" if method is nuts else f"{done / total:.0%}"
        logging.getLogger("jaxflt").info("Resuming from %s.", place)
    with cpu_by_default() if settings.suits_the_cpu else contextlib.nullcontext():
        for run in method.advance(posterior, settings, run):  # noqa: B020
            label, done, total = method.progress_of(settings, run)
            if save and (done >= total or time.monotonic() > saved + CHECKPOINT_SECONDS):
                save(run)
                saved = time.monotonic()
            if progress:
                progress(label, done, total)
        return method.collect(posterior, settings, run)
