"""Spherical general-relativistic hydrodynamics, in radial gauge and polar slicing.

The metric is -alpha^2 dt^2 + X^2 dr^2 + r^2 dOmega^2, with X^-2 = 1 - 2 m / r, and the equations are
those of GR1D (O'Connor and Ott, CQG 27, 114103). With G = c = 1, the velocity v and the Lorentz factor W,

    D = X n_B W,      S = (e + p) W^2 v,      E = (e + p) W^2 - p,      A = r^2 alpha / X,

    d/dt (D, D Y_e, S, E) + d/dr [A (D v, D Y_e v, S v + p, S)] / r^2 = (0, 0, Q, 0),
    Q = (p / r^2) dA/dr - alpha X (e + p) (m / r^2 + 4 pi r p),

    dm/dr = 4 pi r^2 E,      dln alpha/dr = X^2 [m / r^2 + 4 pi r (p + S v)],

and alpha = 1 / X at the outer edge. The scheme is finite-volume: monotonised-central reconstruction, HLLE
fluxes and two-stage Runge-Kutta steps. Lengths and times are in km, and e and p in MeV/fm^3.
"""

from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...constants import MEV_FM3_IN_PER_KM2
from ...numerics.arrays import Scalar
from ...tables.lookup import Field, Lookup, ZoneMatter, interpolate
from .faults import Fault, Tally, ZoneRecords, Zones
from .gr1d_rules import stop_conditions

Faces: TypeAlias = Float[Array, " faces"]  # one more than the zones

COURANT_NUMBER = 0.45
MAX_ITERATIONS = 30
_SURFACE_DENSITY = 1e-4  # fm^-3; thinner zones are affected by the cold atmosphere, which GR1D's star lacks


class Primitive(NamedTuple):
    n_b: Zones
    log_t: Zones
    y_e: Zones
    w_v: Zones  # W v, which unlike v cannot be reconstructed past the speed of light


class Conserved(NamedTuple):
    baryons: Zones  # D
    electrons: Zones  # D Y_e
    momentum: Zones  # S
    energy: Zones  # E


class Fluid(NamedTuple):
    time: Scalar
    conserved: Conserved
    primitive: Primitive
    matter: ZoneMatter
    tally: Tally


class Solver(eqx.Module):
    """The time integrator, for one table and a mesh whose zones vary smoothly in width."""

    lookup: Lookup
    ambiguous: Field  # 1 at each node of the table whose energy also occurs at another T
    faces: Faces
    atmosphere: Scalar  # fm^-3

    @property
    def radius(self) -> Zones:
        return (self.faces[1:] + self.faces[:-1]) / 2

    @property
    def volume(self) -> Zones:
        return 4 * jnp.pi / 3 * jnp.diff(self.faces**3)

    def enclosed_mass(self, energy: Zones) -> tuple[Zones, Faces]:
        """m in km, at the zones' centres and at their faces."""
        density = MEV_FM3_IN_PER_KM2 * energy
        at_faces = jnp.cumulative_sum(density * self.volume, include_initial=True)
        return at_faces[:-1] + 4 * jnp.pi / 3 * (self.radius**3 - self.faces[:-1] ** 3) * density, at_faces

    def metric_x(self, energy: Zones) -> Zones:
        """X at the zones' centres."""
        return jax.lax.rsqrt(1 - 2 * self.enclosed_mass(energy)[0] / self.radius)

    @eqx.filter_jit
    def start(self, primitive: Primitive) -> Fluid:
        matter = self.lookup.matter(*primitive[:3])
        metric_x = self.metric_x(_conserved(primitive, matter, 1.0).energy)
        fluid = Fluid(
            jnp.zeros(()), _conserved(primitive, matter, metric_x), primitive, matter, Tally.empty()
        )
        return self._record_gr1d_stop(fluid, matter.energy_density / primitive.n_b, self._zone_records(fluid))

    @eqx.filter_jit
    def advance(self, fluid: Fluid, until: Scalar) -> Fluid:
        """Step to the time `until`, or to the first value that is not finite."""

        def step(old: Fluid) -> Fluid:
            def stage(number: Int[Array, ""], carried: tuple[Fluid, Scalar]) -> tuple[Fluid, Scalar]:
                now, dt = carried
                rates, crossing_time = self._rates(now)
                allowed = jnp.fmin(COURANT_NUMBER * crossing_time, until - old.time)
                dt, fraction = jnp.where(number == 0, allowed, dt), 1 / (number + 1)
                conserved = jax.tree.map(
                    lambda before, u, rate: before + fraction * (u + dt * rate - before),
                    *(old.conserved, now.conserved, rates),
                )
                return self._recover_primitives(now._replace(time=old.time + dt, conserved=conserved)), dt

            # Heun's two stages are a loop, so that they are compiled once.
            return jax.lax.fori_loop(0, 2, stage, (old, jnp.zeros(())))[0]

        def unfinished(now: Fluid) -> Bool[Array, ""]:
            return (now.time < until * (1 - 1e-14)) & (now.tally.faults[Fault.NOT_FINITE] == 0)

        return jax.lax.while_loop(unfinished, step, fluid)

    def _rates(self, fluid: Fluid) -> tuple[Conserved, Scalar]:
        """The conserved variables' rates of change, and the shortest time for a signal to cross a zone."""
        u, (pressure, energy_density, _), radius = fluid.conserved, fluid.matter, self.radius
        width = jnp.diff(self.faces)
        mass, face_mass = self.enclosed_mass(u.energy)
        x_squared = 1 / (1 - 2 * mass / radius)
        face_x = jax.lax.rsqrt(1 - 2 * face_mass / jnp.maximum(self.faces, radius[0]))
        four_pi_r = 4 * jnp.pi * MEV_FM3_IN_PER_KM2 * radius
        gravity = x_squared * (mass / radius**2 + four_pi_r * pressure)
        dlog_lapse_dr = gravity + x_squared * four_pi_r * (u.energy - energy_density)
        log_lapse = jnp.cumulative_sum(dlog_lapse_dr * width, include_initial=True)
        light_speed = jnp.exp(log_lapse - log_lapse[-1]) / (face_x[-1] * face_x)  # alpha / X

        fluxes, speed = self._fluxes(fluid.primitive, face_x)
        area = 4 * jnp.pi * self.faces**2 * light_speed
        rates = Conserved(*(-jnp.diff(area * flux) / self.volume for flux in fluxes))
        # Written with the faces' own areas, the source cancels a uniform pressure exactly.
        weight = (light_speed[1:] + light_speed[:-1]) / 2 * (energy_density + pressure) * gravity
        source = pressure * jnp.diff(area) / self.volume - weight
        return rates._replace(momentum=rates.momentum + source), jnp.min(width / (speed * light_speed)[1:])

    def _fluxes(self, primitive: Primitive, metric_x: Faces) -> tuple[Conserved, Faces]:
        """HLLE fluxes, and signal speeds. The leading axis of a face value is (inner side, outer side)."""
        parity = Primitive(1.0, 1.0, 1.0, -1.0)  # type: ignore[arg-type]
        sides = jax.tree.map(_reconstruct, primitive, parity)
        matter = self.lookup.matter(*sides[:3])
        u = _conserved(sides, matter, metric_x[None])
        velocity = sides.w_v * jax.lax.rsqrt(1 + sides.w_v**2)
        cs = jnp.sqrt(jnp.clip(matter.cs2, 1e-12, 1.0))  # the recovery counts a bad cs2 as a fault
        outward = jnp.maximum(jnp.max((velocity + cs) / (1 + velocity * cs), axis=0), 0.0)
        inward = jnp.minimum(jnp.min((velocity - cs) / (1 - velocity * cs), axis=0), 0.0)

        def hlle(density: Float[Array, "2 faces"], flux: Float[Array, "2 faces"]) -> Faces:
            jump = density[1] - density[0]
            return (outward * flux[0] - inward * flux[1] + outward * inward * jump) / (outward - inward)

        stress = u.momentum * velocity + matter.pressure
        fluxes = Conserved(u.baryons * velocity, u.electrons * velocity, stress, u.momentum)
        return jax.tree.map(hlle, u, fluxes), jnp.maximum(outward, -inward)

    def _recover_primitives(self, fluid: Fluid) -> Fluid:
        """Find the primitive variables, apply the floors, and count the failures.

        With n_B W = D / X known, the fixed-point iteration for W v is

            e / n_B = (W E - W v S) / (n_B W),      T and p from the table,      W v = S / (W (e + p)).

        Each pass reduces the error by a factor v^2 cs2.
        """
        lookup, axes, u = self.lookup, self.lookup.axes, fluid.conserved
        metric_x = self.metric_x(u.energy)
        # The last zone is always atmosphere, so that matter can leave the mesh but not enter it.
        thin = (u.baryons < 2 * self.atmosphere * metric_x).at[-1].set(True)
        baryons = jnp.where(thin, self.atmosphere, u.baryons / metric_x)
        y_e = jnp.where(thin, fluid.primitive.y_e, u.electrons / u.baryons)
        s_per_baryon, energy = (jnp.where(thin, 0.0, total / baryons) for total in (u.momentum, u.energy))

        def refine(guess: _Iterate) -> _Iterate:
            lorentz = jnp.sqrt(1 + guess.w_v**2)
            n_b, rest_frame_energy = baryons / lorentz, lorentz * energy - guess.w_v * s_per_baryon
            place = lookup.temperature_position(n_b, rest_frame_energy, y_e)
            primitive = Primitive(n_b, axes.log_t.coordinate(place), y_e, guess.w_v)
            matter = lookup.matter(*primitive[:3])
            w_v = s_per_baryon * n_b / (matter.energy_density + matter.pressure)
            return _Iterate(guess.passes + 1, w_v, primitive, matter, rest_frame_energy, place.weight)

        def unconverged(guess: _Iterate) -> Bool[Array, " zones"]:
            return jnp.abs(guess.w_v**2 - guess.primitive.w_v**2) > 1e-10

        first_w_v = s_per_baryon * fluid.primitive.n_b / (fluid.matter.energy_density + fluid.matter.pressure)
        guess = jax.lax.while_loop(
            lambda guess: (
                (guess.passes == 0) | (jnp.any(unconverged(guess)) & (guess.passes < MAX_ITERATIONS))
            ),
            refine,
            _Iterate(jnp.zeros((), int), first_w_v, fluid.primitive, fluid.matter, first_w_v, first_w_v),
        )
        primitive, matter = guess.primitive._replace(w_v=guess.w_v), guess.matter
        floored, too_hot = guess.weight < 0, guess.weight > 1

        log_n = jnp.log(primitive.n_b)
        places = axes.log_n.place(log_n), axes.log_t.place(primitive.log_t), axes.y_e.place(y_e)
        faults = {
            Fault.NOT_FINITE: ~jnp.isfinite(
                matter.pressure + matter.energy_density + matter.cs2 + s_per_baryon
            ),
            Fault.TOO_DENSE: log_n > axes.log_n.nodes[-1],
            Fault.TOO_HOT: too_hot,
            Fault.AMBIGUOUS_TEMPERATURE: ~thin & (interpolate(self.ambiguous, *places) > 0),
            Fault.BAD_SOUND_SPEED: ~thin & ((matter.cs2 < -1e-12) | (matter.cs2 > 1)),
            Fault.NOT_CONVERGED: unconverged(guess),
        }
        tally = fluid.tally._replace(
            recoveries=fluid.tally.recoveries + jnp.sum(~thin),
            floored=fluid.tally.floored + jnp.sum(floored & ~thin),
        )
        before = self._zone_records(fluid)
        conserved = jax.tree.map(
            lambda reset, kept: jnp.where(floored | too_hot, reset, kept),
            *(_conserved(primitive, matter, metric_x), u),
        )
        recovered = Fluid(fluid.time, conserved, primitive, matter, tally.with_faults(faults, before))
        return self._record_gr1d_stop(recovered, guess.energy, before)

    def _record_gr1d_stop(self, fluid: Fluid, energy: Zones, records: ZoneRecords) -> Fluid:
        """Record the first event that would stop GR1D. `energy` is per baryon, before any floor."""
        n_b, log_t, y_e, _ = fluid.primitive

        def with_first_stop() -> Tally:
            zones = jnp.stack([n_b, energy, y_e])
            sides = jax.vmap(lambda values: _reconstruct(values, 1.0))(zones)
            states = jnp.stack([zones, sides[:, 1, :-1], sides[:, 0, 1:]], axis=1)
            thin = n_b < _SURFACE_DENSITY
            inside = ~(thin | jnp.append(thin[1:], True))
            return fluid.tally.with_stop(
                stop_conditions(self.lookup, states, log_t, fluid.matter.cs2) & inside[None], records
            )

        return fluid._replace(tally=jax.lax.cond(fluid.tally.stop < 0, with_first_stop, lambda: fluid.tally))

    def _zone_records(self, fluid: Fluid) -> ZoneRecords:
        return jnp.stack([jnp.full_like(self.radius, fluid.time), self.radius, *fluid.primitive[:3]], axis=1)


class _Iterate(NamedTuple):
    passes: Int[Array, ""]
    w_v: Zones  # W v for the next pass
    primitive: Primitive
    matter: ZoneMatter
    energy: Zones  # per baryon, in the rest frame
    weight: Zones  # the position in its cell of T; outside [0, 1], the energy is off the table


def _conserved(primitive: Primitive, matter: ZoneMatter, metric_x: Zones | float) -> Conserved:
    lorentz = jnp.sqrt(1 + primitive.w_v**2)
    baryons = metric_x * primitive.n_b * lorentz
    s_over_w = (matter.energy_density + matter.pressure) * primitive.w_v
    energy = matter.energy_density + s_over_w * primitive.w_v
    return Conserved(baryons, baryons * primitive.y_e, s_over_w * lorentz, energy)


def _reconstruct(values: Zones, parity: float) -> Float[Array, "2 zones+1"]:
    """Monotonised-central values on both sides of each face; mirrored at r = 0, constant past the edge."""
    padded = jnp.concatenate([parity * values[1::-1], values, values[-1:], values[-1:]])
    behind, ahead = padded[1:-1] - padded[:-2], padded[2:] - padded[1:-1]
    size = jnp.minimum(jnp.minimum(jnp.abs(behind), jnp.abs(ahead)), jnp.abs(behind + ahead) / 4)
    half_step = jnp.where(behind * ahead > 0, jnp.copysign(size, ahead), 0.0)
    return jnp.stack([(padded[1:-1] + half_step)[:-1], (padded[1:-1] - half_step)[1:]])
