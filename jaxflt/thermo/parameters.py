"""A model's parameters by name. A name is a place in the tree and a key, as in "cold.cs2"."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..errors import JaxfltError, suggest
from ..numerics.arrays import Tree, as_float64
from .declarations import Declaration, Parametrised

SECTIONS = ("cold", "quarks", "hadrons")


class Slot(NamedTuple):
    """Where a name leads: to a field of one part, or to one component of that."""

    part: Parametrised
    field: str
    declared: Declaration
    whole: str  # the name of the field itself, which is its key in a model file
    component: Any = ...

    @property
    def value(self) -> Float[Array, "..."]:
        return self.part.parameter_value(self.field)[self.component]

    @property
    def bounds(self) -> tuple[float, float]:
        return max(self.declared.lowest(self.part), self.declared.above), self.declared.high

    def set_to(self, value: Array) -> Parametrised:
        if value.shape not in ((), shape := self.value.shape):
            raise JaxfltError(
                f"{self.whole} has shape {shape}, not {value.shape}. Use jax.vmap for many values."
            )
        value = jnp.broadcast_to(value, shape)
        if self.component is not ...:
            value = self.part.parameter_value(self.field).at[self.component].set(value)
        return self.part.with_parameter(self.field, value)


def slots(model: Any) -> dict[str, Slot]:
    """Every name, in the first part that has it."""
    found: dict[str, Slot] = {}

    def collect(part: Parametrised, section: str) -> Parametrised:
        found.update(_own_slots(part, section) | found)
        return part

    _mapped(model, collect)
    return found


def get_parameter(model: Any, name: str) -> Float[Array, "..."]:
    """A parameter's value, in the unit of its model-file key.

    Args:
        model: A model or a cold input, or a gradient with respect to one.
        name: A section and a key, as in "cold.cs2"; or the key alone, if that is unique. "quarks.m_diff" is 0
            where the masses are given as squares.
    """
    return slots(model)[full_names(model, [name])[0]].value


def with_parameters(model: Tree, values: Mapping[str, ArrayLike]) -> Tree:
    """A copy of `model` with new values, which may be traced and are not checked against their bounds.

    Args:
        model: A model or a cold input. Parts that share a name all take its value.
        values: By name, as in `{"cold.cs2": 0.5}`, in the units of the model file. One "quarks.mass_squared"
            sets all three.
    """
    named = {full_names(model, [name])[0]: as_float64(value) for name, value in values.items()}
    full_names(model, named)

    def change(part: Parametrised, section: str) -> Parametrised:
        for name in named.keys() & _own_slots(part, section).keys():
            part = _own_slots(part, section)[name].set_to(named[name])
        return part

    return _mapped(model, change)


def full_names(model: Any, names: Iterable[str]) -> tuple[str, ...]:
    """Names that can be set together, with their sections: "velocity" becomes "quarks.velocity"."""
    known, found = slots(model), []
    for name in names:
        matches = [full for full in known if name in (full, full.partition(".")[2])]
        if len(matches) > 1:
            raise JaxfltError(f"{name!r} could be {' or '.join(matches)}. Give the whole name.")
        if not matches:
            choices = known if "." in name else [full.partition(".")[2] for full in known]
            advice = suggest(name, choices) if known else "Declare its fields with jaxflt.parameter."
            raise JaxfltError(f"This model has no parameter {name!r}. {advice}")
        found += [] if matches[0] in found else matches
    for one, other in itertools.permutations(found, 2):
        if known[other].whole == one or known[one].declared.rival == known[other].field:
            raise JaxfltError(f"{one} and {other} set the same values. Free one kind of them, or set one.")
    return tuple(found)


def _own_slots(part: Parametrised, section: str) -> dict[str, Slot]:
    found = {}
    for field, declared in part.declarations().items():
        name = f"{section}.{declared.key or field}"
        found[name] = Slot(part, field, declared, name)
        found |= {f"{name}_{x}": found[name]._replace(component=i) for i, x in enumerate(declared.components)}
    return found


def _mapped(node: Any, change: Callable[[Parametrised, str], Parametrised], section: str = "hadrons") -> Any:
    """`change` applied to every part. One with no section of its own has that of the field that holds it."""
    section = (isinstance(node, Parametrised) and node.file_section) or section

    def visit(path: tuple, child: Any) -> Any:
        if child is node or not isinstance(child, eqx.Module):
            return child
        return _mapped(child, change, path[0].name if getattr(path[0], "name", "") in SECTIONS else section)

    rebuilt = jax.tree.map_with_path(
        visit, node, is_leaf=lambda x: x is not node and isinstance(x, eqx.Module)
    )
    return change(rebuilt, section) if isinstance(node, Parametrised) else rebuilt
