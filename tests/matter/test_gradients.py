"""The gradient of every output with respect to every parameter, at the awkward points too."""

import jax.numpy as jnp
import numpy as np
import pytest
from differencing import assert_jacobian_matches, reverse_jacobian

import jaxflt
from jaxflt.constants import HBAR_C

FIRST_ORDER = ["pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q", "mu_e", "y_s"]
FIELDS = [
    *FIRST_ORDER,
    "cs2",
    "adiabatic_index",
    "heat_capacity",
    "dp_dn",
    "dp_dt",
    "dmul_dn",
    "dmul_dt",
    "dp_dye",
    "dmul_dye",
]
POINTS = [(0.5, 20.0, 0.3), (0.5, 0.0, 0.3), (0.4, 10.0, 0.0), (0.4, 0.0, 0.0)]


def differentiated(build):
    def outputs(values, point):
        found = jaxflt.state(build(*values), *point)
        return jnp.stack([getattr(found, name) for name in FIELDS])

    return reverse_jacobian(outputs)


def liquid(thermal):
    def build(up, down, strange, velocity, *bag):
        quarks = jaxflt.FermiLiquid(
            jaxflt.ColdBag(*bag), mass_squared=[up, down, strange], velocity=velocity, thermal=thermal
        )
        return quarks + jaxflt.Leptons()

    return differentiated(build)


sommerfeld, fermi_dirac = liquid("sommerfeld"), liquid("fermi-dirac")
bag = differentiated(lambda *values: jaxflt.Bag(*values))
dd2 = differentiated(lambda s, w, r, a: jaxflt.DD2(g_sigma=s, g_omega=w, g_rho=r, a_rho=a))
OTHERS, OTHER_STEPS = [1.05, 136.0, 0.5, 100.0], [1e-4, 1e-2, 1e-4, 1e-2]


def check(both, values, steps, point, **options):
    assert_jacobian_matches(both, values, steps, np.array(point), names=FIELDS, **options)


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("masses", [(0, 0, 1e4), (0, 0, 0), (1e4, 1e4, 1e4), (-1e4, -1e4, -1e4), (0, 0, 5e5)])
@pytest.mark.slow
def test_sommerfeld(masses, point):
    check(sommerfeld, [*masses, *OTHERS], [0.1, 0.1, 0.1, *OTHER_STEPS], point)


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("masses", [(0, 0, 1e4), (0, 0, 0), (1e4, 1e4, 1e4), (0, 0, 5e5)])
@pytest.mark.long
def test_fermi_dirac(masses, point):
    check(fermi_dirac, [*masses, *OTHERS], [-0.1, -0.1, -0.1, *OTHER_STEPS], point)


@pytest.mark.parametrize("both", [sommerfeld, pytest.param(fermi_dirac, marks=pytest.mark.long)])
@pytest.mark.parametrize("distance", [-1e-3, 0.0, 1e-3])
@pytest.mark.slow
def test_strange_threshold(both, distance):
    threshold = (HBAR_C * np.cbrt(np.pi**2 * 1.7 * 0.5)) ** 2
    values, steps = [0, 0, threshold * (1 + distance), *OTHERS], [-0.01, -0.01, 0.01, *OTHER_STEPS]
    if distance:
        check(both, values, steps, (0.5, 0.0, 0.3))
    else:  # f has no third derivative here, so differences of its first converge only as a square root
        check(both, values, steps, (0.5, 0.0, 0.3), rows=slice(len(FIRST_ORDER) - 1), noise=1e-9)


@pytest.mark.parametrize("point", [*POINTS, (0.01, 120.0, 0.2)])
@pytest.mark.parametrize("values", [(136.0, 0.5, 100.0), (145.0, 0.0, 0.0)])
def test_bag(values, point):
    check(bag, values, OTHER_STEPS[1:], point)


@pytest.mark.parametrize("point", [*POINTS, (1e-3, 3.0, 0.2), (0.01, 140.0, 0.4)])
def test_dd2(point):
    # With no protons, mu_L has an infinite slope in Y_e. In cold matter its other slopes lose digits too.
    exact = [name for name in FIELDS if point[2] or name not in ("dp_dye", "dmul_dye")]
    rows = [FIELDS.index(name) for name in exact if any(point[1:]) or not name.startswith("dmul")]
    check(dd2, [10.686681, 13.342362, 3.62694, 0.518903], [1e-4] * 4, point, rows=rows)


@pytest.mark.long
def test_a_users_function_and_the_mass_difference():
    def build(bag_constant, power, m_diff):
        cold = jaxflt.ColdFunction(lambda n, b, a: b + 900 * n**a, b=bag_constant, a=power)
        return jaxflt.FermiLiquid(cold, m_diff=m_diff)

    both = differentiated(build)
    for m_diff in (-20.0, 0.0, 30.0):
        check(both, [60.0, 1.4, m_diff], [1e-3, 1e-5, 1e-5], POINTS[0])
