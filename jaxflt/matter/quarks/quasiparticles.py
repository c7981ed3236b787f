"""Free u, d and s quasiparticles of energy v sqrt(p^2 + M_i^2), with mu_d = mu_s.

Natural units: momenta in MeV, and densities per unit of 1 / pi^2, so that n_i = k_i^3.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...constants import HBAR_C3, MUON_MASS
from ...numerics.arrays import Flag, Scalar
from ...numerics.elementary import cbrt, floored, inverse_cbrt, positive_sqrt
from ...numerics.fermi_sea import sea_energy, sea_pressure
from ...numerics.ideal_gas import EMPTY, ideal_gas
from ...numerics.implicit import Unknowns, implicit_root, stationary_value
from ...numerics.roots import bracketed_root, frozen, unless, with_slope
from ...thermo import Composition, FreeEnergy, status_of

QUARK_UNIT = 1 / (math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 6, from MeV^3 to fm^-3
# Y_e. With full statistics, hot matter may hold more anti-u than u.
CHARGES = {"sommerfeld": (-1.0, 2.0), "fermi-dirac": (-20.0, 2.0)}

# Added to T^2 (MeV^2). It leaves a trace of 1e-25 or so below a flavour's threshold, so that the
# threshold needs no special case and has finite gradients.
_TRACE_OF_HEAT = 1e-14
_RATIO_LIMIT = 1e12  # k_s / k_d stays between this and its inverse
_TOLERANCE = 1e-6


class Quasiparticles(NamedTuple):
    mass_squared: Float[Array, " 3"]  # MeV^2, signed
    velocity: Scalar

    def composition(self, y_e: Scalar, y_s: Scalar) -> Composition:
        m_u, m_d, m_s = positive_sqrt(self.mass_squared) - positive_sqrt(-self.mass_squared)
        return Composition.of_quarks(y_e, y_s, m_u=m_u, m_d=m_d, m_s=m_s)


def sommerfeld(quarks: Quasiparticles, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    """The free energy to order T^2."""
    up, down, strange = quarks.mass_squared
    heat = math.pi**2 * (temperature**2 + _TRACE_OF_HEAT) / (2 * quarks.velocity**2)
    k_up = cbrt(floored((1 + y_e) * n_b / QUARK_UNIT, EMPTY))
    k_shared = cbrt(floored((2 - y_e) * n_b / QUARK_UNIT, EMPTY))

    # With M^2 < 0 a flavour needs k > |M|. Outside, compute massless quarks, to keep gradients finite.
    least_down, least_strange = (positive_sqrt(-frozen(m2)) ** 3 for m2 in (down, strange))
    inside = (k_up**2 + up > 0) & (k_shared**3 > least_down + least_strange)
    up, down, strange = (jnp.where(inside, m2, 0.0) for m2 in (up, down, strange))

    arguments = (k_shared, heat, down, strange)
    ratio, converged = _solve_ratio(*frozen(arguments))
    density = _flavour(k_up, heat, up) + stationary_value(
        _down_and_strange, (ratio,), arguments, condition=_balance
    )
    (ratio,) = implicit_root(_balance, (ratio,), arguments)
    return FreeEnergy(
        QUARK_UNIT * quarks.velocity * density,
        composition=quarks.composition(y_e, (2 - y_e) * ratio**3 / (1 + ratio**3)),
        status=status_of(inside=inside, converged=converged),
    )


def _flavour(k: Scalar, heat: Scalar, mass_squared: Scalar) -> Scalar:
    return sea_energy(k, mass_squared) - heat * k * jnp.sqrt(k**2 + mass_squared)


def _down_and_strange(unknowns: Unknowns, arguments: tuple[Scalar, ...]) -> Scalar:
    """Their free energy, where k_s = ratio k_d and k_d^3 + k_s^3 = k_shared^3."""
    (ratio,), (k_shared, heat, down, strange) = unknowns, arguments
    k_down = k_shared * inverse_cbrt(1 + ratio**3)
    return _flavour(k_down, heat, down) + _flavour(ratio * k_down, heat, strange)


def _balance(unknowns: Unknowns, arguments: tuple[Scalar, ...]) -> Unknowns:
    return _imbalance(*unknowns, *arguments)[:1]


def _solve_ratio(k_shared: Scalar, heat: Scalar, down: Scalar, strange: Scalar) -> tuple[Scalar, Flag]:
    """k_s / k_d at mu_s = mu_d. A few unrolled Newton steps solve dense matter without a loop."""
    arguments = (k_shared, heat, down, strange)
    single = [x.astype(jnp.float32) for x in arguments]
    ratio = jnp.float32(1)
    for _ in range(3):
        gap, slope = _imbalance(ratio, *single)
        ratio -= gap / slope
    seed = ratio.astype(jnp.float64)
    gap, slope = _imbalance(seed, *arguments)
    ratio = seed - gap / slope
    converged = jnp.abs(ratio - seed) < _TOLERANCE * seed

    def search(first: tuple[Scalar, Flag]) -> tuple[Scalar, Flag]:
        least_down, least_strange = (positive_sqrt(-m2) ** 3 / k_shared**3 for m2 in (down, strange))
        low = cbrt(least_strange / (1 - least_strange) + _RATIO_LIMIT**-3)
        high = inverse_cbrt(least_down / (1 - least_down) + _RATIO_LIMIT**-3)
        guess = jnp.where((first[0] > low) & (first[0] < high), first[0], jnp.sqrt(low * high))
        return bracketed_root(
            lambda ratio: _imbalance(ratio, *arguments),
            guess,
            low,
            high,
            tolerance=_TOLERANCE / 10,
            geometric=True,
        )

    return unless(converged, search, (ratio, converged))


def _imbalance(
    ratio: Scalar, k_shared: Scalar, heat: Scalar, down: Scalar, strange: Scalar
) -> tuple[Scalar, Scalar]:
    """(mu_s - mu_d) / v, and its slope in the ratio."""

    def potential(k: Scalar, mass_squared: Scalar) -> tuple[Scalar, Scalar]:
        energy = jnp.sqrt(k**2 + mass_squared)
        inverse = 1 / (k * energy)
        over_k, over_energy = inverse * energy, inverse * k
        speed = k * over_energy
        value = energy - heat / 3 * (energy * over_k**2 + over_energy)
        return value, k * speed + heat / 3 * (2 * energy * over_k**2 + over_energy * (speed**2 - 1))

    share = inverse_cbrt(1 + ratio**3)
    mu_down, stiff_down = potential(k_shared * share, down)
    mu_strange, stiff_strange = potential(k_shared * share * ratio, strange)
    return mu_strange - mu_down, share**3 * (stiff_strange / ratio + stiff_down * ratio**2)


def fermi_dirac(quarks: Quasiparticles, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    """The free energy with full statistics and antiquarks: v times the free gas at T / v."""
    inside = jnp.all(quarks.mass_squared >= 0)
    up, down, strange = jnp.where(inside, quarks.mass_squared, 0.0)
    baryons, temperature = n_b / QUARK_UNIT, temperature / quarks.velocity
    ups = ideal_gas((1 + y_e) * baryons, temperature, [up], may_be_massless=True)
    others = ideal_gas((2 - y_e) * baryons, temperature, [down, strange], may_be_massless=True)
    return FreeEnergy(
        QUARK_UNIT * quarks.velocity * (ups.free_energy + others.free_energy),
        composition=quarks.composition(y_e, others.densities[1] / baryons),
        status=status_of(inside=inside, converged=ups.converged & others.converged),
    )


class ColdLeptons(NamedTuple):
    """Massless electrons and any muons at T = 0, as functions of their chemical potential."""

    muon_mass: Scalar | None

    @classmethod
    def of(cls, muons: bool) -> "ColdLeptons":
        return cls(jnp.float64(MUON_MASS) if muons else None)

    def charge(self, mu_e: Scalar) -> Scalar:
        """Their density."""
        return (mu_e**3 + (0.0 if self.muon_mass is None else positive_sqrt(self._muon_sea(mu_e)) ** 3)) / 3

    def energy(self, mu_e: Scalar) -> Scalar:
        if self.muon_mass is None:
            return mu_e**4 / 4
        return (
            mu_e * self.charge(mu_e)
            - mu_e**4 / 12
            - sea_pressure(self._muon_sea(mu_e), self.muon_mass**2) / 3
        )

    def _muon_sea(self, mu_e: Scalar) -> Scalar:
        """k^2, which is negative below the threshold."""
        assert self.muon_mass is not None
        return mu_e * jnp.abs(mu_e) - self.muon_mass**2


class _Cold(NamedTuple):
    quarks: Quasiparticles
    baryons: Scalar
    softening: Scalar
    leptons: ColdLeptons


def cold_beta_equilibrium(
    quarks: Quasiparticles, n_b: Scalar, softening: Any = 0.0, *, muons: bool = False
) -> tuple[Scalar, Flag]:
    """The energy density with massless electrons and any `muons` (MeV/fm^3), and whether that state exists.

    The unknown is mu_e, which passes smoothly through zero where n_e does not. `softening` is the share
    of a massless flavour's pressure that a bag's alpha_s takes from each.
    """
    cold = _Cold(quarks, n_b / QUARK_UNIT, softening, ColdLeptons.of(muons))
    plain = frozen(cold)
    k = cbrt(plain.baryons)
    least_up = positive_sqrt(-plain.quarks.mass_squared[0]) ** 3
    mu_e, exists = bracketed_root(
        with_slope(lambda mu_e: _surplus(mu_e, plain)),
        guess=jnp.where(least_up < plain.baryons, 0.0, 1.8 * k),
        low=jnp.cbrt(3 * (least_up - plain.baryons)),
        high=6 ** (1 / 3) * k,
        tolerance=1e-10 * k,
    )
    exists &= _cold_momenta(mu_e, plain)[1] > 0
    quarks = quarks._replace(mass_squared=jnp.where(exists, quarks.mass_squared, 0.0))
    energy = stationary_value(
        _cold_energy,
        (jnp.where(exists, mu_e, 0.0),),
        cold._replace(quarks=quarks),
        condition=lambda x, cold: (_surplus(x[0], cold),),
    )
    return QUARK_UNIT * energy, exists


def _cold_momenta(mu_e: Scalar, cold: _Cold) -> tuple:
    """k_u, the Fermi energy of d and s over v, and their k^2, which is negative below a threshold."""
    up, *others = cold.quarks.mass_squared
    k_up = cbrt((cold.baryons + cold.leptons.charge(mu_e)) / (1 - cold.softening))
    up_energy, step = jnp.sqrt(k_up**2 + up), mu_e / cold.quarks.velocity
    return k_up, up_energy + step, [k_up**2 + (up - m2) + step * (2 * up_energy + step) for m2 in others]


def _surplus(mu_e: Scalar, cold: _Cold) -> Scalar:
    _, energy, k_squared = _cold_momenta(mu_e, cold)
    held = sum(positive_sqrt(w) ** 3 for w in k_squared) - 2 * cold.softening * energy**3
    return jnp.where(energy > 0, held, 0.0) + cold.leptons.charge(mu_e) - 2 * cold.baryons


def _cold_energy(unknowns: Unknowns, cold: _Cold) -> Scalar:
    (mu_e,), (quarks, baryons, softening, _) = unknowns, cold
    up, *others = quarks.mass_squared
    k_up, energy, k_squared = _cold_momenta(mu_e, cold)
    pressure = sum(sea_pressure(w, m2) for w, m2 in zip(k_squared, others, strict=True))
    down_and_strange = (
        energy * (2 * baryons - cold.leptons.charge(mu_e)) - pressure + softening * energy**4 / 2
    )
    quark_energy = (1 - softening) * sea_energy(k_up, up) + down_and_strange
    return quarks.velocity * quark_energy + cold.leptons.energy(mu_e)
