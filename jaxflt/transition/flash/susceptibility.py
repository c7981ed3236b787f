"""A phase as a function of its two conserved densities, z = (n_B, n_B Y_e), to second order.

Their chemical potentials are mu = df/dz = (mu_b, mu_L), and the susceptibility is chi = dz/dmu. Near z_0,

    z(mu) = z_0 + chi (mu - mu_0),        p(mu) = mu . z_0 - f_0 + (mu - mu_0) . chi (mu - mu_0) / 2.

Vectors are pairs of scalars rather than arrays, so that `vmap` leaves no short axis in the kernels.
"""

from typing import NamedTuple

import jax.numpy as jnp

from ...numerics.arrays import Flag, Scalar
from ...thermo import Expansion


class Vector(NamedTuple):
    """Densities of baryons and leptons, or their chemical potentials (mu_b, mu_L)."""

    baryon: Scalar
    lepton: Scalar

    def plus(self, other: "Vector", times: Scalar | float = 1.0) -> "Vector":
        return Vector(self.baryon + times * other.baryon, self.lepton + times * other.lepton)

    def minus(self, other: "Vector") -> "Vector":
        return Vector(self.baryon - other.baryon, self.lepton - other.lepton)

    def dot(self, other: "Vector") -> Scalar:
        return self.baryon * other.baryon + self.lepton * other.lepton


class Symmetric(NamedTuple):
    """A symmetric 2 x 2 matrix."""

    bb: Scalar
    bl: Scalar
    ll: Scalar

    def times(self, v: Vector) -> Vector:
        return Vector(self.bb * v.baryon + self.bl * v.lepton, self.bl * v.baryon + self.ll * v.lepton)

    def solve(self, v: Vector) -> Vector:
        # The floor stands in for rounding when the matrix has rank one.
        determinant = jnp.maximum(self.bb * self.ll - self.bl**2, 1e-15 * self.bb * self.ll + 1e-200)
        return Symmetric(self.ll / determinant, -self.bl / determinant, self.bb / determinant).times(v)


class PhasePoint(NamedTuple):
    """Where a phase is, and which of its variables are not held at an end of their range."""

    n_b: Scalar
    y_e: Scalar
    n_free: Flag
    y_free: Flag


class QuadraticPhase(NamedTuple):
    z: Vector
    f: Scalar
    mu: Vector
    dmu_dt: Vector  # at fixed z
    susceptibility: Symmetric  # dz/dmu, along the free directions

    @classmethod
    def of(cls, point: PhasePoint, f: Expansion, *, downhill: bool = False) -> "QuadraticPhase":
        """The phase at `point`. With `downhill`, any negative curvature is reversed, so steps lower f."""
        n_b, y_e = point.n_b, point.y_e
        mu_l, dmul_dt = f.y / n_b, f.ty / n_b
        size = jnp.abs if downhill else jnp.asarray
        # Curvatures for adding leptons, and for compressing with mu_L fixed, or else Y_e.
        across = size(f.yy) / n_b**2 + 1e-100
        coupling = jnp.where(point.n_free & point.y_free, (f.ny - mu_l) / n_b, 0.0)
        softest = size(f.nn - coupling**2 / across)
        softest = jnp.where(jnp.abs(softest) > (least := 1e-15 * jnp.abs(f.nn) + 1e-100), softest, least)
        nn = jnp.where(point.n_free, 1 / softest, 0.0)
        ny = -coupling / across * nn
        yy = jnp.where(point.y_free, (1 - coupling * ny) / across, 0.0)
        return cls(
            Vector(n_b, n_b * y_e),
            f.value.density,
            Vector(f.n - y_e * mu_l, mu_l),
            Vector(f.nt - y_e * dmul_dt, dmul_dt),
            Symmetric(nn, y_e * nn + ny, y_e * (y_e * nn + 2 * ny) + yy),
        )

    def shift(self, mu: Vector) -> Vector:
        """The change in z that brings the phase to `mu`."""
        return self.susceptibility.times(mu.minus(self.mu))

    def pressure(self, mu: Vector) -> Scalar:
        return mu.dot(self.z) - self.f + mu.minus(self.mu).dot(self.shift(mu)) / 2

    def steps(self, mu: Vector) -> tuple[Scalar, Scalar]:
        """The `shift` to `mu`, as changes of n_B and Y_e."""
        change = self.shift(mu)
        return change.baryon, (change.lepton - change.baryon * self.z.lepton / self.z.baryon) / self.z.baryon
