"""Posterior samples and warm points, in the forms in which their authors publish them."""

import json
import re
import tomllib

import h5py
import numpy as np
import pytest

from jaxflt import JaxfltError, JaxfltWarning, load_points
from jaxflt.cli.inference import _load_target
from jaxflt.config.inference_file import _Points
from jaxflt.formats.samples.stars import BINARY, MASS_RADIUS, read_samples

RANDOM = np.random.default_rng(0)
SOURCE = dict(zip(BINARY, RANDOM.uniform([1.4, 1.2, 0, 0], [1.6, 1.4, 600, 900], (40, 4)).T, strict=True))
NAMED = dict(zip(("mass_1_source", "mass_2_source", "lambda_1", "lambda_2"), SOURCE.values(), strict=True))


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def mean_radius(samples):
    return np.average(samples["radius"], weights=samples["weights"])


def assert_is_the_binary(samples, rtol=1e-12):
    np.testing.assert_allclose([samples[name] for name in BINARY], list(SOURCE.values()), rtol=rtol)


@pytest.mark.parametrize("name", ["samples_w.csv", "samples_weight.csv"])
def test_weights_are_kept(faults, name):
    assert mean_radius(read_samples(faults / name, MASS_RADIUS, {})) == pytest.approx(12.00, abs=0.005)


def test_an_unused_or_empty_column_is_named(faults, tmp_path):
    path, columns = faults / "samples_bare.txt", {"mass": 2, "radius": 1}
    with pytest.raises(JaxfltError, match=r"columns = \{ mass = 2, radius = 1, weight = 3 \}"):
        read_samples(path, MASS_RADIUS, {})
    with pytest.warns(JaxfltWarning, match="ignored the column 3.*weight = 3"):
        read_samples(path, MASS_RADIUS, columns)
    weighted = read_samples(path, MASS_RADIUS, columns | {"weight": 3})
    assert mean_radius(weighted) == pytest.approx(12.00, abs=0.005)
    (tmp_path / "empty.csv").write_text("mass,radius,weight\n1.4,12,\n1.5,13,\n")
    with pytest.warns(JaxfltWarning, match="'weight', which is empty"):
        read_samples(tmp_path / "empty.csv", MASS_RADIUS, {})


def test_npz(faults):
    with np.load(faults / "samples.npz") as stored:
        found = read_samples(faults / "samples.npz", MASS_RADIUS, {})
        np.testing.assert_array_equal([found["mass"], found["radius"]], [stored["mass"], stored["radius"]])


@pytest.mark.parametrize("name", ["bilby_result.json", "samples_source_frame.dat"])
def test_the_chirp_mass_of_published_layouts(faults, name):
    found = read_samples(faults / name, BINARY, {})
    one, two = found["mass_1"], found["mass_2"]
    assert np.mean((one * two) ** 0.6 / (one + two) ** 0.2) == pytest.approx(1.186, abs=1e-8)


def test_npy_with_names_or_without(tmp_path):
    np.save(tmp_path / "named.npy", records(NAMED))
    assert_is_the_binary(read_samples(tmp_path / "named.npy", BINARY, {}))
    np.save(tmp_path / "bare.npy", np.array(list(SOURCE.values())))
    assert_is_the_binary(
        read_samples(tmp_path / "bare.npy", BINARY, dict(zip(BINARY, range(1, 5), strict=True)))
    )


def test_pesummary_asks_which_analysis_and_passes_over_the_priors(tmp_path):
    other = {name: 2 * values for name, values in NAMED.items()}
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file["low/posterior_samples"], file["high/posterior_samples"] = records(NAMED), records(other)
        file.create_group("low/priors/samples").update(other)
    with pytest.raises(JaxfltError, match='analysis to one of "high", "low"'):
        read_samples(tmp_path / "result.h5", BINARY, {})
    assert_is_the_binary(read_samples(tmp_path / "result.h5", BINARY, {}, "low"))


def test_gwtc_1_masses_lose_their_redshift(tmp_path):
    redshift = 0.01
    deceleration = 1.5 * 0.3065 - 1
    distance = 299792.458 / 67.9 * redshift * (1 + (1 - deceleration) * redshift / 2)  # Hubble's law, in Mpc
    columns = dict(
        m1_detector_frame_Msun=SOURCE["mass_1"] * (1 + redshift),
        m2_detector_frame_Msun=SOURCE["mass_2"] * (1 + redshift),
        lambda1=SOURCE["lambda_1"],
        lambda2=SOURCE["lambda_2"],
        luminosity_distance_Mpc=np.full(40, distance),
    )
    with h5py.File(tmp_path / "event.hdf5", "w") as file:
        file["lowSpin_posterior"], file["lowSpin_prior"] = records(columns), records(columns)[:5]
    with pytest.warns(JaxfltWarning, match="divided out z = 0.01"):
        assert_is_the_binary(read_samples(tmp_path / "event.hdf5", BINARY, {}), rtol=1e-6)


def test_damaged_and_pickled_files_are_refused(faults, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"mass": 1.4}]))
    (tmp_path / "cut.npz").write_bytes((faults / "samples.npz").read_bytes()[:500])
    (tmp_path / "cut.json").write_bytes((faults / "bilby_result.json").read_bytes()[:500])
    (tmp_path / "other.json").write_text(json.dumps({"label": "x"}))
    messages = {
        "objects.npy": "pickled",
        "cut.npz": "not an npz",
        "cut.json": "cut short",
        "other.json": "no table",
    }
    for name, message in messages.items():
        with pytest.raises(JaxfltError, match=message):
            read_samples(tmp_path / name, MASS_RADIUS, {})


def test_points_go_by_the_names_of_cold_input_or_by_columns(faults, tmp_path):
    rows = np.loadtxt(faults / "points_rho_b.csv", delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "bare.dat", rows[:, ::-1])
    columns = {"pressure": 1, "y_e": 2, "temperature": 3, "n_b": 4}
    for points in (
        load_points(faults / "points_rho_b.csv"),
        load_points(tmp_path / "bare.dat", columns=columns),
    ):
        np.testing.assert_allclose(
            [points.n_b, points.temperature, points.y_e, points.values["pressure"]], rows.T
        )
    assert len(rows) == 10


def test_a_bare_s_comes_with_a_note_of_how_it_was_read(faults):
    path = faults / "points_entropy_density.csv"
    with pytest.warns(JaxfltWarning, match='per baryon.*entropy_density = "s"'):
        load_points(path)
    points = load_points(path, columns={"entropy_density": "s"})
    assert points.values["entropy_per_baryon"][0] == pytest.approx(0.886, abs=5e-4)


def chirp_mass(mass_1, mass_2):
    return (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2


def test_a_chirp_mass_and_a_mass_ratio_give_both_masses(faults):
    found = read_samples(faults / "readers/chirp_samples.csv", BINARY, {})
    assert np.mean(chirp_mass(found["mass_1"], found["mass_2"])) == pytest.approx(1.186, abs=1e-4)
    assert found["mass_2"][0] / found["mass_1"][0] == pytest.approx(0.9557256273)


def test_a_bare_chirp_mass_is_redshifted(tmp_path):
    mass_1, mass_2, lambda_1, lambda_2 = SOURCE.values()
    path, tides = tmp_path / "event.npz", dict(lambda_1=lambda_1, lambda_2=lambda_2)
    chirp, ratio = chirp_mass(mass_1, mass_2), mass_2 / mass_1
    np.savez(path, chirp_mass=1.01 * chirp, q=ratio, redshift=0.01 + 0 * chirp, **tides)
    with pytest.warns(JaxfltWarning, match="divided out z = 0.01"):
        assert_is_the_binary(read_samples(path, BINARY, {}))
    np.savez(path, chirp_mass=chirp, q=ratio, **tides)
    with pytest.raises(JaxfltError, match=r"source frame.*chirp_mass and mass_ratio"):
        read_samples(path, BINARY, {})
    assert_is_the_binary(read_samples(path, BINARY, {"chirp_mass": 1, "mass_ratio": 2}))
    np.savez(path, chirp_mass_source=chirp, q=1 / ratio, **tides)
    with pytest.raises(JaxfltError, match=r"row 1: mass_ratio .* must be m_2 / m_1"):
        read_samples(path, BINARY, {})


def test_points_take_the_units_that_the_error_offers(faults):
    path = faults / "readers/points_g_cm3.dat"
    columns = {"n_b": 1, "temperature": 2, "y_e": 3, "pressure": 4}
    with pytest.raises(JaxfltError) as error:
        load_points(path, columns=columns)
    keys = tomllib.loads(re.search(r"units = \{.*?\}", str(error.value))[0])
    for points in (
        load_points(path, columns=columns, **keys),
        _Points(kind="points", path=path.name, columns=columns, **keys).build(path.parent),
        _load_target(str(path), "n_b=1,temperature=2,y_e=3,pressure=4", "n_b=g/cm^3,pressure=1"),
    ):
        np.testing.assert_allclose(points.n_b, np.geomspace(1e-4, 0.1, 8), rtol=1e-6)
        assert points.values["pressure"][-1] == 1


def test_points_in_logarithms_and_their_sigma(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("log10(n_b),T,y_e,p,sigma_p\n-1,1,0.3,2,0.5\n-2,2,0.3,1,0.5\n")
    points = load_points(path, units={"temperature": "log10 MeV", "pressure": "GeV/fm^3"})
    np.testing.assert_allclose([points.n_b, points.temperature], [[0.1, 0.01], [10, 100]])
    np.testing.assert_allclose(
        [points.values["pressure"], points.sigma["pressure"]], [[2e3, 1e3], [500, 500]]
    )
    with pytest.raises(JaxfltError, match="pressure is a logarithm"):
        load_points(path, units={"pressure": "log10 GeV/fm^3"})
    with pytest.raises(JaxfltError, match="Did you mean 'pressure'"):
        load_points(path, units={"presure": "Pa"})
