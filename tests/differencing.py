"""Automatic derivatives beside finite differences."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxflt.numerics.compiler import quick_to_compile

# These functions run on a few points, so compiling them well would only cost time.
QUICK = {"xla_backend_optimization_level": 0}


def as_users_compile():
    """Options that undo the tests' own, and restore XLA's optimiser and its default code generator."""
    optimised = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
    return optimised | {name: not value for name, value in quick_to_compile().items()}


def reverse_jacobian(function, **options):
    """Compile `values -> (outputs, d outputs / d values)` for vectors, in the mode that `jax.grad` uses."""

    def both(values, *rest):
        outputs, pull_back = jax.vjp(lambda v: function(v, *rest), values)
        return outputs, jax.vmap(pull_back)(jnp.eye(outputs.size))[0]

    return jax.jit(both, compiler_options=QUICK | options)


def differences(both, values, steps, *rest):
    """The same Jacobian to second order in `steps`. A negative step differences forwards only."""
    values = np.asarray(values, float)

    def at(index, times):
        return np.asarray(both(values + times * abs(steps[index]) * np.eye(len(values))[index], *rest)[0])

    columns = [
        (at(i, 1) - at(i, -1)) / (2 * step)
        if step > 0
        else (3 * at(i, 0) - 4 * at(i, 1) + at(i, 2)) / (2 * step)
        for i, step in enumerate(steps)
    ]
    return np.stack(columns, axis=-1)


def assert_jacobian_matches(both, values, steps, *rest, rtol=1e-4, noise=1e-11, rows=slice(None), names=None):
    """`noise` is the outputs' relative rounding, which a difference divides by its step."""
    outputs, jacobian = map(np.asarray, both(np.asarray(values, float), *rest))
    assert np.isfinite(outputs).all()
    assert np.isfinite(jacobian).all(), np.argwhere(~np.isfinite(jacobian))
    expected = differences(both, values, steps, *rest)
    allowed = rtol * np.abs(expected) + noise * np.outer(np.abs(outputs) + 1, 1 / np.abs(steps))
    wrong = np.zeros(jacobian.shape, bool)
    wrong[rows] = (np.abs(jacobian - expected) > allowed)[rows]
    assert not wrong.any(), [
        (names[i] if names else i, j, jacobian[i, j], expected[i, j]) for i, j in np.argwhere(wrong)
    ]
    assert np.any(np.abs(expected) > 100 * allowed), "the differences are too noisy to test anything"
