"""The sections and keys of a model file."""

from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field, PositiveFloat

from .cold_file import ColdFileSection
from .hadron_file import HadronFileSection
from .sections import Section


class BagSection(Section):
    kind: Literal["bag"]
    bag_root: PositiveFloat
    alpha_s: Annotated[float, Field(ge=0, lt=1.5)] = 0.0  # quarks have no pressure left at pi / 2
    m_s: Annotated[float, Field(ge=0)] = 100.0


class SoundSpeedSection(Section):
    kind: Literal["css"]
    cs2: Annotated[float, Field(gt=0, le=1)]
    onset_density: PositiveFloat | None = None
    energy_jump: Annotated[float, Field(ge=0)] | None = None
    surface_density: PositiveFloat | None = None
    surface_energy_density: PositiveFloat | None = None

    @pydantic.model_validator(mode="after")
    def _one_anchor(self) -> Self:
        anchors = ({"onset_density", "energy_jump"}, {"surface_density", "surface_energy_density"})
        if self.model_fields_set - {"kind", "cs2"} not in anchors:
            raise ValueError(
                "give onset_density and energy_jump to match the hadrons, "
                "or surface_density and surface_energy_density for self-bound matter."
            )
        return self


class QuarksSection(Section):
    kind: Literal["flt", "bag"] = "flt"
    mass_squared: list[float] | None = None
    m_diff: float | None = None
    velocity: PositiveFloat = 1.0
    thermal: Literal["sommerfeld", "fermi-dirac"] = "sommerfeld"

    @pydantic.field_validator("mass_squared", mode="before")
    @classmethod
    def _three_flavours(cls, value: object) -> object:
        if isinstance(value, list) and len(value) != 3:
            raise ValueError("give one common value, or three: [u, d, s].")
        return value if isinstance(value, list) else [value] * 3

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "bag" and (extra := sorted(self.model_fields_set - {"kind"})):
            raise ValueError(f'{extra[0]} belongs to kind = "flt". Remove it, or change the kind.')
        if self.mass_squared is not None and self.m_diff is not None:
            raise ValueError("mass_squared and m_diff both set the masses. Remove one.")
        if self.thermal == "fermi-dirac" and min(self.mass_squared or [0]) < 0:
            raise ValueError(
                '"fermi-dirac" needs mass_squared >= 0. Use velocity, or thermal = "sommerfeld".'
            )
        return self


class DD2Section(Section):
    kind: Literal["dd2"]
    nuclei: bool = True
    g_sigma: PositiveFloat | None = None
    g_omega: PositiveFloat | None = None
    g_rho: float | None = None
    a_rho: float | None = None


class LeptonsSection(Section):
    kind: Literal["exact", "degenerate", "none"] = "exact"


class TransitionSection(Section):
    construction: Literal["fixed-ye", "lepton-equilibrium"] = "fixed-ye"


class AxisSection(Section):
    min: float
    max: float
    points: Annotated[int, Field(ge=2, le=1_000_000)]

    @pydantic.model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max.")
        return self


class GridSection(Section):
    kind: Literal["published", "merger"] | None = None
    n_b: AxisSection | None = None
    temperature: AxisSection | None = None
    y_e: AxisSection | None = None

    @pydantic.field_validator("n_b", "temperature")
    @classmethod
    def _positive(cls, axis: AxisSection) -> AxisSection:
        if axis.min <= 0:
            raise ValueError("this axis is logarithmic, so min must be above 0.")
        return axis


class ModelSections(Section):
    cold: Annotated[BagSection | SoundSpeedSection | ColdFileSection, Field(discriminator="kind")] | None = (
        None
    )
    quarks: QuarksSection = QuarksSection()
    hadrons: Annotated[DD2Section | HadronFileSection, Field(discriminator="kind")] | None = None
    leptons: LeptonsSection = LeptonsSection()
    transition: TransitionSection = TransitionSection()
    grid: GridSection = GridSection()

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        if self.cold is None and self.hadrons is None:
            raise ValueError("there is no matter. Add [cold] for quarks, [hadrons], or both.")
        if self.cold is None and "quarks" in self.model_fields_set:
            raise ValueError("[quarks] extends a cold EoS. Add [cold], or remove [quarks].")
        if "transition" in self.model_fields_set and (self.cold is None or self.hadrons is None):
            raise ValueError("[transition] joins [hadrons] to [cold]. Add the missing one, or remove it.")
        if self.quarks.kind == "bag" and not isinstance(self.cold, BagSection):
            raise ValueError('[quarks] kind = "bag" needs [cold] kind = "bag".')
        if isinstance(self.cold, SoundSpeedSection) and self.cold.onset_density and self.hadrons is None:
            raise ValueError(
                "[cold] onset_density refers to hadrons. Add [hadrons], "
                "or give surface_density and surface_energy_density instead."
            )
        return self
