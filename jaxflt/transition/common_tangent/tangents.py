"""Common tangents of two phases' f(n_B) at one (T, Y_e).

Where two convex curves cross, their envelope has one straight piece, and it has no others. So a
scan in density finds the crossings, and Newton's method widens each into its tangent. Of the two
phases, `a` is the one that is present at low density. Where `b` is not convex, as hot, thin
quasiparticles are not, it first gets tangents of its own: bridges, with both ends on `b`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import Flag, Flags, Values, where
from ...numerics.hermite import Cubic
from ...thermo import Expansion, Status
from ..step_control import Stride, grown
from .scan import SCAN_DENSITIES, Scan, Stretches, bounded_below, bridged

MAX_TANGENTS = 7  # an NJL table with a jump of its own can have five
MAX_STEPS = 120
# MeV. Chemical potentials this close are equal, though in a thin pair plasma the densities still differ.
ROUNDING = 1e-12
# Above this density a cubic follows f closely enough to find two crossings in one cell of the scan.
_CUBIC_FROM = 0.0999
_CELL = np.arange(8) / 8
_TOLERANCE = 1e-7  # on a Newton step in ln n_B
_RETREAT = 1 / 16  # of a bridge's width
_NARROWEST = 1e-5  # a relative width below which rounding hides the tangent


class End(NamedTuple):
    """Where a tangent touches one phase, while that is being searched for."""

    n_b: Values
    low: Values
    high: Values
    stride: Stride

    @property
    def free(self) -> Flags:
        """False if the line rests on the end of the phase's range, and is not tangent there."""
        return (self.n_b > self.low) & (self.n_b < self.high)


class Tangent(NamedTuple):
    """A straight piece of the envelope, between one end on each phase."""

    exists: Flags
    done: Flags
    sound: Flags  # both phases had an answer at their ends
    a_is_left: Flags
    a: End
    b: End

    @classmethod
    def between(cls, exists: Flags, a_is_left: Flags, a: End, b: End) -> "Tangent":
        return cls(exists, ~exists, exists, a_is_left, a, b)

    @property
    def left(self) -> Values:
        return jnp.where(self.a_is_left, self.a.n_b, self.b.n_b)

    @property
    def right(self) -> Values:
        return jnp.where(self.a_is_left, self.b.n_b, self.a.n_b)

    @property
    def has_width(self) -> Flags:
        return self.exists & (self.right > self.left * (1 + _NARROWEST))

    @property
    def failed(self) -> Flags:
        return self.exists & ~(self.done & self.sound)

    def spans(self, n_b: Values) -> Flags:
        """A line that starts on the last density of a phase lies wholly beyond the hybrid's range."""
        beyond = self.left >= jnp.where(self.a_is_left, self.a.high, self.b.high)
        return self.has_width & jnp.where(beyond, self.left < n_b, self.left <= n_b) & (n_b <= self.right)

    def improved(self, a: Expansion, b: Expansion, is_bridge: Flags) -> "Tangent":
        """Draw the chord between the ends, and move each end to where its phase has that slope."""
        width = self.b.n_b - self.a.n_b
        apart = jnp.abs(width) > 1e-3 * _NARROWEST * self.a.n_b
        slope = jnp.where(apart, (b.value.density - a.value.density) / width, (a.n + b.n) / 2)
        end_a, end_b = _moved(self.a, a, slope), _moved(self.b, b, slope)
        span = jnp.log(self.b.n_b / self.a.n_b)
        end_a = where(is_bridge, _on_bridge(self.a, end_a, a, -_RETREAT * span), end_a)
        end_b = where(is_bridge, _on_bridge(self.b, end_b, b, _RETREAT * span), end_b)
        sound = (a.value.status == Status.OK) & (b.value.status == Status.OK) & jnp.isfinite(a.nn + b.nn)
        converged = jnp.maximum(jnp.abs(end_a.stride.last), jnp.abs(end_b.stride.last)) < _TOLERANCE
        return Tangent(self.exists, converged | ~apart, sound, self.a_is_left, end_a, end_b)


class Crossings(NamedTuple):
    """All that the envelope needs to know about two phases. `tangents` holds them in order."""

    b_starts: Flag  # b is the stable one at the lowest density
    complete: Flag  # there are no more than MAX_TANGENTS
    tangents: Tangent
    bridges: Tangent  # each counts only where b would otherwise be alone

    @property
    def sound(self) -> Flag:
        """A tangent that failed could reach any density."""
        return ~jnp.any(self.tangents.failed)


def find_crossings(a: Scan, b: Scan, probes: Scan, concave: Bool[Array, " probes"]) -> Crossings:
    """One unrefined tangent for each crossing, and one bridge for each stretch where b is not convex."""
    a, (b, unstable) = bounded_below(a), bridged(bounded_below(b), probes, concave)
    densities, b_wins = _finely_compared(a, b)
    count = jnp.cumsum(b_wins[1:] != b_wins[:-1], dtype=jnp.int32)
    slots = np.arange(MAX_TANGENTS)
    index = jnp.argmax(count[None, :] > slots[:, None], axis=1)
    exists, a_is_left = count[-1] > slots, ~b_wins[index]
    cell = index // len(_CELL)

    def end(scan: Scan, is_left: Bool[Array, " slots"], start: Float[Array, " slots"]) -> End:
        # A tangent's ends lie on either side of its crossing.
        return _end(scan, start, jnp.asarray(SCAN_DENSITIES)[cell + is_left], is_left)

    start_a, start_b = densities[index + ~a_is_left], densities[index + a_is_left]
    tangents = Tangent.between(
        exists,
        a_is_left,
        end(a, a_is_left, start_a),
        end(b, ~a_is_left, unstable.outside(start_b, upwards=a_is_left)),
    )
    return Crossings(b_wins[0], count[-1] <= MAX_TANGENTS, tangents, _bridges(b, unstable))


def _bridges(b: Scan, unstable: Stretches) -> Tangent:
    always = jnp.ones_like(unstable.exists)
    left, right = (
        _end(b, unstable.before, unstable.first, always),
        _end(b, unstable.after, unstable.last, ~always),
    )
    return Tangent.between(unstable.exists, always, left, right)


def _end(
    scan: Scan, start: Float[Array, " slots"], limit: Float[Array, " slots"], is_left: Bool[Array, " slots"]
) -> End:
    """An end that stays in the phase's range, and on its own side of `limit`."""
    usable = scan.status == Status.OK
    lowest = jnp.min(scan.n_b, where=usable, initial=SCAN_DENSITIES[-1])
    highest = jnp.max(scan.n_b, where=usable, initial=lowest)
    limit = jnp.clip(limit, lowest, highest)
    low, high = jnp.where(is_left, lowest, limit), jnp.where(is_left, limit, highest)
    return End(jnp.clip(start, low, high), low, high, Stride.fresh(len(start)))


def _finely_compared(a: Scan, b: Scan) -> tuple[Float[Array, " fine"], Bool[Array, " fine"]]:
    """Densities that subdivide the scan, and whether b is lower than a at each."""
    nodes = SCAN_DENSITIES
    both = (a.n_b == nodes) & (b.n_b == nodes) & (a.status == Status.OK) & (b.status == Status.OK)
    gap = jnp.where(both, b.f - a.f, jnp.where(a.n_b < nodes, -1.0, 1.0))
    # Below a's range nothing is known, so the verdict at its first node holds there.
    gap = jnp.where(a.n_b > nodes, gap[jnp.argmax(a.n_b <= nodes)], gap)

    widths, rise = np.diff(nodes), jnp.diff(gap)
    cubic = both[:-1] & both[1:] & (nodes[:-1] > _CUBIC_FROM)
    slope = b.slope - a.slope
    start, stop = (jnp.where(cubic, end * widths, rise)[:, None] for end in (slope[:-1], slope[1:]))
    t = _CELL[None, :]
    fine_gap = Cubic.hermite(gap[:-1, None], gap[1:, None], start, stop)(t)
    fine = np.append(nodes[:-1, None] + widths[:, None] * t, nodes[-1])
    return jnp.asarray(fine), jnp.append(fine_gap, gap[-1]) < 0


def _moved(end: End, phase: Expansion, slope: Values) -> End:
    # A table's interpolant may be flat or concave in places; then go downhill at the full stride.
    step = (slope - phase.n) / jnp.maximum(end.n_b * phase.nn, 1e-300)
    stride = end.stride.towards(jnp.where(jnp.abs(slope - phase.n) < ROUNDING, 0.0, step))
    n_b = jnp.clip(grown(end.n_b, stride.last), end.low, end.high)
    return end._replace(n_b=n_b, stride=stride.unless(n_b == end.n_b))


def _on_bridge(end: End, moved: End, phase: Expansion, retreat: Values) -> End:
    """Move an end outwards from where f is concave, since Newton's method would send it far away.

    Beside a jump of the cold input, the tangent touches f very near to where it turns concave. So an end
    that has stepped past that density goes back half of its step, as in bisection.
    """
    last, reach = end.stride
    reach = jnp.where(last * retreat < 0, jnp.abs(last) / 2, end.stride.towards(retreat).reach)
    step = jnp.clip(retreat, -reach, reach)
    n_b = jnp.clip(grown(end.n_b, step), end.low, end.high)
    retreated = end._replace(n_b=n_b, stride=Stride(step, jnp.abs(step)).unless(n_b == end.n_b))
    reach = jnp.where(moved.free, moved.stride.reach, jnp.minimum(moved.stride.reach, jnp.abs(retreat)))
    return where(phase.nn < 0, retreated, moved._replace(stride=moved.stride._replace(reach=reach)))
