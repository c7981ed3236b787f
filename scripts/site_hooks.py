"""What MkDocs needs to serve pages that are written to be read on a code host."""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

import latex2mathml.converter
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """The contributor's guide becomes a page, and the notebooks and examples downloads."""
    for path in (ROOT / "CONTRIBUTING.md", *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("examples/*")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links between docs/ and the files above it, which the site holds side by side."""
    folder = posixpath.dirname(page.file.src_uri)
    above = "../" * (1 + bool(folder))
    markdown = markdown.replace(f"]({above}", f"]({above[3:]}").replace("](docs/", "](")
    return re.sub(r"(?s)```math\n(.*?)\n```", r"$$\n\1\n$$", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Equations become MathML, so that the site needs no script from elsewhere."""

    def converted(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        mathml = latex2mathml.converter.convert(html.unescape(found[2]), display=display)
        return f'<p style="overflow-x: auto; padding: 0.6em 0">{mathml}</p>' if found[1] == "div" else mathml

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', converted, content)
