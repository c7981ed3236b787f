"""A model file: its text, the model that it describes, and edited copies of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit
from jaxtyping import ArrayLike

from ..errors import JaxfltError, suggest
from ..formats.atomic import atomic_path, input_files
from ..matter.bag import Bag, ColdBag
from ..matter.cold import ColdEoS, ConstantSoundSpeed
from ..matter.dd2 import DD2
from ..matter.fermi_liquid import FermiLiquid
from ..matter.leptons import Leptons
from ..matter.nuclei import NuclearMixture
from ..tables.grids import default_grid
from ..tables.table import Grid, Table
from ..thermo.model import Model
from ..transition.hybrid import Hybrid
from ..transition.matching import MatchedSoundSpeed
from .hadron_file import HadronFileSection
from .model_sections import AxisSection, BagSection, ModelSections, SoundSpeedSection
from .presets import preset_paths
from .sections import parse_toml, read_toml_text

# Setting one of these keys takes the other's place.
_RIVALS = {"mass_squared": "m_diff", "m_diff": "mass_squared"}


def load_model(source: str | os.PathLike[str]) -> Model:
    """The model in a TOML file, or the built-in preset of that name."""
    return ModelFile.read(source).build()


def names_a_model(source: str) -> bool:
    """Whether an argument that could also be a table is a model file or a preset."""
    path = Path(source)
    return path.suffix.lower() == ".toml" or not (path.suffix or path.exists())


def inputs_of(source: str | None) -> list[Path]:
    """What reading a model, a preset or any other file would open."""
    if source is None:
        return []
    return ModelFile.read(source).inputs() if names_a_model(source) else [Path(source)]


class Hadrons(NamedTuple):
    model: Model | None  # with its leptons
    table: Table | None = None  # the user's file, if that is the source


@dataclass(frozen=True)
class ModelFile:
    text: str
    folder: Path  # what relative paths start from
    name: str  # for messages
    sections: ModelSections

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "ModelFile":
        path, presets = Path(source), preset_paths()
        if not path.is_file():
            if str(source) not in presets:
                advice = "" if path.suffix else f" {suggest(str(source), presets)}"
                raise JaxfltError(f"There is no model file or preset {str(source)!r}.{advice}")
            path = presets[str(source)]
        return cls.parse(read_toml_text(path), path.resolve().parent, str(source))

    @classmethod
    def parse(cls, text: str, folder: Path, name: str) -> "ModelFile":
        return cls(text, folder, name, parse_toml(text, ModelSections, name))

    def hadrons(self) -> Hadrons:
        section, leptons = self.sections.hadrons, Leptons(self.sections.leptons.kind)
        if isinstance(section, HadronFileSection):
            table = section.read(self.folder)
            return Hadrons(section.build(table, leptons), table)
        if section is None:
            return Hadrons(None)
        dd2 = DD2(**section.model_dump(exclude={"kind", "nuclei"}, exclude_none=True))
        return Hadrons((NuclearMixture(dd2) if section.nuclei else dd2) + leptons)

    def build(self, hadrons: Hadrons | None = None) -> Model:
        """The model. Pass `hadrons()` if you have it, so that a large file is read once."""
        phase = (hadrons or self.hadrons()).model
        if phase is not None and self.sections.cold is None:
            return phase
        quarks = self._quarks() + Leptons(self.sections.leptons.kind)
        if phase is None:
            return quarks
        return Hybrid(phase, quarks, construction=self.sections.transition.construction)

    def grid(self, model: Model, hadrons: Hadrons) -> Grid:
        """The axes under [grid]. The rest come from its `kind`, the hadronic file, or the model."""
        axes = {
            name: (np.linspace if name == "y_e" else np.geomspace)(axis.min, axis.max, axis.points)
            for name, axis in self.sections.grid
            if isinstance(axis, AxisSection)
        }
        if (kind := self.sections.grid.kind) or hadrons.table is None:
            return default_grid(model, kind, **axes)
        return replace(hadrons.table.grid, **axes)

    def inputs(self) -> list[Path]:
        """The model file, and the files that it names."""
        return [Path(self.name), *self._data_files()]

    def identity(self) -> str:
        """Text that changes if a key does, or if a file that it names is rewritten."""
        stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in self._data_files()]
        return f"{self.sections.model_dump_json(exclude_unset=True)} {stamps}"

    def _data_files(self) -> list[Path]:
        named = (self.folder / Path(path).expanduser() for path in self._paths().values())
        return [file for path in named for file in input_files(path)]

    def _paths(self) -> dict[str, str]:
        sections = {name: getattr(self.sections, name) for name in ("cold", "hadrons")}
        return {
            f"{name}.path": section.path for name, section in sections.items() if hasattr(section, "path")
        }

    def _quarks(self) -> Model:
        cold, quarks = self.sections.cold, self.sections.quarks
        if quarks.kind == "bag" and isinstance(cold, BagSection):
            return Bag(cold.bag_root, cold.alpha_s, cold.m_s)
        return FermiLiquid(self._cold(), **quarks.model_dump(exclude={"kind"}))

    def _cold(self) -> ColdEoS:
        match cold := self.sections.cold:
            case BagSection():
                return ColdBag(cold.bag_root, cold.alpha_s, cold.m_s)
            case SoundSpeedSection(onset_density=None):
                return ConstantSoundSpeed(cold.cs2, cold.surface_density, cold.surface_energy_density)
            case SoundSpeedSection():
                return MatchedSoundSpeed(cold.cs2, cold.onset_density, cold.energy_jump)
            case None:
                raise JaxfltError(f"{self.name} has no quark matter. Add a [cold] section.")
        return cold.build(self.folder)

    def with_values(self, values: Mapping[str, ArrayLike | str | list[float]]) -> "ModelFile":
        """A copy with keys such as "quarks.velocity" set. Comments and layout are kept."""
        document: Any = tomlkit.parse(self.text)
        for name, value in values.items():
            section, _, key = name.partition(".")
            if not key:
                raise JaxfltError(f"{name!r} does not name a section and a key, as in quarks.velocity.")
            table = document.setdefault(section, tomlkit.table())
            table.pop(_RIVALS.get(key, ""), None)
            table[key] = np.asarray(value).tolist()
        return self.parse(tomlkit.dumps(document), self.folder, self.name)

    def moved_to(self, folder: Path) -> "ModelFile":
        """The same model, with its relative paths rewritten to start from `folder`."""
        folder = folder.resolve()
        paths = {
            key: Path(os.path.relpath(self.folder / path, folder)).as_posix()
            for key, path in self._paths().items()
            if not Path(path).expanduser().is_absolute()
        }
        return self.parse(self.with_values(paths).text, folder, self.name)

    def save(self, path: str | Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_text(self.moved_to(Path(path).resolve().parent).text, encoding="utf-8")
