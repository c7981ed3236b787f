import numpy as np
import pytest
from synthetic_tables import END, ONSET, equilibrium_y_e, polytrope, synthetic_table, with_jump

import jaxflt
from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.stars.eos_slice import eos_slice
from jaxflt.tables.slices import COLUMNS, first_law_density, sample_densities, stable_slice


def sliced(n_b, pressure):
    columns = dict.fromkeys(COLUMNS, np.zeros_like(n_b))
    return stable_slice(columns | dict(n_b=n_b, pressure=pressure, energy_density=1e3 * n_b), "")


def test_a_table_slice_finds_beta_equilibrium():
    matter = eos_slice(synthetic_table())
    np.testing.assert_allclose(matter.y_e, equilibrium_y_e(matter.n_b), atol=3e-4)
    np.testing.assert_allclose(matter.mu_q + matter.mu_e, 0, atol=1e-10)
    np.testing.assert_allclose(matter.temperature, 1e-6)
    dense = matter.n_b > 1e-3
    np.testing.assert_allclose(matter.pressure[dense], polytrope(matter.n_b[dense])[0], rtol=2e-5)


def test_isotherms_and_isentropes_of_a_table():
    table = synthetic_table()
    isotherm = eos_slice(table, y_e=0.3, temperature=5.0)
    np.testing.assert_allclose(isotherm.entropy_per_baryon, 30 + np.log(5 / isotherm.n_b))
    np.testing.assert_allclose(isotherm.y_e, 0.3)
    with pytest.warns(JaxfltWarning, match="entropy lies beyond the table's T at 1e-10 to"):
        isentrope = eos_slice(table, entropy=33.0)
    np.testing.assert_allclose(isentrope.temperature, np.maximum(isentrope.n_b * np.exp(3), 1e-6))


def test_equilibrium_beyond_the_table_is_reported():
    table = synthetic_table()
    table.mu_q[table.n_b > 1] += 100
    with pytest.warns(JaxfltWarning, match=r"beyond the table's Y_e at 0\.9\d+ to 2 fm"):
        assert eos_slice(table).y_e[-1] == 0.01


def test_of_two_equilibria_the_lower_free_energy_wins():
    table = synthetic_table()
    for middle, winner in ((0.2, 0.41), (0.3, 0.11)):
        table.mu_q[:] = (table.y_e - 0.11) * (table.y_e - middle) * (table.y_e - 0.41) * 1e3 - table.mu_e
        np.testing.assert_allclose(eos_slice(table).y_e, winner, atol=1e-9)


def test_falling_pressure_is_bridged_as_maxwell_did():
    # The van der Waals isotherm at 0.9 T_c coexists at p = 0.646998, between volumes 0.603402 and 2.348842.
    n_b = np.geomspace(0.01, 2.5, 1000)
    matter = sliced(n_b, 7.2 * n_b / (3 - n_b) - 3 * n_b**2)
    (jump,) = np.flatnonzero(np.diff(matter.pressure) <= 0)
    np.testing.assert_allclose(matter.pressure[jump], 0.646998, rtol=5e-6)
    np.testing.assert_allclose(1 / matter.n_b[[jump + 1, jump]], [0.603402, 2.348842], rtol=5e-4)
    assert "Pressure falls" in matter.notes[0]


def test_a_plateau_becomes_two_rows_without_a_note():
    n_b = sample_densities(np.array([1e-3, ONSET, END, 1.0]))
    matter = sliced(n_b, with_jump(n_b)[0])
    (jump,) = np.flatnonzero(np.diff(matter.pressure) <= 0)
    np.testing.assert_allclose(matter.n_b[jump : jump + 2], [ONSET, END])
    assert not matter.notes


@pytest.mark.parametrize("seed", range(10))
def test_any_wiggles_give_an_ordered_slice_of_the_same_work(seed):
    n_b, random = np.geomspace(0.05, 1, 600), np.random.default_rng(seed)
    wiggle = sum(random.normal() * np.sin(k * np.linspace(0, np.pi, 600)) for k in range(1, 20))
    pressure = n_b**2 * np.exp(0.2 * wiggle)
    matter = sliced(n_b, pressure)
    assert (np.diff(matter.n_b) > 0).all() and (np.diff(matter.pressure) >= 0).all()
    assert np.trapezoid(matter.pressure, 1 / matter.n_b) == pytest.approx(
        np.trapezoid(pressure, 1 / n_b), 2e-3
    )


def test_the_first_law_gives_back_the_density_across_a_jump():
    n_b = sample_densities(np.array([1e-8, 0.01, ONSET, END, 2.0]))
    np.testing.assert_allclose(first_law_density(n_b, *with_jump(n_b)[:2]), n_b, rtol=1e-5)


class Gas(jaxflt.Model):
    """The polytrope of `synthetic_table` as a model, with a parabola in Y_e."""

    def free_energy(self, n_b, temperature, y_e):
        heat = -n_b * temperature**2 / 20
        return jaxflt.FreeEnergy(polytrope(n_b)[1] + heat + 20 * n_b * (y_e - 0.1) ** 2)


def test_slices_of_a_model():
    cold = eos_slice(Gas())
    np.testing.assert_allclose(cold.y_e, 0.1)
    dense = cold.n_b > 1e-4
    np.testing.assert_allclose(cold.pressure[dense], polytrope(cold.n_b[dense])[0], rtol=1e-5)
    np.testing.assert_allclose(eos_slice(Gas(), y_e=0.3, temperature=4.0).entropy_per_baryon, 0.4)
    np.testing.assert_allclose(eos_slice(Gas(), y_e=0.3, entropy=2.0).temperature, 20.0)
    with pytest.raises(JaxfltError, match="needs y_e"):
        eos_slice(Gas(), entropy=2.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(temperature=1.0, entropy=1.0), "not both"),
        (dict(temperature=500.0), "outside the table"),
        (dict(y_e=0.0), "outside the table"),
        (dict(entropy=np.nan), "finite"),
    ],
)
def test_bad_paths_are_refused(options, message):
    with pytest.raises(JaxfltError, match=message):
        eos_slice(synthetic_table(), **options)
