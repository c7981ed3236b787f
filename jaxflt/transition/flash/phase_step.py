"""One end of a tie line: how a phase steps towards given chemical potentials, within its range."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from ...constants import HBAR_C3
from ...numerics.arrays import Flag, Scalar, where
from ...numerics.elementary import cbrt, cubic_root
from ...thermo import Domain, Expansion
from ..common_tangent.mixture import weighted
from ..common_tangent.scan import SCAN_DENSITIES
from ..common_tangent.tangents import ROUNDING
from ..step_control import Stride, grown
from .susceptibility import Place, Response, Vector

TOLERANCE = 1e-7
# A phase stays this far from running out of a species, where its chemical potential diverges.
MARGIN = 1e-6
_SAME_PLACE = 1e-11  # places closer than this differ by rounding
_LEPTON_STRIDE = 10.0  # strides to a unit of the lepton variable, which therefore moves by at most 0.3
_LONGEST_TRUSTED = 0.29  # a step in that variable which was not cut short
# A limit of Y_e this near is reached; a farther one, this share of the way.
_NEAR_LIMIT, _APPROACH = 1e-3, 0.95
_LEAST_ROOM, _AMPLE_ROOM = 100 * MARGIN, 0.1  # nearer than the second to a limit, the tolerance shrinks
_WIDEST_CHARGE = 2.0  # no phase's Y_e is farther than this from where it will end, but for its pairs
_SMALL_FORCE = 20.0  # MeV; under a larger one, a phase may grow far beyond its Newton step
# After so many steps with more than this share of heavy nuclei, each keeps this much of the old curvature.
_PLAIN_STEPS, _FEW_NUCLEI, _KEPT_CURVATURE = 12, 1e-3, 0.8


class PhaseSearch(NamedTuple):
    """One phase's place, its limits, and its strides in ln n_B and in the lepton variable."""

    place: Place
    n_limits: tuple[Scalar, Scalar]
    y_limits: tuple[Scalar, Scalar]
    strides: tuple[Stride, Stride]

    @classmethod
    def start(cls, domain: Domain, n_b: Scalar, y_e: Scalar, y_range: tuple[Any, Any]) -> "PhaseSearch":
        n_low, n_high = (jnp.clip(edge, SCAN_DENSITIES[0], SCAN_DENSITIES[-1]) for edge in domain.n_b)
        y_low, y_high = (jnp.clip(edge, *y_range) for edge in domain.y_e)
        free = jnp.bool_(True)
        place = Place(jnp.clip(n_b, n_low, n_high), jnp.clip(y_e, y_low, y_high), free, free)
        return cls(place, (n_low, n_high), (y_low, y_high), (Stride.fresh(), Stride.fresh()))

    def holds(self, n_b: Scalar, y_e: Scalar) -> Flag:
        inside = jnp.abs(jnp.clip(n_b, *self.n_limits) - n_b) <= _SAME_PLACE / 10 * n_b
        return inside & (y_e >= self.y_limits[0] - 2 * MARGIN) & (y_e <= self.y_limits[1] + 2 * MARGIN)

    def at(self, n_b: Scalar, y_e: Scalar) -> "PhaseSearch":
        """Moved to a point. A variable stays held if the point lies on the limit that holds it."""
        place = self.place
        n_free = place.n_free | (jnp.abs(n_b - place.n_b) > _SAME_PLACE * n_b)
        y_free = place.y_free | (jnp.abs(y_e - place.y_e) > _SAME_PLACE)
        return self._replace(
            place=Place(jnp.clip(n_b, *self.n_limits), jnp.clip(y_e, *self.y_limits), n_free, y_free)
        )

    def back_towards(self, n_b: Scalar, y_e: Scalar) -> "PhaseSearch":
        """Halfway back from a place with no answer, and with shorter strides."""
        shorter = (
            Stride(stride.last / 2, jnp.abs(stride.last) / 2 + stride.reach / 16) for stride in self.strides
        )
        moved = self.at(jnp.sqrt(n_b * self.place.n_b), (y_e + self.place.y_e) / 2)
        return moved._replace(strides=tuple(shorter))  # type: ignore[arg-type]


class Memory(NamedTuple):
    """The shells of nuclei ripple f, and can trap Newton's method in a cycle. Mean curvatures end it."""

    steps: Scalar  # in a mixture with heavy nuclei
    nn: Scalar  # these three are per baryon
    ny: Scalar
    yy: Scalar

    def updated(self, f: Expansion, n_b: Scalar, is_mixed: Flag) -> "Memory":
        steps = self.steps + (is_mixed & (jnp.greater(f.value.composition.x_heavy, _FEW_NUCLEI)))
        kept = jnp.where(steps > _PLAIN_STEPS, _KEPT_CURVATURE, 0.0)
        own = n_b * f.nn, f.ny - f.y / n_b, f.yy / n_b
        return Memory(steps, *weighted((kept, 1 - kept), tuple(map(jnp.nan_to_num, self[1:])), own))

    def applied(self, f: Expansion, n_b: Scalar) -> Expansion:
        smoothed = f._replace(nn=self.nn / n_b, ny=self.ny + f.y / n_b, yy=self.yy * n_b)
        return where(self.steps > _PLAIN_STEPS, smoothed, f)


class Move(NamedTuple):
    trial: PhaseSearch
    converged: Flag
    gain_bound: Scalar  # on how much its pressure at mu can still rise


def move(trial: PhaseSearch, phase: Response, mu: Vector, temperature: Scalar) -> Move:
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
    y_converged = jnp.abs(v_step) < TOLERANCE * jnp.minimum(room / _AMPLE_ROOM, 1)
    converged = (jnp.abs(n_stride.last) < TOLERANCE) & (~y_free | y_converged)
    converged |= (jnp.abs(n_force) < ROUNDING) & (~y_free | (jnp.abs(force.lepton) < ROUNDING))
    same = (now_n_free == n_free) & (now_y_free == y_free)
    # By convexity the gain is at most force times distance, and the step gives the distance well enough.
    reach_y = jnp.maximum(jnp.abs(wanted_y - y_e), jnp.minimum(jnp.abs(y_step), _WIDEST_CHARGE))
    reach_n = jnp.minimum(jnp.abs(n_step), n_b)
    bound = 2 * (jnp.abs(n_force) * reach_n + jnp.abs(force.lepton) * n_b * reach_y)
    trusted = same & (n_step < n_b / 2) & (n_force < _SMALL_FORCE) & (jnp.abs(v_step) < _LONGEST_TRUSTED)
    # A phase that thins can gain no more than by vanishing. The factors of 2 are margins.
    by_vanishing = n_b * (jnp.abs(n_force) + 2 * _WIDEST_CHARGE * jnp.abs(force.lepton))
    by_vanishing += (temperature * force.lepton) ** 2 / HBAR_C3  # what its pairs gain, which stay
    bound = jnp.where(trusted, bound, jnp.where(n_force < 0, by_vanishing, jnp.inf))

    strides = (n_stride.unless(~(now_n_free & n_free)), v_stride.unless(~(now_y_free & y_free)))
    moved = trial._replace(place=Place(new_n, new_y, now_n_free, now_y_free), strides=strides)
    return Move(moved, converged & same, bound)
