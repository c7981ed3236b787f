"""Uniform baryons at T = 0. The Fermi integrals are in closed form, and so exact to any order.

This is three times as fast as the finite-temperature model. Every gradient of a star's hadrons runs it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from ....numerics.arrays import Flag, Scalar
from ....numerics.elementary import cbrt, positive_sqrt
from ....numerics.fermi_sea import sea_energy, sea_moment, sea_pressure
from ....numerics.ideal_gas import DENSITY_FLOOR, guess_nu
from ....numerics.implicit import Unknowns, stationary_point, stationary_value
from ....numerics.kernels import kernel
from ....numerics.roots import frozen, iterate
from ...leptons import SPIN_HALF_UNIT
from .fields import MeanField, Response, UniformMatter, field_step, guess_fields
from .strangeness import solve_with_hyperons

_SCANNED_DENSITIES = np.geomspace(0.16, 20.0, 324)  # fm^-3, in steps of 1.5%
_SCANNED_CHARGES = (0.0, 0.25, 0.5)
_HIGHEST_CHARGE = 0.6  # scanned too if there are hyperons, which break the symmetry about Y_e = 0.5


def fermi_momentum(density: Scalar) -> Scalar:
    return cbrt(density / SPIN_HALF_UNIT + DENSITY_FLOOR)


def scalar_response(k: Scalar, dirac_mass: Scalar) -> tuple[Scalar, Scalar]:
    """The scalar density n_s of one kind of nucleon, in fm^-3, and dn_s/dM* at fixed Fermi momentum."""
    energy = jnp.sqrt(k**2 + dirac_mass**2)
    moment = 3 * SPIN_HALF_UNIT * sea_moment(2, k, energy, dirac_mass**2)
    return dirac_mass * moment, 3 * (moment - SPIN_HALF_UNIT * k**3 / energy)


def energy_in_fields(fields: Unknowns, arguments: tuple[MeanField, Scalar, Scalar]) -> Scalar:
    """e in MeV/fm^3, of a force and its neutron and proton densities. It is stationary in the true fields."""
    force, *densities = arguments
    if force.hyperons:
        return _energy_with_hyperons(fields, force, *densities)
    mesons, pairs = force.at(*densities), zip(densities, force.masses, strict=True)
    seas = sum(sea_energy(fermi_momentum(n), (mass - fields[0]) ** 2) for n, mass in pairs)
    return SPIN_HALF_UNIT * seas + mesons.energy(fields) + mesons.vectors + force.mass_correction(*densities)


def _energy_with_hyperons(unknowns: Unknowns, force: MeanField, *densities: Scalar) -> Scalar:
    """The f of `hot.py` at T = 0. Below its threshold, a baryon has no pressure."""
    (*_, v, shift), matter = unknowns, UniformMatter.of(force, densities[0], densities[1], jnp.zeros(()))
    assert matter.hyperons and matter.vectors
    nus, dirac_masses = matter.hyperons.with_nucleons(unknowns, force.masses)
    pressure = jnp.sum(jax.vmap(sea_pressure)(nus * (jnp.abs(nus) + 2 * dirac_masses), dirac_masses**2))
    gibbs = sum((dirac_masses[i] + nus[i]) * density for i, density in enumerate(matter.densities))
    mesons = matter.mesons.energy((shift,)) + matter.mesons.vectors + matter.vectors.energy(v)
    return SPIN_HALF_UNIT * (gibbs - pressure) + mesons + force.mass_correction(*densities)


@jax.jit  # so that it is traced once
def cold_energy(force: MeanField, neutrons: Scalar, protons: Scalar) -> Scalar:
    """The energy density in MeV/fm^3 at these densities, or NaN if the fields do not converge.

    With hyperons, `neutrons` and `protons` stand for (1 - Y_e) n_B and Y_e n_B.
    """
    fields, converged = _solve(*frozen((force, neutrons, protons)))
    return stationary_value(energy_in_fields, fields, (force, neutrons, protons)) + _nan_unless(converged)


def cold_fields(force: MeanField, neutrons: Scalar, protons: Scalar) -> Unknowns:
    """The meson fields, S first, or NaN if they do not converge. With hyperons, (nu_n, nu_p, v, S)."""
    fields, converged = _solve(*frozen((force, neutrons, protons)))
    fields = tuple(field + _nan_unless(converged) for field in fields)
    return stationary_point(energy_in_fields, fields, (force, neutrons, protons))


@kernel("the properties of the force")
def validity_limit(force: MeanField) -> tuple[Scalar, Scalar]:
    """The highest density up to which cold matter is stable and causal, and cs2 where it first is not.

    At fixed Y_e, cs2 = dln mu_B / dln n_B with mu_B = de/dn_B. It is NaN where the fields have no solution.
    The density is infinite if the whole scan is valid.
    """

    def log_mu_b(n_b: Scalar, y_e: Scalar) -> Scalar:
        fields = cold_fields(force, (1 - y_e) * n_b, y_e * n_b)
        return jnp.log(jax.grad(lambda n: energy_in_fields(fields, (force, (1 - y_e) * n, y_e * n)))(n_b))

    force, charges = frozen(force), [*_SCANNED_CHARGES, *[_HIGHEST_CHARGE] * bool(force.hyperons)]
    curves = jax.vmap(jax.vmap(log_mu_b, (0, None)), (None, 0))(
        *map(jnp.asarray, (_SCANNED_DENSITIES, charges))
    )
    cs2 = jnp.diff(curves, axis=1) / math.log(_SCANNED_DENSITIES[1] / _SCANNED_DENSITIES[0])
    valid = (cs2 > 0) & (cs2 < 1)
    step = jnp.argmin(valid.all(axis=0))
    # cs2 is a mean over each step, so the last valid step is excluded too.
    last = jnp.append(jnp.zeros(1), _SCANNED_DENSITIES)[step]
    return jnp.where(valid.all(), jnp.inf, last), cs2[jnp.argmin(valid[:, step]), step]


def _nan_unless(converged: Flag) -> Scalar:
    return jnp.where(converged, 0.0, jnp.nan)


def _solve(force: MeanField, *densities: Scalar) -> tuple[Unknowns, Flag]:
    mesons, momenta = force.at(*densities), [fermi_momentum(n) for n in densities]

    def step(fields: Unknowns) -> tuple[Unknowns, Flag]:
        seas = (scalar_response(k, mass - fields[0]) for k, mass in zip(momenta, force.masses, strict=True))
        scalar_density, slope = map(jnp.add, *seas)
        field_steps, done = field_step(mesons, fields, scalar_density, slope, force.masses[1] - fields[0])
        return tuple(map(jnp.add, fields, field_steps)), done

    guess = guess_fields(mesons, [k**3 for k in momenta], 0.0, force.masses[1])
    if not force.hyperons:
        return iterate(step, guess, max_steps=40)
    matter = UniformMatter.of(force, densities[0], densities[1], jnp.zeros(()))
    nus = [
        guess_nu(n, matter.temperature, mass - guess[0])
        for n, mass in zip(matter.densities, force.masses, strict=True)
    ]
    return solve_with_hyperons(matter, (*nus, *guess), _sea_response)


def _sea_response(nu: Scalar, mass: Scalar) -> Response:
    """A Fermi sea, which is empty for negative nu."""
    k = jnp.where(nu > 0, positive_sqrt(nu * (nu + 2 * mass)), 0.0)
    energy = jnp.hypot(k, mass)
    moments = [sea_moment(power, k, energy, mass**2) for power in (2, 0)]
    return Response.of([k**3, 3 * k * energy, -1.5 * moments[0], -1.5 * k, 0.75 * moments[1]], nu, 0.0, mass)
