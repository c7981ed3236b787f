"""Array types, and the conversion of every input to float64."""

from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..errors import JaxfltError

Scalar: TypeAlias = Float[Array, ""]
Values: TypeAlias = Float[Array, "..."]
Flag: TypeAlias = Bool[Array, ""]
Flags: TypeAlias = Bool[Array, "..."]
Tree = TypeVar("Tree")
# A `Scalar` field that is converted from any number, which type checkers cannot express.
Parameter: TypeAlias = Any


def as_float64(value: Any) -> Float[Array, "..."]:
    """Convert to a float64 array. As a field converter, it makes a parameter a traceable leaf."""
    if not jax.config.read("jax_enable_x64"):
        raise JaxfltError(
            "jaxflt needs 64-bit floats. Add this line before you build a model: "
            'jax.config.update("jax_enable_x64", True)'
        )
    return jnp.asarray(value, dtype=jnp.float64)


def is_traced(*values: Any) -> bool:
    """Whether any value is abstract, so that it cannot be validated in Python."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def where(condition: Flags, if_true: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), if_true, otherwise)
