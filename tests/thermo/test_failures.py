"""A model that has no state at some points: the status must say so, alone and in a hybrid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt import Status

state = jax.jit(jaxflt.state, compiler_options=QUICK)
GRID = jaxflt.Grid(np.linspace(0.05, 1.5, 30), [5.0], [0.2])  # the toys' transition is from 0.31 to 0.53


class Broken(jaxflt.Model):
    """`matter`, but between two densities it gives NaN or, if it `admits` that, a failed solve."""

    matter: jaxflt.Model
    low: jax.Array
    high: jax.Array
    admits: jax.Array

    def free_energy(self, n_b, temperature, y_e):
        value, fails = self.matter.free_energy(n_b, temperature, y_e), (n_b > self.low) & (n_b < self.high)
        return value._replace(
            density=value.density + jnp.where(fails, jnp.where(self.admits, 1e3, jnp.nan), 0.0),
            status=jnp.int8(jnp.where(fails & self.admits, Status.NOT_CONVERGED, Status.OK)),
        )

    def domain(self):
        return self.matter.domain()


def broken(matter, low, high, admits=False):
    return Broken(matter, jnp.float64(low), jnp.float64(high), jnp.bool_(admits))


class Root(jaxflt.Model):
    """Beta equilibrium would be at Y_e = 0.3, and s = 0.1 T, but f is NaN above a Y_e and above a T."""

    y_e: jax.Array
    temperature: jax.Array

    def free_energy(self, n_b, temperature, y_e):
        gap = 0 * jnp.sqrt(self.y_e - y_e) + 0 * jnp.sqrt(self.temperature - temperature)
        return jaxflt.FreeEnergy(n_b * (900 + n_b + 100 * (y_e - 0.3) ** 2 - 0.05 * temperature**2 + gap))


def test_a_nan_is_not_ok():
    found = state(broken(quarks(), 0.5, 1.0), np.array([0.4, 0.7]), 5.0, 0.2)
    assert found.status.tolist() == [Status.OK, Status.NOT_CONVERGED]


def test_a_search_that_meets_nan_has_failed_and_is_not_outside():
    def searches(y_e, temperature):
        model = Root(y_e, temperature)
        return jaxflt.beta_equilibrium(model, 0.5, 1.0), jaxflt.state_at_entropy(model, 0.5, 2.0, 0.1)

    equilibrium, adiabat = jax.jit(jax.vmap(searches), compiler_options=QUICK)(
        np.array([0.35, 0.2]), np.array([25.0, 15.0])
    )
    assert equilibrium.status.tolist() == adiabat.status.tolist() == [Status.OK, Status.NOT_CONVERGED]
    np.testing.assert_allclose([equilibrium.y_e, adiabat.temperature], [[0.3, np.nan], [20.0, np.nan]])


@pytest.mark.parametrize("construction", ["fixed-ye", "lepton-equilibrium"])
@pytest.mark.parametrize("admits", [False, True])
@pytest.mark.parametrize("gap", [(0.0, 99.0), (0.8, 1.1), (0.4, 0.6), (0.45, 99.0)])
@pytest.mark.slow
def test_a_hybrid_is_right_or_says_that_its_quarks_failed(construction, admits, gap):
    def hybrid(low, high):
        return jaxflt.Hybrid(hadrons(), broken(quarks(), low, high, admits), construction=construction)

    truth = state(hybrid(0.0, 0.0), GRID.n_b, 5.0, 0.2)
    assert not truth.status.any()
    for found in state(hybrid(*gap), GRID.n_b, 5.0, 0.2), jaxflt.build_table(hybrid(*gap), GRID):
        ok = np.ravel(found.status) == Status.OK
        assert not ok[(GRID.n_b > max(gap[0], 0.53)) & (GRID.n_b < gap[1])].any()
        np.testing.assert_allclose(np.ravel(found.pressure)[ok], truth.pressure[ok], rtol=1e-9)


def test_a_failure_where_the_quarks_cannot_win_costs_nothing():
    found = state(jaxflt.Hybrid(hadrons(), broken(quarks(), 1e-6, 0.05)), GRID.n_b, 5.0, 0.2)
    assert not found.status.any()
