"""One self-contained HTML page. It is built as a tree, so that no text can become markup."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from ..storage.atomic import atomic_path

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # no script runs, and nothing loads
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 70rem;
       margin: 0 auto; padding: 1rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: .5rem 0 0 }
h2 { font-size: 1.25rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #d5dae1 }
h3 { font-size: 1rem; margin: .5rem 0 .25rem }
p, li { max-width: 52rem } p { margin: .4rem 0 } ul { padding-left: 1.2rem; margin: .4rem 0 }
img { width: 100%; height: auto; display: block }
pre { background: #f4f6f8; padding: .75rem; white-space: pre-wrap; font-size: .85rem }
.columns { display: grid; gap: .5rem 1.5rem; grid-template-columns: repeat(2, minmax(0, 1fr)) }
.finding { display: grid; gap: 0 1.5rem; grid-template-columns: 21rem minmax(0, 1fr); margin: .75rem 0 }
.finding p { font-size: .9rem }
.fit, .unfit { border-left: .35rem solid; padding: .5rem 1rem; margin: 1rem 0 }
.fit { border-color: #2a7d46; background: #edf7f0 } .unfit { border-color: #b3261e; background: #fcefee }
.error { color: #b3261e } .warning { color: #8a5a00 } .quiet { color: #566070 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; overflow-wrap: normal }
th, td { text-align: left; vertical-align: top; padding: .25rem 1rem .25rem 0;
         border-bottom: 1px solid #e4e8ed }
@media (max-width: 40rem) {
  .columns, .finding { grid-template-columns: minmax(0, 1fr) }
  .finding img { order: 1 }
}
@media print { img, tr { break-inside: avoid } }
"""


def element(tag: str, *content: str | Element, style: str = "") -> Element:
    """An element of the class `style`, with its text and then its children."""
    made = Element(tag, {"class": style} if style else {})
    made.text = _visible("".join(part for part in content if isinstance(part, str)))
    made.extend(part for part in content if isinstance(part, Element))
    return made


def bullets(lines: Iterable[str]) -> Element:
    return element("ul", *(element("li", line) for line in lines))


def rows_of_cells(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Element:
    lines = [element("tr", *(element("td", cell) for cell in row)) for row in rows]
    table = element("table", element("tr", *(element("th", cell) for cell in header)), *lines)
    return element("div", table, style="scroll")


def picture(png: bytes, description: str) -> Element:
    return Element(
        "img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=_visible(description)
    )


def write_page(path: Path, title: str, body: Iterable[Element]) -> None:
    head = element(
        "head",
        Element("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", _STYLE),
    )
    page = element("html", head, element("body", element("h1", title), *body))
    page.set("lang", "en")
    with atomic_path(path) as temporary:
        temporary.write_text(
            f"<!DOCTYPE html>\n{tostring(page, 'unicode', method='html')}\n", encoding="utf-8"
        )


def _visible(text: str) -> str:
    """Spell out control characters, which could reorder or hide the text around them."""
    return "".join(
        x if x.isprintable() or x in "\n\t" else ascii(x)[1:-1] for x in text.replace("\r\n", "\n")
    )
