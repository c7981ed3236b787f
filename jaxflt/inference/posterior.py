"""The log density of a model's parameters, as a plain function that any sampler can call."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..errors import JaxfltError
from ..matter.leptons import neutralised
from ..numerics.arrays import Scalar, as_float64
from ..numerics.compiler import at_least, clamp
from ..stars.barotrope import Crust, barotrope, hadrons_for_cut, hybrid_barotrope
from ..stars.layers import Barotrope
from ..stars.sequence import StarSequence, solve_sequence
from ..thermo import ColdEoS, Model, full_names, slots, with_parameters
from .fit import single_value
from .fit.points import Points, predict
from .observations import Observation
from .priors import Prior
from .theory import Constraint

Parameters: TypeAlias = Mapping[str, ArrayLike]
Datum: TypeAlias = Observation | Constraint | Points

POINTS, STEPS = 20, 12  # stars and steps in each layer; far finer than any observation


class Posterior(eqx.Module):
    """Call it with `{"cold.cs2": 0.5, ...}` for the log of prior times likelihood.

    Parameters that are outside their priors, or give no matter, no stars or acausal ones, have a log density
    of minus infinity and a gradient of zero.

    Args:
        model: It supplies every value that has no prior.
        priors: By the names of a model file. One on a list is a separate prior on each entry.
        observations: Any of `PulsarMass`, `MassRadius`, `BinaryTides`, `Points`, `PerturbativeQCD`,
            `ChiralBand` and `SaturationProperty`.
        min_mass: A star's mass has a uniform prior over the stable stars above this, in solar masses.
        crust: As for `barotrope`. One of your own is no part of the model, and keeps its values.
    """

    model: Model | ColdEoS
    observations: tuple[Datum, ...]
    min_mass: Scalar
    crust: ColdEoS | None
    # Of a hybrid, if no free parameter changes it.
    hadrons: tuple[Barotrope, Any] | None
    crust_name: Any = eqx.field(static=True)
    _priors: tuple[tuple[str, Prior], ...] = eqx.field(static=True)

    def __init__(
        self,
        model: Model | ColdEoS,
        priors: Mapping[str, Prior],
        observations: Iterable[Datum],
        *,
        min_mass: float = 1.0,
        crust: Crust = "auto",
    ) -> None:
        self.model, self.observations, self.min_mass = model, tuple(observations), as_float64(min_mass)
        self.crust, self.crust_name = (crust, None) if isinstance(crust, ColdEoS) else (None, crust)
        priors = _for_each_entry(model, priors)
        names = full_names(model, priors)
        if not names or len(names) < len(priors):
            raise JaxfltError("Give one prior each to one or more parameters.")
        if not min_mass > 0:
            raise JaxfltError(f"min_mass must be positive, not {min_mass}.")
        self._priors = tuple(zip(names, priors.values(), strict=True))
        for name, prior in self._priors:
            _review_prior(model, name, prior)
        for observation in self.observations:
            _review_observation(model, observation)
        self.hadrons = _fixed_hadrons(model, names, crust) if self.sees_stars else None

    # By identity, like any function, so that `jax.jit(posterior)` works although it holds arrays.
    __hash__ = object.__hash__
    __eq__ = object.__eq__  # type: ignore[assignment]

    @property
    def priors(self) -> dict[str, Prior]:
        return dict(self._priors)

    @property
    def sees_stars(self) -> bool:
        return any(
            isinstance(one, Observation) or (isinstance(one, Constraint) and one.needs_matter)
            for one in self.observations
        )

    def __call__(self, parameters: Parameters) -> Scalar:
        return _log_density(self._ordered(parameters), self)

    def unconstrained(self, free: Parameters) -> Scalar:
        """The log density in coordinates without bounds, Jacobian included. Give this one to NUTS."""
        pairs = {name: self.priors[name].constrain(value) for name, value in self._ordered(free).items()}
        density = self({name: value for name, (value, _) in pairs.items()})
        return density + sum(log_jacobian for _, log_jacobian in pairs.values())

    def constrain(self, free: Parameters) -> dict[str, Array]:
        """The parameters at those coordinates, which may be arrays of draws."""
        return {name: self.priors[name].constrain(value)[0] for name, value in self._ordered(free).items()}

    def unconstrain(self, parameters: Parameters) -> dict[str, Array]:
        """The inverse of `constrain`."""
        return {
            name: self.priors[name].unconstrain(value) for name, value in self._ordered(parameters).items()
        }

    def model_at(self, parameters: Parameters) -> Model | ColdEoS:
        """The model with these values."""
        return with_parameters(self.model, self._ordered(parameters))

    def stars(self, parameters: Parameters) -> StarSequence:
        """The stars that the likelihood uses."""
        model = self.model_at(parameters)
        if self.hadrons is not None and isinstance(model, Model) and (transition := model.transition()):
            (hadrons, uniform), quarks = self.hadrons, neutralised(transition.quarks).cold_matter()
            return solve_sequence(hybrid_barotrope(hadrons, quarks, uniform), POINTS, STEPS)
        crust = self.crust_name if self.crust is None else self.crust
        return solve_sequence(barotrope(model, crust=crust), POINTS, STEPS)

    def _ordered(self, parameters: Parameters) -> dict[str, Array]:
        if not isinstance(parameters, Mapping) or set(parameters) != set(self.priors):
            raise JaxfltError(f"The parameters must be a dict with the keys {', '.join(self.priors)}.")
        return {name: as_float64(parameters[name]) for name in self.priors}


def log_density_given(
    posterior: Posterior, parameters: dict[str, Array], stars: StarSequence | None
) -> Scalar:
    """The log density, for a caller that needs the stars too. Its gradient may be NaN where it is -inf."""
    total = sum(
        (prior.log_density(parameters[name]) for name, prior in posterior.priors.items()), jnp.zeros(())
    )
    if stars is not None:
        seen = [observation for observation in posterior.observations if isinstance(observation, Observation)]
        total += _of_stars(stars, seen, posterior.min_mass)
    for datum in posterior.observations:
        if isinstance(datum, Points):
            total += _of_points(posterior.model_at(parameters), datum)
        elif isinstance(datum, Constraint):
            total += datum.log_likelihood(posterior.model_at(parameters), stars and stars.eos)
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def _for_each_entry(model: Any, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """A prior on a whole list goes to each entry that has none of its own."""
    found: dict[str, Prior] = {}
    known = slots(model)
    given = {name: full_names(model, [name])[0] for name in priors}
    for name, whole in given.items():
        if known[whole].declared.is_list and known[whole].whole == whole:
            entries = (f"{whole}_{entry}" for entry in known[whole].declared.components)
            found |= {entry: priors[name] for entry in entries if entry not in given.values()}
        else:
            found[name] = priors[name]
    return found


def _fixed_hadrons(
    model: Model | ColdEoS, names: Iterable[str], crust: Crust
) -> tuple[Barotrope, Any] | None:
    """A hybrid's low-density phase with its crust, solved once if none of the free parameters lives there."""
    transition = model.transition() if isinstance(model, Model) else None
    if (
        transition
        and transition.construction.has_cold_plateau
        and slots(transition.hadrons).keys().isdisjoint(names)
    ):
        hadrons, quarks = map(neutralised, transition[:2])
        return barotrope(hadrons, crust=crust), hadrons_for_cut(hadrons, quarks)
    return None


def _unguarded(parameters: dict[str, Array], posterior: Posterior) -> Scalar:
    if any(value.ndim for value in parameters.values()):
        raise JaxfltError("Each parameter is one number. Use jax.vmap for many.")
    return log_density_given(
        posterior, parameters, posterior.stars(parameters) if posterior.sees_stars else None
    )


@eqx.filter_custom_jvp
def _guarded(parameters: dict[str, Array], posterior: Posterior) -> Scalar:
    return _unguarded(parameters, posterior)


@_guarded.def_jvp
def _guarded_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Masking the value alone would leave the gradient NaN, since 0 times NaN is NaN."""
    if jax.tree.leaves(tangents[1]):
        raise JaxfltError("A Posterior has derivatives in its parameters only, not in its model or data.")
    value, gradient = jax.value_and_grad(_unguarded)(*primals)
    changes = (
        jnp.where(value > -jnp.inf, gradient[name], 0) * x for name, x in tangents[0].items() if x is not None
    )
    return value, sum(changes, jnp.zeros(()))


_log_density = eqx.filter_jit(_guarded)


def _of_stars(stars: StarSequence, observations: list[Observation], min_mass: Scalar) -> Scalar:
    causal = stars.eos.acausal_from() >= jnp.max(jnp.where(stars.stable, stars.central_enthalpy, 0))
    if not observations:
        return jnp.where(stars.eos.valid & causal, 0.0, -jnp.inf)
    # A layer adds at most one branch. The sequence has a spare slot for a sliver, so keep the longest.
    ends = at_least(jnp.nan_to_num(stars.branches), min_mass)
    branch = jnp.argsort(ends[:, 0] - ends[:, 1])[:-1]
    least, greatest = ends[branch].T

    # One search serves every observation.
    rules = [observation.quadrature(least, greatest) for observation in observations]
    mass = clamp(jnp.concatenate([rule.mass for rule in rules], axis=1), least[:, None], greatest[:, None])
    found = stars.on_branch(mass, branch[:, None])
    splits = np.cumsum([rule.mass.shape[1] for rule in rules])[:-1]
    columns = (
        jnp.split(column, splits, axis=1) for column in (mass, found.radius, found.tidal_deformability)
    )

    total = -sum(observation.bodies for observation in observations) * jnp.log(jnp.sum(greatest - least))
    for observation, rule, *own in zip(observations, rules, *columns, strict=True):
        total += jax.nn.logsumexp(
            jnp.where(rule.used, observation.log_density(*own) + rule.log_weight, -jnp.inf)
        )
    return jnp.where(stars.eos.valid & causal, total, -jnp.inf)


def _of_points(model: Any, points: Points) -> Scalar:
    total = jnp.zeros(())
    for name, values in predict(model, points, tuple(points.values)).items():
        sigma = points.sigma[name]
        terms = ((values - points.values[name]) / sigma) ** 2 / 2 + jnp.log(sigma * math.sqrt(math.tau))
        total -= jnp.sum(points.weight * terms)
    return total


def _review_prior(model: Any, name: str, prior: Prior) -> None:
    if not isinstance(prior, Prior):
        raise JaxfltError(f"The prior of {name} must be a Prior, as in Prior(0.3, 1.0).")
    single_value(name, slot := slots(model)[name])
    low, high = slot.bounds
    if prior.min < low or prior.max > high:
        raise JaxfltError(
            f"The prior of {name} must lie within {low:g} to {high:g} {slot.declared.unit}".strip() + "."
        )


def _review_observation(model: Any, observation: Datum) -> None:
    if not isinstance(observation, Datum):
        kind = type(observation).__name__
        raise JaxfltError(
            "An observation is a PulsarMass, MassRadius, BinaryTides or Points, or else a PerturbativeQCD, "
            f"ChiralBand or SaturationProperty, not {kind}."
        )
    if isinstance(observation, Constraint) and not observation.needs_matter:
        jax.eval_shape(lambda: observation.log_likelihood(model, None))  # it says what the model lacks
    if isinstance(observation, Points):
        if not isinstance(model, Model):
            raise JaxfltError("A cold input has no finite-temperature points. Extend it with FermiLiquid.")
        for name in observation.values.keys() - observation.sigma.keys():
            raise JaxfltError(f"A likelihood needs the uncertainty of {name}. Add a column sigma_{name}.")
