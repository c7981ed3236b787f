"""Finding and replacing the parts of a model, which is a pytree."""

from collections.abc import Callable
from typing import Any

import jax


def parts(model: Any, kind: Any) -> list[Any]:
    """The outermost instances of `kind` inside `model`. Pass `[model]` to count the model itself too."""
    nodes = jax.tree.leaves(model, is_leaf=lambda node: node is not model and isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def with_parts(model: Any, kind: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of `model` with `change` applied to each of its `parts` of this `kind`."""

    def is_part(node: Any) -> bool:
        return node is not model and isinstance(node, kind)

    return jax.tree.map(lambda node: change(node) if is_part(node) else node, model, is_leaf=is_part)
