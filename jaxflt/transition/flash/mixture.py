"""The result of a flash, and its free energy: the convex envelope in n_B and n_B Y_e together."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int8

from ...numerics.arrays import Flag, Scalar, Values, where
from ...numerics.implicit import Unknowns
from ...numerics.roots import frozen
from ...thermo import Expansion, status_of
from ...thermo.evaluation import expand_in_range
from ..coexistence import Phases, Side, mix_values, weighted
from .susceptibility import PhasePoint, QuadraticPhase, Vector
from .tie_line import TieLine


class FlashState(NamedTuple):
    """A `Coexistence` of phases that may differ in Y_e: hadrons alone, quarks alone, or a mixture."""

    has_quarks: Flag
    mixed: Flag
    held: Flag  # the hadrons of a mixture are at an end of their Y_e, or at their highest density
    met_spinodal: Flag  # they crossed their spinodal during the solve, so this may be a local minimum
    hadrons: PhasePoint
    quarks: PhasePoint
    status: Int8[Array, ""]

    @classmethod
    def of(cls, line: TieLine) -> "FlashState":
        has_quarks, a, b = line.quark_volume > 0, line.a.place, line.b.place
        mixed, point = has_quarks & (line.quark_volume < 1), (line.n_b, line.y_e)
        held = mixed & (~a.y_free | (a.n_b == line.a.n_limits[1]))
        met_spinodal = line.met_spinodal & (mixed | ~line.done)
        state = cls(has_quarks, mixed, held, met_spinodal, a, b, status_of(converged=line.done & line.valid))
        return state.at(state._or_alone(state.unknowns, point))

    @property
    def unknowns(self) -> tuple[Values, ...]:
        return *self.hadrons[:2], *self.quarks[:2]

    def at(self, unknowns: tuple[Values, ...]) -> "FlashState":
        return self._replace(
            hadrons=self.hadrons._replace(n_b=unknowns[0], y_e=unknowns[1]),
            quarks=self.quarks._replace(n_b=unknowns[2], y_e=unknowns[3]),
        )

    def sides(self, y_e: Values) -> tuple[Side, Side]:
        has_hadrons, never = self.mixed | ~self.has_quarks, jnp.zeros_like(self.mixed)
        return Side(*self.hadrons[:2], has_hadrons, never), Side(*self.quarks[:2], never, self.has_quarks)

    def phase_expansions(
        self, phases: Phases, temperature: Scalar, y_e: Scalar
    ) -> tuple[Expansion, Expansion]:
        return (
            expand_in_range(phases[0], self.hadrons.n_b, temperature, self.hadrons.y_e),
            expand_in_range(phases[1], self.quarks.n_b, temperature, self.quarks.y_e),
        )

    def newton_step(self, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Unknowns:
        z = Vector(n_b, n_b * y_e)
        mu = (line := _Line.through(self, hadrons, quarks, z)).mu(z)
        steps = tuple(jnp.where(self.mixed, step, 0.0) for step in (*line.a.steps(mu), *line.b.steps(mu)))
        return self._or_alone(steps, (n_b, y_e))

    def mixed_from(self, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
        return _mix(self, hadrons, quarks, n_b, y_e)

    def diagnostics(self, hadrons: Expansion, quarks: Expansion) -> dict[str, Flag]:
        """Whether the hadrons are held at a limit, and whether either phase was inside its spinodal."""
        unstable = self.has_quarks & (QuadraticPhase.of(self.quarks, quarks).susceptibility.bb < 0)
        return dict(held=self.held, unstable_hadrons=self.met_spinodal, unstable_quarks=unstable)

    def _or_alone(self, unknowns: tuple[Values, ...], point: tuple[Values, Values]) -> tuple[Values, ...]:
        """`unknowns`, but with a phase that is alone put at the `point` itself."""
        return *where(self.has_quarks, unknowns[:2], point), *where(self.mixed, unknowns[2:], point)


class _Line(NamedTuple):
    """The linearised mixture, in which mu along the tie line is fixed by equal pressure."""

    a: QuadraticPhase
    b: QuadraticPhase
    volumes: tuple[Scalar, Scalar]
    along: Vector  # dual to the tie line: a potential of this size does unit work from a to b
    normal: Vector
    compliance: Scalar  # how far the mixture moves off the line, per unit potential normal to it

    @classmethod
    def through(cls, state: FlashState, hadrons: Expansion, quarks: Expansion, z: Vector) -> "_Line":
        a, b = QuadraticPhase.of(state.hadrons, hadrons), QuadraticPhase.of(state.quarks, quarks)
        line = where(state.mixed, b.z.minus(a.z), Vector(jnp.ones(()), jnp.zeros(())))
        along = Vector(line.baryon / line.dot(line), line.lepton / line.dot(line))
        volumes = (along.dot(b.z.minus(z)), along.dot(z.minus(a.z)))
        normal = Vector(line.lepton, -line.baryon)
        compliance = normal.dot(weighted(volumes, a.susceptibility, b.susceptibility).times(normal))
        return cls(a, b, volumes, along, normal, jnp.where(state.mixed & (compliance != 0), compliance, 1.0))

    def potential(self, work: Scalar, own_a: Vector, own_b: Vector, offset: Scalar | float) -> Vector:
        """The common potential that does `work` along the line and shifts the mixture by `offset` off it."""
        base = own_b.plus(self.along, work - self.b.z.minus(self.a.z).dot(own_b))
        shifts = (
            phase.susceptibility.times(base.minus(own)) for phase, own in ((self.a, own_a), (self.b, own_b))
        )
        return base.plus(
            self.normal, (offset - self.normal.dot(weighted(self.volumes, *shifts))) / self.compliance
        )

    def mu(self, z: Vector) -> Vector:
        return self.potential(self.b.f - self.a.f, self.a.mu, self.b.mu, self.normal.dot(z.minus(self.a.z)))


def _mix(state: FlashState, hadrons: Expansion, quarks: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
    """The stable state to second order, given each phase at its own n_B and Y_e."""
    z = Vector(n_b, n_b * y_e)
    line = _Line.through(state, hadrons, quarks, z)
    a, b, volumes = line.a, line.b, line.volumes
    dmu_dt = line.potential(quarks.t - hadrons.t, a.dmu_dt, b.dmu_dt, 0.0)
    # In mu, curvatures only multiply a residual of zero. Holding them spares gradients the third derivatives.
    thin, dense = (f._replace(nn=frozen(f.nn), ny=frozen(f.ny), yy=frozen(f.yy)) for f in (hadrons, quarks))
    mu = _Line.through(state, thin, dense, z).mu(z)

    def relaxed(phase: QuadraticPhase, f: Expansion) -> tuple[Scalar, Scalar]:
        excess = dmu_dt.minus(phase.dmu_dt)
        return f.t, f.tt - excess.dot(phase.susceptibility.times(excess))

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
        nn=off_n**2 / line.compliance,
        nt=dmu_dt.dot(by_n),
        ny=off_n * off_y / line.compliance + mu.lepton,
        tt=tt,
        ty=n_b * dmu_dt.lepton,
        yy=off_y**2 / line.compliance,
        # The more dilute side loses fewer digits.
        pressure=where(a.z.baryon < b.z.baryon, mu.dot(a.z) - a.f, mu.dot(b.z) - b.f),
    )
    return where(state.mixed, mixture, where(state.has_quarks, quarks, hadrons)).flagged(state.status)
