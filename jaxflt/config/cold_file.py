"""`[cold] kind = "file"` in a model file."""

from pathlib import Path
from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field

from ..constants import NUCLEAR_DENSITY
from ..errors import JaxfltError
from ..formats.cold import load_cold
from ..matter.cold_table import ColdTable
from ..matter.whole_star.contents import MatterKind
from .sections import Section

_OF_THE_MODEL = {
    "kind",
    "path",
    "matter",
    "onset_density",
    "crossover",
    "composition",
    "cs2_above",
    "max_cs2",
}


class ColdFileSection(Section):
    """A path, the keywords of `load_cold`, and what the file holds."""

    kind: Literal["file"]
    path: str
    format: str | None = None
    analysis: str | None = None
    columns: dict[str, int | str] | None = None
    units: dict[str, str | float] | None = None
    anchor: dict[str, float] | None = None
    trust: list[str] | None = None
    min_density: float | None = None
    muons: bool | None = None
    composition: bool | None = None
    cs2_above: float | str | None = None
    max_cs2: float | None = None
    matter: MatterKind | None = None
    onset_density: float | None = None
    crossover: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None

    @pydantic.model_validator(mode="after")
    def _one_account_of_its_matter(self) -> Self:
        given = [key for key in ("onset_density", "crossover") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError("onset_density is for a jump, and crossover for matter without one. Remove one.")
        if given and self.matter not in (None, "hybrid"):
            raise ValueError(f'{given[0]} belongs to matter = "hybrid". Set that, or remove it.')
        if self.crossover and not NUCLEAR_DENSITY <= self.crossover[0] < self.crossover[1]:
            raise ValueError(f"crossover takes two rising densities, from {NUCLEAR_DENSITY} fm^-3 or more.")
        return self

    def build(self, folder: Path) -> ColdTable:
        """Read the table. A relative path starts at `folder`, which holds the model file."""
        path = folder / Path(self.path).expanduser()
        if not path.exists():
            raise JaxfltError(
                f"There is no file {path}. A `path` starts from the folder of the file that has it."
            )
        table = load_cold(path, **self.model_dump(exclude=_OF_THE_MODEL))
        if self.composition is False:
            table = table.with_fields(made_of={})
        if self.max_cs2 is not None:
            table = table.capped(self.max_cs2)
        return table if self.cs2_above is None else table.continued(self.cs2_above)
