import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy_stars
from scipy.optimize import brentq, minimize_scalar
from toy_stars import INDEX, SCALE, hybrid, polytrope
from typer.testing import CliRunner

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.cli import app
from jaxflt.stars.branches import curve_through, stable_pieces
from jaxflt.stars.tov import love_number

pytestmark = pytest.mark.unoptimised

HADRONS = (1e-13, scipy_stars.polytrope(SCALE, INDEX))
SELF_BOUND = [(0.0, scipy_stars.linear(1 / 3, 0.28, 240.0))]


def self_bound(cs2=1 / 3, energy=240.0):
    return jaxflt.ConstantSoundSpeed(cs2, 0.28, energy)


def hybrid_layers(cs2=1.0, onset_density=0.4, energy_jump=300.0):
    pressure = SCALE * onset_density**INDEX
    n_b, energy, _ = HADRONS[1](pressure)
    quarks = scipy_stars.linear(
        cs2, n_b * (1 + energy_jump / (energy + pressure)), energy + energy_jump, pressure
    )
    return [(pressure, quarks), HADRONS]


def headline(sequence):
    star = sequence.at_mass(1.4)
    return np.array([sequence.max_mass, star.radius, star.tidal_deformability])


def assert_solves(stars, layers, rows, rtol=2e-4):
    for row in rows:
        for name, value in scipy_stars.solve_star(
            layers, float(np.asarray(stars.central_pressure)[row])
        ).items():
            assert np.asarray(getattr(stars, name))[row] == pytest.approx(value, rel=rtol), (row, name)


@pytest.fixture(scope="module")
def twins():
    with pytest.warns(JaxfltWarning, match="hadrons would be stable again"):
        return jaxflt.star_sequence(hybrid())


def test_self_bound_stars_match_scipy():
    assert_solves(jaxflt.star_sequence(self_bound()), SELF_BOUND, [5, 20, 35], rtol=5e-5)


def test_hybrid_stars_match_scipy_from_the_smallest_core(twins):
    assert_solves(twins, hybrid_layers(), [30, 47, 49, 50, 53, 60, 80], rtol=1e-4)


def test_branch_ends_and_twins_match_scipy(twins):
    layers = hybrid_layers()

    def mass(pressure):
        return scipy_stars.solve_star(layers, pressure)["mass"]

    onset = layers[0][0]
    dip = minimize_scalar(mass, bounds=(onset + 1, 150), options={"xatol": 0.3})
    top = minimize_scalar(lambda p: -mass(p), bounds=(600, 3000), options={"xatol": 3})
    np.testing.assert_allclose(twins.twin_masses, [dip.fun, mass(onset)], rtol=3e-5)
    assert twins.max_mass == pytest.approx(-top.fun, rel=2e-5)
    assert twins.heaviest().central_pressure == pytest.approx(top.x, rel=2e-3)
    assert np.isnan(twins.branches[2]).all()

    both = [twins.at_mass(np.array([1.165]), branch=branch) for branch in (0, 1)]
    for stars, bracket in zip(both, [(10, onset), (dip.x, 500)], strict=True):
        assert stars.central_pressure[0] == pytest.approx(
            brentq(lambda p: mass(p) - 1.165, *bracket, rtol=1e-5), rel=1e-3
        )
        assert_solves(stars, layers, [0])
    assert np.isnan(twins.at_mass(np.array([1.4]), branch=0).radius)
    assert np.isnan(twins.at_mass(np.array([1.4]), branch=7).radius)


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
def test_a_core_is_unstable_at_once_exactly_when_seidov_says():
    generator = np.random.default_rng(3)
    for onset, cs2 in generator.uniform([0.3, 0.4], [0.6, 1.0], (6, 2)):
        pressure = SCALE * onset**INDEX
        critical = (HADRONS[1](pressure)[1] + 3 * pressure) / 2
        for factor in (0.85, 1.1):
            sequence = jaxflt.star_sequence(hybrid(cs2, onset, factor * critical))
            assert bool(sequence.branches[0, 1] > sequence.mass[47] + 1e-6) == (factor < 1)


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
def test_extreme_hybrids_are_accurate_wherever_they_are_stable():
    generator = np.random.default_rng(5)
    for parameters in generator.uniform([0.1, 0.2, 0], [1, 1.0, 1200], (12, 3)):
        sequence = jaxflt.star_sequence(hybrid(*parameters))
        rows = np.flatnonzero(np.asarray(sequence.stable) & (np.asarray(sequence.mass) > 0.5))
        assert_solves(sequence, hybrid_layers(*parameters), rows[-1:], rtol=5e-4)
        assert np.isnan(sequence.branches[2]).all()


def test_the_spiral_is_not_a_stable_branch():
    stars = [scipy_stars.solve_star(SELF_BOUND, pressure) for pressure in np.geomspace(30, 3e6, 12)]
    mass, radius = (np.array([star[name] for star in stars]) for name in ("mass", "radius"))
    assert np.any(np.diff(mass)[mass.argmax() :] > 0)  # the mass does rise again
    pieces = jax.jit(lambda m, r: stable_pieces(curve_through(m, 1), curve_through(r, 1), np.ones(11, bool)))(
        mass, radius
    )
    assert np.all(np.asarray(pieces.branch)[: mass.argmax()] == 0)
    assert np.all(np.asarray(pieces.branch)[mass.argmax() + 1 :] == -1)


def test_a_table_keeps_its_jump(twins):
    curve = [np.asarray(column)[2:] for column in twins.eos.curve(150)]
    table = jaxflt.ColdTable(n_b=curve[0], pressure=curve[1], energy_density=curve[2])
    assert len(table.jumps) == 1
    sequence = jaxflt.star_sequence(table)
    np.testing.assert_allclose(sequence.twin_masses, twins.twin_masses, rtol=1e-6)
    assert sequence.max_mass == pytest.approx(float(twins.max_mass), rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.long
def test_the_onset_is_found_from_the_two_pressures():
    (pressure, quarks), _ = layers = hybrid_layers(0.5, 0.35, 100.0)
    n_b, energy, _ = quarks(pressure)

    def crossed(cold):
        return jaxflt.barotrope(jaxflt.Hybrid(jaxflt.FermiLiquid(polytrope()), jaxflt.FermiLiquid(cold)))

    eos = crossed(jaxflt.ConstantSoundSpeed(0.5, n_b, energy, pressure))
    assert_solves(jaxflt.star_sequence(eos), layers, [40, 60, 70])
    # Absolutely stable quarks leave no hadrons, and quarks that are never stable leave no core.
    for cold, alone in (
        (self_bound(), self_bound()),
        (jaxflt.ConstantSoundSpeed(1.0, 0.28, 800.0), polytrope()),
    ):
        found, expected = (headline(jaxflt.star_sequence(matter)) for matter in (crossed(cold), alone))
        np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.slow
def test_gradients_of_hybrid_stars_match_finite_differences():
    def observed(parameters):
        sequence = jaxflt.star_sequence(hybrid(*parameters))
        star = sequence.at_mass(1.4)
        return jnp.stack(
            [sequence.max_mass, star.radius, star.tidal_deformability, sequence.heaviest().radius]
        )

    point = np.array([0.7, 0.3, 120.0])
    exact = jax.jit(jax.jacrev(observed))(point)
    with pytest.warns(JaxfltWarning, match="stable again"):
        estimate = [
            (observed(point + step) - observed(point - step)) / (2 * step.sum())
            for step in np.diag(1e-5 * point)
        ]
    np.testing.assert_allclose(exact, np.transpose(estimate), rtol=1e-7)


def test_self_bound_stars_map_and_differentiate_as_their_scaling_law_says():
    def observed(energy, mass):
        sequence = jaxflt.star_sequence(self_bound(energy=energy))
        star = sequence.at_mass(mass)
        return jnp.log(jnp.stack([sequence.max_mass, star.radius, star.tidal_deformability]))

    def along_scaling(energy):
        return jax.jvp(
            observed, (energy, 1.4 * (240 / energy) ** 0.5), (energy, -0.7 * (240 / energy) ** 0.5)
        )

    values, slopes = jax.jit(jax.vmap(along_scaling))(np.array([240.0, 480.0, -1.0]))
    np.testing.assert_allclose(slopes[:2], [[-0.5, -0.5, 0]] * 2, atol=1e-10)
    np.testing.assert_allclose(values[1] - values[0], np.log(2) * np.array([-0.5, -0.5, 0]), atol=1e-12)
    assert np.isnan(values[2]).all()


class WarmPolytrope(jaxflt.Model):
    """At entropy s its energy gains s^2 n_B^INDEX / (4 a), so it is a stiffer polytrope."""

    def free_energy(self, n_b, temperature, y_e):
        return jaxflt.FreeEnergy(polytrope().energy_density(n_b) - 0.01 * temperature**2 * n_b ** (2 - INDEX))

    def domain(self):
        return super().domain()._replace(n_b=(1e-6, np.inf))


def test_a_hot_star_follows_its_adiabat():
    hot = jaxflt.star_sequence(WarmPolytrope(), entropy=2.0, y_e=0.3)
    assert_solves(hot, [(1e-13, scipy_stars.polytrope(SCALE + (INDEX - 1) * 2.0**2 / 0.04, INDEX))], [15, 30])


def test_the_love_number_keeps_its_digits():
    mpmath = pytest.importorskip("mpmath")
    compactness = np.array([1e-6, 1e-3, 0.049, 0.051, 0.3])
    with mpmath.workdps(60):
        for c, found in zip(map(mpmath.mpf, compactness), love_number(compactness, 0.75), strict=True):
            y = mpmath.mpf(0.75)
            shared = (1 - 2 * c) ** 2 * (2 - y + 2 * c * (y - 1))
            rest = 2 * c * (6 - 3 * y + 3 * c * (5 * y - 8)) + 4 * c**3 * (
                13 - 11 * y + c * (3 * y - 2) + 2 * c**2 * (1 + y)
            )
            assert found == pytest.approx(
                float(1.6 * c**5 * shared / (rest + 3 * shared * mpmath.log(1 - 2 * c))), rel=1e-8
            )


def test_a_profile_holds_its_mass_and_its_jump(twins):
    star = jaxflt.star(twins.eos, mass=1.9)
    assert star.mass == pytest.approx(1.9, rel=2e-5)
    assert_solves(star, hybrid_layers(), [()], rtol=5e-5)
    radius, energy, lapse = map(
        np.asarray, (star.profile.radius, star.profile.energy_density, star.profile.lapse)
    )
    enclosed = np.trapezoid(energy, 4 / 3 * np.pi * radius**3) * scipy_stars.PER_KM2 / scipy_stars.SOLAR_MASS
    assert enclosed == pytest.approx(1.9, rel=2e-4)
    assert -np.diff(energy)[np.diff(radius) == 0].sum() == pytest.approx(300.0)
    mass, pressure = scipy_stars.SOLAR_MASS * np.asarray(star.profile.mass), np.asarray(star.profile.pressure)
    r = radius[1:]
    gravity = (mass[1:] + 4 * np.pi * r**3 * pressure[1:] * scipy_stars.PER_KM2) / (r * (r - 2 * mass[1:]))
    assert np.log(lapse[-1] / lapse[0]) == pytest.approx(
        np.trapezoid(np.append(0, gravity), radius), rel=1e-3
    )

    light = jaxflt.star(twins.eos, central_density=0.3)
    assert light.central_pressure == pytest.approx(SCALE * 0.3**INDEX, rel=1e-6)
    assert np.max(light.profile.n_b) == pytest.approx(0.3)


def test_the_command_gives_the_reference_quark_star(reference, tmp_path):
    picture = tmp_path / "stars.png"
    result = CliRunner().invoke(app, ["stars", str(reference / "flt.toml"), "--json", "--plot", str(picture)])
    report = json.loads(result.stdout)
    for name, value in json.loads((reference / "stars.json").read_text())["flt"].items():
        assert report[name] == pytest.approx(value, rel=5e-5)
    assert picture.stat().st_size > 10_000
    text = CliRunner().invoke(app, ["stars", "flt", "--mass", "1.4", "--mass", "2.5"]).stdout
    assert "11.684" in text and "no stable star of 2.5" in text


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.long
def test_dd2_has_a_crust_with_no_file(reference):
    expected = json.loads((reference / "stars.json").read_text())
    model = jaxflt.load_model(reference / "hybrid.toml")
    # An onset beyond the heaviest star leaves plain DD2, without compiling another solver.
    for name, matter in (
        ("hybrid", model),
        ("dd2", jaxflt.with_parameters(model, {"cold.onset_density": 1.2})),
    ):
        max_mass, radius, tide = headline(jaxflt.star_sequence(matter))
        assert max_mass == pytest.approx(expected[name]["max_mass"], rel=3e-5)
        assert radius == pytest.approx(expected[name]["radius_1p4"], abs=0.1)
        assert tide == pytest.approx(expected[name]["lambda_1p4"], rel=3e-3)
    # The crust of DD2's own nuclei is closer to the published one than SLy is.
    radius = headline(jaxflt.star_sequence(jaxflt.load_model("dd2-css")))[1]
    assert radius == pytest.approx(expected["hybrid"]["radius_1p4"], abs=0.002)


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.slow
def test_reference_stars_on_the_published_table(reference, published):
    expected = json.loads((reference / "stars.json").read_text())
    table = jaxflt.load_cold(published / "cold" / "hsdd2.csv", units={"n_b": "fm^-3"})
    joined = jaxflt.star_sequence(jaxflt.load_model(reference / "hybrid.toml"), crust=table)
    for name, sequence in (("dd2", jaxflt.star_sequence(table)), ("hybrid", joined)):
        errors = headline(sequence) / list(expected[name].values()) - 1
        assert np.all(np.abs(errors) < [2e-5, 2e-4, 3e-4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxflt.star(self_bound()), "either mass or central_density"),
        (lambda: jaxflt.star(self_bound(), mass=2.5), "no such stable star of 2.5.*1.964"),
        (lambda: jaxflt.star(hybrid(), central_density=99.0), "No matter is known at 99"),
        (lambda: jaxflt.barotrope(self_bound(), entropy=1.0), "both entropy and y_e"),
        (lambda: jaxflt.barotrope(self_bound(), entropy=1.0, y_e=0.1), "cold input has no entropy"),
        (lambda: jaxflt.barotrope(self_bound(), crust="bps"), "crust is a ColdEoS"),
        (lambda: jaxflt.barotrope(self_bound(), crust="sly"), "self-bound matter takes none"),
        (lambda: jaxflt.barotrope(polytrope(scale=-1.0)), "makes no star"),
        (lambda: jaxflt.barotrope(jaxflt.with_parameters(hybrid(), {"energy_jump": -1.0})), "makes no star"),
        (lambda: jaxflt.barotrope("dd2"), "Try load_model"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(JaxfltError, match=message):
        call()


def test_doubtful_matter_is_named():
    with pytest.warns(JaxfltWarning, match="faster than light"):
        jaxflt.star_sequence(self_bound(cs2=1.2))
    short = jaxflt.ColdFunction(polytrope().function, density_range=(0.1, 0.5), scale=SCALE, index=INDEX)
    with pytest.warns(JaxfltWarning) as caught:
        assert not jaxflt.star_sequence(short).turns_over
    assert ["cut off" in str(caught[0].message), "lower limit" in str(caught[1].message)] == [True, True]
