"""Gradients with XLA's optimiser on. It may round one value in two ways, which can spoil a derivative."""

import jax.numpy as jnp
import numpy as np
import pytest
from differencing import as_users_compile, assert_jacobian_matches, reverse_jacobian
from toy_phases import hadrons, quarks

import jaxflt

pytestmark = pytest.mark.slow


def check(outputs, values, rtol=1e-6):
    both = reverse_jacobian(outputs, **as_users_compile())
    assert_jacobian_matches(both, values, 1e-4 * np.abs(values), rtol=rtol, noise=1e-12)


def fields(model, *point):
    found = jaxflt.state(model, *point)
    return jnp.stack([found.pressure, found.entropy_per_baryon, found.mu_q, found.cs2])


@pytest.mark.long
def test_a_fermi_liquid_with_leptons():
    def outputs(x):
        liquid = jaxflt.FermiLiquid(jaxflt.ColdBag(x[0], x[1]), mass_squared=[0, 0, x[2]], velocity=x[3])
        return fields(liquid + jaxflt.Leptons(), *x[4:])

    check(outputs, [136.0, 0.5, 1e4, 1.1, 0.5, 20.0, 0.3])


def test_a_nuclear_force():
    check(lambda x: fields(jaxflt.DD2(g_sigma=x[0], g_rho=x[1]), *x[2:]), [10.69, 3.63, 0.3, 20.0, 0.2])


def test_a_mixed_phase():
    def outputs(x):
        return fields(jaxflt.Hybrid(hadrons(level=x[0]), quarks(vacuum=x[1])), *x[2:])

    check(outputs, [0.05, 60.0, 0.38, 20.0, 0.3])


@pytest.mark.long
def test_hybrid_stars_with_a_crust():
    model = jaxflt.load_model("dd2-css")

    def outputs(x):
        values = dict(zip(("cold.cs2", "cold.onset_density", "cold.energy_jump"), x, strict=True))
        stars = jaxflt.star_sequence(jaxflt.with_parameters(model, values))
        return jnp.stack([stars.max_mass, stars.at_mass(1.4).radius, stars.at_mass(1.4).tidal_deformability])

    check(outputs, [0.7, 0.25, 150.0])
