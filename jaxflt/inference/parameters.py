"""A model's parameters under the names that its model file gives them, such as "cold.cs2"."""

from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..errors import JaxfltError, suggest
from ..matter.bag import Bag, ColdBag
from ..matter.cold import ColdFunction, ConstantSoundSpeed
from ..matter.dd2 import DD2
from ..matter.fermi_liquid import FermiLiquid
from ..numerics.arrays import as_float64
from ..thermo.model import parts, with_parts
from ..transition.matching import MatchedSoundSpeed

AnyModel = TypeVar("AnyModel")

_BAG = {f"cold.{key}": key for key in ("bag_root", "alpha_s", "m_s")}
# For each kind of submodule, the attribute behind each name.
_ATTRIBUTES: dict[type, dict[str, str]] = {
    ColdBag: _BAG,
    Bag: _BAG,
    MatchedSoundSpeed: {f"cold.{key}": key for key in ("cs2", "onset_density", "energy_jump")},
    ConstantSoundSpeed: {
        "cold.cs2": "cs2",
        "cold.surface_density": "reference_density",
        "cold.surface_energy_density": "reference_energy_density",
    },
    FermiLiquid: {f"quarks.{key}": key for key in ("mass_squared", "m_diff", "velocity")},
    DD2: {f"hadrons.{key}": key for key in ("g_sigma", "g_omega", "g_rho", "a_rho")},
}
_MASSES = ("mass_squared", "m_diff")


def parameter_names(model: Any) -> list[str]:
    """Every name that `get_parameter` and `with_parameters` take for this model."""
    names = [name for kind, attributes in _ATTRIBUTES.items() if parts(model, kind) for name in attributes]
    names += [f"cold.{key}" for cold in parts(model, ColdFunction) for key in cold.parameters]
    return list(dict.fromkeys(names))


def get_parameter(model: Any, name: str) -> Float[Array, "..."]:
    """A parameter's value, in the first part that has it. "quarks.m_diff" is 0 where masses are squares."""
    kind, attribute = _locate(model, name)
    return _value(_holders(model, kind, attribute)[0], attribute)


def with_parameters(model: AnyModel, values: Mapping[str, ArrayLike]) -> AnyModel:
    """A copy of `model` with new values, which may be traced. One "quarks.mass_squared" sets all three.

    Parts of one kind that share a name, such as a `ColdFunction` in each phase, all take its value.
    """
    if all(f"quarks.{key}" in values for key in _MASSES):
        raise JaxfltError("quarks.mass_squared and quarks.m_diff both set the masses. Use one of them.")
    for name, value in values.items():
        model = _replace(model, name, as_float64(value))
    return model


def changes_part(model: Any, name: str, part: Any) -> bool:
    """Whether setting `name` in `model` changes its submodule `part`. The name's section does not tell."""
    return bool(_holders(part, *_locate(model, name)))


def _locate(model: Any, name: str) -> tuple[type, str]:
    if name not in (names := parameter_names(model)):
        advice = suggest(name, names) if names else "It has none that can vary."
        raise JaxfltError(f"This model has no parameter {name!r}. {advice}")
    for kind, attributes in _ATTRIBUTES.items():
        if name in attributes and parts(model, kind):
            return kind, attributes[name]
    return ColdFunction, name.removeprefix("cold.")


def _holders(model: Any, kind: type, attribute: str) -> list[Any]:
    found: list[Any] = parts(model, kind)
    return [part for part in found if _holds(part, attribute)]


def _holds(part: Any, attribute: str) -> bool:
    return not isinstance(part, ColdFunction) or attribute in part.parameters


def _value(part: Any, attribute: str) -> Float[Array, "..."]:
    if isinstance(part, ColdFunction):
        return part.parameters[attribute]
    if isinstance(part, FermiLiquid) and attribute == "mass_squared":
        return part.quasiparticles.mass_squared
    value = getattr(part, attribute)
    return jnp.zeros(()) if value is None else value


def _replace(model: AnyModel, name: str, array: Array) -> AnyModel:
    kind, attribute = _locate(model, name)

    def change(part: Any) -> Any:
        if not _holds(part, attribute):
            return part
        shape = _value(part, attribute).shape
        if array.shape not in ((), shape):
            raise JaxfltError(f"{name} has shape {shape}, not {array.shape}. Use jax.vmap for many values.")
        value = jnp.broadcast_to(array, shape)
        if kind is ColdFunction:
            return eqx.tree_at(lambda cold: cold.parameters[attribute], part, value)
        if kind is FermiLiquid and attribute in _MASSES:
            masses: dict[str, Any] = {attribute: value}
            return FermiLiquid(part.cold, velocity=part.velocity, thermal=part.thermal, **masses)
        return eqx.tree_at(lambda node: getattr(node, attribute), part, value)

    return with_parts(model, kind, change)
