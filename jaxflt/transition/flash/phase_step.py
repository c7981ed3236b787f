"""One end of a tie line: how a phase steps towards given chemical potentials, within its range."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from ...constants import HBAR_C3
from ...numerics.arrays import Flag, Scalar, where
from ...numerics.elementary import cbrt, cubic_root
from ...thermo import Domain, Expansion
from ..coexistence import weighted
from ..common_tangent.scan import SCAN_DENSITIES
from ..common_tangent.tangents import ROUNDING
from ..step_control import StepControl, grown
from .susceptibility import PhasePoint, QuadraticPhase, Vector

TOLERANCE = 1e-7
# A phase stays this far from running out of a species, where its chemical potential diverges.
MARGIN = 1e-6
_SAME_PLACE = 1e-11  # places closer than this differ by rounding
_LEPTON_SCALE = 10.0  # the lepton variable's steps are limited in units of 1 / this, so to at most 0.3
_LONGEST_TRUSTED = 0.29  # a step in that variable which was not cut short
# A limit of Y_e this near is reached; a farther one, this share of the way.
_NEAR_LIMIT, _APPROACH = 1e-3, 0.95
_LEAST_ROOM, _AMPLE_ROOM = 100 * MARGIN, 0.1  # nearer than the second to a limit, the tolerance shrinks
_WIDEST_CHARGE = 2.0  # no phase's Y_e is farther than this from where it will end, but for its pairs
_SMALL_FORCE = 20.0  # MeV; under a larger one, a phase may grow far beyond its Newton step
# After so many steps with more than this share of heavy nuclei, each keeps this much of the old curvature.
_PLAIN_STEPS, _FEW_NUCLEI, _KEPT_CURVATURE = 12, 1e-3, 0.8


class PhaseIterate(NamedTuple):
    """One phase's current point, its limits, and its step controls in ln n_B and in the lepton variable."""

    place: PhasePoint
    n_limits: tuple[Scalar, Scalar]
    y_limits: tuple[Scalar, Scalar]
    controls: tuple[StepControl, StepControl]

    @classmethod
    def start(cls, domain: Domain, n_b: Scalar, y_e: Scalar, y_range: tuple[Any, Any]) -> "PhaseIterate":
        n_low, n_high = (jnp.clip(edge, SCAN_DENSITIES[0], SCAN_DENSITIES[-1]) for edge in domain.n_b)
        y_low, y_high = (jnp.clip(edge, *y_range) for edge in domain.y_e)
        free = jnp.bool_(True)
        place = PhasePoint(jnp.clip(n_b, n_low, n_high), jnp.clip(y_e, y_low, y_high), free, free)
        return cls(place, (n_low, n_high), (y_low, y_high), (StepControl.fresh(), StepControl.fresh()))

    def holds(self, n_b: Scalar, y_e: Scalar) -> Flag:
        inside = jnp.abs(jnp.clip(n_b, *self.n_limits) - n_b) <= _SAME_PLACE / 10 * n_b
        return inside & (y_e >= self.y_limits[0] - 2 * MARGIN) & (y_e <= self.y_limits[1] + 2 * MARGIN)

    def at(self, n_b: Scalar, y_e: Scalar) -> "PhaseIterate":
        """The phase moved to a point. A variable stays held if the point lies on the limit that holds it."""
        place = self.place
        n_free = place.n_free | (jnp.abs(n_b - place.n_b) > _SAME_PLACE * n_b)
        y_free = place.y_free | (jnp.abs(y_e - place.y_e) > _SAME_PLACE)
        return self._replace(
            place=PhasePoint(jnp.clip(n_b, *self.n_limits), jnp.clip(y_e, *self.y_limits), n_free, y_free)
        )

    def back_towards(self, n_b: Scalar, y_e: Scalar) -> "PhaseIterate":
        """The phase moved halfway back from a point at which it failed, and with shorter steps."""
        shorter = (
            StepControl(control.last / 2, jnp.abs(control.last) / 2 + control.limit / 16)
            for control in self.controls
        )
        moved = self.at(jnp.sqrt(n_b * self.place.n_b), (y_e + self.place.y_e) / 2)
        return moved._replace(controls=tuple(shorter))  # type: ignore[arg-type]


class MeanCurvature(NamedTuple):
    """A running mean of the hadrons' Hessian.

    Shell effects in nuclei make f ripple, which can trap Newton's method in a cycle. The mean ends it.
    """

    steps: Scalar  # in a mixture with heavy nuclei
    nn: Scalar  # these three are per baryon
    ny: Scalar
    yy: Scalar

    def updated(self, f: Expansion, n_b: Scalar, is_mixed: Flag) -> "MeanCurvature":
        steps = self.steps + (is_mixed & (jnp.greater(f.value.composition.x_heavy, _FEW_NUCLEI)))
        kept = jnp.where(steps > _PLAIN_STEPS, _KEPT_CURVATURE, 0.0)
        own = n_b * f.nn, f.ny - f.y / n_b, f.yy / n_b
        return MeanCurvature(steps, *weighted((kept, 1 - kept), tuple(map(jnp.nan_to_num, self[1:])), own))

    def applied(self, f: Expansion, n_b: Scalar) -> Expansion:
        smoothed = f._replace(nn=self.nn / n_b, ny=self.ny + f.y / n_b, yy=self.yy * n_b)
        return where(self.steps > _PLAIN_STEPS, smoothed, f)


class PhaseStep(NamedTuple):
    trial: PhaseIterate
    converged: Flag
    pressure_bound: Scalar  # on how much its pressure at mu can still rise


def move(trial: PhaseIterate, phase: QuadraticPhase, mu: Vector, temperature: Scalar) -> PhaseStep:
    """One limited Newton step of a phase towards the chemical potentials `mu`."""
    n_b, y_e, n_free, y_free = trial.place
    n_step, y_step = phase.steps(mu)
    force = mu.minus(phase.mu)  # the thermodynamic force on the phase
    n_force = force.baryon + y_e * force.lepton
    n_control = trial.controls[0].towards(n_step / n_b)
    wanted_n = grown(n_b, n_control.last)

    # Step in v, a stand-in for mu_e with Y_e ~ v^3 + thermal v. In Y_e, Newton's method cannot cross zero.
    thermal = (math.pi * temperature / cbrt(3 * math.pi**2 * HBAR_C3 * n_b)) ** 2 + 1e-16  # never zero
    v = cubic_root(thermal, y_e * (1 + thermal))
    v_control = trial.controls[1].towards(_LEPTON_SCALE * y_step * (1 + thermal) / (3 * v**2 + thermal))
    v_step = v_control.last / _LEPTON_SCALE
    wanted_y = y_e + v_step * (3 * v * (v + v_step) + v_step**2 + thermal) / (1 + thermal)

    new_n = jnp.clip(wanted_n, *trial.n_limits)
    limit = jnp.clip(wanted_y, *trial.y_limits)
    blocked = limit != wanted_y
    # A distant limit is approached rather than reached, since climbing back from it is slow.
    near = jnp.abs(limit - y_e) < _NEAR_LIMIT
    new_y = jnp.where(y_free, jnp.where(blocked & ~near, y_e + _APPROACH * (limit - y_e), limit), y_e)

    # A held variable is released when its force points back into the range.
    now_n_free = jnp.where(n_free, new_n == wanted_n, (n_force > 0) == (n_b == trial.n_limits[0]))
    now_y_free = jnp.where(y_free, ~(blocked & near), (force.lepton > 0) == (y_e == trial.y_limits[0]))

    room = jnp.minimum(y_e - trial.y_limits[0], trial.y_limits[1] - y_e) + _LEAST_ROOM
    y_converged = jnp.abs(v_step) < TOLERANCE * jnp.minimum(room / _AMPLE_ROOM, 1)
    converged = (jnp.abs(n_control.last) < TOLERANCE) & (~y_free | y_converged)
    converged |= (jnp.abs(n_force) < ROUNDING) & (~y_free | (jnp.abs(force.lepton) < ROUNDING))
    same = (now_n_free == n_free) & (now_y_free == y_free)
    # By convexity p can rise by at most force times distance, and the step estimates the distance.
    reach_y = jnp.maximum(jnp.abs(wanted_y - y_e), jnp.minimum(jnp.abs(y_step), _WIDEST_CHARGE))
    reach_n = jnp.minimum(jnp.abs(n_step), n_b)
    bound = 2 * (jnp.abs(n_force) * reach_n + jnp.abs(force.lepton) * n_b * reach_y)
    trusted = same & (n_step < n_b / 2) & (n_force < _SMALL_FORCE) & (jnp.abs(v_step) < _LONGEST_TRUSTED)
    # A phase that expands raises its p by no more than if it vanished. The factors of 2 are margins.
    by_vanishing = n_b * (jnp.abs(n_force) + 2 * _WIDEST_CHARGE * jnp.abs(force.lepton))
    by_vanishing += (temperature * force.lepton) ** 2 / HBAR_C3  # from its pairs, which remain
    bound = jnp.where(trusted, bound, jnp.where(n_force < 0, by_vanishing, jnp.inf))

    controls = (n_control.unless(~(now_n_free & n_free)), v_control.unless(~(now_y_free & y_free)))
    moved = trial._replace(place=PhasePoint(new_n, new_y, now_n_free, now_y_free), controls=controls)
    return PhaseStep(moved, converged & same, bound)
