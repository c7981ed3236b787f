import itertools

import compare_hybrids
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_hybrids
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from scipy.optimize import brentq, minimize
from scipy_stars import solve_star, splined

import jaxflt
from jaxflt.config.model_file import ModelFile
from jaxflt.stars.onset import onset_of

# f = vacuum + mass n + stiffness n^2 / 2 + symmetry (q - bias n)^2 / 2, and leptons add LEPTONS q^2 / 2.
HADRONS, QUARKS, LEPTONS = (0.0, 930.0, 600.0, 1500.0, 0.5), (60.0, 820.0, 600.0, 400.0, 0.0), 3000.0


def bare(numbers, n_b, charge):
    vacuum, mass, stiffness, symmetry, bias = numbers
    return vacuum + mass * n_b + stiffness * n_b**2 / 2 + symmetry * (charge - bias * n_b) ** 2 / 2


class Phase(jaxflt.Model):
    numbers: jax.Array
    quarks: float = eqx.field(static=True)

    def free_energy(self, n_b, temperature, y_e):
        heat = (0.05 + 0.05 * self.quarks) * n_b * temperature**2 / 2
        density = bare(self.numbers, n_b, n_b * y_e) - heat
        return jaxflt.FreeEnergy(density, composition=jaxflt.Composition(self.quarks))

    def domain(self):
        return jaxflt.Domain(y_e=(-self.quarks, 1.0))


class Gas(jaxflt.Model):
    has_baryons = False

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(LEPTONS * (n_b * y_e) ** 2 / 2, mu_e=LEPTONS * n_b * y_e)


def toy(eta, vacuum=QUARKS[0]):
    phases = Phase(jnp.array(HADRONS), 0.0), Phase(jnp.array([vacuum, *QUARKS[1:]]), 1.0)
    return jaxflt.Hybrid(*(phase + Gas() for phase in phases), construction=jaxflt.Gibbs(eta))


def cheapest(eta, n_b, y_e, vacuum=QUARKS[0]):
    """Minimise directly, over the quarks' volume and what they hold. With no `y_e`, over the charge too."""

    def f(x):
        volume, baryons, charge = x[0], x[1] * n_b, x[2] * n_b
        whole = n_b * (x[3] if y_e is None else y_e)
        quarks = vacuum, *QUARKS[1:]
        parts = (quarks, volume, baryons, charge), (HADRONS, 1 - volume, n_b - baryons, whole - charge)
        local = (v * bare(own, n / v, q / v) + eta * LEPTONS * q**2 / v / 2 for own, v, n, q in parts)
        return sum(local) + (1 - eta) * LEPTONS * whole**2 / 2

    bounds = [(1e-9, 1 - 1e-9), (0, 1), (-1, 1), (0, 1)]
    found = minimize(f, [0.5, 0.5, 0.0, 0.1], bounds=bounds, method="SLSQP", tol=1e-15)
    if y_e is None:
        return found.fun, found.x[1]
    # The minimiser only creeps up to a phase alone.
    alone = [
        bare(own, n_b, n_b * y_e) + LEPTONS * (n_b * y_e) ** 2 / 2 for own in (HADRONS, (vacuum, *QUARKS[1:]))
    ]
    return min((found.fun, found.x[1]), (alone[0], 0.0), (alone[1], 1.0))


@pytest.mark.parametrize("eta", [0.0, 0.3, 1.0])
def test_it_is_the_least_free_energy_of_any_split(eta):
    n_b, y_e = np.linspace(0.1, 0.8, 8), np.array([0.05, 0.2, 0.4])
    found = jax.jit(jaxflt.state, compiler_options=QUICK)(toy(eta), n_b[:, None], 0.0, y_e)
    f, share = np.transpose([cheapest(eta, *point) for point in itertools.product(n_b, y_e)])
    np.testing.assert_allclose(found.free_energy_density.ravel(), f, rtol=1e-9)
    np.testing.assert_allclose(found.quark_fraction.ravel(), share, atol=1e-4)
    assert np.sum((share > 0.01) & (share < 0.99)) >= 4


@pytest.mark.long
def test_derivatives_of_states_and_boundaries_match_differences():
    def outputs(x):
        model = toy(x[0], x[1])
        found, diagram = jaxflt.state(model, x[2], x[3], x[4]), jaxflt.phase_diagram(model, x[3], x[4])
        ends = diagram.n_hadron[0], diagram.n_quark[0], diagram.pressure[0], diagram.quark_pressure[0]
        return jnp.stack([found.pressure, found.entropy_per_baryon, found.mu_l, found.cs2, *ends])

    both, x = reverse_jacobian(outputs), [0.3, 60.0, 0.3, 10.0, 0.2]
    assert_jacobian_matches(both, x, [1e-3, 1e-2, 1e-4, 1e-2, 1e-4], rtol=1e-4, noise=1e-9)
    onset, end = both(np.array([0.3, 60.0, 0.3, 0.0, 0.2]))[0][4:6]
    inside = np.array([1.02 * onset, 1.04 * onset]), np.array([0.98 * end, 0.96 * end])
    for edge, share, n_b in zip((onset, end), (0, 1), inside, strict=True):
        shares = [cheapest(0.3, n, 0.2)[1] for n in n_b]
        assert np.polyval(np.polyfit(shares, n_b, 1), share) == pytest.approx(float(edge), rel=3e-3)


def pure_matter(numbers):
    """p -> (n_B, e, de/dp) of one phase in beta equilibrium, where e is quadratic in n_B."""
    vacuum, mass, stiffness, symmetry, bias = numbers
    half = (stiffness + bias**2 * symmetry * LEPTONS / (symmetry + LEPTONS)) / 2

    def matter(p):
        n_b = np.sqrt(max(p + vacuum, 1e-30) / half)
        return n_b, vacuum + mass * n_b + half * n_b**2, 1 + mass / (2 * half * n_b)

    return matter


def quark_excess(n_b, phases, alone, eta):
    """The quarks' pressure less the hadrons', at the potentials of one phase `alone` in beta equilibrium."""

    def form(numbers):
        _, mass, stiffness, symmetry, bias = numbers
        return np.array([mass, 0]), np.diag([stiffness, eta * LEPTONS]) + symmetry * np.outer(
            *[[-bias, 1]] * 2
        )

    rest, curvature = form(alone)
    mu = rest + curvature @ [n_b, n_b * alone[3] * alone[4] / (alone[3] + LEPTONS)]
    hadrons, quarks = (
        (mu - form(own)[0]) @ np.linalg.solve(form(own)[1], mu - form(own)[0]) / 2 - own[0] for own in phases
    )
    return quarks - hadrons


@pytest.mark.unoptimised
@pytest.mark.long
def test_cold_stars_follow_the_mixed_phase():
    def radius(x):
        stars = jaxflt.star_sequence(toy(*x), crust=None)
        return jnp.stack([stars.at_mass(1.4).radius, *stars.eos.mixed_phase])

    both = reverse_jacobian(radius)
    assert_jacobian_matches(both, [0.2, 25.0], [1e-3, 1e-2], rtol=2e-3, rows=slice(0, 1))

    found, *ends = np.asarray(both(np.array([0.2, 25.0]))[0])
    phases, model = (HADRONS, (25.0, *QUARKS[1:])), toy(0.2, 25.0)
    touching = [brentq(quark_excess, 0.02, 0.6, (phases, alone, 0.2)) for alone in phases]
    np.testing.assert_allclose(ends, touching, rtol=3e-4)

    mixed = jaxflt.beta_equilibrium(model, np.linspace(*touching, 12))
    n_b, pressure, energy = map(np.asarray, (mixed.n_b, mixed.pressure, mixed.energy_density))
    assert cheapest(0.2, n_b[5], None, 25.0)[0] == pytest.approx(energy[5], rel=1e-7)
    stack = [
        (pressure[-1], pure_matter(phases[1])),
        (pressure[0], splined(pressure, n_b, energy)),
        (1e-10, pure_matter(phases[0])),
    ]

    def star(p):
        return solve_star([layer for layer in stack if layer[0] < p], p)

    assert star(brentq(lambda p: star(p)["mass"] - 1.4, 5, 400))["radius"] == pytest.approx(found, rel=1e-6)
    assert "mixed phase from" in str(onset_of(jaxflt.barotrope(model, crust=None)))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_independent_calculation(reference):
    rows = np.genfromtxt(reference / "gibbs.states.csv", delimiter=",", names=True)
    axes = [np.unique(rows[name]) for name in rows.dtype.names[:3]]
    table = jaxflt.build_table(jaxflt.load_model(reference / "gibbs.toml"), jaxflt.Grid(*axes))
    nodes = tuple(
        np.searchsorted(axis, rows[name]) for axis, name in zip(axes, rows.dtype.names, strict=False)
    )
    for name in rows.dtype.names[3:]:
        np.testing.assert_allclose(table.fields[name][nodes], rows[name], rtol=2e-8, err_msg=name)


GRID = jaxflt.Grid(np.geomspace(0.12, 1.5, 30), [0.1, 10.0, 40.0], [0.02, 0.1, 0.3, 0.5])


@pytest.mark.long
def test_it_meets_lepton_equilibrium_and_baryons_alone_take_their_leptons_later(reference):
    file = ModelFile.read(reference / "gibbs.toml")

    def table(**keys):
        return jaxflt.build_table(
            file.with_values({k.replace("_", ".", 1): x for k, x in keys.items()}).build(), GRID
        )

    neutral, maxwell = (
        table(transition_local_neutrality=1),
        table(transition_construction="lepton-equilibrium"),
    )
    whole, baryons = table(), table(leptons_kind="none")
    leptons = jaxflt.state(jaxflt.Leptons(), *np.ix_(GRID.n_b, GRID.temperature, GRID.y_e))
    assert not baryons.mu_e.any() and np.max(whole.pressure / neutral.pressure) > 1.2
    for name in "pressure", "energy_density", "entropy_per_baryon", "mu_e":
        np.testing.assert_allclose(neutral.fields[name], maxwell.fields[name], rtol=1e-11)
        np.testing.assert_allclose(
            baryons.fields[name] + getattr(leptons, name), whole.fields[name], rtol=1e-6
        )

    for keys in dict(transition_construction="fixed-ye"), dict(transition_local_neutrality=0.2):
        with pytest.raises(jaxflt.JaxfltError, match="baryons alone would be wrong"):
            table(leptons_kind="none", **keys)
    with pytest.raises(jaxflt.JaxfltError, match='belongs to construction = "gibbs"'):
        table(transition_construction="fixed-ye", transition_local_neutrality=0.2)


@pytest.mark.long
def test_a_hadronic_file_gives_up_its_leptons(reference, tmp_path):
    file = ModelFile.read(reference / "gibbs.toml").with_values({"leptons.muons": True})
    fine = jaxflt.Grid(np.geomspace(0.1, 3, 80), np.geomspace(0.1, 40, 20), np.linspace(0.005, 0.605, 61))
    jaxflt.save_table(
        jaxflt.build_table(jaxflt.load_model(reference / "dd2.toml"), fine), tmp_path / "dd2.h5"
    )
    text = file.text.replace('kind = "dd2"\nnuclei = false', 'kind = "file"\npath = "dd2.h5"')
    tabulated = ModelFile.parse(text, tmp_path, "mine").build()
    grid = jaxflt.Grid(np.geomspace(0.25, 1.0, 10), [2.0, 20.0], [0.1, 0.3])
    found, expected = (jaxflt.build_table(model, grid) for model in (tabulated, file.build()))
    assert expected.y_mu.max() > 0.1 and np.ptp(expected.quark_fraction) > 0.5
    for name, error in dict(pressure=2e-4, entropy_per_baryon=2e-4, y_mu=1e-6).items():
        np.testing.assert_allclose(found.fields[name], expected.fields[name], rtol=error)


@pytest.mark.long
def test_published_states(published):
    rows = np.loadtxt(published / "hybrid" / "CC_Construction_output_plots.dat")
    for eta in 0.0, 0.3:
        assert compare_hybrids.state_errors(rows[rows[:, 0] == eta])[0].max() < 2e-3


@pytest.mark.parametrize("number", [1, 2, 3, 147])
@pytest.mark.unoptimised
@pytest.mark.long
def test_random_tables_are_fit(number):
    assert random_hybrids.verdict(random_hybrids.model_text(number)) == ("fit", [])
