"""Extensions of a cold quark EoS whose strange mass responds to its scalar density, with or without 2SC."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics.arrays import Flag, Parameter, Scalar
from ....numerics.elementary import floored, positive_sqrt
from ....numerics.ideal_gas import DENSITY_FLOOR
from ....numerics.implicit import implicit_root, stationary_value
from ....numerics.roots import frozen
from ....thermo import Composition, Domain, FreeEnergy, Hints, built_in, status_of
from ...cold.extension import Extension
from ..quasiparticles import QUARK_UNIT
from .fields import Couplings, Inputs, Integrals, MeanFields, conditions, potential
from .search import solve

_T_SQUARED_OFFSET = 1e-6  # MeV^2, added to T^2, so that a Fermi surface that opens in the gap has a width
_SEARCHED_DENSITIES = np.geomspace(0.05, 3.0, 2000)  # fm^-3
_SAMPLES = 80  # the number of `soft_densities`
_SOFT_CS2 = 0.03  # about the most by which the quasiparticles can lower cs2


class Equilibrium(NamedTuple):
    """The equilibrium state of the quasiparticles, without U(n_B), in MeV and fm."""

    free_energy: Scalar
    mu_q: Scalar
    y_s: Scalar
    m_s: Scalar
    gap: Scalar
    converged: Flag


class RespondingQuarks(Extension):
    """Massless u and d, and strange quarks of mass M_0 - X, with Fermi-Dirac statistics and no leptons.

    X = c n_scalar (1 + d X / M_0), as in an NJL model's mean field. f = U(n_B) + the quasiparticles' free
    energy, where U is chosen so that cold beta equilibrium reproduces `cold`.
    """

    _: KW_ONLY
    strange_mass: Parameter = built_in(
        above=0.0, unit="MeV", scale=100.0, meaning="M_0, the mass where there are no strange quarks"
    )
    mass_response: Parameter = built_in(
        0.0, low=0.0, unit="MeV fm^3", scale=100.0, meaning="c, by which their scalar density lowers it"
    )
    nonlinearity: Parameter = built_in(
        0.0, low=-0.9, high=3.0, scale=1.0, meaning="d, by which that response grows as the mass falls"
    )

    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=3000)

    def thermal_model(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        hot = self._equilibrium(n_b, temperature, y_e)
        return FreeEnergy(
            hot.free_energy,
            composition=Composition(y_s=hot.y_s, m_s=hot.m_s, gap=hot.gap),
            status=status_of(converged=hot.converged),
        )

    def cold_equilibrium_energy(self, n_b: Scalar) -> FreeEnergy:
        minimum = self.cold_equilibrium(n_b, jnp.ones(()) if self.cold.holds_muons else None)
        return FreeEnergy(minimum.free_energy, status=status_of(converged=minimum.converged))

    def cold_equilibrium(self, n_b: Scalar, muons: Scalar | None = None) -> Equilibrium:
        """The state at T = 0 in beta equilibrium with massless electrons, and muons if `muons` is 1."""
        return self._equilibrium(n_b, jnp.zeros(()), None, muons)

    def domain(self) -> Domain:
        return Domain(n_b=self.cold.density_range(), y_e=(-1.0, 2.0))

    def soft_densities(self) -> Float[Array, " probes"]:
        """Densities at which to look for a spinodal region, in fm^-3.

        They cluster where the cold input has a low cs2, since there a threshold or gap can make f concave.
        """
        edges = jnp.clip(_SEARCHED_DENSITIES, *frozen(self.cold.density_range()))
        mu_b = jax.vmap(frozen(self.cold).chemical_potential)(edges)
        widths = jnp.diff(jnp.log(edges))
        cs2 = jnp.abs(jnp.diff(jnp.log(mu_b))) / (widths + 1e-300)
        cumulative = jnp.append(0.0, jnp.cumsum(jnp.nan_to_num(widths / (cs2 + _SOFT_CS2) ** 2)))
        return jnp.interp((np.arange(_SAMPLES) + 0.5) / _SAMPLES * cumulative[-1], cumulative, edges)

    def _couplings(self) -> Couplings:
        return Couplings(self.strange_mass, self.mass_response * QUARK_UNIT, self.nonlinearity)

    def _equilibrium(
        self, n_b: Scalar, temperature: Scalar, y_e: Scalar | None, muons: Scalar | None = None
    ) -> Equilibrium:
        baryons = floored(n_b / QUARK_UNIT, DENSITY_FLOOR)
        inputs = Inputs(self._couplings(), baryons, jnp.sqrt(temperature**2 + _T_SQUARED_OFFSET), y_e, muons)
        solution, is_paired, converged = solve(frozen(inputs))
        integrals = Integrals.at(solution, frozen(inputs), searching=False)
        arguments = inputs, integrals, is_paired
        fields = MeanFields.of(implicit_root(conditions, solution.unknowns, arguments))
        return Equilibrium(
            QUARK_UNIT * stationary_value(potential, solution.unknowns, arguments, condition=conditions),
            fields.up - fields.down,
            integrals.strange_partial((1, 0, 0), fields, inputs) / baryons,
            inputs.couplings.strange_mass(fields.sigma),
            positive_sqrt(0.0 if fields.gap_squared is None else fields.gap_squared),
            converged,
        )


class PairedQuarks(RespondingQuarks):
    """`RespondingQuarks`, with red and green u and d quarks in a 2SC condensate wherever that lowers f.

    The gap solves its own equation at every point, and a colour potential keeps the matter neutral.
    """

    _: KW_ONLY
    diquark_coupling: Parameter = built_in(
        above=0.0, high=4.0, scale=0.5, meaning="G L^2; above pi^2 / 4, even the vacuum pairs"
    )
    cutoff: Parameter = built_in(602.3, above=0.0, unit="MeV", scale=100.0, meaning="L")

    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=8000)

    def _couplings(self) -> Couplings:
        return super()._couplings()._replace(pairing=(self.diquark_coupling, self.cutoff))
