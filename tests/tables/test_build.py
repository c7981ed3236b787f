import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from differencing import QUICK
from toy_phases import hadrons, quarks

import jaxflt
from jaxflt.storage import cache
from jaxflt.tables import build
from jaxflt.tables.build import hybrid_blocks
from jaxflt.tables.build.grids import PUBLISHED_GRID, default_grid
from jaxflt.tables.table import STORED_FIELDS, Table

GRID = jaxflt.Grid(np.geomspace(0.01, 3, 37), np.geomspace(0.1, 50, 7), np.linspace(0.05, 0.55, 5))
COARSE = jaxflt.Grid(np.geomspace(1e-12, 10, 60), np.logspace(-2, 2.2, 22), np.linspace(0.01, 0.6, 5))
TOYS = {
    "one phase": lambda: quarks(),
    "fixed-ye": lambda: jaxflt.Hybrid(hadrons(), quarks(stiffness=750.0)),
    "lepton-equilibrium": lambda: jaxflt.Hybrid(
        hadrons(), quarks(symmetry=300.0), construction="lepton-equilibrium"
    ),
}


@pytest.mark.parametrize("kind", TOYS)
@pytest.mark.slow
def test_blocks_that_split_planes_hold_what_state_gives(monkeypatch, kind):
    monkeypatch.setattr(hybrid_blocks, "rows_per_device", lambda: 100)
    table = jaxflt.build_table(TOYS[kind](), GRID)
    direct = jax.jit(jaxflt.state, compiler_options=QUICK)(
        TOYS[kind](), *np.ix_(GRID.n_b, GRID.temperature, GRID.y_e)
    )
    for name in (*STORED_FIELDS, "status"):
        np.testing.assert_allclose(
            table.fields[name], getattr(direct, name), rtol=1e-9, atol=1e-9, err_msg=name
        )
    assert any("Hadrons return" in note for note in table.notes) == (kind == "fixed-ye")


@pytest.mark.slow
def test_hadrons_are_cached_on_all_that_they_depend_on(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXFLT_CACHE_DIR", str(tmp_path))

    def built(model, grid=GRID):
        table = Table.from_blocks(grid, build.table_blocks(model, grid, notes=[], cache=cache.cached))
        np.testing.assert_array_equal(table.pressure, jaxflt.build_table(model, grid).pressure)
        return list(tmp_path.glob("hadrons/*"))

    (first,) = built(jaxflt.Hybrid(hadrons(), quarks()))
    written = first.stat().st_ino
    assert built(jaxflt.Hybrid(hadrons(), quarks(vacuum=80.0))) == [first]
    assert first.stat().st_ino == written

    first.write_bytes(first.read_bytes()[:5000])
    assert built(jaxflt.Hybrid(hadrons(), quarks()))[0].stat().st_size > 5000
    assert len(built(jaxflt.Hybrid(hadrons(mass=941.0), quarks()))) == 2
    assert (
        len(built(jaxflt.Hybrid(hadrons(), quarks()), jaxflt.Grid(GRID.n_b, 2 * GRID.temperature, GRID.y_e)))
        == 3
    )

    monkeypatch.setitem(cache.MOST_BYTES, "hadrons", 1.5 * first.stat().st_size)
    assert len(built(jaxflt.Hybrid(hadrons(mass=942.0), quarks()))) == 1


def test_grid_outside_the_domain_is_refused_with_the_valid_range():
    cold = jaxflt.ColdFunction(lambda n: 60 + 900 * n**1.4, density_range=(0.1234567, 2.0))
    with pytest.raises(jaxflt.JaxfltError, match=r"only from 0\.12346 to 2\. Set \[grid\] n_b"):
        jaxflt.build_table(jaxflt.FermiLiquid(cold), GRID)

    # d and s reach k = 200 MeV at 0.1455 fm^-3 for Y_e = 0.55, and the next node is at 0.1478.
    negative = jaxflt.FermiLiquid(jaxflt.ConstantSoundSpeed(0.5, 0.3, 270.0), mass_squared=-(200.0**2))
    with pytest.raises(jaxflt.JaxfltError, match=r"valid from 0\.147"):
        jaxflt.build_table(negative, GRID)


def test_default_grid_of_hadrons_is_the_published_one():
    assert default_grid(jaxflt.load_model("dd2-css")) == PUBLISHED_GRID
    assert PUBLISHED_GRID.shape == (234, 180, 60)


@pytest.mark.long
def test_thirty_random_hybrids_are_sound(reference):
    paper, random = jaxflt.load_model(reference / "hybrid.toml"), np.random.default_rng(6)
    for _ in range(30):
        values = random.uniform([0.33, 0.17, 20], [0.95, 0.7, 500])
        names = ("cold.cs2", "cold.onset_density", "cold.energy_jump")
        table = jaxflt.build_table(
            jaxflt.with_parameters(paper, dict(zip(names, values, strict=True))), COARSE
        )
        report = jaxflt.check_table(table)
        assert report.fit, (values, str(report))


@pytest.mark.slow
def test_absolutely_stable_strange_matter_mixes_with_the_thinnest_gas():
    leptons = jaxflt.Leptons()
    model = jaxflt.Hybrid(
        jaxflt.DD2() + leptons, jaxflt.FermiLiquid(jaxflt.ColdBag(136.0, 0.5, 100.0)) + leptons
    )
    table = jaxflt.build_table(model, COARSE)
    assert not table.status.any()
    assert table.quark_fraction[0, 0, 0] > 0.98
    assert table.energy_density[30, 0, 0] / table.n_b[30] < 900
    assert np.all(np.diff(table.energy_density, axis=1) > 0)


@pytest.mark.long
def test_one_two_and_four_devices_give_one_table(tmp_path):
    script = (
        "import sys, jax; jax.config.update('jax_enable_x64', True)\n"
        "import jaxflt; from toy_phases import hadrons, quarks; import numpy as np\n"
        "grid = jaxflt.Grid(np.geomspace(0.01, 3, 131), np.geomspace(0.1, 50, 19), np.arange(1, 8) / 12)\n"
        "model = jaxflt.Hybrid(hadrons() + jaxflt.Leptons(), quarks() + jaxflt.Leptons())\n"
        "table = jaxflt.build_table(model, grid)\n"
        "jaxflt.save_table(table, sys.argv[1]); print(jax.local_device_count())"
    )
    tables = []
    for count in (1, 2, 4):
        settings = {
            "JAX_PLATFORMS": "cpu",
            "JAX_NUM_CPU_DEVICES": str(count),
            "PYTHONPATH": os.pathsep.join(sys.path),
            "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
        }
        run = subprocess.run(
            [sys.executable, "-c", script, tmp_path / "table.h5"],
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stderr
        assert json.loads(run.stdout) == count
        tables.append(jaxflt.load_table(tmp_path / "table.h5"))
    for table in tables[1:]:
        for name, values in tables[0].fields.items():
            np.testing.assert_allclose(table.fields[name], values, rtol=1e-12, atol=1e-12, err_msg=name)


@pytest.mark.long
def test_the_preset_with_nuclei_is_sound_whatever_the_packing_of_its_rows():
    model = jaxflt.load_model("dd2-css")
    table = jaxflt.build_table(model, COARSE)
    assert jaxflt.check_table(table).fit
    assert table.x_heavy[25, 0, -2] > 0.99

    sparse = jaxflt.build_table(
        model, jaxflt.Grid(COARSE.n_b[1::7], COARSE.temperature[::5], COARSE.y_e[1:2])
    )
    for name in ("pressure", "entropy_per_baryon", "cs2", "x_alpha", "quark_fraction"):
        np.testing.assert_allclose(
            sparse.fields[name], table.fields[name][1::7, ::5, 1:2], rtol=1e-9, atol=1e-12
        )
