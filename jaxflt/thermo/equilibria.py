"""States at which Y_e or T is the unknown. All of them broadcast and differentiate like `state`."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..numerics.arrays import Flag, Scalar, Values
from ..numerics.broadcasting import over_points
from ..numerics.implicit import Unknowns, implicit_root
from ..numerics.roots import bracketed_root, frozen
from .free_energy import Expansion, Status, status_of
from .model import Model, checked
from .states import State, state_from

_SEARCHED_TEMPERATURES = (1e-8, 1e3)  # MeV


def beta_equilibrium(model: Model, n_b: ArrayLike, temperature: ArrayLike = 0.0) -> State:
    """The state with mu_L = 0, which is equilibrium without neutrinos. Its `y_e` is the answer."""
    return over_points(_beta_equilibrium, checked(model), n_b, temperature)


def cold_state(model: Model, n_b: ArrayLike) -> tuple[Values, Values]:
    """p and e in cold beta equilibrium. A table has no T = 0, but f at its coldest is e to order T^2."""
    matter = beta_equilibrium(model, n_b, model.domain().temperature[0])
    return matter.pressure, matter.free_energy_density


def state_at_entropy(model: Model, n_b: ArrayLike, entropy_per_baryon: ArrayLike, y_e: ArrayLike) -> State:
    """The state with this entropy. Its `temperature` is the answer."""
    return over_points(_state_at_entropy, checked(model), n_b, entropy_per_baryon, y_e)


def state_at_energy(model: Model, n_b: ArrayLike, energy_density: ArrayLike, y_e: ArrayLike) -> State:
    """The state with this energy density (MeV/fm^3). Below the coldest one, the status says so."""
    return over_points(_state_at_energy, checked(model), n_b, energy_density, y_e)


def _beta_equilibrium(model: Model, n_b: Scalar, temperature: Scalar) -> State:
    plain, n, t = frozen((model, n_b, temperature))

    def imbalance(root: Scalar) -> tuple[Scalar, Scalar]:  # mu_e is close to linear in Y_e^(1/3)
        f = plain.expansion(n, t, root**3)
        return f.y, 3 * root**2 * f.yy

    low, high = (jnp.cbrt(jnp.clip(jnp.float64(edge), -0.9, 1.0)) for edge in plain.domain().y_e)
    root, found = bracketed_root(imbalance, jnp.clip(0.35, low, high), low, high, tolerance=1e-8)
    (y_e,) = implicit_root(_lepton_potential, (root**3,), (model, n_b, temperature))
    at_edge = (root < low + 1e-6) | (root > high - 1e-6)
    matter = _searched(model, (n_b, temperature, y_e), model.expansion(n_b, temperature, y_e), found, at_edge)
    # Cold matter with |mu_q| < m_e holds no electrons, and mu_e is free to take up the balance.
    mu_e = jnp.where((jnp.abs(root) < 1e-10) & (matter.mu_e != 0), -matter.mu_q, matter.mu_e)
    return eqx.tree_at(lambda s: (s.y_e, s.mu_e), matter, (_if_known(matter, y_e), mu_e))


def _lepton_potential(unknowns: Unknowns, arguments: tuple[Model, Scalar, Scalar]) -> Unknowns:
    model, n_b, temperature = arguments
    return (model.expansion(n_b, temperature, *unknowns).y,)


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

    def excess(temperature: Scalar, arguments: tuple) -> tuple[Scalar, Scalar]:
        model, n_b, target, y_e = arguments
        value, slope = quantity(model.expansion(n_b, temperature, y_e), temperature)
        return value - target, slope

    arguments = (model, n_b, target, y_e)
    plain = frozen(arguments)
    coldest, hottest = plain[0].domain().temperature
    low, high = (jnp.clip(jnp.float64(edge), *_SEARCHED_TEMPERATURES) for edge in (coldest, hottest))
    root, found = bracketed_root(
        lambda t: excess(t, plain), jnp.clip(10.0, low, high), low, high, tolerance=1e-7, geometric=True
    )
    (temperature,) = implicit_root(lambda t, moved: excess(t[0], moved)[:1], (root,), arguments)
    # A search that ends at the cold edge stands for the edge itself, which may be T = 0.
    temperature += frozen(jnp.where(root < 1.001 * low, jnp.where(found, 0.0, coldest - root), 0.0))

    f = model.expansion(n_b, temperature, y_e)
    found |= jnp.abs(quantity(f, temperature)[0] - target) <= 1e-13 * jnp.abs(target)
    at_edge = (root < 1.001 * low) | (root > 0.999 * high)
    matter = _searched(model, (n_b, temperature, y_e), f, found, at_edge | ~jnp.isfinite(target))
    return eqx.tree_at(lambda s: s.temperature, matter, _if_known(matter, temperature))


def _searched(
    model: Model, point: tuple[Scalar, Scalar, Scalar], f: Expansion, found: Flag, at_edge: Flag
) -> State:
    """Where a search ended. The answer lies outside the domain only if sound values led it to an edge."""
    beyond = ~found & at_edge & f.finite & (f.value.status == Status.OK)
    status = status_of(inside=model.domain().contains(*point) & ~beyond, converged=found)
    return state_from(f, *point, status)


def _if_known(matter: State, answer: Scalar) -> Scalar:
    return jnp.where(jnp.isnan(matter.free_energy_density), jnp.nan, answer)
