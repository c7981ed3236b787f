"""Derivatives on concrete arrays: they use kept kernels, and give what a compiled program gives."""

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
    "trapped": lambda model, x: jaxflt.state_at_lepton_fraction(model, x[0] * N_B, 20 * x[1], 0.3 * x[2]),
    "both": lambda model, x: jaxflt.state_at_entropy(model, x[0] * N_B, x[1], y_l=0.3 * x[2]),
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


def kernels_among(compiled):
    """JAX's own operations, such as the product with the Jacobian, are always compiled for each shape."""
    own = ("_differentiated", "_column", "_in_tiles", "_term", "advance", "_begin", "_finished", "_tested")
    return [name for name in compiled if any(word in name for word in own)]


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("construction", "call"),
    [
        ("fixed-ye", "state"),
        ("fixed-ye", "entropy"),
        ("lepton-equilibrium", "state"),
        ("lepton-equilibrium", "beta"),
        ("gibbs", "trapped"),
        pytest.param("gibbs", "both", marks=pytest.mark.long),
    ],
)
def test_every_field_has_the_slopes_of_its_differences(construction, call):
    def fields(x):
        return numbers(CALLS[call](hybrid(construction, x), x))

    middle, shifts = CALLS[call](hybrid(construction, np.ones(6)), np.ones(3)), 1e-5 * np.eye(6)
    assert np.any((middle.quark_fraction > 0) & (middle.quark_fraction < 1))
    known = np.isfinite(numbers(middle))
    differences = np.stack([(fields(1 + h) - fields(1 - h)) / 2e-5 for h in shifts], axis=-1)
    scale = np.abs(numbers(middle))[known][:, None] + 1
    found = jax.jacfwd(fields)(np.ones(6))
    np.testing.assert_allclose(found[known] / scale, differences[known] / scale, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
def test_a_gradient_is_that_of_the_compiled_program_and_no_shape_compiles_it_again(construction):
    def loss(x, n_b, temperature):
        matter = jaxflt.state(hybrid(construction, x), n_b, temperature, 0.3)
        return jnp.nansum(matter.cs2 * matter.pressure)

    gradient = jax.grad(loss, (0, 1, 2))
    gradient(np.ones(6), 0.5, 10.0)
    arguments = np.full(6, 1.1), np.append(N_B, -1.0)[:, None], np.array([[0.0, 20.0]])
    with compilations() as compiled:
        found = gradient(*arguments)
    assert kernels_among(compiled) == []
    expected = jax.jit(gradient)(arguments[0], arguments[1][:-1], arguments[2])
    assert np.all(found[1][-1] == 0)  # that point has no state
    for ours, theirs in zip((found[0], found[1][:-1], found[2]), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_the_first_gradient_compiles_a_kernel_and_the_next_shape_none():
    def gradient(n_b):
        return jax.grad(lambda x: jaxflt.state(hadrons(level=x), n_b, 10.0, 0.0).entropy_per_baryon.sum())(
            0.05
        )

    with compilations() as compiled:
        assert gradient(0.3) == pytest.approx(10.0)  # s = level T
    assert kernels_among(compiled)
    with compilations() as compiled:
        assert gradient(np.linspace(0.1, 1, 5000)) == pytest.approx(5000 * 10.0)
    assert kernels_among(compiled) == []


def test_second_derivatives_have_their_closed_form():
    """p = stiffness n^2 / 2 at Y_e = 0."""

    def pressure(x):
        return jaxflt.state(hadrons(stiffness=x[0]), x[1], 10.0, 0.0).pressure

    np.testing.assert_allclose(
        jax.hessian(pressure)(np.array([600.0, 0.4])), [[0, 0.4], [0.4, 600]], atol=1e-10
    )


class Series(jaxflt.Model):
    """f = the sum of c_k n^(k + 1), so that dp/dc_k = k n^(k + 1)."""

    coefficients: jax.Array

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(n_b * jnp.polyval(self.coefficients[::-1], n_b))


@pytest.mark.parametrize("count", [3, 100])
def test_few_or_many_parameters_have_their_closed_form(count):
    slopes = jax.grad(lambda model: jaxflt.state(model, 0.9, 0.0, 0.1).pressure)(Series(jnp.ones(count)))
    powers = np.arange(count)
    np.testing.assert_allclose(slopes.coefficients, powers * 0.9 ** (powers + 1), rtol=1e-12, atol=1e-15)


@pytest.mark.long
@pytest.mark.parametrize("preset", ["flt", "bag"])
def test_cold_and_uncharged_quarks_have_the_gradients_of_the_compiled_program(preset):
    def loss(model, n_b, temperature):
        matter = jaxflt.state(model, n_b, temperature, np.array([0.0, 0.0, 0.3]))
        balanced = jaxflt.beta_equilibrium(model, n_b, temperature)
        return jnp.sum(matter.cs2 + matter.entropy_per_baryon + balanced.y_e + balanced.pressure / 100)

    gradient, point = jax.grad(loss, (0, 1, 2)), (np.full(3, 0.6), np.array([0.0, 20.0, 0.0]))
    found, expected = (f(jaxflt.load_model(preset), *point) for f in (gradient, jax.jit(gradient)))
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10, equal_nan=False)


@pytest.mark.long
def test_the_preset_has_the_slopes_of_its_differences_among_nuclei_and_quarks():
    preset, names = jaxflt.load_model("dd2-css"), ("cold.onset_density", "quarks.velocity")
    values = np.array([jaxflt.get_parameter(preset, name) for name in names])

    def fields(x):
        model = jaxflt.with_parameters(preset, dict(zip(names, x[:2] * values, strict=True)))
        matter = jaxflt.state(model, x[2] * np.array([1e-6, 0.02, 0.25, 0.8]), 5 * x[3], 0.1 * x[4])
        return jnp.log(jnp.stack([matter.pressure, matter.cs2, matter.entropy_per_baryon]))

    differences = np.stack([(fields(1 + h) - fields(1 - h)) / 2e-5 for h in 1e-5 * np.eye(5)], axis=-1)
    np.testing.assert_allclose(jax.jacrev(fields)(np.ones(5)), differences, rtol=1e-5, atol=1e-6)
