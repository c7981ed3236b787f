"""A parameter is declared once, on its field. Constructors, model files, fits and priors all read that."""

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..errors import JaxfltError, warn
from ..numerics.arrays import as_float64, is_traced


@dataclasses.dataclass(frozen=True)
class Declaration:
    low: Any = -math.inf  # a number, or a function of whatever holds the model's settings
    high: float = math.inf
    above: float = -math.inf
    unit: str = ""
    meaning: str = ""
    scale: float | None = None
    key: str | None = None  # in files, if that is not the field's name
    components: Sequence[str] = ""  # a name for each entry of an array that one number may also fill
    is_list: bool = False  # of any length. One prior on it is a separate prior on each entry.
    rival: str | None = None  # a field that says the same in another way. The one not in use is None.
    # Out of range, a value is "refused"; "warned" of, but refused in files; or the "same" as at the bound.
    beyond: Literal["refused", "warned", "same"] = "refused"
    is_optional: bool = False  # it may be None

    def lowest(self, owner: Any) -> float:
        return self.low(owner) if callable(self.low) else self.low

    def converted(self, value: Any) -> Array | None:
        if value is None and self.is_optional:
            return None
        array, shape = as_float64(value), (len(self.components),)
        return jnp.broadcast_to(array, shape) if self.components and not array.ndim else array

    def range_in_words(self, owner: Any) -> str:
        ends = {"greater than": self.above, "at least": self.lowest(owner), "at most": self.high}
        return " and ".join(f"{words} {end:g}" for words, end in ends.items() if math.isfinite(end))


def parameter(
    default: Any = dataclasses.MISSING,
    *,
    low: Any = -math.inf,
    high: float = math.inf,
    unit: str = "",
    **more: Any,
) -> Any:
    """Declare a model's field as a parameter: a key of the model file, which fits and priors can free.

    Args:
        default: Its usual value. Without one, the parameter is required.
        low: The least value allowed.
        high: The greatest.
        unit: For messages.
        **more: `above` is a lower bound that is itself excluded, and `meaning` says what the parameter is.
            `scale` is a change that makes a different model; by default, the size of its value.
    """
    declared = Declaration(low, high, unit=unit, is_optional=default is None, **more)
    return eqx.field(default=default, converter=declared.converted, metadata={"declaration": declared})


# Python may take the built-in models beyond their ranges, as to an acausal cs2, and is only warned.
built_in = partial(parameter, beyond="warned")


def declarations_of(kind: Any) -> dict[str, Declaration]:
    """Those of a class or an instance, by field."""
    fields = dataclasses.fields(kind)
    return {field.name: field.metadata["declaration"] for field in fields if "declaration" in field.metadata}


def faults(kind: Any, values: Mapping[str, Any], owner: Any) -> Iterator[tuple[str, bool]]:
    """What is wrong with these `values` of a class's fields, and whether Python refuses it too."""
    for name, declared in declarations_of(kind).items():
        if (value := values[name]) is None:
            continue
        key, count = declared.key or name, len(declared.components)
        if values.get(declared.rival or "") is not None:
            yield f"{key} and {declared.rival} set the same values. Remove one.", True
        if count and np.shape(value) not in ((), (count,)):
            yield f"{key} takes one common value, or one each for {', '.join(declared.components)}.", True
        if is_traced(value) or declared.beyond == "same":
            continue
        value = np.ravel(np.asarray(value))
        inside = (value >= declared.lowest(owner)) & (value > declared.above) & (value <= declared.high)
        for bad in value[~inside][:1]:
            given = f"{key} = {bad:g} {declared.unit}".strip()
            meaning = f" It is {declared.meaning}." if declared.meaning else ""
            words = declared.range_in_words(owner) or "a number"
            yield f"{given} must be {words}.{meaning}", declared.beyond == "refused"


class Parametrised(eqx.Module):
    """What models and cold inputs share: fields that `parameter` declares."""

    file_section: ClassVar[str | None] = None  # what its names start with; by default, its place in the tree

    def __check_init__(self) -> None:
        for message, is_refused in faults(self, vars(self), self):
            if is_refused:
                raise JaxfltError(f"{type(self).__name__}: {message}")
            warn(f"{type(self).__name__}: {message}")

    def declarations(self) -> dict[str, Declaration]:
        return declarations_of(self)

    def parameter_value(self, field: str) -> Array:
        return getattr(self, field)

    def with_parameter(self, field: str, value: Array) -> Self:
        rival = self.declarations()[field].rival
        return self.with_fields(**{field: value}, **({rival: None} if rival else {}))

    def with_fields(self, **fields: Any) -> Self:
        """A copy that skips the constructor, and so its checks and warnings."""
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed
