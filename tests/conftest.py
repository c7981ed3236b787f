import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import jaxtyping
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # workers and their commands may share a GPU
jaxtyping.install_import_hook("jaxflt", "shapes.checked")

LONGEST_FILES = ("notebooks", "pages", "gibbs", "cold_fit", "own_models", "as_users_compile", "gpu_lowering")


def pytest_configure():
    """XLA's older code generator saves a quarter of the time. An XLA without it would abort on the flag."""
    flags = {"XLA_FLAGS": "--xla_cpu_use_fusion_emitters=false"}
    if "XLA_FLAGS" not in os.environ:
        probe = [sys.executable, "-c", "import jax; jax.numpy.ones(1)"]
        if not subprocess.run(probe, env=os.environ | flags, capture_output=True).returncode:
            os.environ.update(flags)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A long test is slow too. The longest files start first, so that no worker is left alone at the end."""
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker("slow")
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in LONGEST_FILES)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Each tier's settings, made before the test's fixtures, and passed on to the commands that it starts."""
    slow = item.get_closest_marker("slow") is not None
    unoptimised = not slow or item.get_closest_marker("unoptimised") is not None
    jaxtyping.config.update("jaxtyping_disable", slow)
    jax.config.update("jax_disable_most_optimizations", unoptimised)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(unoptimised)


@pytest.fixture(scope="session", autouse=True)
def private_caches(tmp_path_factory):
    """Keep out of the user's cache. Workers, commands and notebooks share compiled kernels within a run."""
    run = tmp_path_factory.getbasetemp()
    run = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    os.environ["JAXFLT_CACHE_DIR"], compiled = str(run / "cache"), run / "compiled"
    settings = {"jax_compilation_cache_dir": str(compiled), "jax_persistent_cache_min_compile_time_secs": 0.0}
    for name, value in settings.items():
        if name.upper() not in os.environ:
            os.environ[name.upper()] = str(value)
            jax.config.update(name, value)


@pytest.fixture(autouse=True)
def no_store_left_on():
    """A command that a test calls in this process keeps kernels on disk. The next test must not."""
    from jaxflt.numerics.kernels import stores

    yield
    stores.clear()


@pytest.fixture(scope="module", autouse=True)
def few_loaded_kernels():
    """Each compiled kernel holds memory maps, and XLA aborts at Linux's limit of 65,530."""
    from jaxflt.numerics.kernels import forget_kernels

    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
        forget_kernels()
        gc.collect()


@pytest.fixture(scope="session")
def reference():
    """Model files, with values from an independent SciPy calculation."""
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def faults():
    """Made-up inputs, each of which stands for a kind of published file that is easy to get wrong."""
    return Path(__file__).parent / "faults"


@pytest.fixture(scope="session")
def published():
    """Other people's files, which the repository does not hold."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published files are not beside this checkout")
    return folder
