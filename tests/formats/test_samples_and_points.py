"""Posterior samples and warm points, in the forms in which their authors publish them."""

import json

import h5py
import numpy as np
import pytest

from jaxflt import JaxfltError, JaxfltWarning, load_points
from jaxflt.formats.samples import BINARY, MASS_RADIUS, read_samples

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
