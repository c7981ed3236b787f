"""What a model of matter is: one free-energy density f(n_B, T, Y_e), and its answers about itself."""

import abc
import copy
import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from .cold import ColdEoS
from .declarations import Parametrised
from .free_energy import MICROSCOPIC, Composition, Domain, Expansion, FreeEnergy

QUARKS_SAMPLED_FROM = 0.05  # fm^-3; well below the surface of quark matter


@dataclasses.dataclass(frozen=True)
class Origin:
    """The file that a model was read from, and its [grid]. All compare equal, so that none recompiles."""

    file: Any = dataclasses.field(default=None, compare=False, repr=False)
    grid: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    notes: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)  # what was assumed


class Transition(NamedTuple):
    """Two phases, and the `Construction` that joins them."""

    hadrons: "Model"
    quarks: "Model"
    construction: Any
    uniform: "Model | None" = None  # what fills both alike, once the construction has set it apart


class Model(Parametrised):
    """Matter, given by its free energy. Subclass it and write `free_energy` for one point.

    `jaxflt.state` supplies the batching and every derivative. Models add: `quarks + leptons`. The other
    methods are questions that tables, stars and fits ask. Most pass on to any models that this one holds.
    """

    # The converter makes Equinox store the default, whichever constructor a subclass has.
    read_from: Origin = eqx.field(static=True, init=False, repr=False, default=Origin(), converter=copy.copy)

    has_baryons: ClassVar[bool] = True
    nuclei_end: ClassVar[float] = 0.0  # fm^-3; if set, `without_nuclei` is the same matter above it

    @abc.abstractmethod
    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """f at baryon density `n_b` (fm^-3), `temperature` (MeV) and electron fraction `y_e`."""

    def completed_free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """The same, with whatever follows from the kind of matter filled in."""
        return self.free_energy(n_b, temperature, y_e)

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """f to second order about one point, by automatic differentiation."""
        # Linearising once runs the model's solves once, and leaves each row of the Hessian a
        # separate computation that the compiler drops when nobody reads it.
        (n, t, y), curvature, value = jax.linearize(
            functools.partial(_gradient, self), n_b, temperature, y_e, has_aux=True
        )
        one, zero = jnp.ones(()), jnp.zeros(())
        nn, nt, ny = curvature(one, zero, zero)
        _, tt, ty = curvature(zero, one, zero)
        _, _, yy = curvature(zero, zero, one)
        return Expansion.at(n_b, value, (n, t, y, nn, nt, ny, tt, ty, yy))

    def __add__(self, other: "Model") -> "Model":
        """Leptons go last, so that the order of a sum changes nothing."""
        terms = sorted((*self.summands(), *checked(other).summands()), key=lambda term: not term.has_baryons)
        if any(term.has_muons for term in terms):
            terms = [term.with_cold_inputs(ColdEoS.beside_muons) for term in terms]
        origin = self.read_from if self.read_from.file else other.read_from
        return functools.reduce(Sum, terms).with_fields(read_from=origin)

    def summands(self) -> tuple["Model", ...]:
        return (self,)

    def submodels(self) -> list["Model"]:
        return parts(self, Model)

    def domain(self) -> Domain:
        """The box that holds every valid point. A finer limit goes into the point's status."""
        return Domain()

    def domain_rules(self) -> list[str]:
        """Those finer limits, a clause each, for an error message."""
        return [rule for model in self.submodels() for rule in model.domain_rules()]

    def why_it_ends(self) -> str:
        """A clause on what goes wrong above its highest density, if anything does."""
        return ", and ".join(filter(None, (model.why_it_ends() for model in self.submodels())))

    def useful_range(self) -> Domain:
        """The part of the domain that a default grid covers. Stars start at its lowest density."""
        ranges = (model.useful_range() for model in self.submodels())
        return functools.reduce(Domain.intersect, ranges, self.domain())

    def soft_densities(self) -> Float[Array, " probes"]:
        """Up to 80 at which a hybrid looks closely for a loss of convexity, if this is its dense phase."""
        return max((model.soft_densities() for model in self.submodels()), key=len, default=jnp.zeros(0))

    def caveats(self, n_b: np.ndarray, temperature: np.ndarray, y_e: float) -> dict[str, Any]:
        """Doubts for a table's notes. Each completes "5% of the nodes ...", and maps to those nodes."""
        return {k: v for model in self.submodels() for k, v in model.caveats(n_b, temperature, y_e).items()}

    def cold_matter(self) -> "Model | ColdEoS":
        """Its cold beta equilibrium, where that is known without a solve, and otherwise itself."""
        return self

    def cold_inputs(self) -> list[ColdEoS]:
        """The cold quark matter that it extends."""
        return [cold for model in self.submodels() for cold in model.cold_inputs()]

    def with_cold_inputs(self, change: Callable[[ColdEoS], ColdEoS]) -> Self:
        return with_parts(self, Model, lambda model: model.with_cold_inputs(change))

    def own_crust(self) -> ColdEoS | str | None:
        """What its cold stars stand on: a `ColdEoS`, "sly", or None if it reaches the surface itself."""
        return next(filter(None, (model.own_crust() for model in self.submodels())), None)

    def without_nuclei(self) -> "Model":
        """Its uniform matter, which compiles faster, and is all there is near saturation density."""
        return with_parts(self, Model, lambda model: model.without_nuclei())

    def cold_limit(self) -> "Model":
        """A model that need agree with it only at T = 0, and may be much quicker."""
        return self

    def neutralised(self) -> "Model":
        """The same matter with exact leptons, if it was told to leave them out."""
        return with_parts(self, Model, lambda model: model.neutralised())

    def expansion_from_uniform(self, uniform: Expansion, *place: Scalar) -> Expansion:
        """`expansion`, given that of `without_nuclei` at the same place."""
        return self.expansion(*place)

    def transition(self) -> Transition | None:
        """The two phases, if it is nothing but their stable state."""
        return None

    def prepared(self) -> "Model":
        """The same matter, with the work done that every point would otherwise repeat."""
        return with_parts(self, Model, lambda model: model.prepared())

    @property
    def is_quark_matter(self) -> bool:
        return any(model.is_quark_matter for model in self.submodels())

    @property
    def has_leptons(self) -> bool | None:
        """None if it does not say."""
        answers = {model.has_leptons for model in self.submodels()} - {None}
        return any(answers) if answers else None

    @property
    def has_muons(self) -> bool:
        """Whether its leptons include them, or would. Y_e then stands for Y_e + Y_mu."""
        return any(model.has_muons for model in self.submodels())

    @property
    def is_worth_caching(self) -> bool:
        """Whether reading its states from disk beats computing them."""
        return any(model.is_worth_caching for model in self.submodels())

    @property
    def scanned_densities(self) -> int:
        """How many it evaluates for each (T, Y_e), beside those asked for. It sizes a batch's tiles."""
        return sum(model.scanned_densities for model in self.submodels())

    @property
    def scratch_bytes(self) -> int:
        """About how much memory the intermediates of one point take. It sets the size of batches."""
        return sum(model.scratch_bytes for model in self.submodels()) or 1000


class QuarkModel(Model):
    """A model that is all quarks. Of its composition, it need give only `y_s`, and any masses and gap.

    If it has a field `cold`, that is its cold input: a model file fills it from [cold], and a hybrid
    matches it to the hadrons and cuts off its dilute part.
    """

    file_section: ClassVar[str | None] = "quarks"
    is_quark_matter: ClassVar[bool] = True

    def completed_free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        value = self.free_energy(n_b, temperature, y_e)
        microscopic = {name: getattr(value.composition, name) for name in MICROSCOPIC}
        return value._replace(composition=Composition.of_quarks(y_e, value.composition.y_s, **microscopic))

    def useful_range(self) -> Domain:
        return super().useful_range().intersect(Domain(n_b=(QUARKS_SAMPLED_FROM, math.inf)))

    def cold_inputs(self) -> list[ColdEoS]:
        return [cold] if isinstance(cold := vars(self).get("cold"), ColdEoS) else super().cold_inputs()

    def with_cold_inputs(self, change: Callable[[ColdEoS], ColdEoS]) -> Self:
        cold = vars(self).get("cold")
        return (
            self.with_fields(cold=change(cold))
            if isinstance(cold, ColdEoS)
            else super().with_cold_inputs(change)
        )


class Sum(Model):
    """Two models that fill the same volume, such as quarks and their leptons."""

    first: Model
    second: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        a, b = (model.completed_free_energy(n_b, temperature, y_e) for model in (self.first, self.second))
        return jax.tree.map(operator.add, a, b)._replace(status=jnp.maximum(a.status, b.status))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        return self.first.expansion(n_b, temperature, y_e).plus(self.second.expansion(n_b, temperature, y_e))

    def summands(self) -> tuple[Model, ...]:
        return (*self.first.summands(), *self.second.summands())

    def domain(self) -> Domain:
        return self.first.domain().intersect(self.second.domain())

    def cold_matter(self) -> Model | ColdEoS:
        """A cold input holds its electrons already, and perhaps muons."""
        matter, *others = self._terms()
        only_leptons = len(others) <= 1 and not any(other.has_baryons for other in others)
        if only_leptons and isinstance(cold := matter.cold_matter(), ColdEoS):
            return cold if cold.holds_muons == self.has_muons else self
        return self

    def cold_limit(self) -> Model:
        """A table has none, and its leptons stay at its lowest temperature."""
        matter = self.summands()[0]
        return self if matter.cold_limit() is matter else cold_terms(self)

    def transition(self) -> Transition | None:
        matter, *others = self._terms()
        return None if others else matter.transition()

    def _terms(self) -> list[Model]:
        """Those that hold anything."""
        return [term for term in self.summands() if term.has_baryons or term.has_leptons] or [self.first]


class FirstOrder(Model):
    """`model` with its second derivatives left at zero. Where none is read, it traces much faster."""

    model: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return self.model.completed_free_energy(n_b, temperature, y_e)

    def domain(self) -> Domain:
        return self.model.domain()

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        gradient, value = _gradient(self, n_b, temperature, y_e)
        return Expansion.at(n_b, value, (*gradient, *[jnp.zeros(())] * 6))


def _gradient(model: Model, *point: Scalar) -> tuple[Any, FreeEnergy]:
    def density(*point: Scalar) -> tuple[Scalar, FreeEnergy]:
        value = model.completed_free_energy(*point)
        return value.density, value

    return jax.grad(density, argnums=(0, 1, 2), has_aux=True)(*point)


def cold_terms(model: Model) -> Model:
    return functools.reduce(Sum, (term.cold_limit() for term in model.summands()))


def expansion_at(arguments: tuple[Model, Scalar, Scalar, Scalar]) -> Expansion:
    """`model.expansion(n_b, temperature, y_e)`, in arrays, as a search carries it."""
    model, *point = arguments
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), model.expansion(*point))


def checked(model: Any) -> Model:
    if not isinstance(model, Model):
        raise JaxfltError(
            f"A {type(model).__name__} is not a Model. load_model reads a file or a preset, "
            "FermiLiquid extends a cold EoS, and TabulatedMatter interpolates a Table."
        )
    return model


def parts(model: Any, kind: Any) -> list[Any]:
    """The outermost instances of `kind` inside `model`."""
    nodes = jax.tree.leaves(model, is_leaf=lambda node: node is not model and isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def with_parts(model: Any, kind: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of `model` with `change` applied to each of those."""

    def is_part(node: Any) -> bool:
        return node is not model and isinstance(node, kind)

    return jax.tree.map(lambda node: change(node) if is_part(node) else node, model, is_leaf=is_part)
