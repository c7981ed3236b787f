"""Nuclei: known limits, thermodynamic consistency, published tables, and the crust."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import QUICK
from same_shape import as_one_program
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxflt
from jaxflt.constants import HBAR_C, MEV_FM3_IN_DYN_CM2, MEV_FM3_IN_G_CM3, NEUTRON_MASS, PROTON_MASS
from jaxflt.matter.hadrons.nuclei.crust import NuclearCrust, _equilibrium
from jaxflt.matter.hadrons.nuclei.vapour import _fermi_term
from jaxflt.thermo.states import state_at_point

BATCH = 256
DD2 = jaxflt.DD2()
SELF_COUPLED = [jaxflt.SFHo, jaxflt.TM1, jaxflt.IUFSU, jaxflt.FSU2R]


def force_of(kind):
    return DD2 if kind is jaxflt.DD2 else as_one_program(kind().with_measured_masses())


def batched(build):
    """One compilation serves any number of points, and any couplings."""
    compiled = jax.jit(
        lambda force, *points: jax.vmap(lambda *point: state_at_point(build(force), *point))(*points),
        compiler_options=QUICK,
    )

    def states(*points, force=DD2):
        points = np.array(np.broadcast_arrays(*points), float)
        shape, size = points.shape[1:], points[0].size
        batches = [np.resize(axis, (-(-size // BATCH), BATCH)) for axis in points]
        found = [compiled(force, *batch) for batch in zip(*batches, strict=True)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:size].reshape(shape), *found)

    return states


states = batched(lambda force: jaxflt.NuclearMixture(force) + jaxflt.Leptons())


@pytest.mark.long
def test_cold_mu_p_holds_the_screening_that_a_proton_and_its_electron_add():
    n_b, temperature, y_e = np.array([1e-6, 3e-6, 9e-6]), 0.05, 0.58
    found = states(n_b, temperature, y_e)
    quantum_density = 2 * (PROTON_MASS * temperature / (2 * np.pi * HBAR_C**2)) ** 1.5
    ideal = PROTON_MASS + temperature * np.log(found.x_p * n_b / quantum_density)
    lattice = -0.9 * 1.44 * found.z_heavy ** (2 / 3) * np.cbrt(4 * np.pi / 3 * n_b * y_e)  # of a bound proton
    np.testing.assert_allclose(
        found.mu_b + found.mu_q - ideal, lattice / 3 * (1 - found.x_p / y_e), rtol=0.05
    )


@pytest.fixture(scope="module")
def points():
    """Seeded, and half of them dense enough for the nuclei to be dissolving."""
    rng = np.random.default_rng(6)
    n_b = np.concatenate([10 ** rng.uniform(-14, -2, 512), rng.uniform(0.01, 0.15, 512)])
    return n_b, 10 ** rng.uniform(-2, 2.2, 1024), rng.uniform(0.01, 0.6, 1024)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [jaxflt.DD2, *(pytest.param(x, marks=pytest.mark.long) for x in SELF_COUPLED)]
)
def test_every_state_is_found_and_stable(points, kind):
    found = states(*points, force=force_of(kind))
    assert (found.status == 0).all()
    for name in ("pressure", "entropy_per_baryon", "heat_capacity", "cs2", "dmul_dye"):
        assert (getattr(found, name) > 0).all(), name
    assert (found.cs2 < 1).all()
    assert (found.dp_dn > 0)[found.temperature < 30].all()  # hotter, radiation hides it in rounding


@pytest.mark.slow
def test_baryons_and_charge_are_conserved(points):
    found = states(*points)
    light = np.array([found.x_n, found.x_p, found.x_deuteron, found.x_triton, found.x_helion, found.x_alpha])
    charge = [0, 1, 1 / 2, 1 / 3, 2 / 3, 1 / 2] @ light
    charge += found.x_heavy * found.z_heavy / np.maximum(found.a_heavy, 1)
    np.testing.assert_allclose(light.sum(0) + found.x_heavy, 1, atol=1e-9)
    np.testing.assert_allclose(charge, found.y_e, atol=1e-9)
    assert (found.x_heavy > 0.5).mean() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("axis", range(3))
def test_derivatives_against_finite_differences(points, axis):
    points = np.array(points)[:, (points[1] < 30) & (points[0] > 1e-8)]
    step = 2e-6 * points[axis]
    here, up, down = (states(*(points + sign * np.outer(np.eye(3)[axis], step))) for sign in (0, 1, -1))
    n_b = here.n_b
    expected = {
        "free_energy_density": (
            here.mu_b + here.y_e * here.mu_l,
            -n_b * here.entropy_per_baryon,
            n_b * here.mu_l,
        ),
        "pressure": (here.dp_dn, here.dp_dt, here.dp_dye),
        "mu_l": (here.dmul_dn, here.dmul_dt, here.dmul_dye),
        "entropy_per_baryon": (-here.dp_dt / n_b**2, here.heat_capacity / here.temperature, -here.dmul_dt),
    }
    for name, slopes in expected.items():
        scale = np.abs(getattr(here, name)) + 1e3 * (
            n_b if name in ("free_energy_density", "pressure") else 1
        )
        miss = np.abs((getattr(up, name) - getattr(down, name)) / 2 - slopes[axis] * step)
        assert (miss <= 1e-4 * np.abs(slopes[axis] * step) + 1e-12 * scale).all(), name


@pytest.mark.parametrize("point", [(0.03, 3.0, 0.3), (0.01, 0.0, 0.03)])
@pytest.mark.long
def test_gradients_of_second_derivatives(point):
    """Run operation by operation, which for one point is far quicker than compiling."""

    def summary(found):
        return jnp.log(found.cs2 * found.dmul_dye) + found.heat_capacity + found.x_heavy

    def at(values):
        model = jaxflt.NuclearMixture(jaxflt.DD2(g_sigma=values[0])) + jaxflt.Leptons()
        return summary(state_at_point(model, *values[1:]))

    def compiled_at(values):
        return summary(states(*values[1:], force=jaxflt.DD2(g_sigma=values[0])))

    values = np.array([10.686681, *point])
    expected = [
        (compiled_at(values + step) - compiled_at(values - step)) / 2e-5 for step in np.diag(1e-5 * values)
    ]
    np.testing.assert_allclose(values * jax.grad(at)(jnp.asarray(values)), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jaxflt.DD2, *SELF_COUPLED])
def test_pressure_and_energy_rise_through_the_dissolution(kind):
    """A second minimum of the free energy would show as a jump."""
    n_b, temperature, y_e = np.ix_(
        np.linspace(0.005, 0.15, 146), [0.01, 2, 5, 10, 20], [0.03, 0.1, 0.35, 0.5]
    )
    found = states(n_b, temperature, y_e, force=force_of(kind))
    assert (found.dp_dn > 0).all()
    slope = np.diff(found.pressure, axis=0) / np.diff(n_b, axis=0)
    assert (slope > 0.7 * np.minimum(found.dp_dn[1:], found.dp_dn[:-1])).all()
    assert (slope < 1.3 * np.maximum(found.dp_dn[1:], found.dp_dn[:-1])).all()
    assert (np.diff(found.energy_density, axis=1) > 0).all()


@pytest.mark.slow
def test_without_nuclei_it_is_uniform_dd2():
    n_b, temperature = [0.135, 0.135, 0.145, 0.4, 8.0, 1e-12, 1e-3], [0.01, 15, 5, 0, 50, 10, 158]
    point = (n_b, temperature, np.c_[[0.0, 0.05, 0.5]])
    found, uniform = states(*point), batched(lambda force: force + jaxflt.Leptons())(*point)
    for name in ("free_energy_density", "pressure", "mu_b", "cs2", "x_n"):
        np.testing.assert_allclose(getattr(found, name), getattr(uniform, name), rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(found.mu_q, uniform.mu_q, atol=1e-8)


def test_light_clusters_obey_saha_with_the_models_own_chemical_potentials():
    found = states(1e-7, 1.0, np.array([0.2, 0.5]))
    mu_n, mu_p = found.mu_b, found.mu_b + found.mu_q
    clusters = {"x_n": (0, 1, 2, 0), "x_p": (1, 0, 2, 0), "x_deuteron": (1, 1, 3, 2.2246)}
    clusters |= {"x_triton": (1, 2, 2, 8.4818), "x_helion": (2, 1, 2, 7.7180), "x_alpha": (2, 2, 1, 28.2957)}
    for name, (z, n, spin_states, binding) in clusters.items():
        mass = z * PROTON_MASS + n * NEUTRON_MASS - binding
        density = spin_states * (mass / (2 * np.pi * HBAR_C**2)) ** 1.5 * np.exp(z * mu_p + n * mu_n - mass)
        # Excited states and screening are left out here, and make a few percent.
        np.testing.assert_allclose(getattr(found, name), (z + n) * density / 1e-7, rtol=0.07, err_msg=name)


@pytest.mark.slow
def test_cold_thin_matter_is_the_iron_group():
    found = states(np.array([1e-14, 1e-10]), 0.0, np.c_[[26 / 56, 0.5]])
    assert (found.pressure > 0).all()
    assert (found.entropy_per_baryon == 0).all()
    np.testing.assert_allclose(found.a_heavy, 56, atol=3)
    atomic_masses = np.c_[[55.934936, 55.942128]] * 931.49410 / 56  # iron-56 and nickel-56
    np.testing.assert_allclose(found.energy_density / found.n_b, np.tile(atomic_masses, 2), atol=0.06)


@pytest.mark.parametrize("eta", [-6.0, 0.0, 3.0, 40.0])
def test_the_vapours_fermi_gas_against_quadrature(eta):
    def moment(power):
        return 4 / np.sqrt(np.pi) * quad(lambda q: q**power / (1 + np.exp(q * q - eta)), 0, 12)[0]

    z = moment(2) / 4
    assert np.log(z) + _fermi_term(0, z) == pytest.approx(eta - 2 / 3 * moment(4) / moment(2), abs=5e-5)
    assert np.log(z) + 1 + _fermi_term(0, z) + z * _fermi_term(1, z) == pytest.approx(eta, abs=2e-4)


def cold_equilibrium(n_b, force=DD2):
    y_e = brentq(lambda y_e: states(n_b, 0.0, y_e, force=force).mu_l, 1e-3, 0.5, xtol=1e-9)
    return states(n_b, 0.0, y_e, force=force)


@jax.jit
def crust(g_sigma, n_b):
    return jax.value_and_grad(NuclearCrust(jaxflt.DD2(g_sigma=g_sigma)).energy_density)(n_b)


@pytest.mark.slow
@pytest.mark.parametrize("n_b", [3e-12, 2e-7, 5e-4, 0.02, 0.04, 0.1])
def test_the_crust_is_the_models_cold_beta_equilibrium(n_b):
    expected, (energy_density, mu_b) = cold_equilibrium(n_b), crust(10.686681, n_b)
    assert energy_density == pytest.approx(expected.energy_density, rel=2e-9, abs=0)
    assert n_b * mu_b - energy_density == pytest.approx(expected.pressure, rel=5e-5, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("n_b", [2e-3, 0.02, 0.1])
def test_the_crust_follows_the_couplings(n_b):
    up, down = (cold_equilibrium(n_b, jaxflt.DD2(g_sigma=10.686681 + step)) for step in (0.01, -0.01))
    slope = jax.grad(lambda g_sigma: crust(g_sigma, n_b)[0])(jnp.float64(10.686681))
    assert slope == pytest.approx((up.energy_density - down.energy_density) / 0.02, rel=0.03)


@pytest.mark.long
def test_the_crust_follows_the_symmetry_energy():
    """To first order, beside the crust that is solved anew."""
    force, n_b = jaxflt.DD2(symmetry_energy=34.0, symmetry_slope=65.0), np.geomspace(1e-3, 0.13, 2000)
    solved = _equilibrium(force.mean_field()).spline
    expected = jax.vmap(lambda n_b: solved(n_b)[0])(n_b)
    found, published = jax.jit(
        lambda: [jax.vmap(NuclearCrust(each).pressure)(n_b) for each in (force, DD2)], compiler_options=QUICK
    )()
    np.testing.assert_allclose(found, expected, rtol=0.03)
    assert np.abs(published / expected - 1).max() > 0.15
    assert (np.diff(found) > 0).all()


@pytest.mark.slow
def test_against_sfho_at_nodes_that_shaped_no_constant(published):
    table = jaxflt.load_table(published / "hadronic" / "SFHo_reduced.athtab")
    found = states(*np.ix_(table.n_b, table.temperature, table.y_e), force=force_of(jaxflt.SFHo))
    entropy, energy = table.entropy_per_baryon, table.energy_density / found.n_b
    within = np.abs(found.pressure / table.pressure - 1) < 0.03
    within &= np.abs(found.energy_density / found.n_b - energy) < np.maximum(
        0.3, 1e-3 * (energy - NEUTRON_MASS)
    )
    within &= np.abs(found.entropy_per_baryon - entropy) < np.maximum(0.1, 0.05 * entropy)
    thin, cool = found.n_b < 1e-4, found.temperature < 10
    assert within[thin & cool].mean() > 0.95
    assert within[~thin & (found.n_b < 0.06) & ~cool & (found.temperature < 25)].mean() > 0.9
    np.testing.assert_allclose(found.pressure[-3:], table.pressure[-3:], rtol=2e-4)  # uniform matter


@pytest.mark.slow
def test_heavy_nuclei_against_sfho(published):
    """Below 0.1 MeV, the file only repeats one composition."""
    with pytest.warns(jaxflt.JaxfltWarning, match="energy_shift"):
        table = jaxflt.load_table(published / "hadronic" / "SFHo_stellarcollapse_13x11x7.h5")
    found = states(*np.ix_(table.n_b, table.temperature, table.y_e), force=force_of(jaxflt.SFHo))
    nodes = (table.x_heavy > 0.3) & (found.temperature > 0.1)
    ratios = np.array(
        [getattr(found, name)[nodes] / table.fields[name][nodes] for name in ("a_heavy", "z_heavy")]
    )
    assert (np.abs(ratios - 1) < 0.2).all(0).mean() > 0.9


@pytest.mark.slow
def test_against_hs_dd2_in_a_merger(published):
    columns = np.loadtxt(published / "hadronic" / "DD2_M12980-12980_M1_LR_t_50ms_x_axis.txt").T
    found = states(columns[2] / MEV_FM3_IN_G_CM3 / 922.2932, columns[3], columns[4])
    potentials = np.abs([found.mu_b, found.mu_b + found.mu_q] - columns[10:12]) < 1
    # The file counts alpha particles, not their nucleons.
    fractions = np.abs([found.x_n, found.x_p, found.x_alpha] - columns[5:8] * np.c_[[1, 1, 4]]) < 0.03
    assert (potentials.all(0) & fractions.all(0)).sum() >= 70


@pytest.mark.slow
def test_the_crust_against_cold_hs_dd2(published):
    rows = np.loadtxt(published / "cold" / "hsdd2.csv", delimiter=",", skiprows=2)
    n_b, pressure, energy_density = rows[(rows[:, 0] > 0.999e-8) & (rows[:, 0] < 1.001e-2)].T
    found, mu_b = np.array([crust(10.686681, float(n)) for n in n_b]).T
    np.testing.assert_allclose(n_b * mu_b - found, pressure / MEV_FM3_IN_DYN_CM2, rtol=0.15)
    np.testing.assert_allclose(found / n_b, energy_density / MEV_FM3_IN_G_CM3 / n_b, atol=0.06)
