"""One phase's f(n_B) at fixed densities, with chords across its spinodal regions."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int8

from ...numerics.arrays import Flag, where
from ...thermo import Expansion, Status

LOWEST_DENSITY = 1e-14  # fm^-3, of a hybrid
# The gas around droplets of stable quark matter is thinner than any number. Held at this density, its
# baryons take 1e-18 MeV/fm^3 from the pressure, which is less than photons have at 0.003 MeV.
VACUUM = 1e-20
# fm^-3. It does not depend on any grid, so neither do the phase boundaries.
SCAN_DENSITIES = np.concatenate(
    [
        [VACUUM],
        np.geomspace(1e-13, 1e-4, 9, endpoint=False),
        np.geomspace(1e-4, 1e-2, 6, endpoint=False),
        np.geomspace(1e-2, 0.1, 10, endpoint=False),
        np.geomspace(0.1, 3.0, 31, endpoint=False),
        np.geomspace(3.0, 30.0, 7),
    ]
)
# The nodes between the first and 0.1 fm^-3, where hadrons cost most and quarks are seldom near to stable.
DILUTE = (SCAN_DENSITIES > VACUUM) & (SCAN_DENSITIES < 0.0999)
# MeV a baryon. Nucleons without electrons are not convex, and can lie above their chord by a binding energy.
_CHORD_MARGIN = 50.0
MAX_QUARK_TANGENTS = 4
_ROUNDING = 1e-11  # relative, of f


class Scan(NamedTuple):
    """One phase at `SCAN_DENSITIES`, each moved into the phase's range if it was outside."""

    n_b: Float[Array, " scan"]
    f: Float[Array, " scan"]
    slope: Float[Array, " scan"]
    status: Int8[Array, " scan"]

    @classmethod
    def of(cls, n_b: Any, f: Expansion) -> "Scan":
        return cls(n_b, f.value.density, f.n, f.value.status)

    def tangent_lines(self) -> Float[Array, "scan scan"]:
        """The tangent at the first index's density, evaluated at the second's."""
        lines = self.f[:, None] + self.slope[:, None] * (self.n_b[None, :] - self.n_b[:, None])
        return jnp.where((self.status == Status.OK)[:, None], lines, -1e100)


class SpinodalRegions(NamedTuple):
    """Runs of nodes that lie above the phase's own convex envelope, as around a spinodal.

    `first` and `last` are the densities of each run's ends, and `before` and `after` those of the next nodes.
    """

    exists: Bool[Array, " regions"]
    before: Float[Array, " regions"]
    first: Float[Array, " regions"]
    last: Float[Array, " regions"]
    after: Float[Array, " regions"]

    def outside(
        self, n_b: Float[Array, " points"], *, upwards: Bool[Array, " points"]
    ) -> Float[Array, " points"]:
        """`n_b`, moved out of any such region. From inside, Newton's method might go to the wrong side."""
        for exists, before, after in zip(self.exists, self.before, self.after, strict=True):
            n_b = jnp.where(exists & (before <= n_b) & (n_b <= after), jnp.where(upwards, after, before), n_b)
        return n_b


def bounded_above(scan: Scan) -> Scan:
    """The scan, with an upper bound on f at the `DILUTE` nodes, since a convex f lies below its chord.

    Where the other phase lies above that bound, this one is the lower, and need not be evaluated.
    """
    end = int(np.flatnonzero(DILUTE)[-1]) + 1
    slope = (scan.f[end] - scan.f[0]) / (scan.n_b[end] - scan.n_b[0])
    chord = scan.f[0] + (slope + _CHORD_MARGIN) * (scan.n_b - scan.n_b[0])
    bound = Scan(scan.n_b, chord, slope, jnp.int8(Status.OK))
    return where(jnp.asarray(DILUTE), bound, scan)


def can_be_bounded(scan: Scan) -> Flag:
    """Whether `bounded_above` holds. It is not used for a phase that failed at any other node."""
    return jnp.all(DILUTE | (scan.status == Status.OK)) & (scan.n_b[0] < SCAN_DENSITIES[DILUTE][-1])


def bounded_below(scan: Scan) -> Scan:
    """The scan, with the least f that convexity allows at each node where the phase failed.

    If the other phase is lower even so, the failure is harmless. If not, this phase is evaluated there
    again, and its status reports the failure.
    """
    lines, failed = scan.tangent_lines(), scan.status == Status.NOT_CONVERGED
    nearest = jnp.argmax(lines, axis=0)
    return Scan(
        scan.n_b,
        jnp.where(failed, jnp.max(lines, axis=0), scan.f),
        jnp.where(failed, jnp.nan_to_num(scan.slope[nearest]), scan.slope),
        jnp.where(failed, jnp.int8(Status.OK), scan.status),
    )


def convexified(scan: Scan, probes: Scan, concave: Bool[Array, " probes"]) -> tuple[Scan, SpinodalRegions]:
    """The scan with a chord across each region where the phase would separate into two densities.

    `probes` are further densities, which find regions that are narrower than a cell.
    """
    if not len(concave):
        return _with_chords(scan, np.False_)
    both = Scan(*map(jnp.append, scan, probes))
    order, concave = jnp.argsort(both.n_b), jnp.append(jnp.zeros(len(scan.f), bool), concave)
    chorded, regions = _with_chords(Scan(*(column[order] for column in both)), concave[order])
    return Scan(*(column[jnp.argsort(order)[: len(scan.f)]] for column in chorded)), regions


def _with_chords(scan: Scan, concave: Any) -> tuple[Scan, SpinodalRegions]:
    usable, index = scan.status == Status.OK, jnp.arange(len(scan.f))
    slack = _ROUNDING * (jnp.abs(scan.f[None, :]) + jnp.abs(scan.f[:, None]))
    lower = usable[None, :] & (scan.f[None, :] + slack < scan.tangent_lines())
    above_envelope = usable & (concave | jnp.any(lower, axis=1))
    run = jnp.cumsum(above_envelope & ~jnp.append(False, above_envelope[:-1]))
    members = above_envelope[None, :] & (run[None, :] == np.arange(1, MAX_QUARK_TANGENTS + 1)[:, None])
    first, last = jnp.argmax(members, axis=1), index[-1] - jnp.argmax(members[:, ::-1], axis=1)
    # A region may reach the end of the phase's range.
    before, after = jnp.maximum(first - 1, 0), jnp.minimum(last + 1, index[-1])
    before, after = jnp.where(usable[before], before, first), jnp.where(usable[after], after, last)

    f, slope = scan.f, scan.slope
    for inside, left, right in zip(members, before, after, strict=True):
        chord = (scan.f[right] - scan.f[left]) / (scan.n_b[right] - scan.n_b[left])
        f = jnp.where(inside, jnp.fmin(f, scan.f[left] + chord * (scan.n_b - scan.n_b[left])), f)
        slope = jnp.where(inside, chord, slope)
    regions = SpinodalRegions(
        members.any(axis=1), *(scan.n_b[nodes] for nodes in (before, first, last, after))
    )
    return scan._replace(f=f, slope=slope), regions
