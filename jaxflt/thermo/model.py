"""A model of matter: its free-energy density f(n_B, T, Y_e), and a few facts about it that have defaults."""

import abc
import copy
import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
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
from .free_energy import MICROSCOPIC, Composition, Domain, Expansion, FreeEnergy, status_of
from .parts import parts, with_parts
from .species import HYPERONS

QUARKS_SAMPLED_FROM = 0.05  # fm^-3; well below the surface of quark matter


@dataclasses.dataclass(frozen=True)
class Origin:
    """The file that a model was read from, and its [grid]. All compare equal, so that none recompiles."""

    file: Any = dataclasses.field(default=None, compare=False, repr=False)
    grid: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    notes: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)  # what was assumed
    whole_star: Any = dataclasses.field(
        default=None, compare=False, repr=False
    )  # its cold file, if that is one


class Constituents(NamedTuple):
    """The kinds of particle in a model."""

    has_baryons: bool = True
    is_quark_matter: bool = False  # at every density, so not a hybrid
    has_leptons: bool | None = None  # None if the model does not say
    has_muons: bool = False  # its leptons include them, or would. Y_e then stands for Y_e + Y_mu.
    has_fixed_ye_mixture: bool = False  # of two phases with one Y_e. Then f need not be convex in Y_e.
    extra_fields: Collection[str] = ()  # its hyperons, m_n, m_p, u_n and u_p. Tables keep only those named.

    @property
    def has_hyperons(self) -> bool:
        return any(name in HYPERONS for name in self.extra_fields)


class Hints(NamedTuple):
    """What a model costs to evaluate. It sets the size of batches and the use of caches, and no result."""

    scratch_bytes: int = 1000  # about how much memory the intermediates of one point take
    scanned_densities: int = 0  # how many it evaluates for each (T, Y_e), beside those that were asked for
    is_worth_caching: bool = False  # reading its states from disk is quicker than computing them


class Transition(NamedTuple):
    """Two phases, and the `Construction` that joins them."""

    hadrons: "Model"
    quarks: "Model"
    construction: Any
    uniform: "Model | None" = None  # the leptons that fill both phases alike, in a Gibbs construction


class Model(Parametrised):
    """Matter, given by its free energy. Subclass it and write `free_energy` for one point.

    `jaxflt.state` supplies the batching and every derivative. Models add: `quarks + leptons`. Every other
    method has a default, and most defaults combine the values of any models that this one holds.
    """

    # The converter makes Equinox store the default, whichever constructor a subclass has.
    read_from: Origin = eqx.field(static=True, init=False, repr=False, default=Origin(), converter=copy.copy)

    @abc.abstractmethod
    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """f at baryon density `n_b` (fm^-3), `temperature` (MeV) and electron fraction `y_e`."""

    def domain(self) -> Domain:
        """The ranges of n_B, T and Y_e that hold every valid point. A finer limit goes into a point's status.

        By default it is what the models in this one have in common, within the densities of a field `cold`.
        """
        domains = [model.domain() for model in _submodels(self)]
        if cold := _cold_field(self):
            domains.append(Domain(n_b=cold.density_range()))
        return functools.reduce(Domain.intersect, domains or [Domain()])

    def __add__(self, other: "Model") -> "Model":
        """Leptons go last, so that the order of a sum changes nothing."""
        terms = [*summands(self), *summands(checked(other))]
        terms.sort(key=lambda term: not term.constituents.has_baryons)
        if any(term.constituents.has_muons for term in terms):
            terms = [term.with_cold_inputs(ColdEoS.beside_muons) for term in terms]
        origin = self.read_from if self.read_from.file else other.read_from
        return functools.reduce(Sum, terms).with_fields(read_from=origin)

    # What a user's model may override: see docs/how-to/own-model.md.

    def useful_range(self) -> Domain:
        """The part of the domain that a default grid covers. Stars start at its lowest density."""
        ranges = (model.useful_range() for model in _submodels(self))
        return functools.reduce(Domain.intersect, ranges, self.domain())

    def why_it_ends(self) -> str:
        """A clause on what goes wrong above the model's highest density, if anything does."""
        return ", and ".join(filter(None, (model.why_it_ends() for model in _submodels(self))))

    def own_crust(self) -> ColdEoS | str | None:
        """The crust of the model's cold stars: a `ColdEoS`, "sly", or None if it has its own surface."""
        return next(filter(None, (model.own_crust() for model in _submodels(self))), None)

    def cold_matter(self) -> "Model | ColdEoS":
        """The model's cold beta equilibrium, where that is known without a solve, and otherwise itself."""
        return self

    def cold_limit(self) -> "Model":
        """A model that need agree with this one only at T = 0, and may be much quicker."""
        return self

    def caveats(self, n_b: np.ndarray, temperature: np.ndarray, y_e: float) -> dict[str, Any]:
        """Warnings for a table's notes. Each completes "5% of the nodes ...", and maps to those nodes."""
        return {k: v for model in _submodels(self) for k, v in model.caveats(n_b, temperature, y_e).items()}

    def soft_densities(self) -> Float[Array, " probes"]:
        """Up to 80 densities at which a hybrid looks closely for a spinodal region of these quarks."""
        return max((model.soft_densities() for model in _submodels(self)), key=len, default=jnp.zeros(0))

    # What only the package itself uses and overrides.

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """f with its gradient and Hessian at one point, by automatic differentiation."""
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

    def prepared(self) -> "Model":
        """An equivalent model in which the solves that do not depend on (n_B, T, Y_e) are done."""
        return with_parts(self, Model, lambda model: model.prepared())

    def transition(self) -> Transition | None:
        """The two phases of a hybrid, and None for any other model."""
        return None

    def cold_inputs(self) -> list[ColdEoS]:
        """The cold quark matter that the model extends."""
        return [cold for model in _submodels(self) for cold in model.cold_inputs()]

    def with_cold_inputs(self, change: Callable[[ColdEoS], ColdEoS]) -> Self:
        """A copy of the model with `change` applied to each of its cold inputs."""
        return with_parts(self, Model, lambda model: model.with_cold_inputs(change))

    def domain_rules(self) -> list[str]:
        """The limits that are finer than `domain`, a clause each, for an error message."""
        return [rule for model in _submodels(self) for rule in model.domain_rules()]

    @property
    def constituents(self) -> Constituents:
        """The model's kinds of particle. A subclass may state any of them as a class attribute."""
        inner = [model.constituents for model in _submodels(self)]
        stated = {part.has_leptons for part in inner} - {None}
        combined = Constituents(
            is_quark_matter=any(part.is_quark_matter for part in inner),
            has_leptons=any(stated) if stated else None,
            has_muons=any(part.has_muons for part in inner),
            has_fixed_ye_mixture=any(part.has_fixed_ye_mixture for part in inner),
            extra_fields=tuple(dict.fromkeys(name for part in inner for name in part.extra_fields)),
        )
        return Constituents._make(getattr(self, *field) for field in combined._asdict().items())

    @property
    def evaluation_hints(self) -> Hints:
        if not (inner := [model.evaluation_hints for model in _submodels(self)]):
            return Hints()
        scratch_bytes, scanned_densities, is_worth_caching = zip(*inner, strict=True)
        return Hints(sum(scratch_bytes), sum(scanned_densities), any(is_worth_caching))


class QuarkModel(Model):
    """A model that is all quarks. Of its composition, it need give only `y_s`, and any masses and gap.

    If it has a field `cold`, that is its cold input: a model file fills it from [cold], and a hybrid
    matches it to the hadrons and cuts off its dilute part. The model has no states beyond its densities.
    """

    file_section: ClassVar[str | None] = "quarks"

    def useful_range(self) -> Domain:
        return super().useful_range().intersect(Domain(n_b=(QUARKS_SAMPLED_FROM, math.inf)))

    def cold_inputs(self) -> list[ColdEoS]:
        return [cold] if (cold := _cold_field(self)) else super().cold_inputs()

    def with_cold_inputs(self, change: Callable[[ColdEoS], ColdEoS]) -> Self:
        if cold := _cold_field(self):
            return self.with_fields(cold=change(cold))
        return super().with_cold_inputs(change)

    @property
    def constituents(self) -> Constituents:
        return super().constituents._replace(is_quark_matter=True)


class Sum(Model):
    """Two models that fill the same volume, such as quarks and their leptons."""

    first: Model
    second: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        a, b = (completed_free_energy(model, n_b, temperature, y_e) for model in (self.first, self.second))
        return jax.tree.map(operator.add, a, b)._replace(status=jnp.maximum(a.status, b.status))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        return self.first.expansion(n_b, temperature, y_e).plus(self.second.expansion(n_b, temperature, y_e))

    def cold_matter(self) -> Model | ColdEoS:
        """A cold input holds its electrons already, and perhaps muons, so one gas of leptons adds nothing."""
        matter, *others = self._nonempty_terms()
        only_leptons = len(others) <= 1 and not any(other.constituents.has_baryons for other in others)
        if only_leptons and isinstance(cold := matter.cold_matter(), ColdEoS):
            return cold if cold.holds_muons == self.constituents.has_muons else self
        return self

    def cold_limit(self) -> Model:
        """Matter with no cold limit, such as a table, keeps its leptons at its own lowest temperature."""
        matter = summands(self)[0]
        return self if matter.cold_limit() is matter else cold_terms(self)

    def transition(self) -> Transition | None:
        matter, *others = self._nonempty_terms()
        return None if others else matter.transition()

    def _nonempty_terms(self) -> list[Model]:
        """The terms other than `Leptons("none")`."""
        kinds = ((term, term.constituents) for term in summands(self))
        return [term for term, kind in kinds if kind.has_baryons or kind.has_leptons] or [self.first]


class FirstOrder(Model):
    """`model` with its second derivatives left at zero. Where none is read, it traces much faster."""

    model: Model

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return completed_free_energy(self.model, n_b, temperature, y_e)

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        gradient, value = _gradient(self, n_b, temperature, y_e)
        return Expansion.at(n_b, value, (*gradient, *[jnp.zeros(())] * 6))


def completed_free_energy(model: Model, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
    """`model.free_energy`, with what a `QuarkModel` may leave out: Y_u, Y_d, and the ends of its input."""
    value = model.free_energy(n_b, temperature, y_e)
    if not isinstance(model, QuarkModel):
        return value
    if cold := _cold_field(model):  # an overriding `domain` may have left its range out
        inside = Domain(n_b=cold.density_range()).contains(n_b, jnp.zeros(()), jnp.zeros(()))
        value = value._replace(status=jnp.maximum(value.status, status_of(inside=inside)))
    microscopic = {name: getattr(value.composition, name) for name in MICROSCOPIC}
    return value._replace(composition=Composition.of_quarks(y_e, value.composition.y_s, **microscopic))


def summands(model: Model) -> tuple[Model, ...]:
    """The terms that were added to make `model`, with the baryons first."""
    return (*summands(model.first), *summands(model.second)) if isinstance(model, Sum) else (model,)


def cold_terms(model: Model) -> Model:
    """The sum of the cold limits of the model's terms."""
    return functools.reduce(Sum, (term.cold_limit() for term in summands(model)))


def expansion_at(arguments: tuple[Model, Scalar, Scalar, Scalar]) -> Expansion:
    """`model.expansion(n_b, temperature, y_e)` with every leaf an array, as a loop needs its state."""
    model, *point = arguments
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), model.expansion(*point))


def checked(model: Any) -> Model:
    if not isinstance(model, Model):
        raise JaxfltError(
            f"A {type(model).__name__} is not a Model. load_model reads a file or a preset, "
            "FermiLiquid extends a cold EoS, and TabulatedMatter interpolates a Table."
        )
    return model


def _gradient(model: Model, *point: Scalar) -> tuple[Any, FreeEnergy]:
    def density(*point: Scalar) -> tuple[Scalar, FreeEnergy]:
        value = completed_free_energy(model, *point)
        return value.density, value

    return jax.grad(density, argnums=(0, 1, 2), has_aux=True)(*point)


def _submodels(model: Model) -> list[Model]:
    return parts(model, Model)


def _cold_field(model: Model) -> ColdEoS | None:
    return cold if isinstance(cold := vars(model).get("cold"), ColdEoS) else None
