"""Delta f, the change in the free energy density of the vapour when nuclei form at fixed n_B, T and Y_e.

With F and the other symbols of `equilibrium`,

    Delta f = n_B [F - F_vapour(Y)],
    offset = T [ln(n' fm^3) + (3/2) ln(T / (T + T_q)) + (T / 50 MeV)^6].

Nuclei move in the volume that no baryon takes, so n' = n_B / (1 - n_B / n_int). The second term keeps their
entropy positive below T_q = 0.6 MeV (n' fm^3)^(2/3), and the third removes them from hot matter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Scalar
from ....numerics.compiler import at_most, materialised
from ....numerics.elementary import cbrt
from ....numerics.implicit import Unknowns
from ....numerics.roots import frozen
from ....thermo import Composition
from ...leptons import SPIN_HALF_UNIT
from ..forces.fields import ABSENT
from .dissolution import DISSOLVED_DENSITY
from .ensemble import LIGHT_CLUSTERS, Medium, abundances, log_sum_exp, species, thermal_binding
from .equilibrium import Nuclei, Solution
from .vapour import Interaction, Vapour

_CUTOFF_TEMPERATURE = 50.0  # MeV; where the published tables switch their nuclei off
_LEAST_WIDTH, _WIDENING = 0.25, 12.0  # MeV; the floor of the width is 0.25 + 12 (n_e / n_int)^(2/3)
_LEAST_TEMPERATURE = 1e-6  # MeV; a smooth floor on T
_QUANTUM_SCALE = 0.6  # MeV fm^2; times n_B^(2/3), about the temperature at which nuclei stop being classical
_ATOMIC_SCREENING = 3e-4  # (n_e / n_int)^(1/3) at 1e4 g/cm^3, below which electrons stay with their nuclei


class Point(NamedTuple):
    interaction: Interaction
    n_b: Scalar
    temperature: Scalar
    y_e: Scalar
    uniform: Scalar  # f of uniform matter, in MeV/fm^3


def vapour_at(interaction: Interaction, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Vapour:
    n_b = at_most(n_b, DISSOLVED_DENSITY)
    # The same floor as in uniform matter, or their logarithms would not cancel.
    ys = 1 - y_e, y_e
    neutrons, protons = (y + frozen(jnp.maximum(ABSENT * SPIN_HALF_UNIT - y * n_b, 0)) / n_b for y in ys)
    return Vapour.at(interaction, n_b, _smooth_maximum(temperature, _LEAST_TEMPERATURE), (neutrons, protons))


@jax.jit  # so that it is traced once
def components(point: Point) -> tuple[Vapour, Nuclei, Scalar]:
    """The vapour, the nuclei, and the vapour's free energy per baryon if nothing were bound."""
    vapour, n_b = vapour_at(*point[:4]), at_most(point.n_b, DISSOLVED_DENSITY)
    temperature, (neutrons, protons) = vapour.temperature, vapour.totals
    unbound = vapour.free_energy(vapour.totals, (jnp.log(neutrons), jnp.log(protons)))

    # The error of the vapour's closed form in uniform matter should be added to each unbound nucleon.
    # Subtracting it from each bound one instead only moves the zero of energy.
    rest_mass = neutrons * point.interaction.rest_masses[0] + protons * point.interaction.rest_masses[1]
    shift = point.uniform / n_b - rest_mass - unbound + vapour.omitted_attraction()
    shift = jnp.where(point.n_b >= DISSOLVED_DENSITY, 0.0, shift)

    suppression = (temperature / _CUTOFF_TEMPERATURE) ** 6
    free_volume_density = n_b / (1 - vapour.filling)
    classical_factor = temperature / (temperature + _QUANTUM_SCALE * cbrt(free_volume_density) ** 2)
    offset = temperature * (jnp.log(free_volume_density) + 1.5 * jnp.log(classical_factor) + suppression)

    # Without the atomic limit, the lattice would make the pressure negative below 1e-13 fm^-3.
    radius_ratio = cbrt(protons * vapour.filling)
    screening = radius_ratio**2 / (radius_ratio + _ATOMIC_SCREENING)
    # A floor on the width smooths the steps from one cold nucleus to the next, which grow with density.
    width = _smooth_maximum(temperature, _LEAST_WIDTH + _WIDENING * radius_ratio**2)
    shift, offset, unbound = materialised((shift, offset, unbound))
    return (
        vapour,
        Nuclei(Medium(shift, shift, screening, screening**3, temperature, width), offset),
        unbound,
    )


def _smooth_maximum(value: Scalar, floor: Scalar | float) -> Scalar:
    return jnp.sqrt(jnp.sqrt(value**4 + floor**4))


def variables_of(solution: Solution) -> Unknowns:
    """(y_n, y_p, mu_n, mu_p, c). In this order, the conditions of equilibrium need no pivoting."""
    neutrons, protons, count = map(jnp.exp, solution[2:])
    return neutrons, protons, solution.mu_n, solution.mu_p, count


def delta_f(variables: Unknowns, solution: Solution, point: Point) -> Scalar:
    """Delta f in MeV/fm^3. It is stationary in `variables`, which must equal `variables_of(solution)`.

    Logarithms are taken from `solution`, since an amount may have underflowed. The last term is zero,
    and supplies their part of the derivatives in `variables`.
    """
    neutrons, protons, mu_n, mu_p, count = variables
    vapour, nuclei, unbound = components(point)
    total = vapour.free_energy((neutrons, protons), (solution.log_neutrons, solution.log_protons)) - unbound
    total += count * (vapour.temperature * (solution.log_nuclei - 1) + nuclei.offset)
    total -= count * log_sum_exp(nuclei.at((mu_n, mu_p)))
    total += mu_n * (vapour.totals[0] - neutrons) + mu_p * (vapour.totals[1] - protons)
    fixed = variables_of(solution)
    total += vapour.temperature * ((neutrons - fixed[0]) + (protons - fixed[1]) + (count - fixed[4]))
    return point.n_b * total


def composition(solution: Solution, vapour: Vapour, nuclei: Nuclei) -> Composition:
    """The mass fractions of the mixture. Every nucleus of more than four nucleons counts as heavy."""
    table = species()
    light = np.eye(len(LIGHT_CLUSTERS), len(table.protons))
    heavy = 1 - light.sum(0)
    columns = {f"x_{name}": row * table.nucleons for name, row in zip(LIGHT_CLUSTERS, light, strict=True)}
    columns |= {"x_heavy": heavy * table.nucleons, "y_heavy": heavy, "heavy_charge": heavy * table.protons}

    x_n, x_p, mu_n, mu_p, count = variables_of(solution)
    weights, *_ = abundances(nuclei.at((mu_n, mu_p)), thermal_binding(vapour.temperature))
    total, *sums = weights @ np.stack([np.ones(weights.size), *columns.values()], 1)
    bound = {name: count / total * amount for name, amount in zip(columns, sums, strict=True)}
    return Composition(x_n=x_n, x_p=x_p, **bound)
