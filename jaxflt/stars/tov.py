"""The equations of a static star, its tide and its slow rotation, in G = c = 1 and km.

They are integrated outwards in the pseudo-enthalpy, with fixed steps that restart at each layer.
The variables are regular at the centre and continuous across a density jump, and no equation
holds the sound speed. So a jump needs no special term, and a plateau does not make them stiff.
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

SOURCE = 4 * math.pi * MEV_FM3_IN_PER_KM2  # MeV/fm^3 to 4 pi times km^-2

# Steps are even in ln(t / (T - t)), where t = sqrt(h_c - h) grows like the radius. They shrink towards
# a small core, and towards T = sqrt(h_c + SURFACE_SCALE), near which the density falls quickly.
SURFACE_SCALE = 0.02
SERIES_DEPTH = 0.02  # the share of the central layer's enthalpy that the series about the centre covers
LEAST_CORE_SHARE = 1e-5  # a core with less than this share of h_c has no resolvable effect


class Shell(NamedTuple):
    """The solution at one radius."""

    area: Values  # r^2
    density: Values  # m / r^3
    tide: Values  # y - 4 pi r^3 e / (m + 4 pi r^3 p) for y = r H'/H. Outside the star it is y.
    drag: Values  # r w'/w, for the angular velocity w relative to the local inertial frame
    baryons: Values  # rest mass / r^3


class Stage(NamedTuple):
    """What the equations need at one point of a step, each as 4 pi times a density in km^-2."""

    advance: Values  # the fall in h over a whole step, at this point's rate
    pressure: Values
    energy: Values
    rest_mass: Values


def integrate(eos: Barotrope, central: Float[Array, "stars"], steps: int) -> tuple[Shell, Shell, Stage]:
    """The solution at the surface and before each step, and the matter at the nodes between steps.

    Every star has the nodes of every layer. Those of a layer that it lacks are no distance apart.
    """
    layers = eos.layers[::-1]
    counts = [steps // 2 if index < eos.crust_layers else steps for index in range(len(layers))][::-1]
    owner = np.repeat(np.arange(len(layers)), np.add(counts, 1))
    position = np.concatenate([np.arange(count + 1.0) for count in counts])[:, None]
    firsts = np.flatnonzero(position == 0)

    # The depth below the centre, h_c - h, of the top and of each layer's outer edge.
    depths = central[None] - jnp.stack(eos.edges[::-1])[:, None]
    core = central
    for depth in depths[-2:0:-1]:
        core = jnp.where(depth > LEAST_CORE_SHARE * central, depth, core)
    first_depth = at_least(SERIES_DEPTH * core, 0.5 * LEAST_CORE_SHARE * central)
    reach = jnp.sqrt(central + SURFACE_SCALE)[None]
    root = jnp.sqrt(at_least(depths, first_depth[None]))
    ends = jnp.log(root / (reach - root))
    strides = jnp.diff(ends, axis=0) / np.array(counts)[:, None]
    low, high = (
        jnp.stack(edge)[:, None] for edge in zip(*((one.low, one.high) for one in layers), strict=True)
    )

    def mapped(position: Float[np.ndarray, "nodes 1"]) -> tuple[Values, Values]:
        share = jax.nn.sigmoid(ends[owner] + position * strides[owner])
        depth = (reach * share) ** 2
        return (low + depths[1:])[owner] - depth, 2 * depth * (1 - share) * strides[owner]

    x, advance = mapped(position)
    # Rounding could put an end node across a jump. The margin also keeps it off an exact tie, which
    # the compiler may decide twice, and differently, in a gradient.
    x = clamp(x, low[owner] + 1e-13, high[owner] - 1e-13)
    parts = [layer.at(own) for layer, own in zip(layers, jnp.split(x, firsts[1:]), strict=True)]
    n_b, pressure, energy = (SOURCE * jnp.concatenate(columns) for columns in zip(*parts, strict=True))
    nodes = Stage(advance, pressure, energy, ATOMIC_MASS_UNIT * n_b)

    within = (np.diff(owner) == 0)[:, None]  # the step from one layer to the next has no length
    before, after, (x_middle, advance) = (
        _rows(nodes, slice(-1)),
        _rows(nodes, slice(1, None)),
        mapped(position + 0.5),
    )
    before, after = (stage._replace(advance=within * stage.advance) for stage in (before, after))
    middle = _middle(before, after, within * advance[:-1], x, x_middle[:-1])

    is_core = (strides > 0) & (jnp.cumsum(strides > 0, axis=0) == 1)
    start, second = (
        Stage(*(jnp.sum(jnp.where(is_core, column, 0), axis=0) for column in _rows(nodes, rows)))
        for rows in (firsts, firsts + 1)
    )
    centre = _near_centre(start, second, first_depth)
    # Recomputing a step for the gradient is faster than storing its many small intermediates.
    surface, shells = jax.lax.scan(
        jax.checkpoint(_runge_kutta, prevent_cse=False), centre, (before, middle, after)
    )
    return surface, shells, nodes


def love_number(compactness: Values, y: Values) -> Values:
    """k_2 (Hinderer, ApJ 677, 1216), with the fifth power of M/R cancelled by hand to keep its digits."""
    x = 2 * compactness
    small = x < 0.1
    safe = jnp.where(small, 0.5, x)
    direct = -(jnp.log1p(-safe) + safe * (1 + safe * (1 / 2 + safe * (1 / 3 + safe / 4)))) / safe**5
    series = horner([1 / order for order in range(16, 4, -1)], x)
    numerator = (1 - x) ** 2 * (2 - y + x * (y - 1))
    rational = 6 - 8 * x + 3 * x**2 - y * (2 - 5 * x + 3 * x**2)
    return numerator / (5 * rational - 60 * numerator * jnp.where(small, series, direct))


def _slopes(shell: Shell, stage: Stage) -> Shell:
    """The change over one step at this point's rates."""
    area, density, tide, drag, baryons = shell
    advance, pressure, energy, rest_mass = stage
    tide = clamp(tide, -8.0, 8.0)  # never reached by a resolved star; the others must not overflow
    metric = 1 - 2 * density * area
    gravity = density + pressure
    per_metric, per_gravity = 1 / metric, 1 / gravity
    jump = energy * per_gravity
    growth = advance * metric * per_gravity  # r dr
    stretch = growth / area  # dln r
    matter = tide * (energy - pressure) - (2 * jump + 9) * pressure - 5 * energy
    return Shell(
        area=2 * growth,
        density=stretch * (energy - 3 * density),
        tide=stretch
        * (
            (6 - tide - jump + area * matter) * per_metric
            + (2 * area * gravity * per_metric) ** 2
            - tide * (tide + 2 * jump)
            - 3 * density * jump * per_gravity
        ),
        drag=stretch * ((4 + drag) * area * (energy + pressure) * per_metric - drag * (drag + 3)),
        baryons=stretch * (rest_mass * jnp.sqrt(per_metric) - 3 * baryons),
    )


def _runge_kutta(shell: Shell, stages: tuple[Stage, Stage, Stage]) -> tuple[Shell, Shell]:
    def ahead(change: Shell, share: float) -> Shell:
        return Shell(*(value + share * delta for value, delta in zip(shell, change, strict=True)))

    start, middle, end = stages
    first = _slopes(shell, start)
    second = _slopes(ahead(first, 0.5), middle)
    third = _slopes(ahead(second, 0.5), middle)
    fourth = _slopes(ahead(third, 1.0), end)
    total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, first, second, third, fourth)
    return ahead(total, 1 / 6), shell


def _rows(stage: Stage, rows: Any) -> Stage:
    return Stage(*(column[rows] for column in stage))


def _middle(before: Stage, after: Stage, advance: Values, x: Values, x_middle: Values) -> Stage:
    """The middle of each step, from its ends.

    Its e + p is the one that gives the step its exact fall in pressure. That saves a look-up, and
    gives the right weight to a kink or a small jump that lies within the step.
    """
    fall = x[:-1] - x[1:]
    moving = advance > 1e-11
    fall, rate = jnp.where(moving, fall, 1.0), jnp.where(moving, advance, 1.0)
    first, last = before.energy + before.pressure, after.energy + after.pressure
    mean = jnp.where(moving, (before.pressure - after.pressure) / fall, first)
    enthalpy = mean + (before.advance * (mean - first) + after.advance * (mean - last)) / (4 * rate)
    pressure = before.pressure - fall * Cubic.hermite(0.0, mean, first, last)((x[:-1] - x_middle) / fall)
    rest_mass = ATOMIC_MASS_UNIT * enthalpy * jnp.exp(-x_middle)
    return Stage(advance, pressure, enthalpy - pressure, rest_mass)


def _near_centre(start: Stage, second: Stage, depth: Values) -> Shell:
    """The solution at the first node, `depth` below the central enthalpy, to first order in r^2."""
    _, pressure, energy, rest_mass = start
    # How much denser the centre is than the first node, from the slope over the first step.
    excess = 2 * depth * (energy - second.energy) / (start.advance + second.advance)
    halfway = (energy + 0.7 * excess) / 3
    gravity = halfway + pressure + 0.5 * depth * (energy + pressure)
    area = 2 * depth * (1 - 2 * halfway * depth / gravity) / gravity
    density = (energy + 0.4 * excess) / 3
    y = 2 - area / 7 * (energy / 3 + 11 * pressure + excess / depth)
    return Shell(
        area=area,
        density=density,
        tide=y - energy / (density + pressure),
        drag=0.8 * area * (energy + pressure),
        baryons=rest_mass / 3 * (1 + 0.4 * excess / (energy + pressure) + 0.6 * density * area),
    )
