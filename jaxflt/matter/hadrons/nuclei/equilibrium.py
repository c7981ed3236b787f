"""Nuclear statistical equilibrium between the vapour and the nuclei. The solver is not differentiated.

With y = (y_n, y_p) unbound nucleons and c nuclei per baryon, the free energy F per baryon is the
stationary value of

    F_vapour(y) + c (T ln c - T + offset - Phi(mu)) + mu . (Y - y)

in y, c and mu = (mu_n, mu_p). Here Y = (1 - Y_e, Y_e), and Phi is `ensemble.log_sum_exp`. With <...> a mean
over the nuclei and q = Z / Y_p - N / Y_n, the conditions are mu = dF_vapour/dy and

    ln(y_n + y_p + c <A>) = 0                                            (baryon number),
    ln(y_p / Y_p + c <max(q, 0)>) = ln(y_n / Y_n + c <max(-q, 0)>)       (charge),
    Phi(mu) - offset - T ln c = 0                                        (the Saha equation).

In this form they are nearly linear in ln y and ln c, however cold the matter is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Flag, Scalar
from ....numerics.compiler import fused_maximum, materialised
from ....numerics.roots import iterate
from .ensemble import Medium, species, thermal_binding
from .vapour import Pair, Vapour

_TOLERANCE = 3e-6  # on the last Newton step, in e-folds; the error is about its square
_LEAST_FRACTION = 1e-24  # the least fraction of neutrons or protons, so that dividing by it stays finite
_LEAST_EXPONENT = -600.0  # its exponential is still a normal number
_FERMI_POWER = 1.5  # the density of a degenerate gas goes as mu^(3/2)
_LEAST_RISE = 0.1  # e-folds by which an amount may always rise, however degenerate it is

# The constants below affect the convergence, but not the solution.
_EARLY_STEPS, _MAX_STEPS, _ATTEMPTS = 12, 50, 6
_FIRST_RADIUS, _RADIUS_PER_T = 10.0, 5.0  # the trust radius of mu_p - mu_n starts at 10 MeV + 5 T
# For early and for later steps: the radius after a reversal, over the last step; its floor, over the width;
# and its growth without a reversal.
_SHRINK, _LEAST_RADIUS, _GROW = (0.7, 0.5), (0.3, 0.02), (2.0, 1.2)
_UNBOUND_TEMPERATURE = 10.0  # MeV, from which the first guess has no bound nucleons
_DRIP_RATIO = 2.2  # N / Z of the most neutron-rich nuclei
_FIRST_SHORTFALL = 2.0  # e-folds by which the first guess of c lies below its upper bound


class Solution(NamedTuple):
    """mu in MeV, and ln y and ln c. The logarithms stay finite when an amount underflows in cold matter."""

    mu_n: Scalar
    mu_p: Scalar
    log_neutrons: Scalar
    log_protons: Scalar
    log_nuclei: Scalar


class Nuclei(NamedTuple):
    medium: Medium  # at zero chemical potentials
    offset: Scalar  # MeV; the part of the free energy of a nucleus that is the same for all species

    def at(self, mu: Sequence[Scalar]) -> Medium:
        return self.medium._replace(mu_n=self.medium.mu_n + mu[0], mu_p=self.medium.mu_p + mu[1])


class _NewtonState(NamedTuple):
    solution: Solution
    last_step: Scalar  # the last change of mu_p - mu_n
    trust_radius: Scalar  # the largest change allowed in the next step
    steps: Scalar

    def next_radius(self, step: Scalar, width: Scalar) -> Scalar:
        """Newton's method can cycle between two nuclei, so each reversal shrinks the trust radius."""
        early = self.steps < _EARLY_STEPS
        shorter = jnp.where(early, *_SHRINK) * jnp.abs(self.last_step)
        shorter = jnp.maximum(shorter, jnp.where(early, *_LEAST_RADIUS) * width)
        return jnp.where(step * self.last_step < 0, shorter, self.trust_radius * jnp.where(early, *_GROW))


def solve(vapour: Vapour, nuclei: Nuclei, y_e: Scalar) -> tuple[Solution, Flag]:
    """Solve the conditions of equilibrium by Newton's method, and return whether it converged.

    The vapour is linearised about the current y, and the nuclei about the current mu, so mu = dF_vapour/dy
    holds only at convergence. A failed attempt restarts from another guess.
    """
    table, totals, temperature = species(), vapour.totals, vapour.temperature
    width, binding = nuclei.medium.width, thermal_binding(temperature)
    bounds = (jnp.log(totals[0]), jnp.log(totals[1]), jnp.log(jnp.minimum(*totals)))

    # These are the totals without their floor, which varies with density, so one matrix serves every density.
    fractions = jnp.maximum(1 - y_e, _LEAST_FRACTION), jnp.maximum(y_e, _LEAST_FRACTION)
    q = table.protons / fractions[1] - table.neutrons / fractions[0]
    one_n_z = np.stack([np.ones(len(q)), table.neutrons, table.protons], 1)
    moments = np.hstack([one_n_z, table.nucleons[:, None] * one_n_z])
    charges = materialised((jnp.maximum(q, 0), jnp.maximum(-q, 0)))
    # Each affinity is capped about where that species alone would hold all the protons or all the neutrons.
    t_log_size = temperature * np.log(np.minimum(table.protons, table.neutrons))
    cap = nuclei.offset + temperature * bounds[2] + width

    def step(state: _NewtonState) -> tuple[_NewtonState, Flag]:
        mu, logarithms = state.solution[:2], state.solution[2:]
        mu_gas, linear = jax.linearize(vapour.chemical_potentials, logarithms[:2])
        one, zero = jnp.ones(()), jnp.zeros(())
        mu_gas, *slopes = materialised((mu_gas, linear((one, zero)), linear((zero, one))))

        mu = (jnp.where(state.steps == 0, mu_gas[0], mu[0]), jnp.where(state.steps == 0, mu_gas[1], mu[1]))
        overshoot = materialised(nuclei.at(mu)).affinities(binding + t_log_size) - cap
        excess = fused_maximum(overshoot * (1 / table.nucleons))
        mu = mu[0] - jnp.maximum(excess, 0), mu[1] - jnp.maximum(excess, 0)
        # This bounds every affinity and is never far above the deuteron's, so no maximum need be taken.
        reference = materialised(cap + 2 * jnp.minimum(excess, 0))
        exponents = (materialised(nuclei.at(mu)).affinities(binding) - reference) * (1 / width)
        weights = jnp.exp(jnp.maximum(exponents, _LEAST_EXPONENT))
        sums = jnp.hstack([weights @ moments, *((weights * charge) @ one_n_z for charge in charges)])

        d_mus = [(mu_gas[0] - mu[0], mu_gas[1] - mu[1]), *slopes]
        saha = reference + width * jnp.log(sums[0]) - nuclei.offset - temperature * logarithms[2]
        changes = _newton_step(vapour, fractions, logarithms, d_mus, list(sums * (1 / sums[0])), saha, width)
        mu_n, mu_p = (gap + a * changes[0] + b * changes[1] for gap, a, b in zip(*d_mus, strict=True))

        size = (sums[1] * jnp.abs(mu_n) + sums[2] * jnp.abs(mu_p)) / (sums[0] * width)
        for value, change, bound in zip(logarithms, changes, bounds, strict=True):
            size = jnp.maximum(size, jnp.abs(change) / (1 + (value - bound) ** 2))

        trust_radius = state.next_radius(mu_p - mu_n, width)
        damping = trust_radius / jnp.maximum(jnp.abs(mu_p - mu_n), trust_radius)
        # Near a spinodal the amounts can cycle too, at nearly constant mu.
        halved = (state.steps > 2 * _EARLY_STEPS) & (state.steps % 3 == 0)
        damping = jnp.where(halved, damping / 2, damping)
        moves = [_degenerate_step(logarithms[k], damping * changes[k], vapour) for k in (0, 1)]
        moved = map(jnp.add, logarithms, (*moves, damping * changes[2]))
        solution = Solution(mu[0] + damping * mu_n, mu[1] + damping * mu_p, *map(jnp.minimum, moved, bounds))
        done = (size < _TOLERANCE) & ~halved
        return _NewtonState(solution, damping * (mu_p - mu_n), trust_radius, state.steps + 1), done

    def guess(attempt: Scalar) -> _NewtonState:
        """Nucleons are unbound at high T or past neutron drip. Later attempts go from few unbound to all."""
        unbound = jnp.minimum((temperature / _UNBOUND_TEMPERATURE) ** 2, 1)
        unbound = jnp.where(attempt == 0, unbound, (attempt / (_ATTEMPTS - 1)) ** 2)
        neutrons = jnp.maximum(totals[0] - _DRIP_RATIO * totals[1], unbound * totals[0])
        logarithms = jnp.log(neutrons), jnp.log(unbound * totals[1]), bounds[2] - _FIRST_SHORTFALL
        zero, trust_radius = jnp.zeros(()), _FIRST_RADIUS + _RADIUS_PER_T * temperature
        return _NewtonState(Solution(zero, zero, *logarithms), zero, trust_radius, jnp.int8(0))

    def attempt(tried: tuple[_NewtonState, Scalar]) -> tuple[tuple[_NewtonState, Scalar], Flag]:
        state, converged = iterate(step, guess(tried[1]), max_steps=_MAX_STEPS)
        return (state, tried[1] + 1), converged

    (state, _), converged = iterate(attempt, (guess(jnp.zeros(())), jnp.zeros(())), max_steps=_ATTEMPTS)
    return state.solution, converged


def _newton_step(
    vapour: Vapour,
    fractions: Pair,
    logarithms: Sequence[Scalar],
    d_mus: Sequence[Pair],
    means: Sequence[Scalar],
    saha_residual: Scalar,
    width: Scalar,
) -> list[Scalar]:
    """The changes of ln y_n, ln y_p and ln c. Each equation is a row: its residual, then its three slopes.

    `d_mus` holds dF_vapour/dy - mu, then the slopes of dF_vapour/dy in ln y_n and in ln y_p. `means`
    holds <X>, <X N> and <X Z> for X = 1, A, max(q, 0) and max(-q, 0).
    """
    neutrons, protons, count = map(jnp.exp, logarithms)

    def log_total(
        kind: int, of_neutrons: Scalar | float, of_protons: Scalar | float, fixed: Scalar | float = 0.0
    ) -> list[Scalar]:
        mean, with_neutrons, with_protons = means[3 * kind : 3 * kind + 3]
        by_mu = with_neutrons - mean * means[1], with_protons - mean * means[2]
        moved = [count * (1 / width) * (by_mu[0] * d_mu[0] + by_mu[1] * d_mu[1]) for d_mu in d_mus]
        total = of_neutrons + of_protons + count * mean + fixed + 1e-300  # so that it has a logarithm
        row = [
            x * (1 / total) for x in (moved[0], moved[1] + of_neutrons, moved[2] + of_protons, count * mean)
        ]
        return [jnp.log(total) + row[0], *row[1:]]

    floor_n, floor_p = ((total - y) / y for total, y in zip(vapour.totals, fractions, strict=True))
    p_rich, n_rich = (
        log_total(2, 0.0, protons / fractions[1], floor_n),
        log_total(3, neutrons / fractions[0], 0.0, floor_p),
    )
    saha = [*(means[1] * d_mu[0] + means[2] * d_mu[1] for d_mu in d_mus), -vapour.temperature]
    saha[0] += saha_residual
    rows = [log_total(1, neutrons, protons), [a - b for a, b in zip(p_rich, n_rich, strict=True)], saha]
    return _cramer([row[1:] for row in rows], [-row[0] for row in rows])


def _degenerate_step(logarithm: Scalar, change: Scalar, vapour: Vapour) -> Scalar:
    """Shorten a rise of ln y that enters the degenerate regime, where mu grows as y^(2/3), not ln y."""
    rise = jnp.maximum(-jnp.log(vapour.degeneracy) - logarithm, _LEAST_RISE)
    return jnp.minimum(change, rise) + _FERMI_POWER * jnp.log(
        1 + jnp.maximum(change - rise, 0) / _FERMI_POWER
    )


def _cramer(rows: list[list[Scalar]], right_side: list[Scalar]) -> list[Scalar]:
    """Solve three linear equations by Cramer's rule, since any of their pivots may vanish."""
    (a, b, c), (d, e, f), (g, h, i) = rows
    adjugate = [
        (e * i - f * h, c * h - b * i, b * f - c * e),
        (f * g - d * i, a * i - c * g, c * d - a * f),
        (d * h - e * g, b * g - a * h, a * e - b * d),
    ]
    determinant = a * adjugate[0][0] + b * adjugate[1][0] + c * adjugate[2][0]
    return [sum(map(jnp.multiply, row, right_side)) / determinant for row in adjugate]
