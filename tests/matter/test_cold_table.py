import itertools
import warnings

import jax
import numpy as np
import pytest
from cold_samples import JUMP_EDGES, JUMP_MU, JUMP_PRESSURE, crust, smooth, two_phases

from jaxflt import ColdTable, JaxfltError, JaxfltWarning

NAMES = ("n_b", "pressure", "energy_density", "mu_b")
SUBSETS = [names for size in (2, 3, 4) for names in itertools.combinations(NAMES, size)]
COMPLETE_PAIRS = ({"n_b", "energy_density"}, {"mu_b", "pressure"})
ROWS = np.geomspace(0.35, 2.0, 60)
POINTS = 2000


@jax.jit
def evaluate(table, n_b):
    """p, e, mu and cs2. All but p come from differentiating e, as a model does."""
    slope = jax.grad(table.energy_density)
    e, mu, curvature = (jax.vmap(f)(n_b) for f in (table.energy_density, slope, jax.grad(slope)))
    return jax.vmap(table.pressure)(n_b), e, mu, n_b * curvature / mu


def table_of(columns, names, **keys):
    anchor = None
    if len(names) == 2 and set(names) not in COMPLETE_PAIRS:
        other = next(name for name in NAMES if name not in names)
        anchor = {other: columns[other][0]}
    return ColdTable(**{name: columns[name] for name in names}, anchor=anchor, **keys)


def across(table):
    return np.geomspace(*np.array(table.density_range()), POINTS)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_any_columns_give_the_smooth_curve_between_rows(names):
    table = table_of(smooth(ROWS)[0], names)
    n = across(table)
    exact, exact_cs2 = smooth(n)
    p, e, mu, cs2 = evaluate(table, n)
    np.testing.assert_allclose(e, exact["energy_density"], rtol=3e-8)
    np.testing.assert_allclose(mu, exact["mu_b"], rtol=2e-6)
    np.testing.assert_allclose(p, exact["pressure"], atol=1e-2)
    np.testing.assert_allclose(cs2, exact_cs2, rtol=5e-4)
    assert table.jumps.shape == (0, 2)


def test_consistent_rows_come_back_exactly():
    columns = smooth(ROWS)[0]
    nodes = table_of(columns, NAMES[:3]).nodes
    for name in NAMES:
        np.testing.assert_allclose(getattr(nodes, name), columns[name], rtol=1e-12)


def test_rounded_rows_do_not_make_a_sawtooth():
    rounded = {name: [float(f"{x:.5g}") for x in values] for name, values in smooth(ROWS)[0].items()}
    table = table_of(rounded, NAMES[:3])
    n = across(table)
    np.testing.assert_allclose(evaluate(table, n)[3], smooth(n)[1], rtol=0.01)


@pytest.mark.parametrize("names", [NAMES[:3], NAMES[:2], NAMES[1:3]], ids="+".join)
def test_pressure_keeps_its_digits_in_a_crust(names):
    table = table_of(crust(np.geomspace(1e-19, 0.01, 60)), names)  # p / e starts at 7e-14
    n = across(table)
    np.testing.assert_allclose(evaluate(table, n)[0], crust(n)["pressure"], rtol=1e-3)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
@pytest.mark.parametrize("offset", [0.1, 0.6])
def test_a_jump_between_two_rows_is_recovered(names, offset):
    table = table_of(two_phases(JUMP_MU + 6.0 * (np.arange(-25, 35) + offset)), names)
    # Without a third column or a potential, the jump may be anywhere between its two rows.
    placed = len(names) > 2 or set(names) in COMPLETE_PAIRS
    np.testing.assert_allclose(table.jumps, [JUMP_EDGES], atol=1e-4 if placed else 5e-3)
    n = across(table)
    p, _, _, cs2 = evaluate(table, n)
    low, high = table.jumps[0]
    inside = (n > low) & (n < high)
    np.testing.assert_allclose(p[inside], JUMP_PRESSURE, atol=0.02 if placed else 2.0)
    np.testing.assert_allclose(cs2, np.select([inside, n < high], [0, 1 / 3], 1 / 2), rtol=0.01)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_a_jump_given_as_two_rows_stays_one(names):
    mu = JUMP_MU + 6.0 * np.append(np.arange(-25, 1), np.arange(34))
    table = table_of(two_phases(mu, upper=np.arange(60) > 25), names)
    np.testing.assert_allclose(table.jumps, [JUMP_EDGES], atol=1e-4)
    n = across(table)
    p, _, _, cs2 = evaluate(table, n)
    np.testing.assert_allclose(p[(n > 0.501) & (n < 0.699)], JUMP_PRESSURE, atol=1e-6)
    assert cs2.max() < 0.505


@pytest.mark.parametrize("names", [NAMES[:3], ("n_b", "energy_density")], ids="+".join)
def test_a_plateau_that_spans_rows_is_flat_and_does_not_ring(names):
    n = np.linspace(0.355, 1.2, 60)
    mu = JUMP_MU * np.select([n < 0.5, n > 0.7], [(n / 0.5) ** (1 / 3), (n / 0.7) ** (1 / 2)], 1.0)
    p = two_phases(mu)["pressure"]
    table = table_of({"n_b": n, "pressure": p, "energy_density": n * mu - p}, names)
    np.testing.assert_allclose(table.jumps, [JUMP_EDGES], atol=n[1] - n[0])
    assert evaluate(table, across(table))[3].max() < 0.6


@pytest.mark.parametrize("seed", range(8))
def test_rough_tables_stay_convex_and_obey_the_first_law(seed):
    rng = np.random.default_rng(seed)
    n = 0.1 * np.exp(np.cumsum(rng.uniform(0.002, 0.1, 60)))
    rise = n * rng.lognormal(0.0, 1.5, 60) * (rng.random(60) > 0.1)
    table = ColdTable(n_b=n, pressure=np.cumsum(rise), anchor={"mu_b": 940.0})
    rows = np.resize(n, POINTS)
    np.testing.assert_allclose(evaluate(table, rows)[0], np.resize(np.cumsum(rise), POINTS), rtol=1e-8)
    n = across(table)
    p, e, mu, cs2 = evaluate(table, n)
    assert cs2.min() >= -1e-12 and np.diff(p).min() >= -1e-10
    np.testing.assert_allclose(p + e, n * mu, rtol=1e-12)
    secant = np.diff(e) / np.diff(n)
    assert np.all((secant >= mu[:-1] - 1e-6) & (secant <= mu[1:] + 1e-6))


def test_values_are_finite_outside_the_range():
    table = table_of(smooth(ROWS)[0], NAMES[:3])
    assert np.isfinite(evaluate(table, np.geomspace(1e-12, 1e3, POINTS))).all()
    np.testing.assert_allclose(table.density_range(), ROWS[[0, -1]])


def test_order_and_repeats_do_not_matter():
    columns = smooth(ROWS)[0]
    shuffled = np.random.default_rng(0).permutation(np.append(np.arange(60), [3, 3, 59]))
    table = table_of({name: values[shuffled] for name, values in columns.items()}, NAMES[:3])
    np.testing.assert_array_equal(table.spline.pieces, table_of(columns, NAMES[:3]).spline.pieces)


def test_rows_at_negative_pressure_give_way_to_the_surface():
    with pytest.warns(JaxfltWarning, match="negative pressure"):
        table = table_of(smooth(np.geomspace(0.2, 2.0, 70))[0], NAMES[:3])
    surface = smooth(float(table.nodes.n_b[0]))[0]
    assert table.nodes.pressure[0] == 0 and abs(surface["pressure"]) < 0.01
    assert table.nodes.energy_density[0] == pytest.approx(surface["energy_density"], rel=1e-6)


def test_an_anchor_can_sit_at_any_row():
    columns = smooth(ROWS)[0]
    pair = {name: columns[name] for name in ("pressure", "energy_density")}
    table = ColdTable(**pair, anchor={"mu_b": columns["mu_b"][40], "pressure": columns["pressure"][40]})
    np.testing.assert_allclose(table.nodes.n_b, ROWS, rtol=1e-9)
    with pytest.raises(JaxfltError, match="No row has"):
        ColdTable(**pair, anchor={"mu_b": 1200.0, "pressure": columns["pressure"][40:42].mean()})


def test_of_three_disagreeing_columns_p_of_e_is_kept_unless_trust_chooses():
    columns = {name: smooth(ROWS)[0][name] for name in NAMES[:3]}
    columns["energy_density"] = columns["energy_density"] + 15 * ROWS**2
    with pytest.warns(JaxfltWarning, match="Kept energy_density and pressure, which moves n_b by"):
        tables = {("pressure", "energy_density"): ColdTable(**columns)}
    for trust, table in [*tables.items(), *((t, ColdTable(**columns, trust=t)) for t in SUBSETS[:2])]:
        for name in trust:
            np.testing.assert_allclose(getattr(table.nodes, name), columns[name], rtol=1e-12)
    np.testing.assert_allclose(table.nodes.pressure, columns["pressure"] + 15 * ROWS**2, atol=0.005)


@pytest.mark.parametrize("odd", NAMES)
def test_of_four_columns_the_odd_one_is_named_and_replaced(odd):
    exact = smooth(ROWS)[0]
    with pytest.warns(JaxfltWarning, match=f"^{odd} disagrees.* moves by up to"):
        nodes = ColdTable(**exact | {odd: exact[odd] * (1 + 0.01 * ROWS)}).nodes
    for name in NAMES:
        np.testing.assert_allclose(getattr(nodes, name), exact[name], rtol=1e-9)


JUMP_ROWS = {
    "between two rows": two_phases(JUMP_MU + 6.0 * (np.arange(-25, 35) + 0.6)),
    "as two rows": two_phases(
        JUMP_MU + 6.0 * np.append(np.arange(-25, 1), np.arange(34)), np.arange(60) > 25
    ),
}


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
@pytest.mark.parametrize("jump", JUMP_ROWS)
@pytest.mark.parametrize("min_density", [0.5, 0.6, 0.7, 0.7004])
def test_min_density_in_a_jump_selects_the_dense_branch(names, jump, min_density):
    nodes = table_of(JUMP_ROWS[jump], names, min_density=min_density).nodes
    placed = len(names) > 2 or set(names) in COMPLETE_PAIRS or jump == "as two rows"
    assert nodes.n_b[0] == pytest.approx(JUMP_EDGES[1], abs=1e-4 if placed else 5e-3)
    exact = two_phases(np.asarray(nodes.mu_b), upper=True)
    np.testing.assert_allclose(nodes.n_b, exact["n_b"], rtol=1e-4 if placed else 2e-3)
    assert nodes.n_b[-1] == pytest.approx(JUMP_ROWS[jump]["n_b"][-1], rel=1e-3)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_min_density_elsewhere_starts_at_the_next_row(names):
    nodes = table_of(smooth(ROWS)[0], names, min_density=0.6).nodes
    np.testing.assert_allclose(nodes.n_b, ROWS[ROWS > 0.6], rtol=1e-5)


@pytest.mark.parametrize("names", [NAMES, NAMES[:3], NAMES[1:], ("n_b", "energy_density")], ids="+".join)
def test_faults_below_min_density_do_not_matter(names):
    columns = {name: values.copy() for name, values in JUMP_ROWS["between two rows"].items()}
    columns["pressure"][:15] = np.linspace(40, -5, 15)
    columns["energy_density"][:15] *= 0.5
    nodes = table_of(columns, names, min_density=0.6).nodes
    np.testing.assert_allclose(nodes.n_b, np.append(0.7, columns["n_b"][25:]), rtol=1e-6)


def test_a_stray_row_is_left_out_with_a_warning():
    columns = smooth(ROWS)[0]
    columns["pressure"][30] *= 2
    with pytest.warns(JaxfltWarning, match="Left out 1 row where"):
        np.testing.assert_allclose(table_of(columns, NAMES[:3]).nodes.n_b, np.delete(ROWS, 30), rtol=1e-12)


GOOD = {name: smooth(ROWS)[0][name] for name in NAMES[:3]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pressure": None, "energy_density": None}, "at least two"),
        ({"n_b": ROWS[:-1]}, "one length"),
        ({"n_b": np.where(ROWS > 1, np.nan, ROWS)}, "nan in row 37"),
        ({"n_b": None}, "anchor"),
        ({"n_b": None, "anchor": {"n_b": -1.0}}, "positive"),
        ({"n_b": None, "anchor": {"n_b": 35.0}}, "anchor is wrong"),
        ({"n_b": None, "anchor": {"nb": 0.35}}, "Did you mean 'n_b'"),
        ({"anchor": {"mu_b": 930.0}}, "Remove the anchor"),
        ({"min_density": 1.99}, "leaves 1 rows.* ends at 2 fm"),
        ({"min_density": -1.0}, "positive density"),
        ({"trust": ["n_b", "mu_b"]}, "trust must name"),
        ({"pressure": GOOD["pressure"] / 197.3}, "first law"),
        ({"n_b": ROWS / 0.16}, "energy per baryon"),
        ({"pressure": -GOOD["pressure"]}, "Only 0"),
        ({"n_b": None, "pressure": 50 + 40 * np.sin(9 * ROWS), "anchor": {"n_b": 0.35}}, "stable branch"),
    ],
)
def test_bad_columns_name_their_cause(changes, message):
    with warnings.catch_warnings(), pytest.raises(JaxfltError, match=message):
        warnings.simplefilter("ignore", JaxfltWarning)
        ColdTable(**(GOOD | changes))


def test_traced_columns_point_to_cold_function():
    with pytest.raises(JaxfltError, match="ColdFunction"):
        jax.jit(lambda e: ColdTable(n_b=ROWS, energy_density=e))(GOOD["energy_density"])
