"""The solver for the temperature at a given entropy or energy, and at fixed n_B and Y_e.

Both rise with T, and their densities and slopes follow from f:

    s n_B = -f_T,        d(s n_B)/dT = -f_TT,        e = f - T f_T,        de/dT = -T f_TT.

The method is Newton's, safeguarded by bisection in ln T.
"""

import abc
import dataclasses
from typing import Self

import equinox as eqx
import jax.numpy as jnp

from ..numerics.arrays import Flag, Scalar
from ..numerics.roots import Bracket, frozen
from .free_energy import Domain, Expansion
from .searches import Coordinates, Given

_SEARCHED_TEMPERATURES = (1e-8, 1e3)  # MeV
_FIRST_GUESS = 10.0  # MeV
_TOLERANCE = 1e-7  # on the last Newton step, relative to T


class TemperatureSearch(eqx.Module):
    """A `PointSearch` that is given n_B, the value of a quantity, and Y_e."""

    whole_range: Bracket
    bracket: Bracket
    coldest: Scalar  # the model's lowest temperature, which may be zero
    done: Flag
    found: Flag

    @staticmethod
    @abc.abstractmethod
    def excess(f: Expansion, temperature: Scalar, given: Given) -> tuple[Scalar, Scalar, Scalar]:
        """The quantity's density less its target; the slope of that in T; and the target."""

    @classmethod
    def start(cls, domain: Domain, given: Given) -> Self:
        low, high = (jnp.clip(jnp.float64(edge), *_SEARCHED_TEMPERATURES) for edge in domain.temperature)
        whole, no = Bracket.around(jnp.clip(_FIRST_GUESS, low, high), low, high), jnp.bool_(False)
        return cls(whole, whole, jnp.float64(domain.temperature[0]), no, no)

    def point(self, given: Given) -> Coordinates:
        """The cold edge of the search stands for that of the model."""
        trial = self.bracket.x
        to_the_edge = jnp.where(trial < (1 + 1e-10) * self.whole_range.low, self.coldest - trial, 0.0)
        return given[0], trial + frozen(to_the_edge), given[2]

    def residual(self, f: Expansion, given: Given) -> tuple[Scalar, Scalar]:
        return self.excess(f, self.point(given)[1], given)[:2]

    def advanced(self, f: Expansion, given: Given) -> Self:
        bracket, done = self.bracket.narrowed(*self.residual(f, given), _TOLERANCE, True)
        found = done & bracket.holds_a_root(self.whole_range, _TOLERANCE)
        return dataclasses.replace(self, bracket=bracket, done=done, found=found)

    def abandoned(self) -> Self:
        return dataclasses.replace(self, found=jnp.bool_(False))

    def outcome(self, f: Expansion, given: Given) -> tuple[Flag, Flag]:
        """Whether the temperature was found, and whether the search ended at an edge of its range."""
        excess, _, target = self.excess(f, self.point(given)[1], given)
        root, (_, low, high, *_) = self.bracket.x, self.whole_range
        at_edge = (root < 1.001 * low) | (root > 0.999 * high) | ~jnp.isfinite(target)
        return self.found | (jnp.abs(excess) <= 1e-13 * jnp.abs(target)), at_edge


class EntropySearch(TemperatureSearch):
    @staticmethod
    def excess(f: Expansion, temperature: Scalar, given: Given) -> tuple[Scalar, Scalar, Scalar]:
        n_b, entropy_per_baryon, _ = given
        return -f.t - n_b * entropy_per_baryon, -f.tt, n_b * entropy_per_baryon


class EnergySearch(TemperatureSearch):
    @staticmethod
    def excess(f: Expansion, temperature: Scalar, given: Given) -> tuple[Scalar, Scalar, Scalar]:
        return f.value.density - temperature * f.t - given[1], -temperature * f.tt, given[1]
