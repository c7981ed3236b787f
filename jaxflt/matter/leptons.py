"""The electrons and muons that keep matter neutral, with their antiparticles and photons."""

import math
from typing import ClassVar, Literal, TypeAlias, get_args

import equinox as eqx
import jax.numpy as jnp

from ..constants import ELECTRON_MASS, HBAR_C3, MUON_MASS
from ..errors import JaxfltError, require_choice
from ..numerics.arrays import Parameter, Scalar, as_float64
from ..numerics.elementary import cbrt, floored
from ..numerics.fermi_sea import sea_energy
from ..numerics.ideal_gas import DENSITY_FLOOR, ideal_gas
from ..thermo import Composition, Constituents, FreeEnergy, Hints, Model, parts, status_of, with_parts

LeptonKind: TypeAlias = Literal["exact", "degenerate", "none"]

SPIN_HALF_UNIT = 1 / (3 * math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 2, from MeV^3 to fm^-3
PHOTON_PRESSURE = math.pi**2 / 45 / HBAR_C3  # over T^4


class Leptons(Model):
    """Net electrons at density Y_e n_B. Add them to other matter, in either order: `quarks + Leptons()`.

    Args:
        kind: "exact" is the Fermi gas of massive electrons and positrons, plus photons, as hadronic tables
            hold it. "degenerate" is massless electrons to order T^2, whose mu_e diverges as Y_e -> 0 at T >
            0. "none" leaves leptons out.
        muons: Whether the exact gas holds them too, at mu_mu = mu_e. Y_e then stands for Y_e + Y_mu. With
            "none", it says that the leptons which will be added later include them.
    """

    kind: LeptonKind = eqx.field(static=True, default="exact")
    muons: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        require_choice("lepton kind", self.kind, get_args(LeptonKind))
        if self.muons and self.kind == "degenerate":
            raise JaxfltError('Muons need the exact leptons. Set kind = "exact", or remove muons.')

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        density = y_e * n_b / SPIN_HALF_UNIT
        match self.kind:
            case "exact":
                return _exact(density, temperature, n_b / SPIN_HALF_UNIT if self.muons else None)
            case "degenerate":
                return _degenerate(density, temperature)
        return FreeEnergy(jnp.zeros(()))

    def domain_rules(self) -> list[str]:
        return ["degenerate leptons need Y_e > 0"] if self.kind == "degenerate" else []

    def cold_limit(self) -> Model:
        return ColdElectrons() if self.kind == "exact" and not self.muons else self

    @property
    def constituents(self) -> Constituents:
        return Constituents(has_baryons=False, has_leptons=self.kind != "none", has_muons=self.muons)

    @property
    def evaluation_hints(self) -> Hints:
        return Hints(scratch_bytes=1000 * (1 + self.muons) if self.kind == "exact" else 10)


class ColdElectrons(Model):
    """The exact gas at T = 0, in closed form."""

    constituents: ClassVar[Constituents] = Constituents(has_baryons=False, has_leptons=True)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        sign = jnp.where(y_e < 0, -1.0, 1.0)
        k = cbrt(floored(sign * y_e * n_b / SPIN_HALF_UNIT, DENSITY_FLOOR))
        energy = SPIN_HALF_UNIT * sea_energy(k, jnp.float64(ELECTRON_MASS**2))
        return FreeEnergy(energy, mu_e=sign * jnp.sqrt(k**2 + ELECTRON_MASS**2))


class Portion(Model):
    """`share` times some `leptons`. A negative share takes them out of matter that holds them."""

    leptons: Model
    share: Parameter = eqx.field(converter=as_float64)

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        whole = self.leptons.free_energy(n_b, temperature, y_e)
        composition = Composition(y_mu=self.share * whole.composition.y_mu)
        return FreeEnergy(self.share * whole.density, self.share * whole.mu_e, composition, whole.status)

    @property
    def constituents(self) -> Constituents:
        return self.leptons.constituents


def neutralised(model: Model) -> Model:
    """`model` with exact leptons wherever it has `Leptons("none")`."""

    def present(leptons: Leptons) -> Leptons:
        return Leptons(muons=leptons.muons) if leptons.kind == "none" else leptons

    return with_parts([model], Leptons, present)[0]


def require_same_leptons(hadrons: Model, quarks: Model) -> None:
    """Refuse two phases whose free energies cannot be compared, because their leptons differ."""
    kinds = [_lepton_kinds(phase) for phase in (hadrons, quarks)]
    if kinds[0] != kinds[1]:
        # A table, or a user's model, may hold leptons in its own free energy. Their kind is then unknown.
        own = [not kind and _gives_mu_e(phase) for kind, phase in zip(kinds, (hadrons, quarks), strict=True)]
        if not any(own):
            words = [" and ".join(sorted(kind)) or "no" for kind in kinds]
            raise JaxfltError(
                f"The hadrons have {words[0]} leptons, and the quarks have {words[1]} leptons. Add the "
                "same to both, as in Hybrid(hadrons + Leptons(), quarks + Leptons())."
            )
    if hadrons.constituents.has_muons != quarks.constituents.has_muons:
        phase = "hadrons" if hadrons.constituents.has_muons else "quarks"
        raise JaxfltError(
            f"Only the {phase} have muons, and both phases need the same leptons. Add Leptons(muons=True) "
            "to both, or set muons = true under [leptons]."
        )


def _lepton_kinds(model: Model) -> set[str]:
    return {leptons.kind for leptons in parts([model], Leptons)} - {"none"}


def _gives_mu_e(model: Model) -> bool:
    """Whether the model's free energy sets mu_e. This traces it, and computes nothing."""

    def is_set(model: Model, value: Scalar) -> bool:
        mu_e = model.free_energy(value, value, value).mu_e
        return not (isinstance(mu_e, float | int) and mu_e == 0)

    return eqx.filter_eval_shape(is_set, model, jnp.ones(()))


def _exact(density: Scalar, temperature: Scalar, baryons: Scalar | None) -> FreeEnergy:
    """Electrons, positrons and photons; and muons too, if the density of `baryons` is given."""
    masses = [ELECTRON_MASS] if baryons is None else [ELECTRON_MASS, MUON_MASS]
    gas = ideal_gas(density, temperature, [jnp.float64(mass**2) for mass in masses])
    return FreeEnergy(
        SPIN_HALF_UNIT * gas.free_energy - PHOTON_PRESSURE * temperature**4,
        mu_e=gas.chemical_potential,
        composition=Composition(y_mu=0.0 if baryons is None else gas.densities[1] / baryons),
        status=status_of(converged=gas.converged),
    )


def _degenerate(density: Scalar, temperature: Scalar) -> FreeEnergy:
    """Massless electrons to order T^2: f = (3 k^4 / 4 - (pi T k)^2 / 2) / (3 pi^2), with k^3 = `density`."""
    sign = jnp.where(density < 0, -1.0, 1.0)
    k = cbrt(floored(sign * density, DENSITY_FLOOR))
    thermal = (math.pi * temperature) ** 2
    return FreeEnergy(
        SPIN_HALF_UNIT * (0.75 * k**4 - thermal * k**2 / 2),
        mu_e=sign * (k - thermal / (3 * k)),
        status=status_of(inside=(density != 0) | (temperature == 0)),
    )
