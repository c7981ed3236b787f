"""BlackJAX's tempered sequential Monte Carlo, one stage at a time, so that a run can be resumed.

The particles start as draws from the prior, and follow prior * L^beta as the power beta of the likelihood L
rises from 0 to 1. The evidence is

    Z = (fraction of the prior with L > 0) * product over stages of the particles' mean of L^(rise in beta).

Each chain is an independent run, and the scatter between chains gives the error of Z.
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
from .evaluation import CANDIDATES, evaluate, evaluate_point, prior_draws, rows_are_vmapped, shard_rows
from .posterior import Posterior
from .settings import Run, Settings

TARGET_ESS = 0.6  # the effective sample size over the number of particles, after each rise in beta
TARGET_ACCEPTANCE = 0.35  # the acceptance rate to which the step size is tuned
_MIN_ALLOWED_FRACTION = 0.005  # of the prior, in which the likelihood must be nonzero


class Particle(NamedTuple):
    """A point with its log densities, so that the likelihood is compiled once and evaluated once per move."""

    free: Float[Array, "*particles parameters"]
    log_prior: Float[Array, "*particles"]  # in the free coordinates; -inf where the posterior is zero
    log_likelihood: Float[Array, "*particles"]

    @classmethod
    def of(cls, free: Any, found: Any) -> "Particle":
        allowed = jnp.isfinite(found.log_density)
        log_prior = jnp.where(allowed, found.log_prior + found.log_jacobian, -jnp.inf)
        return cls(free, log_prior, jnp.where(allowed, found.log_density - found.log_prior, 0.0))


class Population(NamedTuple):
    particles: Particle
    weights: Float[Array, " particles"]
    power: Scalar  # beta
    log_evidence: Scalar  # ln Z, summed over the stages so far
    step_size: Scalar  # the median b of the proposals, before b is capped at 1
    stage: Array
    done: Array  # the particles have moved at beta = 1, and their weights are equal

    @classmethod
    def of(cls, run: Run) -> "Population":
        """The populations of all chains in `run`, stacked along the first axis."""
        return cls._make((Particle._make(run.state[:3]), *run.state[3:]))


def advance(posterior: Posterior, settings: Settings, run: Run | None = None) -> Iterator[Run]:
    """Yield the run after each tempering stage of each chain. A given `run` is resumed."""
    if run is None:
        starts = [_initial_population(posterior, settings, chain) for chain in range(settings.chains)]
        run = Run(jax.tree.leaves(jax.tree.map(lambda *parts: np.stack(parts), *starts)), {})
    for chain in range(settings.chains):
        while not (population := Population.of(Run([leaf[chain] for leaf in run.state], {}))).done:
            key = jax.random.fold_in(
                jax.random.fold_in(jax.random.key(settings.seed), chain), population.stage
            )
            moved = _tempering_stage(posterior, jax.tree.map(jnp.asarray, population), key, settings.moves)
            run = Run([leaf.copy() for leaf in run.state], {})
            for leaf, value in zip(run.state, jax.tree.leaves(moved), strict=True):
                leaf[chain] = value
            yield run


def progress_of(settings: Settings, run: Run) -> tuple[str, float, float]:
    populations = Population.of(run)
    fractions = np.where(populations.done, 1.0, 0.9 * populations.power**0.25)
    return "Tempering", float(fractions.sum()), settings.chains


def collect(posterior: Posterior, settings: Settings, run: Run) -> Draws:
    """The finished run's draws. Copies of one particle are adjacent, so ArviZ detects their correlation."""
    populations = Population.of(run)
    found = evaluate(posterior, np.asarray(populations.particles.free))
    evidence = np.repeat(populations.log_evidence[:, None], settings.particles, axis=1)
    statistics = {"lp": found.log_density, "log_marginal_likelihood": evidence}
    return Draws({name: found.parameters[name] for name in posterior.priors}, found.stars, statistics)


def _initial_population(posterior: Posterior, settings: Settings, chain: int) -> Population:
    """Draws from the prior that have L > 0. Their fraction of all draws is the first factor of Z."""
    generator, blocks, allowed = np.random.default_rng([settings.seed, chain]), [], 0
    while allowed < settings.particles:
        free = prior_draws(posterior, generator, CANDIDATES)
        blocks.append(jax.device_get(Particle.of(free, evaluate(posterior, free))))
        allowed += np.isfinite(blocks[-1].log_prior).sum()
        if allowed + 5 < _MIN_ALLOWED_FRACTION * CANDIDATES * len(blocks):
            raise JaxfltError(
                f"Of {CANDIDATES * len(blocks)} draws from the priors, {allowed} give causal matter "
                "with the observed masses and points. Move or narrow the priors, and check the units."
            )
    drawn = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    kept = np.flatnonzero(np.isfinite(drawn.log_prior))[: settings.particles]
    weights, fraction = np.full(settings.particles, 1 / settings.particles), allowed / len(drawn.free)
    particles = Particle(*(column[kept] for column in drawn))
    return Population._make((particles, weights, 0.0, np.log(fraction), 1.0, np.int32(0), False))


@eqx.filter_jit
def _tempering_stage(posterior: Posterior, population: Population, key: Array, moves: int) -> Population:
    """Resample the particles, make Metropolis moves at the present beta, and then raise beta."""
    import blackjax
    from blackjax.smc import resampling, tempered

    free, weights = population.particles.free, population.weights
    mean = weights @ free
    covariance = jnp.cov(free, rowvar=False, aweights=weights).reshape(len(mean), len(mean))
    cholesky_factor = jnp.linalg.cholesky(
        covariance + 1e-10 * jnp.diag(jnp.diag(covariance)) + 1e-24 * jnp.eye(len(mean))
    )
    inverse = jnp.linalg.inv(cholesky_factor)

    def proposed(key: Array, old: Particle) -> Particle:
        """A preconditioned Crank-Nicolson proposal, with the particles' mean m and covariance C:

            x' = m + sqrt(1 - b^2) (x - m) + b xi,    xi ~ N(0, C).

        At b = 1, x' is independent of x. The step size b is random, so that some steps suit narrow modes.
        """
        noise_key, size_key = jax.random.split(key)
        step_size = jnp.minimum(population.step_size * jnp.exp(0.7 * jax.random.normal(size_key)), 1.0)
        step = cholesky_factor @ jax.random.normal(noise_key, mean.shape)
        new = mean + jnp.sqrt(1 - step_size**2) * (old.free - mean) + step_size * step
        return Particle.of(new, evaluate_point(posterior, new))

    def move(key: Array, state: Any, log_density: Any) -> Any:
        # The proposal is reversible under N(m, C), so the Metropolis test uses the density over N(m, C).
        return blackjax.rmh.build_kernel()(key, state, relative_to_normal(log_density), proposed)

    def relative_to_normal(log_density: Any) -> Any:
        return lambda particle: log_density(particle) + jnp.sum((inverse @ (particle.free - mean)) ** 2) / 2

    def on_every_device(*arguments: Any, **options: Any) -> tuple[Any, Any]:
        options |= {"batch_size": 0 if rows_are_vmapped() else 1}  # in BlackJAX, 0 means all particles
        update, count = blackjax.smc.base.update_and_take_last(*arguments, **options)
        return shard_rows(update, count), count

    kernel = blackjax.adaptive_tempered_smc(
        lambda particle: particle.log_prior,
        lambda particle: particle.log_likelihood,
        move,
        lambda particle, log_density: blackjax.rmh.init(particle, relative_to_normal(log_density)),
        {},
        resampling.systematic,
        TARGET_ESS,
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
        jnp.clip(population.step_size * jnp.exp(2 * (accepted - TARGET_ACCEPTANCE)), 1e-3, 2.0),
        population.stage + 1,
        population.power == 1,
    )
