"""Load a sampler's checkpoint, and check that it belongs to the same posterior and the same settings.

The checks recompute saved numbers, so they fail if jaxflt's results change, but not if only its code does.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..config.inference_file import InferenceFile
from ..config.sections import Section, parse_toml
from ..errors import JaxfltError
from ..formats.samples.posterior import load_checkpoint
from ..inference.evaluation import evaluate
from ..inference.posterior import Posterior
from ..inference.sampler import start_chains
from ..inference.settings import Run, Settings
from ..inference.tempering import Population

# These keys do not affect a draw. The contents of the files that they name are checked by the log density.
_IGNORED_KEYS = ("draws", "model", "name", "path", "low_path", "high_path")

# The allowed change in the log density. Detecting it would take 1e12 draws; rounding stays far below it.
TOLERANCE = 1e-6


def resume(path: Path, draws: Path, source: InferenceFile, posterior: Posterior) -> Run:
    """Load and verify the checkpoint at `path`, whose run saves its draws in `draws`. Nothing is written."""
    try:
        run, texts, lp = load_checkpoint(path, draws)
        if texts:
            require_same_keys(texts["inference_text"], source.sections, "inference file")
            require_same_keys(texts["model_text"], source.model_file().sections, "model file")
        settings = Settings(**source.sections.sampler.model_dump())
        if bool(run.history) != (settings.method == "nuts"):
            raise JaxfltError("It is from the other sampler.")
        if not run.history:
            free, log_prior, log_likelihood = map(np.asarray, Population.of(run).particles)
            found = evaluate(posterior, free)
            _require_same_density(found.log_density + found.log_jacobian, log_prior + log_likelihood)
            return run
        require_same_sampler(posterior, settings, run)
        return with_verified_density(posterior, run, lp)
    except JaxfltError as error:
        raise JaxfltError(
            f"Cannot resume {path}. {error} Add --restart to replace it, or write to another folder."
        ) from None


def require_same_keys(text: str, present: Section, kind: str) -> None:
    """Require that the saved file `text` has the same settings as `present`.

    Both are compared after parsing, so comments, layout and newer keys with defaults make no difference.
    """
    saved = parse_toml(text, type(present), f"Its {kind}")
    before, now = (dict(_flattened_keys(sections.model_dump())) for sections in (saved, present))
    for key in before | now:
        if before.get(key) != now.get(key):
            was, is_now = ("unset" if keys.get(key) is None else keys[key] for keys in (before, now))
            raise JaxfltError(
                f"It is from a run with another model, data, priors or sampler: "
                f"in the {kind}, {key} was {was} and is now {is_now}."
            )


def _flattened_keys(value: Any, *place: str) -> Iterator[tuple[str, Any]]:
    if place == ("priors",):  # their order is that of the saved coordinates
        yield "the order of the priors", ", ".join(value)
    if isinstance(value, list | tuple):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        yield ".".join(place), value
        return
    for key, inner in value.items():
        if key not in _IGNORED_KEYS:
            yield from _flattened_keys(inner, *place, str(key))


def require_same_sampler(posterior: Posterior, settings: Settings, run: Run) -> None:
    """Check the settings by replaying the warm-up's adaptation. Its result depends on all, even the seed."""
    from numpyro.infer.hmc_util import warmup_adapter

    chains, _, parameters = run.history["free"].shape
    if (chains, parameters) != (settings.chains, len(posterior.priors)):
        raise JaxfltError(
            f"It has {chains} chains of {parameters} parameters, "
            f"not {settings.chains} of {len(posterior.priors)}."
        )
    placeholder, _ = start_chains(posterior, settings)
    leaves, structure = jax.tree.flatten(placeholder)
    if [leaf.shape for leaf in leaves] != [leaf.shape for leaf in run.state]:
        raise JaxfltError("It is from a version of NumPyro that keeps another state.")
    _, update = warmup_adapter(settings.warmup, **settings.adaptation)
    steps = np.arange(min(settings.warmup, run.iterations))

    def replay(tuning: Any, acceptance: Array, free: Array) -> Any:
        def step(tuning: Any, saved: tuple[Array, Array, Array]) -> tuple[Any, None]:
            iteration, acceptance, free = saved
            return update(iteration, acceptance, (free,), tuning), None

        return jax.lax.scan(step, tuning, (jnp.asarray(steps), acceptance, free))[0]

    history = (run.history[name][:, steps] for name in ("acceptance_rate", "free"))
    replayed = jax.jit(jax.vmap(replay))(placeholder.adapt_state, *history)
    saved = jax.tree.unflatten(structure, run.state).adapt_state
    if not jax.tree.all(jax.tree.map(lambda a, b: np.allclose(a, b, rtol=1e-7), replayed, saved)):
        raise JaxfltError("It was tuned with another warmup, seed or target_accept, or by another NumPyro.")


def with_verified_density(
    posterior: Posterior, run: Run, lp: Float[np.ndarray, "chain iteration"] | float = np.nan
) -> Run:
    """The run with its log density at every point, provided that no saved value has changed.

    Where its history has NaN, `lp` may have the value without the Jacobian. Failing that, the saved
    energy still gives a bound, since its kinetic part is not negative.
    """
    _, density, log_jacobian, *_ = evaluate(posterior, run.history["free"])
    present = density + log_jacobian
    saved = np.where(np.isnan(run.history["log_density"]), lp + log_jacobian, run.history["log_density"])
    saved = np.where(np.isnan(saved), np.maximum(present, -run.history["energy"]), saved)
    _require_same_density(present, saved)
    return run._replace(history=run.history | {"log_density": present})


def _require_same_density(present: np.ndarray, saved: np.ndarray) -> None:
    changed = ~np.isclose(present, saved, rtol=1e-9, atol=TOLERANCE)
    if changed.any():
        raise JaxfltError(
            f"The log density has changed at {changed.sum()} of its {changed.size} points, by up to "
            f"{np.abs(present - saved).max():.2g}, so its draws are from another posterior. "
            "Either jaxflt was corrected, or it had another model, data or priors."
        )
