"""The model files that ship with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "presets"


def preset_paths(folder: str = ".") -> dict[str, Path]:
    """Each preset's file, by name. Those of inference files are in the folder "inference"."""
    return {path.stem: path for path in sorted(_FOLDER.glob(f"{folder}/*.toml"), key=lambda path: path.stem)}


def preset_summaries() -> dict[str, str]:
    """The comment on each model preset's first line."""
    texts = {name: path.read_text(encoding="utf-8") for name, path in preset_paths().items()}
    return {name: text.splitlines()[0].removeprefix("# ") for name, text in texts.items()}
