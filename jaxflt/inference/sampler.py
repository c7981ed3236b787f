"""NumPyro's No-U-Turn sampler (NUTS), with the chains divided among the devices.

It runs in short blocks of iterations, so that a run can show progress and be resumed.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import JaxfltError
from .draws import MAX_TREE_DEPTH, Draws
from .evaluation import CANDIDATES, each, evaluate, prior_draws, shard_rows
from .posterior import Posterior
from .settings import Run, Settings

BLOCK_ITERATIONS = 20  # iterations between returns to Python


def advance(posterior: Posterior, settings: Settings, run: Run | None = None) -> Iterator[Run]:
    """Yield the run after each block of iterations, until it is complete. A given `run` is resumed."""
    total = settings.warmup + settings.draws
    if run is not None and run.iterations >= total:
        return
    states, step = start_chains(posterior, settings, None if run else _initial_points(posterior, settings))

    def run_block(state: Any) -> tuple[Any, dict[str, Array]]:
        return jax.lax.scan(
            lambda state, _: (new := step(state), _record(new)), state, length=BLOCK_ITERATIONS
        )

    leaves, structure = jax.tree.flatten(states)
    run = run or Run([np.asarray(leaf) for leaf in leaves], {})
    run_all_chains = jax.jit(shard_rows(lambda own: each(run_block, own), settings.chains))
    while run.iterations < total:
        state, new = jax.device_get(run_all_chains(jax.tree.unflatten(structure, run.state)))
        history = {
            name: np.concatenate([run.history.get(name, x[:, :0]), x], axis=1) for name, x in new.items()
        }
        run = Run(jax.tree.leaves(state), history)
        yield run


def start_chains(
    posterior: Posterior, settings: Settings, starts: tuple[np.ndarray, np.ndarray] | None = None
) -> tuple[Any, Callable[[Any], Any]]:
    """The initial NumPyro states of all chains, and the function that advances one chain by one iteration.

    `starts` holds the initial points and their log densities. Without it, both are zero, as placeholders.
    """
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    initialise, step = hmc(lambda free: -posterior.unconstrained(_named(posterior, free)), algo="NUTS")

    def first_state(free: Array, potential: Array, seed: Array) -> Any:
        # A zero gradient misdirects one half-step of the warm-up, and saves compiling the gradient twice.
        return initialise(
            ParamInfo(free, potential, jnp.zeros_like(free)),
            settings.warmup,
            step_size=0.1,
            max_tree_depth=MAX_TREE_DEPTH,
            trajectory_length=None,
            rng_key=seed,
            **settings.adaptation,
        )

    free, density = starts or (np.zeros((settings.chains, len(posterior.priors))), np.zeros(settings.chains))
    seeds = jax.random.split(jax.random.PRNGKey(settings.seed), settings.chains)
    return jax.jit(jax.vmap(first_state))(free, -density, seeds), step


def collect(posterior: Posterior, settings: Settings, run: Run) -> Draws:
    """The finished run's draws, with their stars."""
    kept = {name: x[:, settings.warmup : settings.warmup + settings.draws] for name, x in run.history.items()}
    del kept["log_density"]
    found = evaluate(posterior, kept.pop("free"))
    parameters = {name: found.parameters[name] for name in posterior.priors}
    return Draws(parameters, found.stars, {"lp": found.log_density, **kept})


def progress_of(settings: Settings, run: Run) -> tuple[str, float, float]:
    total = settings.warmup + settings.draws
    return "Warming up" if run.iterations < settings.warmup else "Sampling", min(run.iterations, total), total


def _named(posterior: Posterior, free: Float[Array, "parameters"]) -> dict[str, Array]:
    return dict(zip(posterior.priors, free, strict=True))


def _record(state: Any) -> dict[str, Array]:
    return dict(
        free=state.z,
        log_density=-state.potential_energy,  # in the free coordinates
        diverging=state.diverging,
        energy=state.energy,
        n_steps=state.num_steps,
        acceptance_rate=state.accept_prob,
        step_size=state.adapt_state.step_size,
    )


def _initial_points(posterior: Posterior, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The chains' initial points and log densities: prior draws, chosen with weights sqrt(likelihood).

    Such points are plausible, yet dispersed enough for R-hat to detect poor mixing.
    """
    generator = np.random.default_rng(settings.seed)
    count = max(CANDIDATES, 10 * settings.chains)
    free = prior_draws(posterior, generator, count)
    _, density, log_jacobian, _, log_prior = evaluate(posterior, free)
    if np.isfinite(density).sum() < settings.chains:
        raise JaxfltError(
            f"Of {count} draws from the priors, {np.isfinite(density).sum()} give causal matter with the "
            "observed masses and points. Move or narrow the priors, and check the observations' units."
        )
    # Sorting log weights plus Gumbel noise draws a weighted sample without replacement.
    chosen = np.argsort(-((density - log_prior) / 2 + generator.gumbel(size=count)))[: settings.chains]
    return free[chosen], (density + log_jacobian)[chosen]
