"""What both solvers return for one point, and the lever rule that both apply to it."""

from typing import NamedTuple, Protocol, Self, TypeAlias

import jax
import jax.numpy as jnp

from ..numerics.arrays import Flag, Flags, Scalar, Tree, Values
from ..thermo import Expansion, FreeEnergy, Model

Phases: TypeAlias = tuple[Model, Model]  # the first is the one that exists at low density


class Side(NamedTuple):
    """One of the two states that may coexist. If it is neither hadrons nor quarks, it is absent."""

    n_b: Values
    y_e: Values
    has_hadrons: Flags
    has_quarks: Flags


class Coexistence(Protocol):
    """The stable state at one (n_B, T, Y_e): which phases are present, and where each of them is.

    `TangentState` and `FlashState` follow it. In its methods, `a` and `b` are the expansions of the
    two phases, each at its own density and Y_e.
    """

    @property
    def unknowns(self) -> tuple[Values, ...]:
        """What was solved for: each phase's n_B, and in a flash also its Y_e."""

    def at(self, unknowns: tuple[Values, ...]) -> Self:
        """A copy with other values of the `unknowns`."""

    def sides(self, y_e: Values) -> tuple[Side, Side]:
        """Where `a` and `b` are evaluated, given the matter's own Y_e."""

    def phase_expansions(
        self, phases: Phases, temperature: Scalar, y_e: Scalar
    ) -> tuple[Expansion, Expansion]:
        """`a` and `b`, evaluated anew so that they can be differentiated."""

    def newton_step(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> tuple[Values, ...]:
        """A function with the same derivatives as the `unknowns`, by the implicit function theorem.

        In a mixture it is a Newton step on the conditions of coexistence. For one phase it is the point.
        """

    def mixed_from(self, a: Expansion, b: Expansion, n_b: Scalar, y_e: Scalar) -> Expansion:
        """The expansion of the stable state's f."""

    def diagnostics(self, a: Expansion, b: Expansion) -> dict[str, Flag]:
        """The conditions at this point that a table's notes count."""


def with_slopes_of(moving: Expansion, fixed: Expansion) -> Expansion:
    """`fixed`, with f and its slopes in n_B and Y_e taken from `moving`. It is the input of `newton_step`.

    There the Hessian multiplies a residual of zero, so its own change does not count.
    """
    return fixed._replace(value=fixed.value._replace(density=moving.value.density), n=moving.n, y=moving.y)


def mix_values(
    volumes: tuple[Scalar, Scalar], densities: tuple[Scalar, Scalar], a: FreeEnergy, b: FreeEnergy
) -> FreeEnergy:
    """The lever rule: f is averaged over the volume, and mu_e and the composition over the baryons."""
    baryons = (volumes[0] * densities[0], volumes[1] * densities[1])
    total = baryons[0] + baryons[1]
    total = jnp.where(total > 0, total, 1.0)
    mu_e, composition = weighted(
        (baryons[0] / total, baryons[1] / total), (a.mu_e, a.composition), (b.mu_e, b.composition)
    )
    return FreeEnergy(
        weighted(volumes, a.density, b.density), mu_e, composition, jnp.maximum(a.status, b.status)
    )


def weighted(weights: tuple[Scalar, Scalar], a: Tree, b: Tree) -> Tree:
    return jax.tree.map(lambda x, y: weights[0] * x + weights[1] * y, a, b)
