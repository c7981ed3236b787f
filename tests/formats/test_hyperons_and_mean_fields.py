"""Where each format holds hyperons and the nucleons' masses and potentials, and how they are checked."""

import functools

import h5py
import numpy as np
import pytest
from toy_matter import GRID, Toy, changed, failed_tests, toy, toy_table

import jaxflt
from jaxflt import JaxfltError, Table, check_table, load_table, save_table
from jaxflt.constants import HBAR_C, NEUTRON_MASS, PROTON_MASS
from jaxflt.formats.tables import FORMATS, is_3d_table
from jaxflt.tables.table import STORED_FIELDS

HYPERONS = dict(x_lambda=0.1, x_sigma_minus=0.05, x_xi_minus=0.02)  # per neutron
MEAN_FIELDS = "m_n", "m_p", "u_n", "u_p"


class StrangeToy(Toy):
    extra_fields = tuple(HYPERONS)

    def free_energy(self, n_b, temperature, y_e):
        value = super().free_energy(n_b, temperature, y_e)
        x_n, x_p = value.composition.x_n, value.composition.x_p
        hyperons = {name: share * x_n for name, share in HYPERONS.items()}
        return value._replace(
            composition=value.composition._replace(x_n=0.76 * x_n, x_p=x_p + 0.07 * x_n, **hyperons)
        )


@functools.cache
def strange_table():
    """Its nucleons are cold Fermi gases, in whatever potential gives their mu."""
    table = jaxflt.build_table(
        StrangeToy(*(x for name, x in vars(toy()).items() if name != "read_from")), GRID
    )
    n_b, fields = GRID.n_b[:, None, None], {}
    for name, mass, mu in ("n", NEUTRON_MASS, table.mu_b), ("p", PROTON_MASS, table.mu_b + table.mu_q):
        fields[f"m_{name}"] = np.broadcast_to(mass / (1 + n_b), GRID.shape)
        k = HBAR_C * np.cbrt(3 * np.pi**2 * n_b * table.fields[f"x_{name}"])
        fields[f"u_{name}"] = mu - np.hypot(k, fields[f"m_{name}"])
    return Table(GRID, table.fields | fields)


def cold_part():
    grid = jaxflt.Grid(GRID.n_b, GRID.temperature[:20], GRID.y_e)
    return Table(grid, {name: values[:, :20] for name, values in strange_table().fields.items()})


def test_only_a_table_with_hyperons_grows():
    plain = jaxflt.build_table(toy(quarks=0.4), GRID)
    assert plain.fields.keys() == {*STORED_FIELDS, "status"}
    assert strange_table().fields.keys() - plain.fields.keys() == {*HYPERONS, "strangeness", *MEAN_FIELDS}
    np.testing.assert_allclose(plain.strangeness, 0.2)
    np.testing.assert_allclose(strange_table().strangeness, 0.19 * toy_table().x_n)


@pytest.mark.parametrize("format", FORMATS)
def test_they_come_back_from_a_file(tmp_path, format):
    save_table(table := strange_table(), tmp_path / "table", format=format)
    found = load_table(tmp_path / "table")
    held = MEAN_FIELDS * (format in ("native", "compose", "pycompose"))
    assert found.fields.keys() & MEAN_FIELDS == {*held}
    for name in (*HYPERONS, "strangeness", "x_n", *held):
        np.testing.assert_allclose(found.fields[name], table.fields[name], rtol=1e-14)
    assert not {"composition", "conservation"} & {finding.test for finding in check_table(found).findings}
    assert any("no place for hyperons" in note for note in found.notes) == (format == "stellarcollapse")


def test_compose_has_the_manuals_codes(tmp_path):
    save_table(table := strange_table(), tmp_path, format="compose")
    compo, micro = (np.loadtxt(tmp_path / name)[-1] for name in ("eos.compo", "eos.micro"))
    last = {name: values[-1, -1, -1] for name, values in table.fields.items()}
    pairs = dict(compo[5:-5].reshape(-1, 2))
    assert [pairs[100], pairs[110], pairs[120]] == [last[name] for name in HYPERONS]
    expected = {10041: 1 / 11, 11041: 1 / 11, 10051: last["u_n"], 11051: last["u_p"]}
    assert dict(micro[4:].reshape(-1, 2)) == pytest.approx(expected)


def test_another_programs_eos_micro_is_kept_where_it_is_whole(tmp_path):
    save_table(table := strange_table(), tmp_path, format="compose")
    (tmp_path / "jaxflt.json").unlink()
    first, *rest = (tmp_path / "eos.micro").read_text().splitlines()
    (tmp_path / "eos.micro").write_text("\n".join([first.replace(" 11051 ", " 11050 "), *rest]))
    found = load_table(tmp_path)
    np.testing.assert_allclose([found.m_p, found.u_n], [table.m_p, table.u_n], rtol=1e-14)
    assert "u_p" not in found.fields and "lacks 11051" in found.notes[-1]


def test_the_eos_micro_of_an_earlier_table_is_not_read(tmp_path):
    save_table(strange_table(), tmp_path, format="compose")
    with pytest.warns(jaxflt.JaxfltWarning, match="belongs to another table"):
        save_table(toy_table(), tmp_path, format="compose")
    assert "m_n" not in load_table(tmp_path).fields


def test_pycompose_has_all_that_gr_athena_reads(tmp_path):
    bare = Table(GRID, {name: x for name, x in toy_table().fields.items() if name[:2] not in ("x_", "a_")})
    for table in bare, strange_table():
        save_table(table, tmp_path / "eos.h5", format="pycompose")
        warnings = failed_tests(check_table(load_table(tmp_path / "eos.h5")), errors=False)
        with h5py.File(tmp_path / "eos.h5") as file:
            assert {"cs2", "Y[n]", "Y[p]", "A[N]", "Z[N]", "Y[N]"} <= {*file}
            assert ("dU" in file) == (table is not bare) == ("no_potentials" not in warnings)
            if table is not bare:
                np.testing.assert_array_equal(file["dU"][()].transpose(0, 2, 1), table.u_n - table.u_p)


def test_a_file_with_only_du_passes_on_only_that(tmp_path):
    save_table(table := strange_table(), path := tmp_path / "eos.h5", format="pycompose")
    with h5py.File(path, "r+") as file:
        del file["Un"], file["Up"]
    matter = jaxflt.TabulatedMatter(load_table(path))
    rebuilt = jaxflt.build_table(matter, GRID)
    np.testing.assert_allclose(rebuilt.u_n - rebuilt.u_p, table.u_n - table.u_p, atol=1e-8)
    assert "m_n" not in rebuilt.fields and rebuilt.x_lambda == pytest.approx(table.x_lambda, abs=1e-12)
    save_table(rebuilt, tmp_path / "folder", format="compose")
    assert not (tmp_path / "folder" / "eos.micro").exists()


@pytest.mark.parametrize(
    ("field", "change", "test"),
    [
        ("x_lambda", lambda x: 3 * x, "conservation"),
        ("x_xi_minus", np.negative, "fraction_range"),
        ("strangeness", lambda x: 2 * x, "conservation"),
        ("u_p", lambda x: x + 30, "potential_difference"),
        ("m_n", lambda x: x / NEUTRON_MASS, "potential_difference"),
    ],
)
def test_the_check_sees_a_wrong_field(field, change, test):
    assert test not in failed_tests(check_table(cold_part()))
    assert test in failed_tests(check_table(changed(cold_part(), **{field: (..., change)})))


def test_the_check_sees_a_du_of_the_wrong_sign(tmp_path):
    save_table(cold_part(), path := tmp_path / "eos.h5", format="pycompose")
    assert check_table(load_table(path)).fit
    with h5py.File(path, "r+") as file:
        file["dU"][...] = -file["dU"][()]
    assert failed_tests(check_table(load_table(path))) == {"potential_difference"}


def test_potentials_without_their_common_term_only_warn():
    report = check_table(changed(cold_part(), u_n=(..., lambda x: x + 80), u_p=(..., lambda x: x + 80)))
    assert report.fit and failed_tests(report, errors=False) == {"self_energies"}


@pytest.fixture
def program_table(tmp_path):
    """As the CompOSE program writes it, with columns that jaxflt does not need between the others."""
    table = strange_table()
    n_b, temperature, y_e = np.meshgrid(GRID.n_b, GRID.temperature, GRID.y_e, indexing="ij")
    columns = [
        *(
            temperature,
            n_b,
            y_e,
            table.pressure,
            table.entropy_per_baryon,
            table.mu_b - NEUTRON_MASS,
            table.mu_q,
        ),
        *(table.mu_q + table.mu_e, table.energy_density / (n_b * NEUTRON_MASS) - 1, n_b, table.cs2, y_e, y_e),
        *(table.x_n, table.x_lambda, table.x_heavy / 75, table.a_heavy, table.z_heavy, n_b),
        *(table.m_n / NEUTRON_MASS, n_b),
    ]
    np.savetxt(
        tmp_path / "eos.table", np.transpose(columns, (2, 1, 3, 0)).reshape(-1, len(columns))[: 3 * 66 * 7]
    )
    counts_and_indices = "8 0 2", "1 2 3 4 5 7 11 12 3 4", "2 1", "10 100 999", "1", "10041", "1", "1", "1"
    (tmp_path / "eos.quantities").write_text("".join(f" # a comment\n {x}\n" for x in counts_and_indices))
    return tmp_path / "eos.table"


def test_the_compose_programs_own_table(program_table):
    assert is_3d_table(program_table) and is_3d_table(program_table.parent)
    found = load_table(program_table.parent)
    assert {"mu_e", "cs2", "x_lambda", "z_heavy", "m_n"} <= found.fields.keys()
    for name in found.fields.keys() - {"strangeness"}:
        np.testing.assert_allclose(
            found.fields[name], strange_table().fields[name][:, :3], 1e-9, 1e-9, err_msg=name
        )


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("eos.table", lambda text: text[: text.rindex("\n", 0, -2)], "do not fill a grid of 3 x 66 x 7"),
        ("eos.table", lambda text: text[:-60], "calls for 21"),
        ("eos.quantities", lambda text: text[:40], "not as the CompOSE program writes it"),
        (
            "eos.quantities",
            lambda text: text.replace(" 4 5 7", " 4 6 7"),
            r"lacks the thermodynamic quantities \[5\]",
        ),
    ],
)
def test_damage_to_it_is_named(program_table, name, damage, message):
    path = program_table.with_name(name)
    path.write_text(damage(path.read_text()))
    with pytest.raises(JaxfltError, match=message):
        load_table(program_table)
