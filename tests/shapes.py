"""The checker through which the tests enforce the package's array annotations, on every call."""

import collections.abc
import functools
import inspect
import operator
import types
import typing

import jax
from beartype import beartype
from jaxtyping import AbstractArray, ArrayLike


def arrays_in(hint):
    """The same hint, but blind to all that mypy checks. As in JAX, a NumPy array or a float is an array."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return functools.reduce(operator.or_, map(arrays_in, parts))
    if origin in (tuple, list, dict, collections.abc.Sequence) and parts:
        return origin[tuple(map(arrays_in, parts))]
    if isinstance(hint, type) and issubclass(hint, AbstractArray):
        return hint.dtype[ArrayLike, hint.dim_str] if hint.array_type is jax.Array else hint
    return hint if hint in (types.NoneType, ...) else typing.Any


def checked(function):
    """jaxtyping hands over a copy of each function, so the package's own annotations are untouched."""
    signature = inspect.signature(function)
    hints = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    function.__annotations__ = {
        name: arrays_in(hint) for name, hint in (hints | {"return": signature.return_annotation}).items()
    }
    return beartype(function)
