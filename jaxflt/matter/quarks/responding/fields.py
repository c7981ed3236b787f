"""The mean-field potential F of quarks with a strange mass M_0 - X and an optional 2SC gap Delta.

    F = n_B (mu_u + 2 mu_d) - (mu_d - mu_u) Y_e n_B + W(X) - P_u - P_d - P_s,
    W = (X^2 / c) (u - ln(1 + u)) / u^2,      u = d X / M_0.

P_i is the pressure of a free flavour. In cold beta equilibrium, the leptons' pressure at mu_e = mu_d - mu_u
replaces (mu_d - mu_u) Y_e n_B. With pairing, only the blue third of P_u + P_d remains, red and green quarks
have mu_i + mu_8, and F gains 2 n_B mu_8 + pi^2 Delta^2 / (4 G) - P_paired, with P_paired from `PairedGas`.

The free energy is the maximum of F in the chemical potentials, and then its minimum in sigma = X / c and in
Delta^2. Units are those of `quasiparticles`, and `pi_t2` is (pi T)^2.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....constants import MUON_MASS
from ....numerics.arrays import Flag, Scalar
from ....numerics.fermi import Gas, orders_of, pressure_partials
from ....numerics.fermi_sea import sea_pressure
from ....numerics.implicit import Unknowns
from ....numerics.paired_gas import PairedGas

# The orders in (mu, T, M^2) of the partial derivatives that Newton's method needs, at its fixed T.
_ORDERS = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)]
_SERIES_BELOW = 0.01


class Couplings(NamedTuple):
    mass: Scalar  # M_0
    response: Scalar  # c, in MeV^-2
    nonlinearity: Scalar  # d
    pairing: tuple[Scalar, Scalar] | None = None  # G L^2 and L

    def nonlinear_term(self, sigma: Scalar) -> Scalar:
        """u = d X / M_0, where the mass has fallen by X = c sigma."""
        return self.nonlinearity * self.response * sigma / self.mass

    def strange_mass(self, sigma: Scalar) -> Scalar:
        return self.mass - self.response * sigma


class Inputs(NamedTuple):
    couplings: Couplings
    baryons: Scalar
    temperature: Scalar
    y_e: Scalar | None  # None is beta equilibrium with cold, massless electrons
    muons: Scalar | None = None  # 1 adds muons to that equilibrium


class MeanFields(NamedTuple):
    """The variables in which F is stationary. Without pairing, the last two are None."""

    up: Scalar  # mu_u of blue quarks
    down: Scalar  # mu_d = mu_s of blue quarks
    sigma: Scalar  # X / c, which is the scalar density times 1 + d X / M_0
    colour: Scalar | None = None  # mu_8, which is added to mu for red and green quarks
    gap_squared: Scalar | None = None

    @classmethod
    def of(cls, unknowns: Unknowns) -> "MeanFields":
        up, down, *rest = unknowns
        return cls(up, down, rest[0]) if len(rest) == 1 else cls(up, down, rest[1], rest[0], rest[2])

    @property
    def unknowns(self) -> Unknowns:
        """The fields as a tuple, with the chemical potentials first so that no pivoting is needed."""
        ordered = self.up, self.down, self.colour, self.sigma, self.gap_squared
        return tuple(x for x in ordered if x is not None)

    @property
    def strange_potentials(self) -> list[tuple[float, Scalar]]:
        """The strange quarks' chemical potentials, as pairs (fraction of the colours, mu)."""
        if self.colour is None:
            return [(1.0, self.down)]
        return [(1 / 3, self.down), (2 / 3, self.down + self.colour)]


class Integrals(NamedTuple):
    """The Fermi integrals at fixed fields. JAX differentiates them through their stored partials."""

    strange: list[Gas]
    pairs: PairedGas | None

    @classmethod
    def at(cls, fields: MeanFields, inputs: Inputs, *, searching: bool) -> "Integrals":
        mass, temperature = inputs.couplings.strange_mass(fields.sigma), inputs.temperature

        def gas(nu: Scalar) -> Gas:
            if not searching:
                return Gas.at(nu, temperature, mass, mass_depends_on_state=True)
            return Gas(
                mass, dict(zip(_ORDERS, pressure_partials(_ORDERS, nu, temperature, mass), strict=True))
            )

        strange = [gas(mu - mass) for _, mu in fields.strange_potentials]
        if fields.gap_squared is None:
            return cls(strange, None)
        groups = [_ORDERS] if searching else [[*orders_of(0), *orders_of(1), *orders_of(2)], orders_of(3)]
        return cls(
            strange, PairedGas.at(groups, (fields.down - fields.up) / 2, temperature, fields.gap_squared)
        )

    def strange_partial(self, order: tuple[int, int, int], fields: MeanFields, inputs: Inputs) -> Scalar:
        """A partial derivative of the strange quarks' pressure, of this `order` in (mu, T, M^2)."""
        mass_squared = inputs.couplings.strange_mass(fields.sigma) ** 2
        terms = zip(fields.strange_potentials, self.strange, strict=True)
        return jnp.asarray(
            sum(
                fraction * gas.partial(order, mu, inputs.temperature, mass_squared)
                for (fraction, mu), gas in terms
            )
        )


def potential(unknowns: Unknowns, arguments: tuple[Inputs, Integrals, Flag]) -> Scalar:
    fields, ((couplings, baryons, temperature, y_e, muons), integrals, _) = MeanFields.of(unknowns), arguments
    mu_e = fields.down - fields.up
    total = baryons * (fields.up + 2 * fields.down)
    total -= mu_e**4 / 12 if y_e is None else mu_e * y_e * baryons
    if muons is not None:
        total -= muons * sea_pressure(mu_e**2 - MUON_MASS**2, jnp.float64(MUON_MASS**2)) / 3
    total += couplings.response * fields.sigma**2 * _log_remainder(couplings.nonlinear_term(fields.sigma))
    total -= integrals.strange_partial((0, 0, 0), fields, arguments[0])

    pi_t2 = (math.pi * temperature) ** 2
    light_pressure = sum(mu**2 * (mu**2 / 4 + pi_t2 / 2) + 7 / 60 * pi_t2**2 for mu in fields[:2])
    if integrals.pairs is None:
        return total - light_pressure
    assert couplings.pairing and fields.colour is not None and fields.gap_squared is not None
    (coupling, cutoff), mean = couplings.pairing, (fields.up + fields.down) / 2 + fields.colour
    total += 2 * baryons * fields.colour + (math.pi * cutoff) ** 2 * fields.gap_squared / (4 * coupling)
    return (
        total
        - light_pressure / 3
        - integrals.pairs.pressure(mean, mu_e / 2, temperature, fields.gap_squared, cutoff)
    )


def conditions(unknowns: Unknowns, arguments: tuple[Inputs, Integrals, Flag]) -> Unknowns:
    """The gradient of F, in a form that also vanishes at the solution if c = 0 or the gap is closed.

    The equation for sigma is sigma / (1 + u) = -dP_s/dM. In unpaired matter, that for the gap is Delta^2 = 0.
    """
    fields, (inputs, integrals, is_paired) = MeanFields.of(unknowns), arguments
    gradient, couplings = MeanFields.of(jax.grad(potential)(unknowns, arguments)), inputs.couplings
    scalar_density = (
        -2 * couplings.strange_mass(fields.sigma) * integrals.strange_partial((0, 0, 1), fields, inputs)
    )
    gradient = gradient._replace(
        sigma=fields.sigma / (1 + couplings.nonlinear_term(fields.sigma)) - scalar_density
    )
    if gradient.gap_squared is not None:
        gradient = gradient._replace(gap_squared=jnp.where(is_paired, gradient.gap_squared, unknowns[-1]))
    return gradient.unknowns


def _log_remainder(u: Scalar) -> Scalar:
    """(u - ln(1 + u)) / u^2, from its Taylor series at small u."""
    small = jnp.abs(u) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, u)
    series = jnp.polyval(jnp.array([(-1) ** k / (k + 2) for k in reversed(range(8))]), u)
    return jnp.where(small, series, (safe - jnp.log(1 + safe)) / safe**2)
