"""The mesons of a relativistic mean field, whose couplings depend on density or which couple to each other.

S, W and R are the sigma, omega and rho fields times their couplings, in MeV. A nucleon's Dirac mass is M - S,
so S is also called the shift. With n_3 = (n_p - n_n) / 2, the mesons add to the energy density

    c_sigma S^2 / 2 + kappa S^3 / 6 + lambda S^4 / 24
    + W n_B - c_omega W^2 / 2 - zeta W^4 / 24 + R n_3 - c_rho R^2 / 2 - xi R^4 / 24 - R^2 A(S, W).

Each c = (meson mass / coupling)^2 is called a stiffness, in 1 / (MeV fm^3), and 1 / c a strength.
Density-dependent forces have kappa = lambda = zeta = xi = A = 0.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp

from ....numerics.arrays import Scalar, Values
from ....numerics.compiler import at_least
from ....numerics.elementary import horner, inverse_cbrt
from ....numerics.implicit import Unknowns

Strengths: TypeAlias = tuple[Values, Values, Values]  # one over each meson's stiffness, in MeV fm^3


class Falloff(NamedTuple):
    """How a coupling falls with x = n_B / n_ref (Typel and Wolter, NPA 656, 331)."""

    a: float
    b: float
    c: float
    d: float

    def __call__(self, x: Values) -> Values:
        return self.a * (1 + self.b * (x + self.d) ** 2) / (1 + self.c * (x + self.d) ** 2)


class SigmaCorrection(NamedTuple):
    """A bounded factor on the sigma strength, which is 1 at `density` and sets p and K there."""

    density: Scalar
    slope: Scalar  # of its logarithm, in ln n_B
    curvature: Scalar  # the second derivative of that logarithm

    def __call__(self, n_b: Values) -> Values:
        u = 2 * (n_b - self.density) / (n_b + self.density)  # ln(n_B / density), to second order
        return jnp.exp(u * (self.slope + u * self.curvature / 2))


class DensityDependent(NamedTuple):
    """Mesons with density-dependent couplings. Differentiating f supplies the rearrangement terms."""

    sigma: Scalar  # the strengths at n_ref
    omega: Scalar
    rho: Scalar
    a_rho: Scalar
    reference_density: float
    sigma_falloff: Falloff
    omega_falloff: Falloff
    bend: SigmaCorrection | None = None

    def strengths(self, n_b: Values) -> Strengths:
        x = n_b / self.reference_density
        return (
            self.sigma_falloff(x) ** 2 * self.sigma * (self.bend(n_b) if self.bend else 1),
            self.omega_falloff(x) ** 2 * self.omega,
            jnp.exp(-2 * self.a_rho * (x - 1)) * self.rho,
        )

    def at(self, n_b: Scalar, n_3: Scalar) -> "LinearFields":
        sigma, omega, rho = self.strengths(n_b)
        return LinearFields(1 / sigma, (omega * n_b**2 + rho * n_3**2) / 2, rho)


class LinearFields(NamedTuple):
    """Density-dependent mesons at one density. W and R are linear in their sources, so only S is unknown."""

    sigma: Scalar  # the stiffness
    vectors: Scalar  # the energy of W and R, in MeV/fm^3
    rho: Scalar  # the strength

    def energy(self, fields: Unknowns) -> Scalar:
        return self.sigma * fields[0] ** 2 / 2

    def guess(self, shift: Scalar) -> Unknowns:
        return (shift,)

    def sigma_stiffness(self, shift: Scalar | float) -> Scalar:
        return self.sigma

    def rho_strength(self, fields: Unknowns) -> Scalar:
        return self.rho


class SelfCoupled(NamedTuple):
    """Mesons with constant couplings and nonlinear terms. Every coefficient includes 1 / (hbar c)^3."""

    sigma: Scalar  # the three stiffnesses
    omega: Scalar
    rho: Scalar
    kappa: Scalar
    lambda_: Scalar
    zeta: Scalar
    xi: Scalar
    sigma_coefficients: tuple[Scalar, ...]  # the coefficients of S, S^2, ... in A
    omega_coefficients: tuple[Scalar, ...]  # the coefficients of W^2, W^4, ... in A

    def sigma_energy(self, s: Values) -> Values:
        return s**2 * (self.sigma / 2 + s * (self.kappa / 6 + s * self.lambda_ / 24))

    def sigma_stiffness(self, s: Values | float) -> Values:
        """The scalar density that is the source of this field S, divided by S."""
        return self.sigma + s * (self.kappa / 2 + s * self.lambda_ / 6)

    def omega_energy(self, w: Values) -> Values:
        return w**2 * (self.omega / 2 + w**2 * self.zeta / 24)

    def rho_stiffness(self, s: Values, w: Values) -> Values:
        return self.rho + 2 * (
            horner((*self.sigma_coefficients[::-1], 0), s) + horner((*self.omega_coefficients[::-1], 0), w**2)
        )

    def omega_field(self, n_b: Values) -> Values:
        """An estimate of the root of c_omega W + zeta W^3 / 6 = n_B.

        For negative zeta it lies below the physical root, since an unphysical one then lies above.
        """
        linear = n_b / self.omega
        return linear * inverse_cbrt(1 + at_least(self.zeta, 0.0) * linear**2 / (6 * self.omega))

    def strengths(self, n_b: Values) -> Strengths:
        """The strengths of linear mesons with the same energy, for slow nucleons below saturation."""
        s = n_b / self.sigma_stiffness(n_b / self.sigma_stiffness(n_b / self.sigma))
        w = self.omega_field(n_b)
        # Both energies are stationary in the fields, so rough fields will do.
        scalar, vector = s - self.sigma_energy(s) / n_b, w - self.omega_energy(w) / n_b
        return 2 * scalar / n_b, 2 * vector / n_b, 1 / self.rho_stiffness(s, w)

    def at(self, n_b: Scalar, n_3: Scalar) -> "CoupledFields":
        return CoupledFields(self, n_b, n_3)


class CoupledFields(NamedTuple):
    """Self-coupled mesons at one density, where S, W and R are all unknown."""

    mesons: SelfCoupled
    n_b: Scalar
    n_3: Scalar
    vectors: float = 0.0  # `energy` already includes W and R

    def energy(self, fields: Unknowns) -> Scalar:
        (s, w, r), mesons = fields, self.mesons
        rho = r**2 * (mesons.rho_stiffness(s, w) / 2 + r**2 * mesons.xi / 24)
        return mesons.sigma_energy(s) + w * self.n_b - mesons.omega_energy(w) + r * self.n_3 - rho

    def guess(self, shift: Scalar) -> Unknowns:
        w = self.mesons.omega_field(self.n_b)
        return shift, w, self.n_3 / self.mesons.rho_stiffness(shift, w)

    def sigma_stiffness(self, shift: Scalar | float) -> Scalar:
        return self.mesons.sigma_stiffness(shift)

    def rho_strength(self, fields: Unknowns) -> Scalar:
        return 1 / self.mesons.rho_stiffness(*fields[:2])


Mesons: TypeAlias = DensityDependent | SelfCoupled
MesonFields: TypeAlias = LinearFields | CoupledFields
