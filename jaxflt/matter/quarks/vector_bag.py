"""The vector bag model: free quarks, a bag constant B, and a vector repulsion of strength a.

The free-energy density is f = f_free(n_B, T, Y_e) + B + (a hbar c / 2) (3 n_B)^2.
"""

from typing import ClassVar

import jax.numpy as jnp

from ...constants import HBAR_C, HBAR_C3
from ...numerics.arrays import Parameter, Scalar
from ...thermo import ColdEoS, Domain, FreeEnergy, Hints, Parametrised, QuarkModel, built_in
from .quasiparticles import Y_E_RANGES, Quasiparticles, cold_beta_equilibrium, fermi_dirac


class _VectorBagParameters(Parametrised):
    file_section: ClassVar[str | None] = "cold"

    bag_root: Parameter = built_in(above=0.0, unit="MeV", scale=50.0, meaning="B^(1/4)")
    repulsion: Parameter = built_in(low=0.0, unit="fm^2", scale=0.2, meaning="a = (g_V / m_V)^2")
    m_u: Parameter = built_in(5.0, low=0.0, unit="MeV", scale=100.0, meaning="the up quark's mass")
    m_d: Parameter = built_in(7.0, low=0.0, unit="MeV", scale=100.0, meaning="the down quark's")
    m_s: Parameter = built_in(150.0, low=0.0, unit="MeV", scale=100.0, meaning="the strange quark's")

    @property
    def _quarks(self) -> Quasiparticles:
        return Quasiparticles(jnp.stack([self.m_u, self.m_d, self.m_s]) ** 2, jnp.ones(()))

    def _interaction(self, n_b: Scalar) -> Scalar:
        return self.bag_root**4 / HBAR_C3 + self.repulsion * HBAR_C / 2 * (3 * n_b) ** 2


class ColdVectorBag(_VectorBagParameters, ColdEoS):
    """The vector bag at T = 0 in beta equilibrium, with massless electrons."""

    confines: ClassVar[bool] = True

    def energy_density(self, n_b: Scalar) -> Scalar:
        energy, exists = cold_beta_equilibrium(self._quarks, n_b)
        return jnp.where(exists, energy + self._interaction(n_b), jnp.nan)

    def hot_form(self) -> "VectorBag":
        return VectorBag(self.bag_root, self.repulsion, self.m_u, self.m_d, self.m_s)


class VectorBag(_VectorBagParameters, QuarkModel):
    """The vector bag at any temperature, with antiquarks and without gluons or leptons."""

    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=3000)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        free = fermi_dirac(self._quarks, n_b, temperature, y_e)
        return free._replace(density=free.density + self._interaction(n_b))

    def domain(self) -> Domain:
        return Domain(y_e=Y_E_RANGES["fermi-dirac"])
