"""Free u, d and s quasiparticles of energy v sqrt(p^2 + M_i^2), with mu_d = mu_s.

Momenta are in MeV. Densities and pressures omit a factor of 1 / pi^2, so that n_i = k_i^3 at Fermi momentum
k_i. Baryon number and charge fix n_u = (1 + Y_e) n_B and n_d + n_s = (2 - Y_e) n_B.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...constants import HBAR_C3, MUON_MASS
from ...numerics.arrays import Flag, Scalar
from ...numerics.elementary import cbrt, floored, inverse_cbrt, positive_sqrt
from ...numerics.fermi_sea import sea_energy, sea_pressure
from ...numerics.ideal_gas import DENSITY_FLOOR, ideal_gas
from ...numerics.implicit import Unknowns, implicit_root, stationary_value
from ...numerics.roots import bracketed_root, frozen, unless, with_slope
from ...thermo import Composition, FreeEnergy, status_of

QUARK_UNIT = 1 / (math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 6, from MeV^3 to fm^-3
# The range of Y_e in each thermal form. With Fermi-Dirac statistics, anti-u may outnumber u.
Y_E_RANGES = {"sommerfeld": (-1.0, 2.0), "fermi-dirac": (-20.0, 2.0)}

# Added to T^2 (MeV^2). It leaves a trace of 1e-25 or so below a flavour's threshold, so that the
# threshold needs no special case and has finite gradients.
_T_SQUARED_OFFSET = 1e-14
_RATIO_LIMIT = 1e12  # k_s / k_d stays between this and its inverse
_TOLERANCE = 1e-6


class Quasiparticles(NamedTuple):
    mass_squared: Float[Array, " 3"]  # MeV^2, signed
    velocity: Scalar

    def composition(self, y_e: Scalar, y_s: Scalar) -> Composition:
        m_u, m_d, m_s = positive_sqrt(self.mass_squared) - positive_sqrt(-self.mass_squared)
        return Composition.of_quarks(y_e, y_s, m_u=m_u, m_d=m_d, m_s=m_s)


def sommerfeld(quarks: Quasiparticles, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    """The free energy to order T^2 (the Sommerfeld expansion), minimised over k_s / k_d.

    f = v sum_i [e_free(k_i, M_i) - tau k_i E_i],    E_i = sqrt(k_i^2 + M_i^2),    tau = (pi T / v)^2 / 2
    """
    m2_u, m2_d, m2_s = quarks.mass_squared
    tau = math.pi**2 * (temperature**2 + _T_SQUARED_OFFSET) / (2 * quarks.velocity**2)
    k_up = cbrt(floored((1 + y_e) * n_b / QUARK_UNIT, DENSITY_FLOOR))
    k_ds = cbrt(floored((2 - y_e) * n_b / QUARK_UNIT, DENSITY_FLOOR))

    # With M^2 < 0 a flavour needs k > |M|. Outside, compute massless quarks, to keep gradients finite.
    min_n_d, min_n_s = (positive_sqrt(-frozen(m2)) ** 3 for m2 in (m2_d, m2_s))
    inside = (k_up**2 + m2_u > 0) & (k_ds**3 > min_n_d + min_n_s)
    m2_u, m2_d, m2_s = (jnp.where(inside, m2, 0.0) for m2 in (m2_u, m2_d, m2_s))

    arguments = (k_ds, tau, m2_d, m2_s)
    ratio, converged = _solve_ratio(*frozen(arguments))
    density = _flavour_free_energy(k_up, tau, m2_u) + stationary_value(
        _ds_free_energy, (ratio,), arguments, condition=_equilibrium_condition
    )
    (ratio,) = implicit_root(_equilibrium_condition, (ratio,), arguments)
    return FreeEnergy(
        QUARK_UNIT * quarks.velocity * density,
        composition=quarks.composition(y_e, (2 - y_e) * ratio**3 / (1 + ratio**3)),
        status=status_of(inside=inside, converged=converged),
    )


def _flavour_free_energy(k: Scalar, tau: Scalar, mass_squared: Scalar) -> Scalar:
    return sea_energy(k, mass_squared) - tau * k * jnp.sqrt(k**2 + mass_squared)


def _ds_free_energy(unknowns: Unknowns, arguments: tuple[Scalar, ...]) -> Scalar:
    """f / v of the d and s quarks, where k_s = ratio k_d and k_d^3 + k_s^3 = k_ds^3."""
    (ratio,), (k_ds, tau, m2_d, m2_s) = unknowns, arguments
    k_down = k_ds * inverse_cbrt(1 + ratio**3)
    return _flavour_free_energy(k_down, tau, m2_d) + _flavour_free_energy(ratio * k_down, tau, m2_s)


def _equilibrium_condition(unknowns: Unknowns, arguments: tuple[Scalar, ...]) -> Unknowns:
    return _mu_difference(*unknowns, *arguments)[:1]


def _solve_ratio(k_ds: Scalar, tau: Scalar, m2_d: Scalar, m2_s: Scalar) -> tuple[Scalar, Flag]:
    """Solve mu_s = mu_d for k_s / k_d. Unrolled Newton steps suffice in dense matter, with no loop."""
    arguments = (k_ds, tau, m2_d, m2_s)
    in_float32 = [x.astype(jnp.float32) for x in arguments]
    ratio = jnp.float32(1)
    for _ in range(3):
        residual, slope = _mu_difference(ratio, *in_float32)
        ratio -= residual / slope
    seed = ratio.astype(jnp.float64)
    residual, slope = _mu_difference(seed, *arguments)
    ratio = seed - residual / slope
    converged = jnp.abs(ratio - seed) < _TOLERANCE * seed

    def bracketed_search(first: tuple[Scalar, Flag]) -> tuple[Scalar, Flag]:
        min_n_d, min_n_s = (positive_sqrt(-m2) ** 3 / k_ds**3 for m2 in (m2_d, m2_s))
        low = cbrt(min_n_s / (1 - min_n_s) + _RATIO_LIMIT**-3)
        high = inverse_cbrt(min_n_d / (1 - min_n_d) + _RATIO_LIMIT**-3)
        guess = jnp.where((first[0] > low) & (first[0] < high), first[0], jnp.sqrt(low * high))
        return bracketed_root(
            lambda ratio: _mu_difference(ratio, *arguments),
            guess,
            low,
            high,
            tolerance=_TOLERANCE / 10,
            geometric=True,
        )

    return unless(converged, bracketed_search, (ratio, converged))


def _mu_difference(
    ratio: Scalar, k_ds: Scalar, tau: Scalar, m2_d: Scalar, m2_s: Scalar
) -> tuple[Scalar, Scalar]:
    """(mu_s - mu_d) / v, and its derivative with respect to k_s / k_d."""

    def chemical_potential(k: Scalar, mass_squared: Scalar) -> tuple[Scalar, Scalar]:
        """One flavour's mu / v = E - (tau / 3) (E / k^2 + 1 / E), and its derivative in ln k."""
        energy = jnp.sqrt(k**2 + mass_squared)
        inverse = 1 / (k * energy)
        over_k, over_energy = inverse * energy, inverse * k
        speed = k * over_energy
        value = energy - tau / 3 * (energy * over_k**2 + over_energy)
        return value, k * speed + tau / 3 * (2 * energy * over_k**2 + over_energy * (speed**2 - 1))

    k_down_ratio = inverse_cbrt(1 + ratio**3)
    mu_down, slope_down = chemical_potential(k_ds * k_down_ratio, m2_d)
    mu_strange, slope_strange = chemical_potential(k_ds * k_down_ratio * ratio, m2_s)
    return mu_strange - mu_down, k_down_ratio**3 * (slope_strange / ratio + slope_down * ratio**2)


def fermi_dirac(quarks: Quasiparticles, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    """The free energy with Fermi-Dirac statistics and antiquarks: v times that of a free gas at T / v."""
    inside = jnp.all(quarks.mass_squared >= 0)
    m2_u, m2_d, m2_s = jnp.where(inside, quarks.mass_squared, 0.0)
    baryons, temperature = n_b / QUARK_UNIT, temperature / quarks.velocity
    u_gas = ideal_gas((1 + y_e) * baryons, temperature, [m2_u], may_be_massless=True)
    ds_gas = ideal_gas((2 - y_e) * baryons, temperature, [m2_d, m2_s], may_be_massless=True)
    return FreeEnergy(
        QUARK_UNIT * quarks.velocity * (u_gas.free_energy + ds_gas.free_energy),
        composition=quarks.composition(y_e, ds_gas.densities[1] / baryons),
        status=status_of(inside=inside, converged=u_gas.converged & ds_gas.converged),
    )


class ColdLeptons(NamedTuple):
    """Massless electrons and any muons at T = 0, as functions of their chemical potential."""

    muon_mass: Scalar | None

    @classmethod
    def of(cls, muons: bool) -> "ColdLeptons":
        return cls(jnp.float64(MUON_MASS) if muons else None)

    def density(self, mu_e: Scalar) -> Scalar:
        """The leptons' number density."""
        return (mu_e**3 + (0.0 if self.muon_mass is None else positive_sqrt(self._muon_k2(mu_e)) ** 3)) / 3

    def energy(self, mu_e: Scalar) -> Scalar:
        if self.muon_mass is None:
            return mu_e**4 / 4
        return (
            mu_e * self.density(mu_e)
            - mu_e**4 / 12
            - sea_pressure(self._muon_k2(mu_e), self.muon_mass**2) / 3
        )

    def _muon_k2(self, mu_e: Scalar) -> Scalar:
        """The muons' squared Fermi momentum, which is negative below their threshold."""
        assert self.muon_mass is not None
        return mu_e * jnp.abs(mu_e) - self.muon_mass**2


class _ColdInputs(NamedTuple):
    quarks: Quasiparticles
    baryons: Scalar
    alpha_term: Scalar
    leptons: ColdLeptons


def cold_beta_equilibrium(
    quarks: Quasiparticles, n_b: Scalar, alpha_term: Any = 0.0, *, muons: bool = False
) -> tuple[Scalar, Flag]:
    """The energy density at T = 0 in beta equilibrium (MeV/fm^3), and whether that state exists.

    It includes massless electrons and any `muons`. With their density n_l(mu_e), E_i = sqrt(k_i^2 + M_i^2),
    and a = `alpha_term`, which is 2 alpha_s / pi in the bag model and 0 otherwise,

        (1 - a) k_u^3 = n_B + n_l,    E_d = E_s = E_u + mu_e / v,    k_d^3 + k_s^3 - 2 a E_d^3 = 2 n_B - n_l.

    The last equation is solved for mu_e, which passes smoothly through zero where n_e does not.
    """
    cold = _ColdInputs(quarks, n_b / QUARK_UNIT, alpha_term, ColdLeptons.of(muons))
    constants = frozen(cold)
    k = cbrt(constants.baryons)
    min_n_u = positive_sqrt(-constants.quarks.mass_squared[0]) ** 3
    mu_e, exists = bracketed_root(
        with_slope(lambda mu_e: _baryon_residual(mu_e, constants)),
        guess=jnp.where(min_n_u < constants.baryons, 0.0, 1.8 * k),
        low=jnp.cbrt(3 * (min_n_u - constants.baryons)),
        high=6 ** (1 / 3) * k,
        tolerance=1e-10 * k,
    )
    exists &= _cold_momenta(mu_e, constants)[1] > 0
    quarks = quarks._replace(mass_squared=jnp.where(exists, quarks.mass_squared, 0.0))
    energy = stationary_value(
        _cold_energy,
        (jnp.where(exists, mu_e, 0.0),),
        cold._replace(quarks=quarks),
        condition=lambda x, cold: (_baryon_residual(x[0], cold),),
    )
    return QUARK_UNIT * energy, exists


def _cold_momenta(mu_e: Scalar, cold: _ColdInputs) -> tuple:
    """k_u, E_d, and [k_d^2, k_s^2]. A k^2 is negative below its flavour's threshold."""
    m2_u, *m2_ds = cold.quarks.mass_squared
    k_up = cbrt((cold.baryons + cold.leptons.density(mu_e)) / (1 - cold.alpha_term))
    up_energy, step = jnp.sqrt(k_up**2 + m2_u), mu_e / cold.quarks.velocity
    return k_up, up_energy + step, [k_up**2 + (m2_u - m2) + step * (2 * up_energy + step) for m2 in m2_ds]


def _baryon_residual(mu_e: Scalar, cold: _ColdInputs) -> Scalar:
    """The baryon-number residual n_u + n_d + n_s - 3 n_B of neutral matter at this mu_e."""
    _, energy, k_squared = _cold_momenta(mu_e, cold)
    n_ds = sum(positive_sqrt(w) ** 3 for w in k_squared) - 2 * cold.alpha_term * energy**3
    return jnp.where(energy > 0, n_ds, 0.0) + cold.leptons.density(mu_e) - 2 * cold.baryons


def _cold_energy(unknowns: Unknowns, cold: _ColdInputs) -> Scalar:
    (mu_e,), (quarks, baryons, alpha_term, _) = unknowns, cold
    m2_u, *m2_ds = quarks.mass_squared
    k_up, energy, k_squared = _cold_momenta(mu_e, cold)
    pressure = sum(sea_pressure(w, m2) for w, m2 in zip(k_squared, m2_ds, strict=True))
    down_and_strange = (
        energy * (2 * baryons - cold.leptons.density(mu_e)) - pressure + alpha_term * energy**4 / 2
    )
    quark_energy = (1 - alpha_term) * sea_energy(k_up, m2_u) + down_and_strange
    return quarks.velocity * quark_energy + cold.leptons.energy(mu_e)
