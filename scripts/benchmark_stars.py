"""Time 100 stars against jesterTOV on one equation of state, and time some gradients.

One is set against an evaluation, and a posterior's with free hadrons against that with fixed ones.

jesterTOV is no dependency of jaxflt. Put it beside the environment, and run:

    pip install --no-deps --target ../jester jesterTOV==0.1.1 diffrax interpax jaxkd lineax optimistix
    PYTHONPATH=../jester python scripts/benchmark_stars.py
"""

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

import jaxflt
from jaxflt.constants import MEV_FM3_IN_PER_KM2

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scipy_stars import solve_star

jax.config.update("jax_enable_x64", True)

STARS, ROWS = 100, 1000
PARAMETERS = np.array([5.0, 600.0, 3.0])  # of a smooth EoS, as jesterTOV has no term for a jump
PER_M2 = MEV_FM3_IN_PER_KM2 / 1e6


def energy_density(n_b: jax.Array, soft: jax.Array, stiff: jax.Array, index: jax.Array) -> jax.Array:
    """A crust of index 4/3, and a core that stiffens to `index`."""
    return 930 * n_b + 3 * soft * n_b ** (4 / 3) + stiff * n_b**index / (index - 1)


def matter(n_b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """p, e and de/dp."""
    soft, stiff, index = PARAMETERS
    crust, core = soft * n_b ** (4 / 3), stiff * n_b**index
    energy = 930 * n_b + 3 * crust + core / (index - 1)
    return crust + core, energy, (energy + crust + core) / (4 / 3 * crust + index * core)


def ours(parameters: jax.Array) -> jax.Array:
    """From the parameters, so the time includes sampling the EoS."""
    soft, stiff, index = parameters
    cold = jaxflt.ColdFunction(energy_density, soft=soft, stiff=stiff, index=index)
    stars = jaxflt.star_sequence(cold, points=STARS)
    return jnp.stack([stars.central_pressure, stars.mass, stars.radius, stars.tidal_deformability])


def jester_solver() -> Callable[[jax.Array], jax.Array]:
    """Lambda from central pressures, on a table that is made beforehand."""
    from jesterTOV.tov import tov_solver

    n_b = np.geomspace(1e-10, 4.0, ROWS)
    pressure, energy, stiffness = matter(n_b)
    table = dict(
        p=PER_M2 * pressure,
        e=PER_M2 * energy,
        h=np.log((energy + pressure) / (930 * n_b)),
        dloge_dlogp=stiffness * pressure / energy,
    )

    def solve(central: jax.Array) -> jax.Array:
        mass, radius, love = tov_solver(jax.tree.map(jnp.asarray, table), PER_M2 * central)
        return 2 / 3 * love * (radius / mass) ** 5

    return jax.jit(jax.vmap(solve))


def exact_tide(central_pressure: float) -> float:
    def at_pressure(pressure: float) -> tuple[float, float, float]:
        n_b = np.exp(brentq(lambda log: np.log(matter(np.exp(log))[0] / pressure), -30, 3, xtol=1e-14))
        return n_b, *matter(n_b)[1:]

    return solve_star([(matter(1e-10)[0], at_pressure)], central_pressure)["tidal_deformability"]


def best_times(calls: dict[str, Callable[[], object]]) -> dict[str, np.ndarray]:
    """The least wall and CPU time of each call, taken in turns so that all see the same machine."""
    best = {name: np.full(2, np.inf) for name in calls}
    for _ in range(15):
        for name, call in calls.items():
            jax.block_until_ready(call())
            start = np.array([time.perf_counter(), time.process_time()])
            for _ in range(3):
                jax.block_until_ready(call())
            best[name] = np.minimum(best[name], ([time.perf_counter(), time.process_time()] - start) / 3)
    return best


def posterior_gradients() -> dict[str, Callable[[], object]]:
    """Of the preset `sound-speed`, with its priors on J and L and without."""
    free = jaxflt.load_posterior("sound-speed")
    priors = {name: prior for name, prior in free.priors.items() if name.startswith("cold.")}
    calls = {}
    for label, posterior in (
        ("free", free),
        ("fixed", jaxflt.Posterior(free.model, priors, free.observations)),
    ):
        point = {name: jaxflt.get_parameter(free.model, name) for name in posterior.priors}
        calls[label] = functools.partial(jax.jit(jax.value_and_grad(posterior)), point)
    return calls


def main() -> None:
    parameters = jnp.asarray(PARAMETERS)
    forward, theirs = jax.jit(ours), jester_solver()
    gradient = jax.jit(jax.value_and_grad(lambda parameters: jnp.log(ours(parameters)[1:]).sum()))
    central, mass, _, tide = forward(parameters)
    print(
        f"{jax.devices()[0].device_kind}: {STARS} stars of {mass.min():.2f} to {mass.max():.2f} solar masses"
    )
    exact = np.array([exact_tide(float(pressure)) for pressure in central[::9]])
    for name, found in (("jaxflt", tide), ("jesterTOV", theirs(central))):
        print(f"{name:10} worst Lambda of every ninth star: {np.abs(found[::9] / exact - 1).max():.1e}")

    times = best_times(
        {
            "jaxflt": lambda: forward(parameters),
            "gradient": lambda: gradient(parameters),
            "jesterTOV": lambda: theirs(central),
        }
        | posterior_gradients()
    )
    for name, (wall, cpu) in times.items():
        print(f"{name:10} {1e3 * wall:8.3f} ms wall, {1e3 * cpu:8.3f} ms CPU")
    for slow, quick in ("jesterTOV", "jaxflt"), ("gradient", "jaxflt"), ("free", "fixed"):
        print("{} / {}: {:.2f} wall, {:.2f} CPU".format(slow, quick, *times[slow] / times[quick]))


if __name__ == "__main__":
    main()
