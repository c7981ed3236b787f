"""Cold, beta-equilibrated equations of state: the one-dimensional input."""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..numerics.arrays import Flag, Parameter, Scalar, as_float64


class ColdEoS(eqx.Module):
    """Matter at T = 0 in beta equilibrium, electrons included, given by e(n_B)."""

    @abc.abstractmethod
    def energy_density(self, n_b: Scalar) -> Scalar:
        """e in MeV/fm^3, rest masses included, at one density in fm^-3."""

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        """The lowest and highest density, in fm^-3, at which e is known."""
        return 0.0, math.inf

    def chemical_potential(self, n_b: Scalar) -> Scalar:
        """mu_B = de/dn_B, in MeV."""
        return jax.grad(self.energy_density)(as_float64(n_b))

    def pressure(self, n_b: Scalar) -> Scalar:
        """p = n_B mu_B - e, in MeV/fm^3."""
        energy_density, mu_b = jax.value_and_grad(self.energy_density)(as_float64(n_b))
        return n_b * mu_b - energy_density


class ConstantSoundSpeed(ColdEoS):
    """dp/de = `cs2`, through one known state (Alford, Han and Prakash, PRD 88, 083013).

    With `reference_pressure` left at zero, that state is the surface of self-bound matter.
    """

    cs2: Parameter = eqx.field(converter=as_float64)
    reference_density: Parameter = eqx.field(converter=as_float64)  # fm^-3
    reference_energy_density: Parameter = eqx.field(converter=as_float64)  # MeV/fm^3
    reference_pressure: Parameter = eqx.field(converter=as_float64, default=0.0)  # MeV/fm^3

    def energy_density(self, n_b: Scalar) -> Scalar:
        enthalpy = self.reference_energy_density + self.reference_pressure
        growth = jnp.expm1((1 + self.cs2) * jnp.log(n_b / self.reference_density))
        return self.reference_energy_density + enthalpy * growth / (1 + self.cs2)


class DenseBranch(ColdEoS):
    """`whole` above the density `cut`. Below that is a bag with the same e and p, if `bagged`, or nothing."""

    whole: ColdEoS
    cut: Scalar
    bagged: Flag

    def energy_density(self, n_b: Scalar) -> Scalar:
        below = self.bagged & (n_b < self.cut)
        edge = jnp.where(below, self.cut, n_b)
        return jnp.where(below, self._bag().energy_density(n_b), self.whole.energy_density(edge))

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        low, high = self.whole.density_range()
        return jnp.where(self.bagged, 0.0, jnp.maximum(low, self.cut)), high

    def _bag(self) -> ConstantSoundSpeed:
        n_b = jnp.where(self.bagged, self.cut, jnp.clip(1.0, *self.whole.density_range()))
        return ConstantSoundSpeed(1 / 3, n_b, self.whole.energy_density(n_b), self.whole.pressure(n_b))


class ColdFunction(ColdEoS):
    """Your own JAX function e(n_B), called as `function(n_b, **parameters)`.

    The parameters are array leaves: they can be fitted and differentiated, and never recompile.
    """

    function: Callable[..., Scalar]
    parameters: dict[str, Any]
    valid_densities: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Scalar],
        *,
        density_range: tuple[float, float] = (0.0, math.inf),
        **parameters: ArrayLike,
    ) -> None:
        # Partial hides a plain function from JAX, so that the model passes through jit and grad.
        self.function = function if isinstance(function, eqx.Module) else jax.tree_util.Partial(function)
        self.parameters = {name: as_float64(value) for name, value in parameters.items()}
        self.valid_densities = (float(density_range[0]), float(density_range[1]))

    def energy_density(self, n_b: Scalar) -> Scalar:
        return self.function(n_b, **self.parameters)

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return self.valid_densities
