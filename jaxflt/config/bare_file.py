"""Writes the default model file for a cold file that is given alone. The defaults suit a simulation."""

import re
import shlex
import warnings
from pathlib import Path
from typing import Any

import tomlkit

from ..errors import JaxfltError, JaxfltWarning
from ..matter.whole_star.contents import Contents, contents_of
from ..matter.whole_star.jumps import dense_jumps
from ..transition.constructions import FixedYe, LeptonEquilibrium
from .cold_file import ColdFileSection
from .presets import preset_paths
from .sections import MAX_TOML_BYTES
from .whole_star import DEFAULT_FORCE, DEFAULT_STATISTICS, WHOLE_STAR_GRID

_SECTION = re.compile(rb"^\s*\[(?:cold|hadrons)[.\]]|^\s*(?:cold|hadrons)\s*[.=]", re.MULTILINE)


class NeedsKeysError(JaxfltError):
    """A cold file that cannot be used without keys, which only a model file can hold."""

    def __init__(self, path: Path, doubt: str) -> None:
        command = f"jaxflt model {shlex.quote(str(path))} -o mine.toml"
        super().__init__(f"{doubt} `{command}` writes a model file to put keys in.")
        self.doubt = doubt


def is_cold_file(path: Path) -> bool:
    """Whether a path is a cold file or folder, rather than a model file or a preset."""
    if path.is_dir():
        return str(path) not in preset_paths()
    if not path.is_file() or path.suffix.lower() == ".toml":
        return False
    with path.open("rb") as stream:  # a model file may have any ending, and may be UTF-16
        return not _SECTION.search(stream.read(MAX_TOML_BYTES).translate(None, b"\x00\xff\xfe\xef\xbb\xbf"))


def default_model_text(path: Path) -> tuple[str, Contents]:
    """The default model file's text, for use in the cold file's folder, and the matter in the cold file."""
    try:
        # Building the model repeats these warnings.
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            table = ColdFileSection(kind="file", path=str(path)).build_with_densities(Path())
        contents = contents_of(table)
    except JaxfltError as error:
        if re.search(r"\bkeys?\b| = ", str(error)):
            raise NeedsKeysError(path, str(error)) from None
        raise
    # Only the construction at fixed Y_e can follow a density jump within the quark phase.
    has_quark_jump = contents.matter == "quarks" and any(jump.is_resolved for jump in dense_jumps(table))
    return model_text(path, contents, FixedYe.name if has_quark_jump else LeptonEquilibrium.name), contents


def model_text(path: Path, contents: Contents | None = None, construction: str = "") -> str:
    """The text of a model file. Without `contents`, it has only the path and comments on optional keys."""
    cold: dict[str, Any] = {"kind": "file", "path": path.absolute().name}
    sections: dict[str, dict[str, Any]] = {"cold": cold}
    if contents:
        cold["matter"] = contents.matter
        if contents.jump:
            cold["onset_density"] = float(f"{contents.jump.low:.6g}")
        if contents.crossover:
            cold["crossover"] = [float(f"{n_b:.4g}") for n_b in contents.crossover]
        sections["hadrons"] = {"kind": DEFAULT_FORCE}
        if contents.matter != "hadrons":
            sections["quarks"] = {"thermal": DEFAULT_STATISTICS}
        if contents.matter == "quarks" or contents.jump:
            sections["transition"] = {"construction": construction}
        sections["grid"] = {"kind": WHOLE_STAR_GRID}
    options = {
        "matter": '"hadrons"  # or "quarks" or "hybrid"',
        "onset_density": "0.5  # fm^-3; where the hadrons of a hybrid end in a jump",
        "crossover": "[0.3, 1.0]  # fm^-3; or where they turn into quarks without one",
        "cs2_above": '"last"  # or a number; it continues the file beyond its last row',
        "max_cs2": "0.95  # it caps an acausal file",
    }
    first, *others = (tomlkit.dumps({name: keys}) for name, keys in sections.items())
    first += "".join(f"# {key} = {example}\n" for key, example in options.items() if key not in cold)
    return "\n".join([first, *others])
