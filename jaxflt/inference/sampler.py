"""NumPyro's NUTS on every device, in short stretches, so that a run can show progress and resume."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from ..errors import JaxfltError
from .draws import MASSES, MAX_TREE_DEPTH, Draws
from .posterior import Posterior, log_density_given

STRETCH = 20  # iterations between returns to Python
CANDIDATES = 200  # draws from the prior, among which the chains start


@dataclass(frozen=True)
class Settings:
    chains: int = 4
    warmup: int = 500
    draws: int = 2000  # of each chain
    seed: int = 0
    target_accept: float = 0.85

    @property
    def adaptation(self) -> dict[str, Any]:
        """How NumPyro is to tune itself in the warm-up."""
        return dict(dense_mass=True, target_accept_prob=self.target_accept)


class Run(NamedTuple):
    """All that a run needs to go on. Arrays have the chains on their first axis."""

    state: list[np.ndarray]
    history: dict[str, np.ndarray]  # (chain, iteration, ...), warm-up included

    @property
    def iterations(self) -> int:
        return self.history["free"].shape[1] if self.history else 0


def advance(posterior: Posterior, settings: Settings, run: Run | None = None) -> Iterator[Run]:
    """Yield the run after each stretch, until it has its draws. Given a `run`, go on from there."""
    total = settings.warmup + settings.draws
    if run is not None and run.iterations >= total:
        return
    states, step = start_chains(posterior, settings, None if run else _starts(posterior, settings))

    def stretch(state: Any) -> tuple[Any, dict[str, Array]]:
        return jax.lax.scan(lambda state, _: (new := step(state), _record(new)), state, length=STRETCH)

    leaves, structure = jax.tree.flatten(states)
    run = run or Run([np.asarray(leaf) for leaf in leaves], {})
    spread = _over_chains(stretch, settings.chains)
    while run.iterations < total:
        state, new = jax.device_get(spread(jax.tree.unflatten(structure, run.state)))
        history = {
            name: np.concatenate([run.history.get(name, x[:, :0]), x], axis=1) for name, x in new.items()
        }
        run = Run(jax.tree.leaves(state), history)
        yield run


def start_chains(
    posterior: Posterior, settings: Settings, starts: tuple[np.ndarray, np.ndarray] | None = None
) -> tuple[Any, Callable[[Any], Any]]:
    """NumPyro's states at some points and their log densities, or else blank; and one chain's step."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    begin, step = hmc(lambda free: -posterior.unconstrained(_named(posterior, free)), algo="NUTS")

    def first_state(free: Array, potential: Array, seed: Array) -> Any:
        # A zero gradient misdirects one half-step of the warm-up, and saves compiling the gradient twice.
        return begin(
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
    parameters, density, _, stars = evaluate_chains(posterior, kept.pop("free"))
    return Draws({name: parameters[name] for name in posterior.priors}, stars, {"lp": density, **kept})


def evaluate_chains(posterior: Posterior, free: Float[np.ndarray, "chain iteration parameters"]) -> Any:
    """At each point: the parameters, their log density, the log Jacobian, and the stars."""
    found = _evaluate(posterior, free.reshape(-1, free.shape[-1]))
    return jax.tree.map(lambda x: x.reshape(free.shape[:2] + x.shape[1:]), found)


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


def _over_chains(function: Callable[[Any], Any], chains: int) -> Callable[[Any], Any]:
    """Map over the first axis, on as many devices as divide it evenly."""
    devices = jax.local_devices()
    count = max(count for count in range(1, len(devices) + 1) if chains % count == 0)
    mesh, split = Mesh(np.array(devices[:count]), ("chains",)), PartitionSpec("chains")

    def own_chains(states: Any) -> Any:
        # In lockstep every chain waits for the longest trajectory, which only an accelerator's width repays.
        return jax.lax.map(function, states) if devices[0].platform == "cpu" else jax.vmap(function)(states)

    mapped = jax.shard_map(own_chains, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(mapped, in_shardings=NamedSharding(mesh, split))


def _starts(posterior: Posterior, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the prior, weighted by the root of the likelihood: plausible, yet far apart for R-hat."""
    generator = np.random.default_rng(settings.seed)
    count = max(CANDIDATES, 10 * settings.chains)
    free = np.stack([prior.draw(generator, count) for prior in posterior.priors.values()], axis=1)
    parameters, density, log_slope, _ = _evaluate(posterior, free)
    if np.isfinite(density).sum() < settings.chains:
        raise JaxfltError(
            f"Of {count} draws from the priors, {np.isfinite(density).sum()} give causal matter with the "
            "observed masses and points. Move or narrow the priors, and check the observations' units."
        )
    likelihood = density - sum(
        prior.log_density(parameters[name]) for name, prior in posterior.priors.items()
    )
    chosen = np.argsort(-(np.asarray(likelihood) / 2 + generator.gumbel(size=count)))[: settings.chains]
    return free[chosen], (density + log_slope)[chosen]


def _evaluate(posterior: Posterior, free: Float[np.ndarray, "draws parameters"]) -> Any:
    """In blocks of one size, so that the starts and the draws share one compilation."""
    padded = np.resize(free, (-(-len(free) // CANDIDATES), CANDIDATES, free.shape[1]))
    blocks = [jax.device_get(_evaluate_block(posterior, jnp.asarray(block))) for block in padded]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(free)], *blocks)


@eqx.filter_jit
def _evaluate_block(posterior: Posterior, free: Float[Array, "draws parameters"]) -> Any:
    def one(free: Array) -> tuple[dict[str, Array], Array, Any, dict[str, Array]]:
        pairs = {name: posterior.priors[name].constrain(x) for name, x in _named(posterior, free).items()}
        parameters = {name: value for name, (value, _) in pairs.items()}
        stars, summary = posterior.stars(parameters) if posterior.sees_stars else None, {}
        if stars is not None:
            found = stars.at_mass(np.append(1.4, MASSES))
            summary = dict(
                max_mass=stars.max_mass,
                radius_1p4=found.radius[0],
                lambda_1p4=found.tidal_deformability[0],
                radius=found.radius[1:],
            )
        log_slope = sum(log_slope for _, log_slope in pairs.values())
        return parameters, log_density_given(posterior, parameters, stars), log_slope, summary

    return jax.lax.map(one, free)
