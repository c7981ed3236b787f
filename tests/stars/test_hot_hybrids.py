"""Hot hybrid stars against SciPy's, and against adiabats in closed form."""

import json

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy_stars import solve_star, splined
from toy_phases import hadrons, quarks
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app
from jaxflt.constants import HBAR_C

pytestmark = pytest.mark.slow

ENTROPY, Y_E = 1.5, 0.2
CURVATURE = 600 + 900 * Y_E**2  # of both phases, in MeV fm^3
HADRONS, QUARKS = (0.0, 940.0, 0.05), (60.0, 800.0, 0.1)  # vacuum, mass and level


def energy_per_baryon(phase, n_b, temperature):
    vacuum, mass, level = phase
    return vacuum / n_b + mass + level * temperature**2 / 2 + CURVATURE * n_b / 2


def pure(phase):
    """s = level T, so each phase alone has one temperature."""

    def matter(p):
        n_b, temperature = np.sqrt(2 * (p + phase[0]) / CURVATURE), ENTROPY / phase[2]
        energy = n_b * energy_per_baryon(phase, n_b, temperature)
        return n_b, energy, (energy + p) / (CURVATURE * n_b**2)

    return matter


def layers():
    """The mixture cools as its quarks grow, and its pressure rises: an adiabat has no plateau."""
    share = np.linspace(0, 1, 60)
    temperature = ENTROPY / (0.05 + 0.05 * share)
    advantage = 140 + 0.05 * temperature**2 / 2
    n_hadron = 60 / advantage - advantage / (2 * CURVATURE)
    parts = (1 - share, HADRONS, n_hadron), (share, QUARKS, n_hadron + advantage / CURVATURE)
    n_b = 1 / sum(x / n for x, _, n in parts)
    energy = n_b * sum(x * energy_per_baryon(phase, n, temperature) for x, phase, n in parts)
    pressure = CURVATURE * n_hadron**2 / 2
    return [
        (pressure[-1], pure(QUARKS)),
        (pressure[0], splined(pressure, n_b, energy)),
        (1e-13, pure(HADRONS)),
    ]


@pytest.mark.long
def test_stars_cross_the_mixed_phase_on_its_adiabat():
    stars = jaxflt.star_sequence(jaxflt.Hybrid(hadrons(), quarks()), entropy=ENTROPY, y_e=Y_E)
    (end, _), (onset, _), _ = stack = layers()
    for row in np.searchsorted(stars.central_pressure, [onset / 2, (onset + end) / 2, 2 * end, 10 * end]):
        for name, value in solve_star(stack, float(stars.central_pressure[row])).items():
            assert getattr(stars, name)[row] == pytest.approx(value, rel=1e-4), (row, name)


def with_neutrinos(n_b, temperature, y_e):
    """p, s and Y_L of the same hybrid, by the lever rule, with one massless flavour at its mu_L."""
    curvature, advantage = 600 + 900 * y_e**2, 140 + 0.05 * temperature**2 / 2
    n_hadron = 60 / advantage - advantage / (2 * curvature)
    n_quark = n_hadron + advantage / curvature
    share = np.clip((1 / n_hadron - 1 / n_b) / (1 / n_hadron - 1 / n_quark), 0, 1)
    n_hadron, n_quark = min(n_b, n_hadron), max(n_b, n_quark)
    pressure = curvature * n_hadron**2 / 2 if share < 1 else curvature * n_quark**2 / 2 - 60
    mu, heat = 900 * y_e * ((1 - share) * n_hadron + share * n_quark), (np.pi * temperature) ** 2
    unit = 6 * np.pi**2 * HBAR_C**3
    return (
        pressure + (mu**4 + 2 * mu**2 * heat + 7 * heat**2 / 15) / (4 * unit),
        (0.05 + 0.05 * share) * temperature + (mu**2 + 7 * heat / 15) * heat / temperature / (unit * n_b),
        y_e + mu * (mu**2 + heat) / (unit * n_b),
    )


def test_a_proto_neutron_star_holds_its_neutrinos():
    stars = jaxflt.star_sequence(jaxflt.Hybrid(hadrons(), quarks()), entropy=ENTROPY, y_l=0.3)
    for row in np.searchsorted(stars.central_density, [0.18, 0.3, 0.4, 0.7, 1.2]):
        n_b = float(stars.central_density[row])
        point = fsolve(lambda x, n=n_b: np.subtract(with_neutrinos(n, *x)[1:], [ENTROPY, 0.3]), [20.0, 0.28])
        assert stars.central_pressure[row] == pytest.approx(with_neutrinos(n_b, *point)[0], rel=1e-4)


@pytest.mark.long
def test_the_command_puts_the_centres_on_the_adiabat_of_the_models_table(reference):
    arguments = ["stars", str(reference / "hybrid.toml"), "--entropy", "2", "--y-e", "0.3", "--json"]
    stars = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)["stars"]
    n_b, pressure = ([star[f"central_{name}"] for star in stars] for name in ("density", "pressure"))
    grid = jaxflt.Grid(n_b, np.geomspace(5, 80, 1000), [0.3])
    table = jaxflt.build_table(jaxflt.load_model(reference / "hybrid.toml"), grid)
    lines = table.entropy_per_baryon[..., 0], table.pressure[..., 0], table.quark_fraction[..., 0]
    expected, share = np.transpose(
        [(np.interp(2, s, p), np.interp(2, s, x)) for s, p, x in zip(*lines, strict=True)]
    )
    assert np.any((share > 0) & (share < 1)) and share[-1] == 1
    np.testing.assert_allclose(pressure, expected, rtol=1e-4)
