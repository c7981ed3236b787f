import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxflt.numerics import broadcasting
from jaxflt.numerics.compaction import updated_where
from jaxflt.numerics.elementary import cbrt, cubic_root
from jaxflt.numerics.implicit import in_forward_mode, solve_linear, stationary_value
from jaxflt.numerics.roots import bracketed_root, frozen, iterate, with_slope


def test_fast_functions_keep_double_precision():
    x = 10 ** np.random.default_rng(0).uniform(-36, 36, 5000)
    np.testing.assert_allclose(jax.jit(cbrt)(x), np.cbrt(x), rtol=2e-15)
    linear, value = x[:2500] ** 0.3, x[2500:] ** 0.4 * (-1) ** np.arange(2500)
    root = jax.jit(cubic_root)(linear, value)
    np.testing.assert_allclose(root**3 + linear * root, value, rtol=1e-14)


@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: jnp.arctan(40 * (x - 2)), 2.0),  # Newton's method alone diverges
        (lambda x: jnp.sign(x - 0.3) + 0.01 * x, 0.3),
        (lambda x: jnp.where(x < 2.5, jnp.arctan(40 * (x - 2)), jnp.nan), 2.0),
        (lambda x: x + 20, None),
    ],
)
def test_bracketed_root(function, root):
    found, converged = bracketed_root(with_slope(function), -5.0, -10.0, 10.0, tolerance=1e-8)
    assert converged == (root is not None)
    assert found == pytest.approx(-10.0 if root is None else root, abs=1e-11)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.where(x < 1, x - 3, jnp.nan),
        lambda x: jnp.where(x > -7, x + 9, jnp.nan),
        lambda x: -1 - jnp.sqrt(-5 - x),  # the slope is infinite at the guess
        lambda x: x * jnp.nan,
    ],
)
def test_the_edge_of_a_nan_region_is_no_root(function):
    assert not bracketed_root(with_slope(function), -5.0, -10.0, 10.0, tolerance=1e-8)[1]


def test_stationary_value_has_every_derivative():
    def legendre_transform(a):  # of exp: a ln a - a
        return stationary_value(lambda x, a: a * x[0] - jnp.exp(x[0]), (jnp.log(frozen(a)),), a)

    derivative = legendre_transform
    for expected in (np.log(2), 1 / 2, -1 / 4, 2 / 8):
        derivative = jax.grad(derivative)
        assert jax.jit(derivative)(2.0) == pytest.approx(expected, rel=1e-14)


def test_small_linear_solve_matches_lapack():
    random = np.random.default_rng(2)
    matrix, vector = random.normal(size=(4, 4)) + 4 * np.eye(4), random.normal(size=4)
    np.testing.assert_allclose(solve_linear(matrix, vector), np.linalg.solve(matrix, vector), rtol=1e-13)


@pytest.mark.parametrize(
    "shapes", [((23,), ()), ((7, 1, 1), (5, 3)), ((2, 1), (1, 31)), ((9, 1), (8,)), ((0,), ())]
)
def test_tiles_that_do_not_divide_the_axis(monkeypatch, shapes):
    monkeypatch.setattr(broadcasting, "_CPU_SCRATCH_BYTES", 6)
    a, b = (np.random.default_rng(3).random(shape) for shape in shapes)

    def evaluate(scale):
        return broadcasting.over_points(lambda s, x, y: jnp.stack([s * x * y, x + y]), scale, a, b)

    np.testing.assert_allclose(evaluate(jnp.float64(2)), np.stack([2 * a * b, a + b], -1), rtol=1e-15)
    assert jax.grad(lambda scale: evaluate(scale).sum())(2.0) == pytest.approx(np.sum(a * b))


@pytest.mark.parametrize("size", [1, 300, 20_001])  # the last is listed by pages
def test_only_the_wanted_rows_are_updated_and_each_once(size):
    update = jax.jit(lambda *arrays: updated_where(arrays[0], jnp.add, *arrays[1:], batch=64))
    random = np.random.default_rng(size)
    rows, amounts = random.normal(size=(2, size, 3))
    for wanted in *(random.random(size) < share for share in (0, 1e-4, 0.3, 1)), np.arange(size) == size - 1:
        np.testing.assert_array_equal(update(wanted, rows, amounts), rows + wanted[:, None] * amounts)


def test_forward_mode_keeps_second_derivatives_and_passes_flags():
    def function(x, y):
        return x**3 * y**2, x > y

    hessian = jax.hessian(lambda point: in_forward_mode(function, *point)[0])(jnp.array([2.0, 3.0]))
    np.testing.assert_allclose(hessian, [[108, 72], [72, 16]], rtol=1e-14)


def test_an_iteration_may_take_hundreds_of_steps():
    count, done = iterate(lambda count: (count + 1, count < 0), jnp.int32(0), max_steps=300)
    assert count == 300 and not done
