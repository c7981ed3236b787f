"""The Fermi integrals that quarks, leptons and nucleons share.

P(mu, T, M^2) is the pressure of an ideal gas with its antiparticles. Units are those of
`fermi_sea`: MeV, per unit of g / (6 pi^2). The chemical potential enters as nu = mu - M, which keeps
its digits in a nonrelativistic gas. With k^2 = E^2 - M^2, f(z) = 1 / (1 + exp(z)) and z, z' = (E -+ mu) / T,

    P = int k^3 [f(z) + f(z')] dE = int P_0(E) [w(z) + w(z')] dE / T,      w = f (1 - f),

from E = M upwards, where P_0(E) is the pressure at T = 0 and Fermi energy E, so that dP_0/dE = k^3. Then

    (d/dmu)^a (d/dT)^b P = int [w(z) z^b + (-1)^a w(z') z'^b] (d/dE)^(a + b) P_0 dE / T,

and derivatives in M^2 act on P_0. As integrals over z, none of these divides by T, and the entropy is never a
difference of large numbers. Forty Gauss-Legendre nodes, in one panel on each side of the Fermi surface, give
1e-9 or so from T = 0 to the hot, dilute limit.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .arrays import Scalar
from .compiler import fused_sums
from .fermi_sea import sea_moment
from .roots import unless

Orders: TypeAlias = tuple[int, int, int]  # how often P is differentiated in mu, T and M^2

Z_CUTOFF = 32.0  # w is below 1e-14 beyond this |z|
LOWEST_SPLIT = 3.0  # in (E - M) / T; the panels meet no lower, so that both serve in a dilute gas
_HIGHEST_ORDER = 3
_LIGHT_MASS = 10.0  # MeV; the scale over which the correction to the massless limit fades


def panel(nodes: int, clustering: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on (0, 1), clustered at the Fermi surface at 0, where the poles of f are near."""
    t, weights = np.polynomial.legendre.leggauss(nodes)
    t = clustering * (t + 1) / 2
    return np.sinh(t) / math.sinh(clustering), weights / 2 * clustering * np.cosh(t) / math.sinh(clustering)


_BELOW, _ABOVE = panel(24, 3.0), panel(16, 2.5)
# Summing pairs first, and then their totals, is a form that XLA vectorises: three times faster on a CPU.
_OFFSETS = np.concatenate([-_BELOW[0], _ABOVE[0]]).reshape(2, 20)
_WEIGHTS = np.concatenate([_BELOW[1], _ABOVE[1]]).reshape(2, 20)


def pressure_partials(
    orders: Sequence[Orders], nu: Scalar, temperature: Scalar, mass: Scalar
) -> list[Scalar]:
    """The given partial derivatives of P, in one pass over the nodes. Differentiate through `Gas`."""
    mirrored = nu < -mass  # P is even in mu
    nu = jnp.where(mirrored, -nu - 2 * mass, nu)
    temperature = jnp.maximum(temperature, 1e-60)
    eta = nu / temperature
    degenerate = eta > Z_CUTOFF

    # The variable is u = sqrt((E - M) / T), in which the threshold is smooth.
    split = jnp.maximum(eta, LOWEST_SPLIT)
    u_split = jnp.sqrt(split)
    below = jnp.where(degenerate, Z_CUTOFF / (u_split + jnp.sqrt(jnp.abs(eta - Z_CUTOFF))), u_split)
    above = Z_CUTOFF / (u_split + jnp.sqrt(split + Z_CUTOFF))
    width = jnp.where(_OFFSETS < 0, below, above)
    shift = width * _OFFSETS
    dz = 2 * (u_split + shift) * width * _WEIGHTS
    from_split = shift * (2 * u_split + shift)
    z = from_split + (split - eta)
    kinetic = jnp.maximum(nu, LOWEST_SPLIT * temperature) + temperature * from_split
    k, energy = jnp.sqrt(kinetic * (kinetic + 2 * mass)), kinetic + mass

    z_shift = 2 * (nu + mass) / temperature  # z' - z
    boltzmann = jnp.exp(-z)
    anti_boltzmann = boltzmann * jnp.exp(-z_shift)
    product = 1 / ((1 + boltzmann) * (1 + anti_boltzmann))
    vacancy, anti_vacancy = product * (1 + anti_boltzmann), product * (1 + boltzmann)  # 1 - f
    w, anti_w = dz * boltzmann * vacancy**2, dz * anti_boltzmann * anti_vacancy**2

    # In a degenerate gas only the change from T = 0 is integrated, so the cold limit is exact.
    occupation = (
        jnp.where(degenerate & (_OFFSETS < 0), -vacancy, boltzmann * vacancy) + anti_boltzmann * anti_vacancy
    )
    k_fermi = jnp.sqrt(jnp.where(degenerate, nu * (nu + 2 * mass), 0.0))

    def integrand(in_mu: int, in_t: int, in_mass: int) -> Float[Array, "2 20"]:
        if in_mu + in_t == 0:
            return temperature * dz * occupation * _cold_partial(1, in_mass, k, energy)
        cold = _cold_partial(in_mu + in_t, in_mass, k, energy)
        if (in_mu + in_t, in_mass) == (1, 0):
            cold -= k_fermi**3
        return cold * (w * z**in_t + (-1) ** in_mu * anti_w * (z + z_shift) ** in_t)

    def cold_part(in_mu: int, in_t: int, in_mass: int) -> Scalar | float:
        if in_mu + in_t == 0:
            return jnp.where(degenerate, _sea_mass_partial(in_mass, k_fermi, nu + mass, mass**2), 0.0)
        return k_fermi**3 if (in_mu, in_t, in_mass) == (1, 0, 0) else 0.0

    sums = fused_sums(fused_sums([integrand(*order) for order in orders]))

    partials = [total + cold_part(*order) for total, order in zip(sums, orders, strict=True)]
    return [
        jnp.where(mirrored, -p, p) if order[0] % 2 else p for p, order in zip(partials, orders, strict=True)
    ]


def light_mass_partials(
    orders: Sequence[Orders], nu: Scalar, temperature: Scalar, mass: Scalar
) -> list[Scalar]:
    """The partial derivatives of P, corrected to be exact for a massless gas.

    The quadrature's error at M = 0 is subtracted, with a weight that fades with M so that P stays smooth.
    """
    partials = dict(zip(orders, pressure_partials(orders, nu, temperature, mass), strict=True))
    fixed_mass = [order for order in orders if not order[2]]
    massless = unless(
        (mass == 0) | (mass > 6 * _LIGHT_MASS),
        lambda _: pressure_partials(fixed_mass, nu + mass, temperature, jnp.zeros(())),
        [partials[order] for order in fixed_mass],
    )
    for order, value in zip(fixed_mass, massless, strict=True):
        error = value - _massless_partial(*order[:2], nu + mass, temperature)
        partials[order] -= jnp.exp(-((mass / _LIGHT_MASS) ** 2)) * error
    return [partials[order] for order in orders]


def _cold_partial(in_energy: int, in_mass: int, k: Array, energy: Array) -> Array:
    """A partial derivative of the cold pressure, at least once in the Fermi energy."""
    match in_energy, in_mass:
        case 1, 0:
            return k**3
        case 2, 0:
            return 3 * k * energy
        case 3, 0:
            return 3 * (k + energy**2 / k)
        case 1, 1:
            return -1.5 * k
        case 2, 1:
            return -1.5 * energy / k
        case 1, 2:
            return 0.75 / k
    raise ValueError(f"no partial derivative of order {in_energy, in_mass}")


def _massless_partial(in_mu: int, in_t: int, mu: Scalar, temperature: Scalar) -> Scalar | float:
    """A partial derivative of the massless P = mu^4 / 4 + pi^2 mu^2 T^2 / 2 + 7 pi^4 T^4 / 60."""
    terms = ((1 / 4, 4, 0), (math.pi**2 / 2, 2, 2), (7 * math.pi**4 / 60, 0, 4))
    return sum(
        factor * math.perm(a, in_mu) * math.perm(b, in_t) * mu ** (a - in_mu) * temperature ** (b - in_t)
        for factor, a, b in terms
        if a >= in_mu and b >= in_t
    )


def _sea_mass_partial(order: int, k: Scalar, energy: Scalar, mass_squared: Scalar) -> Scalar:
    return (1.0, -1.5, 0.75)[order] * sea_moment(4 - 2 * order, k, energy, mass_squared)


def orders_of(total: int) -> list[Orders]:
    every = itertools.product(range(total + 1), repeat=3)
    return [(a, b, c) for a, b, c in every if a + b + c == total]


class Gas(NamedTuple):
    """P and its partial derivatives at a solved point, through which JAX differentiates."""

    mass: Scalar
    partials: dict[Orders, Scalar]

    @classmethod
    def at(
        cls,
        nu: Scalar,
        temperature: Scalar,
        mass: Scalar,
        *,
        mass_depends_on_state: bool = False,
        integrate: Callable = pressure_partials,
    ) -> "Gas":
        """Integrate once, without tangents. Set `mass_depends_on_state` if M comes from a mean field."""
        all_orders = [
            order for total in range(_HIGHEST_ORDER + 1) for order in orders_of(total) if order != (0, 0, 3)
        ]
        # A state needs only the first group, so the compiler drops the second unless a gradient is taken.
        common = [
            order for order in all_orders if sum(order) <= 2 and (mass_depends_on_state or not order[2])
        ]
        partials: dict[Orders, Scalar] = {}
        for group in (common, [order for order in all_orders if order not in common]):
            partials.update(zip(group, integrate(group, nu, temperature, mass), strict=True))
        # The integral for (d/dM^2)^3 P diverges at the threshold. But (d/dM^2)^2 P is dimensionless, so
        # (mu d/dmu + T d/dT + 2 M^2 d/dM^2) (d/dM^2)^2 P = 0.
        scaling_terms = (nu + mass) * partials[1, 0, 2] + temperature * partials[0, 1, 2]
        partials[0, 0, 3] = -scaling_terms / (2 * mass**2 + 1e-60)
        return cls(mass, partials)

    def pressure(self, nu: Scalar, temperature: Scalar, mass_squared: Scalar) -> Scalar:
        """P at mu = `self.mass` + `nu`. The arguments have the values given to `at`, and carry tangents."""
        return self.partial((0, 0, 0), nu, temperature, mass_squared)

    def density(self, nu: Scalar, temperature: Scalar, mass_squared: Scalar) -> Scalar:
        """dP/dmu, the density of particles minus antiparticles. The arguments are as for `pressure`."""
        return self.partial((1, 0, 0), nu, temperature, mass_squared)

    def partial(self, order: Orders, *point: Scalar) -> Scalar:
        return partials_at((order,), self.partials, point)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def partials_at(
    orders: tuple[Orders, ...], known: dict[Orders, Scalar], point: tuple[Scalar, ...]
) -> list[Scalar]:
    """Look up the `known` partial derivatives at `point`. Their tangents use those of the next order."""
    # Fourth derivatives are traced for outputs that are never read, so they are NaN rather than an error.
    return [known.get(order, jnp.float64(jnp.nan)) for order in orders]


@partial(partials_at.defjvp, symbolic_zeros=True)
def _partials_jvp(
    orders: tuple[Orders, ...], primals: tuple[dict, tuple], tangents: tuple[dict, tuple]
) -> tuple[list[Scalar], list[Scalar]]:
    moving = {axis: t for axis, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

    def raised(order: Orders, axis: int) -> Orders:
        return order[0] + (axis == 0), order[1] + (axis == 1), order[2] + (axis == 2)

    needed = tuple(sorted({*orders, *(raised(order, axis) for order in orders for axis in moving)}))
    values = dict(zip(needed, partials_at(needed, *primals), strict=True))
    changes = [
        sum((values[raised(order, axis)] * t for axis, t in moving.items()), jnp.zeros(()))
        for order in orders
    ]
    return [values[order] for order in orders], changes
