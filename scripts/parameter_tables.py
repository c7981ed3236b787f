"""Rewrite the tables of parameters in docs/models.md from the models' declarations."""

import dataclasses
import re
from pathlib import Path
from types import SimpleNamespace

import jaxflt

PAGE = Path(__file__).parents[1] / "docs" / "models.md"


def table(name: str) -> str:
    """Every force has the fields of `Saturation`, so they are listed once, under that name."""
    shared = name == "Saturation"
    fields = dataclasses.fields(jaxflt.DD2 if shared else getattr(jaxflt, name))
    fields = tuple(field for field in fields if (field.name in jaxflt.Saturation._fields) == shared)
    defaults = SimpleNamespace(**{field.name: field.default for field in fields})
    lines = ["| key | default | range | unit | meaning |", "|---|---|---|---|---|"]
    for field in fields:
        if declared := field.metadata.get("declaration"):
            default = {dataclasses.MISSING: "required", None: ""}.get(field.default)
            cells = (
                f"`{declared.key or field.name}`",
                f"{field.default:.10g}" if default is None else default,
                declared.range_in_words(defaults),
                declared.unit,
                declared.meaning,
            )
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def refreshed(page: str) -> str:
    """Each comment that names a class is followed by its table."""
    return re.sub(r"(<!-- (\w+) -->\n)(?:\|.*\n)*", lambda found: found[1] + table(found[2]), page)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text()))
