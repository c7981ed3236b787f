"""The cold spline meets its rows and stays convex, and its cs2 does not overshoot beside a kink."""

import jax
import numpy as np
import pytest
from cold_samples import smooth
from scipy.special import exprel
from typer.testing import CliRunner

import jaxflt
from jaxflt.cli import app
from jaxflt.numerics.convex_spline import ConvexSpline, Knots

POINTS = 4000


@jax.jit
def evaluate(spline, n):
    (p, e, mu), (_, _, curvature) = jax.jvp(jax.vmap(spline), (n,), (np.ones(n.shape),))
    return p, e, mu, n * curvature / mu


def between(rows, points=POINTS):
    return np.exp(
        np.interp(np.linspace(1e-9, len(rows) - 1 - 1e-9, points), np.arange(len(rows)), np.log(rows))
    )


def knots(n, p, e):
    rise = np.diff(p)
    mean_density = rise / np.where(rise > 0, np.diff((e + p) / n), 1.0)
    return Knots(n, p, e, np.where(rise > 0, (mean_density - n[:-1]) / np.diff(n), 0.5))


def segments(n, edges, cs2):
    """Return n, p and e of matter that has each constant cs2 between two of the densities `edges`."""
    width = np.log(np.clip(n[:, None], edges[:-1], edges[1:]) / edges[:-1])
    mu = 960.0 * np.exp(np.append(0.0, np.cumsum(cs2 * np.diff(np.log(edges)))))[:-1]
    p = 2.0 + np.sum(edges[:-1] * mu * cs2 * width * exprel((1 + cs2) * width), axis=1)
    return n, p, n * 960.0 * np.exp(width @ cs2) - p


def cs2_of(table):
    n = between(np.asarray(table.nodes.n_b))
    return n, np.asarray(evaluate(table.spline.padded(), n)[3])


@pytest.mark.parametrize("highest", [1.0, 0.6, 1 / 3])
def test_random_kinks_stay_within_the_highest_cs2(highest):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        n = 0.15 * np.exp(np.cumsum(rng.uniform(0.2, 1.0, 30)) * rng.choice([0.01, 0.05, 0.15]))
        inner = np.append(rng.uniform(n[0], n[-1], 4), rng.choice(n[1:-1], 2, replace=False))
        cs2 = highest * rng.choice([0.0, 1.0, 1.0, *rng.uniform(0.05, 1.0, 3)], 7)
        n, p, e = segments(n, np.sort([n[0], *inner, n[-1]]), cs2)
        spline = ConvexSpline(knots(n, p, e), highest_cs2=highest).padded()

        found = evaluate(spline, between(n))[3]
        assert found.min() >= -1e-12 and found.max() <= highest + 1e-6, seed
        for side in (0.0, np.inf):
            at_rows = evaluate(spline, np.resize(np.nextafter(n, side), POINTS))
            np.testing.assert_allclose(np.array(at_rows)[:3, :30], [p, e, (e + p) / n], rtol=1e-12)
        breaks = np.resize(spline.breaks, POINTS)
        left, right = (evaluate(spline, x)[:3] for x in (np.nextafter(breaks, 0), breaks))
        np.testing.assert_allclose(left, right, rtol=1e-8, err_msg=str(seed))


@pytest.mark.parametrize("place", [0.0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("cs2", [(0.1, 0.6), (0.6, 0.1), (0.6, 0.0), (0.0, 0.6), (0.5, 0.6)])
def test_a_kink_far_below_the_limit_does_not_overshoot(cs2, place):
    n = np.linspace(0.2, 0.8, 25)
    rows = segments(n, np.array([0.2, n[12] + 0.025 * place, 0.8]), np.array(cs2))
    assert evaluate(ConvexSpline(knots(*rows)).padded(), between(n))[3].max() < 0.615


@pytest.mark.parametrize("pair", [("pressure", "energy_density"), ("n_b", "pressure")], ids="+".join)
@pytest.mark.parametrize("place", [0.0, 0.03, 0.5, 0.97])
@pytest.mark.parametrize("cs2", [(0.3, 1.0), (1.0, 0.3), (0.9, 1.0)])
def test_two_columns_with_a_kink_at_the_causal_limit_stay_causal(cs2, place, pair):
    n = np.linspace(0.2, 0.8, 25)
    rows = segments(n, np.array([0.2, n[12] + 0.025 * place, 0.8]), np.array(cs2))
    columns = dict(zip(("n_b", "pressure", "energy_density"), rows, strict=True))
    table = jaxflt.ColdTable(**{name: columns[name] for name in pair}, anchor={"mu_b": 960.0})
    np.testing.assert_allclose(table.nodes[:3], rows, rtol=1e-9)
    assert cs2_of(table)[1].max() < 1 + 1e-6


def test_rows_that_need_more_than_the_limit_are_met():
    n = np.linspace(0.2, 0.8, 25)
    n, p, e = segments(n, np.array([0.2, n[12] + 0.01, n[13], 0.8]), np.array([0.5, 1.2, 0.5]))
    assert np.max(np.diff(p) / np.diff(e)) < 1
    spline = ConvexSpline(knots(n, p, e)).padded()
    found = evaluate(spline, between(n))
    assert 1.05 < found[3].max() < 1.2
    assert np.diff(found[0]).min() > 0 and np.max(np.diff(found[0]) / np.diff(found[1])) < 1.2


def test_a_smooth_peak_between_rows_stays_smooth():
    def cs2(n):
        return 0.2 + 0.6 * np.exp(-(((n - 0.51) / 0.1) ** 2))

    n, edges = np.linspace(0.2, 0.8, 25), np.linspace(0.2, 0.8, 4801)
    spline = ConvexSpline(knots(*segments(n, edges, cs2((edges[1:] + edges[:-1]) / 2))))
    found = evaluate(spline.padded(), between(n))[3]
    np.testing.assert_allclose(found, cs2(between(n)), atol=7e-3)
    assert np.abs(np.diff(found)).max() < 1.5e-3  # the formula's largest step is 8e-4


@pytest.mark.parametrize(("rows", "pieces"), [(20, 1024), (341, 1024), (342, 2048)])
def test_padding_changes_no_value(rows, pieces):
    spline = jaxflt.ColdTable(**smooth(np.geomspace(0.35, 2.0, rows))[0]).spline
    assert spline.padded().pieces.shape == (pieces, 6)
    n = np.append(np.geomspace(0.1, 5.0, 500), [0.35, 2.0])
    np.testing.assert_array_equal(evaluate(spline.padded(), n), evaluate(spline, n))


def test_the_peak_before_a_kink_is_that_of_the_formula(faults):
    n, cs2 = cs2_of(jaxflt.load_cold(faults / "stars" / "causal_kink.csv"))
    assert cs2.max() == pytest.approx(0.97, abs=0.005)
    assert np.all((cs2[n > 0.3751] > 0.4) & (cs2[n > 0.3751] < 0.6))


def test_a_phase_at_the_causal_limit_is_continued_to_its_jump_at_that_limit(faults):
    table = jaxflt.load_cold(faults / "stars" / "causal_css.csv", anchor={"mu_b": 930.5})
    n, cs2 = cs2_of(table)
    np.testing.assert_allclose(cs2[n > table.jumps[-1, 1]], 1.0, atol=1e-6)


@pytest.mark.unoptimised
@pytest.mark.parametrize("name", ["causal_kink.csv", "causal_css.csv"])
@pytest.mark.long
def test_stars_of_causal_rows_are_not_called_acausal(faults, name, recwarn):
    result = CliRunner().invoke(app, ["stars", str(faults / "stars" / name)], catch_exceptions=False)
    assert result.exit_code == 0
    assert "faster than light" not in result.output + "".join(str(w.message) for w in recwarn)


@pytest.mark.filterwarnings("ignore::jaxflt.JaxfltWarning")
@pytest.mark.parametrize(
    ("name", "below", "highest"),
    [("ZL_vMIT.dat", 1.2, 0.69), ("QHC18.txt", 0.21, 0.125), ("DD2F-SF.lorene", 9, 1.1)],
)
def test_published_hybrids_do_not_overshoot_beside_their_jumps(published, name, below, highest):
    n, cs2 = cs2_of(jaxflt.load_cold(published / "stars" / name))
    assert cs2[n < below].max() < highest
