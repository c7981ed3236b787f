"""A model file: its text, the model that it describes, and edited copies of it."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import tomlkit
from jaxtyping import ArrayLike

from ..errors import JaxfltError, JaxfltWarning
from ..formats.tables import is_3d_table
from ..matter.cold.formulas import require_plausible_surface
from ..matter.whole_star.contents import Contents
from ..storage.atomic import atomic_path, input_files, require_not_input
from ..storage.digests import digests
from ..tables.notes import METHOD
from ..tables.table import Table
from ..thermo import SECTIONS, Model, Origin, checked, declarations_of, slots, with_parameters
from ..transition.hybrid import Hybrid
from .bare_file import default_model_text, is_cold_file
from .cold_file import ColdFileSection
from .hadron_file import HadronFileSection
from .kinds import MatterSection
from .model_sections import KINDS, AxisSection, ModelSections
from .own_code import OwnSection
from .presets import preset_paths
from .sections import parse_toml, read_toml_text
from .whole_star import WHOLE_STAR_GRID, report_contents, stated_contents, whole_star


def load_model(source: str | os.PathLike[str]) -> Model:
    """The model that a TOML file describes. Any code that the file names is run.

    Args:
        source: The path of a model file or of a cold file, or the name of a preset.
    """
    return ModelFile.read(source).build()


def save_model(model: Model, path: str | Path, *, source: str | os.PathLike[str] | None = None) -> None:
    """Write the file that a model came from, with the model's present parameters.

    Args:
        model: A loaded model, perhaps fitted or changed by `with_parameters`.
        path: The TOML file to write.
        source: A model file or preset to start from instead. A model built in Python needs one.
    """
    file = checked(model).read_from.file if source is None else ModelFile.read(source)
    if file is None:
        raise JaxfltError("This model was not loaded from a file. Give one of its kind as source.")
    require_not_input(path, file.inputs())
    file = file.with_quarks_of(model)
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):  # loading the model gave them
        original = file.build()
    changed = {
        name: slot.value
        for name, slot in slots(model).items()
        if name == slot.whole
        and getattr(slot.part, slot.field, 0) is not None
        and not eqx.tree_equal(with_parameters(original, {name: slot.value}), original)
    }
    if not eqx.tree_equal(with_parameters(original, changed), model):
        raise JaxfltError(
            f"The model differs from {file.name} in more than its parameters. Give another source."
        )
    file.with_parameters_of(model, changed).save(path)


def names_a_model(source: str) -> bool:
    """Whether an argument that could also be a table is a model file or a preset."""
    path = Path(source)
    return path.suffix.lower() == ".toml" or not (path.suffix or path.exists())


def is_table_of_states(source: str) -> bool:
    """Whether an argument that could also be a model file, a preset or a cold file is a 3D table."""
    return not names_a_model(source) and (is_3d_table(Path(source)) or not Path(source).exists())


def inputs_of(source: str | None) -> list[Path]:
    """The files that reading this model file, preset or data file would open."""
    if source is None:
        return []
    return ModelFile.read(source).inputs() if names_a_model(source) else [Path(source)]


class Hadrons(NamedTuple):
    model: Model | None  # with its leptons
    table: Table | None = None  # the user's file, if that is the source


@dataclass(frozen=True)
class ModelFile:
    text: str
    folder: Path  # relative paths start here
    name: str  # for messages
    sections: ModelSections
    contents: Contents | None = None  # the matter detected in a cold file that was given alone

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "ModelFile":
        """Read a model file or a preset, or make the default model file for a cold file."""
        if isinstance(source, str | os.PathLike) and is_cold_file(path := Path(source)):
            text, contents = default_model_text(path)
            return replace(cls.parse(text, path.absolute().parent, str(source)), contents=contents)
        return cls.parse(*read_toml_text(source, "model file", preset_paths()), str(source))

    @classmethod
    def parse(cls, text: str, folder: Path, name: str) -> "ModelFile":
        return cls(text, folder, name, parse_toml(text, ModelSections, name))

    def with_cold_file(self, path: Path) -> "ModelFile":
        """A copy that reads another cold file."""
        if not isinstance(self.sections.cold, ColdFileSection):
            raise JaxfltError(f'To serve as a template, {self.name} needs [cold] with kind = "file".')
        return self.with_values({"cold.path": Path(os.path.relpath(path.absolute(), self.folder)).as_posix()})

    def hadrons(self) -> Hadrons:
        section, leptons = self.sections.hadrons, self.sections.leptons.build()
        if isinstance(section, HadronFileSection):
            table = section.read(self.folder)
            return Hadrons(section.build(table, leptons), table)
        return Hadrons(section and section.build(self.folder) + leptons)

    def build(self, hadrons: Hadrons | None = None) -> Model:
        """Build the model. Pass the result of `hadrons()` if you have it, to read a large file only once."""
        sections, (model, table) = self.sections, hadrons or self.hadrons()
        notes: list[str] = []
        kind: str | None = sections.grid.kind
        contents = star_file = None
        if isinstance(sections.cold, ColdFileSection):
            cold = sections.cold.build_with_densities(self.folder)
            contents = stated_contents(cold, sections)
        else:
            cold = sections.cold and sections.cold.build(self.folder)
            require_plausible_surface(cold)
        if contents and (self.contents or contents.reason or contents.matter != "quarks"):
            notes.append(
                METHOD + report_contents(contents._replace(reason=(self.contents or contents).reason))
            )
        if contents and contents.matter != "quarks":
            model, kind = whole_star(cold, contents, sections, self.folder, notes), kind or WHOLE_STAR_GRID
            star_file = cold
        elif sections.has_quarks:
            sections.require_no_whole_star_keys()
            quarks = (
                sections.quarks.build(self.folder, **({"cold": cold} if cold else {}))
                + sections.leptons.build()
            )
            model = Hybrid(model, quarks, construction=sections.transition.build()) if model else quarks
        grid: Any = {"kind": kind} if kind or table is None else asdict(table.grid)
        for name, axis in sections.grid:
            if isinstance(axis, AxisSection):
                grid[name] = (np.linspace if name == "y_e" else np.geomspace)(axis.min, axis.max, axis.points)
        return checked(model).with_fields(read_from=Origin(self, grid, tuple(notes), star_file))

    def own_code(self) -> list[str]:
        """A sentence that identifies each user-defined class."""
        return [
            section.provenance(self.folder) for _, section in self.sections if isinstance(section, OwnSection)
        ]

    def inputs(self) -> list[Path]:
        """The model file, and the files that it names."""
        return [Path(self.name), *self._data_files()]

    def identity(self) -> str:
        """Text that changes if a key does, or the contents of a file that it names."""
        keys = self.sections.model_dump_json(exclude_unset=True)
        return f"{keys} {digests(self._data_files())} {self.own_code()}"

    def _data_files(self) -> list[Path]:
        named = (self.folder / Path(path).expanduser() for path in self._paths().values())
        return [file for path in named for file in input_files(path)]

    def _paths(self) -> dict[str, str]:
        """The path in each section that has one."""
        sections = {name: getattr(self.sections, name) for name in SECTIONS}
        return {name: section.path for name, section in sections.items() if getattr(section, "path", None)}

    def with_values(self, values: Mapping[str, ArrayLike | str | list[float]]) -> "ModelFile":
        """A copy with keys such as "quarks.velocity" set. Comments and layout are kept."""
        document: Any = tomlkit.parse(self.text)
        for name, value in values.items():
            section, _, key = name.partition(".")
            if not key:
                raise JaxfltError(f"{name!r} does not name a section and a key, as in quarks.velocity.")
            table = document.setdefault(section, tomlkit.table())
            if isinstance(keys := getattr(self.sections, section, None), MatterSection):
                table.pop(getattr(declarations_of(keys.matter).get(key), "rival", None) or "", None)
            table[key] = np.asarray(value).tolist()
        return replace(self.parse(tomlkit.dumps(document), self.folder, self.name), contents=self.contents)

    def with_parameters_of(self, model: Any, names: Iterable[str]) -> "ModelFile":
        """A copy with the values that `model` has for these parameters."""
        known, values = slots(model), {}
        for name in names:
            slot = known[known[name].whole]
            is_common = slot.declared.components and np.ptp(np.asarray(slot.value)) == 0
            values[slot.whole] = slot.value[0] if is_common else slot.value
        return self.with_values(values)

    def with_quarks_of(self, model: Model) -> "ModelFile":
        """A copy whose [quarks] is replaced, if a cold fit has given `model` another kind."""
        known = {name: slot for name, slot in slots(model).items() if name.startswith("quarks.")}
        kinds = {getattr(section, "matter", None): kind for kind, section in KINDS["quarks"].items()}
        kind = next((kinds.get(type(slot.part)) for slot in known.values()), None)
        if kind not in ("responding", "2sc") or self.sections.quarks.kind == kind:
            return self
        document: Any = tomlkit.parse(self.text)
        document["quarks"] = {"kind": kind} | {slot.field: float(slot.value) for slot in known.values()}
        return self.parse(tomlkit.dumps(document), self.folder, self.name)

    def moved_to(self, folder: Path) -> "ModelFile":
        """A copy whose relative paths are rewritten to start from `folder`."""
        folder, paths = folder.resolve(), {}
        for name, path in self._paths().items():
            if not Path(path).expanduser().is_absolute():
                moved, section = (
                    Path(os.path.relpath(self.folder / path, folder)),
                    getattr(self.sections, name),
                )
                key = "kind" if isinstance(section, OwnSection) else "path"
                paths[f"{name}.{key}"] = getattr(section, key).replace(path, moved.as_posix(), 1)
        return self.parse(self.with_values(paths).text, folder, self.name)

    def save(self, path: str | Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_text(self.moved_to(Path(path).resolve().parent).text, encoding="utf-8")
