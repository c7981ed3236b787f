"""Newton's method for the fields, on plain values: first without pairing, and then from a wide gap down."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar, where
from ....numerics.compiler import materialised
from ....numerics.elementary import cbrt, cubic_root
from ....numerics.implicit import Unknowns, linearised, solve_linear
from ....numerics.roots import iterate, next_reach
from .fields import Integrals, MeanFields, Setting, conditions, potential

_TOLERANCE = 3e-6  # on the last step, against the scale of the potentials; the error is about its square
_MAX_STEPS = 120
_TIE = 1e-8  # relative; free energies that are this close differ by the quadratures' error

# The rest set the path to the solution, and not where it ends.
_LONGEST, _MOST_SHRINKAGE = 0.5, 4  # a step on that scale, and how fast its limit may fall
_LEAST_CURVATURE = 0.05  # stands in for a negative one; both the mass and the gap have about 1
_MOST_FALL = 0.75  # of the mass, in a step
_GUESS_STEPS = 4


class Solved(NamedTuple):
    fields: MeanFields
    is_paired: Flag
    converged: Flag


def solve(setting: Setting) -> Solved:
    """The lower of the unpaired state and the paired one with the widest gap."""
    unpaired = setting._replace(couplings=setting.couplings._replace(pairing=None))
    normal, normal_value, converged = _descend(_unpaired_guess(unpaired), unpaired)
    if setting.couplings.pairing is None:
        return Solved(normal, jnp.bool_(False), converged)
    paired, value, found = _descend(_paired_guess(normal, setting), setting)
    is_paired = (paired.unknowns[-1] > 0) & (value < normal_value + _TIE * _scale(setting) ** 4)
    normal = normal._replace(colour=jnp.zeros(()), gap_squared=jnp.zeros(()))
    return Solved(where(is_paired, paired, normal), is_paired, converged & found)


def _scale(setting: Setting) -> Scalar:
    return cbrt(setting.baryons) + math.pi * setting.temperature


class _Pace(NamedTuple):
    """The last step, as energies over their scale, and how long the next may be."""

    last: list[Scalar]
    reach: Scalar

    @classmethod
    def fresh(cls, count: int) -> "_Pace":
        return cls([jnp.zeros(())] * count, jnp.float64(_LONGEST))

    def towards(self, moves: list[Scalar]) -> tuple["_Pace", Scalar]:
        """With the share to take."""
        size, overlap = _length(moves), jnp.asarray(sum(map(jnp.multiply, moves, self.last)))
        reach = next_reach(
            self.reach, size, _length(self.last), overlap, longest=_LONGEST, most_shrinkage=_MOST_SHRINKAGE
        )
        share = reach / jnp.maximum(size, reach)
        return _Pace([share * move for move in moves], reach), share


def _length(moves: list[Scalar]) -> Scalar:
    return jnp.sqrt(sum(move**2 for move in moves))


def _descend(guess: MeanFields, setting: Setting) -> tuple[MeanFields, Scalar, Flag]:
    scale, others = _scale(setting), len(guess.unknowns) - (guess.gap_squared is not None)

    def step(carry: tuple[MeanFields, _Pace, _Pace, Scalar]) -> tuple[tuple, Flag]:
        fields, pace, gap_pace, _ = carry
        arguments = setting, Integrals.at(fields, setting, searching=True), jnp.bool_(True)
        misses, rows = linearised(conditions, fields.unknowns, arguments)
        rows, right_side = materialised((rows, [-miss for miss in misses]))
        rows = _convex_in(others - 1, rows)

        # The gap moves first, then the mass, and the rest answer to as much of each step as is taken.
        opening, gap_move = [], jnp.zeros(())
        if (gap_squared := fields.gap_squared) is not None:
            wanted = jnp.maximum(solve_linear(_convex_in(others, rows), right_side)[-1], -gap_squared)
            gap = jnp.sqrt(gap_squared)
            gap_move = wanted / ((2 * gap + scale / 10) * (gap + scale))
            gap_pace, share = gap_pace.towards([gap_move])
            opening = [share * wanted]
            rows, right_side = _given_last(opening[0], rows, right_side)
        most = _MOST_FALL * setting.couplings.strange_mass(fields.scalar) / setting.couplings.response
        scalar = jnp.clip(solve_linear(rows, right_side)[-1], -fields.scalar, most)
        potentials = solve_linear(*_given_last(scalar, rows, right_side))
        moves = [move / scale for move in (*potentials, setting.couplings.response * scalar)]
        pace, share = pace.towards(moves)
        change = MeanFields.of((*(share * x for x in (*potentials, scalar)), *opening))
        value = potential(fields.unknowns, arguments)
        is_done = _length([*moves, gap_move]) < _TOLERANCE
        return (_moved(fields, change, setting), pace, gap_pace, value), is_done

    start = guess, _Pace.fresh(others), _Pace.fresh(1), jnp.zeros(())
    (fields, _, _, value), converged = iterate(step, start, max_steps=_MAX_STEPS)
    return fields, value, converged


def _convex_in(unknown: int, rows: list[Unknowns]) -> list[Unknowns]:
    """The Jacobian, changed where f is concave in this unknown so that its step still goes downhill."""
    row, earlier = rows[unknown], rows[:unknown]
    answers = solve_linear([x[:unknown] for x in earlier], [x[unknown] for x in earlier])
    curvature = row[unknown] - sum(map(jnp.multiply, row, answers))
    lifted = row[unknown] + jnp.where(curvature > 0, 0.0, _LEAST_CURVATURE - curvature)
    return [*earlier, (*row[:unknown], lifted, *row[unknown + 1 :]), *rows[unknown + 1 :]]


def _given_last(last: Scalar, rows: list[Unknowns], right_side: list[Scalar]) -> tuple[list, list]:
    """The linear equations of the other unknowns."""
    return [row[:-1] for row in rows[:-1]], [
        x - row[-1] * last for x, row in zip(right_side[:-1], rows, strict=False)
    ]


def _moved(fields: MeanFields, change: MeanFields, setting: Setting) -> MeanFields:
    """The step is taken in whichever variable the equations are nearly linear in."""
    moved, heat = jax.tree.map(jnp.add, fields, change), (math.pi * setting.temperature) ** 2
    up = moved.up
    if setting.y_e is not None:  # the density of u, which is flat in mu_u where it passes through zero
        up = _massless_potential(
            fields.up * (fields.up**2 + heat) + (3 * fields.up**2 + heat) * change.up, heat
        )
    if moved.colour is None or moved.gap_squared is None or fields.gap_squared is None:
        return moved._replace(up=up)

    # Where h exceeds the gap, the Fermi momentum of the unpaired excess, which grows as a square root.
    before = (fields.down - fields.up) ** 2 / 4 - fields.gap_squared
    after = (moved.down - moved.up) ** 2 / 4 - moved.gap_squared
    blurred = before + jnp.abs(fields.down - fields.up) * setting.temperature
    is_gapless = (before > 0) & (before < fields.gap_squared) & (after > -before)
    h = jnp.sqrt(moved.gap_squared + after + (after - before) ** 2 / (4 * blurred))
    up = jnp.where(is_gapless, moved.down - 2 * jnp.copysign(h, moved.down - moved.up), up)
    return moved._replace(up=up, colour=moved.colour - (up - moved.up) / 2)  # the pairs keep their potential


def _massless_potential(density: Scalar, heat: Scalar) -> Scalar:
    return jnp.sign(density) * cubic_root(heat, jnp.abs(density))


def _unpaired_guess(setting: Setting) -> MeanFields:
    """From a few steps with a rough sea of strange quarks, in which heat acts as a higher mu."""
    couplings, baryons, temperature, y_e, _ = setting
    charge, heat = 0.0 if y_e is None else y_e, (math.pi * temperature) ** 2
    shared = (2 - charge) * baryons
    down, mass = _massless_potential(shared, heat), couplings.mass
    for _ in range(_GUESS_STEPS):
        energy_squared = down**2 + heat
        k_squared = jnp.maximum(energy_squared - mass**2, 0.0)
        ratio = k_squared / energy_squared * jnp.sqrt(k_squared / energy_squared)  # n_s / n_d
        down = (down + _massless_potential(shared / (1 + ratio), heat)) / 2
        # The scalar density over the mass, in a form that has the slow and the fast limit right.
        slowness = jnp.sqrt((down**2 + heat) / (k_squared + 2.25 * mass**2))
        per_mass = 1.5 * ratio * (down**2 + heat / 3) * slowness
        per_mass *= 1 + couplings.nonlinearity * (1 - mass / couplings.mass)
        mass = couplings.mass / (1 + couplings.response * per_mass)
    return MeanFields(_massless_potential((1 + charge) * baryons, heat), down, per_mass * mass)


def _paired_guess(normal: MeanFields, setting: Setting) -> MeanFields:
    """With the gap of cold matter that has as many u as d quarks, which heat and asymmetry only narrow."""
    assert setting.couplings.pairing
    (strength, cutoff), mean_squared = setting.couplings.pairing, (normal.up + normal.down) ** 2 / 4
    gap = cutoff / 3
    for _ in range(_GUESS_STEPS):  # Newton's method in ln Delta, roughly
        energy = jnp.sqrt(cutoff**2 + gap**2)
        logarithm = jnp.log((cutoff + energy) / gap)
        pull = logarithm * (2 * mean_squared - gap**2) - 3 * mean_squared + cutoff * energy
        miss = pull - (math.pi * cutoff) ** 2 / (4 * strength)
        gap *= jnp.exp(jnp.clip(miss / (2 * mean_squared + gap**2 * logarithm), -1, 0.5))
    return normal._replace(colour=jnp.zeros(()), gap_squared=gap**2)
