"""jaxflt stars"""

import json
import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import JaxfltError, JaxfltWarning
from .runtime import start_jax

if TYPE_CHECKING:
    from ..config.model_file import ModelFile
    from ..matter.cold_table import ColdTable
    from ..stars.barotrope import Crust
    from ..stars.sequence import StarSequence

_COLUMNS = {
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
_KEYS_GO = 'Keys go in a model file, under [cold] with kind = "file".'


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file, a preset, or a cold table.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, with every star.")] = False,
    mass: Annotated[
        list[float] | None, typer.Option(help="A mass to list, in solar masses; repeat for several.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw M-R and Lambda-M into this file.")] = None,
    entropy: Annotated[float | None, typer.Option(help="Entropy per baryon of a hot star.")] = None,
    y_e: Annotated[float | None, typer.Option(help="Electron fraction of a hot star.")] = None,
    crust: Annotated[
        str, typer.Option(help="auto, sly, none, a cold table, or a model file whose [cold] is one.")
    ] = "auto",
) -> None:
    """Masses, radii and tidal deformabilities of a model's stars."""
    if plot is not None:
        from ..plots.style import require_picture_name

        require_picture_name(plot)
    if not all(0 < value < math.inf for value in mass or ()):
        raise JaxfltError("A mass must be positive, in solar masses.")
    start_jax()
    from ..config.model_file import ModelFile, inputs_of, load_model
    from ..formats.atomic import require_not_input
    from ..matter.cold_table.agreement import MissingAnchorError
    from ..stars.sequence import star_sequence

    require_not_input(plot, [*inputs_of(model), *(inputs_of(crust) if Path(crust).exists() else ())])
    is_table = Path(model).exists() and Path(model).suffix.lower() != ".toml" and not _is_preset(model)
    masses = mass or [round(0.2 * step, 1) for step in range(4, 16)]
    try:
        matter = _table(model) if is_table else load_model(model)
    except MissingAnchorError as error:
        if not error.fixes_stars or crust not in ("auto", "none") or (entropy, y_e) != (None, None):
            raise
        sequence = _without_density(model if is_table else ModelFile.read(model), error)
        report = _report(sequence, masses, unknown=_NEED_DENSITY)
    else:
        sequence = star_sequence(matter, entropy=entropy, y_e=y_e, crust=_crust(crust))
        report = _report(sequence, masses)
    if plot is not None:
        from ..plots.stars import plot_stars
        from ..plots.style import save_figure

        save_figure(plot_stars({Path(model).stem: sequence}), plot)
    typer.echo(json.dumps(report, allow_nan=False) if as_json else _text(report, asked=mass or []))


def _is_preset(name: str) -> bool:
    from ..config.presets import preset_paths

    return name in preset_paths()


def _table(path: str) -> "ColdTable":
    from ..formats.cold import load_cold

    try:
        return load_cold(path)
    except JaxfltError as error:
        if re.search(r"\bkeys?\b| = \{", str(error)):
            error.args = (f"{error} {_KEYS_GO}",)
        raise


def _without_density(source: "str | ModelFile", missing_anchor: JaxfltError) -> "StarSequence":
    """The stars of a table of p(e). Any anchor gives the same ones; what depends on it is not shown."""
    from ..config.cold_file import ColdFileSection
    from ..matter.cold_table.checks import IRON_MU
    from ..numerics.arrays import as_float64
    from ..stars.sequence import star_sequence

    if isinstance(source, str):
        section, folder = ColdFileSection(kind="file", path=source), Path()
    elif isinstance(cold := source.sections.cold, ColdFileSection) and source.sections.hadrons is None:
        section, folder = cold, source.folder
    else:
        raise missing_anchor
    if section.min_density is not None:
        raise missing_anchor
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):  # the first reading gave them
        table = section.model_copy(update={"anchor": {"mu_b": IRON_MU}}).build(folder)
    with warnings.catch_warnings(record=True) as caught:
        sequence = star_sequence(table)

    def as_energy_density(n_b: re.Match[str]) -> str:
        return f"e = {float(table.energy_density(as_float64(float(n_b[1])))):.3g} MeV/fm^3"

    notes = [re.sub(r"(\d[\d.e+-]*) fm\^-3", as_energy_density, str(warning.message)) for warning in caught]
    for note in (f"Densities and baryon masses are left out. {missing_anchor}", *notes):
        warnings.warn(note, JaxfltWarning, stacklevel=2)
    return sequence


def _crust(choice: str) -> "Crust":
    from ..config.cold_file import ColdFileSection
    from ..config.model_file import ModelFile

    named: dict[str, Crust] = {"auto": "auto", "sly": "sly", "none": None}
    if choice in named:
        return named[choice]
    if not Path(choice).exists():
        raise JaxfltError(f"--crust takes auto, sly, none or a file, and there is no file {choice}.")
    if Path(choice).suffix.lower() != ".toml":
        return _table(choice)
    file = ModelFile.read(choice)
    if not isinstance(file.sections.cold, ColdFileSection):
        raise JaxfltError(f'To serve as a crust, {choice} needs a [cold] section with kind = "file".')
    return file.sections.cold.build(file.folder)


def _report(
    sequence: "StarSequence", masses: list[float], *, unknown: tuple[str, ...] = ()
) -> dict[str, Any]:
    import numpy as np

    from ..stars.onset import onset_of

    def columns(stars: Any) -> dict[str, Any]:
        return {name: np.asarray(getattr(stars, name)) for name in _COLUMNS if name not in unknown}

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


def _text(report: dict[str, Any], *, asked: list[float]) -> str:
    from ..stars.onset import Onset

    titles = {name: title for name, title in _COLUMNS.items() if report["heaviest"][name] is not None}
    widths = {name: max(10, len(title) + 2) for name, title in titles.items()}
    lines = ["".join(title.rjust(widths[name]) for name, title in titles.items()) + "  branch"]
    for star in (*report["stars"], report["heaviest"]):
        cells = (f"{star[name]:{widths[name]}.5g}" for name in titles)
        lines.append(f"{''.join(cells)}  {star.get('branch', 'heaviest')}")
    lines += ["", "Masses are in solar masses, and I in g cm^2.", f"Maximum mass: {report['max_mass']:.4f}"]
    if report["onset"] is not None:
        lines.append(str(Onset(**report["onset"])))
    if report["radius_1p4"] is not None:
        lines.append(f"At 1.4: R = {report['radius_1p4']:.3f} km, Lambda = {report['lambda_1p4']:.1f}")
    lines.append("Stable: " + ", ".join(f"{low:.3f} to {high:.3f}" for low, high in report["branches"]))
    if report["twin_masses"]:
        lines.append("Twins: {:.3f} to {:.3f}".format(*report["twin_masses"]))
    for mass in asked:
        if not any(low <= mass <= high for low, high in report["branches"]):
            lines.append(f"There is no stable star of {mass:g}.")
    return "\n".join(lines)
