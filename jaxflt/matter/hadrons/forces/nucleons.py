"""Uniform nucleons and antinucleons in a mean field, at any temperature."""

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

# Stands in for an absent species (4e-22 fm^-3). In a thinner cold sea, rounding spoils gradients in the mass.
ABSENT = 1e-13


def uniform_matter(force: MeanField, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    amounts = (1 - y_e) * n_b, y_e * n_b
    mesons = force.mesons.at(n_b, (y_e - 0.5) * n_b)
    live = ([floored(n / SPIN_HALF_UNIT, ABSENT) for n in amounts], temperature, mesons, force.masses)
    unknowns, converged = _solve(*frozen(live))
    gases = [
        Gas.at(nu, frozen(temperature), frozen(mass) - unknowns[2], mass_moves=True)
        for nu, mass in zip(unknowns, force.masses, strict=False)
    ]
    solved = stationary_value(_potential, unknowns, (*live, gases))
    return FreeEnergy(
        solved + mesons.settled + force.mass_correction(*amounts),
        composition=Composition(x_n=1 - y_e, x_p=y_e),
        status=status_of(converged=converged),
    )


def _potential(unknowns: Unknowns, arguments: tuple) -> Scalar:
    """Stationary in each nucleon's mu - M, and in the fields. The first of those lowers their masses."""
    nus, fields, (densities, temperature, mesons, masses, gases) = unknowns[:2], unknowns[2:], arguments
    nucleons = sum(
        (gas.mass + nu) * density - gas.pressure(nu, temperature, (mass - fields[0]) ** 2)
        for nu, density, gas, mass in zip(nus, densities, gases, masses, strict=True)
    )
    return SPIN_HALF_UNIT * nucleons + mesons.energy(fields)


def _solve(
    densities: list[Scalar], temperature: Scalar, mesons: MesonFields, masses: tuple[Scalar, Scalar]
) -> tuple[Unknowns, Flag]:
    """Newton's method in all the unknowns, with the two chemical potentials eliminated by hand."""

    def step(unknowns: Unknowns) -> tuple[Unknowns, Flag]:
        nus, fields = unknowns[:2], unknowns[2:]
        scalar_density, slope, responses = jnp.zeros(()), jnp.zeros(()), []
        for nu, target, bare_mass in zip(nus, densities, masses, strict=True):
            mass = bare_mass - fields[0]
            orders = [(1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2)]
            density, p_mu_mu, p_m, p_mu_m, p_m_m = pressure_partials(orders, nu, temperature, mass)
            # d(scalar density)/dn at fixed mass, which is also dmu/dM at fixed n.
            slowness = -2 * mass * p_mu_m / p_mu_mu
            scalar_density += -2 * mass * p_m + slowness * (target - density)
            slope += -2 * p_m - 4 * mass**2 * p_m_m + slowness**2 * p_mu_mu
            own = newton_step(target, density, p_mu_mu, pair_density(temperature, mass))
            # dnu/dshift, capped by its physical bound so that rounding cannot empty a nearly empty sea.
            responses.append((own, jnp.clip(1 - slowness, 0, (jnp.maximum(nu, 0) + 50 * temperature) / mass)))
        moves, done = field_step(
            mesons, fields, SPIN_HALF_UNIT * scalar_density, SPIN_HALF_UNIT * slope, masses[1] - fields[0]
        )
        changes = [own + follows * moves[0] for own, follows in responses]
        for nu, change in zip(nus, changes, strict=True):
            done &= jnp.abs(change) <= TOLERANCE * (temperature + jnp.maximum(nu, 0))
        return tuple(map(jnp.add, unknowns, (*changes, *moves))), done

    fields = guess_fields(mesons, densities, temperature, masses[1])
    nus = [guess_nu(n, temperature, mass - fields[0]) for n, mass in zip(densities, masses, strict=True)]
    return iterate(step, (*nus, *fields), max_steps=40)
