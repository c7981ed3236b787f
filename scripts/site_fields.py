"""For the API page: describe each field by its declaration or its comment, and miss no argument."""

import dataclasses
import inspect
import logging
import re
from types import SimpleNamespace
from typing import Any

import griffe

import jaxflt

log = logging.getLogger("mkdocs.jaxflt")  # a warning here fails a strict build


class DescribeFields(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in jaxflt.__all__ if pkg.name == "jaxflt" else ():
            value, documented = getattr(jaxflt, name), pkg[name]
            if not callable(value):
                continue
            docstring = documented.docstring
            if isinstance(value, type) and "Args:" not in docstring.value:
                lines = [f"\n    {key}: {text}" for key, text in _fields(value, documented).items() if text]
                docstring.value += "\n\nAttributes:" * bool(lines) + "".join(lines)
            else:
                for argument in inspect.signature(value).parameters:
                    if not re.search(rf"(?m)^    \**{argument}: ", docstring.value):
                        log.warning("jaxflt.%s does not describe its argument %s.", name, argument)
            if isinstance(value, type) and "__init__" not in documented.members:
                docstring.value = _call(value) + docstring.value.replace("Args:", "Attributes:")


def _call(kind: type) -> str:
    """Equinox makes a model's constructor when it runs, so the source does not show it."""
    if inspect.isabstract(kind) or not issubclass(kind, jaxflt.Model | jaxflt.ColdEoS | jaxflt.Gibbs):
        return ""
    shown = [field for field in dataclasses.fields(kind) if field.repr]
    arguments = [field.name for field in shown if not field.kw_only]
    arguments += [f"{field.name}=..." for field in shown if field.kw_only]
    return f"`{kind.__name__}({', '.join(arguments)})`\n\n"


def _fields(kind: Any, documented: Any) -> dict[str, str]:
    if not dataclasses.is_dataclass(kind):
        return {name: _comment(documented[name]) for name in getattr(kind, "_fields", ())}
    fields = {field.name: field for field in dataclasses.fields(kind) if field.repr}
    defaults = SimpleNamespace(**{name: field.default for name, field in fields.items()})
    return {
        name: _declared(field, defaults) if "declaration" in field.metadata else _comment(documented[name])
        for name, field in fields.items()
    }


def _declared(field: dataclasses.Field, defaults: SimpleNamespace) -> str:
    declared = field.metadata["declaration"]
    default = f"by default {field.default:.10g}" if isinstance(field.default, float) else ""
    meaning = ", in ".join(filter(None, (declared.meaning, declared.unit)))
    return "; ".join(filter(None, (meaning, declared.range_in_words(defaults), default)))


def _comment(attribute: Any) -> str:
    return attribute.lines[-1].partition("  # ")[2]
