"""A limiter for cs2 = d ln mu / d ln n between the rows of a cold table, like a slope limiter at a shock.

An interpolant that is smooth across a kink overshoots beside it. The secants dp/de of the rows give a bound
for each interval, and two constant sound speeds meet both of its rows without exceeding that bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .sampled_curves import Column, bisect_increasing, widen

_TREND_ROWS = 3  # a kink between two rows changes two differences of the secants, so a trend takes three
# The least fraction of an interval for the lower cs2. Less would barely lower the other, and resemble a jump.
_SOFT_FRACTION = 0.25


class Intervals(NamedTuple):
    """What two neighbouring rows fix about the matter between them."""

    width: Column  # the rise of ln n
    rise: Column  # the rise of ln mu
    mean_density: Column  # delta(p) / delta(mu), over the lower row's n


class TwoSpeeds(NamedTuple):
    """One constant cs2 over the first `split` of each interval's ln n, and another over the rest."""

    split: Column
    first: Column
    second: Column


def local_bound(n: Column, secant: Column) -> Column:
    """The highest cs2 that the secants dp/de in and around each interval suggest for it.

    It is the largest of three neighbouring secants, and of the interval's own continued to either row as a
    power of n. The power is the least of the last three on the way there (minmod), and zero across a jump.
    """
    width = np.diff(np.log(n))
    power = np.diff(np.log(np.where(secant > 0, secant, np.nan))) / ((width[:-1] + width[1:]) / 2)
    padded = np.pad(np.nan_to_num(power), _TREND_ROWS, constant_values=np.nan)
    trends = np.lib.stride_tricks.sliding_window_view(padded, _TREND_ROWS)
    from_below, from_above = trends[: len(secant)], -trends[_TREND_ROWS:]
    growth = np.fmax(*(np.fmin.reduce(side, axis=1) for side in (from_below, from_above)))
    continued = secant * np.exp(np.nan_to_num(growth * width / 2).clip(0, 1))
    return np.maximum(widen(secant), continued)


def mean_density(width: Column, cs2: Column) -> Column:
    """Return delta(p) / delta(mu) over the first n, where ln n grows by `width` at constant cs2."""
    return exprel((1 + cs2) * width) / exprel(cs2 * width)


def two_speeds(intervals: Intervals, bound: Column, limit: Column) -> TwoSpeeds:
    """Meet both rows of each interval with two sound speeds, of which the higher is `bound`.

    With w the width in ln n of each part, and m its mean density, the rows require

        cs2_1 w_1 + cs2_2 w_2 = delta(ln mu),        m_1 delta(mu_1) + m_2 delta(mu_2) = delta(p).

    The higher speed rises above `bound` if the softer part would otherwise be very narrow. It rises above
    `limit` only if no convex curve through the rows stays below that.
    """
    width, rise, target = intervals
    average = rise / width
    soft_first = target > mean_density(width, average)

    def speeds(fraction: Column, rise_fraction: Column) -> TwoSpeeds:
        """The two speeds, if the softer part takes these fractions of the rise in ln n and in ln mu."""
        soft, stiff = average * rise_fraction / fraction, average * (1 - rise_fraction) / (1 - fraction)
        return TwoSpeeds(*np.where(soft_first, [fraction, soft, stiff], [1 - fraction, stiff, soft]))

    def residual(fraction: Column, rise_fraction: Column) -> Column:
        """The error in delta(p) / delta(mu), signed to be positive if the two speeds differ too much."""
        split, first, second = speeds(fraction, rise_fraction)
        lower, upper = split * width, (1 - split) * width
        below = np.expm1(first * lower) * mean_density(lower, first)
        above = np.exp((1 + first) * lower) * np.expm1(second * upper) * mean_density(upper, second)
        return np.where(soft_first, 1, -1) * ((below + above) / np.expm1(rise) - target)

    zero, bracket = np.zeros(len(width)), (1e-9, 1 - 1e-9)
    narrowest = bisect_increasing(
        lambda fraction: residual(fraction, zero), zero, *bracket
    )  # with cs2 = 0 in it
    wide = np.maximum(narrowest, _SOFT_FRACTION)
    rise_fraction = wide * bisect_increasing(
        lambda softness: -residual(wide, softness * wide), zero, 0.0, 1.0
    )
    lowest_cs2, wide_cs2 = average / (1 - narrowest), average * (1 - rise_fraction) / (1 - wide)
    stiff = np.minimum(
        np.maximum(bound, wide_cs2), limit + (lowest_cs2 - limit).clip(0) / (1 - _SOFT_FRACTION)
    )

    def rise_fraction_at(fraction: Column) -> Column:
        return (1 - stiff / average * (1 - fraction)).clip(0)

    def fraction_at(t: Column) -> Column:
        return narrowest + t * (bracket[1] - narrowest)

    t = bisect_increasing(
        lambda x: -residual(fraction_at(x), rise_fraction_at(fraction_at(x))), zero, 0.0, 1.0
    )
    return speeds(fraction_at(t), rise_fraction_at(fraction_at(t)))
