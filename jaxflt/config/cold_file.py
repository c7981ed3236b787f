"""`[cold] kind = "file"` in a model file."""

import warnings
from pathlib import Path
from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field

from ..constants import IRON_MASS, NUCLEAR_DENSITY
from ..errors import JaxfltError, JaxfltWarning, warn
from ..formats.cold import load_cold
from ..matter.cold.table import ColdTable
from ..matter.cold.table.agreement import MissingAnchorError
from ..matter.whole_star.contents import MatterKind
from ..matter.whole_star.jumps import dense_jumps
from .sections import Section

_OF_THE_MODEL = {"kind", "path", "matter", "onset_density", "crossover"}
# MeV. The energy per baryon of cold nucleons is roughly the first, plus the second for each nuclear density.
_THIN_NUCLEONS, _NUCLEON_RISE = 942.0, 13.0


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
    composition: bool = True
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

    @property
    def says_what_it_holds(self) -> bool:
        return bool(self.matter or self.onset_density or self.crossover)

    def build(self, folder: Path) -> ColdTable:
        """Read the table. A relative path starts at `folder`, which holds the model file."""
        path = folder / Path(self.path).expanduser()
        if not path.exists():
            raise JaxfltError(
                f"There is no file {path}. A `path` starts from the folder of the file that has it."
            )
        return load_cold(path, **self.model_dump(exclude=_OF_THE_MODEL))

    def build_with_trial_anchor(self, folder: Path, mu_b: float) -> ColdTable:
        """Read the table with this mu_B at its lowest row. Its warnings are left to another reading."""
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            return self.model_copy(update={"anchor": {"mu_b": mu_b}}).build(folder)

    def build_with_densities(self, folder: Path) -> ColdTable:
        """Read the table. Hadrons need no anchor of the user's, since the join to a crust sets their n_B."""
        try:
            return self.build(folder)
        except MissingAnchorError as error:
            if not error.takes_mu_b or self.min_density is not None or self.matter == "quarks":
                raise
            missing_anchor = error
        rough = self.build_with_trial_anchor(folder, IRON_MASS)
        if not (rough.has_crust() or self.says_what_it_holds):
            kind = "hybrid" if dense_jumps(rough) else "hadrons"
            missing_anchor.args = (
                f'{missing_anchor} If it begins with nucleons, matter = "{kind}" will do.',
            )
            raise missing_anchor
        n_b, pressure, energy_density, _ = (float(column[0]) for column in rough.nodes)
        energy = IRON_MASS if rough.has_crust() else _THIN_NUCLEONS + _NUCLEON_RISE * n_b / NUCLEAR_DENSITY
        mu_b = round(energy * (1 + pressure / energy_density), 1)
        warn(f"The cold file has no anchor, so it gets anchor = {{ mu_b = {mu_b} }}, as hadrons have.")
        return self.model_copy(update={"anchor": {"mu_b": mu_b}}).build(folder)
