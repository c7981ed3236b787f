"""Why jaxflt keeps each solver that has a rival: the seconds to compile and to run both, side by side.

python scripts/benchmark_solvers.py [roots] [cubics] [squares] [crust] [vapour]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

import jaxflt
from jaxflt.inference.fit.points import predict
from jaxflt.matter.hadrons.forces.cold import cold_energy
from jaxflt.matter.hadrons.nuclei.vapour import Interaction, Vapour
from jaxflt.matter.quarks.quasiparticles import (
    QUARK_UNIT,
    ColdLeptons,
    Quasiparticles,
    _baryon_residual,
    _ColdInputs,
)
from jaxflt.numerics.hermite import Cubic
from jaxflt.numerics.least_squares import least_squares
from jaxflt.numerics.roots import bracketed_root, with_slope

jax.config.update("jax_enable_x64", True)


def timed(name: str, function: Callable, *arguments: Any) -> Any:
    jax.clear_caches()
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*arguments).compile()
    compiling, runs = time.perf_counter() - start, []
    for _ in range(5):
        start = time.perf_counter()
        result = jax.block_until_ready(compiled(*arguments))
        runs.append(time.perf_counter() - start)
    print(f"  {name:34} compiles in {compiling:5.2f} s, runs in {1e3 * min(runs):8.3f} ms")
    return result


def roots() -> None:
    """mu_e of cold quarks at 100,000 densities, across the strange threshold; and a root behind a plateau."""
    quarks = Quasiparticles(jnp.array([0.0, 0.0, 300.0**2]), jnp.ones(()))

    def baryon_residual(x: jax.Array, baryons: jax.Array) -> jax.Array:
        inputs = _ColdInputs(quarks, baryons, jnp.zeros(()), ColdLeptons.of(False))
        return _baryon_residual(x * jnp.cbrt(baryons), inputs) / baryons

    problems = {
        "quarks": lambda x, n_b: baryon_residual(x, n_b / QUARK_UNIT),
        "plateau": lambda x, n_b: jnp.arctan(40 * (x - n_b / 2)),
    }
    n_b, bounds = np.geomspace(0.01, 3, 100_000), {"lower": -1.0, "upper": 1.8}
    for name, miss in problems.items():

        def ours(n_b: jax.Array, miss: Callable = miss) -> jax.Array:
            return bracketed_root(with_slope(lambda x: miss(x, n_b)), 0.0, *bounds.values(), tolerance=1e-10)[
                0
            ]

        expected = timed(f"{name}: bracketed_root", jax.vmap(ours), n_b)
        for solver in (optx.Newton(1e-10, 1e-10), optx.Bisection(1e-10, 1e-10, flip=False)):

            def theirs(n_b: jax.Array, miss: Callable = miss, solver: Any = solver) -> jax.Array:
                return optx.root_find(miss, solver, jnp.zeros(()), n_b, options=bounds, throw=False).value

            found = timed(f"{name}: Optimistix {type(solver).__name__}", jax.vmap(theirs), n_b)
            print(f"    misses {np.mean(~(np.abs(found - expected) < 1e-8)):.1%} of the roots")


def cubics() -> None:
    """The stars of given masses, in the numbers that one likelihood needs, for 1,000 likelihoods in turn."""
    pieces = Cubic.hermite(0.0, np.ones((1000, 400)), *np.random.default_rng(0).uniform(0, 2, (2, 1000, 400)))
    pieces = Cubic(*jnp.broadcast_arrays(*pieces))

    def general(piece: Cubic) -> jax.Array:
        return bracketed_root(lambda t: (piece(t) - 0.3, piece.slope(t)), 0.5, 0.0, 1.0, tolerance=1e-8)[0]

    timed("Cubic.solve", lambda pieces: jax.lax.map(lambda piece: piece.solve(0.3), pieces), pieces)
    timed("bracketed_root", lambda pieces: jax.lax.map(jax.vmap(general), pieces), pieces)


def squares() -> None:
    """One common M^2, whose true value of -25,000 MeV^2 lies beside the edge of the model's domain."""
    model = jaxflt.load_model("flt").first
    points = jaxflt.Points(*np.ix_(np.geomspace(0.25, 1.5, 8), np.linspace(5, 50, 6), [0.1, 0.3, 0.5]), {})

    def thermal_pressure(x: jax.Array) -> jax.Array:
        changed = jaxflt.with_parameters(model, {"mass_squared": 1e4 * x[0]})
        return predict(changed, points, ("thermal_pressure",))["thermal_pressure"]

    target, free = thermal_pressure(jnp.array([-2.5])), jnp.full(1, jnp.inf)

    def residuals(x: jax.Array, _: Any = None) -> jax.Array:
        return thermal_pressure(x) / target - 1

    solver = optx.LevenbergMarquardt(1e-8, 1e-8)
    for name, fit in {
        "least_squares": lambda x: (
            least_squares(lambda x: (residuals(x), ()), x, -free, free, max_steps=200).best.x
        ),
        "Optimistix LevenbergMarquardt": lambda x: (
            optx.least_squares(residuals, solver, x, throw=False).value
        ),
    }.items():
        found = timed(name, jax.vmap(fit), np.linspace(-2, 10, 13)[:, None])
        print(f"    finds it from {np.sum(np.abs(found + 2.5) < 1e-5)} of 13 starts")


def crust() -> None:
    """The slope of uniform DD2's cold energy, as the crust needs it, with its gradient in the couplings."""
    n_b = np.geomspace(1e-6, 0.12, 256)
    for name, energy in {
        "the closed form": lambda dd2, n_b: cold_energy(dd2.mean_field(), 0.96 * n_b, 0.04 * n_b),
        "the model": lambda dd2, n_b: dd2.free_energy(n_b, jnp.zeros(()), jnp.float64(0.04)).density,
    }.items():

        def total(dd2: jaxflt.DD2, energy: Callable = energy) -> jax.Array:
            return jax.vmap(jax.grad(energy, 1), (None, 0))(dd2, n_b).sum()

        timed(name, jax.value_and_grad(total), jaxflt.DD2())


def vapour() -> None:
    """The unbound nucleons' chemical potentials, which each step of the nuclei's solve needs."""
    n_b, dd2, warm = np.geomspace(1e-6, 0.12, 10_000), jaxflt.DD2(), jnp.float64(2.0)
    totals = jnp.float64(0.7), jnp.float64(0.3)

    def closed(n_b: jax.Array) -> Any:
        vapour = Vapour.at(Interaction.of(dd2.mean_field()), n_b, warm, totals)
        return vapour.chemical_potentials((jnp.log(totals[0]), jnp.log(totals[1])))

    timed("the closed form", jax.vmap(closed), n_b)
    timed(
        "the model",
        jax.vmap(lambda n_b: jax.grad(lambda *x: dd2.free_energy(*x).density, (0, 2))(n_b, warm, totals[1])),
        n_b,
    )


if __name__ == "__main__":
    for part in (roots, cubics, squares, crust, vapour):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(part.__doc__)
            part()
