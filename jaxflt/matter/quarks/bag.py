"""The bag model, with a strange mass and first-order alpha_s terms (Farhi and Jaffe, PRD 30, 2379).

Natural units inside, as in `quasiparticles`.
"""

import math
from typing import ClassVar

import jax.numpy as jnp

from ...constants import HBAR_C3
from ...numerics.arrays import Flag, Parameter, Scalar
from ...numerics.elementary import cubic_root, floored
from ...numerics.fermi import Gas, pressure_partials
from ...numerics.ideal_gas import EMPTY, TOLERANCE
from ...numerics.implicit import Unknowns, stationary_point, stationary_value
from ...numerics.roots import bracketed_root, frozen
from ...thermo import ColdEoS, Composition, Domain, FreeEnergy, Parametrised, QuarkModel, built_in, status_of
from .quasiparticles import QUARK_UNIT, Quasiparticles, cold_beta_equilibrium


class _BagParameters(Parametrised):
    file_section: ClassVar[str | None] = "cold"

    bag_root: Parameter = built_in(above=0.0, unit="MeV", scale=50.0, meaning="B^(1/4)")
    # Quarks have no pressure left at pi / 2.
    alpha_s: Parameter = built_in(0.0, low=0.0, high=1.5, scale=0.5, meaning="the strong coupling")
    m_s: Parameter = built_in(100.0, low=0.0, unit="MeV", scale=100.0, meaning="the strange quark's mass")

    @property
    def _softening(self) -> Scalar:
        """The share of a massless flavour's density, at given mu, that alpha_s takes away."""
        return 2 * self.alpha_s / math.pi


class ColdBag(_BagParameters, ColdEoS):
    """The bag model at T = 0 in beta equilibrium, with massless electrons."""

    confines: ClassVar[bool] = True

    def energy_density(self, n_b: Scalar) -> Scalar:
        quarks = Quasiparticles(jnp.array([0.0, 0.0, self.m_s**2]), jnp.ones(()))
        energy, exists = cold_beta_equilibrium(quarks, n_b, self._softening)
        return jnp.where(exists, energy + self.bag_root**4 / HBAR_C3, jnp.nan)

    def hot_form(self) -> "Bag":
        return Bag(self.bag_root, self.alpha_s, self.m_s)


class Bag(_BagParameters, QuarkModel):
    """The bag model at any temperature, with antiquarks and without gluons or leptons.

    Each flavour's alpha_s term is that of massless quarks. In thin, cold matter it outweighs the
    strange quarks themselves; where it makes n_s negative, the point is outside the domain.
    """

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        baryons, softening = n_b / QUARK_UNIT, self._softening
        heat = (math.pi * temperature) ** 2
        ups = (floored((1 + y_e) * baryons, EMPTY) / (1 - softening), heat)
        up_energy = (1 - softening) * stationary_value(_up_energy, (cubic_root(*frozen(ups[::-1])),), ups)

        shared = floored((2 - y_e) * baryons, EMPTY)
        n, t, mass, plain_softening = frozen((shared, temperature, jnp.abs(self.m_s), softening))
        mu, converged = _solve_mu_down(n, t, mass, plain_softening)
        gas = Gas.at(mu - mass, t, mass)
        arguments = (shared, temperature, softening, self.m_s**2, gas)
        other_energy = stationary_value(_down_and_strange_energy, (mu,), arguments)
        (mu,) = stationary_point(_down_and_strange_energy, (mu,), arguments)
        y_s = (gas.density(mu, temperature, self.m_s**2) - softening * mu * (mu**2 + heat)) / baryons

        # The pressure at mu = 0: that of u and d, and the alpha_s term of all three flavours.
        radiation = 7 / 60 * heat**2 * (2 - 3 * 50 / 42 * softening)
        return FreeEnergy(
            QUARK_UNIT * (up_energy + other_energy - radiation) + self.bag_root**4 / HBAR_C3,
            composition=Composition.of_quarks(y_e, y_s, m_s=self.m_s),
            status=status_of(inside=(y_s >= 0) & (softening < 1), converged=converged),
        )

    def domain(self) -> Domain:
        return Domain(y_e=(-1.0, 2.0))

    def domain_rules(self) -> list[str]:
        return ["the bag's alpha_s term must leave n_s >= 0"]


def _massless_pressure(mu: Scalar, heat: Scalar) -> Scalar:
    """The part that depends on mu, with `heat` = (pi T)^2."""
    return mu**2 * (mu**2 / 4 + heat / 2)


def _up_energy(unknowns: Unknowns, arguments: tuple[Scalar, Scalar]) -> Scalar:
    (mu,), (density, heat) = unknowns, arguments
    return mu * density - _massless_pressure(mu, heat)


def _down_and_strange_energy(unknowns: Unknowns, arguments: tuple) -> Scalar:
    (mu,), (density, temperature, softening, mass_squared, gas) = unknowns, arguments
    massless = (1 - 2 * softening) * _massless_pressure(mu, (math.pi * temperature) ** 2)
    return mu * density - massless - gas.pressure(mu, temperature, mass_squared)


def _solve_mu_down(
    density: Scalar, temperature: Scalar, mass: Scalar, softening: Scalar
) -> tuple[Scalar, Flag]:
    heat = (math.pi * temperature) ** 2

    def surplus(mu: Scalar) -> tuple[Scalar, Scalar]:
        strange, slope = pressure_partials([(1, 0, 0), (2, 0, 0)], mu - mass, temperature, mass)
        weight = 1 - 2 * softening
        return strange + weight * mu * (mu**2 + heat) - density, slope + weight * (3 * mu**2 + heat)

    # mu is lowest if the strange quarks are massless, and highest if there are none.
    low = cubic_root(heat, density / (2 - 2 * softening))
    high = cubic_root(heat, density / (1 - softening))
    guess = low
    for _ in range(2):  # Newton's method on the expansion to M^4, whose last term has both limits right
        miss = (2 - 2 * softening) * guess * (guess**2 + heat) - density
        miss += mass**2 * guess * (0.375 * mass**2 / (guess**2 + 0.238 * heat) - 1.5)
        slope = (2 - 2 * softening) * (3 * guess**2 + heat)
        guess = jnp.clip(guess - miss / jnp.maximum(slope - 1.5 * mass**2, slope / 2), low, high)
    return bracketed_root(surplus, guess, low / 2, 2 * high, tolerance=TOLERANCE * (low + temperature))
