"""Saves posterior draws as netCDF in ArviZ's layout, and saves and loads the sampler's checkpoints."""

import contextlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..._version import __version__
from ...errors import JaxfltError
from ...inference.draws import DENSITIES, MASSES, Draws
from ...inference.settings import Run
from ...storage.atomic import atomic_path

FORMAT_VERSION = 1  # of the draws
CHECKPOINT_VERSION = 2
TEXTS = ("inference_text", "model_text")
_CURVES = {"radius": ("mass",), "pressure": ("n_b",), "cs2": ("n_b",)}
_POTENTIAL = 3  # the index of the potential energy in a version 1 checkpoint's state


class Checkpoint(NamedTuple):
    """A sampler run, and what is known of the posterior that it sampled. Unknown log densities are NaN."""

    run: Run
    texts: dict[str, str]  # the inference and model files, under the names in TEXTS; empty if unknown
    lp: np.ndarray | float = np.nan  # (chain, iteration): the log density without the Jacobian


def save_draws(path: Path, draws: Draws, texts: Mapping[str, str]) -> None:
    """Write plain groups with named dimensions, which ArviZ opens both before and after its version 1."""
    import h5netcdf

    stars = dict(draws.stars)
    groups = (
        {"posterior_predictive": {name: stars.pop(name) for name in _CURVES if name in stars}}
        if stars
        else {}
    )
    groups |= {"posterior": draws.parameters | stars, "sample_stats": draws.statistics}
    chains, count = draws.statistics["lp"].shape
    with atomic_path(path) as temporary, temporary.open("w+b") as stream, h5netcdf.File(stream, "w") as file:
        file.attrs.update({"jaxflt_version": __version__, "format_version": FORMAT_VERSION, **texts})
        for name, variables in groups.items():
            group = file.create_group(name)
            axes: dict[str, np.ndarray] = {"chain": np.arange(chains), "draw": np.arange(count)}
            axes |= {"mass": MASSES, "n_b": DENSITIES} if "radius" in variables else {}
            group.dimensions = {axis: len(values) for axis, values in axes.items()}
            for axis, values in axes.items():
                group.create_variable(axis, (axis,), data=values)
            for key, values in variables.items():
                is_flag = values.dtype == bool  # netCDF has no such type; this is xarray's convention
                variable = group.create_variable(
                    key,
                    ("chain", "draw", *_CURVES.get(key, ())),
                    data=values.astype("i1") if is_flag else values,
                )
                variable.attrs.update({"dtype": "bool"} if is_flag else {})


def save_run(path: Path, run: Run, texts: Mapping[str, str]) -> None:
    arrays: dict[str, Any] = {f"state_{index:03}": leaf for index, leaf in enumerate(run.state)}
    arrays |= {f"history_{name}": values for name, values in run.history.items()} | dict(texts)
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, format_version=CHECKPOINT_VERSION, **arrays)


def load_checkpoint(path: Path, draws: Path) -> Checkpoint:
    """Read a checkpoint of either version. `draws` is the file to which that run would save its draws."""
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            arrays = dict(file)
        version = int(arrays["format_version"])
        if version > CHECKPOINT_VERSION:
            raise JaxfltError(f"It is from a later jaxflt (format version {version}), which can resume it.")
        state = [arrays[name] for name in sorted(arrays) if name.startswith("state_")]
        history = {key.removeprefix("history_"): x for key, x in arrays.items() if key.startswith("history_")}
        if version == 1:
            return _from_version_1(Run(state, history), draws)
        return Checkpoint(Run(state, history), {name: str(arrays[name]) for name in TEXTS})
    except JaxfltError:
        raise
    except (ValueError, LookupError, EOFError, TypeError, zipfile.BadZipFile):
        raise JaxfltError("It is damaged, or is not a checkpoint.") from None


def _from_version_1(run: Run, draws: Path) -> Checkpoint:
    """Convert a version 1 checkpoint, which has the log density only at each chain's last point.

    The draws of a finished run supply more values. The checkpoint's hash of the inputs is not used, since
    it changes with the layout of jaxflt's classes.
    """
    energy = run.history["energy"]
    log_density, lp = np.full((2, *energy.shape), np.nan)
    log_density[:, -1] = -run.state[_POTENTIAL]
    run = run._replace(history=run.history | {"log_density": log_density})
    with contextlib.suppress(OSError, LookupError), h5py.File(draws, "r") as file:
        statistics = {name: file["sample_stats"][name][()] for name in ("energy", "lp")}
        first = np.flatnonzero(energy[0] == statistics["energy"][0, 0])[0]
        kept = np.s_[:, first : first + statistics["lp"].shape[1]]
        if np.array_equal(energy[kept], statistics["energy"]):  # otherwise the draws are from another run
            lp[kept] = statistics["lp"]
            return Checkpoint(run, {name: file.attrs[name] for name in TEXTS}, lp)
    return Checkpoint(run, {})
