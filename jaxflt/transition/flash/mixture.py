"""The envelope in n_B and n_B Y_e together: two phases at equal p, mu_b and mu_L."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int8

from ...numerics.arrays import Flag, Scalar, Values, where
from ...numerics.implicit import Unknowns
from ...numerics.roots import frozen
from ...thermo import Expansion, status_of
from ..common_tangent.mixture import mix_values, weighted
from ..driver.evaluation import Phases, expand_in_range
from .susceptibility import Place, Response, Vector
from .tie_line import TieLine


class Split(NamedTuple):
    """The stable state at one point: hadrons alone, quarks alone, or a mixture. Compare `Choice`."""

    has_quarks: Flag
    mixed: Flag
    held: Flag  # the hadrons of a mixture are at an end of their Y_e, or at their highest density
    doubtful: Flag  # they were unstable on the way to it, so there may be a better one
    hadrons: Place
    quarks: Place
    status: Int8[Array, ""]

    @classmethod
    def of(cls, line: TieLine) -> "Split":
        has_quarks, a, b = line.quark_volume > 0, line.a.place, line.b.place
        mixed, point = has_quarks & (line.quark_volume < 1), (line.n_b, line.y_e)
        held = mixed & (~a.y_free | (a.n_b == line.a.n_limits[1]))
        doubtful = line.doubtful & (mixed | ~line.done)
        split = cls(has_quarks, mixed, held, doubtful, a, b, status_of(converged=line.done & line.sound))
        return split.at(split._or_alone(split.places, point))

    @property
    def places(self) -> tuple[Values, ...]:
        return *self.hadrons[:2], *self.quarks[:2]

    def at(self, places: tuple[Values, ...]) -> "Split":
        return self._replace(
            hadrons=self.hadrons._replace(n_b=places[0], y_e=places[1]),
            quarks=self.quarks._replace(n_b=places[2], y_e=places[3]),
        )

    def sides(self, phases: Phases, temperature: Scalar, y_e: Scalar) -> tuple[Expansion, Expansion]:
        return (
            expand_in_range(phases[0], self.hadrons.n_b, temperature, self.hadrons.y_e),
            expand_in_range(phases[1], self.quarks.n_b, temperature, self.quarks.y_e),
        )

    def moves(self, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Unknowns:
        z = Vector(n_b, n_b * y_e)
        mu = (line := _Line.through(self, hadrons, quarks, z)).mu(z)
        steps = tuple(jnp.where(self.mixed, step, 0.0) for step in (*line.a.steps(mu), *line.b.steps(mu)))
        return self._or_alone(steps, (n_b, y_e))

    def mixed_from(self, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
        return _mix(self, hadrons, quarks, n_b, y_e)

    def remarks(self, hadrons: Expansion, quarks: Expansion) -> dict[str, Flag]:
        """What a table's notes count."""
        unstable = self.has_quarks & (Response.of(self.quarks, quarks).susceptibility.bb < 0)
        return dict(held=self.held, unstable_hadrons=self.doubtful, unstable_quarks=unstable)

    def _or_alone(self, places: tuple[Values, ...], point: tuple[Values, Values]) -> tuple[Values, ...]:
        """A phase that is alone is at the point itself."""
        return *where(self.has_quarks, places[:2], point), *where(self.mixed, places[2:], point)


class _Line(NamedTuple):
    """The linearised mixture, in which mu along the tie line is fixed by equal pressure."""

    a: Response
    b: Response
    volumes: tuple[Scalar, Scalar]
    along: Vector  # dual to the tie line: a potential of this size does unit work from a to b
    normal: Vector
    softness: Scalar  # how far the mixture moves off the line, per unit potential normal to it

    @classmethod
    def through(cls, split: Split, hadrons: Expansion, quarks: Expansion, z: Vector) -> "_Line":
        a, b = Response.of(split.hadrons, hadrons), Response.of(split.quarks, quarks)
        line = where(split.mixed, b.z.minus(a.z), Vector(jnp.ones(()), jnp.zeros(())))
        along = Vector(line.baryon / line.dot(line), line.lepton / line.dot(line))
        volumes = (along.dot(b.z.minus(z)), along.dot(z.minus(a.z)))
        normal = Vector(line.lepton, -line.baryon)
        softness = normal.dot(weighted(volumes, a.susceptibility, b.susceptibility).times(normal))
        return cls(a, b, volumes, along, normal, jnp.where(split.mixed & (softness != 0), softness, 1.0))

    def potential(self, work: Scalar, own_a: Vector, own_b: Vector, offset: Scalar | float) -> Vector:
        """The common potential that does `work` along the line and shifts the mixture by `offset` off it."""
        base = own_b.plus(self.along, work - self.b.z.minus(self.a.z).dot(own_b))
        shifts = (
            phase.susceptibility.times(base.minus(own)) for phase, own in ((self.a, own_a), (self.b, own_b))
        )
        return base.plus(
            self.normal, (offset - self.normal.dot(weighted(self.volumes, *shifts))) / self.softness
        )

    def mu(self, z: Vector) -> Vector:
        return self.potential(self.b.f - self.a.f, self.a.mu, self.b.mu, self.normal.dot(z.minus(self.a.z)))


def _mix(split: Split, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
    """The stable state to second order, given each phase at its own place."""
    z = Vector(n_b, n_b * y_e)
    line = _Line.through(split, hadrons, quarks, z)
    a, b, volumes = line.a, line.b, line.volumes
    dmu_dt = line.potential(quarks.t - hadrons.t, a.dmu_dt, b.dmu_dt, 0.0)
    # In mu, curvatures only multiply a residual of zero. Holding them spares gradients the third derivatives.
    thin, dense = (f._replace(nn=frozen(f.nn), ny=frozen(f.ny), yy=frozen(f.yy)) for f in (hadrons, quarks))
    mu = _Line.through(split, thin, dense, z).mu(z)

    def relaxed(phase: Response, f: Expansion) -> tuple[Scalar, Scalar]:
        lag = dmu_dt.minus(phase.dmu_dt)
        return f.t, f.tt - lag.dot(phase.susceptibility.times(lag))

    t, tt = weighted(volumes, relaxed(a, hadrons), relaxed(b, quarks))
    value = mix_values(volumes, (a.z.baryon, b.z.baryon), hadrons.value, quarks.value)
    value = value._replace(density=value.density + mu.dot(z.minus(weighted(volumes, a.z, b.z))))

    # f is straight along the tie line, so its Hessian in z is normal (x) normal / softness.
    by_n = Vector(jnp.ones(()), y_e)
    off_n, off_y = line.normal.dot(by_n), n_b * line.normal.lepton
    mixture = Expansion(
        value,
        n=mu.dot(by_n),
        t=t,
        y=n_b * mu.lepton,
        nn=off_n**2 / line.softness,
        nt=dmu_dt.dot(by_n),
        ny=off_n * off_y / line.softness + mu.lepton,
        tt=tt,
        ty=n_b * dmu_dt.lepton,
        yy=off_y**2 / line.softness,
        # The thinner side loses fewer digits.
        pressure=where(a.z.baryon < b.z.baryon, mu.dot(a.z) - a.f, mu.dot(b.z) - b.f),
    )
    return where(split.mixed, mixture, where(split.has_quarks, quarks, hadrons)).flagged(split.status)
