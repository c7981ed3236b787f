import jax
import numpy as np
import pytest
from scipy import stats
from toy_stars import hybrid

import jaxflt
from jaxflt.inference.fit.points import Points
from jaxflt.inference.mixture import GaussianMixture
from jaxflt.inference.observations import BinaryTides, MassRadius, PulsarMass
from jaxflt.inference.priors import Prior

pytestmark = pytest.mark.unoptimised

log_density = jax.jit(GaussianMixture.log_density)
TWINS = {"cold.cs2": 1.0, "cold.onset_density": 0.47, "cold.energy_jump": 450.0}
PRIORS = {
    "cold.cs2": Prior(0.01, 1.0),
    "cold.onset_density": Prior(0.1, 5.0),
    "cold.energy_jump": Prior(0.0, 900.0),
}
CHIRP, RATIO_WIDTH, TIDES = 1.1, 0.15, (stats.halfnorm(scale=300), stats.halfnorm(scale=300))


def binary_masses(log_ratio):
    heavier = CHIRP * (1 + np.exp(log_ratio)) ** 0.2 * np.exp(-0.6 * log_ratio)
    return heavier, heavier * np.exp(log_ratio)


@pytest.fixture(scope="module")
def posterior():
    generator = np.random.default_rng(0)
    masses = binary_masses(-np.abs(generator.normal(0, RATIO_WIDTH, 4000)))
    observations = [
        PulsarMass(1.55, 0.05),
        MassRadius.gaussian(mass=1.3, mass_error=0.1, radius=11.5, radius_error=1.0, correlation=0.5),
        BinaryTides.gaussian(chirp_mass=CHIRP, lambda_tilde=400, lambda_tilde_error=300, min_mass_ratio=0.75),
        BinaryTides.from_samples(*masses, *(tide.rvs(4000, random_state=generator) for tide in TIDES)),
    ]
    return jaxflt.Posterior(hybrid(), PRIORS, observations)


@pytest.fixture(scope="module")
def evaluate(posterior):
    compiled = jax.jit(jax.value_and_grad(posterior))
    return lambda values: jax.device_get(compiled({name: np.float64(x) for name, x in values.items()}))


@pytest.mark.filterwarnings("ignore:.*hadrons would be stable")
@pytest.mark.slow
def test_the_likelihood_is_a_sum_over_masses_and_twin_branches(posterior, evaluate):
    stars = jaxflt.star_sequence(posterior.model_at(TWINS))
    assert np.diff(stars.twin_masses) > 0.05
    branch, size = np.array([[0], [1]]), 4000

    def on_both(mass, field):
        return np.asarray(getattr(stars.at_mass(mass[None], branch=branch), field))

    mass, step = 1 + (np.arange(size) + 0.5) / size, 1 / size
    radius = on_both(mass, "radius")
    length = np.isfinite(radius).sum() * step
    pulsar = np.sum(np.isfinite(radius) * stats.norm.pdf(mass, 1.55, 0.05)) * step
    ellipse = stats.multivariate_normal([1.3, 11.5], [[0.01, 0.05], [0.05, 1.0]])
    measured = np.nansum([ellipse.pdf(np.stack([mass, own], axis=1)) for own in radius]) * step

    log_ratio = 1 - mass
    m_1, m_2 = binary_masses(log_ratio)
    tide_1, tide_2 = on_both(m_1, "tidal_deformability")[:, None], on_both(m_2, "tidal_deformability")[None]
    tide_2 = np.where(m_2 >= 1, tide_2, np.nan)
    mean = (
        16 / 13 * ((m_1 + 12 * m_2) * m_1**4 * tide_1 + (m_2 + 12 * m_1) * m_2**4 * tide_2) / (m_1 + m_2) ** 5
    )
    summary = np.nansum(
        stats.norm.pdf(mean, 400, 300) * stats.halfnorm.pdf(-log_ratio, scale=-np.log(0.75) / 1.645)
    )
    fitted = np.nansum(np.exp(log_density(posterior.observations[3].density, log_ratio, tide_1, tide_2)))
    true = np.nansum(
        TIDES[0].pdf(tide_1) * TIDES[1].pdf(tide_2) * stats.halfnorm.pdf(-log_ratio, scale=RATIO_WIDTH)
    )
    assert fitted == pytest.approx(true, rel=0.15)

    expected = pulsar * measured * summary * step * fitted * step / length**6 / (0.99 * 4.9 * 900)
    assert evaluate(TWINS)[0] == pytest.approx(np.log(expected), abs=0.01)


@pytest.mark.slow
def test_the_gradient_matches_finite_differences(evaluate):
    for point in np.random.default_rng(1).uniform([0.7, 0.25, 50], [0.99, 0.5, 400], (8, 3)):
        values = dict(zip(PRIORS, point, strict=True))
        for name, slope in evaluate(values)[1].items():
            up, down = (
                evaluate(values | {name: values[name] * factor})[0] for factor in (1 + 1e-6, 1 - 1e-6)
            )
            assert slope * values[name] == pytest.approx((up - down) / 2e-6, rel=5e-6, abs=1e-5)


@pytest.mark.slow
def test_no_parameters_give_nan(evaluate):
    impossible = [
        (-0.5, 0.3, 100),
        (1.5, 0.3, 100),
        (0.0, 0.3, 100),
        (0.5, 4.5, 100),
        (0.5, 0.3, np.nan),
        (0.02, 0.1, 900),
    ]
    for point in impossible:
        value, gradient = evaluate(dict(zip(PRIORS, point, strict=True)))
        assert value == -np.inf and list(gradient.values()) == [0, 0, 0], point
    points = np.random.default_rng(2).uniform([0.01, 0.1, 0], [1, 1.5, 900], (300, 3))
    found = np.array([jax.tree.leaves(evaluate(dict(zip(PRIORS, point, strict=True)))) for point in points])
    assert np.isfinite(found[:, 1:]).all() and not np.isnan(found).any()
    assert np.isfinite(found[:, 0]).mean() > 0.7


def test_the_gradient_lowers_for_cuda_without_callbacks(posterior):
    exported = jax.export.export(jax.jit(jax.value_and_grad(posterior)), platforms=["cuda"])(
        {name: np.float64(value) for name, value in TWINS.items()}
    )
    assert "stablehlo.while" in exported.mlir_module() and "custom_call" not in exported.mlir_module()


def test_thermal_points_find_the_fermi_velocity():
    n_b, temperature, velocity = np.array([0.5, 0.8, 1.2]), np.array([10.0, 30.0, 20.0]), 1.13
    # Massless quarks at Y_e = 0 have s = 3 pi^2 T / (v k), with k = (pi^2 n_B)^(1/3).
    entropy = 3 * np.pi**2 * temperature / (velocity * 197.3269804 * np.cbrt(np.pi**2 * n_b))
    points = Points(
        n_b, temperature, 0.0, {"entropy_per_baryon": entropy}, sigma={"entropy_per_baryon": entropy / 100}
    )
    model = jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(1 / 3, 0.28, 240.0), mass_squared=0.0)
    posterior = jaxflt.Posterior(model, {"velocity": Prior(0.5, 1.5)}, [points])
    best, off = (jax.jit(posterior)({"quarks.velocity": value}) for value in (velocity, velocity / 1.02))
    assert best == pytest.approx(stats.norm.logpdf(0, scale=entropy / 100).sum())
    assert best - off == pytest.approx(3 * 2**2 / 2)
    with pytest.raises(jaxflt.JaxfltError, match=r"keys quarks\.velocity"):
        posterior({"v": 1.0})
