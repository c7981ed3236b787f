"""BlackJAX's tempered sequential Monte Carlo, a temperature at a time, so that a run can resume.

The particles start as draws from the prior, and the likelihood's power rises from 0 to 1. Each chain is an
independent run, and their spread gives the error of the evidence.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from .draws import Draws
from .evaluation import CANDIDATES, evaluate, evaluate_point, in_lockstep, over_rows, prior_draws
from .posterior import Posterior
from .settings import Run, Settings

KEPT_SHARE = 0.6  # the effective share of the particles, after each rise in the power
ACCEPTANCE = 0.35  # what the length of the moves is tuned to
_RAREST = 0.005  # share of the prior that must be possible at all


class Particle(NamedTuple):
    """It carries its density, so that the likelihood is compiled once, and evaluated once a move."""

    free: Float[Array, "*particles parameters"]
    log_prior: Float[Array, "*particles"]  # in the free coordinates; minus infinity if it is impossible
    log_likelihood: Float[Array, "*particles"]

    @classmethod
    def of(cls, free: Any, found: Any) -> "Particle":
        possible = jnp.isfinite(found.log_density)
        log_prior = jnp.where(possible, found.log_prior + found.log_slope, -jnp.inf)
        return cls(free, log_prior, jnp.where(possible, found.log_density - found.log_prior, 0.0))


class Population(NamedTuple):
    particles: Particle
    weights: Float[Array, " particles"]
    power: Scalar
    log_evidence: Scalar  # so far
    reach: Scalar  # of a move; at 1 it forgets where it was
    stage: Array
    done: Array  # it has moved at the full power, and its weights are equal

    @classmethod
    def of(cls, run: Run) -> "Population":
        """Those of all the chains."""
        return cls._make((Particle._make(run.state[:3]), *run.state[3:]))


def advance(posterior: Posterior, settings: Settings, run: Run | None = None) -> Iterator[Run]:
    """Yield the run after each temperature of each chain. Given a `run`, go on from there."""
    if run is None:
        starts = [_start(posterior, settings, chain) for chain in range(settings.chains)]
        run = Run(jax.tree.leaves(jax.tree.map(lambda *parts: np.stack(parts), *starts)), {})
    for chain in range(settings.chains):
        while not (own := Population.of(Run([leaf[chain] for leaf in run.state], {}))).done:
            key = jax.random.fold_in(jax.random.fold_in(jax.random.key(settings.seed), chain), own.stage)
            moved = _stage(posterior, jax.tree.map(jnp.asarray, own), key, settings.moves)
            run = Run([leaf.copy() for leaf in run.state], {})
            for leaf, value in zip(run.state, jax.tree.leaves(moved), strict=True):
                leaf[chain] = value
            yield run


def progress_of(settings: Settings, run: Run) -> tuple[str, float, float]:
    populations = Population.of(run)
    shares = np.where(populations.done, 1.0, 0.9 * populations.power**0.25)
    return "Tempering", float(shares.sum()), settings.chains


def collect(posterior: Posterior, settings: Settings, run: Run) -> Draws:
    """The finished run's draws. Those with one ancestor are neighbours, so ArviZ sees them as correlated."""
    populations = Population.of(run)
    found = evaluate(posterior, np.asarray(populations.particles.free))
    evidence = np.repeat(populations.log_evidence[:, None], settings.particles, axis=1)
    statistics = {"lp": found.log_density, "log_marginal_likelihood": evidence}
    return Draws({name: found.parameters[name] for name in posterior.priors}, found.stars, statistics)


def _start(posterior: Posterior, settings: Settings, chain: int) -> Population:
    """Draws from the prior that are possible. Their share is the first factor of the evidence."""
    generator, blocks, possible = np.random.default_rng([settings.seed, chain]), [], 0
    while possible < settings.particles:
        free = prior_draws(posterior, generator, CANDIDATES)
        blocks.append(jax.device_get(Particle.of(free, evaluate(posterior, free))))
        possible += np.isfinite(blocks[-1].log_prior).sum()
        if possible + 5 < _RAREST * CANDIDATES * len(blocks):
            raise JaxfltError(
                f"Of {CANDIDATES * len(blocks)} draws from the priors, {possible} give causal matter "
                "with the observed masses and points. Move or narrow the priors, and check the units."
            )
    drawn = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    kept = np.flatnonzero(np.isfinite(drawn.log_prior))[: settings.particles]
    weights, share = np.full(settings.particles, 1 / settings.particles), possible / len(drawn.free)
    particles = Particle(*(column[kept] for column in drawn))
    return Population._make((particles, weights, 0.0, np.log(share), 1.0, np.int32(0), False))


@eqx.filter_jit
def _stage(posterior: Posterior, population: Population, key: Array, moves: int) -> Population:
    """Resample, move at the present power, and raise it."""
    import blackjax
    from blackjax.smc import resampling, tempered

    free, weights = population.particles.free, population.weights
    mean = weights @ free
    covariance = jnp.cov(free, rowvar=False, aweights=weights).reshape(len(mean), len(mean))
    root = jnp.linalg.cholesky(
        covariance + 1e-10 * jnp.diag(jnp.diag(covariance)) + 1e-24 * jnp.eye(len(mean))
    )
    inverse = jnp.linalg.inv(root)

    def proposed(key: Array, old: Particle) -> Particle:
        """A Crank-Nicolson step about the particles' own normal. Its reach varies, to suit narrow modes."""
        noise, spread = jax.random.split(key)
        reach = jnp.minimum(population.reach * jnp.exp(0.7 * jax.random.normal(spread)), 1.0)
        step = root @ jax.random.normal(noise, mean.shape)
        new = mean + jnp.sqrt(1 - reach**2) * (old.free - mean) + reach * step
        return Particle.of(new, evaluate_point(posterior, new))

    def move(key: Array, state: Any, log_density: Any) -> Any:
        # The step keeps that normal, so Metropolis's rule need weigh only what is left of the density.
        return blackjax.rmh.build_kernel()(key, state, remainder(log_density), proposed)

    def remainder(log_density: Any) -> Any:
        return lambda particle: log_density(particle) + jnp.sum((inverse @ (particle.free - mean)) ** 2) / 2

    def on_every_device(*arguments: Any, **options: Any) -> tuple[Any, Any]:
        options |= {"batch_size": 0 if in_lockstep() else 1}  # to BlackJAX, 0 is all of them
        update, count = blackjax.smc.base.update_and_take_last(*arguments, **options)
        return over_rows(update, count), count

    kernel = blackjax.adaptive_tempered_smc(
        lambda particle: particle.log_prior,
        lambda particle: particle.log_likelihood,
        move,
        lambda particle, log_density: blackjax.rmh.init(particle, remainder(log_density)),
        {},
        resampling.systematic,
        KEPT_SHARE,
        num_mcmc_steps=moves,
        update_strategy=on_every_device,
    )
    state, info = kernel.step(key, tempered.TemperedSMCState(population.particles, weights, population.power))
    accepted = jnp.mean(info.update_info.is_accepted)
    return Population(
        state.particles,
        state.weights,
        jnp.where(state.tempering_param > 1 - 1e-12, 1.0, state.tempering_param),
        population.log_evidence + info.log_likelihood_increment,
        jnp.clip(population.reach * jnp.exp(2 * (accepted - ACCEPTANCE)), 1e-3, 2.0),
        population.stage + 1,
        population.power == 1,
    )
