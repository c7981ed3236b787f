"""The tangent-plane test, which shows from 16 densities that a point is far from any mixed phase.

A phase is stable alone at the density n if the tangent to its f there lies below the f of both phases:

    D(n') = f(n') - f_own(n) - f_own'(n) (n' - n) >= 0    for every n'.

Between two trial densities, a convex f lies above its tangents at both, which bounds D from below. Neither
phase need be quite convex, so the test asks for D > `_MARGIN` n'. A phase's own D vanishes at n. So near n
quarks must instead be convex, at the same densities at which the scan would look for a spinodal region.

The test only saves time. A point that does not pass it has its (T, Y_e) scanned, as in `search`.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import Flag, Scalar
from ...thermo import Domain, Expansion, Status
from ..driver.loop import PhaseRanges
from .scan import SCAN_DENSITIES

# MeV a baryon. It is more than the binding energy by which uniform nucleons lie above their convex envelope.
_MARGIN = 20.0
_DENSE = 0.3  # fm^-3. Below it only hadrons are tested, and the trial densities stand around this one.
# The trial densities are the point's own, and the nodes of the scan that are so many places away from it.
_BELOW, _ABOVE = np.array([-64, -18, -11, -7, -4, -2, -1]), np.array([0, 1, 3, 6, 10, 15, 22, 64])
OWN = len(_BELOW)  # the index of the point's own density
_NEARBY = np.abs(np.arange(len(_BELOW) + len(_ABOVE)) - OWN + 0.5) < 4  # the intervals within a factor of 2

Trials = tuple[Float[Array, " trials"], Bool[Array, " trials"]]  # densities, and whether each is needed


def trial_densities(ranges: PhaseRanges, n_b: Scalar) -> tuple[Trials, Trials]:
    """Where the test needs the hadrons and the quarks."""
    centre = jnp.maximum(n_b, _DENSE)
    # The first node is left out, since it is a vacuum to which few quark models reach.
    above, nodes = jnp.sum(centre >= SCAN_DENSITIES), jnp.asarray(SCAN_DENSITIES)
    below, beyond = (nodes[jnp.clip(above + places, 1, len(nodes) - 1)] for places in (_BELOW, _ABOVE))
    around, is_own = jnp.hstack([below, centre, beyond]), np.arange(len(_NEARBY) + 1) == OWN

    def within(domain: Domain) -> Float[Array, " trials"]:
        return jnp.clip(around, *domain.n_b)

    hadrons = jnp.where(is_own, n_b, within(ranges.a)), is_own | (n_b >= _DENSE)
    return hadrons, (within(ranges.b), jnp.ones(len(around), bool))


def stable_alone(
    ranges: PhaseRanges, n_b: Scalar, hadrons: Expansion, quarks: Expansion
) -> tuple[Flag, Flag]:
    """Whether the hadrons pass the test, and whether the quarks do, given both at `trial_densities`."""
    (of_hadrons, _), (of_quarks, _) = trial_densities(ranges, n_b)

    def clear_of(own: Expansion, phase: Expansion, densities: Array) -> Bool[Array, " intervals"]:
        """The intervals in which `phase` lies above the tangent of the phase `own`, by the margin."""
        slope = own.n[OWN] + _MARGIN
        distance = phase.value.density - slope * densities + own.pressure[OWN]
        return _least_between(densities, distance, phase.n - slope, phase.value.status) > 0

    def exists(own: Expansion) -> Flag:
        return (own.value.status[OWN] == Status.OK) & (own.nn[OWN] > 0)

    are_quarks_convex = jnp.where(_NEARBY, _is_convex(of_quarks, quarks), clear_of(quarks, quarks, of_quarks))
    # At their `probes`, quarks may have a spinodal region that falls between the nodes of the scan.
    can_be_tested = (n_b >= _DENSE) & (of_quarks[OWN] == n_b) & jnp.all(ranges.probes < n_b / 4)
    are_hadrons_sampled = jnp.all(of_hadrons[1:] >= of_hadrons[:-1])  # not so beyond their range
    return (
        exists(hadrons) & jnp.all(clear_of(hadrons, quarks, of_quarks)),
        exists(quarks)
        & can_be_tested
        & are_hadrons_sampled
        & jnp.all(are_quarks_convex & clear_of(quarks, hadrons, of_hadrons)),
    )


def _least_between(n_b: Array, value: Array, slope: Array, status: Array) -> Float[Array, " intervals"]:
    """A lower bound on a convex function in each interval, or NaN if the phase failed at an end of it.

    Quarks with a negative M^2 begin at a density that depends on Y_e. Where the phase begins inside an
    interval, the tangent at the denser end is the bound. Below that there is nothing to compare.
    """
    left, right, width = value[:-1], value[1:], jnp.diff(n_b)
    has_minimum = (slope[:-1] < 0) & (slope[1:] > 0)
    where_tangents_meet = left + slope[:-1] * (slope[1:] * width + left - right) / jnp.diff(slope)
    least = jnp.minimum(jnp.minimum(left, right), jnp.where(has_minimum, where_tangents_meet, jnp.inf))
    is_too_thin = jnp.cumsum(status != Status.OUTSIDE_DOMAIN) == 0
    begins_here = is_too_thin[:-1] & (status[1:] == Status.OK)
    return jnp.select(
        [_at_both_ends(status == Status.OK), begins_here, is_too_thin[1:] & ~is_too_thin[-1]],
        [least, jnp.minimum(right, right - slope[1:] * width), jnp.inf],
        jnp.nan,
    )


def _is_convex(n_b: Array, phase: Expansion) -> Bool[Array, " intervals"]:
    """Whether f'' > 0 at both ends, and the chord's slope lies between those of the tangents."""
    width, rise = jnp.diff(n_b), jnp.diff(phase.value.density)
    is_between = (phase.n[:-1] * width <= rise) & (rise <= phase.n[1:] * width)
    return is_between & _at_both_ends((phase.value.status == Status.OK) & (phase.nn > 0))


def _at_both_ends(holds: Bool[Array, " trials"]) -> Bool[Array, " intervals"]:
    return holds[:-1] & holds[1:]
