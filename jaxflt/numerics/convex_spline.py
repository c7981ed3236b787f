"""A convex cubic spline e(n) through given values of e and of its Legendre transform p = n e' - e.

With mu = e', the two rows of an interval fix the first two moments of e'' over it:

    int e'' dn = delta(mu),      int n e'' dn = delta(p),      so its centroid is n = delta(p) / delta(mu).

The spline's e'' has these moments, and consists of three linear pieces that never go below zero. It is built
from differences of p, so it keeps its precision where p is 1e-14 of e.

Where cs2 = n e'' / e' would overshoot, as it does beside a kink, e'' may jump at the interval's rows. If
that is not enough, the interval is given two constant sound speeds, in as many pieces as those need.
"""

from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import exprel

from .arrays import Scalar, as_float64
from .sampled_curves import Column, Mask, bisect_increasing, widen
from .sound_speed_limiter import Intervals, local_bound, mean_density, two_speeds

_MAX_CURVATURE_CHANGE = 1.25  # e'' is continuous at a row unless that changes either side by a larger factor
_CS2_ROUNDING = 5e-7  # cs2 may exceed its limit by this much
_OVERSHOOT = (0.01, 0.002)  # relative and absolute; smooth matter exceeds its local bound on cs2 by less
_LEAST_CENTROID = 1e-4
_MIN_PADDED_PIECES = 1024

ThreePieces: TypeAlias = Float[np.ndarray, "intervals 3 6"]


class Knots(NamedTuple):
    """The rows of a table, along which n rises strictly and p never falls."""

    n: Column
    p: Column
    e: Column
    centroid: Column  # that of e'' in each interval, as a fraction of the interval


class ConvexSpline(eqx.Module):
    """e(n) in cubic pieces. Beyond the rows it continues as a parabola, so that it stays finite.

    Where the secants dp/de of an interval and its neighbours are at most `highest_cs2`, so is cs2, to 1e-6.
    The exception is two rows whose n, p and e no such curve can join: they are met all the same.
    """

    breaks: Float[Array, " pieces-1"]
    pieces: Float[Array, "pieces 6"]  # n, then p, e, e', e'' and e''' at that n

    def __init__(self, rows: Knots, *, highest_cs2: float = 1.0) -> None:
        starts, inner = _limited_pieces(rows, highest_cs2)
        below, above = np.append(inner[0, :5], 0.0), np.append(inner[-1, :5], 0.0)
        self.breaks = as_float64(np.append(starts, rows.n[-1]))
        self.pieces = as_float64(np.vstack([below, inner, above]))

    def __call__(self, n: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """p, e and e' at `n`."""
        piece = self.pieces[jnp.searchsorted(self.breaks, n, side="right", method="scan_unrolled")]
        return _evaluate(jnp.moveaxis(piece, -1, 0), n - piece[..., 0])

    def sampled(self, n: Column) -> tuple[Column, Column, Column]:
        """p, e and e' in NumPy, which compiles nothing for a new number of rows."""
        piece = np.asarray(self.pieces)[np.searchsorted(np.asarray(self.breaks), n, side="right")]
        return _evaluate(piece.T, n - piece[:, 0])

    def padded(self) -> Self:
        """Return this function with a power of two of pieces, so that tables share compiled kernels."""
        count = len(self.pieces)
        extra = max(_MIN_PADDED_PIECES, 1 << (count - 1).bit_length()) - count
        breaks = np.pad(self.breaks, (0, extra), mode="edge")
        pieces = np.pad(self.pieces, ((0, extra), (0, 0)), mode="edge")
        return eqx.tree_at(lambda s: (s.breaks, s.pieces), self, (as_float64(breaks), as_float64(pieces)))


def _evaluate(piece: np.ndarray | Array, step: np.ndarray | Array) -> tuple:
    """p, e and e' of a cubic piece, at `step` in n from its reference density."""
    n, p, e, slope, second, third = piece
    return (
        p + step * (n * second + step * ((second + n * third) / 2 + step * third / 3)),
        e + step * (slope + step * (second / 2 + step * third / 6)),
        slope + step * (second + step * third / 2),
    )


def open_jumps(rows: Knots, jumps: Mask) -> Knots:
    """Add a row at each edge of the jumps that two rows only bracket, leaving p constant in between.

    Each side goes on at its own constant cs2, up to the pressure at which both have the same e'. There

        e + p grows by (1 + 1 / cs2) delta(p),        e + p ~ n^(1 + cs2),        e' ~ n^cs2.
    """
    at = np.flatnonzero(jumps & (np.diff(rows.p) > 0))
    sides = np.stack([at, at + 1])
    n, p, e = rows.n[sides], rows.p[sides], rows.e[sides]
    mu, rise = (e + p) / n, p[1] - p[0]
    start, end = _end_curvatures(rows)
    cs2 = n * np.stack([np.append(0.0, end)[at], np.append(start, 0.0)[at + 1]]) / mu
    is_causal = np.pad(_secants(rows), 1)[np.stack([at, at + 2])] <= 1 + _CS2_ROUNDING
    # A causal side stays causal, and neither is so soft that it could fill over half of the interval.
    cs2 = np.maximum(np.where(is_causal, np.minimum(cs2, 1.0), cs2), 2 * rise / (mu * (n[1] - n[0])))

    def widths(fraction: Column) -> Float[np.ndarray, "2 jumps"]:
        """Each side's change in ln n, if the lower one takes this fraction of the rise in p."""
        return np.log1p(np.stack([fraction, fraction - 1]) * rise * (1 + 1 / cs2) / (e + p)) / (1 + cs2)

    def rise_of_mu(fraction: Column) -> Column:
        lower, upper = mu * np.expm1(cs2 * widths(fraction))
        return lower - upper

    fraction = bisect_increasing(rise_of_mu, _delta_mu(rows)[at], 0.0, 1.0)
    narrow = np.abs(widths(fraction)) < 1e-10
    fraction = np.where(narrow[0], 0.0, np.where(narrow[1], 1.0, fraction))
    plateau, width = np.where(fraction == 1, p[1], p[0] + fraction * rise), widths(fraction)

    span = np.abs(width).clip(1e-5)  # in a narrower one, rounding would hide that the centroid is 1/2
    centroids = [(mean_density(*side) - 1) / np.expm1(side[0]) for side in zip(span, cs2, strict=True)]
    centroid = np.append(rows.centroid, 0.5)
    centroid[at] = np.where(narrow[0], 0.5, centroids[0])
    edges = n * np.exp(width), np.stack([plateau, plateau]), e + (plateau - p) / cs2
    added = np.stack([*edges, np.stack([np.full(len(at), 0.5), centroids[1]])])[:, ~narrow]
    merged = np.hstack([np.stack([*rows[:3], centroid]), added])
    n, p, e, centroid = merged[:, np.argsort(merged[0])]
    return Knots(n, p, e, centroid[:-1])


def jump_edges(rows: Knots) -> Int[np.ndarray, "jumps 2"]:
    """The first and the last row of each stretch at one pressure."""
    level = np.diff(rows.p) <= 1e-9 * np.abs(rows.p[1:])
    return np.flatnonzero(np.diff(level, prepend=False, append=False)).reshape(-1, 2)


def _delta_mu(rows: Knots) -> Column:
    """The rise of e' over each interval."""
    return np.diff(rows.p) / (rows.n[:-1] + rows.centroid * np.diff(rows.n))


def _secants(rows: Knots) -> Column:
    """Return delta(p) / delta(e) of each interval, without the rounding of a difference of e."""
    mu = (rows.e + rows.p) / rows.n
    return np.diff(rows.p) / (np.diff(rows.n) * (mu[:-1] + (1 - rows.centroid) * _delta_mu(rows)))


def _limited_pieces(rows: Knots, highest_cs2: float) -> tuple[Column, Float[np.ndarray, "pieces 6"]]:
    """Return the density at which each piece starts, and the pieces, with no overshoot in cs2."""
    secant = _secants(rows)
    bound = local_bound(rows.n, secant)
    limit = np.where(widen(secant) <= highest_cs2 + 2 * _CS2_ROUNDING, highest_cs2, np.finfo(float).max)
    allowed = np.minimum(bound * (1 + _OVERSHOOT[0]) + _OVERSHOOT[1], limit + _CS2_ROUNDING)

    knots, pieces = _three_pieces(rows, kinks=np.zeros(len(secant) - 1, bool))
    overshoots = _peak_cs2(knots, pieces) > allowed
    knots, pieces = _three_pieces(rows, kinks=overshoots[:-1] | overshoots[1:])
    peak = _peak_cs2(knots, pieces)

    # With its centroid on a row, an interval holds a step in e', which no finite sound speed gives.
    at = np.flatnonzero((peak > allowed) & (np.abs(rows.centroid - 0.5) < 0.5 - _LEAST_CENTROID))
    growth, mu = np.diff(rows.n)[at] / rows.n[at], (rows.e + rows.p)[at] / rows.n[at]
    intervals = Intervals(
        np.log1p(growth), np.log1p(_delta_mu(rows)[at] / mu), 1 + rows.centroid[at] * growth
    )
    speeds = two_speeds(intervals, bound[at], limit[at])
    starts, interval_pieces = list(knots[:3].T), list(pieces)
    for row, *own in zip(at, *speeds, strict=True):
        if max(own[1:]) < peak[row]:
            starts[row], interval_pieces[row] = _two_speed_pieces(rows, int(row), *own)
    return np.concatenate(starts), np.concatenate(interval_pieces)


def _three_pieces(rows: Knots, *, kinks: Mask) -> tuple[Float[np.ndarray, "4 intervals"], ThreePieces]:
    """Return each interval's four knots and its pieces. e'' may jump at the inner rows marked in `kinks`."""
    n, p, e, _ = rows
    knots, start, end = _curvature_pieces(rows, kinks)
    third = (end - start) / np.diff(knots, axis=0).clip(1e-100)
    mu = (e + p) / n
    first = np.stack([n[:-1], p[:-1], e[:-1], mu[:-1], start[0], third[0]])
    middle = np.stack([knots[1], *_evaluate(first, knots[1] - n[:-1]), start[1], third[1]])
    # The last piece is expanded about the upper row, so that every row is met exactly from both sides.
    last = np.stack([n[1:], p[1:], e[1:], mu[1:], end[2], third[2]])
    return knots, np.stack([first, middle, last]).transpose(2, 0, 1)


def _peak_cs2(knots: Float[np.ndarray, "4 intervals"], pieces: ThreePieces) -> Column:
    """Return the highest cs2 = n e'' / e' of each interval, from nine densities in each piece."""
    piece = pieces.T[:, None]
    n = np.linspace(knots[:-1], knots[1:], 9)
    step = n - piece[0]
    return np.max(n * (piece[4] + step * piece[5]) / _evaluate(piece, step)[2], axis=(0, 1))


def _two_speed_pieces(
    rows: Knots, row: int, split: float, first: float, second: float
) -> tuple[Column, Float[np.ndarray, "pieces 6"]]:
    """Return the starts and the pieces of the interval above `row`. Each speed starts from its own row.

    Over a width w in ln n, a cubic exceeds a constant cs2 by up to cs2 |1 - cs2| |2 - cs2| w^2 / 12.
    """
    width = np.log(rows.n[row + 1] / rows.n[row])
    starts, pieces = [], []
    for end, cs2, span in ((row, first, split * width), (row + 1, second, (split - 1) * width)):
        n0, p0, e0 = rows.n[end], rows.p[end], rows.e[end]
        error = cs2 * abs((1 - cs2) * (2 - cs2)) / 12
        count = int(np.clip(np.ceil(abs(span) * max(np.sqrt(error / _CS2_ROUNDING), 10.0)), 1, 1000))
        log_n = np.linspace(0.0, span, count + 1)
        n, mu = n0 * np.exp(log_n), (e0 + p0) / n0 * np.exp(cs2 * log_n)
        delta_e = (e0 + p0) * np.expm1((1 + cs2) * log_n) / (1 + cs2)

        # The linear e'' that has the integral and the centroid of the exact one meets both ends of a piece.
        w, step = np.diff(log_n), n[:-1] * np.expm1(np.diff(log_n))
        mean = mu[:-1] * np.expm1(cs2 * w) / step
        centroid = (mean_density(w, np.full(count, cs2)) - 1) / np.expm1(w)
        tilt = np.where(np.abs(w) > 1e-4, 12 * (centroid - 0.5), (cs2 - 1) * w)
        states = np.stack([n, p0 + cs2 * delta_e, e0 + delta_e, mu])[:, :-1]
        order = slice(None, None, 1 if end == row else -1)
        pieces.append(np.vstack([states, mean * (1 - tilt / 2), mean * tilt / step]).T[order])
        starts.append(np.minimum(n[:-1], n[1:])[order])
    return np.maximum.accumulate(np.concatenate(starts)), np.concatenate(pieces)


def _end_curvatures(rows: Knots) -> tuple[Column, Column]:
    """e'' at both ends of each interval, if it were a power of n there."""
    width = np.diff(np.log(rows.n))
    mean = 1 + rows.centroid * np.expm1(width)
    growth = bisect_increasing(lambda g: exprel(g + width) / exprel(g), mean, -30, 30)
    growth = np.where(width < 1e-6, 0.0, growth)  # too narrow for rounding to leave any trend
    start = _delta_mu(rows) / (rows.n[:-1] * width * exprel(growth))
    return start, start * np.exp(growth - width)


def _curvature_pieces(rows: Knots, kinks: Mask) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each interval's four knots, and e'' at the start and the end of its three pieces."""
    step, delta_mu = np.diff(rows.n), _delta_mu(rows)
    centroid = rows.centroid.clip(_LEAST_CENTROID, 1 - _LEAST_CENTROID)
    flat = delta_mu <= 0
    start, end = _end_curvatures(rows)
    width = np.diff(np.log(rows.n))
    weight = width[1:] ** 2 / (width[1:] ** 2 + width[:-1] ** 2)  # favours the narrower interval
    shared = end[:-1] ** weight * start[1:] ** (1 - weight)
    joined = ~(flat[:-1] | flat[1:] | kinks)
    for own in (end[:-1], start[1:]):
        own[joined] = np.clip(shared, own / _MAX_CURVATURE_CHANGE, own * _MAX_CURVATURE_CHANGE)[joined]

    # From here on an interval has unit length, and e'' has unit area.
    unit = np.where(flat, 1.0, delta_mu / step)
    c0, c3 = start / unit, end / unit
    a, b = (np.expm1(third * width / 3) / np.expm1(width) for third in (1, 2))
    area_left = 1 - c0 * a / 2 - c3 * (1 - b) / 2
    moment_left = centroid - c0 * a**2 / 6 - c3 * (1 - b) * (2 + b) / 6
    upper = 3 * moment_left - (a + b) * area_left  # the area of the hat function on the knot b
    c1, c2 = 2 * (area_left - upper) / b, 2 * upper / (1 - a)
    inner, starts, ends = np.stack([a, b]), np.stack([c0, c1, c2]), np.stack([c1, c2, c3])

    # Two constant values of e'' fit any centroid. They also serve where a plateau has an edge between rows.
    zero = np.zeros(len(step))
    for where, split, low, high in (
        ((c1 < 0) | (c2 < 0), centroid, (1 - centroid) / centroid, centroid / (1 - centroid)),
        (np.append(flat[1:], False) & (centroid < 0.4), 2 * centroid, 0.5 / centroid, zero),
        (np.append(False, flat[:-1]) & (centroid > 0.6), 2 * centroid - 1, zero, 0.5 / (1 - centroid)),
    ):
        inner = np.where(where, [split / 2, split], inner)
        starts, ends = (np.where(where, [low, low, high], values) for values in (starts, ends))

    scale = np.where(flat, 0.0, unit)
    return rows.n[:-1] + step * np.vstack([zero, inner, zero + 1]), scale * starts, scale * ends
