"""A model's result at one point: its free energy, the expansion of that to second order, and a status."""

import enum
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int8

from ..constants import NEUTRON_MASS, PROTON_MASS
from ..numerics.arrays import Flag, Flags, Scalar


class Status(enum.IntEnum):
    """Whether a point has a state: `OK` (0), `NOT_CONVERGED` (1) or `OUTSIDE_DOMAIN` (2).

    Tables store these numbers, so they are fixed. A model that gives NaN has not converged.
    """

    OK = 0
    NOT_CONVERGED = 1
    OUTSIDE_DOMAIN = 2


def status_of(*, inside: Flags | bool = True, converged: Flags | bool = True) -> Int8[Array, "..."]:
    """The status of a point. Being outside the domain explains a failed solve, so it comes first.

    Args:
        inside: Whether the model exists at this point.
        converged: Whether its solves succeeded.
    """
    solved = jnp.where(converged, jnp.int8(Status.OK), jnp.int8(Status.NOT_CONVERGED))
    return jnp.where(inside, solved, jnp.int8(Status.OUTSIDE_DOMAIN))


MICROSCOPIC = ("m_u", "m_d", "m_s", "gap")  # of the quarks
# The nucleons' Dirac masses and vector potentials, with their values in vacuum.
SELF_ENERGIES = {"m_n": NEUTRON_MASS, "m_p": PROTON_MASS, "u_n": 0.0, "u_p": 0.0}


class Composition(NamedTuple):
    """Amounts per baryon, all of which mix linearly."""

    quark_fraction: ArrayLike = 0.0  # the share of the baryons that is in quark matter
    y_u: ArrayLike = 0.0  # n_u / n_B
    y_d: ArrayLike = 0.0  # n_d / n_B
    y_s: ArrayLike = 0.0  # n_s / n_B
    x_n: ArrayLike = 0.0  # the mass fraction of free neutrons
    x_p: ArrayLike = 0.0  # of free protons
    x_deuteron: ArrayLike = 0.0  # of deuterons
    x_triton: ArrayLike = 0.0  # of tritons
    x_helion: ArrayLike = 0.0  # of helium-3
    x_alpha: ArrayLike = 0.0  # of alpha particles
    x_heavy: ArrayLike = 0.0  # of nuclei with A > 4
    y_heavy: ArrayLike = 0.0  # the number of those per baryon
    heavy_charge: ArrayLike = 0.0  # the protons bound in them, per baryon
    m_u: ArrayLike = 0.0  # the Dirac mass in MeV, times `quark_fraction`
    m_d: ArrayLike = 0.0  # likewise
    m_s: ArrayLike = 0.0  # likewise
    gap: ArrayLike = 0.0  # the ud pairing gap, likewise
    y_mu: ArrayLike = 0.0  # net muons, which Y_e counts too
    m_n: ArrayLike = 0.0  # the unbound neutron's Dirac mass in MeV, times 1 - `quark_fraction`
    m_p: ArrayLike = 0.0  # the proton's, likewise
    u_n: ArrayLike = 0.0  # the unbound neutron's vector potential in MeV, likewise
    u_p: ArrayLike = 0.0  # the proton's, likewise
    x_lambda: ArrayLike = 0.0  # net Lambda hyperons
    x_sigma_minus: ArrayLike = 0.0  # net Sigma-
    x_sigma_zero: ArrayLike = 0.0  # net Sigma0
    x_sigma_plus: ArrayLike = 0.0  # net Sigma+
    x_xi_minus: ArrayLike = 0.0  # net Xi-
    x_xi_zero: ArrayLike = 0.0  # net Xi0

    @classmethod
    def of_quarks(cls, y_e: Scalar, y_s: Any, **microscopic: Any) -> "Composition":
        return cls(quark_fraction=1.0, y_u=1 + y_e, y_d=2 - y_e - y_s, y_s=y_s, **microscopic)


class FreeEnergy(NamedTuple):
    """f at one point, with what else the model found in computing it. Only `density` is required."""

    density: Scalar  # MeV/fm^3, rest masses included
    mu_e: ArrayLike = 0.0  # MeV; the leptons' part of mu_L = (df/dY_e) / n_B
    composition: Composition = Composition()  # what the matter is made of
    status: Any = np.int8(Status.OK)  # one int8, from `status_of`


class Expansion(NamedTuple):
    """f with its first and second partial derivatives in n_B (n), T (t) and Y_e (y).

    `pressure` is n_B df/dn_B - f. It is carried along because in a mixture of dense matter with a thin
    gas it can be 1e-18 of f, and only the gas knows its digits.
    """

    value: FreeEnergy
    n: Scalar
    t: Scalar
    y: Scalar
    nn: Scalar
    nt: Scalar
    ny: Scalar
    tt: Scalar
    ty: Scalar
    yy: Scalar
    pressure: Scalar

    @classmethod
    def at(cls, n_b: Scalar, value: FreeEnergy, derivatives: Sequence[Scalar]) -> "Expansion":
        """The expansion of a single phase, from its nine `derivatives`."""
        return cls._make((value, *derivatives, n_b * derivatives[0] - value.density))

    @property
    def derivatives(self) -> tuple[Scalar, ...]:
        return self[1:-1]

    @property
    def finite(self) -> Flags:
        """Whether f and its first derivatives are numbers."""
        return jnp.isfinite(self.value.density + self.n + self.t + self.y)

    def search_status(self, *, found: Flag, at_edge: Flag) -> Int8[Array, ""]:
        """The status of a search that ended here: outside the domain only if valid values led to an edge."""
        beyond = ~found & at_edge & self.finite & (self.value.status == Status.OK)
        return status_of(inside=~beyond, converged=found)

    def plus(self, other: "Expansion") -> "Expansion":
        total = jax.tree.map(operator.add, self, other)
        return total._replace(value=total.value._replace(status=self.value.status)).flagged(
            other.value.status
        )

    def flagged(self, status: Any) -> "Expansion":
        """A copy with the worse of `status` and its own. NumPy arrays stay on the host."""
        own = self.value.status
        return self._replace(value=self.value._replace(status=own + (status > own) * (status - own)))


class Domain(NamedTuple):
    """The ranges, as (lowest, highest) pairs, outside which a model has no states."""

    n_b: tuple[ArrayLike, ArrayLike] = (0.0, math.inf)  # fm^-3
    temperature: tuple[ArrayLike, ArrayLike] = (0.0, math.inf)  # MeV
    y_e: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)  # electron fraction

    def contains(self, n_b: Any, temperature: Scalar, y_e: Scalar) -> Flag:
        inside = n_b > 0
        for value, (low, high) in zip((n_b, temperature, y_e), self, strict=True):
            # The slack admits a table's end node after a round trip through logarithms.
            slack = 1e-12 * jnp.abs(value)
            inside &= (value + slack >= low) & (value - slack <= high) & jnp.isfinite(value)
        return inside

    def intersect(self, other: "Domain") -> "Domain":
        pairs = zip(self, other, strict=True)
        return Domain(*((jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1])) for a, b in pairs))


def searched_y_e(domain: Domain) -> tuple[Scalar, Scalar]:
    """The range in which beta equilibrium is looked for, with or without neutrinos."""
    fewest, most = (jnp.clip(jnp.float64(edge), -0.9, 1.0) for edge in domain.y_e)
    return fewest, most
