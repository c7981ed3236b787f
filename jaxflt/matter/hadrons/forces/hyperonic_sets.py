"""The published parameter sets with hyperons. Their nucleons and mesons are those of DD2."""

from dataclasses import KW_ONLY
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from ....numerics.arrays import Parameter
from ....thermo import SELF_ENERGIES, Constituents, Hints, parameter
from .fields import MeanField
from .hyperons import Hyperon, Hyperons
from .properties import hyperon_potentials, saturation_of, with_hyperon_potentials
from .sets import DD2

_potential = partial(parameter, None, low=-100.0, high=200.0, unit="MeV", scale=10.0)


class HyperonicForce(DD2):
    """DD2 with a list of hyperons, in equilibrium under the weak interactions that change strangeness.

    A hyperon's potential in saturated symmetric matter sets its sigma coupling. Those that you leave out keep
    the values that the published couplings give them, also if you change a saturation property.
    """

    may_end: ClassVar[bool] = True
    hyperons: ClassVar[tuple[Hyperon, ...]]

    def parameter_value(self, field: str) -> Array:
        names = [hyperon.potential_name for hyperon in self.hyperons]
        return self._potentials()[names.index(field)] if field in names else super().parameter_value(field)

    @property
    def constituents(self) -> Constituents:  # type: ignore[override]
        return Constituents(extra_fields=(*SELF_ENERGIES, *(hyperon.field for hyperon in self.hyperons)))

    @property
    def evaluation_hints(self) -> Hints:  # type: ignore[override]
        return Hints(scratch_bytes=1750 * (2 + len(self.hyperons)), is_worth_caching=True)

    def _by_couplings(self) -> MeanField:
        return super()._by_couplings()._replace(hyperons=Hyperons.of(self.hyperons, self.meson_masses[1]))

    def _with_properties(self) -> MeanField:
        field = super()._with_properties()
        if not self._given() and all(value is None for value in self._given_potentials()):
            return field
        return with_hyperon_potentials(field, self.saturation(), self._potentials())

    def _given_potentials(self) -> list[Parameter | None]:
        return [getattr(self, hyperon.potential_name) for hyperon in self.hyperons]

    def _potentials(self) -> Float[Array, " hyperons"]:
        field = self._by_couplings()
        pairs = zip(self._given_potentials(), hyperon_potentials(field, saturation_of(field)), strict=True)
        return jnp.stack([own if given is None else given for given, own in pairs])


class BHB(HyperonicForce):
    """DD2 with the Lambda and the phi meson: Banik, Hempel and Bandyopadhyay, ApJS 214, 22."""

    hyperons = (Hyperon("x_lambda", 1115.7, 0.62008),)

    _: KW_ONLY
    lambda_potential: Parameter = _potential(meaning="the Lambda's potential in nuclear matter")


class DD2Y(HyperonicForce):
    """DD2 with the baryon octet and the phi meson: Marques, Oertel, Hempel and Novak, PRC 96, 045806."""

    hyperons = (
        Hyperon("x_lambda", 1115.683, 0.62),
        Hyperon("x_sigma_minus", 1190.0, 0.48),
        Hyperon("x_sigma_zero", 1190.0, 0.48),
        Hyperon("x_sigma_plus", 1190.0, 0.48),
        Hyperon("x_xi_minus", 1321.68, 0.32),
        Hyperon("x_xi_zero", 1314.83, 0.32),
    )

    _: KW_ONLY
    lambda_potential: Parameter = _potential(meaning="the Lambda's potential in nuclear matter")
    sigma_potential: Parameter = _potential(meaning="that of the Sigmas")
    xi_potential: Parameter = _potential(meaning="that of the Xis")
