"""The search for the hadronic and quark states into which matter splits when they may differ in Y_e.

For convex phases this is a convex problem, so it needs no scan: any solution is the stable one.
Each step solves it exactly for the phases' quadratic expansions, and moves them towards the answer.
Where a phase is not convex, as thin hadrons without their electrons are not, it finds a local minimum.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ...numerics.arrays import Flag, Scalar, where
from ...numerics.roots import bracketed_root, unless
from ...thermo import Domain, Expansion, Status
from ..common_tangent.mixture import weighted
from .phase_step import MARGIN, TOLERANCE, Memory, PhaseSearch, move
from .susceptibility import Place, Response, Vector

_MOST_ODDS = 1e17  # of one phase's volume against the other's
_FIRST_QUARK_DENSITY = 0.3  # fm^-3, tried when the matter itself is thinner
_HADRON_CHARGES = MARGIN, 1 - MARGIN  # Y_e
# u runs out at -1, and d and s at 2. A model with antiquarks may say that it goes further.
_QUARK_CHARGES = -0.999, 1.9
# In a held direction, a phase's response is lost in rounding below this share of the other's. The second
# number bounds how far a softer phase can make up for its small volume.
_VISIBLE, _LEAST_STIFFNESS = 1e-7, 1e-5
_BESIDE = 1e-3  # in ln n_B and in Y_e
_MOST_RETREATS = 16  # after so many, quarks that have not won are taken to be at the end of their domain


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
    refuge: tuple[Scalar, Scalar]  # the last n_B and Y_e at which the quarks had an answer
    retreats: Scalar
    beaten: Flag  # the quarks have been seen to beat the hadrons of the point itself
    doubtful: Flag  # the hadrons have been unstable somewhere on the way
    memory: Memory

    @classmethod
    def start(
        cls, hadrons: Domain, quarks: Domain, n_b: Scalar, temperature: Scalar, y_e: Scalar
    ) -> "TieLine":
        a = PhaseSearch.start(hadrons, n_b, y_e, _HADRON_CHARGES)
        stated, (fewest, most) = jnp.float64(quarks.y_e[0]), _QUARK_CHARGES
        charges = jnp.where(jnp.isfinite(stated) & (stated < -1), stated, fewest), most
        b = PhaseSearch.start(quarks, jnp.maximum(n_b, _FIRST_QUARK_DENSITY), y_e, charges)
        volume, refuge = jnp.where(a.holds(n_b, y_e), 0.0, 0.5), (4 * b.place.n_b, b.place.y_e)
        no, zero = jnp.bool_(False), jnp.zeros(())
        return cls(n_b, temperature, y_e, a, b, volume, no, no, refuge, zero, no, no, Memory(*[zero] * 4))

    def improved(self, hadrons: Expansion, quarks: Expansion) -> "TieLine":
        """Quarks that had no answer go back towards where they last had one."""
        absent = (self.quark_volume == 0) & self.sound & ~self.beaten
        retreated = self._replace(
            b=self.b.back_towards(*self.refuge),
            done=self.retreats >= _MOST_RETREATS,
            sound=absent & (quarks.value.status == Status.OUTSIDE_DOMAIN),
            retreats=self.retreats + 1,
        )
        return where(quarks.value.status == Status.OK, self._stepped(hadrons, quarks), retreated)

    def _stepped(self, hadrons: Expansion, quarks: Expansion) -> "TieLine":
        trials = (self.a, self.b)
        memory = self.memory.updated(hadrons, self.a.place.n_b, self.beaten)
        a = Response.of(self.a.place, memory.applied(hadrons, self.a.place.n_b), downhill=True)
        b = Response.of(self.b.place, quarks, downhill=True)
        z = Vector(self.n_b, self.n_b * self.y_e)
        least = _least_odds(self.a.at(self.n_b, self.y_e).place, a, b)
        most = 1 / _least_odds(self.b.at(self.n_b, self.y_e).place, b, a)
        is_free = least == 1 / _MOST_ODDS
        at_the_point = is_free & (self.a.place.n_b == self.n_b) & (self.a.place.y_e == self.y_e)
        alone = is_free & (self.quark_volume == 0) & self.a.holds(self.n_b, self.y_e) & ~self.beaten
        volume, mu = _split(a, b, z, self.quark_volume, (least, most), alone)
        moves = [
            move(trial, phase, mu, self.temperature) for trial, phase in zip(trials, (a, b), strict=True)
        ]
        done = moves[0].converged & moves[1].converged

        beaten = self.beaten | (at_the_point & (a.mu.dot(b.z) - b.f > a.pressure(a.mu)))
        moved = []
        for own, (trial, present, absent) in enumerate(((self.a, a, b), (self.b, b, a))):
            alone = (volume == own) & trial.holds(self.n_b, self.y_e)
            placed = moves[own].trial.at(self.n_b, self.y_e)
            # Alone on a limit, its steps are rounding, which must not make it held and free by turns.
            placed = placed._replace(
                place=placed.place._replace(y_free=placed.place.y_free | trial.place.y_free)
            )
            arrived = jnp.all(
                jnp.stack([new == old for new, old in zip(placed.place, trial.place, strict=True)])
            )
            # The absent phase need not be found, only shown to have the lower pressure wherever it is.
            outdone = mu.dot(absent.z) - absent.f + moves[1 - own].gain_bound < present.pressure(mu)
            done = jnp.where(alone, arrived & (outdone | moves[1 - own].converged), done)
            # Once the point is known to be unstable, going back to it in one leap would start a cycle.
            offset = jnp.abs(jnp.log(trial.place.n_b / self.n_b)) + jnp.abs(trial.place.y_e - self.y_e)
            # Quarks may be far from their quadratic form there, so they leap only when it says so twice.
            leaps = alone & ((self.quark_volume == 1 if own else ~beaten) | (offset < _BESIDE))
            moved.append(where(leaps, placed, moves[own].trial))

        sound = (hadrons.value.status == Status.OK) & jnp.isfinite(mu.baryon + mu.lepton)
        doubtful = self.doubtful | (Response.of(self.a.place, hadrons).susceptibility.bb < 0)
        found = dict(quark_volume=volume, done=done, sound=sound, beaten=beaten, doubtful=doubtful)
        return self._replace(a=moved[0], b=moved[1], refuge=self.b.place[:2], memory=memory, **found)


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
    search = partial(bracketed_root, hadronic_excess, tolerance=TOLERANCE / 10, geometric=True)
    odds = unless(only_a | only_b, lambda guess: search(guess, least, most)[0], guess)
    odds = jnp.where(only_a, least, jnp.where(only_b, most, odds))
    return jnp.where(only_a, 0.0, jnp.where(only_b, 1.0, odds / (1 + odds))), potentials(odds)[0]
