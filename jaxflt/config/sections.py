"""Reads TOML into validated sections, with errors that name the key and the fix."""

import os
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from ..errors import JaxfltError, suggest

MAX_TOML_BYTES = 1_000_000


class Section(pydantic.BaseModel):
    """A TOML table. Unknown keys, NaN and values of the wrong type are errors."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) and cls.model_config["extra"] == "forbid" else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
        return table


AnySection = TypeVar("AnySection", bound=Section)


def read_toml_text(
    source: str | os.PathLike[str], what: str, presets: Mapping[str, Path]
) -> tuple[str, Path]:
    """A file's or a preset's text, and its folder. UTF-16 and byte-order marks, from Windows, are read."""
    if not isinstance(source, str | os.PathLike):
        raise JaxfltError(f"Give the path of the {what}, or a preset's name, not a {type(source).__name__}.")
    path = Path(source)
    if not path.is_file():
        if str(source) not in presets:
            advice = "" if path.suffix else f" {suggest(str(source), presets)}"
            raise JaxfltError(f"There is no {what} or preset {str(source)!r}.{advice}")
        path = presets[str(source)]
    if path.stat().st_size > MAX_TOML_BYTES:
        raise JaxfltError(f"{path} is over 1 MB, so it is not a settings file. Name the .toml file.")
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise JaxfltError(f"{path} is not UTF-8 text. Name a .toml file, saved as UTF-8.") from None
    return text.replace("\r\n", "\n"), path.resolve().parent


def parse_toml(text: str, section: type[AnySection], source: str) -> AnySection:
    """Validate `text` against `section`. `source` names the file in errors."""
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise JaxfltError(
            f"{source} nests its brackets too deeply. No key takes more than two levels."
        ) from None
    except ValueError as error:  # also for an integer of thousands of digits
        raise JaxfltError(f"{source} is not valid TOML: {error}.") from None
    return validated(document, section, source)


def validated(document: dict[str, Any], section: type[AnySection], source: str) -> AnySection:
    try:
        return section.model_validate(document)
    except pydantic.ValidationError as error:
        raise JaxfltError(f"{source}: {_describe(error.errors()[0], document)}") from None


def _describe(problem: Any, document: dict[str, Any]) -> str:
    keys, value = [], document
    for key in problem["loc"]:  # pydantic also lists union members here; keep what the user wrote
        if (isinstance(value, dict) and key in value) or (isinstance(value, list) and isinstance(key, int)):
            keys.append(str(key))
            value = value[key]
    is_section = keys and (len(keys) > 1 or isinstance(value, dict))
    where = f"[{keys[0]}] {'.'.join(keys[1:])}".strip() if is_section else "".join(keys)
    match problem["type"]:
        case "missing":
            return f"{where} needs the key {problem['loc'][-1]!r}.".strip()
        case "union_tag_not_found":
            return f"{where} needs the key {problem['ctx']['discriminator']}."
        case "union_tag_invalid":
            choices = problem["ctx"]["expected_tags"].replace("'", "").split(", ")
            return f"{where} has no kind {problem['ctx']['tag']!r}. {suggest(problem['ctx']['tag'], choices)}"
        case "value_error":
            return f"{where}{': ' if where else ''}{problem['ctx']['error']}"
        case _:
            should = problem["msg"].replace("Input should", "it should")
            return f"{where} = {reprlib.repr(problem['input'])}: {should}."
