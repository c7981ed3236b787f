"""`[cold] kind = "file"` in a model file."""

from pathlib import Path
from typing import Literal

from ..errors import JaxfltError
from ..formats.cold import load_cold
from ..matter.cold_table import ColdTable
from .sections import Section


class ColdFileSection(Section):
    """A path, and the keywords of `load_cold`."""

    kind: Literal["file"]
    path: str
    format: str | None = None
    columns: dict[str, int | str] | None = None
    units: dict[str, str | float] | None = None
    anchor: dict[str, float] | None = None
    trust: list[str] | None = None
    min_density: float | None = None
    muons: bool | None = None

    def build(self, folder: Path) -> ColdTable:
        """Read the table. A relative path starts at `folder`, which holds the model file."""
        path = folder / Path(self.path).expanduser()
        if not path.exists():
            raise JaxfltError(
                f"There is no file {path}. A `path` starts from the folder of the file that has it."
            )
        return load_cold(path, **self.model_dump(exclude={"kind", "path"}))
