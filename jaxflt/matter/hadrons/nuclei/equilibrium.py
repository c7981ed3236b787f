"""Statistical equilibrium between the nucleon vapour and the nuclei, found on plain values.

With y unbound nucleons and c nuclei per baryon, the free energy per baryon is the stationary value of

    F_vapour(y) + c (T ln c - T + cost - Phi(mu)) + mu . (totals - y)

in y, c and the two chemical potentials mu. Phi is `ensemble.soft_maximum`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Flag, Scalar
from ....numerics.compiler import fused_maximum, materialised
from ....numerics.roots import iterate
from .ensemble import Medium, free_binding, species
from .vapour import Pair, Vapour

_TOLERANCE = 3e-6  # on the last Newton step, in e-folds; the error is about its square
_RAREST = 1e-24  # the least share of neutrons or protons, so that dividing by it stays finite
_LEAST_EXPONENT = -600.0  # its exponential is still a normal number
_SEA_POWER = 1.5  # a cold sea holds mu^(3/2) nucleons
_LEAST_RISE = 0.1  # e-folds that an amount may always gain, however full its sea

# The rest set the path to the solution, and not where it ends.
_BOLD_STEPS, _MAX_STEPS, _ATTEMPTS = 12, 50, 6
_FIRST_REACH, _REACH_PER_T = 10.0, 5.0  # MeV, and a multiple of T; the first step of mu_p - mu_n is their sum
# For bold steps and for later ones: what a turn back leaves of a step, its least size in widths, and growth.
_SHRINK, _LEAST_REACH, _GROW = (0.7, 0.5), (0.3, 0.02), (2.0, 1.2)
_UNBOUND_TEMPERATURE = 10.0  # MeV, at which the first guess binds none
_DRIP_RATIO = 2.2  # neutrons to a proton in the richest nuclei
_FIRST_SHORTFALL = 2.0  # e-folds, from the most nuclei that there could be to the guess


class Solution(NamedTuple):
    """Amounts per baryon are logarithms, which stay informative when a cold species vanishes."""

    mu_n: Scalar
    mu_p: Scalar
    log_neutrons: Scalar
    log_protons: Scalar
    log_nuclei: Scalar


class Nuclei(NamedTuple):
    medium: Medium  # at zero chemical potentials
    cost: Scalar  # MeV per nucleus, whatever its species

    def at(self, mu: Sequence[Scalar]) -> Medium:
        return self.medium._replace(mu_n=self.medium.mu_n + mu[0], mu_p=self.medium.mu_p + mu[1])


class _Search(NamedTuple):
    solution: Solution
    last_turn: Scalar  # the last change of mu_p - mu_n
    reach: Scalar  # the most that the next may be
    steps: Scalar

    def next_reach(self, turn: Scalar, width: Scalar) -> Scalar:
        """Newton's method can cycle between two nuclei, so each turn back shortens the steps."""
        bold = self.steps < _BOLD_STEPS
        shorter = jnp.where(bold, *_SHRINK) * jnp.abs(self.last_turn)
        shorter = jnp.maximum(shorter, jnp.where(bold, *_LEAST_REACH) * width)
        return jnp.where(turn * self.last_turn < 0, shorter, self.reach * jnp.where(bold, *_GROW))


def solve(vapour: Vapour, nuclei: Nuclei, y_e: Scalar) -> tuple[Solution, Flag]:
    """Newton's method on the logarithms of the baryon number and of a balance of charge.

    The balance sets the spare protons of the species that are richer in them than the whole against
    the spare neutrons of the rest. Both equations are nearly linear, however cold the matter is. The
    vapour and the nuclei are each linearised where they make sense, and agree on mu only at the end.
    """
    table, totals, temperature = species(), vapour.totals, vapour.temperature
    width, binding = nuclei.medium.width, free_binding(temperature)
    ceilings = (jnp.log(totals[0]), jnp.log(totals[1]), jnp.log(jnp.minimum(*totals)))

    # These are the totals but for a floor that varies with density, so one matrix serves every density.
    shares = jnp.maximum(1 - y_e, _RAREST), jnp.maximum(y_e, _RAREST)
    spare = table.protons / shares[1] - table.neutrons / shares[0]
    tallies = (jnp.ones_like(spare), table.nucleons, jnp.maximum(spare, 0), jnp.maximum(-spare, 0))
    features = jnp.stack([tally * by for tally in tallies for by in (1.0, table.neutrons, table.protons)], 1)
    # No species can gain more than would make it hold all the protons or all the neutrons.
    fewest = temperature * np.log(np.minimum(table.protons, table.neutrons))
    most = nuclei.cost + temperature * ceilings[2] + width

    def step(search: _Search) -> tuple[_Search, Flag]:
        mu, logarithms = search.solution[:2], search.solution[2:]
        own, linear = jax.linearize(vapour.chemical_potentials, logarithms[:2])
        one, zero = jnp.ones(()), jnp.zeros(())
        own, *slopes = materialised((own, linear((one, zero)), linear((zero, one))))

        mu = jnp.where(search.steps == 0, own[0], mu[0]), jnp.where(search.steps == 0, own[1], mu[1])
        overshoot = materialised(nuclei.at(mu)).gains(binding + fewest) - most
        excess = fused_maximum(overshoot * (1 / table.nucleons))
        mu = mu[0] - jnp.maximum(excess, 0), mu[1] - jnp.maximum(excess, 0)
        # No gain is above this, and the deuteron's is never far below, which saves a search for the best.
        best = materialised(most + 2 * jnp.minimum(excess, 0))
        exponents = (materialised(nuclei.at(mu)).gains(binding) - best) * (1 / width)
        sums = jnp.exp(jnp.maximum(exponents, _LEAST_EXPONENT)) @ features

        shifts = [(own[0] - mu[0], own[1] - mu[1]), *slopes]
        surplus = best + width * jnp.log(sums[0]) - nuclei.cost - temperature * logarithms[2]
        changes = _newton_step(vapour, shares, logarithms, shifts, list(sums * (1 / sums[0])), surplus, width)
        mu_n, mu_p = (lag + a * changes[0] + b * changes[1] for lag, a, b in zip(*shifts, strict=True))

        size = (sums[1] * jnp.abs(mu_n) + sums[2] * jnp.abs(mu_p)) / (sums[0] * width)
        for value, change, ceiling in zip(logarithms, changes, ceilings, strict=True):
            size = jnp.maximum(size, jnp.abs(change) / (1 + (value - ceiling) ** 2))

        reach = search.next_reach(mu_p - mu_n, width)
        share = reach / jnp.maximum(jnp.abs(mu_p - mu_n), reach)
        # Near a spinodal the amounts can cycle too, at all but constant mu.
        halved = (search.steps > 2 * _BOLD_STEPS) & (search.steps % 3 == 0)
        share = jnp.where(halved, share / 2, share)
        moves = [_filling_step(logarithms[k], share * changes[k], vapour) for k in (0, 1)]
        moved = map(jnp.add, logarithms, (*moves, share * changes[2]))
        solution = Solution(mu[0] + share * mu_n, mu[1] + share * mu_p, *map(jnp.minimum, moved, ceilings))
        done = (size < _TOLERANCE) & ~halved
        return _Search(solution, share * (mu_p - mu_n), reach, search.steps + 1), done

    def guess(attempt: Scalar) -> _Search:
        """Heat unbinds nucleons, as does the drip line. Later attempts go from few unbound to all."""
        unbound = jnp.minimum((temperature / _UNBOUND_TEMPERATURE) ** 2, 1)
        unbound = jnp.where(attempt == 0, unbound, (attempt / (_ATTEMPTS - 1)) ** 2)
        neutrons = jnp.maximum(totals[0] - _DRIP_RATIO * totals[1], unbound * totals[0])
        logarithms = jnp.log(neutrons), jnp.log(unbound * totals[1]), ceilings[2] - _FIRST_SHORTFALL
        zero, reach = jnp.zeros(()), _FIRST_REACH + _REACH_PER_T * temperature
        return _Search(Solution(zero, zero, *logarithms), zero, reach, jnp.int8(0))

    def attempt(tried: tuple[_Search, Scalar]) -> tuple[tuple[_Search, Scalar], Flag]:
        search, converged = iterate(step, guess(tried[1]), max_steps=_MAX_STEPS)
        return (search, tried[1] + 1), converged

    (search, _), converged = iterate(attempt, (guess(jnp.zeros(())), jnp.zeros(())), max_steps=_ATTEMPTS)
    return search.solution, converged


def _newton_step(
    vapour: Vapour,
    shares: Pair,
    logarithms: Sequence[Scalar],
    shifts: Sequence[Pair],
    means: Sequence[Scalar],
    surplus: Scalar,
    width: Scalar,
) -> list[Scalar]:
    """The changes of the three logarithms. An equation is a row: its value, then its slopes in them.

    `shifts` are the moves of mu with no change, and with each of the vapour's logarithms. `means` are
    over the nuclei, of each tally and of its products with N and Z.
    """
    neutrons, protons, count = map(jnp.exp, logarithms)

    def log_tally(
        kind: int, of_neutrons: Scalar | float, of_protons: Scalar | float, fixed: Scalar | float = 0.0
    ) -> list[Scalar]:
        mean, with_neutrons, with_protons = means[3 * kind : 3 * kind + 3]
        by_mu = with_neutrons - mean * means[1], with_protons - mean * means[2]
        moved = [count * (1 / width) * (by_mu[0] * shift[0] + by_mu[1] * shift[1]) for shift in shifts]
        total = of_neutrons + of_protons + count * mean + fixed + 1e-300  # so that it has a logarithm
        row = [
            x * (1 / total) for x in (moved[0], moved[1] + of_neutrons, moved[2] + of_protons, count * mean)
        ]
        return [jnp.log(total) + row[0], *row[1:]]

    floor_n, floor_p = ((total - share) / share for total, share in zip(vapour.totals, shares, strict=True))
    rich, poor = (
        log_tally(2, 0.0, protons / shares[1], floor_n),
        log_tally(3, neutrons / shares[0], 0.0, floor_p),
    )
    saha = [*(means[1] * shift[0] + means[2] * shift[1] for shift in shifts), -vapour.temperature]
    saha[0] += surplus
    rows = [log_tally(1, neutrons, protons), [a - b for a, b in zip(rich, poor, strict=True)], saha]
    return _cramer([row[1:] for row in rows], [-row[0] for row in rows])


def _filling_step(logarithm: Scalar, change: Scalar, vapour: Vapour) -> Scalar:
    """Once a Fermi sea fills, mu is a power of the amount, and a rise in mu brings fewer e-folds."""
    room = jnp.maximum(-jnp.log(vapour.degeneracy) - logarithm, _LEAST_RISE)
    return jnp.minimum(change, room) + _SEA_POWER * jnp.log(1 + jnp.maximum(change - room, 0) / _SEA_POWER)


def _cramer(rows: list[list[Scalar]], right_side: list[Scalar]) -> list[Scalar]:
    """Three linear equations, any of whose pivots may vanish."""
    (a, b, c), (d, e, f), (g, h, i) = rows
    adjugate = [
        (e * i - f * h, c * h - b * i, b * f - c * e),
        (f * g - d * i, a * i - c * g, c * d - a * f),
        (d * h - e * g, b * g - a * h, a * e - b * d),
    ]
    determinant = a * adjugate[0][0] + b * adjugate[1][0] + c * adjugate[2][0]
    return [sum(map(jnp.multiply, row, right_side)) / determinant for row in adjugate]
