"""The section [cold] with kind = "file": a cold equation of state from the user's table."""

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

_NON_READER_KEYS = {"kind", "path", "matter", "onset_density", "crossover"}
# A rough energy per baryon of cold nucleons, e / n_B = intercept + slope n_B / n_0, with n_0 = 0.16 fm^-3.
_ENERGY_INTERCEPT, _ENERGY_SLOPE = 942.0, 13.0  # MeV


class ColdFileSection(Section):
    """A path, the keywords of `load_cold`, and the keys that state which matter the file holds."""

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
    def _check_matter_keys(self) -> Self:
        given = [key for key in ("onset_density", "crossover") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError("onset_density is for a jump, and crossover for matter without one. Remove one.")
        if given and self.matter not in (None, "hybrid"):
            raise ValueError(f'{given[0]} belongs to matter = "hybrid". Set that, or remove it.')
        if self.crossover and not NUCLEAR_DENSITY <= self.crossover[0] < self.crossover[1]:
            raise ValueError(f"crossover takes two rising densities, from {NUCLEAR_DENSITY} fm^-3 or more.")
        return self

    @property
    def states_matter(self) -> bool:
        return bool(self.matter or self.onset_density or self.crossover)

    def build(self, folder: Path) -> ColdTable:
        """Read the table. A relative path starts at `folder`, which holds the model file."""
        path = folder / Path(self.path).expanduser()
        if not path.exists():
            raise JaxfltError(
                f"There is no file {path}. A `path` starts from the folder of the file that has it."
            )
        return load_cold(path, **self.model_dump(exclude=_NON_READER_KEYS))

    def build_with_trial_anchor(self, folder: Path, mu_b: float) -> ColdTable:
        """Read the table with this mu_B, in MeV, at its lowest row. Only the final reading gives warnings."""
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
            return self.model_copy(update={"anchor": {"mu_b": mu_b}}).build(folder)

    def build_with_densities(self, folder: Path) -> ColdTable:
        """Read the table. Hadrons need no anchor from the user, since the join to a crust sets their n_B.

        Their default is mu_B = (e / n_B) (1 + p / e) at the lowest row. There e / n_B is that of iron if the
        table has a crust, and otherwise the rough value for nucleons.
        """
        try:
            return self.build(folder)
        except MissingAnchorError as error:
            if not error.takes_mu_b or self.min_density is not None or self.matter == "quarks":
                raise
            missing_anchor = error
        trial = self.build_with_trial_anchor(folder, IRON_MASS)
        if not (trial.has_crust() or self.states_matter):
            kind = "hybrid" if dense_jumps(trial) else "hadrons"
            missing_anchor.args = (
                f'{missing_anchor} If it begins with nucleons, matter = "{kind}" will do.',
            )
            raise missing_anchor
        n_b, pressure, energy_density, _ = (float(column[0]) for column in trial.nodes)
        energy_per_baryon = (
            IRON_MASS if trial.has_crust() else _ENERGY_INTERCEPT + _ENERGY_SLOPE * n_b / NUCLEAR_DENSITY
        )
        mu_b = round(energy_per_baryon * (1 + pressure / energy_density), 1)
        warn(f"The cold file has no anchor, so it gets anchor = {{ mu_b = {mu_b} }}, as hadrons have.")
        return self.model_copy(update={"anchor": {"mu_b": mu_b}}).build(folder)
