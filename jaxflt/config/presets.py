"""The model files that ship with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "presets"


def preset_paths(folder: str = ".") -> dict[str, Path]:
    """Each preset's file, by name. Those of inference files are in the folder "inference"."""
    return {path.stem: path for path in sorted(_FOLDER.glob(f"{folder}/*.toml"), key=lambda path: path.stem)}
