"""Every block of the README and the tutorial, as typed, with an installation of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ("jaxflt", "examples", "pyproject.toml", "README.md", "LICENSE")
TEST_COMMAND = "bash scripts/test.sh\n"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
SHOWN_PRECISION = 5e-3  # the pages show some figures to three digits


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (ROOT / page).read_text())


def is_shown(shown, output):
    """Whether the lines shown appear in the output, in order. Dots stand for those left out."""

    def parts(line):
        return NUMBER.sub("#", line).split(), [float(number) for number in NUMBER.findall(line)]

    printed = map(parts, output.splitlines())
    return all(
        (words, pytest.approx(numbers, rel=SHOWN_PRECISION)) in printed
        for words, numbers in (parts(line) for line in shown.splitlines() if line != "...")
    )


def follow(steps, folder, environment):
    output = ""
    for language, text in steps:
        if language == "text":
            assert is_shown(text, output), output
        elif language == "toml":
            (folder / text.split()[1]).write_text(text)  # its first line names it
        elif text != TEST_COMMAND:  # which is what runs this
            command = {"sh": ["bash", "-ec", text], "python": ["python", "-c", text]}[language]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
            output = done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A clone, installed by the README's first command, and a user's environment in which it is active."""
    folder = tmp_path_factory.mktemp("pages")
    clone = folder / "clone"
    shutil.copytree(ROOT, clone, ignore=lambda at, names: set(names) - {*SOURCES} if at == str(ROOT) else ())
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA", "PYTHON", "MPL"))}
    # The README's `python3` is then the one that runs these tests.
    folders = clone / ".venv" / "bin", Path(sys.executable).parent, environment["PATH"]
    environment["PATH"] = os.pathsep.join(map(str, folders))
    environment["JAXFLT_CACHE_DIR"] = str(folder / "cache")
    follow(readme_steps()[:1], clone, environment)
    yield clone, environment
    shutil.rmtree(folder)  # 4 GB


def readme_steps():
    """Its first block is two steps: the installation, and the first table."""
    (language, first), *rest = blocks("README.md")
    return [(language, step) for step in first.rsplit(" && ", 1)] + rest


@pytest.mark.long
def test_the_tutorial_runs_from_an_installed_package(installed):
    clone, environment = installed
    (empty := clone.with_name("tutorial")).mkdir()
    shutil.copy(clone / "examples" / "star.dat", empty)
    follow(blocks("docs/tutorial.md"), empty, environment)
    pictures = re.findall(r"figures/tutorial-(\S+\.png)", (ROOT / "docs" / "tutorial.md").read_text())
    assert {path.name for path in empty.glob("*.png")} == set(pictures)


@pytest.mark.long
def test_the_readme_runs_from_an_installed_package(installed):
    follow(readme_steps()[1:], *installed)
    assert (installed[0] / "eos.h5").exists()


def test_ci_runs_the_readmes_test_command():
    assert ("sh", TEST_COMMAND) in blocks("README.md")
    assert f"\n{TEST_COMMAND}" in (ROOT / ".ci" / "run").read_text()


def test_stale_output_would_be_seen():
    output = "Wrote a.h5\nmass 2.1349\n  Passed"
    assert is_shown("mass  2.135\n...\nPassed", output)
    assert not any(is_shown(shown, output) for shown in ("mass 2.2", "Failed", "Passed\nmass 2.1349"))
