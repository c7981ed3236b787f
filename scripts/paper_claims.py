"""Measure what docs/validation.md states about the Fermi-liquid model and the bag."""

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402

BAGS = {"136 MeV, 0.5": (136.0, 0.5, 100.0), "140 MeV, 0": (140.0, 0.0, 100.0)}
SIZE = 21  # points along each axis
DENSITIES, TEMPERATURES = np.geomspace(0.25, 1.5, SIZE), np.linspace(5, 50, SIZE)
NARROW = (0.49, TEMPERATURES, 0.5)
WIDE = np.ix_(DENSITIES, TEMPERATURES, np.linspace(0.1, 0.5, SIZE))


@jax.jit
def _evaluate(model: jaxflt.Model, n_b: jax.Array, temperature: jax.Array, y_e: jax.Array) -> dict:
    matter = jaxflt.state(model, n_b, jnp.stack([temperature, 0 * temperature]), y_e)
    hot, cold = matter.pressure
    return {"p": hot, "p_th": hot - cold, "s": matter.entropy_per_baryon[0]}


def errors(model: jaxflt.Model, bag: jaxflt.Model, quantity: str, point: tuple) -> np.ndarray:
    """Signed relative errors. Every call is padded to one shape, so that each model compiles once.

    The total pressure includes electrons, as in the paper. Thermal quantities are the quarks' alone.
    """
    flat = [np.resize(axis, SIZE**3) for axis in np.broadcast_arrays(*point)]
    found, exact = (_evaluate(matter, *flat)[quantity] for matter in (model, bag))
    electrons = _evaluate(jaxflt.Leptons("degenerate"), *flat)["p"] if quantity == "p" else 0.0
    return np.asarray((found - exact) / (exact + electrons))


def span(values: np.ndarray) -> str:
    return f"{100 * values.min():+.3g}% to {100 * values.max():+.3g}%"


def cold_claims() -> None:
    for name, parameters in BAGS.items():
        cold = jaxflt.ColdBag(*parameters)
        n_b = np.geomspace(0.15, 1.5, 400)
        matter = jaxflt.beta_equilibrium(jaxflt.FermiLiquid(cold) + jaxflt.Leptons("degenerate"), n_b)
        surface, energy = (np.interp(0, matter.pressure, x) for x in (n_b, matter.mu_b))
        print(f"{name}: surface at {surface:.3f} fm^-3 and {energy:.1f} MeV", end=", ")
        print(f"M_max {jaxflt.star_sequence(cold).max_mass:.3f}")


def thermal_claims() -> None:
    for name, parameters in BAGS.items():
        cold, bag = jaxflt.ColdBag(*parameters), jaxflt.Bag(*parameters)
        models = {
            "M_diff = 0": jaxflt.FermiLiquid(cold),
            "M_diff = -20": jaxflt.FermiLiquid(cold, mass_squared=(0.0, 0.0, 80.0**2)),
            "M = 0": jaxflt.FermiLiquid(cold, mass_squared=0.0),
        }
        if cold.alpha_s:
            models["M^2 = -100^2"] = jaxflt.FermiLiquid(cold, mass_squared=-1e4)
            narrow = {"n_b": (0.49, 0.49), "y_e": (0.5, 0.5)}
            for thermal, free in (
                ("sommerfeld", "mass_squared"),
                ("sommerfeld", "velocity"),
                ("fermi-dirac", "velocity"),
            ):
                for label, ranges in (("narrow", narrow), ("wide", {})):
                    result = jaxflt.fit(jaxflt.FermiLiquid(cold, thermal=thermal), free, **ranges)
                    (value,) = result.parameters.values()
                    models[f"{thermal}, {free} = {value:.4g} from the {label} range"] = result.model
        for label, model in models.items():
            print(f"\n{name}; {label}")
            for y_e in (0.2, 0.5):
                found = errors(model, bag, "p", (np.linspace(0.3, 1.5, 121), 0.01, y_e))
                print(f"  cold pressure from 0.3 fm^-3, Y_e {y_e}: {span(found)}")
            print(f"  entropy, narrow range: {span(errors(model, bag, 's', NARROW))}")
            for where, point in (
                ("narrow range", NARROW),
                ("wide range", WIDE),
                ("over density at 20.7 MeV", (DENSITIES, 20.7, 0.5)),
                ("over density at 52.4 MeV", (DENSITIES, 52.4, 0.5)),
            ):
                print(f"  thermal pressure, {where}: {span(errors(model, bag, 'p_th', point))}")


if __name__ == "__main__":
    thermal_claims()
    cold_claims()
