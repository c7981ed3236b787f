"""The TOV, tidal and frame-dragging equations of a static star, in G = c = 1 and km.

With P = 4 pi p, E = 4 pi e and D = 4 pi m_u n_B (the rest mass), all in km^-2, the variables are r^2 and

    q = m / r^3          for the enclosed gravitational mass m,
    b = m_B / r^3        for the enclosed rest mass m_B,
    z = y - E / (q + P)  for y = r H'/H, where H is the l = 2 tidal perturbation of the metric,
    u = r w'/w           for the angular velocity w of slow rotation, relative to the local inertial frame.

They are integrated outwards in the pseudo-enthalpy h = int dp / (e + p), from h_c at the centre to 0 at the
surface. With the abbreviations f = 1 - 2 m / r, g = q + P and j = E / g, the equations are

    d(r^2)/dh = -2 f / g                                                       (hydrostatic equilibrium)
    dq/dln r  = E - 3 q
    db/dln r  = D / sqrt(f) - 3 b
    dz/dln r  = [6 - z - j + r^2 (z (E - P) - (2 j + 9) P - 5 E)] / f
                + (2 r^2 g / f)^2 - z (z + 2 j) - 3 q j / g                    (tides)
    du/dln r  = (4 + u) r^2 (E + P) / f - u (u + 3)                            (frame dragging)

The usual equation for y (Hinderer, ApJ 677, 1216) contains 1 / cs2, which cancels in that for z. All five
variables are regular at the centre and continuous across a density jump, so a jump needs no special term
and a pressure plateau does not make the equations stiff. Outside the star z = y.

The method is fourth-order Runge-Kutta, with a fixed number of steps in each layer of the barotrope.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..constants import ATOMIC_MASS_UNIT, MEV_FM3_IN_PER_KM2
from ..numerics.arrays import Values
from ..numerics.compiler import at_least, clamp
from ..numerics.elementary import horner
from ..numerics.hermite import Cubic
from .layers import Barotrope

FOUR_PI_G = 4 * math.pi * MEV_FM3_IN_PER_KM2  # turns p and e in MeV/fm^3 into P and E in km^-2

# Steps are even in s = ln(t / (t_max - t)), where t = sqrt(h_c - h) grows like the radius. They shrink
# towards a small core, and towards t_max = sqrt(h_c + SURFACE_SCALE), near which the density falls quickly.
SURFACE_SCALE = 0.02
SERIES_DEPTH = 0.02  # the fraction of the central layer's range of h that the series about the centre covers
LEAST_CORE_FRACTION = 1e-5  # a core with less than this fraction of h_c has no resolvable effect


class StellarVariables(NamedTuple):
    """The five variables of the equations, at one radius."""

    r2: Values  # r^2
    q: Values  # m / r^3
    z: Values  # the tidal variable
    u: Values  # the frame-dragging variable
    b: Values  # m_B / r^3


class Stage(NamedTuple):
    """The step size and the matter at one Runge-Kutta stage."""

    h_step: Values  # -dh/ds at this point, times the step in s
    pressure: Values  # P
    energy: Values  # E
    rest_mass: Values  # D


def integrate(
    eos: Barotrope, central: Float[Array, "stars"], steps: int
) -> tuple[StellarVariables, StellarVariables, Stage]:
    """Integrate one star for each pseudo-enthalpy h_c in `central`.

    The results are the solution at the surface, the solution before each step, and the matter at the nodes
    between steps. Every star has the nodes of every layer; in a layer that it lacks, they coincide.
    """
    layers = eos.layers[::-1]
    counts = [steps // 2 if index < eos.crust_layers else steps for index in range(len(layers))][::-1]
    layer_of = np.repeat(np.arange(len(layers)), np.add(counts, 1))
    position = np.concatenate([np.arange(count + 1.0) for count in counts])[:, None]
    first_nodes = np.flatnonzero(position == 0)

    # The depth below the centre, h_c - h, of the densest matter known and of each layer's outer edge.
    depths = central[None] - jnp.stack(eos.edges[::-1])[:, None]
    core_depth = central
    for depth in depths[-2:0:-1]:
        core_depth = jnp.where(depth > LEAST_CORE_FRACTION * central, depth, core_depth)
    first_depth = at_least(SERIES_DEPTH * core_depth, 0.5 * LEAST_CORE_FRACTION * central)
    t_max = jnp.sqrt(central + SURFACE_SCALE)[None]
    t = jnp.sqrt(at_least(depths, first_depth[None]))
    s_edges = jnp.log(t / (t_max - t))
    ds = jnp.diff(s_edges, axis=0) / np.array(counts)[:, None]
    low, high = (
        jnp.stack(edge)[:, None] for edge in zip(*((one.low, one.high) for one in layers), strict=True)
    )

    def x_and_h_step(position: Float[np.ndarray, "nodes 1"]) -> tuple[Values, Values]:
        fraction = jax.nn.sigmoid(s_edges[layer_of] + position * ds[layer_of])
        depth = (t_max * fraction) ** 2
        return (low + depths[1:])[layer_of] - depth, 2 * depth * (1 - fraction) * ds[layer_of]

    x, h_step = x_and_h_step(position)
    # x = ln((e + p) / n_B) is h plus a constant in each layer. Rounding could put an end node across a jump.
    # The margin also avoids an exact tie, which the compiler may evaluate twice, differently, in a gradient.
    x = clamp(x, low[layer_of] + 1e-13, high[layer_of] - 1e-13)
    parts = [layer.at(layer_x) for layer, layer_x in zip(layers, jnp.split(x, first_nodes[1:]), strict=True)]
    n_b, pressure, energy = (FOUR_PI_G * jnp.concatenate(columns) for columns in zip(*parts, strict=True))
    nodes = Stage(h_step, pressure, energy, ATOMIC_MASS_UNIT * n_b)

    same_layer = (np.diff(layer_of) == 0)[:, None]  # the step from one layer to the next has no length
    before, after, (x_middle, h_step) = (
        _rows(nodes, slice(-1)),
        _rows(nodes, slice(1, None)),
        x_and_h_step(position + 0.5),
    )
    before, after = (stage._replace(h_step=same_layer * stage.h_step) for stage in (before, after))
    middle = _midpoint(before, after, same_layer * h_step[:-1], x, x_middle[:-1])

    is_core = (ds > 0) & (jnp.cumsum(ds > 0, axis=0) == 1)
    start, second = (
        Stage(*(jnp.sum(jnp.where(is_core, column, 0), axis=0) for column in _rows(nodes, rows)))
        for rows in (first_nodes, first_nodes + 1)
    )
    centre = _central_series(start, second, first_depth)
    # Recomputing a step for the gradient is faster than storing its many small intermediates.
    surface, interior = jax.lax.scan(
        jax.checkpoint(_runge_kutta_step, prevent_cse=False), centre, (before, middle, after)
    )
    return surface, interior, nodes


def love_number(compactness: Values, y: Values) -> Values:
    """The Love number k_2 (Hinderer, ApJ 677, 1216), from y at the surface. With x = 2 M / R,

        k_2 = N / (5 [6 - 8 x + 3 x^2 - y (2 - 5 x + 3 x^2)] - 60 N S),    N = (1 - x)^2 (2 - y + x (y - 1)),
        S = -[ln(1 - x) + x + x^2 / 2 + x^3 / 3 + x^4 / 4] / x^5 = 1/5 + x / 6 + x^2 / 7 + ...

    The factor x^5 of the usual form is cancelled analytically, so that light stars lose no digits.
    """
    x = 2 * compactness
    small = x < 0.1
    safe = jnp.where(small, 0.5, x)
    direct = -(jnp.log1p(-safe) + safe * (1 + safe * (1 / 2 + safe * (1 / 3 + safe / 4)))) / safe**5
    series = horner([1 / order for order in range(16, 4, -1)], x)
    numerator = (1 - x) ** 2 * (2 - y + x * (y - 1))
    rational = 6 - 8 * x + 3 * x**2 - y * (2 - 5 * x + 3 * x**2)
    return numerator / (5 * rational - 60 * numerator * jnp.where(small, series, direct))


def _increments(solution: StellarVariables, stage: Stage) -> StellarVariables:
    """The right-hand sides of the equations, times the step."""
    r2, q, z, u, b = solution
    h_step, pressure, energy, rest_mass = stage
    z = clamp(z, -8.0, 8.0)  # never reached by a resolved star; unresolved ones must not overflow
    f = 1 - 2 * q * r2
    g = q + pressure
    inverse_f, inverse_g = 1 / f, 1 / g
    j = energy * inverse_g
    r_dr = h_step * f * inverse_g
    dln_r = r_dr / r2
    source = z * (energy - pressure) - (2 * j + 9) * pressure - 5 * energy
    return StellarVariables(
        r2=2 * r_dr,
        q=dln_r * (energy - 3 * q),
        z=dln_r
        * (
            (6 - z - j + r2 * source) * inverse_f
            + (2 * r2 * g * inverse_f) ** 2
            - z * (z + 2 * j)
            - 3 * q * j * inverse_g
        ),
        u=dln_r * ((4 + u) * r2 * (energy + pressure) * inverse_f - u * (u + 3)),
        b=dln_r * (rest_mass * jnp.sqrt(inverse_f) - 3 * b),
    )


def _runge_kutta_step(
    solution: StellarVariables, stages: tuple[Stage, Stage, Stage]
) -> tuple[StellarVariables, StellarVariables]:
    def advanced(change: StellarVariables, fraction: float) -> StellarVariables:
        return StellarVariables(
            *(value + fraction * delta for value, delta in zip(solution, change, strict=True))
        )

    start, middle, end = stages
    k1 = _increments(solution, start)
    k2 = _increments(advanced(k1, 0.5), middle)
    k3 = _increments(advanced(k2, 0.5), middle)
    k4 = _increments(advanced(k3, 1.0), end)
    total = jax.tree.map(lambda d1, d2, d3, d4: d1 + 2 * (d2 + d3) + d4, k1, k2, k3, k4)
    return advanced(total, 1 / 6), solution


def _rows(stage: Stage, rows: Any) -> Stage:
    return Stage(*(column[rows] for column in stage))


def _midpoint(before: Stage, after: Stage, h_step: Values, x: Values, x_middle: Values) -> Stage:
    """The stage at the middle of each step, from those at its ends.

    Its e + p makes Simpson's rule for dp = (e + p) dh give the step's exact fall in pressure. That saves an
    evaluation of the barotrope, and gives the right weight to a kink or a small jump within the step.
    """
    dx = x[:-1] - x[1:]
    has_length = h_step > 1e-11
    dx, safe_step = jnp.where(has_length, dx, 1.0), jnp.where(has_length, h_step, 1.0)
    first, last = before.energy + before.pressure, after.energy + after.pressure
    mean = jnp.where(has_length, (before.pressure - after.pressure) / dx, first)
    enthalpy = mean + (before.h_step * (mean - first) + after.h_step * (mean - last)) / (4 * safe_step)
    pressure = before.pressure - dx * Cubic.hermite(0.0, mean, first, last)((x[:-1] - x_middle) / dx)
    rest_mass = ATOMIC_MASS_UNIT * enthalpy * jnp.exp(-x_middle)
    return Stage(h_step, pressure, enthalpy - pressure, rest_mass)


def _central_series(start: Stage, second: Stage, depth: Values) -> StellarVariables:
    """The solution at the first node, where h = h_c - `depth`, from its series about the centre.

    To first order in r^2, with E and P taken at that node and `excess` = E_c - E,

        q = (E + 2 excess / 5) / 3,      u = 4 r^2 (E + P) / 5,      y = 2 - r^2 (E / 3 + 11 P + dE/dh) / 7.
    """
    _, pressure, energy, rest_mass = start
    # dE/dh is taken from the first step.
    excess = 2 * depth * (energy - second.energy) / (start.h_step + second.h_step)
    mean_q = (energy + 0.7 * excess) / 3
    mean_g = mean_q + pressure + 0.5 * depth * (energy + pressure)
    r2 = 2 * depth * (1 - 2 * mean_q * depth / mean_g) / mean_g
    q = (energy + 0.4 * excess) / 3
    y = 2 - r2 / 7 * (energy / 3 + 11 * pressure + excess / depth)
    return StellarVariables(
        r2=r2,
        q=q,
        z=y - energy / (q + pressure),
        u=0.8 * r2 * (energy + pressure),
        b=rest_mass / 3 * (1 + 0.4 * excess / (energy + pressure) + 0.6 * q * r2),
    )
