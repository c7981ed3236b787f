"""The files of the page on adding a model, so that the tests run what it shows."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "how-to" / "own-model.md"
FILES = dict(re.findall(r"```(?:python|toml)\n# (\S+)\n(.*?)```", PAGE.read_text(), re.DOTALL))


def write_examples(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder
