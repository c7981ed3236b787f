import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from differencing import assert_jacobian_matches, reverse_jacobian
from scipy.integrate import quad
from scipy.special import expit
from toy_matter import toy, toy_table

import jaxflt
from jaxflt.constants import HBAR_C3
from jaxflt.thermo.trapped import Neutrinos


def test_independent_calculation(reference):
    rows = np.genfromtxt(reference / "trapped.states.csv", delimiter=",", names=True)
    model = jaxflt.load_model(reference / "trapped.toml")
    found = jaxflt.state_at_lepton_fraction(model, rows["n_b"], rows["temperature"], rows["y_l"])
    for name in rows.dtype.names[2:-1]:
        np.testing.assert_allclose(getattr(found, name), rows[name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("mu", [-30.0, 0.5, 200.0])
def test_the_gas_is_its_integrals(mu):
    def moment(power, sign):
        def occupied(k):
            return k**power * (expit((mu - k) / 20) + sign * expit((-mu - k) / 20))

        return quad(occupied, 0, 1500, epsrel=1e-12)[0] / (2 * np.pi**2 * HBAR_C3)

    gas, density, energy = Neutrinos.of_density(moment(2, -1), 20.0), moment(2, -1), moment(3, 1)
    expected = mu, energy / 3, (4 / 3 * energy - mu * density) / 20
    np.testing.assert_allclose([gas.mu, gas.pressure, gas.entropy_density], expected, rtol=1e-9)


@pytest.mark.long
def test_the_sound_speed_is_the_slope_of_the_adiabat_and_gradients_match_differences():
    def outputs(x):
        found = jaxflt.state_at_entropy(toy(stiffness=x[3]), x[0], x[1], y_l=x[2])
        return jnp.stack([found.pressure, found.energy_density, found.cs2, found.y_e, found.temperature])

    both, x = reverse_jacobian(outputs), np.array([0.3, 1.5, 0.35, 150.0])
    assert_jacobian_matches(both, x, [1e-5, 1e-4, 1e-5, 1e-2])
    above, below = (np.asarray(both(x + np.array([step, 0, 0, 0]))[0]) for step in (1e-4, -1e-4))
    assert float(both(x)[0][2]) == pytest.approx((above[0] - below[0]) / (above[1] - below[1]), rel=2e-8)


def test_a_table_has_the_slice_of_its_model():
    for heat in dict(temperature=20.0), dict(entropy=1.5):
        with warnings.catch_warnings(action="ignore", category=jaxflt.JaxfltWarning):  # at the table's edges
            cut = jaxflt.eos_slice(toy_table(), y_l=0.3, **heat)
        rows = (cut.n_b > 0.05) & (cut.n_b < 1)
        exact = jaxflt.state_at_lepton_fraction(toy(), cut.n_b[rows], cut.temperature[rows], 0.3)
        for name in "y_e", "pressure", "entropy_per_baryon":
            np.testing.assert_allclose(getattr(cut, name)[rows], getattr(exact, name), rtol=0.04)
        assert "Y_L = 0.3" in cut.description


def test_errors():
    with pytest.raises(jaxflt.JaxfltError, match="need electrons"):
        jaxflt.state_at_lepton_fraction(jaxflt.DD2() + jaxflt.Leptons("none"), 0.3, 10.0, 0.3)
    with pytest.raises(jaxflt.JaxfltError, match="either y_e, or y_l"):
        jaxflt.state_at_entropy(toy(), 0.3, 1.0, 0.2, y_l=0.3)
    with pytest.raises(jaxflt.JaxfltError, match="both entropy and y_l"):
        jaxflt.barotrope(toy(), y_l=0.3)
