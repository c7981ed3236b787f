"""One phase's f(n_B) at fixed densities, and what convexity makes of its gaps and its concave stretches."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int8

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
MAX_BRIDGES = 4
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


class Stretches(NamedTuple):
    """Runs of nodes that lie above the phase's own envelope: their densities, and those of the next nodes."""

    exists: Bool[Array, " bridges"]
    before: Float[Array, " bridges"]
    first: Float[Array, " bridges"]
    last: Float[Array, " bridges"]
    after: Float[Array, " bridges"]

    def outside(
        self, n_b: Float[Array, " points"], *, upwards: Bool[Array, " points"]
    ) -> Float[Array, " points"]:
        """`n_b`, moved out of any stretch. From inside, a search might roll down the wrong side."""
        for exists, before, after in zip(self.exists, self.before, self.after, strict=True):
            n_b = jnp.where(exists & (before <= n_b) & (n_b <= after), jnp.where(upwards, after, before), n_b)
        return n_b


def bounded_below(scan: Scan) -> Scan:
    """Give each failed node the least f that convexity allows.

    If the phase loses even so, the failure is harmless. If not, it is evaluated there, and fails in the open.
    """
    lines, failed = scan.tangent_lines(), scan.status == Status.NOT_CONVERGED
    nearest = jnp.argmax(lines, axis=0)
    return Scan(
        scan.n_b,
        jnp.where(failed, jnp.max(lines, axis=0), scan.f),
        jnp.where(failed, jnp.nan_to_num(scan.slope[nearest]), scan.slope),
        jnp.where(failed, jnp.int8(Status.OK), scan.status),
    )


def bridged(scan: Scan, probes: Scan, concave: Bool[Array, " probes"]) -> tuple[Scan, Stretches]:
    """The scan with a chord across each stretch where the phase would split into two densities.

    `probes` are further densities, which find stretches that are narrower than a cell.
    """
    if not len(concave):
        return _chorded(scan, np.False_)
    both = Scan(*map(jnp.append, scan, probes))
    order, concave = jnp.argsort(both.n_b), jnp.append(jnp.zeros(len(scan.f), bool), concave)
    chorded, stretches = _chorded(Scan(*(column[order] for column in both)), concave[order])
    return Scan(*(column[jnp.argsort(order)[: len(scan.f)]] for column in chorded)), stretches


def _chorded(scan: Scan, concave: Any) -> tuple[Scan, Stretches]:
    usable, index = scan.status == Status.OK, jnp.arange(len(scan.f))
    slack = _ROUNDING * (jnp.abs(scan.f[None, :]) + jnp.abs(scan.f[:, None]))
    lower = usable[None, :] & (scan.f[None, :] + slack < scan.tangent_lines())
    undercut = usable & (concave | jnp.any(lower, axis=1))
    run = jnp.cumsum(undercut & ~jnp.append(False, undercut[:-1]))
    members = undercut[None, :] & (run[None, :] == np.arange(1, MAX_BRIDGES + 1)[:, None])
    first, last = jnp.argmax(members, axis=1), index[-1] - jnp.argmax(members[:, ::-1], axis=1)
    # A stretch may reach the end of the phase's range.
    before, after = jnp.maximum(first - 1, 0), jnp.minimum(last + 1, index[-1])
    before, after = jnp.where(usable[before], before, first), jnp.where(usable[after], after, last)

    f, slope = scan.f, scan.slope
    for inside, left, right in zip(members, before, after, strict=True):
        chord = (scan.f[right] - scan.f[left]) / (scan.n_b[right] - scan.n_b[left])
        f = jnp.where(inside, jnp.fmin(f, scan.f[left] + chord * (scan.n_b - scan.n_b[left])), f)
        slope = jnp.where(inside, chord, slope)
    stretches = Stretches(members.any(axis=1), *(scan.n_b[nodes] for nodes in (before, first, last, after)))
    return scan._replace(f=f, slope=slope), stretches
