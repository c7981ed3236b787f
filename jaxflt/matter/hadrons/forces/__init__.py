"""Uniform nuclear matter in a relativistic mean field, given by its couplings or saturation properties."""

import abc
from dataclasses import KW_ONLY
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ....constants import NEUTRON_MASS, PROTON_MASS
from ....errors import JaxfltError
from ....numerics.arrays import Parameter, Scalar, is_traced
from ....thermo import (
    SELF_ENERGIES,
    Constituents,
    Declaration,
    Domain,
    FreeEnergy,
    Hints,
    Model,
    checked,
    parameter,
    parts,
)
from .cold import cold_energy, validity_limit
from .fields import MeanField
from .hot import uniform_matter
from .mesons import Mesons
from .properties import Saturation, saturation_of, with_saturation


class NuclearForce(Model):
    """Neutrons, protons and their antiparticles, without nuclei or leptons.

    Give any of the saturation properties, and the couplings are solved for. The properties that you
    leave out keep the values that the couplings in the fields give them.
    """

    file_section: ClassVar[str | None] = "hadrons"
    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=3500, is_worth_caching=True)
    constituents: ClassVar[Constituents] = Constituents(extra_fields=tuple(SELF_ENERGIES))
    masses: ClassVar[tuple[float, float]]  # MeV; the neutron's and the proton's, as the force was fitted
    may_end: ClassVar[bool] = True  # whether to search for a density above which the force is invalid

    _: KW_ONLY
    saturation_density: Parameter = parameter(
        None, low=0.1, high=0.22, unit="fm^-3", scale=0.01, meaning="n_0"
    )
    saturation_energy: Parameter = parameter(None, low=-25.0, high=-8.0, unit="MeV", scale=1.0, meaning="E/A")
    incompressibility: Parameter = parameter(None, low=100.0, high=500.0, unit="MeV", scale=50.0, meaning="K")
    effective_mass: Parameter = parameter(None, low=0.45, high=0.9, scale=0.1, meaning="the Dirac M*/M")
    symmetry_energy: Parameter = parameter(None, low=20.0, high=50.0, unit="MeV", scale=3.0, meaning="J")
    symmetry_slope: Parameter = parameter(None, low=0.0, high=200.0, unit="MeV", scale=30.0, meaning="L")
    rest_masses: tuple[float, float] | None = eqx.field(static=True, default=None, repr=False)
    solved: tuple[MeanField, Scalar] | None = eqx.field(default=None, repr=False)  # see `prepared`

    def __check_init__(self) -> None:
        if self._given() and not is_traced(self):
            with jax.ensure_compile_time_eval():
                exists = jnp.greater(self.domain().n_b[1], 0)
            if not exists:
                given = ", ".join(f"{name} = {value:g}" for name, value in self._given().items())
                raise JaxfltError(
                    f"No force of the form of {type(self).__name__} has {given}. "
                    "Stay nearer to its own values, which `jaxflt saturation` prints, or take another kind."
                )

    @abc.abstractmethod
    def mesons(self) -> Mesons:
        """The mesons as the coupling fields define them, before any saturation property is imposed."""

    def mean_field(self) -> MeanField:
        return self.solved[0] if self.solved else self._with_properties()

    def saturation(self) -> Saturation:
        given = self._given()
        if len(given) == len(Saturation._fields):
            return Saturation(**given)
        return saturation_of(self._by_couplings())._replace(**given)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return uniform_matter(self.mean_field(), n_b, temperature, y_e)

    def domain(self) -> Domain:
        if not (self.may_end or self._given()):
            return Domain(y_e=(0.0, 1.0))
        highest = self.solved[1] if self.solved else validity_limit(self.mean_field())[0]
        return Domain(n_b=(0.0, highest), y_e=(0.0, 1.0))

    def why_it_ends(self) -> str:
        if jnp.isinf(self.domain().n_b[1]):
            return ""
        cs2 = validity_limit(self.mean_field())[1]
        fault = (
            "turns acausal" if cs2 >= 1 else "turns unstable" if cs2 <= 0 else "loses its mass or its fields"
        )
        return f"{type(self).__name__} {fault} above {self.domain().n_b[1]:.3g} fm^-3"

    def prepared(self) -> Self:
        """This force with its couplings and highest density solved for. It has no parameters to set."""
        if not (self.may_end or self._given()):
            return self
        return self.with_fields(solved=(self.mean_field(), self.domain().n_b[1]))

    def declarations(self) -> dict[str, Declaration]:
        return {} if self.solved else super().declarations()

    def parameter_value(self, field: str) -> Array:
        return getattr(self.saturation() if field in Saturation._fields else self, field)

    def cold_limit(self) -> Model:
        return ColdBaryons(self)

    def own_crust(self) -> str:
        return "sly"

    def with_measured_masses(self) -> Self:
        """This force with the measured rest energies, if it was fitted with one nucleon mass."""
        return self.with_fields(rest_masses=(NEUTRON_MASS, PROTON_MASS)) if len({*self.masses}) == 1 else self

    def _with_properties(self) -> MeanField:
        field = self._by_couplings()
        return with_saturation(field, self.saturation()) if self._given() else field

    def _given(self) -> dict[str, Scalar]:
        return {name: value for name in Saturation._fields if (value := getattr(self, name)) is not None}

    def _by_couplings(self) -> MeanField:
        field = MeanField(self.mesons(), self.masses, self.rest_masses or self.masses)  # type: ignore[arg-type]
        return jax.tree.map(jnp.float64, field)


class ColdBaryons(Model):
    """Uniform matter of a force at T = 0. It gives f alone, in closed form but for the fields."""

    force: NuclearForce

    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=500, is_worth_caching=True)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        return FreeEnergy(cold_energy(self.force.mean_field(), (1 - y_e) * n_b, y_e * n_b))


def saturation(model: Model) -> Saturation:
    """n_0, E/A, K, M*/M, J and L of a built-in nuclear force.

    Args:
        model: The force, or a model that holds it.
    """
    for force in parts([checked(model)], NuclearForce):
        return force.saturation()
    raise JaxfltError(
        'This model holds no built-in nuclear force. Give one with [hadrons], as kind = "sfho".'
    )
