"""Kernels that are traced once and kept on disk. JAX's own cache saves the compiling, but not the tracing."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np

from ...numerics.broadcasting import scratch_budget
from ...transition.driver.evaluation import Compiler
from .devices import sharded

# `compute()`, or what it gave before for an equal key, which is a pytree of arrays. The string is a folder.
Cache: TypeAlias = Callable[[str, Any, Callable[[], dict[str, Any]]], dict[str, Any]]


def compiler(cache: Cache | None) -> Compiler:
    """Kernels that update their state in place, on every device."""
    return lambda function: sharded(_traced_once(function, cache) if cache else function, in_place=True)


@functools.cache
def _traced_once(function: Callable, cache: Cache) -> Callable:
    @functools.wraps(function)
    def kernel(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if not _is_built_in(structure):
            return function(*arguments)

        def flat(*leaves: Any) -> list[Any]:
            return jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves)))

        def traced() -> dict[str, Any]:
            exported = jax.export.export(jax.jit(flat))(*shapes)
            return {"program": np.frombuffer(exported.serialize(), np.uint8)}

        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        key = f"{function.__name__} {structure} {shapes} {jax.local_devices()} {scratch_budget()}"
        program = jax.export.deserialize(bytearray(cache("traced", key, traced)["program"]))
        return jax.tree.unflatten(jax.tree.structure(arguments[1]), program.call(*leaves))

    return kernel


def _is_built_in(structure: Any) -> bool:
    """The cache could not tell when a user's class or function had been edited."""
    kind, static = structure.node_data() or (tuple, None)
    own = kind.__module__.partition(".")[0] in ("jaxflt", "builtins") and " at 0x" not in repr(static)
    return own and all(map(_is_built_in, structure.children()))
