"""Matter with trapped electron neutrinos, as a model whose third variable is Y_L = Y_e + Y_nu."""

import math
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from ..constants import HBAR_C3
from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from ..numerics.elementary import cubic_root
from ..numerics.implicit import Unknowns, implicit_root, known_result
from ..numerics.roots import frozen, root_and_result
from .free_energy import Domain, Expansion, FreeEnergy, searched_y_e
from .model import Model, checked, expansion_at
from .states import State

_UNIT = 1 / (6 * math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 1, from MeV^3 to fm^-3
_USUAL_SHARE = 0.85  # of Y_L that is electrons, in a proto-neutron star


class Neutrinos(NamedTuple):
    """One massless flavour with its antiparticles, in MeV and fm. The fields may be NumPy arrays.

    p = [mu^4 / 4 + mu^2 (pi T)^2 / 2 + 7 (pi T)^4 / 60] / (6 pi^2)
    """

    mu: Any
    temperature: Any

    @classmethod
    def of_density(cls, density: Any, temperature: Any) -> "Neutrinos":
        return cls(cubic_root((math.pi * temperature) ** 2, jnp.asarray(density) / _UNIT), temperature)

    @property
    def pressure(self) -> Any:
        thermal = (math.pi * self.temperature) ** 2
        return _UNIT * (self.mu**4 / 4 + self.mu**2 * thermal / 2 + 7 / 60 * thermal**2)

    @property
    def density(self) -> Any:
        return _UNIT * self.mu * (self.mu**2 + (math.pi * self.temperature) ** 2)

    @property
    def entropy_density(self) -> Any:
        thermal = (math.pi * self.temperature) ** 2
        return _UNIT * math.pi**2 * self.temperature * (self.mu**2 + 7 / 15 * thermal)


class Trapped(Model):
    """The least f of `matter` and neutrinos over Y_e, at which the neutrinos' potential is mu_L."""

    matter: Model

    @classmethod
    def of(cls, matter: Model) -> "Trapped":
        if checked(matter).constituents.has_leptons is False:
            raise JaxfltError('Neutrinos need electrons to balance. Set [leptons] kind = "exact".')
        return cls(matter)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.expansion(n_b, temperature, y_e).value

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        arguments = self.matter, n_b, temperature, y_e
        matter, n, t, y_l = plain = frozen(arguments)
        fewest, most = searched_y_e(matter.domain())
        guess, low, high, scale = (
            Neutrinos.of_density(n * y_nu, t).mu
            for y_nu in (y_l - jnp.clip(_USUAL_SHARE * y_l, fewest, most), y_l - most, y_l - fewest, 1.0)
        )
        mu, found, f = root_and_result(
            lambda mu: _imbalance(mu, plain), guess, low, high, tolerance=1e-9 * scale
        )
        (mu,) = implicit_root(_condition, (mu,), arguments)
        neutrinos = Neutrinos(mu, temperature)
        f = known_result(expansion_at, f, (*arguments[:3], y_e - neutrinos.density / n_b))
        at_edge = (mu < low + 1e-6 * scale) | (mu > high - 1e-6 * scale)
        return _relaxed(f, neutrinos, n_b).flagged(f.search_status(found=found, at_edge=at_edge))

    def domain(self) -> Domain:
        return self.matter.domain()._replace(y_e=Domain().y_e)

    def with_electron_fraction(self, found: State) -> State:
        """A state of this model, with Y_e in the place of its third variable, Y_L."""
        y_nu = Neutrinos(found.mu_l, found.temperature).density / found.n_b
        return eqx.tree_at(lambda s: s.y_e, found, found.y_e - y_nu)


def _imbalance(mu: Scalar, arguments: tuple) -> tuple[Scalar, Scalar, Expansion]:
    """The neutrinos' potential less the matter's mu_L; its slope; and the matter."""
    matter, n_b, temperature, y_l = arguments
    density, slope = jax.jvp(lambda mu: Neutrinos(mu, temperature).density, (mu,), (jnp.ones(()),))
    f = expansion_at((matter, n_b, temperature, y_l - density / n_b))
    return mu - f.y / n_b, 1 + f.yy * slope / n_b**2, f


def _condition(unknowns: Unknowns, arguments: tuple) -> Unknowns:
    return _imbalance(unknowns[0], arguments)[:1]


def _relaxed(f: Expansion, neutrinos: Neutrinos, n_b: Scalar) -> Expansion:
    """Matter and neutrinos to second order, with mu following n_B, T and Y_L so as to stay equal to mu_L."""
    y_nu = neutrinos.density / n_b

    def slopes(dn: Scalar, dt: Scalar, dy: Scalar, dmu: Scalar) -> tuple[Scalar, ...]:
        """The gradient in (n_B, T, Y_L), and the imbalance."""
        moved, n = Neutrinos(neutrinos.mu + dmu, neutrinos.temperature + dt), n_b + dn
        shift = dn, dt, dy - (moved.density / n - y_nu)
        by_n, by_t, by_y = (
            first + sum(map(operator.mul, row, shift))
            for first, *row in ((f.n, f.nn, f.nt, f.ny), (f.t, f.nt, f.tt, f.ty), (f.y, f.ny, f.ty, f.yy))
        )
        return (
            by_n + moved.mu * moved.density / n,
            by_t - moved.entropy_density,
            n * moved.mu,
            n * moved.mu - by_y,
        )

    zero, one = jnp.zeros(()), jnp.ones(())
    gradient, linear = jax.linearize(slopes, zero, zero, zero, zero)
    *rows, by_mu = (linear(*(one if i == j else zero for j in range(4))) for i in range(4))
    second = [rows[i][j] - by_mu[j] * rows[i][3] / by_mu[3] for i in range(3) for j in range(i, 3)]
    density = f.value.density + neutrinos.mu * neutrinos.density - neutrinos.pressure
    return Expansion._make(
        (f.value._replace(density=density), *gradient[:3], *second, f.pressure + neutrinos.pressure)
    )
