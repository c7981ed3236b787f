"""Spherical general-relativistic hydrodynamics, in radial gauge and polar slicing.

The metric is -alpha^2 dt^2 + X^2 dr^2 + r^2 dOmega^2, with X^-2 = 1 - 2 m / r, and the equations are
those of GR1D (O'Connor and Ott, CQG 27, 114103). The scheme is finite-volume: monotonised-central
reconstruction, HLLE fluxes and two-stage Runge-Kutta steps. Lengths and times are in km.
"""

from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...constants import MEV_FM3_IN_PER_KM2
from ...numerics.arrays import Scalar
from ...tables.lookup import Field, Lookup, ZoneMatter, interpolate
from .faults import Fault, Places, Tally, Zones
from .gr1d_rules import stops_met

Faces: TypeAlias = Float[Array, " faces"]  # one more than the zones

COURANT_NUMBER = 0.45
MAX_ITERATIONS = 30
_SURFACE = 1e-4  # fm^-3; thinner zones feel this solver's cold atmosphere, which GR1D's star does not have


class Primitive(NamedTuple):
    n_b: Zones
    log_t: Zones
    y_e: Zones
    momentum: Zones  # W v, which unlike v cannot be reconstructed past the speed of light


class Conserved(NamedTuple):
    baryons: Zones  # X n_B W
    electrons: Zones  # X n_B W Y_e
    momentum: Zones  # (e + p) W^2 v
    energy: Zones  # (e + p) W^2 - p


class Fluid(NamedTuple):
    time: Scalar
    conserved: Conserved
    primitive: Primitive
    matter: ZoneMatter
    tally: Tally


class Solver(eqx.Module):
    """A table and a mesh whose zones vary smoothly in width."""

    lookup: Lookup
    ambiguous: Field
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

    def stretch(self, energy: Zones) -> Zones:
        """X at the zones' centres."""
        return jax.lax.rsqrt(1 - 2 * self.enclosed_mass(energy)[0] / self.radius)

    @eqx.filter_jit
    def start(self, primitive: Primitive) -> Fluid:
        matter = self.lookup.matter(*primitive[:3])
        stretch = self.stretch(_conserved(primitive, matter, 1.0).energy)
        fluid = Fluid(jnp.zeros(()), _conserved(primitive, matter, stretch), primitive, matter, Tally.empty())
        return self._watch_gr1d(fluid, matter.energy_density / primitive.n_b, self._places(fluid))

    @eqx.filter_jit
    def advance(self, fluid: Fluid, until: Scalar) -> Fluid:
        """Step to the time `until`, or to the first value that is not finite."""

        def step(old: Fluid) -> Fluid:
            def stage(number: Int[Array, ""], carried: tuple[Fluid, Scalar]) -> tuple[Fluid, Scalar]:
                now, dt = carried
                rates, crossing = self._rates(now)
                allowed = jnp.fmin(COURANT_NUMBER * crossing, until - old.time)
                dt, share = jnp.where(number == 0, allowed, dt), 1 / (number + 1)
                conserved = jax.tree.map(
                    lambda before, u, rate: before + share * (u + dt * rate - before),
                    *(old.conserved, now.conserved, rates),
                )
                return self._recover(now._replace(time=old.time + dt, conserved=conserved)), dt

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
        stretch2 = 1 / (1 - 2 * mass / radius)
        face_stretch = jax.lax.rsqrt(1 - 2 * face_mass / jnp.maximum(self.faces, radius[0]))
        coupling = 4 * jnp.pi * MEV_FM3_IN_PER_KM2 * radius
        gravity = stretch2 * (mass / radius**2 + coupling * pressure)
        slope = gravity + stretch2 * coupling * (u.energy - energy_density)  # of ln alpha
        potential = jnp.cumulative_sum(slope * width, include_initial=True)
        light_speed = jnp.exp(potential - potential[-1]) / (face_stretch[-1] * face_stretch)  # alpha / X

        fluxes, speed = self._fluxes(fluid.primitive, face_stretch)
        area = 4 * jnp.pi * self.faces**2 * light_speed
        rates = Conserved(*(-jnp.diff(area * flux) / self.volume for flux in fluxes))
        # Written with the faces' own areas, the source cancels a uniform pressure exactly.
        weight = (light_speed[1:] + light_speed[:-1]) / 2 * (energy_density + pressure) * gravity
        source = pressure * jnp.diff(area) / self.volume - weight
        return rates._replace(momentum=rates.momentum + source), jnp.min(width / (speed * light_speed)[1:])

    def _fluxes(self, primitive: Primitive, stretch: Faces) -> tuple[Conserved, Faces]:
        """HLLE fluxes, and signal speeds. The leading axis of a face value is (inner side, outer side)."""
        mirror = Primitive(1.0, 1.0, 1.0, -1.0)  # type: ignore[arg-type]
        sides = jax.tree.map(_reconstruct, primitive, mirror)
        matter = self.lookup.matter(*sides[:3])
        u = _conserved(sides, matter, stretch[None])
        velocity = sides.momentum * jax.lax.rsqrt(1 + sides.momentum**2)
        sound = jnp.sqrt(jnp.clip(matter.cs2, 1e-12, 1.0))  # beyond the floor, the recovery reports it
        outward = jnp.maximum(jnp.max((velocity + sound) / (1 + velocity * sound), axis=0), 0.0)
        inward = jnp.minimum(jnp.min((velocity - sound) / (1 - velocity * sound), axis=0), 0.0)

        def hlle(density: Float[Array, "2 faces"], flux: Float[Array, "2 faces"]) -> Faces:
            jump = density[1] - density[0]
            return (outward * flux[0] - inward * flux[1] + outward * inward * jump) / (outward - inward)

        stress = u.momentum * velocity + matter.pressure
        fluxes = Conserved(u.baryons * velocity, u.electrons * velocity, stress, u.momentum)
        return jax.tree.map(hlle, u, fluxes), jnp.maximum(outward, -inward)

    def _recover(self, fluid: Fluid) -> Fluid:
        """Find the primitive variables, apply the floors, and count the failures.

        W v = S / (n_B W h) is iterated, with h the enthalpy per baryon. Each pass gains a factor v^2 cs2.
        """
        lookup, axes, u = self.lookup, self.lookup.axes, fluid.conserved
        stretch = self.stretch(u.energy)
        # The last zone is always atmosphere, so that matter can leave the mesh but not enter it.
        thin = (u.baryons < 2 * self.atmosphere * stretch).at[-1].set(True)
        baryons = jnp.where(thin, self.atmosphere, u.baryons / stretch)
        y_e = jnp.where(thin, fluid.primitive.y_e, u.electrons / u.baryons)
        push, energy = (jnp.where(thin, 0.0, total / baryons) for total in (u.momentum, u.energy))

        def refine(guess: _Guess) -> _Guess:
            lorentz = jnp.sqrt(1 + guess.momentum**2)
            n_b, at_rest = baryons / lorentz, lorentz * energy - guess.momentum * push
            place = lookup.temperature_place(n_b, at_rest, y_e)
            primitive = Primitive(n_b, axes.log_t.coordinate(place), y_e, guess.momentum)
            matter = lookup.matter(*primitive[:3])
            momentum = push * n_b / (matter.energy_density + matter.pressure)
            return _Guess(guess.passes + 1, momentum, primitive, matter, at_rest, place.weight)

        def unconverged(guess: _Guess) -> Bool[Array, " zones"]:
            return jnp.abs(guess.momentum**2 - guess.primitive.momentum**2) > 1e-10

        seed = push * fluid.primitive.n_b / (fluid.matter.energy_density + fluid.matter.pressure)
        guess = jax.lax.while_loop(
            lambda guess: (
                (guess.passes == 0) | (jnp.any(unconverged(guess)) & (guess.passes < MAX_ITERATIONS))
            ),
            refine,
            _Guess(jnp.zeros((), int), seed, fluid.primitive, fluid.matter, seed, seed),
        )
        primitive, matter = guess.primitive._replace(momentum=guess.momentum), guess.matter
        floored, too_hot = guess.weight < 0, guess.weight > 1

        log_n = jnp.log(primitive.n_b)
        places = axes.log_n.place(log_n), axes.log_t.place(primitive.log_t), axes.y_e.place(y_e)
        faults = {
            Fault.NOT_FINITE: ~jnp.isfinite(matter.pressure + matter.energy_density + matter.cs2 + push),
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
        before = self._places(fluid)
        conserved = jax.tree.map(
            lambda reset, kept: jnp.where(floored | too_hot, reset, kept),
            *(_conserved(primitive, matter, stretch), u),
        )
        recovered = Fluid(fluid.time, conserved, primitive, matter, tally.with_faults(faults, before))
        return self._watch_gr1d(recovered, guess.energy, before)

    def _watch_gr1d(self, fluid: Fluid, energy: Zones, places: Places) -> Fluid:
        """Note the first event that would end GR1D. `energy` is per baryon, before any floor."""
        n_b, log_t, y_e, _ = fluid.primitive

        def watched() -> Tally:
            zones = jnp.stack([n_b, energy, y_e])
            sides = jax.vmap(lambda values: _reconstruct(values, 1.0))(zones)
            states = jnp.stack([zones, sides[:, 1, :-1], sides[:, 0, 1:]], axis=1)
            thin = n_b < _SURFACE
            inside = ~(thin | jnp.append(thin[1:], True))
            return fluid.tally.with_stop(
                stops_met(self.lookup, states, log_t, fluid.matter.cs2) & inside[None], places
            )

        return fluid._replace(tally=jax.lax.cond(fluid.tally.stop < 0, watched, lambda: fluid.tally))

    def _places(self, fluid: Fluid) -> Places:
        return jnp.stack([jnp.full_like(self.radius, fluid.time), self.radius, *fluid.primitive[:3]], axis=1)


class _Guess(NamedTuple):
    passes: Int[Array, ""]
    momentum: Zones  # for the next pass
    primitive: Primitive
    matter: ZoneMatter
    energy: Zones  # per baryon, in the rest frame
    weight: Zones  # in its cell of T; outside [0, 1], the energy is off the table


def _conserved(primitive: Primitive, matter: ZoneMatter, stretch: Zones | float) -> Conserved:
    lorentz = jnp.sqrt(1 + primitive.momentum**2)
    baryons = stretch * primitive.n_b * lorentz
    inertia = (matter.energy_density + matter.pressure) * primitive.momentum
    energy = matter.energy_density + inertia * primitive.momentum
    return Conserved(baryons, baryons * primitive.y_e, inertia * lorentz, energy)


def _reconstruct(values: Zones, parity: float) -> Float[Array, "2 zones+1"]:
    """The values on both sides of each face, mirrored at the centre and constant past the outer edge."""
    padded = jnp.concatenate([parity * values[1::-1], values, values[-1:], values[-1:]])
    behind, ahead = padded[1:-1] - padded[:-2], padded[2:] - padded[1:-1]
    size = jnp.minimum(jnp.minimum(jnp.abs(behind), jnp.abs(ahead)), jnp.abs(behind + ahead) / 4)
    half_step = jnp.where(behind * ahead > 0, jnp.copysign(size, ahead), 0.0)
    return jnp.stack([(padded[1:-1] + half_step)[:-1], (padded[1:-1] - half_step)[1:]])
