"""The function whose stationary value is the free energy of quarks with a responding mass and a gap.

Units are those of `quasiparticles`. It is a maximum in the chemical potentials, and then a minimum in the
strange quarks' scalar density and in the squared gap.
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

# What Newton's method needs, which never moves T.
_SEARCHED = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)]
_SERIES_BELOW = 0.01


class Couplings(NamedTuple):
    mass: Scalar  # M_0
    response: Scalar  # c, in MeV^-2
    nonlinearity: Scalar  # d
    pairing: tuple[Scalar, Scalar] | None = None  # G L^2 and L

    def excess(self, scalar: Scalar) -> Scalar:
        """d X / M_0, where the mass has fallen by X = c `scalar`."""
        return self.nonlinearity * self.response * scalar / self.mass

    def strange_mass(self, scalar: Scalar) -> Scalar:
        return self.mass - self.response * scalar


class Setting(NamedTuple):
    couplings: Couplings
    baryons: Scalar
    temperature: Scalar
    y_e: Scalar | None  # None is beta equilibrium with cold, massless electrons
    muons: Scalar | None = None  # there, 1 adds them


class MeanFields(NamedTuple):
    """The unknowns. Without pairing, the last two are None."""

    up: Scalar  # the chemical potentials of blue quarks
    down: Scalar
    scalar: Scalar  # X / c, which is the scalar density times 1 + d X / M_0
    colour: Scalar | None = None  # mu_8, by which red and green quarks lie higher
    gap_squared: Scalar | None = None

    @classmethod
    def of(cls, unknowns: Unknowns) -> "MeanFields":
        up, down, *rest = unknowns
        return cls(up, down, rest[0]) if len(rest) == 1 else cls(up, down, rest[1], rest[0], rest[2])

    @property
    def unknowns(self) -> Unknowns:
        """With the chemical potentials first, so that they are solved without pivoting."""
        ordered = self.up, self.down, self.colour, self.scalar, self.gap_squared
        return tuple(x for x in ordered if x is not None)

    @property
    def strange_potentials(self) -> list[tuple[float, Scalar]]:
        """Each with its share of the colours."""
        if self.colour is None:
            return [(1.0, self.down)]
        return [(1 / 3, self.down), (2 / 3, self.down + self.colour)]


class Integrals(NamedTuple):
    """Taken on plain values of the fields, and differentiated through their partial derivatives."""

    strange: list[Gas]
    pairs: PairedGas | None

    @classmethod
    def at(cls, fields: MeanFields, setting: Setting, *, searching: bool) -> "Integrals":
        mass, temperature = setting.couplings.strange_mass(fields.scalar), setting.temperature

        def gas(nu: Scalar) -> Gas:
            if not searching:
                return Gas.at(nu, temperature, mass, mass_moves=True)
            return Gas(
                mass, dict(zip(_SEARCHED, pressure_partials(_SEARCHED, nu, temperature, mass), strict=True))
            )

        strange = [gas(mu - mass) for _, mu in fields.strange_potentials]
        if fields.gap_squared is None:
            return cls(strange, None)
        groups = [_SEARCHED] if searching else [[*orders_of(0), *orders_of(1), *orders_of(2)], orders_of(3)]
        return cls(
            strange, PairedGas.at(groups, (fields.down - fields.up) / 2, temperature, fields.gap_squared)
        )

    def of_strange(self, order: tuple[int, int, int], fields: MeanFields, setting: Setting) -> Scalar:
        """A partial derivative of their pressure, in mu, T and M^2."""
        mass_squared = setting.couplings.strange_mass(fields.scalar) ** 2
        terms = zip(fields.strange_potentials, self.strange, strict=True)
        return jnp.asarray(
            sum(
                share * gas.partial(order, mu, setting.temperature, mass_squared)
                for (share, mu), gas in terms
            )
        )


def potential(unknowns: Unknowns, arguments: tuple[Setting, Integrals, Flag]) -> Scalar:
    fields, ((couplings, baryons, temperature, y_e, muons), integrals, _) = MeanFields.of(unknowns), arguments
    mu_e = fields.down - fields.up
    total = baryons * (fields.up + 2 * fields.down)
    total -= mu_e**4 / 12 if y_e is None else mu_e * y_e * baryons
    if muons is not None:
        total -= muons * sea_pressure(mu_e**2 - MUON_MASS**2, jnp.float64(MUON_MASS**2)) / 3
    total += couplings.response * fields.scalar**2 * _softened(couplings.excess(fields.scalar))
    total -= integrals.of_strange((0, 0, 0), fields, arguments[0])

    heat = (math.pi * temperature) ** 2
    light = sum(mu**2 * (mu**2 / 4 + heat / 2) + 7 / 60 * heat**2 for mu in fields[:2])
    if integrals.pairs is None:
        return total - light
    assert couplings.pairing and fields.colour is not None and fields.gap_squared is not None
    (strength, cutoff), mean = couplings.pairing, (fields.up + fields.down) / 2 + fields.colour
    total += 2 * baryons * fields.colour + (math.pi * cutoff) ** 2 * fields.gap_squared / (4 * strength)
    return (
        total - light / 3 - integrals.pairs.pressure(mean, mu_e / 2, temperature, fields.gap_squared, cutoff)
    )


def conditions(unknowns: Unknowns, arguments: tuple[Setting, Integrals, Flag]) -> Unknowns:
    """The potential's gradient, but in a form that also holds at c = 0, and where the gap is closed."""
    fields, (setting, integrals, is_paired) = MeanFields.of(unknowns), arguments
    slopes, couplings = MeanFields.of(jax.grad(potential)(unknowns, arguments)), setting.couplings
    density = -2 * couplings.strange_mass(fields.scalar) * integrals.of_strange((0, 0, 1), fields, setting)
    slopes = slopes._replace(scalar=fields.scalar / (1 + couplings.excess(fields.scalar)) - density)
    if slopes.gap_squared is not None:
        slopes = slopes._replace(gap_squared=jnp.where(is_paired, slopes.gap_squared, unknowns[-1]))
    return slopes.unknowns


def _softened(u: Scalar) -> Scalar:
    """(u - ln(1 + u)) / u^2."""
    small = jnp.abs(u) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, u)
    series = jnp.polyval(jnp.array([(-1) ** k / (k + 2) for k in reversed(range(8))]), u)
    return jnp.where(small, series, (safe - jnp.log(1 + safe)) / safe**2)
