"""An inference file: a model, priors, observations and the sampler's settings."""

import functools
import inspect
import operator
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, GetPydanticSchema

from ..errors import JaxfltError
from ..formats.samples.bands import read_band
from ..formats.samples.points import load_points
from ..formats.samples.stars import BINARY, MASS_RADIUS, read_samples
from ..inference.fit.points import Points
from ..inference.observations import BinaryTides, MassRadius, Observation, PulsarMass
from ..inference.posterior import Posterior
from ..inference.priors import Prior
from ..inference.settings import Settings
from ..inference.theory import ChiralBand, PerturbativeQCD, SaturationProperty
from ..stars.barotrope import Crust
from ..thermo import SECTIONS
from .cold_file import ColdFileSection
from .model_file import ModelFile
from .presets import preset_paths
from .sections import Section, parse_toml, read_toml_text


class _Prior(Section):
    min: float
    max: float
    log: bool = False
    mean: float | None = None
    sd: float | None = None


class _Observation(Section):
    name: str | None = None


class _Summary(_Observation):
    kind: str

    def build(self, folder: Path) -> Observation:
        return _SUMMARIES[self.kind](**self.model_dump(exclude={"kind", "name"}))


def _summary_section(kind: str) -> Any:
    """The section for an observation that is given by a few numbers. Its keys are the constructor's."""
    arguments = inspect.signature(_SUMMARIES[kind]).parameters.values()
    keys: dict[str, Any] = {x.name: (float, ... if x.default is x.empty else x.default) for x in arguments}
    keys["kind"] = Literal[kind], ...
    return pydantic.create_model(kind, __base__=_Summary, **keys)


class _Samples(_Observation):
    kind: Literal["mass-radius-samples", "binary-samples"]
    path: str
    columns: dict[str, int | str] = Field(default_factory=dict)
    analysis: str | None = None

    def build(self, folder: Path) -> Observation:
        path = folder / Path(self.path).expanduser()
        if self.kind == "binary-samples":
            return BinaryTides.from_samples(**read_samples(path, BINARY, self.columns, self.analysis))
        return MassRadius.from_samples(**read_samples(path, MASS_RADIUS, self.columns, self.analysis))


class _Points(_Observation):
    kind: Literal["points"]
    path: str
    columns: dict[str, int | str] | None = None
    units: dict[str, str | float] | None = None
    analysis: str | None = None

    def build(self, folder: Path) -> Points:
        path = folder / Path(self.path).expanduser()
        return load_points(path, columns=self.columns, units=self.units, analysis=self.analysis)


class _Saturation(_Observation):
    kind: Literal["saturation"]
    quantity: str
    value: float
    error: float

    def build(self, folder: Path) -> SaturationProperty:
        return SaturationProperty(**self.model_dump(exclude={"kind", "name"}))


class _Band(_Observation):
    kind: Literal["chiral-eft"]
    path: str | None = None
    low_path: str | None = None
    high_path: str | None = None
    min_density: float = 0.12
    max_density: float = 0.32

    @pydantic.model_validator(mode="after")
    def _has_both_edges(self) -> Self:
        if not (self.low_path is None) == (self.high_path is None) != (self.path is None):
            raise ValueError("give a path, or else low_path and high_path, a file for each edge of the band.")
        return self

    def build(self, folder: Path) -> ChiralBand:
        edges = read_band(*_paths(self, folder))
        return ChiralBand(*edges, min_density=self.min_density, max_density=self.max_density)


def _paths(section: Any, folder: Path) -> list[Path]:
    named = (getattr(section, key, None) for key in ("path", "low_path", "high_path"))
    return [folder / Path(path).expanduser() for path in named if path is not None]


_SUMMARIES: Any = {
    "pulsar": PulsarMass,
    "mass-radius": MassRadius.gaussian,
    "binary": BinaryTides.gaussian,
    "pqcd": PerturbativeQCD,
}
_KINDS = functools.reduce(
    operator.or_, map(_summary_section, _SUMMARIES), _Samples | _Points | _Saturation | _Band
)
_AnyObservation = Annotated[Any, GetPydanticSchema(lambda _, make: make(_KINDS)), Field(discriminator="kind")]


class SamplerSection(Section):
    method: Literal["nuts", "smc"] = Settings.method
    chains: int = Field(default=Settings.chains, ge=1, le=1024)
    warmup: int = Field(default=Settings.warmup, ge=20, le=10**6)
    draws: int = Field(default=Settings.draws, ge=20, le=10**7)
    seed: int = Field(default=Settings.seed, ge=0, lt=2**32)
    target_accept: float = Field(default=Settings.target_accept, gt=0, lt=1)
    particles: int = Field(default=Settings.particles, ge=50, le=10**7)
    moves: int = Field(default=Settings.moves, ge=1, le=10**4)

    @pydantic.model_validator(mode="after")
    def _check_method_keys(self) -> Self:
        inapplicable = (
            {"particles", "moves"} if self.method == "nuts" else {"warmup", "draws", "target_accept"}
        )
        for key in sorted(inapplicable & self.model_fields_set):
            raise ValueError(
                f'{key} is not a setting of method = "{self.method}". Remove it, or change that.'
            )
        if self.method == "smc" and self.chains < 2:
            raise ValueError(
                "the error of the evidence comes from the spread of the chains. Run two or more."
            )
        return self


class _Sections(Section):
    model: str
    min_mass: float = Field(1.0, gt=0)
    crust: Literal["auto", "sly", "none"] | ColdFileSection = "auto"
    priors: dict[str, _Prior]
    observations: list[_AnyObservation] = Field(default_factory=list)
    sampler: SamplerSection = SamplerSection()

    @pydantic.field_validator("priors", mode="before")
    @classmethod
    def _join_dotted_keys(cls, priors: Any) -> Any:
        """TOML reads an unquoted cold.cs2 as a table within a table."""
        if not isinstance(priors, dict):
            return priors
        joined: dict[str, Any] = {}
        for name, value in priors.items():
            is_group = isinstance(value, dict) and name in (*SECTIONS, "transition")
            joined |= {f"{name}.{key}": prior for key, prior in value.items()} if is_group else {name: value}
        return joined


def load_posterior(source: str | os.PathLike[str]) -> Posterior:
    """The posterior that an inference file describes.

    Args:
        source: The file's path, or the name of a preset.
    """
    return InferenceFile.read(source).build()


@dataclass(frozen=True)
class InferenceFile:
    text: str
    folder: Path  # relative paths start here
    name: str  # for messages
    sections: _Sections

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "InferenceFile":
        text, folder = read_toml_text(source, "inference file", preset_paths("inference"))
        return cls(text, folder, str(source), parse_toml(text, _Sections, str(source)))

    @property
    def labels(self) -> list[str]:
        """A name for each observation."""
        return [
            section.name or f"observation {index}"
            for index, section in enumerate(self.sections.observations, 1)
        ]

    def inputs(self) -> list[Path]:
        """This file, its model file, and the files that they name."""
        sections: list[Any] = [self.sections.crust, *self.sections.observations]
        named = [path for part in sections for path in _paths(part, self.folder)]
        return [Path(self.name), *named, *self.model_file().inputs()]

    def model_file(self) -> ModelFile:
        path = self.folder / Path(name := self.sections.model).expanduser()
        return ModelFile.read(path if path.is_file() or path.suffix else preset_paths().get(name, name))

    def build(self) -> Posterior:
        priors, observations, part = {}, [], ""
        try:
            for name, prior in self.sections.priors.items():
                part = f", the prior of {name}"
                priors[name] = Prior(**prior.model_dump())
            for label, section in zip(self.labels, self.sections.observations, strict=True):
                part = f", {label}"
                observations.append(section.build(self.folder))
            part = ""
            model = self.model_file().build()
            return Posterior(
                model, priors, observations, min_mass=self.sections.min_mass, crust=self._crust()
            )
        except JaxfltError as error:
            raise JaxfltError(f"{self.name}{part}: {error}") from None

    def _crust(self) -> Crust:
        crust = self.sections.crust
        if isinstance(crust, ColdFileSection):
            return crust.build(self.folder)
        return None if crust == "none" else crust
