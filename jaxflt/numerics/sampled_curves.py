"""Integrals and slopes of a rising curve that is known only at rows. NumPy: this runs once, on loading.

Between rows the curve is taken to be y = a + b x^gamma. That is exact for a polytrope and for a constant
sound speed, so one rule serves a crust that spans decades and a self-bound surface where p -> 0.
"""

import bisect
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import exprel

Column: TypeAlias = Float[np.ndarray, " _"]
Mask: TypeAlias = Bool[np.ndarray, " _"]
Indices: TypeAlias = Int[np.ndarray, " _"]

JUMP_CONTRAST = 4.0  # an interval this much softer than both its neighbours holds a jump
_ROUNDING = 1e-13
_GAMMA_ROUNDING = 1e-5
_KINK_CONTRAST = 100.0  # gamma changes this much faster at a kink than beside it


def bisect_increasing(
    function: Callable[[Column], Column], target: Column, low: float, high: float, *, halvings: int = 55
) -> Column:
    """Bisect for where an elementwise rising function equals `target`, or else return the nearer bound.

    This is for NumPy. `bracketed_root` would compile for 0.3 s or more at each new length of a file.
    """
    below, above = np.full(target.shape, low), np.full(target.shape, high)
    for _ in range(halvings):
        middle = (below + above) / 2
        short = function(middle) < target
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    return (below + above) / 2


def find_jumps(x: Column, y: Column) -> Mask:
    """Mark the intervals over which x jumps at constant, or nearly constant, y."""
    slope = np.diff(y) / np.diff(np.log(x))
    neighbours = np.minimum(np.append(slope[1:], 0.0), np.append(0.0, slope[:-1]))
    return (slope <= 0) | (JUMP_CONTRAST * slope < neighbours)


def mean_power(x: Column, y: Column, power: int, *, claimed: Column | None = None) -> Column:
    """The mean of x^power with respect to y over each interval.

    A `claimed` mean, known from other data, is kept wherever the rows are too coarse to contradict it.
    """
    width, jumps = np.diff(np.log(x)), find_jumps(x, y)
    ends = np.stack([x[:-1], x[1:]]) ** float(power)

    def mean(exponent: Column) -> Column:
        growth = np.clip(exponent * width, -40, 40)
        return ends[0] * exprel(growth + power * width) / exprel(growth)

    left, right = _exponents(width, np.diff(y), jumps)
    # The nearer estimate of gamma has more weight. A kink gives an extreme gamma, which gets little.
    nearness = np.stack([np.append(width[1:], width[-1]), np.append(width[0], width[:-1])]) + width / 2
    weights = nearness / (1 + (3 * width * (np.stack([left, right]) - 1.5)) ** 2) ** 2
    estimate = np.where(jumps, ends.mean(axis=0), mean(np.average([left, right], axis=0, weights=weights)))

    # Where a kink stands out from smooth rows, no stencil crosses it (as in ENO interpolation).
    change = np.where(widen(jumps), np.nan, np.abs(right - left).clip(_GAMMA_ROUNDING))
    change = np.pad(change, 2, constant_values=np.nan)
    change[[2, -3]] = np.nan  # an end interval has only one gamma
    far_below, below, own, above, far_above = np.lib.stride_tricks.sliding_window_view(change, len(width))
    from_left, from_right = own > _KINK_CONTRAST * below, own > _KINK_CONTRAST * above
    at = np.flatnonzero(np.minimum(below, above) > _KINK_CONTRAST * np.maximum(far_below, far_above))
    estimate[at] = _mean_across_kinks(x, y, power, at, left[at - 1], right[at + 1], otherwise=estimate[at])
    estimate = np.select(
        [from_left & ~from_right, from_right & ~from_left], [mean(left), mean(right)], estimate
    )
    if claimed is None:
        return estimate
    uncertainty = widen(np.abs(mean(left) - mean(right)) / np.ptp(ends, axis=0).clip(1e-300)) * np.ptp(
        ends, axis=0
    )
    possible = (claimed > ends.min(axis=0)) & (claimed < ends.max(axis=0))
    likely = (np.abs(claimed - estimate) <= 2 * uncertainty) | jumps | widen(np.diff(y) <= 0) | (len(x) < 4)
    return np.where(possible & likely, claimed, estimate)


def _mean_across_kinks(
    x: Column, y: Column, power: int, at: Indices, left: Column, right: Column, *, otherwise: Column
) -> Column:
    """Return the mean of x^power over the intervals `at`, with each side continued to where the two meet.

    `left` and `right` are the gammas of the two sides. If they do not meet, the result is `otherwise`.
    """
    rows, outer, gamma = np.stack([at, at + 1]), np.stack([at - 1, at + 2]), np.stack([left, right])
    width, back = np.log(x[at + 1] / x[at]), np.log(x[outer] / x[rows])
    slope = (y[outer] - y[rows]) / (back * exprel(gamma * back))  # dy / d ln x at both rows

    def integrals(split: Column, k: int) -> Column:
        """Return the integral of x^k dy, for a kink at this fraction of the width."""
        span = np.stack([split, split - 1]) * width
        return np.sum(x[rows] ** float(k) * slope * np.abs(span) * exprel((gamma + k) * span), axis=0)

    rise, all_right, all_left = y[at + 1] - y[at], integrals(0 * width, 0), integrals(0 * width + 1, 0)
    sign = np.sign(all_left - all_right)
    split = bisect_increasing(lambda fraction: sign * integrals(fraction, 0), sign * rise, 0.0, 1.0)
    return np.where((rise - all_left) * (rise - all_right) < 0, integrals(split, power) / rise, otherwise)


def _exponents(width: Column, rise: Column, jumps: Mask) -> tuple[Column, Column]:
    """Each interval's gamma, from the row before it and from the row after it. No stencil crosses a jump."""
    before, after = width[:-1], width[1:]
    span = before + after
    usable = ~(jumps[:-1] | jumps[1:])
    ratio = np.where(usable, rise[1:], 1.0) / np.where(usable, rise[:-1], 1.0) * before / after
    growth = bisect_increasing(
        lambda g: exprel(g * after / span) / exprel(-g * before / span), ratio, -80, 80
    )
    at_rows = np.concatenate([[np.nan], np.where(usable, growth / span, np.nan), [np.nan]])
    left, right = at_rows[:-1], at_rows[1:]
    left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
    return np.nan_to_num(left, nan=1.5), np.nan_to_num(right, nan=1.5)


def widen(values: np.ndarray) -> np.ndarray:
    """The largest of each value and its two neighbours."""
    padded = np.pad(values, 1, mode="edge")
    return np.maximum(values, np.maximum(padded[:-2], padded[2:]))


def straight_rows(x: Column, y: Column) -> Mask:
    """The inner rows of a convex curve that lie on the line through their neighbours."""
    step = np.diff(x)
    return np.diff(np.diff(y) / step) <= _ROUNDING * np.abs(y[1:-1]) / np.minimum(step[:-1], step[1:])


def convex_slopes(x: Column, y: Column) -> Column:
    """dy/dx at three or more rows of a convex curve. Each lies between the secants on its two sides."""
    step = np.diff(x)
    secant = np.diff(y) / step
    bend, straight = np.diff(secant).clip(0), straight_rows(x, y)

    # About each inner row y'' ~ x^k, with k from the neighbouring second differences.
    curvature = np.where(straight, np.nan, bend) / (step[:-1] + step[1:])
    trend = np.nan_to_num(np.diff(np.log(curvature)) / np.diff(np.log(x[:-2] + x[1:-1] + x[2:])))
    trend = np.pad(trend, 1, mode="edge") if len(trend) else np.zeros(2)
    product = (trend[:-1] * trend[1:]).clip(0)
    k = 2 * product / np.where(product > 0, trend[:-1] + trend[1:], 1.0)

    points, weights = np.polynomial.legendre.leggauss(8)
    points, weights = (points + 1) / 2, weights / 2

    def moments(outer: Column) -> tuple[Column, Column]:
        """How far the secant towards `outer` lies from the slope at the inner row, and at the outer one."""
        place = x[1:-1, None] + (outer - x[1:-1])[:, None] * points
        shape = np.exp(np.clip(k[:, None] * np.log(place / x[1:-1, None]), -20, 20))
        length = np.abs(outer - x[1:-1])
        return length * (shape @ (weights * (1 - points))), length * (shape @ (weights * points))

    (below, far_below), (above, far_above) = moments(x[:-2]), moments(x[2:])
    scale = bend / (below + above)
    first, last = secant[0] - scale[0] * far_below[0], secant[-1] + scale[-1] * far_above[-1]
    slopes = np.concatenate([[first], secant[:-1] + scale * below, [last]])
    for row in np.flatnonzero(straight) + 1:
        slopes[row - 1 : row + 2] = slopes[row - 1] if row > 1 and straight[row - 2] else secant[row]
    return slopes


def curvature_ratio(x: Column, y: Column) -> tuple[Column, Column]:
    """The rise of y' over each interval, extrapolated from outside it, over the rise that y'' predicts.

    The two results use y'' on the left and on the right. They are near 1 on a smooth curve, near 0 along a
    straight stretch, large at a kink, and NaN at the ends.
    """
    step = np.diff(x)
    secant = np.diff(y) / step
    curvature = (2 * np.diff(secant) / (step[:-1] + step[1:])).clip(1e-100)
    left, right = curvature[:-3], curvature[3:]
    rise = secant[3:-1] - right * step[3:-1] / 2 - secant[1:-3] - left * step[1:-3] / 2
    contrast = np.full((2, len(step)), np.nan)
    contrast[:, 2:-2] = rise / (step[2:-2] * np.stack([left, right]))
    return contrast[0], contrast[1]


def ends_in_a_kink(x: Column, y: Column) -> bool:
    """Whether the last of five rows breaks with the others' trend, both as a line and as a power law."""
    with np.errstate(all="ignore"):
        slopes = np.stack([np.diff(y) / np.diff(x), np.diff(np.log(y.clip(0))) / np.diff(np.log(x))])
        line, power = np.abs(np.diff(np.log(slopes.clip(0))))
    is_plateau = abs(slopes[0, -1]) <= 1e-6 * slopes[0, -2]
    is_smooth = np.minimum(line[:-1], power[:-1]).max() < min(line[-1], power[-1]) / 10
    return bool(is_smooth and not is_plateau and min(line[-1], power[-1]) > np.log(2))


def monotonic_rows(x: Column, y: Column) -> Indices:
    """The largest set of rows along which y never falls.

    Where either of two rows could be dropped, the one further from the curve through its neighbours is.
    """
    kept = _longest_rising(y)
    for row in np.setdiff1d(np.arange(len(y)), kept)[:100] if len(kept) > 3 else ():
        after = int(np.searchsorted(kept, row))
        for place in {max(after - 1, 0), min(after, len(kept) - 1)}:
            others = np.delete(kept, place)
            if np.all(y[others[:place][-1:]] <= y[row]) and np.all(y[row] <= y[others[place:][:1]]):
                ends = others[np.clip(place, 1, len(others) - 1) + np.array([-1, 0])]
                if _distance_from_curve(x, y, row, ends) < _distance_from_curve(x, y, kept[place], ends):
                    kept[place] = row
                    break
    return kept


def _distance_from_curve(x: Column, y: Column, row: int, ends: Indices) -> float:
    """The relative distance of a row from the line, or the power law, through two others."""
    with np.errstate(all="ignore"):
        points = np.stack([x[[*ends, row]], y[[*ends, row]]])
        line, power = (
            b[0] + (b[1] - b[0]) * (a[2] - a[0]) / (a[1] - a[0]) for a, b in (points, np.log(points))
        )
        return float(
            np.nan_to_num(np.abs(np.log(np.array([line, np.exp(power)]) / y[row])), nan=np.inf).min()
        )


def _longest_rising(values: Column) -> Indices:
    """The largest set of rows along which `values` never falls."""
    tails: list[float] = []
    tail_rows: list[int] = []
    previous = []
    for row, value in enumerate(values.tolist()):
        length = bisect.bisect_right(tails, value)
        previous.append(tail_rows[length - 1] if length else -1)
        tails[length : length + 1], tail_rows[length : length + 1] = [value], [row]
    kept = [tail_rows[-1]]
    while previous[kept[-1]] >= 0:
        kept.append(previous[kept[-1]])
    return np.array(kept[::-1])
