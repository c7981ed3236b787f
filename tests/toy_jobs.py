"""Jobs for the benchmark, in a module that the processes which it starts can import."""

import os

import jax
import numpy as np

import jaxflt
from jaxflt.workflows.benchmark.agreement import Quantity
from jaxflt.workflows.benchmark.jobs import table_of


def crash():
    os._exit(139)


def error():
    raise RuntimeError("out of memory")


def wrong_on_two_devices():
    excess = 3e-8 * (jax.local_device_count() - 1)
    return lambda: {"right": Quantity(np.ones(3)), "wrong": Quantity(np.array([1.0, 1.0 + excess, 1.0]))}


def hybrid_table():
    from toy_phases import hadrons, quarks

    grid = jaxflt.Grid(np.geomspace(0.01, 3, 40), [1.0, 10.0, 30.0], [0.1, 0.2, 0.4])
    return table_of(jaxflt.Hybrid(hadrons(), quarks()), grid)
