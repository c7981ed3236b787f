"""Whether a saved run is one that this posterior and these settings would have made.

Both tests recompute saved numbers, so they notice a correction to jaxflt and not a rearrangement of it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import JaxfltError
from .posterior import Posterior
from .sampler import Run, Settings, evaluate_chains, start_chains

# In the log density. It would take 1e12 draws to notice so small a change; rounding stays far below it.
TOLERANCE = 1e-6


def require_same_sampler(posterior: Posterior, settings: Settings, run: Run) -> None:
    """Replay the warm-up's tuning on the saved points. Its end depends on every setting, seed included."""
    from numpyro.infer.hmc_util import warmup_adapter

    chains, _, parameters = run.history["free"].shape
    if (chains, parameters) != (settings.chains, len(posterior.priors)):
        raise JaxfltError(
            f"It has {chains} chains of {parameters} parameters, "
            f"not {settings.chains} of {len(posterior.priors)}."
        )
    blank, _ = start_chains(posterior, settings)
    leaves, structure = jax.tree.flatten(blank)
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
    replayed = jax.jit(jax.vmap(replay))(blank.adapt_state, *history)
    saved = jax.tree.unflatten(structure, run.state).adapt_state
    if not jax.tree.all(jax.tree.map(lambda a, b: np.allclose(a, b, rtol=1e-7), replayed, saved)):
        raise JaxfltError("It was tuned with another warmup, seed or target_accept, or by another NumPyro.")


def with_verified_density(
    posterior: Posterior, run: Run, lp: Float[np.ndarray, "chain iteration"] | float = np.nan
) -> Run:
    """The run with its log density at every point, provided that none which was saved has changed.

    Where its history has NaN, `lp` may have the value without the Jacobian. Failing that, the saved
    energy still gives a bound, since its kinetic part is not negative.
    """
    _, density, log_slope, _ = evaluate_chains(posterior, run.history["free"])
    present = density + log_slope
    saved = np.where(np.isnan(run.history["log_density"]), lp + log_slope, run.history["log_density"])
    saved = np.where(np.isnan(saved), np.maximum(present, -run.history["energy"]), saved)
    changed = ~np.isclose(present, saved, rtol=1e-9, atol=TOLERANCE)
    if changed.any():
        raise JaxfltError(
            f"The log density has changed at {changed.sum()} of its {changed.size} points, by up to "
            f"{np.abs(present - saved).max():.2g}, so its draws are from another posterior. "
            "Either jaxflt was corrected, or it had another model, data or priors."
        )
    return run._replace(history=run.history | {"log_density": present})
