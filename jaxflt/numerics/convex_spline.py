"""A convex cubic spline e(n) through given values of e and of its Legendre transform p = n e' - e.

Over an interval, e'' is a distribution of mass delta(e') whose centroid is delta(p) / delta(e'). The
spline draws that distribution as three straight pieces that never go below zero. It is built from
differences of p, so it keeps its precision where p is 1e-14 of e.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import exprel

from .arrays import Scalar, as_float64
from .sampled_curves import Column, Mask, solve_rising

_KINK = 1.25  # e'' is continuous at a row unless that takes more than this factor from either side


class Knots(NamedTuple):
    """n rises strictly and p never falls. `centroid` is where e'' is centred in each interval, 0 to 1."""

    n: Column
    p: Column
    e: Column
    centroid: Column


class ConvexSpline(eqx.Module):
    """Cubic pieces. Beyond the rows it goes on as a parabola, so that it stays finite."""

    breaks: Float[Array, " pieces-1"]
    pieces: Float[Array, "pieces 6"]  # n, then p, e, e', e'' and e''' at that n

    def __init__(self, rows: Knots) -> None:
        n, p, e, _ = rows
        knots, start, end = _curvature_pieces(rows)
        third = (end - start) / np.diff(knots, axis=0).clip(1e-100)
        mu = (e + p) / n
        first = np.stack([n[:-1], p[:-1], e[:-1], mu[:-1], start[0], third[0]])
        middle = np.stack([knots[1], *_advance(first, knots[1] - n[:-1]), start[1], third[1]])
        # The last piece hangs on the upper row, so that every row is met exactly from both sides.
        last = np.stack([n[1:], p[1:], e[1:], mu[1:], end[2], third[2]])
        inner = np.stack([first, middle, last]).transpose(2, 0, 1).reshape(-1, 6)
        below, above = np.append(inner[0, :5], 0.0), np.append(inner[-1, :5], 0.0)
        self.breaks = as_float64(np.append(knots[:3].T, n[-1]))
        self.pieces = as_float64(np.vstack([below, inner, above]))

    def __call__(self, n: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """p, e and e' at `n`."""
        piece = self.pieces[jnp.searchsorted(self.breaks, n, side="right", method="scan_unrolled")]
        return _advance(jnp.moveaxis(piece, -1, 0), n - piece[..., 0])


def _advance(piece: np.ndarray | Array, step: np.ndarray | Array) -> tuple:
    n, p, e, slope, second, third = piece
    return (
        p + step * (n * second + step * ((second + n * third) / 2 + step * third / 3)),
        e + step * (slope + step * (second / 2 + step * third / 6)),
        slope + step * (second + step * third / 2),
    )


def open_jumps(rows: Knots, jumps: Mask) -> Knots:
    """Add a row at each edge of the jumps that two rows only bracket, leaving p constant in between.

    Each side goes on with its own stiffness, up to the pressure at which both have the same e'.
    """
    at = np.flatnonzero(jumps & (np.diff(rows.p) > 0))
    start, end = _end_curvatures(rows)
    n0, n1, p0, p1 = rows.n[at], rows.n[at + 1], rows.p[at], rows.p[at + 1]
    rise = p1 - p0
    # How far each side would reach if it took the whole rise in pressure.
    reach0 = rise / np.maximum(n0 * np.append(0.0, end)[at], 2 * rise / (n1 - n0))
    reach1 = rise / np.maximum(n1 * np.append(start, 0.0)[at + 1], 2 * rise / (n1 - n0))

    def inverse_density(share: Column) -> Column:
        return share / (n0 + share * reach0 / 2) + (1 - share) / (n1 - (1 - share) * reach1 / 2)

    share = solve_rising(inverse_density, 1 / (n0 + rows.centroid[at] * (n1 - n0)), 0.0, 1.0)
    narrow0, narrow1 = share * reach0 < 1e-10 * n0, (1 - share) * reach1 < 1e-10 * n1
    share = np.where(narrow0, 0.0, np.where(narrow1, 1.0, share))
    plateau = np.where(share == 1, p1, p0 + share * rise)

    added = []
    for row, edge, wanted in (
        (at, n0 + share * reach0, ~narrow0),
        (at + 1, n1 - (1 - share) * reach1, ~narrow1),
    ):
        n, p, e = rows.n[row], rows.p[row], rows.e[row]
        mu = (e + p) / n + (plateau - p) / ((n + edge) / 2)
        added.append(np.stack([edge, plateau, edge * mu - plateau, np.full(len(at), 0.5)])[:, wanted])
    centroid = np.append(rows.centroid, 0.5)
    centroid[at] = 0.5
    merged = np.hstack([np.stack([*rows[:3], centroid]), *added])
    n, p, e, centroid = merged[:, np.argsort(merged[0])]
    return Knots(n, p, e, centroid[:-1])


def jump_edges(rows: Knots) -> Int[np.ndarray, "jumps 2"]:
    """The first and the last row of each stretch at one pressure."""
    level = np.diff(rows.p) <= 1e-9 * np.abs(rows.p[1:])
    return np.flatnonzero(np.diff(level, prepend=False, append=False)).reshape(-1, 2)


def _mass(rows: Knots) -> Column:
    """The rise of e' over each interval."""
    return np.diff(rows.p) / (rows.n[:-1] + rows.centroid * np.diff(rows.n))


def _end_curvatures(rows: Knots) -> tuple[Column, Column]:
    """e'' at both ends of each interval, if it were a power of n there."""
    width = np.diff(np.log(rows.n))
    mean = 1 + rows.centroid * np.expm1(width)
    growth = solve_rising(lambda g: exprel(g + width) / exprel(g), mean, -30, 30)
    growth = np.where(width < 1e-6, 0.0, growth)  # too narrow for rounding to leave any trend
    start = _mass(rows) / (rows.n[:-1] * width * exprel(growth))
    return start, start * np.exp(growth - width)


def _curvature_pieces(rows: Knots) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each interval's four knots, and e'' at the start and the end of its three pieces."""
    step, mass, centroid = np.diff(rows.n), _mass(rows), rows.centroid.clip(1e-4, 1 - 1e-4)
    flat = mass <= 0
    start, end = _end_curvatures(rows)
    width = np.diff(np.log(rows.n))
    trust = width[1:] ** 2 / (width[1:] ** 2 + width[:-1] ** 2)  # the narrower interval knows better
    shared = end[:-1] ** trust * start[1:] ** (1 - trust)
    joined = ~(flat[:-1] | flat[1:])
    for own in (end[:-1], start[1:]):
        own[joined] = np.clip(shared, own / _KINK, own * _KINK)[joined]

    # From here on an interval has unit length and unit mass.
    unit = np.where(flat, 1.0, mass / step)
    c0, c3 = start / unit, end / unit
    a, b = (np.expm1(third * width / 3) / np.expm1(width) for third in (1, 2))
    mass_left = 1 - c0 * a / 2 - c3 * (1 - b) / 2
    moment_left = centroid - c0 * a**2 / 6 - c3 * (1 - b) * (2 + b) / 6
    upper = 3 * moment_left - (a + b) * mass_left  # the mass of the hat on the knot b
    c1, c2 = 2 * (mass_left - upper) / b, 2 * upper / (1 - a)
    inner, starts, ends = np.stack([a, b]), np.stack([c0, c1, c2]), np.stack([c1, c2, c3])

    # Two level steps fit any centroid. They also serve where a plateau begins or ends between two rows.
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
