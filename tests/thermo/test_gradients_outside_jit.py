"""`jax.grad` and its kin on concrete arrays: they use kept kernels, and give what a compiled program gives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compilations import compilations
from toy_phases import hadrons, quarks

import jaxflt

N_B = np.geomspace(0.05, 2, 30)
CALLS = {
    "state": lambda model, x: jaxflt.state(model, x[0] * N_B, 20 * x[1], 0.3 * x[2]),
    "beta": lambda model, x: jaxflt.beta_equilibrium(model, x[0] * N_B, 20 * x[1]),
    "entropy": lambda model, x: jaxflt.state_at_entropy(model, x[0] * N_B, x[1], 0.3 * x[2]),
    "trapped": lambda model, x: jaxflt.state_at_entropy(model, x[0] * N_B, x[1], y_l=0.3 * x[2]),
}


def hybrid(construction, x):
    """The ripple gives the quarks a mixed region of their own."""
    ripple = 30.0 * (construction == "fixed-ye")
    phases = hadrons(stiffness=600 * x[3]), quarks(60 * x[4], symmetry=-100.0, ripple=ripple)
    gas = jaxflt.Leptons("degenerate")
    construction = jaxflt.Gibbs(0.5 * x[5]) if construction == "gibbs" else construction
    return jaxflt.Hybrid(phases[0] + gas, phases[1] + gas, construction=construction)


def numbers(state):
    return jnp.stack(jax.tree.leaves(eqx.filter(state, eqx.is_inexact_array)))


def is_from_jaxflt(compiled):
    """The product with the Jacobian is a few of JAX's own operations, as the user's loss is."""
    return [name for name in compiled if name.startswith("jit(_") and "stack" not in name]


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium", "gibbs"])
def test_every_field_has_the_slopes_of_its_differences(construction, call):
    def fields(x):
        return numbers(CALLS[call](hybrid(construction, x), x))

    shifts, known = 1e-5 * np.eye(6), np.isfinite(fields(np.ones(6)))
    differences = np.stack([(fields(1 + h) - fields(1 - h)) / 2e-5 for h in shifts], axis=-1)
    fraction = CALLS[call](hybrid(construction, np.ones(6)), np.ones(3)).quark_fraction
    assert np.any((fraction > 0) & (fraction < 1))
    scale = np.abs(fields(np.ones(6)))[known][:, None] + 1
    found = jax.jacfwd(fields)(np.ones(6))
    np.testing.assert_allclose(found[known] / scale, differences[known] / scale, rtol=1e-5, atol=1e-6)
