"""States at which Y_e or T is the unknown. All of them broadcast and differentiate like `state`."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..errors import JaxfltError
from ..numerics.arrays import Flag, Scalar, Values
from ..numerics.broadcasting import over_points
from ..numerics.implicit import Unknowns, implicit_root, jvp_of_perturbed, known_result
from ..numerics.roots import frozen, root_and_result
from .beta_search import solve_beta_equilibrium
from .free_energy import Expansion, status_of
from .model import Model, checked, expansion_at
from .states import State, state_at_point, state_from
from .trapped import Trapped

_SEARCHED_TEMPERATURES = (1e-8, 1e3)  # MeV


def beta_equilibrium(model: Model, n_b: ArrayLike, temperature: ArrayLike = 0.0) -> State:
    """The state with mu_L = 0, which is equilibrium without neutrinos. Its `y_e` is the solution.

    A mixed phase at fixed Y_e can have several such states. This is the one with the least free energy.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        temperature: In MeV.
    """
    return over_points(_beta_equilibrium, checked(model), n_b, temperature)


def cold_state(model: Model, n_b: ArrayLike) -> tuple[Values, Values]:
    """p and e in cold beta equilibrium. A table has no T = 0, but f at its coldest is e to order T^2."""
    return cold_nodes(model, n_b)[:2]


def cold_nodes(model: Model, n_b: ArrayLike) -> tuple[Values, Values, Values]:
    """p and e as `cold_state` gives them, and the quark fraction, which has no derivatives."""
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
    return over_points(_state_at_lepton_fraction, Trapped.of(model), n_b, temperature, y_l)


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
        return over_points(_state_at_entropy, checked(model), n_b, entropy_per_baryon, y_e)
    if y_l is not None and y_e is None:
        return over_points(_trapped_at_entropy, Trapped.of(model), n_b, entropy_per_baryon, y_l)
    raise JaxfltError("Give either y_e, or y_l for trapped neutrinos.")


def state_at_energy(model: Model, n_b: ArrayLike, energy_density: ArrayLike, y_e: ArrayLike) -> State:
    """The state with this energy. Below the coldest one, the status is `OUTSIDE_DOMAIN`.

    Args:
        model: Matter, from `load_model` or built in Python.
        n_b: Baryon density, in fm^-3.
        energy_density: In MeV/fm^3, rest masses included.
        y_e: Electron fraction.
    """
    return over_points(_state_at_energy, checked(model), n_b, energy_density, y_e)


def _beta_equilibrium(model: Model, n_b: Scalar, temperature: Scalar) -> State:
    root, f, found, at_edge = solve_beta_equilibrium(model, n_b, temperature)
    (y_e,) = implicit_root(_lepton_potential, (root,), (model, n_b, temperature))
    f = known_result(expansion_at, f, (model, n_b, temperature, y_e))
    matter = _searched(model, (n_b, temperature, y_e), f, found, at_edge)
    # Cold matter with |mu_q| < m_e holds no electrons, and mu_e is free to take up the balance.
    mu_e = jnp.where((jnp.abs(root) < 1e-30) & (matter.mu_e != 0), -matter.mu_q, matter.mu_e)
    return eqx.tree_at(lambda s: (s.y_e, s.mu_e), matter, (_if_known(matter, y_e), mu_e))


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
    return model.with_electron_fraction(state_at_point(model, n_b, temperature, y_l))


def _trapped_at_entropy(model: Trapped, n_b: Scalar, entropy_per_baryon: Scalar, y_l: Scalar) -> State:
    return model.with_electron_fraction(_state_at_entropy(model, n_b, entropy_per_baryon, y_l))


def _state_at_entropy(model: Model, n_b: Scalar, entropy_per_baryon: Scalar, y_e: Scalar) -> State:
    return _state_where(lambda f, _: (-f.t, -f.tt), model, n_b, n_b * entropy_per_baryon, y_e)


def _state_at_energy(model: Model, n_b: Scalar, energy_density: Scalar, y_e: Scalar) -> State:
    return _state_where(lambda f, t: (f.value.density - t * f.t, -t * f.tt), model, n_b, energy_density, y_e)


def _state_where(
    quantity: Callable[[Expansion, Scalar], tuple[Scalar, Scalar]],
    model: Model,
    n_b: Scalar,
    target: Scalar,
    y_e: Scalar,
) -> State:
    """Find T from a `quantity` that rises with it, given as its value and slope."""

    def excess(temperature: Scalar, arguments: tuple) -> tuple[Scalar, Scalar, Expansion]:
        model, n_b, target, y_e = arguments
        value, slope = quantity(f := expansion_at((model, n_b, temperature, y_e)), temperature)
        return value - target, slope, f

    arguments = (model, n_b, target, y_e)
    plain = frozen(arguments)
    coldest, hottest = plain[0].domain().temperature
    low, high = (jnp.clip(jnp.float64(edge), *_SEARCHED_TEMPERATURES) for edge in (coldest, hottest))

    def tried(t: Scalar) -> Scalar:
        """The cold edge of the search stands for that of the model, which may be T = 0."""
        return jnp.where(t < (1 + 1e-10) * low, coldest, t)

    guess = jnp.clip(10.0, low, high)
    root, found, f = root_and_result(
        lambda t: excess(tried(t), plain), guess, low, high, tolerance=1e-7, geometric=True
    )
    (temperature,) = implicit_root(lambda t, moved: excess(t[0], moved)[:1], (root,), arguments)
    temperature += tried(root) - root

    f = known_result(expansion_at, f, (model, n_b, temperature, y_e))
    found |= jnp.abs(quantity(f, temperature)[0] - target) <= 1e-13 * jnp.abs(target)
    at_edge = (root < 1.001 * low) | (root > 0.999 * high)
    matter = _searched(model, (n_b, temperature, y_e), f, found, at_edge | ~jnp.isfinite(target))
    return eqx.tree_at(lambda s: s.temperature, matter, _if_known(matter, temperature))


def _searched(
    model: Model, point: tuple[Scalar, Scalar, Scalar], f: Expansion, found: Flag, at_edge: Flag
) -> State:
    status = jnp.maximum(
        f.search_status(found=found, at_edge=at_edge), status_of(inside=model.domain().contains(*point))
    )
    return state_from(f, *point, status)


def _if_known(matter: State, solution: Scalar) -> Scalar:
    return jnp.where(jnp.isnan(matter.free_energy_density), jnp.nan, solution)
