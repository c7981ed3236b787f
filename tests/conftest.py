import gc
import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["MPLBACKEND"] = "Agg"


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left alone at the end."""
    items.sort(
        key=lambda item: item.path.name not in ("test_notebooks.py", "test_gibbs.py", "test_own_models.py")
    )


@pytest.fixture(scope="session", autouse=True)
def private_caches(tmp_path_factory):
    """Keep out of the user's cache. Workers, commands and notebooks share compiled kernels within a run."""
    os.environ["JAXFLT_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
    run = tmp_path_factory.getbasetemp()
    compiled = (run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / "compiled"
    settings = {"jax_compilation_cache_dir": str(compiled), "jax_persistent_cache_min_compile_time_secs": 0.0}
    for name, value in settings.items():
        if name.upper() not in os.environ:
            os.environ[name.upper()] = str(value)
            jax.config.update(name, value)


@pytest.fixture(scope="module", autouse=True)
def few_loaded_kernels():
    """Each compiled kernel holds memory maps, and XLA aborts at Linux's limit of 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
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
