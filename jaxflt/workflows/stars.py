"""The stars of a model file, a preset, a cold table or a 3D table, as a report of plain Python values.

A table of p(e) alone fixes n_B and mu_B only up to a constant factor. The "anchor" that sets this factor is
here mu_B at the table's lowest row.
"""

import math
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..config.cold_file import ColdFileSection
from ..config.model_file import ModelFile
from ..config.presets import preset_paths
from ..constants import IRON_MASS
from ..errors import JaxfltError, JaxfltWarning, warn
from ..formats.cold import load_cold
from ..formats.tables import is_3d_table, load_table
from ..matter.cold.table import ColdTable
from ..matter.cold.table.agreement import MissingAnchorError
from ..numerics.arrays import as_float64
from ..stars.barotrope import Crust, barotrope
from ..stars.eos_slice import table_stars
from ..stars.onset import onset_of
from ..stars.sequence import StarSequence, star_sequence
from ..thermo import Model

COLUMNS = {
    "mass": "M",
    "radius": "R (km)",
    "tidal_deformability": "Lambda",
    "love_number": "k2",
    "baryon_mass": "M_b",
    "moment_of_inertia": "I (1e45)",
    "central_density": "n_c (fm^-3)",
    "central_pressure": "p_c (MeV/fm^3)",
}
_NEED_DENSITY = ("baryon_mass", "central_density")  # p(e) alone does not give these
_ANCHOR_STEPS = 3  # the join moves a little with the anchor; each step gains about two digits
_KEYS_ADVICE = 'Keys go in a model file, under [cold] with kind = "file".'


def solve_stars(
    source: str, masses: list[float], *, crust: str, **conditions: Any
) -> tuple[StarSequence, dict[str, Any]]:
    """The star sequence, and a report of the stars of these `masses`. `conditions` go to `barotrope`."""
    path = Path(source)
    is_table = path.exists() and path.suffix.lower() != ".toml" and source not in preset_paths()
    if is_table and is_3d_table(path):
        sequence = table_stars(load_table(path), crust=_load_crust(crust), **conditions)
        return sequence, _report(sequence, masses)
    try:
        matter = _load_matter(source, is_table=is_table, is_hot=conditions.get("entropy") is not None)
    except MissingAnchorError as error:
        has_crust = crust not in ("auto", "none")
        if not (error.takes_mu_b if has_crust else error.determines_stars) or set(conditions.values()) - {
            None
        }:
            raise
        anchored = _anchored(source if is_table else ModelFile.read(source), error)
        if has_crust:
            sequence = _anchored_on_crust(anchored, _load_crust(crust))
            return sequence, _report(sequence, masses)
        sequence = _without_density(anchored(IRON_MASS), error)
        return sequence, _report(sequence, masses, unknown=_NEED_DENSITY)
    sequence = star_sequence(matter, crust=_load_crust(crust), **conditions)
    return sequence, _report(sequence, masses)


def _load_matter(source: str, *, is_table: bool, is_hot: bool) -> Model | ColdTable:
    """Load the EoS. For cold stars a cold file is used as it is, unless a model file builds on it."""
    if is_table and not is_hot:
        return _load_cold_table(source)
    file = ModelFile.read(source)
    cold, only_reads = file.sections.cold, file.sections.model_fields_set <= {"cold", "grid"}
    if only_reads and isinstance(cold, ColdFileSection) and not (is_hot or cold.states_matter):
        return cold.build(file.folder)
    return file.build()


def _load_cold_table(path: str) -> ColdTable:
    try:
        return load_cold(path)
    except JaxfltError as error:
        if re.search(r"\bkeys?\b| = [{\[]", str(error)):
            error.args = (f"{error} {_KEYS_ADVICE}",)
        raise


def _anchored(source: str | ModelFile, missing_anchor: JaxfltError) -> Callable[[float], ColdTable]:
    """Return the cold table as a function of mu_B at its lowest row, unless a model needs the true value."""
    if isinstance(source, str):
        section, folder = ColdFileSection(kind="file", path=source), Path()
    else:
        section, folder = source.sections.cold, source.folder
        if source.sections.hadrons or source.sections.quarks.kind != "flt" or section.min_density is not None:
            raise missing_anchor
    return partial(section.build_with_trial_anchor, folder)


def _anchored_on_crust(anchored: Callable[[float], ColdTable], crust: Crust) -> StarSequence:
    """Solve the stars of a core whose anchor makes mu_B continuous where the crust joins it."""
    mu_b = IRON_MASS
    for _ in range(_ANCHOR_STEPS):
        with warnings.catch_warnings(action="ignore", category=JaxfltWarning):  # `star_sequence` repeats them
            outer, inner = barotrope(anchored(mu_b), crust=crust).layers[:2]
        mu_b += math.exp(outer.high) - math.exp(inner.low)
    warn(
        f"The cold input has no anchor, so the crust supplies anchor = {{ mu_b = {mu_b:.2f} }}, "
        "with which mu_B is continuous where the two join."
    )
    return star_sequence(anchored(mu_b), crust=crust)


def _without_density(table: ColdTable, missing_anchor: JaxfltError) -> StarSequence:
    """The stars of a table of p(e), whose M and R do not depend on the anchor. Warnings quote e, not n_B."""
    with warnings.catch_warnings(record=True) as caught:
        sequence = star_sequence(table)

    def as_energy_density(n_b: re.Match[str]) -> str:
        return f"e = {float(table.energy_density(as_float64(float(n_b[1])))):.3g} MeV/fm^3"

    notes = [re.sub(r"(\d[\d.e+-]*) fm\^-3", as_energy_density, str(warning.message)) for warning in caught]
    for note in (f"Densities and baryon masses are left out. {missing_anchor}", *notes):
        warn(note)
    return sequence


def _load_crust(choice: str) -> Crust:
    named: dict[str, Crust] = {"auto": "auto", "sly": "sly", "none": None}
    if choice in named:
        return named[choice]
    if not Path(choice).exists():
        raise JaxfltError(f"--crust takes auto, sly, none or a file, and there is no file {choice}.")
    if Path(choice).suffix.lower() != ".toml":
        return _load_cold_table(choice)
    file = ModelFile.read(choice)
    if not isinstance(file.sections.cold, ColdFileSection):
        raise JaxfltError(f'To serve as a crust, {choice} needs a [cold] section with kind = "file".')
    return file.sections.cold.build(file.folder)


def _report(sequence: StarSequence, masses: list[float], *, unknown: tuple[str, ...] = ()) -> dict[str, Any]:
    def columns(stars: Any) -> dict[str, Any]:
        return {name: np.asarray(getattr(stars, name)) for name in COLUMNS if name not in unknown}

    blank = dict.fromkeys(unknown)
    branches = np.asarray(sequence.branches)
    found = columns(sequence.at_mass(np.array([1.4, *masses])[:, None], branch=np.arange(len(branches))))
    stars = [
        [
            {name: float(x[row, branch]) for name, x in found.items()} | blank | {"branch": int(branch)}
            for branch in np.flatnonzero(np.isfinite(found["mass"][row]))
        ]
        for row in range(len(masses) + 1)
    ]
    canonical = stars[0][0] if stars[0] else {}
    twins = np.asarray(sequence.twin_masses)
    distinct = np.diff(np.asarray(sequence.central_enthalpy), prepend=0) > 1e-9
    return {
        "max_mass": float(sequence.max_mass),
        "radius_1p4": canonical.get("radius"),
        "lambda_1p4": canonical.get("tidal_deformability"),
        "onset": onset._asdict() if (onset := onset_of(sequence.eos)) else None,
        "heaviest": {name: float(x) for name, x in columns(sequence.heaviest()).items()} | blank,
        "branches": branches[np.isfinite(branches[:, 0])].tolist(),
        "twin_masses": twins.tolist() if np.isfinite(twins).all() else None,
        "stars": [star for own in stars[1:] for star in own],
        "sequence": {
            name: x[distinct].tolist()
            for name, x in (columns(sequence) | {"stable": np.asarray(sequence.stable)}).items()
        }
        | blank,
    }
