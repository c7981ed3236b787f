"""Quarks that are slightly concave across a jump of their cold input split into two densities."""

import jax.numpy as jnp
import numpy as np
import pytest
from toy_phases import LIMITS, hadrons

import jaxflt
from jaxflt.thermo.free_energy import Composition

LOW, HIGH, MU_B = 0.586, 0.719, 900.0


class Plateau(jaxflt.Model):
    """f'' is -T between LOW and HIGH, and 3000 Y_e outside. f is even about the middle, but for a line."""

    def free_energy(self, n_b, temperature, y_e):
        x = n_b - (LOW + HIGH) / 2
        outside = jnp.maximum(jnp.abs(x) - (HIGH - LOW) / 2, 0.0)
        bend = (3000 * y_e + temperature) * outside**2 / 2 - temperature * x**2 / 2
        return jaxflt.FreeEnergy(MU_B * n_b - 600.0 + bend, composition=Composition(jnp.ones(())))

    def domain(self):
        return LIMITS

    def soft_densities(self):
        return jnp.linspace(LOW + 1e-3, HIGH - 1e-3, 80)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_tangent_that_touches_just_outside_a_concave_stretch_is_found():
    temperature, y_e = np.geomspace(1e-3, 30.0, 24), np.linspace(0.1, 0.9, 9)
    model = jaxflt.Hybrid(hadrons(), Plateau())
    table = jaxflt.build_table(model, jaxflt.Grid([0.59, 0.65, 0.715], temperature, y_e))
    assert not table.status.any()
    # The tangent has the slope MU_B, and lies below the middle by T w^2 (1 + T / K) / 8.
    depth = temperature[:, None] * (HIGH - LOW) ** 2 * (1 + temperature[:, None] / (3000 * y_e)) / 8
    np.testing.assert_allclose(table.pressure, np.broadcast_to(600.0 + depth, (3, 24, 9)), rtol=0, atol=1e-9)
