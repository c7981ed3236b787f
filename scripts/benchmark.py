"""jaxflt's rates as ratios to a hand-derived C kernel that is built and run beside it.

    python scripts/benchmark.py [PART...]

The parts are kernels, devices, second_commands, session, commands, whole_star, hyperons, report, hybrid,
traffic, memory and counts.
`devices` is `jaxflt benchmark`, with the C kernel's rate beside it. The rest run unchanged on a GPU too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import waits
from traffic import block_traffic

import jaxflt
from jaxflt.cli.launchers import ONLY_PROCESS, gpu_memory_settings
from jaxflt.cli.runtime import TABLE_DEVICES
from jaxflt.config.model_file import ModelFile
from jaxflt.tables.build.grids import PUBLISHED_GRID
from jaxflt.workflows.benchmark import compare_devices
from jaxflt.workflows.benchmark.jobs import JOBS
from jaxflt.workflows.benchmark.summary import as_text
from jaxflt.workflows.benchmark.timing import Timing, timed
from jaxflt.workflows.machine import processor_name, usable_cores

jax.config.update("jax_enable_x64", True)

AXES = np.ix_(
    np.geomspace(0.1, 3, 326), np.geomspace(0.1, 100, 81), np.linspace(0.01, 0.6, 60)
)  # as in baseline.c
KERNEL_POINTS = 326 * 81 * 60
PUBLISHED_POINTS = 234 * 180 * 60
USUAL_RATE = 8e6  # of the C kernel, in points a second
FIELDS = ("pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q")
# A child inherits its parent's peak memory, so a command is started from this small process.
WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
GRADIENT = """
import time, jax, jaxflt
jax.config.update("jax_enable_x64", True)
model, start = jaxflt.load_model("dd2-css"), time.perf_counter()
cs2 = lambda model: jaxflt.state(model, 0.25, 20.0, 0.1).cs2
jax.block_until_ready(jax.jit(jax.grad(cs2))(model))
print(time.perf_counter() - start)
"""


def baseline(folder: Path) -> tuple[float, float]:
    """The C kernel's checksum, and its points per second at the best of five."""
    source, program = Path(__file__).with_name("baseline.c"), folder / "baseline"
    if not program.exists():
        compiler = os.environ.get("CC", "cc")
        subprocess.run(
            [compiler, "-O3", "-march=native", "-fopenmp", source, "-lm", "-o", program], check=True
        )
    _, checksum, rate = subprocess.run([program], check=True, capture_output=True, text=True).stdout.split()
    return float(checksum), float(rate)


def kernel(fields: tuple[str, ...]) -> Callable:
    """The public `state` under jit, with the model's parameters as traced arguments."""

    def evaluate(model: jaxflt.Model, *point: jax.Array) -> list[jax.Array]:
        matter = jaxflt.state(model, *point)
        return [getattr(matter, name) for name in fields]

    return jax.jit(evaluate)


def cases() -> dict[str, tuple[jaxflt.Model, tuple[str, ...]]]:
    liquid = ModelFile.read("flt").with_values({"leptons.kind": "none"}).build()
    cold, with_cs2 = jaxflt.ConstantSoundSpeed(0.4, 0.3, 290.0), (*FIELDS, "cs2")
    njl = dict(strange_mass=462.0, mass_response=220.0, nonlinearity=0.6)  # as fitted in docs/validation.md
    paired = jaxflt.PairedQuarks(cold, diquark_coupling=2.66, **njl)
    return {
        "flt, no leptons": (liquid, FIELDS),
        "flt, exact leptons": (jaxflt.load_model("flt"), FIELDS),
        "bag, exact leptons, cs2": (jaxflt.load_model("bag"), with_cs2),
        "responding, exact leptons, cs2": (jaxflt.RespondingQuarks(cold, **njl) + jaxflt.Leptons(), with_cs2),
        "2sc, exact leptons, cs2": (paired + jaxflt.Leptons(), with_cs2),
        "uniform DD2, exact leptons, cs2": (jaxflt.DD2() + jaxflt.Leptons(), with_cs2),
    }


def ratio(rate: float, yardstick: float) -> str:
    return f"{rate / yardstick:.2f} x C" if rate > yardstick else f"1/{yardstick / rate:.1f} of C"


def timed_kernel(function: Callable, *arguments: Any) -> Timing:
    return timed(lambda: jax.block_until_ready(function(*arguments)))[1]


def devices(folder: Path) -> None:
    print(f"The C kernel does {baseline(folder)[1]:.3g} points/s.")
    print(as_text(compare_devices(JOBS, cpu_devices=min(usable_cores(), TABLE_DEVICES))))


def kernels(folder: Path) -> None:
    for name, (model, fields) in cases().items():
        checksum, yardstick = baseline(folder)
        compiling, running = timed_kernel(kernel(fields), model, *AXES)
        rate = KERNEL_POINTS / running
        print(f"{name}: {rate:.3g} points/s, {ratio(rate, yardstick)} ({yardstick:.3g})")
        print(f"  compiles in {compiling:.1f} s")

    # The C kernel's own cold input, to show that both compute the same thing.
    enthalpy = 993.17 * 0.351
    cold = jaxflt.ConstantSoundSpeed(2 / 3, 0.351, 332.5 + 0.6 * enthalpy, 0.4 * enthalpy - 332.5)
    ours = sum(float(field.sum()) for field in kernel(FIELDS)(jaxflt.FermiLiquid(cold), *AXES))
    print(f"checksum over the grid differs from C's by {abs(ours / checksum - 1):.0e}")


def counts(_: Path) -> None:
    """XLA's own count for one tile, in which a loop's body counts once."""
    tile = (AXES[0][:3], AXES[1][:, ::3], AXES[2][..., ::2])  # so small that no model cuts it further
    for name, (model, fields) in cases().items():
        compiled, points = kernel(fields).lower(model, *tile).compile(), np.broadcast(*tile).size
        cost = {key: value / points for key, value in compiled.cost_analysis().items()}
        print(
            f"{name}: per point {cost['flops']:.0f} operations, "
            f"{cost['transcendentals']:.0f} transcendental, "
            f"{cost['bytes accessed']:.0f} bytes moved, "
            f"{compiled.memory_analysis().temp_size_in_bytes / points:.0f} held"
        )


def watched(arguments: list[str], folder: Path, cache: str) -> tuple[str, float]:
    """What a new Python process prints, and its peak memory in GB."""
    settings = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    run = subprocess.run(
        [sys.executable, "-c", WATCHER, sys.executable, *arguments],
        cwd=folder,
        env=settings | {"JAXFLT_CACHE_DIR": cache},
        capture_output=True,
        text=True,
    )
    if run.returncode:
        raise SystemExit(run.stdout + run.stderr)
    printed, _, peak = run.stdout.rstrip().rpartition("\n")
    return run.stderr + printed, int(peak) / (1e9 if sys.platform == "darwin" else 1e6)


def table(model: ModelFile, folder: Path, cache: str, format: str) -> tuple[float, float]:
    """Seconds and peak GB of a whole `jaxflt table` process, which must pass its check."""
    model.save(folder / "model.toml")
    command = ["-m", "jaxflt", "table", "model.toml", "-o", "table.h5", "--format", format]
    start = time.perf_counter()
    printed, peak = watched(command, folder, cache)
    seconds = time.perf_counter() - start
    if "Fit for a simulation" not in printed:
        raise SystemExit(printed)
    (folder / "table.h5").unlink()
    return seconds, peak


def waited(jobs: Callable[[waits.Run, Path], Iterator[waits.Job]], folder: Path) -> None:
    """Print each job's seconds, also as they would be on a host that gives the C kernel its usual rate."""
    before = baseline(folder)[1]
    for name, seconds, peak in jobs(watched, folder):
        after = baseline(folder)[1]
        scaled, before = seconds * (before + after) / 2 / USUAL_RATE, after
        print(f"{name}: {seconds:.1f} s, or {scaled:.1f} s scaled; {peak:.2f} GB", flush=True)


def second_commands(folder: Path) -> None:
    waited(waits.second_commands, folder)


def session(folder: Path) -> None:
    waited(waits.session, folder)


def commands(folder: Path) -> None:
    waited(waits.published_tables, folder)


def whole_star(folder: Path) -> None:
    """The example's table beside that of dd2-css, with one construction and one grid, from cold starts."""
    grid = "[grid]\nkind = 'published'\nn_b = { min = 1e-12, max = 1.6, points = 234 }\n"
    star = (
        f"[cold]\nkind = 'file'\npath = '{Path(__file__).resolve().parents[1] / 'examples' / 'star.dat'}'\n"
    )
    preset = ModelFile.read("dd2-css").with_values({"transition.construction": "lepton-equilibrium"}).text
    for name, text in ("dd2-css", preset), ("star.dat", star):
        yardstick = baseline(folder)[1]
        seconds, memory = table(ModelFile.parse(text + grid, folder, name), folder, name, "stellarcollapse")
        print(f"{name}: {seconds:.1f} s, {ratio(PUBLISHED_POINTS / seconds, yardstick)}, {memory:.2f} GB")


def hyperons(folder: Path) -> None:
    """The tables of the forces with hyperons beside that of DD2, from cold starts."""
    times = {name: table(ModelFile.read(name), folder, name, "native")[0] for name in ("dd2", "bhb", "dd2y")}
    for name, seconds in times.items():
        print(f"{name}: {seconds:.1f} s, {seconds / times['dd2']:.2f} times dd2")


def report(folder: Path) -> None:
    """`jaxflt report` on the published grid of dd2-css, with an empty cache and then with a warm one."""
    watched(["-m", "jaxflt", "table", "dd2-css", "-o", "shown.h5"], folder, "for-the-table")
    for cache in ("empty", "warm"):
        yardstick = baseline(folder)[1]
        start = time.perf_counter()
        _, peak = watched(
            ["-m", "jaxflt", "report", "shown.h5", "-o", "report.html"], folder, "for-the-report"
        )
        seconds, size = time.perf_counter() - start, (folder / "report.html").stat().st_size
        scaled = seconds * yardstick / USUAL_RATE
        print(f"{cache} cache: {seconds:.1f} s, or {scaled:.1f} s scaled; {peak:.2f} GB; {size / 1e6:.2f} MB")


def hybrid(folder: Path) -> None:
    """`state` of dd2-css under jit. A wait is also given as the points that the C kernel does meanwhile."""
    grid, yardstick = PUBLISHED_GRID, baseline(folder)[1]
    axes = np.ix_(grid.n_b, grid.temperature[::6], grid.y_e[::6])
    compiling, running = timed_kernel(kernel(("pressure", "cs2")), jaxflt.load_model("dd2-css"), *axes)
    print(f"state, p and cs2: {running:.2f} s, {ratio(np.broadcast(*axes).size / running, yardstick)}")
    print(f"  compiles in {compiling:.0f} s, or {compiling * yardstick / 1e6:.0f} million points")
    printed, peak = watched(["-c", GRADIENT], folder, "unused")
    seconds = float(printed.split()[-1])
    print(f"first gradient of cs2: {seconds:.0f} s, or {seconds * yardstick / 1e6:.0f} million points")
    print(f"  in {peak:.1f} GB")


def traffic(_: Path) -> None:
    for name in ("fixed-ye", "lepton-equilibrium"):
        block = block_traffic(
            ModelFile.read("dd2-css").with_values({"transition.construction": name}).build()
        )
        print(
            f"{name}, {block['nodes']:,} nodes: {block['dispatches']} dispatches, {block['copies']} copies "
            f"of {block['moved'] / 1e6:.0f} MB, or {block['moved'] / block['result']:.2f} times the result"
        )


def memory(folder: Path) -> None:
    """The published number of nodes and ten times that, each from a cold start."""
    for name, densities in ("flt", (0.3, 3.0)), ("dd2-css", (1e-12, 10.0)):
        for sizes in ((234, 180, 60), (468, 360, 150)):
            spans = zip(
                ("n_b", "temperature", "y_e"), (densities, (0.01, 158.49), (0.01, 0.6)), sizes, strict=True
            )
            axes = (
                f"{axis} = {{ min = {low}, max = {high}, points = {size} }}"
                for axis, (low, high), size in spans
            )
            text = "\n".join([ModelFile.read(name).text, "[grid]", *axes])
            seconds, peak = table(ModelFile.parse(text, folder, name), folder, f"{name}-{sizes[0]}", "native")
            print(f"{name}, {np.prod(sizes):,} nodes: {seconds:.1f} s, {peak:.2f} GB")


def main() -> None:
    waiting = second_commands, session, commands, whole_star, hyperons, report
    parts = {part.__name__: part for part in (kernels, devices, *waiting, hybrid, traffic, memory, counts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="default: kernels")
    parser.add_argument("--source", type=Path, help="another checkout, for the parts that start processes")
    arguments = parser.parse_args()
    chosen = arguments.parts or ["kernels"]
    if arguments.source:
        os.environ["PYTHONPATH"] = str(arguments.source.resolve())
    if not set(chosen) <= set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    os.environ.update(gpu_memory_settings(ONLY_PROCESS))  # the processes that this starts need the GPU too
    host = f"{usable_cores()} cores of {processor_name()}"
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}; {host}")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
