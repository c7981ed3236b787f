"""What is compiled once, what is kept on disk, and what must never be."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compilations import compilations

import jaxflt
from jaxflt.numerics import kernels
from jaxflt.storage import cache
from jaxflt.thermo.evaluation import expand

POINT = tuple(map(np.float64, (0.4, 10.0, 0.3)))


@pytest.fixture
def kept(monkeypatch, tmp_path):
    """A function that lists the files of a new cache."""
    monkeypatch.setenv("JAXFLT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernels, "stores", [cache.KernelFolder()])
    return lambda: sorted(tmp_path.glob("kernels/*"))


def in_a_new_process(model):
    """p from a new kernel, which has nothing in memory."""
    return kernels.Kernel(expand.__wrapped__, "a test")(model, *POINT).pressure


def liquid(cs2=0.5):
    return jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(cs2, 0.3, 270.0))


def test_a_kept_kernel_takes_new_parameters_and_compiles_nothing(kept):
    first, other = in_a_new_process(liquid()), liquid(0.7)
    with compilations() as compiled:
        second = in_a_new_process(other)
    assert compiled == [] and len(kept()) == 1
    np.testing.assert_allclose(
        [first, second], [expand(x, *POINT).pressure for x in (liquid(), other)], 1e-13
    )
    assert second > 1.1 * first


def test_a_kernel_that_jax_has_cached_too_is_kept_whole(kept):
    """So it is after an upgrade, which changes the key of a kernel but not its program."""
    assert jax.config.values["jax_compilation_cache_dir"]
    expected, (path,) = in_a_new_process(liquid()), kept()
    path.unlink()
    assert in_a_new_process(liquid()) == expected
    with compilations() as compiled:
        assert in_a_new_process(liquid()) == expected
    assert compiled == []


def test_settings_that_are_not_arrays_each_have_their_own_kernel(kept):
    models = jaxflt.Leptons("degenerate"), jaxflt.Leptons("none"), liquid()
    assert len({float(in_a_new_process(model)) for model in models}) == len(kept()) == 3
    in_a_new_process(liquid().with_cold_inputs(jaxflt.ColdEoS.beside_muons))  # a field that repr hides
    assert len(kept()) == 4


def test_other_source_settings_or_hardware_do_not_share_a_kernel(kept, monkeypatch):
    folder = cache.KernelFolder()
    folder.write("key", b"code")
    assert folder.read("key") == b"code"
    for name in ("_instruction_set", "code_digest", "scratch_budget"):
        with monkeypatch.context() as patch:
            patch.setattr(cache, name, lambda *_: "other")
            assert folder.read("key") is None
    with jax.enable_x64(False):
        assert folder.read("key") is None


class OwnModel(jaxflt.Model):
    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(n_b**2)


def test_a_users_code_is_never_kept(kept):
    assert in_a_new_process(OwnModel()) == pytest.approx(0.16)
    in_a_new_process(jaxflt.FermiLiquid(jaxflt.ColdFunction(lambda n_b: 900 * n_b**1.4)))
    assert kernels.Kernel(lambda x: 2 * x, "a test")(np.ones(())) == 2
    assert kept() == []


@pytest.mark.parametrize("damage", ["cut short", "not a kernel"])
def test_a_damaged_kernel_is_replaced(kept, damage):
    expected, (path,) = in_a_new_process(liquid()), kept()
    size = path.stat().st_size
    if damage == "cut short":
        path.write_bytes(path.read_bytes()[: size // 2])
    else:
        np.savez(path, code=np.ones(9, np.uint8))
    assert in_a_new_process(liquid()) == expected
    assert path.stat().st_size > 0.9 * size


def test_a_cache_that_cannot_be_written_costs_only_time(kept, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("jaxflt"), "propagate", True)
    (tmp_path / "kernels").write_text("a file in the folder's place")
    with caplog.at_level(logging.INFO, "jaxflt"):
        assert in_a_new_process(liquid()) == pytest.approx(
            float(expand(liquid(), *POINT).pressure), rel=1e-13
        )
    assert "Nothing was cached" in caplog.text


def test_a_kernel_is_differentiated_and_mapped_like_any_function():
    cube = kernels.Kernel(lambda x, power: {"value": x**power, "power": power}, "a test")
    assert cube(jnp.float64(2), 3) == {"value": 8, "power": 3}
    slopes = jax.vmap(jax.grad(lambda x: cube(x, 3)["value"]))(jnp.arange(3.0))
    np.testing.assert_array_equal(slopes, [0, 3, 12])


def test_a_long_compilation_says_what_it_is_doing(monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("jaxflt"), "propagate", True)
    monkeypatch.setattr("jaxflt.numerics.announcements.SILENT_SECONDS", 0.0)
    with caplog.at_level(logging.INFO, "jaxflt"):
        kernels.Kernel(expand.__wrapped__, "{}")(liquid(), *POINT)
    assert "Compiling FermiLiquid." in caplog.messages
