"""The electrons that keep matter neutral, with positrons and photons."""

import math
from typing import ClassVar, Literal, TypeAlias, get_args

import equinox as eqx
import jax.numpy as jnp

from ..constants import ELECTRON_MASS, HBAR_C3
from ..errors import require_choice
from ..numerics.arrays import Scalar
from ..numerics.elementary import cbrt, floored
from ..numerics.ideal_gas import EMPTY, ideal_gas
from ..thermo import FreeEnergy, Model, status_of

LeptonKind: TypeAlias = Literal["exact", "degenerate", "none"]

SPIN_HALF_UNIT = 1 / (3 * math.pi**2 * HBAR_C3)  # g / (6 pi^2) for g = 2, from MeV^3 to fm^-3
PHOTON_PRESSURE = math.pi**2 / 45 / HBAR_C3  # over T^4


class Leptons(Model):
    """Net electrons at density Y_e n_B.

    "exact" is the Fermi gas of massive electrons and positrons, plus photons, as hadronic tables
    hold it. "degenerate" is massless electrons to order T^2, whose mu_e diverges as Y_e -> 0 at
    T > 0. "none" leaves leptons out.
    """

    kind: LeptonKind = eqx.field(static=True, default="exact")

    has_baryons: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require_choice("lepton kind", self.kind, get_args(LeptonKind))

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        density = y_e * n_b / SPIN_HALF_UNIT
        match self.kind:
            case "exact":
                return _exact(density, temperature)
            case "degenerate":
                return _degenerate(density, temperature)
        return FreeEnergy(jnp.zeros(()))

    def domain_rules(self) -> list[str]:
        return ["degenerate leptons need Y_e > 0"] * (self.kind == "degenerate")

    @property
    def has_leptons(self) -> bool:
        return self.kind != "none"

    @property
    def scratch_bytes(self) -> int:
        return 1000 if self.kind == "exact" else 10


def _exact(density: Scalar, temperature: Scalar) -> FreeEnergy:
    electrons = ideal_gas(density, temperature, [jnp.float64(ELECTRON_MASS**2)])
    return FreeEnergy(
        SPIN_HALF_UNIT * electrons.free_energy - PHOTON_PRESSURE * temperature**4,
        mu_e=electrons.chemical_potential,
        status=status_of(converged=electrons.converged),
    )


def _degenerate(density: Scalar, temperature: Scalar) -> FreeEnergy:
    sign = jnp.where(density < 0, -1.0, 1.0)
    k = cbrt(floored(sign * density, EMPTY))
    heat = (math.pi * temperature) ** 2
    return FreeEnergy(
        SPIN_HALF_UNIT * (0.75 * k**4 - heat * k**2 / 2),
        mu_e=sign * (k - heat / (3 * k)),
        status=status_of(inside=(density != 0) | (temperature == 0)),
    )
