"""The family of nuclear forces, and forces given by their saturation properties."""

import json

import jax
import numpy as np
import pytest
from differencing import QUICK, assert_jacobian_matches, reverse_jacobian
from same_shape import as_one_program
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app
from jaxflt.config.model_file import ModelFile
from jaxflt.matter.hadrons.forces.cold import cold_energy
from jaxflt.tables.build.grids import default_grid
from jaxflt.thermo.states import state_at_point

# n_0, E/A, K, M*/M, J, L and the maximum mass, recomputed independently from the published couplings.
PUBLISHED = {
    jaxflt.DD2: (0.1491, -16.02, 242.7, 0.563, 31.67, 55.0, 2.423),
    jaxflt.SFHo: (0.1583, -16.19, 245.4, 0.761, 31.57, 47.1, 2.059),
    jaxflt.DDME2: (0.1519, -16.14, 250.9, 0.572, 32.30, 51.3, 2.489),
    jaxflt.TM1: (0.1452, -16.26, 281.2, 0.634, 36.89, 110.8, 2.219),
    jaxflt.IUFSU: (0.1546, -16.40, 231.3, 0.609, 31.30, 47.2, 1.954),
    jaxflt.FSU2R: (0.1504, -16.27, 237.7, 0.593, 30.69, 46.9, 2.063),
}
LAST_DIGITS = np.array([1e-4, 0.01, 0.1, 1e-3, 0.01, 0.1])
WANTED = jaxflt.Saturation(0.156, -15.9, 230.0, 0.66, 33.0, 62.0)


@pytest.mark.parametrize("kind", PUBLISHED)
def test_saturation_properties(kind):
    assert np.all(np.abs(np.subtract(jaxflt.saturation(kind()), PUBLISHED[kind][:6])) < LAST_DIGITS)


@pytest.mark.slow
@pytest.mark.parametrize("kind", PUBLISHED)
def test_maximum_mass(kind):
    found = jaxflt.star_sequence(as_one_program(kind()) + jaxflt.Leptons()).max_mass
    assert found == pytest.approx(PUBLISHED[kind][6], abs=1.5e-3)


@pytest.mark.slow
def test_a_force_that_is_soft_at_saturation_has_stars():
    """At the usual lowest central density, its core would lie inside a white dwarf."""
    soft = as_one_program(jaxflt.DD2(symmetry_slope=28.0))
    stars = jaxflt.star_sequence(soft + jaxflt.Leptons())
    assert np.isfinite(stars.mass).all()
    assert stars.max_mass == pytest.approx(PUBLISHED[jaxflt.DD2][6], abs=0.02)


@pytest.mark.parametrize("kind", [jaxflt.DDME2, pytest.param(jaxflt.FSU2R, marks=pytest.mark.slow)])
def test_a_force_has_the_properties_that_it_was_given(kind):
    """By differences of the full model's energy, which shares no formula with the inversion."""
    force, n_0 = kind(**WANTED._asdict()), WANTED.saturation_density
    n_b, y_e = np.meshgrid(n_0 * (1 + 1e-3 * np.arange(-1, 2)), [0.5, 0.499], indexing="ij")
    states = jax.jit(jax.vmap(state_at_point, (None, 0, None, 0)), compiler_options=QUICK)
    energy = states(force, n_b.ravel(), 0.0, y_e.ravel()).energy_density.reshape(3, 2) / n_b - 939
    symmetry = (energy[:, 1] - energy[:, 0]) / 0.002**2
    assert energy[1, 0] == pytest.approx(WANTED.saturation_energy, abs=1e-7)
    assert (energy[2, 0] - energy[0, 0]) / 2e-3 == pytest.approx(0, abs=2e-5)
    assert 9e6 * np.diff(energy[:, 0], 2)[0] == pytest.approx(WANTED.incompressibility, abs=1e-3)
    assert symmetry[1] == pytest.approx(WANTED.symmetry_energy, abs=5e-5)
    assert 3 * (symmetry[2] - symmetry[0]) / 2e-3 == pytest.approx(WANTED.symmetry_slope, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jaxflt.DD2, jaxflt.SFHo])
def test_its_own_properties_give_a_force_back(kind):
    same = kind(symmetry_slope=jaxflt.saturation(kind()).symmetry_slope)
    for point in np.array([(0.01, 0.005), (0.7, 0.1)]):
        found, expected = (cold_energy(force.mean_field(), *point) for force in (same, kind()))
        np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jaxflt.DD2, jaxflt.IUFSU])
def test_gradients_in_the_saturation_properties(kind):
    def outputs(values):
        force = kind(**dict(zip(WANTED._fields, values, strict=True)))
        return jax.numpy.stack([force.free_energy(*jax.numpy.array([0.4, 20.0, 0.1])).density])

    assert_jacobian_matches(reverse_jacobian(outputs), WANTED, 1e-4 * np.abs(WANTED))


@pytest.mark.slow
def test_properties_that_no_force_has_are_refused():
    with pytest.raises(jaxflt.JaxfltError, match=r"No force of the form of TM1 has .*symmetry_energy = 20"):
        jaxflt.TM1(**WANTED._replace(effective_mass=0.45, symmetry_energy=20.0)._asdict())


@pytest.mark.slow
def test_sfho_ends_where_it_turns_acausal(reference):
    model = jaxflt.load_model(reference / "sfho.toml")
    grid = default_grid(model)
    field, n_b = jaxflt.SFHo().mean_field(), grid.n_b[-1] * np.c_[[1.0, 1.04]] * [0.999, 1, 1.001]
    energy = np.array(
        [[[cold_energy(field, (1 - y) * n, y * n) for n in row] for row in n_b] for y in (0, 0.5)]
    )
    cs2 = 2e3 * np.diff(energy, 2)[..., 0] / (energy[..., 2] - energy[..., 0])
    assert cs2[:, 0].max() < 1 < cs2[:, 1].max()
    with pytest.raises(jaxflt.JaxfltError, match=r"SFHo turns acausal above 1\.44 fm"):
        jaxflt.build_table(model, jaxflt.Grid([1.0, 2.0], [1.0, 2.0], [0.1, 0.2]))
    assert default_grid(jaxflt.load_model("sfho-css")).n_b[-1] < grid.n_b[-1]


@pytest.mark.slow
def test_a_model_file_takes_and_keeps_saturation_properties(tmp_path):
    ModelFile.read("sfho").with_values({"hadrons.symmetry_slope": 60.0}).save(tmp_path / "given.toml")
    model = jaxflt.load_model(tmp_path / "given.toml")
    assert jaxflt.get_parameter(model, "hadrons.symmetry_energy") == pytest.approx(31.57, abs=0.01)
    jaxflt.save_model(jaxflt.with_parameters(model, {"hadrons.symmetry_energy": 33.0}), tmp_path / "new.toml")

    printed = CliRunner().invoke(app, ["saturation", str(tmp_path / "new.toml"), "--json"]).stdout
    expected = [*PUBLISHED[jaxflt.SFHo][:4], 33.0, 60.0]
    assert np.all(np.abs(np.subtract(list(json.loads(printed).values()), expected)) < LAST_DIGITS)


@pytest.mark.slow
def test_only_a_built_in_force_has_saturation_properties_and_nuclei():
    with pytest.raises(jaxflt.JaxfltError, match="no built-in nuclear force"):
        jaxflt.saturation(jaxflt.load_model("flt"))
    with pytest.raises(jaxflt.JaxfltError, match="need a built-in nuclear force"):
        jaxflt.NuclearMixture(jaxflt.Leptons())
    assert jaxflt.NuclearMixture(dd2=jaxflt.DD2(g_rho=4.0)).dd2.g_rho == 4.0
