"""Quarks whose strange mass responds, with and without 2SC pairing, and the vector bag."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy_njl
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from scipy.optimize import brentq, minimize

import jaxflt
from jaxflt.constants import HBAR_C3
from jaxflt.matter.quarks.quasiparticles import QUARK_UNIT
from jaxflt.matter.quarks.responding import fields, search
from jaxflt.numerics.compiler import quick_to_compile
from jaxflt.numerics.fermi import orders_of
from jaxflt.numerics.paired_gas import PairedGas
from jaxflt.thermo import summands

pytestmark = pytest.mark.slow

COLD = jaxflt.ConstantSoundSpeed(0.4, 0.3, 290.0)
FIELDS = ["pressure", "entropy_per_baryon", "mu_q", "y_s", "m_s", "gap", "cs2", "heat_capacity"]
compiled = jax.jit(jaxflt.state, compiler_options=QUICK)


def state(model, *point):
    """Every call has 64 points, so that a kind of model compiles once."""
    shape = np.broadcast(*point).shape
    found = compiled(model, *(np.resize(np.broadcast_to(x, shape).astype(float), 64) for x in point))
    return jax.tree.map(lambda x: np.asarray(x)[: np.prod(shape, dtype=int)].reshape(shape), found)


def quarks(mass=450.0, response=200.0, nonlinearity=0.5, *pairing):
    keys = dict(strange_mass=mass, mass_response=response, nonlinearity=nonlinearity)
    if not pairing:
        return jaxflt.RespondingQuarks(COLD, **keys)
    return jaxflt.PairedQuarks(COLD, diquark_coupling=pairing[0], **keys)


@pytest.mark.parametrize(
    "point", [(400, 80, 200, 30), (400, 120, 100, 10), (300, 50, 3, 60), (450, 60, 250, 8)]
)
def test_the_pairs_pressure_is_the_plain_integral_over_momentum(point):
    mean, half, gap, temperature = map(jnp.float64, point)
    gas = PairedGas.at([orders_of(0)], half, temperature, gap**2)
    expected = scipy_njl.pair_pressure(*point[:3], 0.0, point[3], 600.0) * np.pi**2
    assert gas.pressure(mean, half, temperature, gap**2, 600.0) == pytest.approx(expected, rel=1e-6)


def test_without_a_response_it_is_the_fermi_liquid():
    point = np.ix_([0.2, 0.6, 1.5], [0.0, 5.0, 60.0], [0.0, 0.4])
    liquid = jaxflt.FermiLiquid(COLD, mass_squared=[0, 0, 150.0**2], thermal="fermi-dirac")
    found, expected = state(quarks(150.0, 0.0), *point), state(liquid, *point)
    for name in FIELDS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 2e-9, 2e-9, err_msg=name)


@pytest.mark.parametrize("pairing", [(), (2.6,)])
def test_the_cold_input_comes_back(pairing):
    model, n_b = quarks(450.0, 200.0, 0.5, *pairing), np.geomspace(0.2, 2, 16)
    low, high = np.zeros(16), np.full(16, 0.5)
    for _ in range(45):  # to beta equilibrium with massless electrons
        mu_e = np.cbrt(3 * np.pi**2 * HBAR_C3 * n_b * (y_e := (low + high) / 2))
        found = state(model, n_b, 0.0, y_e)
        low, high = np.where(found.mu_q + mu_e < 0, [y_e, high], [low, y_e])
    electrons = mu_e**4 / (12 * np.pi**2 * HBAR_C3)
    np.testing.assert_allclose(
        found.energy_density + 3 * electrons, jax.vmap(COLD.energy_density)(n_b), rtol=1e-10
    )
    np.testing.assert_allclose(found.pressure + electrons, jax.vmap(COLD.pressure)(n_b), rtol=2e-10)


def test_the_gap_closes_as_in_bcs_theory_and_the_entropy_is_continuous():
    weak = quarks(900.0, 0.0, 0.0, 0.5)  # no strange quarks, and at Y_e = 1/2 as many u as d

    def at(temperature):
        return state(weak, 0.6, temperature, 0.5)

    critical = brentq(lambda t: at(t).gap - 1e-3, 1, 60, xtol=1e-9)
    assert critical / at(0.0).gap == pytest.approx(np.exp(np.euler_gamma) / np.pi, rel=0.01)
    near = at(critical * np.array([1 - 4e-5, 1 - 1e-5, 1 + 1e-5]))
    assert near.gap[0] / near.gap[1] == pytest.approx(2, rel=1e-3) and near.gap[2] == 0
    assert near.entropy_per_baryon[1] == pytest.approx(near.entropy_per_baryon[2], rel=5e-5)
    # Two thirds of the quarks pair, and theirs jumps by 12 / (7 zeta(3)).
    assert near.heat_capacity[1] / near.heat_capacity[2] == pytest.approx(1 + 2 / 3 * 1.426, rel=0.02)


@pytest.mark.parametrize(
    ("pairing", "points"),
    [
        ((), [(0.9, 0.0, 0.0), (0.5, 30.0, 0.3)]),
        # Gapped, gapless, and too hot to pair.
        ((1.9,), [(0.8, 0.0, 0.3), (0.6, 25.0, 0.2), (0.2, 3.0, 0.06), (0.6, 110.0, 0.3)]),
    ],
)
@pytest.mark.long
def test_gradients_match_differences(pairing, points):
    def outputs(values, y_e):
        found = jaxflt.state(quarks(*values[2:]), values[0], values[1], y_e)
        return jnp.stack([getattr(found, name) for name in FIELDS])

    both = reverse_jacobian(outputs, **quick_to_compile())
    for n_b, temperature, y_e in points:
        steps = [1e-5, 1e-3 if temperature else -1e-6, 1e-2, 1e-2, 1e-4, *[1e-5] * len(pairing)]
        values = [n_b, temperature, 450.0, 200.0, 0.5, *pairing]
        assert_jacobian_matches(both, values, steps, y_e, names=FIELDS, noise=1e-10)


def test_random_couplings_converge_and_no_other_gap_has_a_lower_free_energy():
    def setting(n_b, temperature, y_e, mass, response, coupling):
        couplings = fields.Couplings(mass, response * QUARK_UNIT, 0.5, (coupling, 602.3))
        return fields.Inputs(couplings, n_b / QUARK_UNIT, temperature, y_e)

    def potential(x, point):
        plain, given = fields.MeanFields.of(tuple(x)), setting(*point)
        integrals = fields.Integrals.at(jax.lax.stop_gradient(plain), given, searching=True)
        return fields.potential(tuple(x), (given, integrals, True)) / given.baryons

    points = np.random.default_rng(3).uniform(
        [0.1, 1, 0, 200, 0, 1.2], [1.2, 30, 0.6, 550, 300, 2.2], (2000, 6)
    )
    solved = jax.jit(jax.vmap(lambda point: search.solve(setting(*point))), compiler_options=QUICK)(points)
    x, is_paired = np.transpose(solved.fields.unknowns), np.asarray(solved.is_paired)
    assert solved.converged.all()

    # With the mass held, f at each gap is a maximum over the potentials, which SciPy finds.
    both = jax.jit(jax.value_and_grad(potential), compiler_options=QUICK)
    gapless = is_paired & ((x[:, 1] - x[:, 0]) ** 2 > 4 * x[:, 4])
    for i in [*np.flatnonzero(gapless)[:4], *np.flatnonzero(~is_paired)[:4]]:
        for gap in np.linspace(0, 200, 11):

            def negative(mu, i=i, gap=gap):
                value, slopes = both(np.array([*mu, x[i, 3], gap**2]), points[i])
                return -value, -np.asarray(slopes[:3])

            assert -minimize(negative, x[i, :3], jac=True).fun > both(x[i], points[i])[0] - 1e-5
    assert gapless.sum() > 4 < (~is_paired).sum()


@pytest.mark.long
def test_the_vector_bag_has_its_published_pressure_and_its_own_cold_limit():
    bag = summands(jaxflt.load_model("vector-bag"))[0]
    # At 30 MeV, the value is that of the quadrature in test_building_blocks.py.
    found = state(bag, 0.6, np.array([0.0, 30.0]), 0.3)
    np.testing.assert_allclose(found.pressure, [84.660, 92.450], atol=6e-4)
    np.testing.assert_allclose([found.m_u[0], found.m_d[0], found.m_s[0], found.gap[0]], [5, 7, 150, 0])
    cold = jaxflt.ColdVectorBag(180.0, 0.2)
    liquid = jaxflt.FermiLiquid(cold, mass_squared=np.square([5.0, 7.0, 150.0]), thermal="fermi-dirac")
    assert jax.jit(jaxflt.state, compiler_options=QUICK)(liquid, 0.6, 30.0, 0.3).pressure == pytest.approx(
        found.pressure[1], rel=1e-10
    )
