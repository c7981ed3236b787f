"""Builds the model for a whole star: a cold file that holds hadrons, with or without quarks."""

import contextlib
import logging
from pathlib import Path
from typing import Any

from ..constants import NUCLEAR_DENSITY, THINNEST_QUARK_MATTER
from ..errors import JaxfltError, warn
from ..matter.cold.table import ColdTable
from ..matter.hadrons.extended import ExtendedHadrons, TooSoftError, joined_cold_of
from ..matter.hadrons.extended.join import JOIN_START
from ..matter.whole_star.branches import ColdBranch, split_at
from ..matter.whole_star.contents import AmbiguousContentsError, Contents, contents_of, only_jump
from ..matter.whole_star.crossover import Crossover, quark_share
from ..matter.whole_star.crossover_window import stable_window
from ..matter.whole_star.jumps import dense_jumps, jump_at
from ..numerics.arrays import as_float64
from ..tables.build.grids import NAMED_GRIDS
from ..tables.notes import METHOD
from ..thermo import Model
from ..transition.constructions import LeptonEquilibrium
from ..transition.hybrid import Hybrid
from .kinds import ForceSection
from .model_sections import KINDS, ModelSections
from .sections import validated

# The defaults for a whole star, and for any cold file that is given without a model file.
WHOLE_STAR_GRID, DEFAULT_FORCE, DEFAULT_STATISTICS = "merger", "dd2", "fermi-dirac"
_LOW_SYMMETRY_SLOPE = 30.0  # MeV; at the low end of published nuclear forces


def stated_contents(table: ColdTable, sections: ModelSections) -> Contents:
    """The matter in the cold file, as the keys state it or else as detected from the table."""
    keys = sections.cold
    if keys.crossover is not None:
        return Contents("hybrid", crossover=tuple(keys.crossover))
    if keys.onset_density is not None:
        return Contents("hybrid", jump=jump_at(table, keys.onset_density))
    if keys.matter in ("quarks", "hadrons"):
        return Contents(keys.matter)
    if keys.matter is None and (keys.min_density or 0.0) >= THINNEST_QUARK_MATTER:
        return _quarks_above_min_density(table)
    try:
        found = contents_of(table)
    except AmbiguousContentsError as ambiguity:
        if keys.matter is None:
            return _quarks_if_implied(ambiguity, table, sections)
        found = Contents("hadrons")
    if keys.matter == "hybrid" and found.matter != "hybrid":
        return Contents("hybrid", jump=only_jump(table, is_hybrid=True))
    return found


def _quarks_above_min_density(table: ColdTable) -> Contents:
    """Take the rows above a min_density in the core as quark matter, even if they resemble nucleons."""
    with contextlib.suppress(AmbiguousContentsError):
        if (found := contents_of(table)).matter != "quarks":
            warn(
                f"min_density makes the cold file quark matter, but {found.reason}. If it begins with "
                f'hadrons, set matter = "{found.matter}" under [cold].'
            )
    return Contents("quarks", "min_density says where its quark matter begins")


def _quarks_if_implied(
    ambiguity: AmbiguousContentsError, table: ColdTable, sections: ModelSections
) -> Contents:
    """Take an ambiguous file as quark matter if its densities or the other keys imply so, or else raise."""
    if not ambiguity.may_be_quarks:
        raise ambiguity
    is_dense = table.density_range()[0] > 2 * NUCLEAR_DENSITY
    has_quark_keys = sections.model_fields_set & {"quarks", "transition"} or sections.cold.min_density
    if not (is_dense or has_quark_keys or (sections.hadrons and dense_jumps(table))):
        raise ambiguity
    warn(f"{ambiguity} Without that key, it is taken as quark matter.")
    return Contents("quarks")


def report_contents(contents: Contents) -> str:
    """Log and return a sentence that says which matter the cold file is taken to hold."""
    if contents.jump:
        what = f"hadrons and then quarks, where it {contents.jump}"
    elif contents.crossover:
        what = "hadrons, with a crossover to quarks from {:.3g} to {:.3g} fm^-3".format(*contents.crossover)
    else:
        what = f"{contents.matter} throughout"
    sentence = f"The cold file is taken as {what}"
    if contents.reason:
        other = (
            "If it has quarks, give crossover"
            if contents.matter == "hadrons"
            else "To overrule that, set matter"
        )
        sentence += f", since {contents.reason}. {other} under [cold]"
    logging.getLogger("jaxflt").info("%s.", sentence)
    return f"{sentence}."


def whole_star(
    table: ColdTable, contents: Contents, sections: ModelSections, folder: Path, notes: list[str]
) -> Model:
    """Build the model, with leptons, and append the assumptions made to `notes`."""
    force = sections.hadrons or KINDS["hadrons"][DEFAULT_FORCE].model_validate({"kind": DEFAULT_FORCE})
    if not isinstance(force, ForceSection):
        raise JaxfltError(
            "The cold file holds hadrons of its own, so [hadrons] must name the built-in force that gives "
            'them heat and nuclei, as kind = "dd2". To use only its quarks, give min_density under [cold].'
        )
    unused = {"hadrons": {"quarks", "transition"}, "hybrid": set() if contents.jump else {"transition"}}
    for name in sorted(unused[contents.matter] & sections.model_fields_set):
        notes.append(f"[{name}] is not used, since the cold file has no jump to quarks.")
    leptons = sections.leptons.build()
    if leptons.muons and sections.cold.muons is None:  # reproduce the file, whichever leptons it has
        table = table.with_fields(holds_muons=True)

    if contents.jump:
        cold_hadrons, cold_quarks, continuation = split_at(table, contents.jump)
    else:
        cold_hadrons = ColdBranch.of(
            table, (0.0, contents.crossover[0] if contents.crossover else float("inf"))
        )
    hadrons = _extended_hadrons(cold_hadrons, force, folder)
    notes.append(METHOD + _describe_hadrons(hadrons, force.kind))
    if contents.jump:
        notes.append(f"{METHOD}{continuation} The quarks go on below it.")
        is_chosen = "construction" in sections.transition.model_fields_set
        construction = sections.transition.build() if is_chosen else LeptonEquilibrium()
        if is_chosen and sections.transition.construction != LeptonEquilibrium.name:
            warn(
                f'With construction = "{sections.transition.construction}", the cold matter near the jump '
                f'and the stars need not be those of the file. "{LeptonEquilibrium.name}" keeps both.'
            )
        return Hybrid(
            hadrons + leptons, _quarks(sections, folder, cold_quarks) + leptons, construction=construction
        )
    if contents.crossover:
        quarks = _quarks(sections, folder, cold_hadrons)
        return (
            _stable_crossover(Crossover(hadrons, quarks, as_float64(contents.crossover)), sections) + leptons
        )
    return hadrons + leptons


def _extended_hadrons(cold: ColdBranch, force: ForceSection, folder: Path) -> ExtendedHadrons:
    """Extend the cold hadrons in T and Y_e. If they are too soft to join the force, lower its slope L.

    Symmetric matter is known near saturation density, so soft neutron matter implies a low symmetry slope.
    """
    try:
        return ExtendedHadrons(cold, force.build(folder), **force.raithel_keys())
    except TooSoftError:
        if force.symmetry_slope is not None:  # type: ignore[attr-defined]
            raise
    softer = force.model_copy(update={"symmetry_slope": _LOW_SYMMETRY_SLOPE})
    hadrons = ExtendedHadrons(cold, softer.build(folder), **force.raithel_keys())
    warn(
        f"The cold file is too soft near saturation density to join {force.kind} as it is. So that force is "
        f"given symmetry_slope = {_LOW_SYMMETRY_SLOPE:g} MeV; you may set another under [hadrons]."
    )
    return hadrons


def _quarks(sections: ModelSections, folder: Path, cold: ColdBranch) -> Any:
    keys = sections.quarks
    if keys.kind == "flt" and "thermal" not in keys.model_fields_set:
        keys = validated(
            keys.model_dump(exclude_unset=True) | {"thermal": DEFAULT_STATISTICS}, type(keys), "[quarks]"
        )
    return keys.build(folder, cold=cold)


def _stable_crossover(model: Crossover, sections: ModelSections) -> Crossover:
    """Widen the crossover if it is unstable or acausal at any temperature of the grid."""
    given = sections.grid.temperature
    t_max = given.max if given else float(NAMED_GRIDS[sections.grid.kind or WHOLE_STAR_GRID].temperature[-1])
    (low, high), end = stable_window(model, t_max), float(model.window[1])
    if high == end:
        return model
    warn(
        f"A crossover that ends at {end:.3g} fm^-3 would be unstable or acausal somewhere below T = "
        f"{t_max:.0f} MeV. The thermal models are blended from {low:.3g} to {high:.3g} fm^-3 instead, so "
        f"that quark_fraction is {quark_share(end, low, high):.2f} at {end:.3g}. The cold EoS is the "
        "same. A [grid] with lower temperatures allows a narrower blend."
    )
    return Crossover(model.hadrons, model.quarks, as_float64([low, high]))


def _describe_hadrons(hadrons: ExtendedHadrons, force: str) -> str:
    joined = joined_cold_of(hadrons)
    sentences = [
        f"The force {force} gives the hadrons their heat, their dependence on Y_e, and all matter below "
        f"{JOIN_START} fm^-3. From {float(joined.end):.3g} fm^-3 up, p(e) is the file's, and n_B is the "
        f"file's times {float(joined.density_factor):.4f}."
    ]
    if hadrons.columns.charge:
        sentences.append("The file's Y_e sets the symmetry energy.")
    if hadrons.raithel_density is not None:
        sentences.append("Raithel's effective mass sets the thermal pressure.")
    elif hadrons.columns.landau_mass:
        sentences.append("The file's Landau mass sets the thermal pressure.")
    return " ".join(sentences)
