"""Densities, priors and files, none of which needs a star."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxflt import JaxfltError, JaxfltWarning
from jaxflt.config.inference_file import InferenceFile, load_posterior
from jaxflt.formats.samples.stars import BINARY, MASS_RADIUS, read_samples
from jaxflt.inference.draws import Draws, summarise
from jaxflt.inference.mixture import GaussianMixture, fit_mixture
from jaxflt.inference.observations import BinaryTides, MassRadius
from jaxflt.inference.priors import Prior

log_density = jax.jit(GaussianMixture.log_density)


def test_weighted_samples_give_back_two_modes():
    modes = [
        stats.multivariate_normal([1.3, 11], [[0.01, 0.02], [0.02, 0.25]]),
        stats.multivariate_normal([1.7, 13], [[0.005, 0], [0, 0.3]]),
    ]

    def truth(points):
        return 0.7 * modes[0].pdf(points) + 0.3 * modes[1].pdf(points)

    points = np.random.default_rng(0).uniform([0.8, 8], [2.2, 16], (60_000, 2))
    density = MassRadius.from_samples(*points.T, weights=truth(points)).density
    difference = np.exp(log_density(density, *points.T)) - truth(points)
    assert np.abs(difference).mean() / truth(points).mean() < 0.06


def test_a_density_does_not_sag_at_a_hard_edge():
    generator = np.random.default_rng(1)
    samples = np.stack([np.abs(generator.normal(0, 2, 4000)), generator.normal(5, 1, 4000)], axis=1)
    density = fit_mixture(samples, np.ones(4000), [np.diag([-1.0, 1.0])])
    x = np.array([0.0, 1.0, 4.0])
    expected = stats.halfnorm.logpdf(x, scale=2) + stats.norm.logpdf(0)
    np.testing.assert_allclose(log_density(density, x, np.full(3, 5.0)), expected, atol=0.08)


def test_the_order_of_a_binarys_stars_does_not_matter():
    generator = np.random.default_rng(2)
    ratio = generator.uniform(0.7, 1, 500)
    heavier, tides = 1.2 * (1 + ratio) ** 0.2 / ratio**0.6, generator.exponential([200, 500], (500, 2)).T
    one = BinaryTides.from_samples(heavier, heavier * ratio, *tides)
    other = BinaryTides.from_samples(heavier * ratio, heavier, *tides[::-1])
    assert one.chirp_mass == pytest.approx(1.2)
    np.testing.assert_allclose(one.density.coefficients, other.density.coefficients, rtol=1e-9)
    with pytest.warns(JaxfltWarning, match="chirp mass is taken as known"):
        BinaryTides.from_samples(heavier * generator.uniform(1, 1.2, 500), heavier * ratio, *tides)


@pytest.mark.parametrize(
    ("prior", "same"),
    [
        (Prior(-1.0, 3.0), stats.uniform(-1, 4)),
        (Prior(0.1, 10.0, log=True), stats.loguniform(0.1, 10)),
        (Prior(0.0, 3.0, mean=1.0, sd=0.5), stats.truncnorm(-2, 4, 1, 0.5)),
    ],
)
def test_a_prior_is_the_same_in_both_coordinates(prior, same):
    free = np.linspace(-7, 7, 2001)
    value, log_jacobian = map(np.asarray, prior.constrain(free))
    np.testing.assert_allclose(prior.log_density(value), same.logpdf(value))
    assert np.trapezoid(same.pdf(value) * np.exp(log_jacobian), free) == pytest.approx(1)
    np.testing.assert_allclose(prior.unconstrain(value), free, atol=1e-3)
    drawn = prior.constrain(prior.draw(np.random.default_rng(0), 2001))[0]
    assert stats.kstest(np.asarray(drawn), same.cdf).pvalue > 0.01


def test_sample_files_take_weights_and_priors(tmp_path):
    path = tmp_path / "samples.txt"
    path.write_text("# R [km]  M [Msun]  weight  pi\n12 1.4 1 0.5\n13 1.5 3 2\n")
    found = read_samples(path, MASS_RADIUS, {"prior": "pi"})
    np.testing.assert_allclose([found["mass"], found["radius"]], [[1.4, 1.5], [12, 13]])
    assert found["weights"][1] / found["weights"][0] == pytest.approx(0.75)

    path.write_text("-1000 1.4 12\n-1001 1.5 13\n")
    found = read_samples(path, MASS_RADIUS, {"log_weight": 1, "mass": 2, "radius": 3})
    np.testing.assert_allclose(found["weights"], [1, np.exp(-1)])

    path.write_text("mass_1,mass_2,lambda_1,lambda_2\n1.4,1.3,200,300\n1.5,1.2,100,500\n")
    with pytest.raises(JaxfltError, match="source frame"):
        read_samples(path, BINARY, {})


PRIOR = "[priors]\ncold.bag_root = {min = 130, max = 150}\n"
SAMPLES = PRIOR + '[[observations]]\nname = "J1"\nkind = "mass-radius-samples"\npath = "rows.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[priors]\n", "one or more parameters"),
        ("[priors]\ncold.bag_rot = {min = 1, max = 2}", "Did you mean 'cold.bag_root'"),
        ("[priors]\ncold.alpha_s = {min = 0, max = 2}", "within 0 to 1.5"),
        ("[priors]\ncold.m_s = {min = 9, max = 2}", "the prior of cold.m_s: .*min below max"),
        ("[priors]\ncold.m_s = {min = 1, max = 2, mean = 1.5}", "both mean and sd"),
        ("[priors]\ncold.m_s = {min = 1}", "needs the key 'max'"),
        (PRIOR + '[[observations]]\nkind = "pulser"', "Did you mean 'pulsar'"),
        (
            PRIOR + '[[observations]]\nkind = "pulsar"\nmass = 2\nmass_error = 0',
            "mass_error must be positive",
        ),
        (PRIOR + '[[observations]]\nkind = "points"\npath = "points.csv"', "sigma_pressure"),
        (PRIOR + "[sampler]\nchains = 0", "chains = 0"),
        (SAMPLES, "J1: .*worth only 2"),
        (SAMPLES + "columns = {mass = 2, radius = 1}", "mass is 12, outside"),
        (SAMPLES + "columns = {mass = 0}", "columns: 1 mass, 2 radius"),
        (SAMPLES + "columns = {mas = 1}", "Did you mean 'mass'"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "rows.csv").write_text("mass,radius\n1.4,12\n1.5,13\n")
    (tmp_path / "points.csv").write_text("n_b,T,Y_e,pressure\n0.5,10,0.1,80\n0.6,10,0.1,120\n")
    (tmp_path / "run.toml").write_text('model = "flt"\n' + text)
    with pytest.raises(JaxfltError, match=message):
        load_posterior(tmp_path / "run.toml")


def test_the_preset_needs_no_file():
    preset = InferenceFile.read("css")
    assert len([section.build(None) for section in preset.sections.observations]) == 4
    assert preset.model_file().sections.cold.kind == "css"


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ announces its next version on import
def test_diagnostics_find_the_known_autocorrelation_and_warn():
    pytest.importorskip("arviz")
    noise = np.random.default_rng(4).standard_normal((4, 1003))
    mixed = noise[:, 3:] + noise[:, 2:-1] + noise[:, 1:-2]
    chains = {"mixed": mixed, "apart": mixed + np.array([[0], [0], [0], [1.5]])}
    # A sum of three neighbours has an autocorrelation time of 3.
    assert summarise(mixed).bulk == pytest.approx(4000 / 3, rel=0.15)
    assert summarise(np.where(mixed < -3, np.nan, mixed)).r_hat < 1.01 < summarise(chains["apart"]).r_hat

    statistics = {"diverging": np.zeros((4, 1000), bool), "n_steps": np.full((4, 1000), 7)}
    assert Draws({"mixed": mixed}, {}, statistics).caveats() == []
    statistics["diverging"][0, :3] = True
    disagree, few, diverged = Draws(chains, {}, statistics).caveats()
    assert (
        "disagree on apart:" in disagree and "samples of apart," in few and diverged.startswith("3 of 4000")
    )
