"""`kind = "mine.py:Name"` or `"package.module:Name"`: the one place where a user's code is loaded.

Parsing a model file runs nothing, so the text that a table or a checkpoint stores can be read safely.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import logging
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import pydantic

from ..errors import JaxfltError, suggest
from ..thermo import ColdEoS, FreeEnergy, Model, QuarkModel
from .kinds import section_of
from .sections import Section, validated

_BASES = {"cold": ColdEoS, "quarks": QuarkModel, "hadrons": Model}


class OwnSection(Section):
    model_config = pydantic.ConfigDict(extra="allow")

    kind: str
    section: str = pydantic.Field(alias="[section]", exclude=True)  # filled in by the reader

    @property
    def path(self) -> str | None:
        source = self.kind.rpartition(":")[0]
        return source if source.endswith(".py") else None

    def build(self, folder: Path, **given: Any) -> Any:
        module, name, base = self._module(folder), self.kind.rpartition(":")[2], _BASES[self.section]
        classes = {k: v for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, base)}
        if name not in classes:
            advice = suggest(name, classes) if classes and not hasattr(module, name) else "Subclass that."
            raise JaxfltError(
                f"[{self.section}] needs a jaxflt.{base.__name__}, and {self.kind} is not one. {advice}"
            )
        fields = {field.name: field for field in dataclasses.fields(classes[name])}
        if given.keys() - fields.keys():
            raise JaxfltError(f"{name} has no field cold, and so no use for [cold]. Remove that section.")
        if "cold" in fields and not given and self.section == "quarks":
            raise JaxfltError(f"{name} has a field cold. Add a [cold] section to fill it.")
        keys = validated(self.model_dump(), section_of(classes[name]), f"[{self.section}] {self.kind}")
        with _reporting_user_errors(self.kind, module.__file__):
            matter = keys.build(folder, **given)
            if isinstance(matter, Model) and not given:  # a cold input may not be matched to hadrons yet
                value = jax.eval_shape(matter.free_energy, 0.5, 10.0, 0.3)
                if not isinstance(value, FreeEnergy) or value.density.shape:
                    raise TypeError("free_energy must return jaxflt.FreeEnergy(f), with f one number")
        if self.section == "hadrons" and matter.constituents.is_quark_matter:
            raise JaxfltError(f"{name} is quark matter. Name it under [quarks].")
        return matter

    def provenance(self, folder: Path) -> str:
        """A sentence that identifies the user's class, with the hash of its source file."""
        file = self._module(folder).__file__
        digest = hashlib.sha256(Path(file).read_bytes() if file else b"").hexdigest()
        return f"[{self.section}] is the user's own {self.kind}, whose file has the SHA-256 {digest[:16]}..."

    def _module(self, folder: Path) -> types.ModuleType:
        source = self.kind.rpartition(":")[0]
        file = (folder / Path(source).expanduser()).resolve() if self.path else None
        if file and not file.is_file():
            raise JaxfltError(f"[{self.section}] names the code in {file}, and there is no such file.")
        logging.getLogger("jaxflt").info(
            "Running the code in %s, which the model file names.", file or source
        )
        with _reporting_user_errors(self.kind, file):
            return _load_module(file, file.read_bytes()) if file else importlib.import_module(source)


@functools.cache  # keyed on the source text, so that a survey compiles once and an edit takes effect
def _load_module(file: Path, code: bytes) -> types.ModuleType:
    module = types.ModuleType(f"_jaxflt_own_{hashlib.sha256(bytes(file) + code).hexdigest()[:16]}")
    module.__file__, sys.modules[module.__name__] = str(file), module
    exec(compile(code, file, "exec"), vars(module))
    return module


@contextlib.contextmanager
def _reporting_user_errors(kind: str, file: Path | str | None) -> Iterator[None]:
    """Turn an exception in the user's code into a one-line error that gives its line number."""
    try:
        yield
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        where, cause = f" at line {lines[-1]}" if lines else "", str(error).strip().partition("\n")[0]
        raise JaxfltError(f"{kind} fails{where} with {type(error).__name__}: {cause}") from error
