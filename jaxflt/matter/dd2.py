"""Uniform nuclear matter in the DD2 mean field (Typel et al., PRC 81, 015803)."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from ..constants import HBAR_C3, NEUTRON_MASS, PROTON_MASS
from ..numerics.arrays import Flag, Parameter, Scalar
from ..numerics.elementary import cbrt, floored
from ..numerics.fermi import Gas, pressure_partials
from ..numerics.ideal_gas import TOLERANCE, guess_nu, newton_step, pair_density
from ..numerics.implicit import Unknowns, stationary_value
from ..numerics.roots import frozen, iterate
from ..thermo import Composition, Domain, FreeEnergy, Model, built_in, status_of
from .leptons import SPIN_HALF_UNIT

SATURATION_DENSITY = 0.149065  # fm^-3
NUCLEON_MASSES = (NEUTRON_MASS, PROTON_MASS)
# Stands in for an absent species (4e-22 fm^-3). In a thinner cold sea, rounding spoils gradients in the mass.
ABSENT = 1e-13


class _Meson(NamedTuple):
    mass: float  # MeV
    a: float
    b: float
    c: float
    d: float

    def scaling(self, x: Scalar) -> Scalar:
        return self.a * (1 + self.b * (x + self.d) ** 2) / (1 + self.c * (x + self.d) ** 2)


_SIGMA = _Meson(546.212459, 1.357630, 0.634442, 1.005358, 0.575810)
_OMEGA = _Meson(783.0, 1.369718, 0.496475, 0.817753, 0.638452)
_RHO_MASS = 763.0


class DD2(Model):
    """Neutrons, protons and their antiparticles, without nuclei or leptons.

    The couplings are those at saturation density; the rho coupling, for tau_3 = +-1, falls as
    exp(-a_rho (n_B / n_sat - 1)). Differentiating f supplies the rearrangement terms.
    """

    file_section: ClassVar[str | None] = "hadrons"
    is_worth_caching: ClassVar[bool] = True
    scratch_bytes: ClassVar[int] = 3500

    _: KW_ONLY
    g_sigma: Parameter = built_in(10.686681, above=0.0, meaning="the sigma coupling at saturation")
    g_omega: Parameter = built_in(13.342362, above=0.0, meaning="the omega coupling at saturation")
    g_rho: Parameter = built_in(3.626940, meaning="the rho coupling at saturation")
    a_rho: Parameter = built_in(0.518903, meaning="how fast that falls with density")

    def strengths(self, n_b: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """(coupling / meson mass)^2 for sigma, omega and rho, in MeV fm^3."""
        x = n_b / SATURATION_DENSITY
        return (
            HBAR_C3 * (self.g_sigma * _SIGMA.scaling(x) / _SIGMA.mass) ** 2,
            HBAR_C3 * (self.g_omega * _OMEGA.scaling(x) / _OMEGA.mass) ** 2,
            HBAR_C3 * (self.g_rho * jnp.exp(-self.a_rho * (x - 1)) / _RHO_MASS) ** 2,
        )

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        sigma, omega, rho = self.strengths(n_b)
        densities = [floored(share * n_b / SPIN_HALF_UNIT, ABSENT) for share in (1 - y_e, y_e)]
        live = (densities, temperature, sigma * SPIN_HALF_UNIT)
        (*nus, shift), converged = _solve(*frozen(live))
        gases = [
            Gas.at(nu, frozen(temperature), mass - shift, mass_moves=True)
            for nu, mass in zip(nus, NUCLEON_MASSES, strict=True)
        ]
        nucleons = SPIN_HALF_UNIT * stationary_value(_nucleons_and_sigma, (*nus, shift), (*live, gases))
        return FreeEnergy(
            nucleons + (omega + rho * (1 - 2 * y_e) ** 2) * n_b**2 / 2,
            composition=Composition(x_n=1 - y_e, x_p=y_e),
            status=status_of(converged=converged),
        )

    def domain(self) -> Domain:
        return Domain(y_e=(0.0, 1.0))

    def own_crust(self) -> str:
        return "sly"


def _nucleons_and_sigma(unknowns: Unknowns, arguments: tuple) -> Scalar:
    """Stationary in each nucleon's mu - M and in the `shift` by which sigma lowers their masses."""
    (*nus, shift), (densities, temperature, strength, gases) = unknowns, arguments
    total = shift**2 / (2 * strength)
    for nu, density, gas, mass in zip(nus, densities, gases, NUCLEON_MASSES, strict=True):
        total += (gas.mass + nu) * density - gas.pressure(nu, temperature, (mass - shift) ** 2)
    return total


def _solve(densities: list[Scalar], temperature: Scalar, strength: Scalar) -> tuple[Unknowns, Flag]:
    """Newton's method in all three unknowns, with the two chemical potentials eliminated by hand."""

    def step(unknowns: Unknowns) -> tuple[Unknowns, Flag]:
        *nus, shift = unknowns
        miss, slope, responses = -shift, jnp.ones(()), []
        for nu, target, bare_mass in zip(nus, densities, NUCLEON_MASSES, strict=True):
            mass = bare_mass - shift
            orders = [(1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)]
            density, p_mu_mu, p_m, p_mu_m, p_m_m = pressure_partials(orders, nu, temperature, mass)
            # d(scalar density)/dn at fixed mass, which is also dmu/dM at fixed n.
            slowness = -2 * mass * p_mu_m / p_mu_mu
            miss += strength * (-2 * mass * p_m + slowness * (target - density))
            slope += strength * (-2 * p_m - 4 * mass**2 * p_m_m + slowness**2 * p_mu_mu)
            own = newton_step(target, density, p_mu_mu, pair_density(temperature, mass))
            # dnu/dshift, capped by its physical bound so that rounding cannot empty a nearly empty sea.
            responses.append((own, jnp.clip(1 - slowness, 0, (jnp.maximum(nu, 0) + 50 * temperature) / mass)))
        limit = 0.4 * (PROTON_MASS - shift)
        change = jnp.clip(miss / jnp.maximum(slope, 0.05), -limit, limit)
        changes = [own + follows * change for own, follows in responses]
        done = jnp.abs(change) <= TOLERANCE * limit
        for nu, nu_change in zip(nus, changes, strict=True):
            done &= jnp.abs(nu_change) <= TOLERANCE * (temperature + jnp.maximum(nu, 0))
        return (*(nu + d for nu, d in zip(nus, changes, strict=True)), shift + change), done

    shift = _guess_shift(densities, temperature, strength)
    nus = [guess_nu(n, temperature, mass - shift) for n, mass in zip(densities, NUCLEON_MASSES, strict=True)]
    return iterate(step, (*nus, shift), max_steps=40)


def _guess_shift(densities: list[Scalar], temperature: Scalar, strength: Scalar) -> Scalar:
    """Solve the gap equation with every nucleon at one typical momentum."""
    total = densities[0] + densities[1]
    momentum_squared = 0.5 * cbrt((densities[0] ** 2 + densities[1] ** 2) / total) ** 2 + 6 * temperature**2
    mass = jnp.zeros(())
    for _ in range(4):  # the equation is concave, so Newton's method rises to its root
        over_energy = 1 / jnp.sqrt(mass**2 + momentum_squared)
        pull = strength * total * over_energy
        mass += (PROTON_MASS - mass - pull * mass) / (1 + pull * momentum_squared * over_energy**2)
    return PROTON_MASS - mass
