"""Uniform nucleons and antinucleons in a mean field, at any temperature.

With P the pressure of an ideal Fermi gas, and mu*_i the effective chemical potentials,

    f = sum over i = n, p of [mu*_i n_i - P(mu*_i, T, M_i - S)] + e_mesons(S, W, R)

is stationary in both mu*_i and in the fields. The unknown for each nucleon is nu = mu* - M*.
"""

import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar
from ....numerics.elementary import floored
from ....numerics.fermi import Gas, pressure_partials
from ....numerics.ideal_gas import TOLERANCE, guess_nu, newton_step, pair_density
from ....numerics.implicit import Unknowns, stationary_value
from ....numerics.roots import frozen, iterate
from ....thermo import Composition, FreeEnergy, status_of
from ...leptons import SPIN_HALF_UNIT
from .fields import MeanField, field_step, guess_fields
from .mesons import MesonFields

# The k_F^3 in MeV^3 of an absent species (4e-22 fm^-3). Below it, rounding spoils cold gradients in the mass.
ABSENT = 1e-13


def uniform_matter(force: MeanField, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    amounts = (1 - y_e) * n_b, y_e * n_b
    mesons = force.mesons.at(n_b, (y_e - 0.5) * n_b)
    arguments = ([floored(n / SPIN_HALF_UNIT, ABSENT) for n in amounts], temperature, mesons, force.masses)
    unknowns, converged = _solve(*frozen(arguments))
    gases = [
        Gas.at(nu, frozen(temperature), frozen(mass) - unknowns[2], mass_depends_on_state=True)
        for nu, mass in zip(unknowns, force.masses, strict=False)
    ]
    solved = stationary_value(_potential, unknowns, (*arguments, gases))
    return FreeEnergy(
        solved + mesons.vectors + force.mass_correction(*amounts),
        composition=Composition(x_n=1 - y_e, x_p=y_e),
        status=status_of(converged=converged),
    )


def _potential(unknowns: Unknowns, arguments: tuple) -> Scalar:
    """f as a function of the unknowns (nu_n, nu_p, S, ...), without the energy of eliminated fields."""
    nus, fields, (densities, temperature, mesons, masses, gases) = unknowns[:2], unknowns[2:], arguments
    nucleons = sum(
        (gas.mass + nu) * density - gas.pressure(nu, temperature, (mass - fields[0]) ** 2)
        for nu, density, gas, mass in zip(nus, densities, gases, masses, strict=True)
    )
    return SPIN_HALF_UNIT * nucleons + mesons.energy(fields)


def _solve(
    densities: list[Scalar], temperature: Scalar, mesons: MesonFields, masses: tuple[Scalar, Scalar]
) -> tuple[Unknowns, Flag]:
    """Newton's method in all the unknowns, with the two chemical potentials eliminated analytically."""

    def step(unknowns: Unknowns) -> tuple[Unknowns, Flag]:
        nus, fields = unknowns[:2], unknowns[2:]
        scalar_density, slope, responses = jnp.zeros(()), jnp.zeros(()), []
        for nu, target, bare_mass in zip(nus, densities, masses, strict=True):
            mass = bare_mass - fields[0]
            orders = [(1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)]
            density, p_mu_mu, p_m, p_mu_m, p_m_m = pressure_partials(orders, nu, temperature, mass)
            # d(scalar density)/dn at fixed mass, which is also dmu/dM at fixed n.
            dns_dn = -2 * mass * p_mu_m / p_mu_mu
            scalar_density += -2 * mass * p_m + dns_dn * (target - density)
            slope += -2 * p_m - 4 * mass**2 * p_m_m + dns_dn**2 * p_mu_mu
            dnu = newton_step(target, density, p_mu_mu, pair_density(temperature, mass))
            # dnu/dS is capped by its physical bound, so that rounding cannot empty a very dilute gas.
            responses.append((dnu, jnp.clip(1 - dns_dn, 0, (jnp.maximum(nu, 0) + 50 * temperature) / mass)))
        field_steps, done = field_step(
            mesons, fields, SPIN_HALF_UNIT * scalar_density, SPIN_HALF_UNIT * slope, masses[1] - fields[0]
        )
        changes = [dnu + dnu_ds * field_steps[0] for dnu, dnu_ds in responses]
        for nu, change in zip(nus, changes, strict=True):
            done &= jnp.abs(change) <= TOLERANCE * (temperature + jnp.maximum(nu, 0))
        return tuple(map(jnp.add, unknowns, (*changes, *field_steps))), done

    fields = guess_fields(mesons, densities, temperature, masses[1])
    nus = [guess_nu(n, temperature, mass - fields[0]) for n, mass in zip(densities, masses, strict=True)]
    return iterate(step, (*nus, *fields), max_steps=40)
