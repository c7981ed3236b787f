"""Counting what XLA is asked to compile."""

import contextlib

import jax

_open_lists = []


def _record(event, _seconds, fun_name="", **_):
    if event == "/jax/core/compile/backend_compile_duration":  # also if JAX's disk cache has the result
        for names in _open_lists:
            names.append(fun_name)


jax.monitoring.register_event_duration_secs_listener(_record)


@contextlib.contextmanager
def compilations():
    """Yield a list that gains the name of each function that is compiled."""
    _open_lists.append(names := [])
    try:
        yield names
    finally:
        _open_lists.pop()
