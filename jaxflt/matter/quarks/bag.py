"""The bag model, with a strange mass and first-order alpha_s terms (Farhi and Jaffe, PRD 30, 2379).

    f = B + sum over u, d, s of (mu_i n_i - P_i),      mu_s = mu_d,
    P_i = P_free(mu_i, T, m_i) - (2 alpha_s / pi) [mu_i^4 / 4 + mu_i^2 (pi T)^2 / 2 + 5 (pi T)^4 / 36].

f is stationary in the mu_i at n_u = (1 + Y_e) n_B and n_d + n_s = (2 - Y_e) n_B. The u and d quarks are
massless. Units are those of `quasiparticles`, in which densities and pressures omit a factor of 1 / pi^2.
In the code, `alpha_term` is 2 alpha_s / pi and `pi_t2` is (pi T)^2.
"""

import math
from typing import ClassVar

import jax.numpy as jnp

from ...constants import HBAR_C3
from ...numerics.arrays import Flag, Parameter, Scalar
from ...numerics.elementary import cubic_root, floored
from ...numerics.fermi import Gas, pressure_partials
from ...numerics.ideal_gas import DENSITY_FLOOR, TOLERANCE
from ...numerics.implicit import Unknowns, stationary_point, stationary_value
from ...numerics.roots import bracketed_root, frozen
from ...thermo import ColdEoS, Composition, Domain, FreeEnergy, Parametrised, QuarkModel, built_in, status_of
from .quasiparticles import QUARK_UNIT, Quasiparticles, cold_beta_equilibrium


class _BagParameters(Parametrised):
    file_section: ClassVar[str | None] = "cold"

    bag_root: Parameter = built_in(above=0.0, unit="MeV", scale=50.0, meaning="B^(1/4)")
    # The pressure of cold, massless quarks vanishes at alpha_s = pi / 2.
    alpha_s: Parameter = built_in(0.0, low=0.0, high=1.5, scale=0.5, meaning="the strong coupling")
    m_s: Parameter = built_in(100.0, low=0.0, unit="MeV", scale=100.0, meaning="the strange quark's mass")

    @property
    def _alpha_term(self) -> Scalar:
        """2 alpha_s / pi, the fraction by which alpha_s lowers a massless flavour's density at fixed mu."""
        return 2 * self.alpha_s / math.pi


class ColdBag(_BagParameters, ColdEoS):
    """The bag model at T = 0 in beta equilibrium, with massless electrons."""

    confines: ClassVar[bool] = True

    def energy_density(self, n_b: Scalar) -> Scalar:
        quarks = Quasiparticles(jnp.array([0.0, 0.0, self.m_s**2]), jnp.ones(()))
        energy, exists = cold_beta_equilibrium(quarks, n_b, self._alpha_term)
        return jnp.where(exists, energy + self.bag_root**4 / HBAR_C3, jnp.nan)

    def hot_form(self) -> "Bag":
        return Bag(self.bag_root, self.alpha_s, self.m_s)


class Bag(_BagParameters, QuarkModel):
    """The bag model at any temperature, with antiquarks and without gluons or leptons.

    Each flavour's alpha_s term is that of massless quarks. In dilute, cold matter it exceeds the free
    strange quarks' density. Where it makes n_s negative, the point is outside the domain.
    """

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        baryons, alpha_term = n_b / QUARK_UNIT, self._alpha_term
        pi_t2 = (math.pi * temperature) ** 2
        up_arguments = (floored((1 + y_e) * baryons, DENSITY_FLOOR) / (1 - alpha_term), pi_t2)
        f_u = (1 - alpha_term) * stationary_value(
            _up_free_energy, (cubic_root(*frozen(up_arguments[::-1])),), up_arguments
        )

        n_ds = floored((2 - y_e) * baryons, DENSITY_FLOOR)
        n, t, mass, frozen_alpha_term = frozen((n_ds, temperature, jnp.abs(self.m_s), alpha_term))
        mu, converged = _solve_mu_down(n, t, mass, frozen_alpha_term)
        gas = Gas.at(mu - mass, t, mass)
        arguments = (n_ds, temperature, alpha_term, self.m_s**2, gas)
        f_ds = stationary_value(_ds_free_energy, (mu,), arguments)
        (mu,) = stationary_point(_ds_free_energy, (mu,), arguments)
        y_s = (gas.density(mu, temperature, self.m_s**2) - alpha_term * mu * (mu**2 + pi_t2)) / baryons

        # The pressure at mu = 0: that of u and d, and the alpha_s term of all three flavours.
        radiation = 7 / 60 * pi_t2**2 * (2 - 3 * 50 / 42 * alpha_term)
        return FreeEnergy(
            QUARK_UNIT * (f_u + f_ds - radiation) + self.bag_root**4 / HBAR_C3,
            composition=Composition.of_quarks(y_e, y_s, m_s=self.m_s),
            status=status_of(inside=(y_s >= 0) & (alpha_term < 1), converged=converged),
        )

    def domain(self) -> Domain:
        return Domain(y_e=(-1.0, 2.0))

    def domain_rules(self) -> list[str]:
        return ["the bag's alpha_s term must leave n_s >= 0"]


def _massless_pressure(mu: Scalar, pi_t2: Scalar) -> Scalar:
    """The terms of a free, massless flavour's pressure that depend on mu."""
    return mu**2 * (mu**2 / 4 + pi_t2 / 2)


def _up_free_energy(unknowns: Unknowns, arguments: tuple[Scalar, Scalar]) -> Scalar:
    (mu,), (density, pi_t2) = unknowns, arguments
    return mu * density - _massless_pressure(mu, pi_t2)


def _ds_free_energy(unknowns: Unknowns, arguments: tuple) -> Scalar:
    (mu,), (density, temperature, alpha_term, mass_squared, gas) = unknowns, arguments
    massless = (1 - 2 * alpha_term) * _massless_pressure(mu, (math.pi * temperature) ** 2)
    return mu * density - massless - gas.pressure(mu, temperature, mass_squared)


def _solve_mu_down(
    density: Scalar, temperature: Scalar, mass: Scalar, alpha_term: Scalar
) -> tuple[Scalar, Flag]:
    """Solve n_d + n_s = `density` for mu_d = mu_s, and say whether the solve converged."""
    pi_t2 = (math.pi * temperature) ** 2

    def density_residual(mu: Scalar) -> tuple[Scalar, Scalar]:
        n_s, slope = pressure_partials([(1, 0, 0), (2, 0, 0)], mu - mass, temperature, mass)
        weight = 1 - 2 * alpha_term
        return n_s + weight * mu * (mu**2 + pi_t2) - density, slope + weight * (3 * mu**2 + pi_t2)

    # mu is lowest if the strange quarks are massless, and highest if there are none.
    low = cubic_root(pi_t2, density / (2 - 2 * alpha_term))
    high = cubic_root(pi_t2, density / (1 - alpha_term))
    guess = low
    # The guess takes Newton steps on the expansion to m_s^4, whose last term interpolates cold and hot.
    for _ in range(2):
        residual = (2 - 2 * alpha_term) * guess * (guess**2 + pi_t2) - density
        residual += mass**2 * guess * (0.375 * mass**2 / (guess**2 + 0.238 * pi_t2) - 1.5)
        slope = (2 - 2 * alpha_term) * (3 * guess**2 + pi_t2)
        guess = jnp.clip(guess - residual / jnp.maximum(slope - 1.5 * mass**2, slope / 2), low, high)
    return bracketed_root(
        density_residual, guess, low / 2, 2 * high, tolerance=TOLERANCE * (low + temperature)
    )
