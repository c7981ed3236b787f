"""Every thermodynamic quantity, from the derivatives of one free energy."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int8

from ..numerics.arrays import Scalar, as_float64
from ..numerics.compiler import materialised
from ..numerics.roots import frozen
from .calls import PointFunction
from .free_energy import MICROSCOPIC, SELF_ENERGIES, Domain, Expansion, Status, status_of
from .model import Model, checked
from .species import strangeness

_LEAST_HADRONS = 1e-9  # a smaller share of the baryons is too near rounding to divide by


def _optional() -> Any:
    """A field that a `State` which is built by hand may leave out."""
    return eqx.field(default_factory=lambda: jnp.zeros(()))


class State(eqx.Module):
    """Matter at one or many points, in MeV and fm, with rest masses included.

    Where `status` is `Status.OK`, every field is a number. Elsewhere all but the point itself are NaN,
    unless only a derivative failed; then the fields that do not need it stay.
    """

    n_b: Float[Array, "*points"]  # fm^-3
    temperature: Float[Array, "*points"]  # MeV
    y_e: Float[Array, "*points"]  # the net charge of the leptons per baryon
    status: Int8[Array, "*points"]  # a `Status`

    free_energy_density: Float[Array, "*points"]  # f, in MeV/fm^3
    pressure: Float[Array, "*points"]  # p = n_B df/dn_B - f, in MeV/fm^3
    energy_density: Float[Array, "*points"]  # e = f + T s n_B, in MeV/fm^3
    entropy_per_baryon: Float[Array, "*points"]  # s = -(df/dT) / n_B, in k_B
    mu_b: Float[Array, "*points"]  # mu_n = mu_u + 2 mu_d, in MeV
    mu_q: Float[Array, "*points"]  # mu_p - mu_n = mu_u - mu_d, in MeV
    mu_e: Float[Array, "*points"]  # the electrons' chemical potential, in MeV

    cs2: Float[Array, "*points"]  # dp/de at fixed s and Y_e, in c^2
    adiabatic_index: Float[Array, "*points"]  # dln p/dln n_B at fixed s and Y_e
    heat_capacity: Float[Array, "*points"]  # T ds/dT per baryon at fixed n_B and Y_e, in k_B

    dp_dn: Float[Array, "*points"]  # dp/dn_B at fixed T and Y_e, in MeV
    dp_dt: Float[Array, "*points"]  # dp/dT at fixed n_B and Y_e, in fm^-3
    dp_dye: Float[Array, "*points"]  # dp/dY_e at fixed n_B and T, in MeV/fm^3
    dmul_dn: Float[Array, "*points"]  # dmu_L/dn_B in MeV fm^3; n_B times it enters the bulk viscosity
    dmul_dt: Float[Array, "*points"]  # dmu_L/dT, in k_B
    dmul_dye: Float[Array, "*points"]  # dmu_L/dY_e in MeV, the other susceptibility of bulk viscosity

    quark_fraction: Float[Array, "*points"]  # the share of the baryons that is in quark matter
    y_u: Float[Array, "*points"]  # n_u / n_B
    y_d: Float[Array, "*points"]  # n_d / n_B
    y_s: Float[Array, "*points"]  # n_s / n_B
    x_n: Float[Array, "*points"]  # the mass fraction of free neutrons
    x_p: Float[Array, "*points"]  # of free protons
    x_deuteron: Float[Array, "*points"]  # of deuterons
    x_triton: Float[Array, "*points"]  # of tritons
    x_helion: Float[Array, "*points"]  # of helium-3
    x_alpha: Float[Array, "*points"]  # of alpha particles
    x_heavy: Float[Array, "*points"]  # of nuclei with A > 4
    a_heavy: Float[Array, "*points"]  # the mean mass number of those; 0 where there are none
    z_heavy: Float[Array, "*points"]  # and their mean charge

    m_u: Float[Array, "*points"]  # the Dirac mass in MeV; 0 without quarks, and negative for a negative M^2
    m_d: Float[Array, "*points"]  # likewise, in MeV
    m_s: Float[Array, "*points"]  # likewise, in MeV
    gap: Float[Array, "*points"]  # the ud pairing gap, in MeV

    y_mu: Float[Array, "*points"]  # net muons. `y_e` counts them too, so the electrons are y_e - y_mu.

    # Of the unbound nucleons: mu = sqrt(k_F^2 + m^2) + u when cold. A mixed phase has those of its hadrons.
    m_n: Float[Array, "*points"] = _optional()  # the neutron's Dirac mass in MeV; 0 if the model gives none
    m_p: Float[Array, "*points"] = _optional()  # the proton's. Pure quark matter has their vacuum values.
    u_n: Float[Array, "*points"] = _optional()  # the neutron's vector potential, in MeV
    u_p: Float[Array, "*points"] = _optional()  # the proton's, in MeV

    x_lambda: Float[Array, "*points"] = _optional()  # net Lambda hyperons per baryon
    x_sigma_minus: Float[Array, "*points"] = _optional()  # net Sigma-
    x_sigma_zero: Float[Array, "*points"] = _optional()  # net Sigma0
    x_sigma_plus: Float[Array, "*points"] = _optional()  # net Sigma+
    x_xi_minus: Float[Array, "*points"] = _optional()  # net Xi-
    x_xi_zero: Float[Array, "*points"] = _optional()  # net Xi0

    @property
    def mu_l(self) -> Float[Array, "*points"]:
        """mu_q + mu_e, which vanishes in neutrinoless beta equilibrium."""
        return self.mu_q + self.mu_e

    @property
    def strangeness(self) -> Float[Array, "*points"]:
        """The s quarks per baryon, free or in hyperons."""
        return strangeness(vars(self))


def state(model: Model, n_b: ArrayLike, temperature: ArrayLike, y_e: ArrayLike) -> State:
    """Every thermodynamic quantity at the given points.

    The arguments broadcast. The first call compiles each kind of matter, and other shapes and parameters
    then reuse that, also under `jax.grad`. Under `jax.jit`, the call is compiled anew for its shape. Fields
    that you do not read then cost nothing, and on a grid of three open axes, work that depends on one axis
    is done once along it.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
        y_e: Electron fraction.
    """
    return PointFunction(state_at_point, state_in_domain)(checked(model), n_b, temperature, y_e)


def state_at_point(model: Model, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> State:
    return state_in_domain(model.domain(), model.expansion(n_b, temperature, y_e), n_b, temperature, y_e)


def state_in_domain(domain: Domain, f: Expansion, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> State:
    return state_from(f, n_b, temperature, y_e, status_of(inside=domain.contains(n_b, temperature, y_e)))


def state_from(f: Expansion, n_b: Scalar, temperature: Scalar, y_e: Scalar, status: ArrayLike = 0) -> State:
    """Name the derivatives of f. The result's status is the worse of `status` and f's own."""
    pressure = f.pressure
    energy_density = f.value.density - temperature * f.t
    mu_l = f.y / n_b
    dp_dt = n_b * f.nt - f.t
    # n_B dp/dn_B at fixed entropy. Its thermal part vanishes at T = 0, where f_TT may vanish too.
    bulk_modulus = n_b**2 * f.nn - _ratio(dp_dt**2, f.tt)
    amounts = f.value.composition._asdict()
    y_heavy, heavy_charge = amounts.pop("y_heavy"), amounts.pop("heavy_charge")
    amounts |= {name: _ratio(amounts[name], amounts["quark_fraction"]) for name in MICROSCOPIC}
    hadrons = 1 - amounts["quark_fraction"]
    for name, in_vacuum in SELF_ENERGIES.items():
        amounts[name] = jnp.where(
            jnp.abs(hadrons) < _LEAST_HADRONS, in_vacuum, _ratio(amounts[name], hadrons)
        )
    fields = dict(
        free_energy_density=f.value.density,
        pressure=pressure,
        energy_density=energy_density,
        entropy_per_baryon=-f.t / n_b,
        mu_b=f.n - y_e * mu_l,
        mu_q=mu_l - f.value.mu_e,
        mu_e=f.value.mu_e,
        cs2=bulk_modulus / (n_b * f.n - temperature * f.t),
        adiabatic_index=_ratio(bulk_modulus, pressure),
        heat_capacity=-temperature * f.tt / n_b,
        dp_dn=n_b * f.nn,
        dp_dt=dp_dt,
        dp_dye=n_b * f.ny - f.y,
        dmul_dn=(f.ny - mu_l) / n_b,
        dmul_dt=f.ty / n_b,
        dmul_dye=f.yy / n_b,
        a_heavy=_ratio(amounts["x_heavy"], y_heavy),
        z_heavy=_ratio(heavy_charge, y_heavy),
        **amounts,
    )
    status = jnp.maximum(jnp.int8(status), jnp.int8(f.value.status))
    # Every field reads this mask, and would otherwise compute f again for it.
    known = jnp.isfinite(materialised(jnp.where(status == Status.OK, frozen(f.value.density), jnp.nan)))
    fields = {name: jnp.where(known, as_float64(x), jnp.nan) for name, x in fields.items()}
    # The fields do not wait for this test, or reading the pressure would compute every second derivative.
    status = jnp.maximum(status, status_of(converged=jnp.isfinite(sum(fields.values()))))
    return State(n_b=n_b, temperature=temperature, y_e=y_e, status=status, **fields)


def _ratio(numerator: ArrayLike, denominator: ArrayLike) -> Scalar:
    """A quotient that is zero, with a finite gradient, where the denominator is."""
    vanishes = jnp.abs(denominator) < 1e-150
    return jnp.where(vanishes, 0.0, numerator / jnp.where(vanishes, 1.0, denominator))
