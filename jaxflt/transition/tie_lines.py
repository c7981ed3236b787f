"""The search for the hadronic and quark states into which matter splits when they may differ in Y_e.

For convex phases this is a convex problem, so it needs no scan: any solution is the stable one.
Each step solves it exactly for the phases' quadratic expansions, and moves them towards the answer.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ..constants import HBAR_C3
from ..numerics.arrays import Flag, Scalar, where
from ..numerics.elementary import cbrt, cubic_root
from ..numerics.roots import bracketed_root, unless
from ..thermo import Domain, Expansion, Status
from .lever import weighted
from .response import Place, Response, Vector
from .scan import SCAN_DENSITIES
from .stride import Stride, grown
from .tangents import ROUNDING

_TOLERANCE = 1e-7
_MOST_ODDS = 1e17  # of one phase's volume against the other's
# A phase stays this far from running out of a species, where its chemical potential diverges.
_MARGIN = 1e-6
_FIRST_QUARK_DENSITY = 0.3  # fm^-3, tried when the matter itself is thinner
_HADRON_CHARGES, _QUARK_CHARGES = (
    (_MARGIN, 1 - _MARGIN),
    (-0.9, 1.9),
)  # Y_e; u runs out at -1, and d and s at 2
_SAME_PLACE = 1e-11  # places closer than this differ by rounding
# In a held direction, a phase's response is lost in rounding below this share of the other's. The second
# number bounds how far a softer phase can make up for its small volume.
_VISIBLE, _LEAST_STIFFNESS = 1e-7, 1e-5
_LEPTON_STRIDE = 10.0  # strides to a unit of the lepton variable, which therefore moves by at most 0.3
_LONGEST_TRUSTED = 0.29  # a step in that variable which was not cut short
_NEAR_LIMIT, _APPROACH = (
    1e-3,
    0.95,
)  # a limit of Y_e this near is reached; a farther one, this share of the way
_LEAST_ROOM, _AMPLE_ROOM = 100 * _MARGIN, 0.1  # nearer than the second to a limit, the tolerance shrinks
_WIDEST_CHARGE = 2.0  # no phase's Y_e is farther than this from where it will end


class PhaseSearch(NamedTuple):
    """One phase's place, its limits, and its strides in ln n_B and in the lepton variable."""

    place: Place
    n_limits: tuple[Scalar, Scalar]
    y_limits: tuple[Scalar, Scalar]
    strides: tuple[Stride, Stride]

    @classmethod
    def start(cls, domain: Domain, n_b: Scalar, y_e: Scalar, y_range: tuple[float, float]) -> "PhaseSearch":
        n_low, n_high = (jnp.clip(edge, SCAN_DENSITIES[0], SCAN_DENSITIES[-1]) for edge in domain.n_b)
        y_low, y_high = (jnp.clip(edge, *y_range) for edge in domain.y_e)
        free = jnp.bool_(True)
        place = Place(jnp.clip(n_b, n_low, n_high), jnp.clip(y_e, y_low, y_high), free, free)
        return cls(place, (n_low, n_high), (y_low, y_high), (Stride.fresh(), Stride.fresh()))

    def holds(self, n_b: Scalar, y_e: Scalar) -> Flag:
        inside = jnp.abs(jnp.clip(n_b, *self.n_limits) - n_b) <= _SAME_PLACE / 10 * n_b
        return inside & (y_e >= self.y_limits[0] - 2 * _MARGIN) & (y_e <= self.y_limits[1] + 2 * _MARGIN)

    def at(self, n_b: Scalar, y_e: Scalar) -> "PhaseSearch":
        """Moved to a point. A variable stays held if the point lies on the limit that holds it."""
        place = self.place
        n_free = place.n_free | (jnp.abs(n_b - place.n_b) > _SAME_PLACE * n_b)
        y_free = place.y_free | (jnp.abs(y_e - place.y_e) > _SAME_PLACE)
        return self._replace(
            place=Place(jnp.clip(n_b, *self.n_limits), jnp.clip(y_e, *self.y_limits), n_free, y_free)
        )


class TieLine(NamedTuple):
    """Hadrons `a` and quarks `b` that together make the matter at (n_b, temperature, y_e)."""

    n_b: Scalar
    temperature: Scalar
    y_e: Scalar
    a: PhaseSearch
    b: PhaseSearch
    quark_volume: Scalar  # exactly 0 or 1 where one phase is stable alone
    done: Flag
    sound: Flag

    @classmethod
    def start(
        cls, hadrons: Domain, quarks: Domain, n_b: Scalar, temperature: Scalar, y_e: Scalar
    ) -> "TieLine":
        a = PhaseSearch.start(hadrons, n_b, y_e, _HADRON_CHARGES)
        b = PhaseSearch.start(quarks, jnp.maximum(n_b, _FIRST_QUARK_DENSITY), y_e, _QUARK_CHARGES)
        return cls(
            n_b,
            temperature,
            y_e,
            a,
            b,
            jnp.where(a.holds(n_b, y_e), 0.0, 0.5),
            jnp.bool_(False),
            jnp.bool_(True),
        )

    def improved(self, hadrons: Expansion, quarks: Expansion) -> "TieLine":
        trials = (self.a, self.b)
        a, b = Response.of(self.a.place, hadrons), Response.of(self.b.place, quarks)
        z = Vector(self.n_b, self.n_b * self.y_e)
        least = _least_odds(self.a.at(self.n_b, self.y_e).place, a, b)
        most = 1 / _least_odds(self.b.at(self.n_b, self.y_e).place, b, a)
        alone = (self.quark_volume == 0) & self.a.holds(self.n_b, self.y_e) & (least == 1 / _MOST_ODDS)
        volume, mu = _split(a, b, z, self.quark_volume, (least, most), alone)
        moves = [
            _move(trial, phase, mu, self.temperature) for trial, phase in zip(trials, (a, b), strict=True)
        ]
        done = moves[0].converged & moves[1].converged

        moved = []
        for own, (trial, present, absent) in enumerate(((self.a, a, b), (self.b, b, a))):
            alone = (volume == own) & trial.holds(self.n_b, self.y_e)
            placed = moves[own].trial.at(self.n_b, self.y_e)
            arrived = jnp.all(
                jnp.stack([new == old for new, old in zip(placed.place, trial.place, strict=True)])
            )
            # The absent phase need not be found, only shown to have the lower pressure wherever it is.
            outdone = mu.dot(absent.z) - absent.f + moves[1 - own].gain_bound < present.pressure(mu)
            done = jnp.where(alone, arrived & (outdone | moves[1 - own].converged), done)
            moved.append(where(alone, placed, moves[own].trial))

        sound = (hadrons.value.status == Status.OK) & (quarks.value.status == Status.OK)
        sound &= jnp.isfinite(mu.baryon + mu.lepton)
        return TieLine(self.n_b, self.temperature, self.y_e, moved[0], moved[1], volume, done, sound)


def _least_odds(place: Place, main: Response, other: Response) -> Scalar:
    """The volume of `other`, against that of `main`, below which it counts as absent.

    `place` is where `main` would be alone. If it is held there, only `other` can give in that
    direction, and too little of it would be lost in rounding.
    """
    softness = main.susceptibility.bb / (other.susceptibility.bb + 1e-100)
    visible = _VISIBLE * jnp.clip(softness, _LEAST_STIFFNESS, 1.0)
    return jnp.where(place.n_free & place.y_free, 1 / _MOST_ODDS, visible)


def _split(
    a: Response, b: Response, z: Vector, guess: Scalar, limits: tuple[Scalar, Scalar], alone: Flag
) -> tuple[Scalar, Vector]:
    """The share of the volume that b takes, and the chemical potentials, for quadratic phases.

    If a is `alone` at the point, it stays there until b beats it in fact. Far from its own place, the
    expansion of b would often promise that, and a is costly to move.
    """
    least, most = limits

    def potentials(odds: Scalar) -> tuple[Vector, Vector, Vector]:
        """mu; how z differs between the phases there; and -dmu/dvolume."""
        weights = (1 / (1 + odds), odds / (1 + odds))
        total = weighted(weights, a.susceptibility, b.susceptibility)
        mu = a.mu.plus(total.solve(z.minus(weighted(weights, a.z, b.z.plus(b.shift(a.mu))))))
        difference = b.z.plus(b.shift(mu)).minus(a.z.plus(a.shift(mu)))
        return mu, difference, total.solve(difference)

    def hadronic_excess(odds: Scalar) -> tuple[Scalar, Scalar]:
        mu, difference, response = potentials(odds)
        return a.pressure(mu) - b.pressure(mu), difference.dot(response) / (1 + odds) ** 2

    only_a, only_b = hadronic_excess(least)[0] >= 0, hadronic_excess(most)[0] <= 0
    own = potentials(least)[0]
    only_a |= alone & (own.dot(b.z) - b.f <= a.pressure(own))
    guess = jnp.where((guess > 0) & (guess < 1), jnp.clip(guess / (1 - guess), least, most), 1.0)
    search = partial(bracketed_root, hadronic_excess, tolerance=_TOLERANCE / 10, geometric=True)
    odds = unless(only_a | only_b, lambda guess: search(guess, least, most)[0], guess)
    odds = jnp.where(only_a, least, jnp.where(only_b, most, odds))
    return jnp.where(only_a, 0.0, jnp.where(only_b, 1.0, odds / (1 + odds))), potentials(odds)[0]


class _Move(NamedTuple):
    trial: PhaseSearch
    converged: Flag
    gain_bound: Scalar  # on how much its pressure at mu can still rise


def _move(trial: PhaseSearch, phase: Response, mu: Vector, temperature: Scalar) -> _Move:
    n_b, y_e, n_free, y_free = trial.place
    n_step, y_step = phase.steps(mu)
    force = mu.minus(phase.mu)
    n_force = force.baryon + y_e * force.lepton
    n_stride = trial.strides[0].towards(n_step / n_b)
    wanted_n = grown(n_b, n_stride.last)

    # Step in v, a stand-in for mu_e with Y_e ~ v^3 + heat v. In Y_e, Newton's method cannot cross zero.
    heat = (math.pi * temperature / cbrt(3 * math.pi**2 * HBAR_C3 * n_b)) ** 2 + 1e-16  # never zero
    v = jnp.sign(y_e) * cubic_root(heat, jnp.abs(y_e) * (1 + heat))
    v_stride = trial.strides[1].towards(_LEPTON_STRIDE * y_step * (1 + heat) / (3 * v**2 + heat))
    v_step = v_stride.last / _LEPTON_STRIDE
    wanted_y = y_e + v_step * (3 * v * (v + v_step) + v_step**2 + heat) / (1 + heat)

    new_n = jnp.clip(wanted_n, *trial.n_limits)
    limit = jnp.clip(wanted_y, *trial.y_limits)
    blocked = limit != wanted_y
    # A distant limit is approached rather than reached, since climbing back from it is slow.
    near = jnp.abs(limit - y_e) < _NEAR_LIMIT
    new_y = jnp.where(y_free, jnp.where(blocked & ~near, y_e + _APPROACH * (limit - y_e), limit), y_e)

    # A held variable is let go when its force points back into the range.
    now_n_free = jnp.where(n_free, new_n == wanted_n, (n_force > 0) == (n_b == trial.n_limits[0]))
    now_y_free = jnp.where(y_free, ~(blocked & near), (force.lepton > 0) == (y_e == trial.y_limits[0]))

    room = jnp.minimum(y_e - trial.y_limits[0], trial.y_limits[1] - y_e) + _LEAST_ROOM
    y_converged = jnp.abs(v_step) < _TOLERANCE * jnp.minimum(room / _AMPLE_ROOM, 1)
    converged = (jnp.abs(n_stride.last) < _TOLERANCE) & (~y_free | y_converged)
    converged |= (jnp.abs(n_force) < ROUNDING) & (~y_free | (jnp.abs(force.lepton) < ROUNDING))
    same = (now_n_free == n_free) & (now_y_free == y_free)
    # By convexity the gain is at most force times distance, and the step gives the distance well enough.
    reach_y = jnp.maximum(jnp.abs(wanted_y - y_e), jnp.minimum(jnp.abs(y_step), _WIDEST_CHARGE))
    reach_n = jnp.minimum(jnp.abs(n_step), n_b)
    bound = 2 * (jnp.abs(n_force) * reach_n + jnp.abs(force.lepton) * n_b * reach_y)
    trusted = same & (n_step < n_b / 2) & (jnp.abs(v_step) < _LONGEST_TRUSTED)
    # A phase that thins can gain no more than by vanishing. The factors of 2 are margins.
    by_vanishing = n_b * (jnp.abs(n_force) + 2 * _WIDEST_CHARGE * jnp.abs(force.lepton))
    bound = jnp.where(trusted, bound, jnp.where(n_force < 0, by_vanishing, jnp.inf))

    strides = (n_stride.unless(~(now_n_free & n_free)), v_stride.unless(~(now_y_free & y_free)))
    moved = trial._replace(place=Place(new_n, new_y, now_n_free, now_y_free), strides=strides)
    return _Move(moved, converged & same, bound)
