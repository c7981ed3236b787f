"""A damped Newton's method for the mean fields: first without pairing, and then starting from a wide gap.

No derivative passes through the iteration. The symbols and units are those of `fields`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar, where
from ....numerics.compiler import materialised
from ....numerics.elementary import cbrt, cubic_root
from ....numerics.implicit import Unknowns, linearised, solve_linear
from ....numerics.roots import iterate, next_step_limit
from .fields import Inputs, Integrals, MeanFields, conditions, potential

_TOLERANCE = 3e-6  # on the last step, relative to `_energy_scale`; the error is about its square
_MAX_STEPS = 120
_F_TOLERANCE = 1e-8  # relative; free energies that are this close differ by the quadratures' error

# The remaining constants affect the path of the iteration, but not the solution.
_MAX_STEP_LENGTH, _MAX_SHRINKAGE = 0.5, 4  # the longest scaled step; the most that its limit shrinks at once
_MIN_CURVATURE = 0.05  # replaces a negative curvature; the usual one in sigma or Delta^2 is about 1
_MAX_MASS_DROP = 0.75  # the fraction by which one step may lower the strange mass
_GUESS_STEPS = 4


class QuarkSolution(NamedTuple):
    fields: MeanFields
    is_paired: Flag
    converged: Flag


def solve(inputs: Inputs) -> QuarkSolution:
    """Find the unpaired state and the paired state of widest gap, and return the one of lower f."""
    unpaired = inputs._replace(couplings=inputs.couplings._replace(pairing=None))
    normal, normal_value, converged = _newton(_unpaired_guess(unpaired), unpaired)
    if inputs.couplings.pairing is None:
        return QuarkSolution(normal, jnp.bool_(False), converged)
    paired, value, found = _newton(_paired_guess(normal, inputs), inputs)
    is_paired = (paired.unknowns[-1] > 0) & (value < normal_value + _F_TOLERANCE * _energy_scale(inputs) ** 4)
    normal = normal._replace(colour=jnp.zeros(()), gap_squared=jnp.zeros(()))
    return QuarkSolution(where(is_paired, paired, normal), is_paired, converged & found)


def _energy_scale(inputs: Inputs) -> Scalar:
    return cbrt(inputs.baryons) + math.pi * inputs.temperature


class _StepLimiter(NamedTuple):
    """The last step, in units of `_energy_scale`, and the limit on the length of the next."""

    last: list[Scalar]
    max_length: Scalar

    @classmethod
    def initial(cls, count: int) -> "_StepLimiter":
        return cls([jnp.zeros(())] * count, jnp.float64(_MAX_STEP_LENGTH))

    def limit(self, moves: list[Scalar]) -> tuple["_StepLimiter", Scalar]:
        """The updated limiter, and the fraction of the proposed step `moves` to take."""
        size, overlap = _length(moves), jnp.asarray(sum(map(jnp.multiply, moves, self.last)))
        max_length = next_step_limit(
            self.max_length,
            size,
            _length(self.last),
            overlap,
            longest=_MAX_STEP_LENGTH,
            most_shrinkage=_MAX_SHRINKAGE,
        )
        fraction = max_length / jnp.maximum(size, max_length)
        return _StepLimiter([fraction * move for move in moves], max_length), fraction


def _length(moves: list[Scalar]) -> Scalar:
    return jnp.sqrt(sum(move**2 for move in moves))


def _newton(guess: MeanFields, inputs: Inputs) -> tuple[MeanFields, Scalar, Flag]:
    """Iterate from `guess`. Return the fields, the value of F, and whether they converged."""
    scale, gap_index = _energy_scale(inputs), len(guess.unknowns) - (guess.gap_squared is not None)

    def step(carry: tuple[MeanFields, _StepLimiter, _StepLimiter, Scalar]) -> tuple[tuple, Flag]:
        fields, limiter, gap_limiter, _ = carry
        arguments = inputs, Integrals.at(fields, inputs, searching=True), jnp.bool_(True)
        residuals, rows = linearised(conditions, fields.unknowns, arguments)
        rows, right_side = materialised((rows, [-residual for residual in residuals]))
        rows = _convex_in(gap_index - 1, rows)

        # Limit the step in Delta^2 first, then that in sigma. Each time, solve again for the other unknowns.
        gap_steps, gap_move = [], jnp.zeros(())
        if (gap_squared := fields.gap_squared) is not None:
            full_step = jnp.maximum(solve_linear(_convex_in(gap_index, rows), right_side)[-1], -gap_squared)
            gap = jnp.sqrt(gap_squared)
            gap_move = full_step / ((2 * gap + scale / 10) * (gap + scale))
            gap_limiter, fraction = gap_limiter.limit([gap_move])
            gap_steps = [fraction * full_step]
            rows, right_side = _substitute_last(gap_steps[0], rows, right_side)
        max_step = _MAX_MASS_DROP * inputs.couplings.strange_mass(fields.sigma) / inputs.couplings.response
        sigma_step = jnp.clip(solve_linear(rows, right_side)[-1], -fields.sigma, max_step)
        mu_steps = solve_linear(*_substitute_last(sigma_step, rows, right_side))
        moves = [move / scale for move in (*mu_steps, inputs.couplings.response * sigma_step)]
        limiter, fraction = limiter.limit(moves)
        change = MeanFields.of((*(fraction * x for x in (*mu_steps, sigma_step)), *gap_steps))
        value = potential(fields.unknowns, arguments)
        is_done = _length([*moves, gap_move]) < _TOLERANCE
        return (_apply_step(fields, change, inputs), limiter, gap_limiter, value), is_done

    start = guess, _StepLimiter.initial(gap_index), _StepLimiter.initial(1), jnp.zeros(())
    (fields, _, _, value), converged = iterate(step, start, max_steps=_MAX_STEPS)
    return fields, value, converged


def _convex_in(unknown: int, rows: list[Unknowns]) -> list[Unknowns]:
    """The Jacobian, with its diagonal raised if f is concave in this unknown, so that the step lowers f."""
    row, earlier = rows[unknown], rows[:unknown]
    response = solve_linear([x[:unknown] for x in earlier], [x[unknown] for x in earlier])
    curvature = row[unknown] - sum(map(jnp.multiply, row, response))
    diagonal = row[unknown] + jnp.where(curvature > 0, 0.0, _MIN_CURVATURE - curvature)
    return [*earlier, (*row[:unknown], diagonal, *row[unknown + 1 :]), *rows[unknown + 1 :]]


def _substitute_last(last: Scalar, rows: list[Unknowns], right_side: list[Scalar]) -> tuple[list, list]:
    """The linear system that remains for the other unknowns when the last one has the value `last`."""
    return [row[:-1] for row in rows[:-1]], [
        x - row[-1] * last for x, row in zip(right_side[:-1], rows, strict=False)
    ]


def _apply_step(fields: MeanFields, change: MeanFields, inputs: Inputs) -> MeanFields:
    """Apply a Newton step, in those variables in which the equations are most nearly linear."""
    moved, pi_t2 = jax.tree.map(jnp.add, fields, change), (math.pi * inputs.temperature) ** 2
    up = moved.up
    if inputs.y_e is not None:  # Step in n_u, which is flat in mu_u where it passes through zero.
        up = _massless_potential(
            fields.up * (fields.up**2 + pi_t2) + (3 * fields.up**2 + pi_t2) * change.up, pi_t2
        )
    if moved.colour is None or moved.gap_squared is None or fields.gap_squared is None:
        return moved._replace(up=up)

    # In the gapless phase, h = |mu_d - mu_u| / 2 exceeds Delta. Step in sqrt(h^2 - Delta^2), the half width
    # in momentum of the shell of unpaired quarks. Then mu_8 keeps the pairs' mean potential unchanged.
    before = (fields.down - fields.up) ** 2 / 4 - fields.gap_squared
    after = (moved.down - moved.up) ** 2 / 4 - moved.gap_squared
    broadened = before + jnp.abs(fields.down - fields.up) * inputs.temperature
    is_gapless = (before > 0) & (before < fields.gap_squared) & (after > -before)
    h = jnp.sqrt(moved.gap_squared + after + (after - before) ** 2 / (4 * broadened))
    up = jnp.where(is_gapless, moved.down - 2 * jnp.copysign(h, moved.down - moved.up), up)
    return moved._replace(up=up, colour=moved.colour - (up - moved.up) / 2)


def _massless_potential(density: Scalar, pi_t2: Scalar) -> Scalar:
    """Solve mu^3 + (pi T)^2 mu = `density` for the chemical potential of a massless flavour."""
    return cubic_root(pi_t2, density)


def _unpaired_guess(inputs: Inputs) -> MeanFields:
    """A few fixed-point steps with a cold sea of strange quarks, at Fermi energy^2 = mu_d^2 + (pi T)^2."""
    couplings, baryons, temperature, y_e, _ = inputs
    charge, pi_t2 = 0.0 if y_e is None else y_e, (math.pi * temperature) ** 2
    n_ds = (2 - charge) * baryons
    down, mass = _massless_potential(n_ds, pi_t2), couplings.mass
    for _ in range(_GUESS_STEPS):
        energy_squared = down**2 + pi_t2
        k_squared = jnp.maximum(energy_squared - mass**2, 0.0)
        ratio = k_squared / energy_squared * jnp.sqrt(k_squared / energy_squared)  # n_s / n_d
        down = (down + _massless_potential(n_ds / (1 + ratio), pi_t2)) / 2
        # The scalar density over the mass, interpolated between the non-relativistic and massless limits.
        mass_factor = jnp.sqrt((down**2 + pi_t2) / (k_squared + 2.25 * mass**2))
        per_mass = 1.5 * ratio * (down**2 + pi_t2 / 3) * mass_factor
        per_mass *= 1 + couplings.nonlinearity * (1 - mass / couplings.mass)
        mass = couplings.mass / (1 + couplings.response * per_mass)
    return MeanFields(_massless_potential((1 + charge) * baryons, pi_t2), down, per_mass * mass)


def _paired_guess(normal: MeanFields, inputs: Inputs) -> MeanFields:
    """The unpaired fields, with the gap of cold, symmetric matter, which T and asymmetry can only reduce.

    With m = (mu_u + mu_d) / 2 and E = sqrt(L^2 + Delta^2), that gap is estimated from

        (2 m^2 - Delta^2) ln((L + E) / Delta) - 3 m^2 + L E = pi^2 / (4 G).
    """
    assert inputs.couplings.pairing
    (coupling, cutoff), mean_squared = inputs.couplings.pairing, (normal.up + normal.down) ** 2 / 4
    gap = cutoff / 3
    for _ in range(_GUESS_STEPS):  # approximate Newton steps in ln Delta
        energy = jnp.sqrt(cutoff**2 + gap**2)
        logarithm = jnp.log((cutoff + energy) / gap)
        left_side = logarithm * (2 * mean_squared - gap**2) - 3 * mean_squared + cutoff * energy
        residual = left_side - (math.pi * cutoff) ** 2 / (4 * coupling)
        gap *= jnp.exp(jnp.clip(residual / (2 * mean_squared + gap**2 * logarithm), -1, 0.5))
    return normal._replace(colour=jnp.zeros(()), gap_squared=gap**2)
