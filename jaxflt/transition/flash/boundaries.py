"""Where a mixed phase begins and ends along n_B, when its two phases may differ in Y_e."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int8

from ...numerics.arrays import Flag, Scalar, where
from ...numerics.roots import frozen
from ...thermo import Domain, Expansion, Model, Status, status_of

MOST_BOUNDARIES = 8
_TRIALS = 16  # to an edge in each round, two of them just outside its bracket
_STEPS = (np.arange(_TRIALS) - 1) / (_TRIALS - 3)
POINTS_IN_A_ROUND = MOST_BOUNDARIES * _TRIALS
ROUNDS = 6  # with the scan. The last trials are about 2e-7 apart in ln n_B.
# fm^-3. A region that is narrower than a cell is found if it leads from one pure phase to the other.
_SCAN = np.concatenate([np.geomspace(1e-14, 0.01, 24, endpoint=False), np.geomspace(0.01, 30.0, 104)])
_SHORT_OF_THE_END = 0.999  # on its highest density a phase is held, and a trace of the other would count

PerEdge = Float[Array, " edges"]


class Boundaries(NamedTuple):
    """The phase boundaries by rising density, so that each two enclose a mixed region."""

    exists: Bool[Array, " edges"]
    of_quarks: Bool[Array, " edges"]  # the pure phase beside it. With no edge, the phase that there is.
    at_the_end: Bool[Array, " edges"]  # the matter is still mixed at its lowest or highest density
    n_b: PerEdge
    pressure: PerEdge
    gibbs_per_baryon: PerEdge


class _Trials(NamedTuple):
    n_b: Float[Array, "edges trials"]
    share: Float[Array, "edges trials"]  # of the baryons that are quarks
    pressure: Float[Array, "edges trials"]
    gibbs_per_baryon: Float[Array, "edges trials"]


class BoundarySearch(NamedTuple):
    """The search at one (T, Y_e). Its first round is a scan in n_B, and the rest subdivide each bracket."""

    scan: Float[Array, " scan"]
    n_b: Float[Array, "edges trials"]  # where the model is to be evaluated next
    is_scanning: Flag
    edges: Boundaries
    trials: _Trials  # of the last round
    status: Int8[Array, ""]

    @classmethod
    def start(cls, domain: Domain) -> Self:
        scan = jnp.clip(_SCAN, domain.n_b[0], _SHORT_OF_THE_END * domain.n_b[1])
        n_b, edges = scan.reshape(MOST_BOUNDARIES, _TRIALS), _bracketed(scan, 0 * scan)[0]
        return cls(scan, n_b, jnp.bool_(True), edges, _Trials(n_b, n_b, n_b, n_b), jnp.int8(Status.OK))

    def advanced(self, f: Expansion) -> Self:
        """One round, given the model's expansions at `n_b`, in one row."""
        scan, n_b, is_scanning = self[:3]
        columns = f.value.composition.quark_fraction, f.pressure, f.n
        trials = _Trials(n_b, *(jnp.reshape(x, n_b.shape) for x in columns))
        share = frozen(trials.share)
        fits = ~is_scanning | (jnp.sum(_changes(share.ravel())) <= MOST_BOUNDARIES)
        status = jnp.max(f.flagged(status_of(converged=f.finite & fits)).value.status, initial=self.status)

        found, ends = _bracketed(scan, share.ravel())
        edges = where(is_scanning, found, self.edges)
        cell = _first_change(_is_pure(share, edges.of_quarks[:, None]))
        ends = jnp.where(
            is_scanning, ends, jnp.take_along_axis(n_b, jnp.stack([cell, cell + 1], axis=1), 1).T
        )
        n_b = jnp.clip(ends[0][:, None] * (ends[1] / ends[0])[:, None] ** _STEPS[None, :], scan[0], scan[-1])
        return self._replace(n_b=n_b, is_scanning=jnp.bool_(False), edges=edges, trials=trials, status=status)

    def result(self, domain: Domain, temperature: Scalar, y_e: Scalar) -> tuple[Boundaries, Int8[Array, ""]]:
        inside = domain.contains(self.scan[0], temperature, y_e)
        status = status_of(inside=inside, converged=self.status == Status.OK)
        return jax.vmap(_located)(self.edges, self.trials), status


def search_for_boundaries(model: Model, temperature: Scalar, y_e: Scalar) -> BoundarySearch:
    """All the rounds in one compiled loop, so that the model is compiled once."""

    def one_round(search: BoundarySearch, _: None) -> tuple[BoundarySearch, None]:
        f = jax.vmap(lambda n_b: model.expansion(n_b, temperature, y_e))(search.n_b.ravel())
        return search.advanced(f), None

    return jax.lax.scan(one_round, BoundarySearch.start(frozen(model.domain())), length=ROUNDS)[0]


def _is_pure(share: Array, of_quarks: Array) -> Array:
    return jnp.where(of_quarks, share >= 1, share <= 0)


def _first_change(is_pure: Array) -> Array:
    return jnp.argmax(is_pure[..., 1:] != is_pure[..., :-1], axis=-1)


def _changes(share: Float[Array, " scan"]) -> Bool[Array, "cells 2"]:
    """In each cell, whether a pure phase ends, and whether one begins. Mixed ends count as pure beyond."""
    hadrons = jnp.concatenate([share[:1] < 1, share <= 0, share[-1:] <= 0])
    quarks = jnp.concatenate([share[:1] >= 1, share >= 1, share[-1:] > 0])
    pure = jnp.stack([hadrons, quarks])
    ends, begins = pure[:, :-1] & ~pure[:, 1:], ~pure[:, :-1] & pure[:, 1:]
    return jnp.stack([ends.any(axis=0), begins.any(axis=0)], axis=1)


def _bracketed(scan: Float[Array, " scan"], share: Float[Array, " scan"]) -> tuple[Boundaries, Array]:
    """The edges that the scan shows, not yet located, and the densities on both sides of each."""
    count = jnp.cumsum(_changes(share).ravel())
    cell, begins = jnp.divmod(jnp.argmax(count[None, :] > np.arange(MOST_BOUNDARIES)[:, None], axis=1), 2)
    sides = jnp.clip(jnp.stack([cell - 1, cell]), 0, len(scan) - 1)
    beside = share[jnp.where(begins, sides[1], sides[0])]
    of_quarks, blank = (beside >= 1) | (cell == len(scan)), jnp.zeros(MOST_BOUNDARIES)
    edges = Boundaries(
        count[-1] > np.arange(MOST_BOUNDARIES), of_quarks, sides[0] == sides[1], blank, blank, blank
    )
    return edges, scan[sides]


def _located(edge: Boundaries, trials: _Trials) -> Boundaries:
    """Extrapolate to a boundary from inside the mixture, where the quark fraction is differentiable."""
    is_pure = _is_pure(trials.share, edge.of_quarks)
    inside = _first_change(is_pure) + is_pure[0]
    # The other point is as far off as the bracket allows, since rounding blurs the slope between close ones.
    other = jnp.where(is_pure[0], _TRIALS - 1, 0)
    rise = frozen(trials.share[other] - trials.share[inside])
    usable = edge.exists & ~edge.at_the_end & (rise != 0)
    step = jnp.where(usable, (edge.of_quarks - trials.share[inside]) / jnp.where(usable, rise, 1.0), 0.0)
    n_b, _, pressure, gibbs = (x[inside] + step * frozen(x[other] - x[inside]) for x in trials)
    return edge._replace(n_b=n_b, pressure=pressure, gibbs_per_baryon=gibbs)
