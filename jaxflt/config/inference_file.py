"""An inference file: a model, priors, observations and the sampler's settings."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from ..errors import JaxfltError, suggest
from ..formats.points import load_points
from ..formats.samples import BINARY, MASS_RADIUS, read_samples
from ..inference.fit.points import Points
from ..inference.observations import BinaryTides, MassRadius, Observation, PulsarMass
from ..inference.posterior import Posterior
from ..inference.priors import Prior
from ..inference.sampler import Settings
from ..stars.barotrope import Crust
from .cold_file import ColdFileSection
from .model_file import ModelFile
from .presets import preset_paths
from .sections import Section, parse_toml, read_toml_text

_PRESETS = Path(__file__).parents[1] / "presets" / "inference"


class _Prior(Section):
    min: float
    max: float
    log: bool = False
    mean: float | None = None
    sd: float | None = None


class _Observation(Section):
    name: str | None = None

    def _numbers(self) -> dict[str, Any]:
        return self.model_dump(exclude={"kind", "name"})


class _Pulsar(_Observation):
    kind: Literal["pulsar"]
    mass: float
    mass_error: float

    def build(self, folder: Path) -> Observation:
        return PulsarMass(**self._numbers())


class _MassRadius(_Observation):
    kind: Literal["mass-radius"]
    mass: float
    mass_error: float
    radius: float
    radius_error: float
    correlation: float = 0.0

    def build(self, folder: Path) -> Observation:
        return MassRadius.gaussian(**self._numbers())


class _Binary(_Observation):
    kind: Literal["binary"]
    chirp_mass: float
    lambda_tilde: float
    lambda_tilde_error: float
    min_mass_ratio: float

    def build(self, folder: Path) -> Observation:
        return BinaryTides.gaussian(**self._numbers())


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

    def build(self, folder: Path) -> Points:
        return load_points(folder / Path(self.path).expanduser(), columns=self.columns)


class _Sampler(Section):
    chains: int = Field(default=Settings.chains, ge=1, le=1024)
    warmup: int = Field(default=Settings.warmup, ge=20, le=10**6)
    draws: int = Field(default=Settings.draws, ge=20, le=10**7)
    seed: int = Field(default=Settings.seed, ge=0, lt=2**32)
    target_accept: float = Field(default=Settings.target_accept, gt=0, lt=1)


class _Sections(Section):
    model: str
    min_mass: float = Field(1.0, gt=0)
    crust: Literal["auto", "sly", "none"] | ColdFileSection = "auto"
    priors: dict[str, _Prior]
    observations: list[
        Annotated[_Pulsar | _MassRadius | _Binary | _Samples | _Points, Field(discriminator="kind")]
    ] = Field(default_factory=list)
    sampler: _Sampler = _Sampler()

    @pydantic.field_validator("priors", mode="before")
    @classmethod
    def _join_dotted_keys(cls, priors: Any) -> Any:
        """TOML reads an unquoted cold.cs2 as a table within a table."""
        if not isinstance(priors, dict):
            return priors
        joined: dict[str, Any] = {}
        for name, value in priors.items():
            is_group = isinstance(value, dict) and name in ("cold", "quarks", "hadrons")
            joined |= {f"{name}.{key}": prior for key, prior in value.items()} if is_group else {name: value}
        return joined


def load_posterior(source: str | os.PathLike[str]) -> Posterior:
    """The posterior that an inference file describes, or the built-in preset of that name."""
    return InferenceFile.read(source).build()


@dataclass(frozen=True)
class InferenceFile:
    text: str
    folder: Path  # what relative paths start from
    name: str  # for messages
    sections: _Sections

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "InferenceFile":
        path, presets = Path(source), {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}
        if not path.is_file():
            if str(source) not in presets:
                advice = "" if path.suffix else f" {suggest(str(source), presets)}"
                raise JaxfltError(f"There is no inference file or preset {str(source)!r}.{advice}")
            path = presets[str(source)]
        text = read_toml_text(path)
        return cls(text, path.resolve().parent, str(source), parse_toml(text, _Sections, str(source)))

    @property
    def settings(self) -> Settings:
        return Settings(**self.sections.sampler.model_dump())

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
        named = [self.folder / Path(part.path).expanduser() for part in sections if hasattr(part, "path")]
        return [Path(self.name), *named, *self.model_file().inputs()]

    def model_file(self) -> ModelFile:
        path = self.folder / Path(self.sections.model).expanduser()
        if path.is_file() or path.suffix:
            return ModelFile.read(path)
        return ModelFile.read(preset_paths().get(self.sections.model, self.sections.model))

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
        return (
            crust.build(self.folder)
            if isinstance(crust, ColdFileSection)
            else None
            if crust == "none"
            else crust
        )
