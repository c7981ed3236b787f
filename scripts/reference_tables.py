"""Rewrite the parts of docs/reference that list the parameters, presets and commands, from the code."""

import dataclasses
import inspect
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import typer.main

import jaxflt
from jaxflt.cli import app
from jaxflt.config.presets import preset_summaries

PAGES = [Path(__file__).parents[1] / "docs" / "reference" / name for name in ("model-file.md", "commands.md")]
COMMANDS: Any = typer.main.get_command(app).commands  # type: ignore[attr-defined]


def table(header: str, rows: list[tuple[str, ...]]) -> str:
    names = header.split()
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (names, ["---"] * len(names), *rows))


def parameters(name: str) -> str:
    """Every force has the fields of `Saturation`, so they are listed once, under that name."""
    shared = name == "Saturation"
    fields = dataclasses.fields(jaxflt.DD2 if shared else getattr(jaxflt, name))
    fields = tuple(field for field in fields if (field.name in jaxflt.Saturation._fields) == shared)
    if name == "DD2Y":  # it inherits the rest from DD2
        fields = tuple(field for field in fields if field.name.endswith("_potential"))
    defaults, rows = SimpleNamespace(**{field.name: field.default for field in fields}), []
    for field in fields:
        if declared := field.metadata.get("declaration"):
            default = {dataclasses.MISSING: "required", None: ""}.get(field.default)
            default = f"{field.default:.10g}" if default is None else default
            key = f"`{declared.key or field.name}`"
            rows.append((key, default, declared.range_in_words(defaults), declared.unit, declared.meaning))
    return table("key default range unit meaning", rows)


def command(name: str) -> str:
    arguments, rows = [], []
    for option in (option for option in COMMANDS[name].params if not option.hidden):
        if option.param_type_name == "argument":
            arguments.append(spelled := option.metavar)
        else:
            spelled = " ".join(filter(None, [", ".join(option.opts + option.secondary_opts), option.metavar]))
        default = "" if option.default is None or option.default is False else str(option.default)
        default = "required" if option.required else "on" if option.default is True else default
        rows.append((f"`{spelled}`", default.replace(",", ", "), option.help))
    usage = f"```text\njaxflt {' '.join([name, *arguments])} [OPTIONS]\n```"
    return f"{inspect.cleandoc(COMMANDS[name].help)}\n\n{usage}\n\n{table('argument default meaning', rows)}"


def refreshed(page: str) -> str:
    """A comment that names a class is followed by its table. One that names a command, by its help."""

    def listed(name: str) -> str:
        presets = [(f"`{preset}`", summary) for preset, summary in preset_summaries().items()]
        return table("preset is", presets) if name == "presets" else parameters(name)

    page = re.sub(
        r"(<!-- (?!end)(\w+) -->\n)(?:\n(?:\|.*\n)+)?", lambda at: f"{at[1]}\n{listed(at[2])}", page
    )
    return re.sub(
        r"(?s)(<!-- jaxflt (\w+) -->\n).*?(?=<!-- end)", lambda at: f"{at[1]}\n{command(at[2])}\n", page
    )


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text()))
