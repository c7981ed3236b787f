"""The sections and keys of a model file."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from ..errors import JaxfltError, suggest
from ..matter.cold.formulas import ConstantSoundSpeed, MatchedSoundSpeed
from ..matter.cold.sound_speed import MatchedSoundSpeedNodes, SoundSpeedNodes
from ..matter.hadrons.forces.hyperonic_sets import BHB, DD2Y
from ..matter.hadrons.forces.sets import DD2, DDME2, FSU2R, IUFSU, TM1, SFHo
from ..matter.leptons import LeptonKind, Leptons
from ..matter.quarks.bag import ColdBag
from ..matter.quarks.fermi_liquid import FermiLiquid
from ..matter.quarks.responding import PairedQuarks, RespondingQuarks
from ..matter.quarks.vector_bag import ColdVectorBag
from ..thermo import Model, faults
from ..transition.constructions import CONSTRUCTIONS, Gibbs
from .cold_file import ColdFileSection
from .hadron_file import HadronFileSection
from .kinds import ForceSection, section_of
from .own_code import OwnSection
from .sections import Section


class HotBagSection(Section):
    kind: Literal["bag"]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _no_keys(cls, keys: dict[str, Any]) -> Any:
        for key in sorted(keys.keys() & section_of(FermiLiquid).model_fields.keys() - {"kind"}):
            raise ValueError(f'{key} belongs to kind = "flt". Remove it, or change the kind.')
        return keys

    def build(self, folder: Any, cold: ColdBag | ColdVectorBag) -> Model:
        return cold.hot_form()


KINDS: dict[str, dict[str, type[Section]]] = {
    "cold": {
        "bag": section_of(ColdBag),
        "vector-bag": section_of(ColdVectorBag),
        "css": section_of(MatchedSoundSpeed),
        "sound-speed": section_of(MatchedSoundSpeedNodes),
        "file": ColdFileSection,
    },
    "quarks": {
        "flt": section_of(FermiLiquid),
        "responding": section_of(RespondingQuarks),
        "2sc": section_of(PairedQuarks),
        "bag": HotBagSection,
    },
    "hadrons": {
        **{
            force.__name__.lower(): section_of(force, ForceSection)
            for force in (DD2, SFHo, DDME2, TM1, IUFSU, FSU2R, DD2Y, BHB)
        },
        "file": HadronFileSection,
    },
}
_SELF_BOUND = {"css": ConstantSoundSpeed, "sound-speed": SoundSpeedNodes}


class LeptonsSection(Section):
    kind: LeptonKind = "exact"
    muons: bool = False

    @pydantic.model_validator(mode="after")
    def _can_be_built(self) -> Self:
        self.build()
        return self

    def build(self) -> Leptons:
        return Leptons(self.kind, muons=self.muons)


class TransitionSection(Section):
    construction: Literal[*CONSTRUCTIONS] = "fixed-ye"  # type: ignore[valid-type]
    local_neutrality: float = 0.0

    @pydantic.model_validator(mode="after")
    def _only_gibbs(self) -> Self:
        if "local_neutrality" in self.model_fields_set and self.construction != Gibbs.name:
            raise ValueError('local_neutrality belongs to construction = "gibbs". Set that, or remove it.')
        for message, _ in faults(Gibbs, self.model_dump(), self):
            raise ValueError(message)
        return self

    def build(self) -> Gibbs | str:
        return Gibbs(self.local_neutrality) if self.construction == Gibbs.name else self.construction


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
    cold: Any = None
    quarks: Any = KINDS["quarks"]["flt"](kind="flt")  # type: ignore[call-arg]
    hadrons: Any = None
    leptons: LeptonsSection = LeptonsSection()
    transition: TransitionSection = TransitionSection()
    grid: GridSection = GridSection()

    @property
    def has_quarks(self) -> bool:
        return self.cold is not None or isinstance(self.quarks, OwnSection)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _default_vector_bag_quarks(cls, sections: dict[str, Any]) -> Any:
        """A vector bag is a Fermi liquid already, so by default it keeps its own masses and statistics."""
        is_vector_bag = isinstance(cold := sections.get("cold"), dict) and cold.get("kind") == "vector-bag"
        return (
            sections | {"quarks": {"kind": "bag"}}
            if is_vector_bag and not sections.get("quarks")
            else sections
        )

    @pydantic.field_validator("cold", "quarks", "hadrons")
    @classmethod
    def _by_kind(cls, keys: Any, info: Any) -> Section:
        if not isinstance(keys, dict):
            raise ValueError("it must be a section, with keys.")
        keys, kinds = {"kind": "flt"} | keys if info.field_name == "quarks" else keys, KINDS[info.field_name]
        if not isinstance(kind := keys.get("kind"), str):
            raise ValueError(f'it needs the key kind: {", ".join(kinds)}, or "mine.py:Name" for your own.')
        if ":" in kind:
            return OwnSection.model_validate(keys | {"[section]": info.field_name})
        if kind not in kinds:
            own = ' Your own is written "mine.py:Name".' if "." in kind or not kind.islower() else ""
            raise ValueError(f"there is no kind {kind!r}. {suggest(kind, kinds)}{own}")
        return (_matched_or_self_bound(keys) if kind in _SELF_BOUND else kinds[kind]).model_validate(keys)

    @pydantic.model_validator(mode="after")
    def _check_sections(self) -> Self:
        if not self.has_quarks and self.hadrons is None:
            raise ValueError("there is no matter. Add [cold] for quarks, [hadrons], or both.")
        if not self.has_quarks and "quarks" in self.model_fields_set:
            raise ValueError("[quarks] extends a cold EoS. Add [cold], or remove [quarks].")
        if not isinstance(self.cold, ColdFileSection):  # a file may hold hadrons of its own
            self.require_no_whole_star_keys()
        if self.quarks.kind == "bag" and self.cold.kind not in ("bag", "vector-bag"):
            raise ValueError('[quarks] kind = "bag" needs [cold] kind = "bag" or "vector-bag".')
        if (
            hasattr(self.cold, "onset_density")
            and not isinstance(self.cold, OwnSection | ColdFileSection)
            and self.hadrons is None
        ):
            raise ValueError(
                "[cold] onset_density refers to hadrons. Add [hadrons], "
                "or give surface_density and surface_energy_density instead."
            )
        return self

    def require_no_whole_star_keys(self) -> None:
        if "transition" in self.model_fields_set and not (self.has_quarks and self.hadrons):
            raise JaxfltError("[transition] joins [hadrons] to quarks. Add the missing one, or remove it.")
        if isinstance(self.hadrons, ForceSection) and (keys := self.hadrons.raithel_keys()):
            raise JaxfltError(f"{next(iter(keys))} needs a [cold] file that holds hadrons. Remove it.")


def _matched_or_self_bound(keys: dict[str, Any]) -> type[Section]:
    """The section for matter that is matched to hadrons, or for self-bound matter, as the keys imply."""
    matched, self_bound = (any(key.startswith(word) for key in keys) for word in ("onset", "surface"))
    if matched == self_bound:
        raise ValueError(
            "give onset_density and energy_jump to match the hadrons, "
            "or surface_density and surface_energy_density for self-bound matter."
        )
    return KINDS["cold"][keys["kind"]] if matched else section_of(_SELF_BOUND[keys["kind"]])
