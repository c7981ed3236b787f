"""The manual against the code. The site's strict build checks its links."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from reference_tables import COMMANDS, PAGES, refreshed

import jaxflt
from jaxflt.config import inference_file, kinds, model_sections
from jaxflt.config.sections import Section

ROOT = Path(__file__).parents[1]
TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text() for page in ROOT.glob("docs/**/*.md")}
REFERENCE = "".join(text for name, text in TEXTS.items() if name.startswith("docs/reference"))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_tables_of_keys_and_flags_are_those_of_the_code(path):
    page = path.read_text()
    spoiled = page.replace("| required |", "| optional |")
    assert spoiled != page == refreshed(spoiled), "Run scripts/reference_tables.py."


def test_every_command_and_public_name_has_an_entry():
    assert set(re.findall(r"<!-- jaxflt (\w+) -->", REFERENCE)) == set(COMMANDS)
    assert set(re.findall(r"::: jaxflt\.(\w+)", REFERENCE)) == set(jaxflt.__all__) - {"__version__"}


def test_every_key_of_a_model_or_inference_file_is_in_the_reference():
    defined = [x for module in (inference_file, kinds, model_sections) for x in vars(module).values()]
    read = [x for x in defined if isinstance(x, type(Section)) and issubclass(x, Section)]
    keys = {field.alias or name for x in read for name, field in x.model_fields.items() if not field.exclude}
    assert {"anchor", "photons_included", "target_accept", "points"} < keys
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE)))) == set()


def test_every_example_parses():
    blocks = [block for text in TEXTS.values() for block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)]
    assert {"toml", "python", "sh"} < {language for language, _ in blocks}
    for language, code in blocks:
        if language == "toml":
            tomllib.loads(code)
        elif language == "python":
            compile(code, "example", "exec")
            assert set(re.findall(r"\bjaxflt\.(\w+)", code)) <= {*jaxflt.__all__, "thermo"}
        elif language == "sh":
            for line in re.findall(r"(?m)^jaxflt (?!.*\.\.\.)(.*)", code.replace("\\\n", "")):
                name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
                COMMANDS[name].make_context(name, arguments)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {jaxflt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
