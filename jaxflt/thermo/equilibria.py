"""States at which Y_e or T is the unknown. All of them broadcast and differentiate like `state`."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..errors import JaxfltError
from ..numerics.arrays import Flag, Scalar, Values
from ..numerics.broadcasting import over_points
from ..numerics.implicit import Unknowns, implicit_root, jvp_of_perturbed, known_result
from ..numerics.roots import frozen
from .beta_search import BetaEquilibrium, BetaSearch, beta_search_for, solve_beta_equilibrium
from .blocks import can_step_from_python
from .calls import PointFunction
from .free_energy import Domain, Expansion, status_of
from .model import Model, checked, expansion_at
from .searches import Coordinates, Given, solve
from .states import State, state_at_point, state_from, state_in_domain
from .temperature_search import EnergySearch, EntropySearch, TemperatureSearch
from .trapped import Trapped, with_electron_fraction


def beta_equilibrium(model: Model, n_b: ArrayLike, temperature: ArrayLike = 0.0) -> State:
    """The state with mu_L = 0, which is equilibrium without neutrinos. Its `y_e` is the solution.

    A mixed phase at fixed Y_e can have several such states. This is the one with the least free energy.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
    """
    start = beta_search_for(checked(model))
    return PointFunction(_beta_equilibrium, _beta_from_search, start)(model, n_b, temperature)


def cold_state(model: Model, n_b: ArrayLike) -> tuple[Values, Values]:
    """p and e in cold beta equilibrium. A table has no T = 0, but f at its coldest is e to order T^2."""
    return cold_nodes(model, n_b)[:2]


def cold_nodes(model: Model, n_b: ArrayLike) -> tuple[Values, Values, Values]:
    """p and e as `cold_state` gives them, and the quark fraction, which has no derivatives."""
    if can_step_from_python():
        matter = beta_equilibrium(model, n_b, checked(model).domain().temperature[0])
        return matter.pressure, matter.free_energy_density, matter.quark_fraction
    return over_points(_cold_node, checked(model).cold_limit(), n_b)


def state_at_lepton_fraction(model: Model, n_b: ArrayLike, temperature: ArrayLike, y_l: ArrayLike) -> State:
    """Beta equilibrium with trapped electron neutrinos. Its `y_e` is the solution.

    p, e and s include the neutrinos. cs2 and the other derivatives hold Y_L fixed, or vary it, for Y_e.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
        y_l: Lepton fraction, Y_e + Y_nu.
    """
    return PointFunction(_state_at_lepton_fraction, _trapped_in_domain)(
        Trapped.of(model), n_b, temperature, y_l
    )


def state_at_entropy(
    model: Model,
    n_b: ArrayLike,
    entropy_per_baryon: ArrayLike,
    y_e: ArrayLike | None = None,
    *,
    y_l: ArrayLike | None = None,
) -> State:
    """The state with this entropy. Its `temperature`, up to 1000 MeV, is the solution.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        entropy_per_baryon: In k_B.
        y_e: Electron fraction. Give this or `y_l`.
        y_l: Lepton fraction, Y_e + Y_nu, with neutrinos trapped.
    """
    if y_e is not None and y_l is None:
        function = PointFunction(_state_at_entropy, _hot_from_search, EntropySearch.start)
        return function(checked(model), n_b, entropy_per_baryon, y_e)
    if y_l is not None and y_e is None:
        function = PointFunction(_trapped_at_entropy, _trapped_from_search, EntropySearch.start)
        return function(Trapped.of(model), n_b, entropy_per_baryon, y_l)
    raise JaxfltError("Give either y_e, or y_l for trapped neutrinos.")


def state_at_energy(model: Model, n_b: ArrayLike, energy_density: ArrayLike, y_e: ArrayLike) -> State:
    """The state with this energy. Below the coldest one, the status is `OUTSIDE_DOMAIN`.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        energy_density: In MeV/fm^3, rest masses included.
        y_e: Electron fraction.
    """
    function = PointFunction(_state_at_energy, _hot_from_search, EnergySearch.start)
    return function(checked(model), n_b, energy_density, y_e)


# One point under `jit` or `vmap`. A compiled loop finds the solution, and derivatives are attached to it.


def _beta_equilibrium(model: Model, n_b: Scalar, temperature: Scalar) -> State:
    found = solve_beta_equilibrium(model, n_b, temperature)
    (y_e,) = implicit_root(_lepton_potential, (found.y_e,), (model, n_b, temperature))
    f = known_result(expansion_at, found.f, (model, n_b, temperature, y_e))
    return _beta_state(model.domain(), found._replace(y_e=y_e, f=f), n_b, temperature)


@jax.custom_jvp
def _cold_node(model: Model, n_b: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    matter = _beta_equilibrium(model, n_b, jnp.float64(model.domain().temperature[0]))
    return matter.pressure, matter.free_energy_density, matter.quark_fraction


@functools.partial(_cold_node.defjvp, symbolic_zeros=True)
def _cold_node_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The state holds the second derivatives that move Y_e, so the model is differentiated only once."""
    model, n_b = primals
    matter = _beta_equilibrium(model, n_b, jnp.float64(model.domain().temperature[0]))
    y_e = jnp.nan_to_num(matter.y_e, nan=0.1)
    point = matter.temperature, y_e
    _, change = jvp_of_perturbed(lambda x: expansion_at((x[0], x[1], *point)), primals, tangents)
    response = jnp.nan_to_num(matter.dp_dye / (matter.n_b * matter.dmul_dye))
    changes = change.pressure - response * change.y, change.value.density, jnp.zeros(())
    known = jnp.isfinite(matter.free_energy_density)
    values = matter.pressure, matter.free_energy_density, matter.quark_fraction
    return values, tuple(jnp.where(known, x, 0.0) for x in changes)


def _lepton_potential(unknowns: Unknowns, arguments: tuple[Model, Scalar, Scalar]) -> Unknowns:
    model, n_b, temperature = arguments
    return (model.expansion(n_b, temperature, *unknowns).y,)


def _state_at_lepton_fraction(model: Trapped, n_b: Scalar, temperature: Scalar, y_l: Scalar) -> State:
    return with_electron_fraction(state_at_point(model, n_b, temperature, y_l))


def _trapped_at_entropy(model: Trapped, n_b: Scalar, entropy_per_baryon: Scalar, y_l: Scalar) -> State:
    return with_electron_fraction(_state_at_entropy(model, n_b, entropy_per_baryon, y_l))


def _state_at_entropy(model: Model, n_b: Scalar, entropy_per_baryon: Scalar, y_e: Scalar) -> State:
    return _state_where(EntropySearch, model, (n_b, entropy_per_baryon, y_e))


def _state_at_energy(model: Model, n_b: Scalar, energy_density: Scalar, y_e: Scalar) -> State:
    return _state_where(EnergySearch, model, (n_b, energy_density, y_e))


def _state_where(kind: type[TemperatureSearch], model: Model, given: Given) -> State:
    def excess(unknowns: Unknowns, arguments: tuple[Model, Given]) -> Unknowns:
        (temperature,), (model, given) = unknowns, arguments
        return kind.excess(expansion_at((model, given[0], temperature, given[2])), temperature, given)[:1]

    search, f = solve(model, kind.start(frozen(model).domain(), given), given)
    root, (n_b, tried, y_e) = search.bracket.x, search.point(given)
    (temperature,) = implicit_root(excess, (root,), (model, given))
    point = n_b, temperature + (tried - root), y_e
    outcome = search.outcome(f, frozen(given))
    return _hot_state(model.domain(), point, known_result(expansion_at, f, (model, *point)), *outcome)


# One point of a block, whose search was stepped from Python.


def _beta_from_search(domain: Domain, f: Expansion, search: BetaSearch, *given: Scalar) -> State:
    return _beta_state(domain, search.result(f), *given)


def _hot_from_search(domain: Domain, f: Expansion, search: TemperatureSearch, *given: Scalar) -> State:
    return _hot_state(domain, search.point(given), f, *search.outcome(f, given))


def _trapped_from_search(domain: Domain, f: Expansion, search: TemperatureSearch, *given: Scalar) -> State:
    return with_electron_fraction(_hot_from_search(domain, f, search, *given))


def _trapped_in_domain(domain: Domain, f: Expansion, *given: Scalar) -> State:
    return with_electron_fraction(state_in_domain(domain, f, *given))


# The state at a solution, however that was found.


def _beta_state(domain: Domain, solution: BetaEquilibrium, n_b: Scalar, temperature: Scalar) -> State:
    y_e, f, found, at_edge = solution
    matter = _searched(domain, (n_b, temperature, y_e), f, found, at_edge)
    # Cold matter with |mu_q| < m_e holds no electrons, and mu_e is free to take up the balance.
    mu_e = jnp.where((jnp.abs(y_e) < 1e-30) & (matter.mu_e != 0), -matter.mu_q, matter.mu_e)
    return eqx.tree_at(lambda s: (s.y_e, s.mu_e), matter, (_if_known(matter, y_e), mu_e))


def _hot_state(domain: Domain, point: Coordinates, f: Expansion, found: Flag, at_edge: Flag) -> State:
    matter = _searched(domain, point, f, found, at_edge)
    return eqx.tree_at(lambda s: s.temperature, matter, _if_known(matter, point[1]))


def _searched(domain: Domain, point: Coordinates, f: Expansion, found: Flag, at_edge: Flag) -> State:
    status = f.search_status(found=found, at_edge=at_edge)
    return state_from(f, *point, jnp.maximum(status, status_of(inside=domain.contains(*point))))


def _if_known(matter: State, solution: Scalar) -> Scalar:
    return jnp.where(jnp.isnan(matter.free_energy_density), jnp.nan, solution)
