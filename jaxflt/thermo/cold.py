"""What a cold, beta-equilibrated equation of state is: the one-dimensional input."""

import abc
import copy
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..numerics.arrays import Scalar, Tree, as_float64
from ..numerics.kernels import is_built_in
from .cold_composition import ColdComposition
from .declarations import Parametrised


class ColdEoS(Parametrised):
    """Matter at T = 0 in beta equilibrium, electrons included, given by e(n_B)."""

    # Whether e holds muons too, which an extension must then take out. The converter stores the default.
    holds_muons: bool = eqx.field(static=True, init=False, repr=False, default=False, converter=copy.copy)

    file_section: ClassVar[str | None] = "cold"
    # Whether hadrons are known to be the stable phase at low density, so that a hybrid cuts nothing.
    confines: ClassVar[bool] = False
    # Whether it is one phase of a whole star, whose other phase gives a hybrid its hadrons.
    is_part_of_a_star: ClassVar[bool] = False
    range_key: ClassVar[str] = "a density_range"  # how a user ends it at a density of their own

    @abc.abstractmethod
    def energy_density(self, n_b: Scalar) -> Scalar:
        """e in MeV/fm^3, rest masses included, at one density in fm^-3."""

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        """The lowest and highest density, in fm^-3, at which e is known."""
        return 0.0, math.inf

    def causal_up_to(self) -> ArrayLike:
        """The density at which a default grid must end, since sound reaches the speed of light."""
        return math.inf

    def why_it_ends(self) -> str:
        """A clause on where it ends or turns acausal, with the way to go further."""
        return ""

    def chemical_potential(self, n_b: Scalar) -> Scalar:
        """mu_B = de/dn_B, in MeV."""
        return jax.grad(self.energy_density)(as_float64(n_b))

    def pressure(self, n_b: Scalar) -> Scalar:
        """p = n_B mu_B - e, in MeV/fm^3."""
        energy_density, mu_b = jax.value_and_grad(self.energy_density)(as_float64(n_b))
        return n_b * mu_b - energy_density

    @property
    def may_hold_muons(self) -> bool:
        """Whether e is taken to include muons, in a model that has them."""
        return False

    def beside_muons(self) -> Self:
        return self.with_fields(holds_muons=True) if self.may_hold_muons else self

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        """n_B at both edges of each first-order transition of its own. A star's steps restart there."""
        return jnp.zeros((0, 2))

    def matching_density(self) -> Scalar | None:
        """The hadrons' density at the onset, for an input that is defined by that."""
        return None

    def through(self, pressure: Scalar, energy_density: Scalar) -> "ColdEoS":
        """The explicit form of this input, given the hadrons' p and e at `matching_density`."""
        return self

    def on_density_scale_of(self, hadrons: Any) -> Self:
        """This input with the factor on n_B that the `hadrons` of the same file got from their crust."""
        return self

    def anchor_density(self) -> Scalar | None:
        """The density of the state from which its dense branch is built, if there is one."""
        return None

    def linear_branch(self) -> tuple[Scalar, Scalar, Scalar, Scalar] | None:
        """n_B, p and e at a state of its dense branch, and cs2, if that is the same at every density."""
        return None

    def hot_form(self) -> Any:
        """The `Model` of which it is the cold limit, if there is one. It is a fit's default target."""
        return None

    def composition(self) -> ColdComposition | None:
        """The composition that the input's file gives, if any."""
        return None

    def for_kernels(self) -> Self:
        """The same e(n_B), without arrays whose length would make each file compile anew."""
        return _padded_inside(self)

    def require_quark_matter(self) -> None:
        """Raise an error that gives the fix, if this input is plainly not quark matter."""


def with_padded_rows(matter: Tree) -> Tree:
    """A model or a cold input, with `for_kernels` applied to its cold inputs.

    A user's class is left as it is, with all that it holds, since its code may read a table's rows.
    """
    return _padded_inside([matter])[0]


def _padded_inside(whole: Tree) -> Tree:
    def is_leaf(part: Any) -> bool:
        return part is not whole and (isinstance(part, ColdEoS) or not is_built_in(type(part)))

    def padded(part: Any) -> Any:
        return part.for_kernels() if isinstance(part, ColdEoS) and is_built_in(type(part)) else part

    return jax.tree.map(padded, whole, is_leaf=is_leaf)
