"""A posterior at many points, on every device: their density, their stars and their matter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics.platforms import active_devices
from ..numerics.sharding import row_mesh, split_rows
from ..stars.sequence import StarSequence
from .draws import DENSITIES, MASSES
from .posterior import Posterior, log_density_given

CANDIDATES = 200  # draws from the prior that are tried at once
_CPU_BLOCK = 40  # points. One size lets the starts and the draws share a compilation.


class Evaluated(NamedTuple):
    parameters: dict[str, Any]
    log_density: Any
    log_jacobian: Any  # of the map from the free coordinates
    stars: dict[str, Any]
    log_prior: Any


def evaluate(posterior: Posterior, free: Float[np.ndarray, "*points parameters"]) -> Evaluated:
    rows = free.reshape(-1, free.shape[-1])
    block = CANDIDATES if rows_are_vmapped() else _CPU_BLOCK
    padded = np.resize(rows, (-(-len(rows) // block), block, rows.shape[1]))
    blocks = [jax.device_get(_block(posterior, jnp.asarray(part))) for part in padded]
    return jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(rows)].reshape(free.shape[:-1] + parts[0].shape[1:]),
        *blocks,
    )


def prior_draws(posterior: Posterior, generator: np.random.Generator, count: int) -> np.ndarray:
    """Draws from the prior, in the unbounded coordinates."""
    return np.stack([prior.draw(generator, count) for prior in posterior.priors.values()], axis=1)


def evaluate_point(posterior: Posterior, free: Float[Array, " parameters"]) -> Evaluated:
    priors = posterior.priors
    pairs = {name: prior.constrain(x) for (name, prior), x in zip(priors.items(), free, strict=True)}
    parameters = {name: value for name, (value, _) in pairs.items()}
    stars = posterior.stars(parameters) if posterior.sees_stars else None
    return Evaluated(
        parameters,
        log_density_given(posterior, parameters, stars),
        sum(log_jacobian for _, log_jacobian in pairs.values()),
        {} if stars is None else _summary(stars),
        sum(prior.log_density(parameters[name]) for name, prior in priors.items()),
    )


def shard_rows(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    """`function` of a share of the rows, on as many devices as divide their `count` evenly."""
    devices = active_devices()
    used = max(used for used in range(1, len(devices) + 1) if count % used == 0)
    return lambda *rows: split_rows(lambda _, *own: function(*own), row_mesh(devices[:used]), None, *rows)


def rows_are_vmapped() -> bool:
    """Whether rows are vmapped. Each then waits for the slowest, which only an accelerator's width repays."""
    return active_devices()[0].platform != "cpu"


def each(function: Callable[[Any], Any], rows: Any) -> Any:
    return jax.vmap(function)(rows) if rows_are_vmapped() else jax.lax.map(function, rows)


@eqx.filter_jit
def _block(posterior: Posterior, free: Float[Array, "draws parameters"]) -> Evaluated:
    return shard_rows(lambda own: each(lambda x: evaluate_point(posterior, x), own), len(free))(free)


def _summary(stars: StarSequence) -> dict[str, Array]:
    found, eos = stars.at_mass(np.append(1.4, MASSES)), stars.eos
    enthalpy = eos.enthalpy_at(jnp.asarray(DENSITIES))
    matter, slope = jax.jvp(eos.at, (enthalpy,), (jnp.ones_like(enthalpy),))
    in_a_jump = jnp.abs(matter.n_b / DENSITIES - 1) > 1e-4
    known = eos.valid & (enthalpy < eos.edges[-1])
    return dict(
        max_mass=stars.max_mass,
        radius_1p4=found.radius[0],
        lambda_1p4=found.tidal_deformability[0],
        radius=found.radius[1:],
        pressure=jnp.where(known, matter.pressure, jnp.nan),
        cs2=jnp.where(known, jnp.where(in_a_jump, 0.0, slope.pressure / slope.energy_density), jnp.nan),
    )
