"""What a model of matter is: one free-energy density f(n_B, T, Y_e)."""

import abc
import enum
import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int8

from ..errors import JaxfltError
from ..numerics.arrays import Flag, Scalar

Part = TypeVar("Part")


class Status(enum.IntEnum):
    """Whether a point has an answer. Stored in tables, so the numbers are fixed."""

    OK = 0
    NOT_CONVERGED = 1
    OUTSIDE_DOMAIN = 2


def status_of(*, inside: Flag | bool = True, converged: Flag | bool = True) -> Int8[Array, ""]:
    """The status of a point. Being outside the domain explains a failed solve, so it comes first."""
    solved = jnp.where(converged, jnp.int8(Status.OK), jnp.int8(Status.NOT_CONVERGED))
    return jnp.where(inside, solved, jnp.int8(Status.OUTSIDE_DOMAIN))


class Composition(NamedTuple):
    """Amounts per baryon, all of which mix linearly. x is a share of the baryons, y is n_i / n_B."""

    quark_fraction: ArrayLike = 0.0
    y_u: ArrayLike = 0.0
    y_d: ArrayLike = 0.0
    y_s: ArrayLike = 0.0
    x_n: ArrayLike = 0.0
    x_p: ArrayLike = 0.0
    x_deuteron: ArrayLike = 0.0
    x_triton: ArrayLike = 0.0
    x_helion: ArrayLike = 0.0
    x_alpha: ArrayLike = 0.0
    x_heavy: ArrayLike = 0.0
    y_heavy: ArrayLike = 0.0
    heavy_charge: ArrayLike = 0.0  # protons bound in heavy nuclei


class FreeEnergy(NamedTuple):
    """f at one point, with what the model learned on the way. Only `density` is required."""

    density: Scalar  # MeV/fm^3, rest masses included
    mu_e: ArrayLike = 0.0  # MeV; the leptons' part of mu_L = (df/dY_e) / n_B
    composition: Composition = Composition()
    status: Any = np.int8(Status.OK)  # one int8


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
        """That of a single phase, from its nine `derivatives`."""
        return cls._make((value, *derivatives, n_b * derivatives[0] - value.density))

    @property
    def derivatives(self) -> tuple[Scalar, ...]:
        return self[1:-1]

    @property
    def finite(self) -> Flag:
        """Whether f and its first derivatives are numbers."""
        return jnp.isfinite(self.value.density + self.n + self.t + self.y)

    def flagged(self, status: Any) -> "Expansion":
        """With the worse of `status` and its own. It uses operators only, so that NumPy arrays stay such."""
        own = self.value.status
        return self._replace(value=self.value._replace(status=own + (status > own) * (status - own)))


class Domain(NamedTuple):
    """A box, as (lowest, highest) pairs, outside which a model has no answer."""

    n_b: tuple[ArrayLike, ArrayLike] = (0.0, math.inf)
    temperature: tuple[ArrayLike, ArrayLike] = (0.0, math.inf)
    y_e: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)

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


class Model(eqx.Module):
    """Matter, given by its free energy. Subclass it and write `free_energy` for one point.

    `jaxflt.state` supplies the batching and every derivative. Models add: `quarks + leptons`.
    """

    @abc.abstractmethod
    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """f at baryon density `n_b` (fm^-3), `temperature` (MeV) and electron fraction `y_e`."""

    def domain(self) -> Domain:
        """The box that holds every valid point. A finer limit goes into the point's status."""
        return Domain()

    @property
    def scratch_bytes(self) -> int:
        """About how much memory the intermediates of one point take. It sets the size of batches."""
        return 1000

    def prepared(self) -> "Model":
        """The same matter, with the work done that every point would otherwise repeat."""
        return self

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """f to second order about one point, by automatic differentiation."""
        # Linearising once runs the model's solves once, and leaves each row of the Hessian a
        # separate computation that the compiler drops when nobody reads it.
        gradient, curvature, value = jax.linearize(
            partial(_gradient, self), n_b, temperature, y_e, has_aux=True
        )
        one, zero = jnp.ones(()), jnp.zeros(())
        n, t, y = gradient
        nn, nt, ny = curvature(one, zero, zero)
        _, tt, ty = curvature(zero, one, zero)
        _, _, yy = curvature(zero, zero, one)
        return Expansion.at(n_b, value, (n, t, y, nn, nt, ny, tt, ty, yy))

    def __add__(self, other: "Model") -> "Sum":
        return Sum(self, other)


class Sum(Model):
    """Two models that fill the same volume, such as quarks and their leptons."""

    first: Model
    second: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        a = self.first.free_energy(n_b, temperature, y_e)
        b = self.second.free_energy(n_b, temperature, y_e)
        return jax.tree.map(operator.add, a, b)._replace(status=jnp.maximum(a.status, b.status))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        return add_expansions(*(part.expansion(n_b, temperature, y_e) for part in (self.first, self.second)))

    def domain(self) -> Domain:
        return self.first.domain().intersect(self.second.domain())

    @property
    def scratch_bytes(self) -> int:
        return self.first.scratch_bytes + self.second.scratch_bytes


class FirstOrder(Model):
    """`model` with its second derivatives left at zero. Where none is read, it traces much faster."""

    model: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.model.free_energy(n_b, temperature, y_e)

    def domain(self) -> Domain:
        return self.model.domain()

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        gradient, value = _gradient(self, n_b, temperature, y_e)
        return Expansion.at(n_b, value, (*gradient, *[jnp.zeros(())] * 6))


def _gradient(model: Model, *point: Scalar) -> tuple[Any, FreeEnergy]:
    def density(*point: Scalar) -> tuple[Scalar, FreeEnergy]:
        value = model.free_energy(*point)
        return value.density, value

    return jax.grad(density, argnums=(0, 1, 2), has_aux=True)(*point)


def checked(model: Any) -> Model:
    if not isinstance(model, Model):
        raise JaxfltError(
            f"A {type(model).__name__} is not a Model. load_model reads a file or a preset, "
            "and FermiLiquid extends a cold EoS."
        )
    return model


def add_expansions(a: Expansion, b: Expansion) -> Expansion:
    total = jax.tree.map(operator.add, a, b)
    return total._replace(value=total.value._replace(status=a.value.status)).flagged(b.value.status)


def parts(model: Any, kind: type[Part]) -> list[Part]:
    """The outermost submodules of `model` that are instances of `kind`."""
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def with_parts(model: Any, kind: type[Part], change: Callable[[Part], Any]) -> Any:
    """A copy of `model` with `change` applied to each of those submodules."""
    return jax.tree.map(
        lambda node: change(node) if isinstance(node, kind) else node,
        model,
        is_leaf=lambda node: isinstance(node, kind),
    )
