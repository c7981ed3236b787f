"""The common tangents of two phases' f(n_B) at one (T, Y_e).

The unknowns are the densities n_1 and n_2 at which the tangent touches phases a and b. The equations are

    f_a'(n_1) = f_b'(n_2) = [f_b(n_2) - f_a(n_1)] / (n_2 - n_1),

which say that (f + p) / n_B and p = n_B f' - f are equal in the two phases. `Tangent.improved` takes one
Newton step: with s the slope of the chord on the right, each end moves by (s - f') / f''.

Two convex curves have one common tangent for each crossing, and no other. So a scan in density finds the
crossings, and each starts one solve. Where the quarks (b) have a spinodal region, as hot and dilute
quasiparticles do, they also get "quark tangents", with both ends on b.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import Flag, Flags, Values, where
from ...numerics.hermite import Cubic
from ...thermo import Expansion, Status
from ..step_control import StepControl, grown
from .scan import SCAN_DENSITIES, Scan, SpinodalRegions, bounded_below, convexified

MAX_TANGENTS = 7  # an NJL table with a jump of its own can have five
MAX_STEPS = 120
# MeV. Chemical potentials this close are equal, though in a thin pair plasma the densities still differ.
ROUNDING = 1e-12
# Above this density a cubic follows f closely enough to find two crossings in one cell of the scan.
_CUBIC_FROM = 0.0999
_CELL = np.arange(8) / 8
_TOLERANCE = 1e-7  # on a Newton step in ln n_B
_OUTWARD_STEP = 1 / 16  # of a quark tangent's width in ln n_B
_NARROWEST = 1e-5  # a relative width below which rounding hides the tangent


class End(NamedTuple):
    """The current estimate of where a tangent touches one phase, and the bounds on that density."""

    n_b: Values
    low: Values
    high: Values
    control: StepControl

    @property
    def free(self) -> Flags:
        """False if the line ends at the limit of the phase's range, and is not tangent there."""
        return (self.n_b > self.low) & (self.n_b < self.high)


class Tangent(NamedTuple):
    """A straight piece of the envelope, between one end on each phase."""

    exists: Flags
    done: Flags
    valid: Flags  # both phases exist, and converged, at their ends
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
        return self.exists & ~(self.done & self.valid)

    def spans(self, n_b: Values) -> Flags:
        """Whether `n_b` is in this mixed region. One that starts on a phase's last density holds none."""
        beyond = self.left >= jnp.where(self.a_is_left, self.a.high, self.b.high)
        return self.has_width & jnp.where(beyond, self.left < n_b, self.left <= n_b) & (n_b <= self.right)

    def improved(self, a: Expansion, b: Expansion, is_quark_tangent: Flags) -> "Tangent":
        """One Newton step: draw the chord between the ends, and move each to where f has that slope."""
        width = self.b.n_b - self.a.n_b
        are_distinct = jnp.abs(width) > 1e-3 * _NARROWEST * self.a.n_b
        slope = jnp.where(are_distinct, (b.value.density - a.value.density) / width, (a.n + b.n) / 2)
        end_a, end_b = _moved(self.a, a, slope), _moved(self.b, b, slope)
        span = jnp.log(self.b.n_b / self.a.n_b)
        end_a = where(is_quark_tangent, _leaving_spinodal(self.a, end_a, a, -_OUTWARD_STEP * span), end_a)
        end_b = where(is_quark_tangent, _leaving_spinodal(self.b, end_b, b, _OUTWARD_STEP * span), end_b)
        valid = (a.value.status == Status.OK) & (b.value.status == Status.OK) & jnp.isfinite(a.nn + b.nn)
        converged = jnp.maximum(jnp.abs(end_a.control.last), jnp.abs(end_b.control.last)) < _TOLERANCE
        return Tangent(self.exists, converged | ~are_distinct, valid, self.a_is_left, end_a, end_b)


class Crossings(NamedTuple):
    """All the mixed regions at one (T, Y_e). `tangents` holds them in order of density."""

    b_starts: Flag  # b is the stable one at the lowest density
    complete: Flag  # there are no more than MAX_TANGENTS
    tangents: Tangent
    quark_tangents: Tangent  # each counts only where b would otherwise be alone

    @property
    def valid(self) -> Flag:
        """Whether every solve succeeded. A tangent that failed could reach any density."""
        return ~jnp.any(self.tangents.failed)

    def is_b_lower_up_to(self, n_b: float) -> Flags:
        """Whether the starting guesses show b as the lower phase anywhere below this density."""
        return self.b_starts | jnp.any(self.tangents.exists & (self.tangents.left <= n_b), axis=-1)


def find_crossings(a: Scan, b: Scan, probes: Scan, concave: Bool[Array, " probes"]) -> Crossings:
    """The starting guesses: a tangent for each crossing, and a quark tangent for each spinodal of b."""
    a, (b, unstable) = bounded_below(a), convexified(bounded_below(b), probes, concave)
    densities, b_is_lower = _finely_compared(a, b)
    count = jnp.cumsum(b_is_lower[1:] != b_is_lower[:-1], dtype=jnp.int32)
    slots = np.arange(MAX_TANGENTS)
    index = jnp.argmax(count[None, :] > slots[:, None], axis=1)
    exists, a_is_left = count[-1] > slots, ~b_is_lower[index]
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
    return Crossings(b_is_lower[0], count[-1] <= MAX_TANGENTS, tangents, _quark_tangents(b, unstable))


def _quark_tangents(b: Scan, unstable: SpinodalRegions) -> Tangent:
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
    return End(jnp.clip(start, low, high), low, high, StepControl.fresh(len(start)))


def _finely_compared(a: Scan, b: Scan) -> tuple[Float[Array, " fine"], Bool[Array, " fine"]]:
    """Densities that subdivide the scan, and whether b is lower than a at each."""
    nodes = SCAN_DENSITIES
    both = (a.n_b == nodes) & (b.n_b == nodes) & (a.status == Status.OK) & (b.status == Status.OK)
    difference = jnp.where(both, b.f - a.f, jnp.where(a.n_b < nodes, -1.0, 1.0))
    # Below a's range nothing is known, so the sign at its first node is used there.
    difference = jnp.where(a.n_b > nodes, difference[jnp.argmax(a.n_b <= nodes)], difference)

    widths, rise = np.diff(nodes), jnp.diff(difference)
    cubic = both[:-1] & both[1:] & (nodes[:-1] > _CUBIC_FROM)
    slope = b.slope - a.slope
    start, stop = (jnp.where(cubic, end * widths, rise)[:, None] for end in (slope[:-1], slope[1:]))
    t = _CELL[None, :]
    fine_difference = Cubic.hermite(difference[:-1, None], difference[1:, None], start, stop)(t)
    fine = np.append(nodes[:-1, None] + widths[:, None] * t, nodes[-1])
    return jnp.asarray(fine), jnp.append(fine_difference, difference[-1]) < 0


def _moved(end: End, phase: Expansion, slope: Values) -> End:
    # A table's interpolant may be flat or concave in places; then go downhill by the longest step.
    step = (slope - phase.n) / jnp.maximum(end.n_b * phase.nn, 1e-300)
    control = end.control.towards(jnp.where(jnp.abs(slope - phase.n) < ROUNDING, 0.0, step))
    n_b = jnp.clip(grown(end.n_b, control.last), end.low, end.high)
    return end._replace(n_b=n_b, control=control.unless(n_b == end.n_b))


def _leaving_spinodal(end: End, moved: End, phase: Expansion, outwards: Values) -> End:
    """Move an end outwards from where f is concave, since Newton's method would send it far away.

    Beside a jump of the cold input, the tangent touches f very near to where it turns concave. So an end
    that has stepped past that density goes back half of its step, as in bisection.
    """
    last, limit = end.control
    limit = jnp.where(last * outwards < 0, jnp.abs(last) / 2, end.control.towards(outwards).limit)
    step = jnp.clip(outwards, -limit, limit)
    n_b = jnp.clip(grown(end.n_b, step), end.low, end.high)
    moved_out = end._replace(n_b=n_b, control=StepControl(step, jnp.abs(step)).unless(n_b == end.n_b))
    limit = jnp.where(moved.free, moved.control.limit, jnp.minimum(moved.control.limit, jnp.abs(outwards)))
    return where(phase.nn < 0, moved_out, moved._replace(control=moved.control._replace(limit=limit)))
