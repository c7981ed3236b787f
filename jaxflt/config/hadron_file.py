"""The section [hadrons] with kind = "file": the user's own hadronic table."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..errors import JaxfltError, warn
from ..formats.tables import open_table
from ..formats.tables.zero_points import ZeroPoints
from ..matter.hadrons.tabulated import TabulatedMatter
from ..matter.leptons import PHOTON_PRESSURE, Leptons, Portion
from ..tables.check import check_table
from ..tables.check.report import TESTS
from ..tables.table import Table, has_leptons
from ..thermo import Model
from .sections import Section

# A table that fails only these checks is unfit for a simulation, but can still be interpolated.
_TOLERATED_CHECKS = (
    *("even_axes", "leptons", "pressure_positive", "entropy_positive", "temperature_cap"),
    *("pressure_falls_with_temperature", "beta_equilibrium"),
)


class HadronFileSection(Section):
    kind: Literal["file"]
    path: str
    baryon_mass: float | None = None
    mu_reference: float | None = None
    energy_shift: float | None = None
    electron_mass_included: bool | None = None
    photons_included: bool | None = None  # for a table without leptons

    def read(self, folder: Path) -> Table:
        """Read the table, with `path` relative to `folder`. Failed checks give a warning and table notes."""
        path = folder / Path(self.path).expanduser()
        with open_table(path, ZeroPoints(*(getattr(self, name) for name in ZeroPoints._fields))) as source:
            if source.file.doubts:
                raise JaxfltError(
                    f"[hadrons] needs more keys for {path.name}. {' '.join(source.file.doubts)}"
                )
            notes = [note for note in source.notes if not note.startswith("Convention:")]
            table = dataclasses.replace(source, notes=[]).loaded()
        faults = [
            f"{TESTS[finding.test].fault}. {finding.where}"
            for finding in check_table(table).findings
            if finding.test not in _TOLERATED_CHECKS
        ]
        table.notes.extend(f"Hadronic table {path.name}: {note}" for note in (*notes, *faults))
        if faults:
            message = "\n  ".join([f"{path.name} has faults, which a table built on it inherits:", *faults])
            warn(message)
        return table

    def build(self, table: Table, leptons: Leptons) -> Model:
        """The whole hadronic phase, with leptons and photons counted once."""
        if has_leptons(table):
            if leptons.kind != (held := _leptons_of(table).get("kind", "exact")):
                raise JaxfltError(
                    f"{self.path} already holds {held} leptons, and both phases need the same. Set "
                    f'kind = "{held}" under [leptons], not "{leptons.kind}", or use a table without leptons.'
                )
            if self.photons_included is not None:
                raise JaxfltError(
                    f"photons_included is for a table without leptons, and {self.path} has them."
                )
            return self._with_requested_muons(TabulatedMatter(table), table, leptons)
        if leptons.kind == "exact" and self._has_photons(table):  # exact leptons include photons
            table = _without_photons(table)
        return TabulatedMatter(table) + leptons

    def _with_requested_muons(self, matter: Model, table: Table, leptons: Leptons) -> Model:
        has_muons = matter.constituents.has_muons
        if _leptons_of(table).get("muons") and not has_muons:
            raise JaxfltError(
                f"{self.path} holds muons, but its format has no place for their amount. "
                "Write that table as native, or in a CompOSE format."
            )
        if has_muons and not leptons.muons:
            warn(f"{self.path} holds muons. Set muons = true under [leptons], for any quarks too.")
        if leptons.muons and not has_muons:
            return matter + Portion(Leptons(), -1) + leptons  # replace the electrons by a gas with muons
        return matter

    def _has_photons(self, table: Table) -> bool:
        """Whether the table includes photons, judged by their pressure and its own at the lowest density."""
        if self.photons_included is not None:
            return self.photons_included
        p_photons, p_dilute = PHOTON_PRESSURE * table.temperature**4, table.pressure[0, :, 0]
        if np.any((p_dilute >= 0) & (p_dilute < 0.9 * p_photons)) or not np.any(
            p_photons > 1e-4 * np.abs(p_dilute)
        ):
            return False  # the pressure is below that of photons, or theirs is negligible
        if np.any((p_dilute < 1.1 * p_photons) & (p_photons > 10 * table.n_b[0] * table.temperature)):
            return True
        raise JaxfltError(
            f"{self.path} has no leptons, and its pressure does not show whether it has photons. "
            "Add photons_included = true or false under [hadrons]."
        )


def _leptons_of(table: Table) -> dict[str, Any]:
    """The [leptons] keys stored in a table that jaxflt wrote. Published tables hold exact leptons."""
    try:
        return dict(tomllib.loads(table.model_text)["leptons"])
    except (KeyError, TypeError, ValueError):
        return {}


def _without_photons(table: Table) -> Table:
    """Subtract the photon gas: p = pi^2 T^4 / (45 (hbar c)^3), e = 3 p, and s = 4 p / (n_B T) per baryon."""
    n_b, temperature, _ = np.ix_(table.n_b, table.temperature, table.y_e)
    pressure = PHOTON_PRESSURE * temperature**4
    entropy = 4 * PHOTON_PRESSURE * temperature**3 / n_b
    changed = dict(
        pressure=table.pressure - pressure,
        energy_density=table.energy_density - 3 * pressure,
        entropy_per_baryon=table.entropy_per_baryon - entropy,
    )
    return dataclasses.replace(table, fields={**table.fields, **changed})
