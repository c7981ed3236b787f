"""The term U(n_B) that makes any thermal model f_0 reproduce any cold EoS in beta equilibrium:

    f(n_B, T, Y_e) = f_0(n_B, T, Y_e) + U(n_B),
    U(n_B) = e_cold(n_B) - min over Y_e of [f_0(n_B, 0, Y_e) + e_leptons].

Zhu, Zha and Han (arXiv:2506.17569) use it with quark quasiparticles as f_0.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...errors import JaxfltError
from ...numerics.arrays import Scalar
from ...numerics.elementary import cbrt
from ...numerics.implicit import Unknowns, stationary_point, stationary_value
from ...numerics.roots import bracketed_root, frozen, with_slope
from ...thermo import ColdEoS, Domain, FreeEnergy, Model, QuarkModel, parts, with_parts
from ..quarks.quasiparticles import QUARK_UNIT, ColdLeptons

_MAX_Y_E = 0.5  # the upper end of the search for beta equilibrium


class ColdExtension(Model):
    """A thermal model plus the U(n_B) that makes its cold beta equilibrium reproduce `cold`."""

    cold: ColdEoS  # the matter at T = 0 in beta equilibrium

    def __check_init__(self) -> None:
        require_cold_eos(self.cold)

    @abc.abstractmethod
    def thermal_model(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        """The thermal model's free energy f_0, without leptons."""

    @abc.abstractmethod
    def cold_equilibrium_energy(self, n_b: Scalar) -> FreeEnergy:
        """The energy density of f_0 and its leptons at T = 0 in beta equilibrium."""

    def cold_term(self, n_b: Scalar) -> FreeEnergy:
        """The cold term U(n_B), in MeV/fm^3."""
        minimum = self.cold_equilibrium_energy(n_b)
        return FreeEnergy(self.cold.energy_density(n_b) - minimum.density, status=minimum.status)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        thermal, term = self.thermal_model(n_b, temperature, y_e), self.cold_term(n_b)
        return thermal._replace(
            density=thermal.density + term.density, status=jnp.maximum(thermal.status, term.status)
        )

    def useful_range(self) -> Domain:
        return super().useful_range().intersect(Domain(n_b=(0.0, self.cold.causal_up_to())))

    def why_it_ends(self) -> str:
        return self.cold.why_it_ends()


class Extension(ColdExtension, QuarkModel):
    """An extension of cold quark matter, whose thermal model is a gas of quasiparticles."""

    def cold_matter(self) -> ColdEoS:
        return self.cold


def require_cold_eos(cold: Any) -> None:
    if not isinstance(cold, ColdEoS):
        raise JaxfltError("The cold input must be a ColdEoS. Wrap a function e(n_B) in ColdFunction.")


class ColdMinimum(NamedTuple):
    """The minimum over Y_e of `energy(model, n_b, y_e)` plus the energy of cold leptons.

    The unknown is mu_e, and the condition is mu_e + (de/dY_e) / n_B = 0. Matter whose minimum lies at
    negative Y_e stays at Y_e = 0.
    """

    energy: Callable[[Any, Scalar, Scalar], Scalar]
    muons: bool

    def energy_density(self, model: Any, n_b: Scalar) -> Scalar:
        return stationary_value(self._total_energy, self._solve_mu_e(*frozen((model, n_b))), (model, n_b))

    def y_e(self, model: Any, n_b: Scalar) -> Scalar:
        (mu_e,) = stationary_point(self._total_energy, self._solve_mu_e(*frozen((model, n_b))), (model, n_b))
        return self._y_e_at(mu_e, n_b)

    def _solve_mu_e(self, model: Any, n_b: Scalar) -> Unknowns:
        def mu_l(mu_e: Scalar) -> Scalar:
            return mu_e + jax.grad(self.energy, 2)(model, n_b, self._y_e_at(mu_e, n_b)) / n_b

        max_mu_e = cbrt(3 * _MAX_Y_E * n_b / QUARK_UNIT)
        return bracketed_root(with_slope(mu_l), max_mu_e / 2, 1e-3 * max_mu_e, max_mu_e, tolerance=1e-3)[:1]

    def _total_energy(self, unknowns: Unknowns, arguments: tuple[Any, Scalar]) -> Scalar:
        (mu_e,), (model, n_b) = unknowns, arguments
        leptons = QUARK_UNIT * ColdLeptons.of(self.muons).energy(mu_e)
        return self.energy(model, n_b, self._y_e_at(mu_e, n_b)) + leptons

    def _y_e_at(self, mu_e: Scalar, n_b: Scalar) -> Scalar:
        return QUARK_UNIT * ColdLeptons.of(self.muons).density(mu_e) / n_b


def extended_input(model: Model) -> ColdEoS:
    """The cold input of a model whose quarks are one of the built-in extensions."""
    extensions = parts([model], Extension)
    if len(extensions) != 1:
        raise JaxfltError('A cold fit needs [cold] kind = "file", with the built-in [quarks].')
    return extensions[0].cold


def with_extension(model: Model, quarks: Model) -> Model:
    (changed,) = with_parts([model], Extension, lambda _: quarks)
    return changed.with_fields(read_from=model.read_from)
