"""How much nuclei lower the free energy of the vapour, at the same n_B, T and Y_e."""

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
from ..forces.nucleons import ABSENT
from .dissolution import DISSOLVED_DENSITY
from .ensemble import LIGHT_CLUSTERS, Medium, abundances, free_binding, soft_maximum, species
from .equilibrium import Nuclei, Solution
from .vapour import Interaction, Vapour

_FADING_TEMPERATURE = 50.0  # MeV; where the published tables switch their nuclei off
_NARROWEST, _WIDENING = 0.25, 12.0  # MeV; the least width in thin matter, and its rise as (n_e / n_int)^(2/3)
_COLDEST = 1e-6  # MeV; a floor, added to T in the fourth power
_QUANTUM = 0.6  # MeV fm^2; times n_B^(2/3), about the temperature at which nuclei stop being classical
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
    shares = 1 - y_e, y_e
    neutrons, protons = (y + frozen(jnp.maximum(ABSENT * SPIN_HALF_UNIT - y * n_b, 0)) / n_b for y in shares)
    return Vapour.at(interaction, n_b, _at_least(temperature, _COLDEST), (neutrons, protons))


@jax.jit  # so that it is traced once
def components(point: Point) -> tuple[Vapour, Nuclei, Scalar]:
    """The vapour, the nuclei, and the vapour's free energy per baryon if nothing were bound."""
    vapour, n_b = vapour_at(*point[:4]), at_most(point.n_b, DISSOLVED_DENSITY)
    temperature, (neutrons, protons) = vapour.temperature, vapour.totals
    unbound = vapour.free_energy(vapour.totals, (jnp.log(neutrons), jnp.log(protons)))

    # Each unbound nucleon is owed what the vapour's closed form lacks in uniform matter. Taking that
    # from the bound ones instead only moves the zero of energy.
    rest_mass = neutrons * point.interaction.rest_masses[0] + protons * point.interaction.rest_masses[1]
    shift = point.uniform / n_b - rest_mass - unbound + vapour.withheld_attraction()
    shift = jnp.where(point.n_b >= DISSOLVED_DENSITY, 0.0, shift)

    fading = (temperature / _FADING_TEMPERATURE) ** 6
    # A classical gas would have negative entropy below the quantum temperature.
    packed = n_b / (1 - vapour.filling)
    classical_share = temperature / (temperature + _QUANTUM * cbrt(packed) ** 2)
    cost = temperature * (jnp.log(packed) + 1.5 * jnp.log(classical_share) + fading)

    # Without the atomic limit, the lattice would make the pressure negative below 1e-13 fm^-3.
    spacing = cbrt(protons * vapour.filling)
    screening = spacing**2 / (spacing + _ATOMIC_SCREENING)
    # A floor on the width smooths the steps from one cold nucleus to the next, which grow with density.
    width = _at_least(temperature, _NARROWEST + _WIDENING * spacing**2)
    shift, cost, unbound = materialised((shift, cost, unbound))
    return vapour, Nuclei(Medium(shift, shift, screening, screening**3, temperature, width), cost), unbound


def _at_least(value: Scalar, floor: Scalar | float) -> Scalar:
    return jnp.sqrt(jnp.sqrt(value**4 + floor**4))


def variables_of(solution: Solution) -> Unknowns:
    """What the gain is stationary in. In this order, its conditions are solved without pivoting."""
    neutrons, protons, count = map(jnp.exp, solution[2:])
    return neutrons, protons, solution.mu_n, solution.mu_p, count


def gain(variables: Unknowns, solution: Solution, point: Point) -> Scalar:
    """f of the mixture less that of the vapour alone, in MeV/fm^3, where `variables` are the solution's.

    Logarithms are taken from `solution`, since an amount may have underflowed. The last term is zero,
    and supplies their part of the derivatives in `variables`.
    """
    neutrons, protons, mu_n, mu_p, count = variables
    vapour, nuclei, unbound = components(point)
    total = vapour.free_energy((neutrons, protons), (solution.log_neutrons, solution.log_protons)) - unbound
    total += count * (vapour.temperature * (solution.log_nuclei - 1) + nuclei.cost)
    total -= count * soft_maximum(nuclei.at((mu_n, mu_p)))
    total += mu_n * (vapour.totals[0] - neutrons) + mu_p * (vapour.totals[1] - protons)
    same = variables_of(solution)
    total += vapour.temperature * ((neutrons - same[0]) + (protons - same[1]) + (count - same[4]))
    return point.n_b * total


def composition(solution: Solution, vapour: Vapour, nuclei: Nuclei) -> Composition:
    """Every nucleus of more than four nucleons counts as heavy."""
    table = species()
    light = np.eye(len(LIGHT_CLUSTERS), len(table.protons))
    heavy = 1 - light.sum(0)
    columns = {f"x_{name}": row * table.nucleons for name, row in zip(LIGHT_CLUSTERS, light, strict=True)}
    columns |= {"x_heavy": heavy * table.nucleons, "y_heavy": heavy, "heavy_charge": heavy * table.protons}

    x_n, x_p, mu_n, mu_p, count = variables_of(solution)
    weights, *_ = abundances(nuclei.at((mu_n, mu_p)), free_binding(vapour.temperature))
    total, *sums = weights @ np.stack([np.ones(weights.size), *columns.values()], 1)
    bound = {name: count / total * amount for name, amount in zip(columns, sums, strict=True)}
    return Composition(x_n=x_n, x_p=x_p, **bound)
