"""Newton's method for a mean field with hyperons, hot or cold.

The unknowns are nu = mu* - M* of the neutron and the proton, the potential v of `hyperons.py`, and the
scalar field S. With Q the charge, s the number of s quarks, and sums over all baryons, they solve

    sum of (1 - Q) n = (1 - Y_e) n_B,      sum of Q n = Y_e n_B,
    sum of s n = n_S(v),                   sum of x_sigma n_scalar = c_sigma S.

The densities of a dilute gas are exponential in nu. So each of the first two conditions has its negative
terms moved to the right, and is solved in the logarithms of its two sides.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Flag, Scalar, Values
from ....numerics.ideal_gas import TOLERANCE, pair_density
from ....numerics.implicit import Unknowns, solve_linear
from ....numerics.roots import iterate
from ...leptons import SPIN_HALF_UNIT
from .fields import LEAST_STIFFNESS, LONGEST_STEP, Response, UniformMatter

# In one step, the highest nu in a condition keeps a quarter of any positive value, less 20 T.
_KEPT_NU, _LONGEST_FALL = 0.25, 20.0


def solve_with_hyperons(
    matter: UniformMatter, guess: Unknowns, response: Callable[[Scalar, Scalar], Response]
) -> tuple[Unknowns, Flag]:
    """(nu_n, nu_p, v, S), from a `guess` of (nu_n, nu_p, S) that ignores the hyperons.

    `response(nu, dirac_mass)` describes the ideal gas of one baryon.
    """
    hyperons, vectors, temperature = matter.hyperons, matter.vectors, matter.temperature
    assert hyperons and vectors
    weights = np.hstack([np.eye(3, 2), hyperons.weights])
    x_sigma = jnp.append(jnp.ones(2), hyperons.x_sigma)

    def step(unknowns: Unknowns) -> tuple[Unknowns, Flag]:
        nus, dirac_masses = hyperons.with_nucleons(unknowns, matter.masses)
        gas, (v, shift) = jax.vmap(response)(nus, dirac_masses), unknowns[2:]
        conditions = [
            _Condition.of(weight, gas.density, nus, target, temperature, mass)
            for weight, target, mass in zip(weights, matter.densities, dirac_masses[:2], strict=False)
        ]
        # How each baryon's density changes with each of the four unknowns.
        slopes = [gas.dn_dmu * row for row in (*weights, x_sigma - 1 - x_sigma * gas.dnu_ds)]
        rows = [[jnp.sum(x.factors * slope) for slope in slopes] for x in conditions]
        right_side = [x.change for x in conditions]

        # A step in a logarithm changes the densities by less or more than those slopes say.
        secant = jnp.where(weights[1] > 0, conditions[1].secant, conditions[0].secant)
        rows += [
            [jnp.sum(x * secant * slope) for slope in slopes] for x in (weights[2], -x_sigma * gas.dns_dn)
        ]
        stiffness = matter.mesons.sigma_stiffness(0.0) / SPIN_HALF_UNIT
        rows[2][2] += 1 / (SPIN_HALF_UNIT * vectors.b)
        rows[3][3] += jnp.maximum(stiffness + jnp.sum(x_sigma**2 * gas.dns_dm), LEAST_STIFFNESS * stiffness)
        right_side.append(vectors.density(v) / SPIN_HALF_UNIT - jnp.sum(weights[2] * gas.density))
        right_side.append(jnp.sum(x_sigma * gas.scalar_density) - stiffness * shift)
        changes = solve_linear(rows, right_side)

        nu_changes = sum(row * x for row, x in zip((*weights, x_sigma - 1), changes, strict=True))
        limit = LONGEST_STEP * dirac_masses[1]
        excess, done = jnp.abs(changes[3]) / limit, jnp.hypot(*changes[2:]) <= TOLERANCE * limit
        for weight, change in zip(weights[:2], changes, strict=False):
            is_highest = jnp.argmax(jnp.where(weight > 0, nus, -jnp.inf)) == np.arange(len(nus))
            nu, fall = jnp.maximum(jnp.sum(is_highest * nus), 0), -jnp.sum(is_highest * nu_changes)
            excess = jnp.maximum(excess, fall / ((1 - _KEPT_NU) * nu + _LONGEST_FALL * temperature))
            done &= jnp.abs(change) <= TOLERANCE * (temperature + nu)
        damping = 1 / jnp.maximum(excess, 1)
        return tuple(x + damping * change for x, change in zip(unknowns, changes, strict=True)), done

    return iterate(step, _first_guess(matter, *guess), max_steps=40)


def _first_guess(matter: UniformMatter, nu_n: Scalar, nu_p: Scalar, shift: Scalar) -> Unknowns:
    """Raise nu_p until no negative hyperon has a higher nu, and estimate n_S from the highest nu left."""
    hyperons, vectors = matter.hyperons, matter.vectors
    assert hyperons and vectors
    nus = hyperons.nus((nu_n, nu_p, -vectors.a, shift), matter.masses)
    nu_p = jnp.maximum(nu_p, (nu_p + jnp.max(jnp.where(hyperons.weights[1] < 0, nus, -jnp.inf))) / 2)
    highest = jnp.max(hyperons.nus((nu_n, nu_p, -vectors.a, shift), matter.masses), initial=1e-60)
    share = highest / (highest + jnp.maximum(jnp.maximum(nu_n, nu_p), 1e-30) + matter.temperature)
    return nu_n, nu_p, -vectors.a - vectors.b * share * SPIN_HALF_UNIT * sum(matter.densities), shift


class _Condition(NamedTuple):
    """The condition sum of (weight n) = target, linearised as sum of (factors dn) = change.

    Its logarithm is asinh(n / scale), which is linear below the scale. That is the density of pairs, as in
    `ideal_gas.newton_step`, plus that of degenerate baryons, whose n is no exponential.
    """

    factors: Values
    change: Scalar
    secant: Scalar  # the true change of the sum over `change`, but at most 2

    @classmethod
    def of(
        cls,
        weights: np.ndarray,
        densities: Values,
        nus: Values,
        target: Scalar,
        temperature: Scalar,
        mass: Scalar,
    ) -> "_Condition":
        terms, nus = weights * densities, jnp.maximum(nus, 0)
        degenerate = jnp.sum(jnp.abs(terms) * nus / (nus + 2 * temperature + 1e-60))
        scale = pair_density(temperature, mass) + degenerate
        left, right = jnp.sum(jnp.maximum(terms, 0)), target - jnp.sum(jnp.minimum(terms, 0))
        left_norm, right_norm = (jnp.sqrt(side**2 + scale**2) for side in (left, right))
        logarithm = jnp.log((right + right_norm) / (left + left_norm))
        change = left_norm * logarithm
        secant = jnp.where(jnp.abs(logarithm) > 1e-6, jnp.minimum((right - left) / change, 2.0), 1.0)
        return cls(jnp.where(terms < 0, weights * left_norm / right_norm, weights), change, secant)
