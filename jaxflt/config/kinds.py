"""Generates the model-file section for a class of matter, with keys from its declared parameters."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, get_origin

import numpy as np
import pydantic

from ..matter.hadrons.nuclei import NuclearMixture
from ..thermo import faults
from .sections import Section


class MatterSection(Section):
    matter: ClassVar[Any]
    kind: str

    @pydantic.model_validator(mode="after")
    def _in_range(self) -> Self:
        for message, _ in faults(self.matter, self.arguments(), self):
            raise ValueError(message)
        return self

    def arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, key) for key, field in _keys(self.matter).items()}

    def build(self, folder: Path, **given: Any) -> Any:
        return self.matter(**self.arguments(), **given)


class ForceSection(MatterSection):
    nuclei: bool = True
    # The parameters of Raithel's effective mass, which go to `ExtendedHadrons`.
    raithel_density: float | None = None
    raithel_alpha: float | None = None

    def raithel_keys(self) -> dict[str, float]:
        return self.model_dump(include={"raithel_density", "raithel_alpha"}, exclude_none=True)

    def build(self, folder: Path, **given: Any) -> Any:
        force = super().build(folder)
        return NuclearMixture(force) if self.nuclei else force


@functools.cache
def section_of(matter: Any, base: type[MatterSection] = MatterSection) -> type[MatterSection]:
    keys: dict[str, Any] = {}
    for key, field in _keys(matter).items():
        default: Any = ... if field.default is dataclasses.MISSING else field.default
        if declared := field.metadata.get("declaration"):
            is_array = declared.components or declared.is_list or np.ndim(default)
            keys[key] = float | list[float] if is_array else float, default
        else:
            keys[key] = field.type if get_origin(field.type) is Literal else type(default), default
    section = pydantic.create_model(matter.__name__, __base__=base, **keys)
    section.matter = matter
    return section


def _keys(matter: Any) -> dict[str, dataclasses.Field]:
    """The fields by key: the parameters, and static fields whose default is a string, flag or integer."""
    return {
        getattr(field.metadata.get("declaration"), "key", None) or field.name: field
        for field in dataclasses.fields(matter)
        if "declaration" in field.metadata
        or (field.init and field.metadata.get("static") and isinstance(field.default, str | int))
    }
