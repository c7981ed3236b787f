"""The hadronic (a) and quark (b) states into which matter splits when they may differ in Y_e.

With z = (n_B, n_B Y_e) and mu = (mu_b, mu_L), the unknowns are z_a, z_b and the quarks' volume share v:

    mu(z_a) in a = mu(z_b) in b,        p_a = p_b,        (1 - v) z_a + v z_b = z.

If v would leave [0, 1], one phase is stable alone. Each step solves these equations exactly for the phases'
quadratic expansions (`_split`), and moves both phases towards that solution.

For convex phases, any solution is the stable one, so no scan is needed. Inside a spinodal, as for dilute
hadrons without their electrons, the solution may be only a local minimum of f.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ...numerics.arrays import Flag, Scalar, where
from ...numerics.roots import bracketed_root, unless
from ...thermo import Domain, Expansion, Status
from ..coexistence import weighted
from .phase_step import MARGIN, TOLERANCE, MeanCurvature, PhaseIterate, move
from .susceptibility import PhasePoint, QuadraticPhase, Vector

_MOST_VOLUME_RATIO = 1e17  # of one phase's volume against the other's
_FIRST_QUARK_DENSITY = 0.3  # fm^-3, tried when the matter itself is more dilute
_HADRON_CHARGES = MARGIN, 1 - MARGIN  # Y_e
# u runs out at -1, and d and s at 2. A model with antiquarks may say that it goes further.
_QUARK_CHARGES = -0.999, 1.9
# In a held direction, a phase's response is lost in rounding below this share of the other's. The second
# number bounds how far a softer phase can make up for its small volume.
_RESOLVABLE, _LEAST_STIFFNESS = 1e-7, 1e-5
_NEARBY = 1e-3  # in ln n_B and in Y_e
_MOST_BACKTRACKS = 16  # after so many, quarks that are still absent count as at the end of their domain


class TieLine(NamedTuple):
    """Hadrons `a` and quarks `b` that together make the matter at (n_b, temperature, y_e)."""

    n_b: Scalar
    temperature: Scalar
    y_e: Scalar
    a: PhaseIterate
    b: PhaseIterate
    quark_volume: Scalar  # exactly 0 or 1 where one phase is stable alone
    done: Flag
    valid: Flag
    last_valid: tuple[Scalar, Scalar]  # the last n_B and Y_e at which the quarks existed
    backtracks: Scalar
    hadrons_metastable: Flag  # some quark state has a higher p than the hadrons of the point itself
    met_spinodal: Flag  # the hadrons have been inside their spinodal at some step
    curvature: MeanCurvature

    @classmethod
    def start(
        cls, hadrons: Domain, quarks: Domain, n_b: Scalar, temperature: Scalar, y_e: Scalar
    ) -> "TieLine":
        a = PhaseIterate.start(hadrons, n_b, y_e, _HADRON_CHARGES)
        stated, (fewest, most) = jnp.float64(quarks.y_e[0]), _QUARK_CHARGES
        charges = jnp.where(jnp.isfinite(stated) & (stated < -1), stated, fewest), most
        b = PhaseIterate.start(quarks, jnp.maximum(n_b, _FIRST_QUARK_DENSITY), y_e, charges)
        volume, last_valid = jnp.where(a.holds(n_b, y_e), 0.0, 0.5), (4 * b.place.n_b, b.place.y_e)
        no, zero = jnp.bool_(False), jnp.zeros(())
        return cls(
            n_b, temperature, y_e, a, b, volume, no, no, last_valid, zero, no, no, MeanCurvature(*[zero] * 4)
        )

    def improved(self, hadrons: Expansion, quarks: Expansion) -> "TieLine":
        """One step, given each phase at its current point. Quarks that failed there backtrack instead."""
        absent = (self.quark_volume == 0) & self.valid & ~self.hadrons_metastable
        backtracked = self._replace(
            b=self.b.back_towards(*self.last_valid),
            done=self.backtracks >= _MOST_BACKTRACKS,
            valid=absent & (quarks.value.status == Status.OUTSIDE_DOMAIN),
            backtracks=self.backtracks + 1,
        )
        return where(quarks.value.status == Status.OK, self._stepped(hadrons, quarks), backtracked)

    def _stepped(self, hadrons: Expansion, quarks: Expansion) -> "TieLine":
        trials = (self.a, self.b)
        curvature = self.curvature.updated(hadrons, self.a.place.n_b, self.hadrons_metastable)
        a = QuadraticPhase.of(self.a.place, curvature.applied(hadrons, self.a.place.n_b), downhill=True)
        b = QuadraticPhase.of(self.b.place, quarks, downhill=True)
        z = Vector(self.n_b, self.n_b * self.y_e)
        least = _least_volume_ratio(self.a.at(self.n_b, self.y_e).place, a, b)
        most = 1 / _least_volume_ratio(self.b.at(self.n_b, self.y_e).place, b, a)
        is_free = least == 1 / _MOST_VOLUME_RATIO
        at_the_point = is_free & (self.a.place.n_b == self.n_b) & (self.a.place.y_e == self.y_e)
        alone = (
            is_free & (self.quark_volume == 0) & self.a.holds(self.n_b, self.y_e) & ~self.hadrons_metastable
        )
        volume, mu = _split(a, b, z, self.quark_volume, (least, most), alone)
        moves = [
            move(trial, phase, mu, self.temperature) for trial, phase in zip(trials, (a, b), strict=True)
        ]
        done = moves[0].converged & moves[1].converged

        metastable = self.hadrons_metastable | (at_the_point & (a.mu.dot(b.z) - b.f > a.pressure(a.mu)))
        moved = []
        for own, (trial, present, absent) in enumerate(((self.a, a, b), (self.b, b, a))):
            alone = (volume == own) & trial.holds(self.n_b, self.y_e)
            placed = moves[own].trial.at(self.n_b, self.y_e)
            # A phase alone on a limit moves only by rounding, which must not switch it from free to held.
            placed = placed._replace(
                place=placed.place._replace(y_free=placed.place.y_free | trial.place.y_free)
            )
            arrived = jnp.all(
                jnp.stack([new == old for new, old in zip(placed.place, trial.place, strict=True)])
            )
            # The absent phase need not be found, only shown to have the lower pressure wherever it is.
            highest_pressure = mu.dot(absent.z) - absent.f + moves[1 - own].pressure_bound
            has_lower_pressure = highest_pressure < present.pressure(mu)
            done = jnp.where(alone, arrived & (has_lower_pressure | moves[1 - own].converged), done)
            # Once the hadrons are known to be metastable, a direct return to them would start a cycle.
            offset = jnp.abs(jnp.log(trial.place.n_b / self.n_b)) + jnp.abs(trial.place.y_e - self.y_e)
            # Accept pure quarks only after two consecutive steps predict them.
            is_accepted = alone & ((self.quark_volume == 1 if own else ~metastable) | (offset < _NEARBY))
            moved.append(where(is_accepted, placed, moves[own].trial))

        valid = (hadrons.value.status == Status.OK) & jnp.isfinite(mu.baryon + mu.lepton)
        met_spinodal = self.met_spinodal | (QuadraticPhase.of(self.a.place, hadrons).susceptibility.bb < 0)
        flags = dict(done=done, valid=valid, hadrons_metastable=metastable, met_spinodal=met_spinodal)
        history = dict(last_valid=self.b.place[:2], curvature=curvature)
        return self._replace(a=moved[0], b=moved[1], quark_volume=volume, **flags, **history)  # type: ignore[arg-type]


def _least_volume_ratio(place: PhasePoint, main: QuadraticPhase, other: QuadraticPhase) -> Scalar:
    """The volume of `other`, over that of `main`, below which it counts as absent.

    `place` is where `main` would be alone. If it is held at a limit there, only `other` can respond in that
    direction, and too little of it would be lost in rounding.
    """
    softness = main.susceptibility.bb / (other.susceptibility.bb + 1e-100)
    resolvable = _RESOLVABLE * jnp.clip(softness, _LEAST_STIFFNESS, 1.0)
    return jnp.where(place.n_free & place.y_free, 1 / _MOST_VOLUME_RATIO, resolvable)


def _split(
    a: QuadraticPhase, b: QuadraticPhase, z: Vector, guess: Scalar, limits: tuple[Scalar, Scalar], alone: Flag
) -> tuple[Scalar, Vector]:
    """The share of the volume that b takes, and the chemical potentials, for quadratic phases.

    At a given ratio of the volumes, the lever rule is linear in mu. That leaves p_a = p_b for the ratio.
    If a is `alone` at the point, it stays there until an evaluated state of b has the higher pressure. The
    expansion of b would often predict that wrongly, and a is costly to evaluate again.
    """
    least, most = limits

    def potentials(ratio: Scalar) -> tuple[Vector, Vector, Vector]:
        """mu; how z differs between the phases there; and -dmu/dvolume."""
        weights = (1 / (1 + ratio), ratio / (1 + ratio))
        total = weighted(weights, a.susceptibility, b.susceptibility)
        mu = a.mu.plus(total.solve(z.minus(weighted(weights, a.z, b.z.plus(b.shift(a.mu))))))
        difference = b.z.plus(b.shift(mu)).minus(a.z.plus(a.shift(mu)))
        return mu, difference, total.solve(difference)

    def hadronic_excess(ratio: Scalar) -> tuple[Scalar, Scalar]:
        mu, difference, response = potentials(ratio)
        return a.pressure(mu) - b.pressure(mu), difference.dot(response) / (1 + ratio) ** 2

    only_a, only_b = hadronic_excess(least)[0] >= 0, hadronic_excess(most)[0] <= 0
    own = potentials(least)[0]
    only_a |= alone & (own.dot(b.z) - b.f <= a.pressure(own))
    guess = jnp.where((guess > 0) & (guess < 1), jnp.clip(guess / (1 - guess), least, most), 1.0)
    search = partial(bracketed_root, hadronic_excess, tolerance=TOLERANCE / 10, geometric=True)
    ratio = unless(only_a | only_b, lambda guess: search(guess, least, most)[0], guess)
    ratio = jnp.where(only_a, least, jnp.where(only_b, most, ratio))
    return jnp.where(only_a, 0.0, jnp.where(only_b, 1.0, ratio / (1 + ratio))), potentials(ratio)[0]
