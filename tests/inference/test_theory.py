import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differencing import assert_jacobian_matches, reverse_jacobian

import jaxflt
from jaxflt.config.inference_file import InferenceFile

# (e, p, n) in GeV and fm, and what the code of Gorda, Komoltsev and Kurkela gives.
PUBLISHED = {(1.1, 1.0, 0.8): 0.0, (1.0, 0.6, 0.8): 0.8823, (1.5, 0.8, 1.1): 0.4498, (2.0, 0.6, 1.6): 0.9488}
SHARE = reverse_jacobian(lambda x: jaxflt.PerturbativeQCD.share(1000 * x[0], 1000 * x[1], x[2])[None])


@pytest.mark.parametrize(("point", "expected"), PUBLISHED.items())
def test_perturbative_qcd_has_its_authors_values_and_true_gradients(point, expected):
    assert float(SHARE(np.array(point))[0][0]) == pytest.approx(expected, abs=3e-4)
    if expected:  # these steps cross several cells of ln X
        assert_jacobian_matches(SHARE, point, [5e-4] * 3, rtol=5e-3)


def matter(cs2, n_b):
    """p and e of the self-bound matter below."""
    gain = 90 * ((n_b / 0.1) ** (1 + cs2) - 1) / (1 + cs2)
    return cs2 * gain, 90 + gain


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_posterior_scores_its_matter_against_both_theories(tmp_path):
    n_b = np.linspace(0.1, 0.4, 3001)
    low, high = 60 * n_b, 100 * n_b
    np.savetxt(tmp_path / "band.dat", np.transpose([n_b, low, high]))
    (tmp_path / "m.toml").write_text(
        '[cold]\nkind = "sound-speed"\nsurface_density = 0.1\nsurface_energy_density = 90.0\n'
        "densities = [0.3, 0.6, 1.0]\ncs2 = 0.3\n"
    )
    (tmp_path / "run.toml").write_text(
        'model = "m.toml"\n[priors]\ncold.cs2 = { min = 0, max = 1 }\ncold.cs2_3 = { min = 0, max = 0.5 }\n'
        '[[observations]]\nkind = "pqcd"\ndensity = 0.8\n'
        '[[observations]]\nkind = "chiral-eft"\npath = "band.dat"\n'
    )
    posterior = jaxflt.load_posterior(tmp_path / "run.toml")
    assert {name: prior.max for name, prior in posterior.priors.items()} == {
        "cold.cs2_1": 1,
        "cold.cs2_2": 1,
        "cold.cs2_3": 0.5,
    }
    both = reverse_jacobian(lambda x: posterior(dict(zip(posterior.priors, x, strict=True)))[None])

    inside, pressure = slice(200, 2201), matter(0.4, n_b)[0]
    outside = (np.maximum(low - pressure, 0) + np.maximum(pressure - high, 0)) / (high - low)
    share = jaxflt.PerturbativeQCD.share(*matter(0.4, 0.8)[::-1], 0.8)
    assert 0.1 < share < 0.99 and outside[inside].mean() > 0.1
    expected = np.log(2) - 6 * np.trapezoid(outside[inside], n_b[inside]) / 0.2 + np.log(share)
    assert float(both(np.full(3, 0.4))[0][0]) == pytest.approx(expected, abs=2e-3)
    assert_jacobian_matches(both, [0.4, 0.42, 0.35], [1e-5] * 3, rtol=5e-3)
    assert tmp_path / "band.dat" in InferenceFile.read(tmp_path / "run.toml").inputs()


def test_a_band_that_cannot_be_right_is_refused():
    n_b = np.linspace(0.1, 0.4, 5)
    for low, high, message in (
        ((n_b, 30 * n_b), (n_b, 20 * n_b), "not above its low one"),
        ((n_b, 30 * n_b), (n_b, 950 * n_b), "order of the columns"),
        ((n_b / 0.16, 30 * n_b), (n_b / 0.16, 40 * n_b), "does not cover"),
    ):
        with pytest.raises(jaxflt.JaxfltError, match=message):
            jaxflt.ChiralBand(low, high)


def test_the_published_band_is_read_from_its_two_files(published, tmp_path):
    stem = published / "chiral_eft" / "koehn2025"
    (tmp_path / "run.toml").write_text(
        "model = 'flt'\n[priors]\ncold.bag_root = { min = 130, max = 150 }\n[[observations]]\n"
        f"kind = 'chiral-eft'\nlow_path = '{stem}_low.dat'\nhigh_path = '{stem}_high.dat'\n"
    )
    (band,) = jaxflt.load_posterior(tmp_path / "run.toml").observations
    np.testing.assert_allclose([band.low[-1], band.high[-1]], [5.83, 18.6], rtol=0.01)


def test_a_saturation_property_constrains_the_couplings():
    slope = jaxflt.SaturationProperty("symmetry_slope", 50.0, 2.0)
    posterior = jaxflt.Posterior(jaxflt.DD2(), {"a_rho": jaxflt.Prior(0.0, 1.0)}, [slope])
    found = jax.jit(posterior)({"hadrons.a_rho": jnp.float64(0.518903)})
    assert float(found) == pytest.approx(-((55.04 - 50) ** 2) / 8 - np.log(2 * np.sqrt(2 * np.pi)), abs=0.02)
    with pytest.raises(jaxflt.JaxfltError, match="no built-in nuclear force"):
        jaxflt.Posterior(jaxflt.load_model("flt"), {"bag_root": jaxflt.Prior(130, 150)}, [slope])
