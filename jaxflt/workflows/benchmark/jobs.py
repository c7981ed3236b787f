"""The three jobs of `jaxflt benchmark`."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from ...config.model_file import load_model
from ...stars.sequence import star_sequence
from ...tables.build import build_table
from ...tables.build.grids import PUBLISHED_GRID
from ...tables.table import COMPOSITION_FIELDS, UNITS, Grid
from ...thermo import Model, with_parameters
from .agreement import TOLERANCE, Quantity

# A job's work. It is called several times, and returns its results on the host, by name.
Work: TypeAlias = Callable[[], dict[str, Quantity]]

# Where one species of nucleus holds nearly all the bound nucleons, the derivatives of mu_l are differences
# of nearly equal numbers. Two versions of JAX on one CPU give them differently by up to 2e-6.
_ILL_CONDITIONED = {"dmul_dn": 1e-4, "dmul_dye": 1e-4}
# The ranges from which the models of the stars are drawn.
_STAR_PARAMETERS = {
    "cold.cs2": (0.5, 1.0),
    "cold.onset_density": (0.2, 0.4),
    "cold.energy_jump": (50.0, 250.0),
}
_STAR_MODELS = 512  # about 2 GB


class Job(NamedTuple):
    name: str
    items: str  # what the elements of each result stand for
    prepare: Callable[[], Work]  # loads the model, which is not timed


def single_phase_table() -> Work:
    """The Fermi liquid of the preset `flt`, with leptons."""
    grid = Grid(np.geomspace(0.3, 3, 160), np.geomspace(0.1, 100, 61), np.linspace(0.01, 0.6, 60))
    return table_of(load_model("flt"), grid)


def hybrid_table() -> Work:
    """The preset `dd2-css`, with nuclei, at every other T and Y_e of the published grid."""
    grid = Grid(PUBLISHED_GRID.n_b, PUBLISHED_GRID.temperature[1::2], PUBLISHED_GRID.y_e[1::2])
    return table_of(load_model("dd2-css"), grid)


def table_of(model: Model, grid: Grid) -> Work:
    # Pressure, energy density, cs2 and the adiabatic index are positive, and need no scale.
    n_b = grid.n_b[:, None, None]
    scales: dict[str, Any] = {
        **dict.fromkeys(COMPOSITION_FIELDS, 1.0),
        **{name: 1.0 for name, unit in UNITS.items() if unit == "MeV"},
        **{name: 0.01 for name, unit in UNITS.items() if unit == "k_B"},
        "free_energy_density": n_b,  # 1 MeV a baryon
        "dp_dt": n_b,  # that of an ideal gas
        "dmul_dn": 1 / n_b,
    }

    def build() -> dict[str, Quantity]:
        return {
            name: Quantity(values, scales.get(name, 0.0), _ILL_CONDITIONED.get(name, TOLERANCE))
            for name, values in build_table(model, grid).fields.items()
        }

    return build


def stars_with_gradients() -> Work:
    """Hybrid stars of `dd2-css` for many quark parameters, with the gradient of R(1.4) in them."""

    def radius(values: Any, model: Model) -> tuple[Any, dict[str, Any]]:
        changed = with_parameters(model, dict(zip(_STAR_PARAMETERS, values, strict=True)))
        stars = star_sequence(changed)
        star = stars.at_mass(1.4)
        return star.radius, {"max_mass": stars.max_mass, "lambda_1p4": star.tidal_deformability}

    model = load_model("dd2-css")
    low, high = np.transpose(list(_STAR_PARAMETERS.values()))
    draws = np.random.default_rng(0).uniform(low, high, (_STAR_MODELS, len(low)))
    solve = jax.jit(jax.vmap(jax.value_and_grad(radius, has_aux=True), in_axes=(0, None)))

    def run() -> dict[str, Quantity]:
        (radii, others), slopes = jax.device_get(solve(draws, model))
        found = {name: Quantity(values) for name, values in {"radius_1p4": radii, **others}.items()}
        for name, values, slope in zip(_STAR_PARAMETERS, draws.T, slopes.T, strict=True):
            found[f"d radius_1p4 / d {name}"] = Quantity(slope, scale=radii / values)
        return found

    return run


JOBS = (
    Job("single-phase table", "nodes", single_phase_table),
    Job("hybrid table", "nodes", hybrid_table),
    Job("stars with a gradient", "models", stars_with_gradients),
)
