import re

import jax
import numpy as np
import pytest

import jaxflt
from jaxflt.config.model_file import ModelFile
from jaxflt.config.presets import preset_paths

BAG = '[cold]\nkind = "bag"\nbag_root = 140\n'
CSS = '[cold]\nkind = "css"\ncs2 = 0.5\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no matter"),
        ("[cold\n", "not valid TOML"),
        (BAG + "alphas = 0.1", "[cold]: unknown key 'alphas'. Did you mean 'alpha_s'?"),
        (BAG + "[quark]", "Did you mean 'quarks'?"),
        ('[cold]\nkind = "bga"', "Did you mean 'bag'?"),
        ("[cold]\nbag_root = 140", "[cold]: it needs the key kind: bag, vector-bag, css, sound-speed, file"),
        ('[cold]\nkind = "bag"', "[cold] needs the key 'bag_root'"),
        (BAG + "m_s = nan", "[cold] m_s = nan"),
        (BAG + 'm_s = "100"', "[cold] m_s = '100'"),
        (BAG + "[quarks]\nmass_squared = [0, 1]", "or one each for u, d, s"),
        (BAG + "[quarks]\nmass_squared = 0\nm_diff = 1", "Remove one"),
        (
            BAG + '[quarks]\nmass_squared = -1\nthermal = "fermi-dirac"',
            "mass_squared = -1 MeV^2 must be at least 0",
        ),
        (BAG + '[quarks]\nkind = "bag"\nvelocity = 1.1', 'velocity belongs to kind = "flt"'),
        (BAG + "[transition]", "Add the missing one"),
        (BAG + "[grid]\nn_b = { min = 0, max = 1, points = 5 }", "min must be above 0"),
        (BAG + "[grid]\ny_e = { min = 0.5, max = 0.1, points = 5 }", "min must be below max"),
        (CSS, "give onset_density and energy_jump"),
        (CSS + "onset_density = 0.2\nenergy_jump = 100", "Add [hadrons]"),
        (
            CSS.replace("0.5", "1.5") + "onset_density = 0.2\nenergy_jump = 100",
            "cs2 = 1.5 must be greater than 0 and at most 1",
        ),
        ('[hadrons]\nkind = "dd2"\n[quarks]', "Add [cold]"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(jaxflt.JaxfltError, match=re.escape(message)):
        jaxflt.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "model.toml").write_bytes(("# α\n" + BAG).replace("\n", "\r\n").encode(encoding))  # noqa: RUF001
    assert jaxflt.get_parameter(jaxflt.load_model(tmp_path / "model.toml"), "cold.bag_root") == 140


def test_presets_load_as_plain_pytrees_and_a_near_miss_is_suggested():
    for name in preset_paths():
        assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(jaxflt.load_model(name)))
    with pytest.raises(jaxflt.JaxfltError, match="Did you mean 'dd2-css'"):
        jaxflt.load_model("dd2css")


def test_edited_copy_keeps_comments_and_finds_its_data_from_elsewhere(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    n_b = np.linspace(0.3, 1.5, 30)
    columns = np.c_[n_b, 60 + 1000 * n_b ** (4 / 3), 1000 / 3 * n_b ** (4 / 3) - 60]
    np.savetxt(tmp_path / "in" / 'my "eos".txt', columns, header="n_b[fm^-3] e[MeV/fm^3] p[MeV/fm^3]")
    text = '# mine\n[cold]\nkind = "file"\npath = \'my "eos".txt\'\n[quarks]\nm_diff = 3.0\n'
    (tmp_path / "in" / "a.toml").write_text(text)

    edited = ModelFile.read(tmp_path / "in" / "a.toml").with_values(
        {"quarks.mass_squared": np.array([1.0, 2, 3])}
    )
    edited.save(tmp_path / "out" / "b.toml")
    assert (tmp_path / "out" / "b.toml").read_text().startswith("# mine")
    model = jaxflt.load_model(tmp_path / "out" / "b.toml")
    np.testing.assert_array_equal(jaxflt.get_parameter(model, "quarks.mass_squared"), [1, 2, 3])


def test_parameters_are_replaced_by_their_keys():
    model = jaxflt.with_parameters(
        jaxflt.load_model("dd2-css"), {"cold.cs2": 0.4, "hadrons.g_rho": 3.0, "quarks.m_diff": -20.0}
    )
    assert (model.quarks.first.cold.cs2, model.hadrons.first.dd2.g_rho) == (0.4, 3.0)
    np.testing.assert_array_equal(jaxflt.get_parameter(model, "quarks.mass_squared"), [0, 0, 6400])
    with pytest.raises(jaxflt.JaxfltError, match=r"Did you mean 'cold\.cs2'"):
        jaxflt.with_parameters(model, {"cold.cs": 0.4})
