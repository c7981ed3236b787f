"""Work in other threads. JAX compiles and computes without Python's lock, so they overlap."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from ...numerics.arrays import Tree


@contextlib.contextmanager
def in_background(function: Callable[..., Tree], *arguments: Any) -> Iterator[Future[Tree]]:
    """Call `function` in a second thread during a `with` block, whose end waits and raises its errors."""
    with ThreadPoolExecutor(1) as worker:
        future = worker.submit(_in_float64, function, *arguments)
        yield future
        future.result()


def one_ahead(function: Callable[[Any], Tree], arguments: Iterable[Any]) -> Iterator[Tree]:
    """Map in a second thread, which stays one item ahead of the reader."""
    with ThreadPoolExecutor(1) as worker:
        futures = (worker.submit(_in_float64, function, argument) for argument in arguments)
        for current, _ in itertools.pairwise(itertools.chain(futures, [None])):
            assert current is not None
            yield current.result()


def _in_float64(function: Callable[..., Tree], *arguments: Any) -> Tree:
    with jax.enable_x64(True):  # the caller may have turned it on for its own thread only
        return function(*arguments)
