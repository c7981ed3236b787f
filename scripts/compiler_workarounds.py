"""Which of jaxflt's workarounds for JAX and XLA the installed versions still need.

Each check compiles the plain form of something beside ours, on an x86 CPU, and says whether ours is better.
Run it on the oldest and the newest supported JAX. A workaround that neither needs should be removed.
"""

import functools
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxflt
from jaxflt.numerics.compiler import at_least, divided_by_one, fused_maximum, fused_sums, quick_to_compile
from jaxflt.numerics.elementary import cbrt
from jaxflt.numerics.implicit import solve_linear
from jaxflt.numerics.roots import unless

POINTS, NODES = np.linspace(1, 2, 4096), np.linspace(0, 1, 40)
EMPTY_INPUT = """
import jax, numpy as np
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 2)
mesh, rows = jax.sharding.Mesh(np.array(jax.devices()), ("rows",)), jax.P("rows")
joined = jax.shard_map(lambda *x: jax.numpy.hstack(x), mesh=mesh, in_specs=rows, out_specs=rows)
jax.jit(joined)(np.ones((4, 2)), np.ones((4, 0)))
"""


def compiled(function: Callable, **options: Any) -> Any:
    return jax.jit(function).lower(POINTS).compile(compiler_options=options)


def llvm_code(function: Callable, **options: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        compiled(function, xla_dump_to=folder, xla_dump_emitter_re="llvm", **options)
        code = "".join(path.read_text() for path in Path(folder).glob("*ir-with-opt.ll"))
    if not code:
        raise SystemExit("XLA no longer dumps its LLVM code as *ir-with-opt.ll. Update `llvm_code`.")
    return code


def barriers_are_removed() -> bool:
    """compiler.divided_by_one: a chain is copied into each reader, even past `optimization_barrier`."""

    def operations(keep: Callable) -> float:
        def readers(x: Any) -> list:
            shared = keep(functools.reduce(lambda total, k: total * x + k, range(10), x))
            return [shared * k + x for k in range(2, 8)]

        return compiled(readers).cost_analysis()["flops"]

    return operations(jax.lax.optimization_barrier) > 2 * operations(divided_by_one)


def sums_store_their_operands() -> bool:
    """compiler.fused_sums: `jnp.sum` stores its whole operand."""

    def held(add: Callable) -> int:
        sums = jax.vmap(lambda x: add([jnp.exp(x * NODES) * NODES**k for k in range(6)]))
        return compiled(sums).memory_analysis().temp_size_in_bytes

    return held(fused_sums) < POINTS.size * NODES.nbytes <= held(lambda terms: list(map(jnp.sum, terms)))


def a_maximum_leaves_its_loop() -> bool:
    """compiler.fused_maximum: `jnp.max` calls a library."""

    def calls_a_library(largest: Callable) -> bool:
        species = np.linspace(0, 1, 164)
        weights = jax.vmap(lambda x: jnp.exp(x * species - largest(x * species + x * x * species**2)))
        return "kind=kCustom" in compiled(weights).as_text()

    return calls_a_library(jnp.max) and not calls_a_library(fused_maximum)


def the_cube_root_is_not_vectorised() -> bool:
    """elementary.cbrt: `jnp.cbrt` calls the C library point by point."""
    return "@cbrt" in llvm_code(jnp.cbrt) and bool(re.search(r"<\d+ x double>", llvm_code(cbrt)))


def sums_are_vectorised_only_in_pairs() -> bool:
    """fermi.py, nodes in two rows: one sum over 40 nodes has more scalar products than two over 20."""

    def scalar_products(*shape: int) -> int:
        def sums(x: Any) -> Any:
            terms = [jnp.exp(x * NODES.reshape(shape)) * NODES.reshape(shape) ** k for k in range(6)]
            return fused_sums(fused_sums(terms)) if len(shape) == 2 else fused_sums(terms)

        return len(re.findall(r"fmul[\w ]* double", llvm_code(jax.vmap(sums))))

    return scalar_products(2, 20) < scalar_products(40)


def a_mapped_condition_runs_both_branches() -> bool:
    """roots.unless: under `vmap`, `lax.cond` computes a branch that no point takes."""

    def is_computed(skip: Callable) -> bool:
        calls = []

        def compute(x: Any) -> Any:
            jax.debug.callback(lambda _: calls.append(1), jnp.sum(x))
            return x + 1

        jax.block_until_ready(jax.vmap(lambda x: skip(x > 0, compute, x))(POINTS[:4]))
        jax.effects_barrier()
        return bool(calls)

    def plain(needless: Any, compute: Callable, x: Any) -> Any:
        return jax.lax.cond(needless, lambda x: x, compute, x)

    return is_computed(plain) and not is_computed(unless)


def a_linear_solve_calls_lapack() -> bool:
    """implicit.solve_linear: `jnp.linalg.solve` calls LAPACK for each 2 x 2 system."""

    def calls_lapack(solve: Callable) -> bool:
        solutions = jax.vmap(lambda x: solve(jnp.array([[x, 1.0], [0.5, x]]), jnp.array([1.0, x])))
        return 'custom_call_target="lapack' in compiled(solutions).as_text()

    return calls_lapack(jnp.linalg.solve) and not calls_lapack(solve_linear)


def the_slope_of_a_maximum_tests_an_equality() -> bool:
    """compiler.at_least: the derivative of `jnp.maximum` compares an operand with the result."""

    def slope(largest: Callable) -> str:
        return str(jax.make_jaxpr(jax.grad(lambda x: largest(x * x + x, 0.0)))(1.0))

    return " = eq " in slope(jnp.maximum) and " = eq " not in slope(at_least)


def plain_differentiation_doubles_the_nuclei() -> bool:
    """nuclei/derivatives.py: the general expansion of the nuclei is over twice as long a program."""
    ours, plain = (
        jax.jit(expansion).lower(jaxflt.NuclearMixture(jaxflt.DD2()), 0.01, 1.0, 0.3).as_text().count("\n")
        for expansion in (jaxflt.NuclearMixture.expansion, jaxflt.Model.expansion)
    )
    return plain > 2 * ours


def an_older_code_generator_is_offered() -> bool:
    """compiler.quick_to_compile: XLA has an older code generator, which is not the default."""
    return llvm_code(jax.lax.exp) != llvm_code(jax.lax.exp, **quick_to_compile())


def an_empty_input_crashes_shard_map() -> bool:
    """sharding.split_rows: an array with no elements kills the process. Only JAX 0.11.2 is known to."""
    run = subprocess.run([sys.executable, "-c", EMPTY_INPUT], capture_output=True, text=True)
    if run.returncode > 0:
        raise SystemExit(run.stderr)
    return run.returncode < 0


CHECKS = (
    barriers_are_removed,
    sums_store_their_operands,
    a_maximum_leaves_its_loop,
    the_cube_root_is_not_vectorised,
    sums_are_vectorised_only_in_pairs,
    a_mapped_condition_runs_both_branches,
    a_linear_solve_calls_lapack,
    the_slope_of_a_maximum_tests_an_equality,
    plain_differentiation_doubles_the_nuclei,
    an_older_code_generator_is_offered,
    an_empty_input_crashes_shard_map,
)

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)  # a cached kernel would dump no code
    print(f"JAX {jax.__version__}")
    for check in CHECKS:
        print(f"{'needed' if check() else 'not needed':>10}  {check.__doc__}", flush=True)
