"""Uniform baryons and antibaryons in a mean field, at any temperature.

With P the pressure of an ideal Fermi gas, and mu*_i the effective chemical potentials,

    f = mu*_n (1 - Y_e) n_B + mu*_p Y_e n_B - sum over baryons of P(mu*_i, T, M_i - x_i S) + e_mesons

is stationary in mu*_n, mu*_p and the fields. The unknown for each nucleon is nu = mu* - M*. Hyperons add one
more unknown, v, from which `hyperons.py` gives their mu*.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ....numerics.arrays import Flag, Scalar, Values
from ....numerics.fermi import Gas, pressure_partials
from ....numerics.ideal_gas import TOLERANCE, guess_nu, newton_step, pair_density
from ....numerics.implicit import Unknowns, stationary_point, stationary_value
from ....numerics.roots import frozen, iterate
from ....thermo import Composition, FreeEnergy, status_of
from ...leptons import SPIN_HALF_UNIT
from .fields import RESPONSE_ORDERS, MeanField, Response, UniformMatter, field_step, guess_fields
from .strangeness import solve_with_hyperons


def uniform_matter(force: MeanField, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    amounts, n_3, hyperons = ((1 - y_e) * n_b, y_e * n_b), (y_e - 0.5) * n_b, force.hyperons
    matter = UniformMatter.of(force, *amounts, temperature)
    unknowns, converged = _solve(frozen(matter))
    arguments = matter, _gases(unknowns, frozen(matter))
    density = stationary_value(_potential, unknowns, arguments)

    unknowns = stationary_point(_potential, unknowns, arguments)
    fractions, strange = dict(x_n=1 - y_e, x_p=y_e), jnp.zeros(())
    if hyperons:
        x = SPIN_HALF_UNIT * _of_hyperons(Gas.density, unknowns, *arguments) / n_b
        neutrons, protons, strange = (jnp.sum(weight * x) for weight in hyperons.weights)
        fractions = dict(zip(hyperons.fields, x, strict=True), x_n=1 - y_e - neutrons, x_p=y_e - protons)
    self_energies = force.self_energies(matter.fields(unknowns), n_b, n_3, strange * n_b)
    return FreeEnergy(
        density + matter.mesons.vectors + force.mass_correction(*amounts),
        composition=Composition(**fractions, **self_energies),
        status=status_of(converged=converged),
    )


def _gases(unknowns: Unknowns, matter: UniformMatter) -> list[Gas]:
    """The solved gases of neutrons, of protons, and of any hyperons together."""

    def gas(nu: Scalar, dirac_mass: Scalar) -> Gas:
        return Gas.at(nu, matter.temperature, dirac_mass, mass_depends_on_state=True)

    shift = matter.fields(unknowns)[0]
    gases = [gas(nu, mass - shift) for nu, mass in zip(unknowns, matter.masses, strict=False)]
    if hyperons := matter.hyperons:
        dirac_masses = hyperons.masses - hyperons.x_sigma * shift
        gases.append(jax.vmap(gas)(hyperons.nus(unknowns, matter.masses), dirac_masses))
    return gases


def _potential(unknowns: Unknowns, arguments: tuple[UniformMatter, list[Gas]]) -> Scalar:
    """f as a function of the unknowns, without the energy of eliminated fields."""
    matter, gases = arguments
    fields = matter.fields(unknowns)
    baryons = sum(
        (gas.mass + nu) * density - gas.pressure(nu, matter.temperature, (mass - fields[0]) ** 2)
        for nu, density, gas, mass in zip(unknowns, matter.densities, gases, matter.masses, strict=False)
    )
    mesons = matter.mesons.energy(fields)
    if matter.vectors:
        baryons -= jnp.sum(_of_hyperons(Gas.pressure, unknowns, matter, gases))
        mesons += matter.vectors.energy(unknowns[2])
    return SPIN_HALF_UNIT * baryons + mesons


def _of_hyperons(quantity: Callable, unknowns: Unknowns, matter: UniformMatter, gases: list[Gas]) -> Values:
    """`Gas.pressure` or `Gas.density` of each hyperon."""
    (nu_n, nu_p, v, shift), (neutrons, protons, gas), hyperons = unknowns, gases, matter.hyperons
    assert hyperons
    nus = hyperons.combined(neutrons.mass + nu_n, protons.mass + nu_p, v) - gas.mass
    masses_squared = (hyperons.masses - hyperons.x_sigma * shift) ** 2
    return jax.vmap(quantity, (0, 0, None, 0))(gas, nus, matter.temperature, masses_squared)


def _solve(matter: UniformMatter) -> tuple[Unknowns, Flag]:
    """Newton's method in all the unknowns. Without hyperons, nu_n and nu_p are eliminated analytically."""
    densities, temperature, mesons, masses, hyperons, _ = matter

    def response(nu: Scalar, mass: Scalar) -> Response:
        return Response.of(pressure_partials(RESPONSE_ORDERS, nu, temperature, mass), nu, temperature, mass)

    def step(unknowns: Unknowns) -> tuple[Unknowns, Flag]:
        nus, fields = unknowns[:2], unknowns[2:]
        scalar_density, slope, nu_steps = jnp.zeros(()), jnp.zeros(()), []
        for nu, target, bare_mass in zip(nus, densities, masses, strict=True):
            gas = response(nu, mass := bare_mass - fields[0])
            scalar_density += gas.scalar_density + gas.dns_dn * (target - gas.density)
            slope += gas.dns_dm
            dnu = newton_step(target, gas.density, gas.dn_dmu, pair_density(temperature, mass))
            nu_steps.append((dnu, gas.dnu_ds))
        field_steps, done = field_step(
            mesons, fields, SPIN_HALF_UNIT * scalar_density, SPIN_HALF_UNIT * slope, masses[1] - fields[0]
        )
        changes = [dnu + dnu_ds * field_steps[0] for dnu, dnu_ds in nu_steps]
        for nu, change in zip(nus, changes, strict=True):
            done &= jnp.abs(change) <= TOLERANCE * (temperature + jnp.maximum(nu, 0))
        return tuple(map(jnp.add, unknowns, (*changes, *field_steps))), done

    fields = guess_fields(mesons, densities, temperature, masses[1])
    nus = [guess_nu(n, temperature, mass - fields[0]) for n, mass in zip(densities, masses, strict=True)]
    if hyperons:
        return solve_with_hyperons(matter, (*nus, *fields), response)
    return iterate(step, (*nus, *fields), max_steps=40)
