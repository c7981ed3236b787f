"""Each workaround for the compiler, against the plain form. If one of these fails, remove its workaround."""

import functools
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import as_users_compile
from toy_stars import polytrope

import jaxflt
from jaxflt.numerics.compiler import at_least, fused_maximum, fused_sums, materialised, quick_to_compile
from jaxflt.numerics.elementary import cbrt
from jaxflt.numerics.implicit import solve_linear
from jaxflt.numerics.roots import unless
from jaxflt.stars.tov import integrate

pytestmark = pytest.mark.skipif(
    jax.default_backend() != "cpu" or platform.machine() not in ("x86_64", "AMD64"),
    reason="these describe XLA on x86",
)

POINTS, NODES = np.linspace(1, 2, 4096), np.linspace(0, 1, 40)


@pytest.fixture(autouse=True)
def uncached():
    """A kernel from the cache would write no code to read."""
    name = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[name]
    jax.config.update(name, np.inf)
    yield
    jax.config.update(name, before)


def compiled(function, argument=POINTS, **options):
    return jax.jit(function).lower(argument).compile(compiler_options=as_users_compile() | options)


def machine_code(function, folder):
    compiled(function, xla_dump_to=str(folder))
    return "".join(path.read_text() for path in folder.glob("*ir-with-opt.ll"))


def test_a_chain_is_copied_into_each_reader_even_past_a_barrier():
    def operations(keep):
        def readers(x):
            shared = keep(functools.reduce(lambda total, k: total * x + k, range(10), x))
            return [shared * k + x for k in range(2, 8)]

        return compiled(readers).cost_analysis()["flops"]

    assert operations(jax.lax.optimization_barrier) > 2 * operations(materialised)


def test_plain_sums_store_their_operands():
    def held(add):
        sums = jax.vmap(lambda x: add([jnp.exp(x * NODES) * NODES**k for k in range(6)]))
        return compiled(sums).memory_analysis().temp_size_in_bytes

    assert held(fused_sums) < POINTS.size * NODES.nbytes <= held(lambda terms: list(map(jnp.sum, terms)))


def test_a_plain_maximum_leaves_the_compiled_loop():
    def calls_a_library(largest):
        species = np.linspace(0, 1, 164)
        weights = jax.vmap(lambda x: jnp.exp(x * species - largest(x * species + x * x * species**2)))
        return "kind=kCustom" in compiled(weights).as_text()

    assert calls_a_library(jnp.max) and not calls_a_library(fused_maximum)


def test_the_plain_cube_root_is_called_point_by_point(tmp_path):
    assert "@cbrt" in machine_code(jnp.cbrt, tmp_path / "plain")
    assert re.search(r"<\d+ x double>", machine_code(cbrt, tmp_path / "ours"))


def test_fermi_sums_are_vectorised_only_in_pairs(tmp_path):
    def scalar_products(*shape):
        def sums(x):
            terms = [jnp.exp(x * NODES.reshape(shape)) * NODES.reshape(shape) ** k for k in range(6)]
            return fused_sums(fused_sums(terms)) if len(shape) == 2 else fused_sums(terms)

        return len(re.findall(r"fmul[\w ]* double", machine_code(jax.vmap(sums), tmp_path / str(len(shape)))))

    assert scalar_products(2, 20) < scalar_products(40)


def test_a_mapped_condition_runs_both_branches():
    def is_computed(skip):
        calls = []

        def compute(x):
            jax.debug.callback(lambda _: calls.append(1), jnp.sum(x))
            return x + 1

        jax.block_until_ready(jax.vmap(lambda x: skip(x > 0, compute, x))(POINTS[:4]))
        jax.effects_barrier()
        return bool(calls)

    assert is_computed(lambda needless, compute, x: jax.lax.cond(needless, lambda x: x, compute, x))
    assert not is_computed(unless)


def test_a_plain_linear_solve_calls_lapack():
    def calls_lapack(solve):
        solutions = jax.vmap(lambda x: solve(jnp.array([[x, 1.0], [0.5, x]]), jnp.array([1.0, x])))
        return 'custom_call_target="lapack' in compiled(solutions).as_text()

    assert calls_lapack(jnp.linalg.solve) and not calls_lapack(solve_linear)


def test_the_slope_of_a_plain_maximum_rests_on_an_equality():
    def slope(largest):
        return str(jax.make_jaxpr(jax.grad(lambda x: largest(x * x + x, 0.0)))(1.0))

    assert " = eq " in slope(jnp.maximum) and " = eq " not in slope(at_least)


def test_a_gradient_of_stars_stores_far_more_without_recomputing_steps(monkeypatch):
    eos = jax.jit(jaxflt.barotrope)(polytrope())

    def stored():
        central = jnp.linspace(0.1, 0.5, 20)
        pullback = jax.eval_shape(lambda: jax.vjp(lambda h: integrate(eos, h, 12)[0], central)[1])
        return sum(leaf.size for leaf in jax.tree.leaves(pullback))

    ours = stored()
    monkeypatch.setattr(jax, "checkpoint", lambda function, **_: function)
    assert stored() > 2 * ours


@pytest.mark.slow
def test_the_nuclei_would_be_twice_the_program_by_plain_differentiation():
    ours, plain = (
        jax.jit(expansion).lower(jaxflt.NuclearMixture(jaxflt.DD2()), 0.01, 1.0, 0.3).as_text().count("\n")
        for expansion in (jaxflt.NuclearMixture.expansion, jaxflt.Model.expansion)
    )
    assert plain > 2 * ours


def test_the_older_code_generator_is_there_and_is_not_the_default(tmp_path):
    script = (
        "import sys, jax; jax.config.update('jax_enable_x64', True)\n"
        "points = jax.ShapeDtypeStruct([4096], float)\n"
        "jax.jit(jax.lax.exp).lower(points).compile({'xla_dump_to': sys.argv[1]})"
    )
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("JAX", "XLA"))}
    subprocess.run([sys.executable, "-c", script, tmp_path / "default"], env=plain, check=True)
    for name, options in ("ours", {}), ("quick", quick_to_compile()):
        compiled(jax.lax.exp, xla_dump_to=str(tmp_path / name), **options)
    default, ours, quick = (
        "".join(map(Path.read_text, x.glob("*ir-with-opt.ll"))) for x in sorted(tmp_path.iterdir())
    )
    assert default == ours != quick
