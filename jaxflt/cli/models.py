"""The commands that print a model, or its states."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from ..config.presets import preset_paths, preset_summaries
from ..errors import JaxfltError, require_choice
from ..storage.atomic import atomic_path
from .runtime import TABLE_DEVICES, ModelArgument, start_jax
from .values import LIST_SYNTAX, parse_values, print_rows

_POINT = ("n_b", "temperature", "y_e")
_DEFAULT_FIELDS = "pressure,energy_density,entropy_per_baryon,mu_b,mu_q,mu_e,y_s,cs2,quark_fraction"
_MAX_POINTS = 100_000

_PLOTTED_TEMPERATURES = 241


def eval_command(
    model: ModelArgument,
    n_b: Annotated[str, typer.Option("--n-b", "-n", help=f"Baryon density in fm^-3. {LIST_SYNTAX}")],
    temperature: Annotated[
        str, typer.Option("--temperature", "-T", help="Temperatures in MeV, listed likewise.")
    ] = "0",
    y_e: Annotated[
        str | None,
        typer.Option("--y-e", "-y", help="Electron fractions, listed likewise. Default: beta equilibrium."),
    ] = None,
    y_l: Annotated[
        str | None, typer.Option("--y-l", help="Or lepton fractions, Y_e + Y_nu, with neutrinos trapped.")
    ] = None,
    fields: Annotated[
        str, typer.Option(help="Fields of State, thermal_pressure or thermal_index, with commas between.")
    ] = _DEFAULT_FIELDS,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list of points.")] = False,
) -> None:
    """Print the state, in MeV and fm, at every combination of the given values."""
    axes = [parse_values(n_b, "--n-b"), parse_values(temperature, "--temperature")]
    if y_e is not None and y_l is not None:
        raise JaxfltError("Give --y-e or --y-l, not both.")
    axes += [parse_values(text, flag) for text, flag in ((y_e, "--y-e"), (y_l, "--y-l")) if text is not None]
    if math.prod(map(len, axes)) > _MAX_POINTS:
        raise JaxfltError(f"That is over {_MAX_POINTS:,} points. Use `jaxflt table` for so many.")
    start_jax(cpu_devices=TABLE_DEVICES)
    import numpy as np

    from ..tables.table import THERMAL_FIELDS

    names = [*_POINT, *map(str.strip, fields.split(","))]
    for name in names:
        require_choice("field", name, (*jaxflt.State.__annotations__, "mu_l", "strangeness", *THERMAL_FIELDS))
    matter = jaxflt.load_model(model)
    solve: Any = jaxflt.beta_equilibrium if y_e is None else jaxflt.state
    result = (solve if y_l is None else jaxflt.state_at_lepton_fraction)(matter, *np.ix_(*axes))
    if matter.constituents.has_muons and fields == _DEFAULT_FIELDS:
        names.append("y_mu")
    if matter.constituents.has_hyperons and fields == _DEFAULT_FIELDS:
        names.append("strangeness")
    point = [getattr(result, name) for name in _POINT]
    columns = {
        name: np.ravel(
            getattr(jaxflt, name)(matter, *point) if name in THERMAL_FIELDS else getattr(result, name)
        ).tolist()
        for name in names
    }
    if y_l is not None:
        columns["y_l"] = np.resize(axes[2], result.status.size).tolist()
    columns["status"] = [jaxflt.Status(code).name.lower() for code in np.ravel(result.status)]
    rows = list(zip(*columns.values(), strict=True))

    if as_json:
        plain = [[None if isinstance(x, float) and not math.isfinite(x) else x for x in row] for row in rows]
        typer.echo(json.dumps([dict(zip(columns, row, strict=True)) for row in plain], indent=1))
    else:
        print_rows(list(columns), rows)
    if failed := np.count_nonzero(result.status):
        limits = matter.domain()._asdict().items()
        ranges = ", ".join(f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in limits)
        raise JaxfltError(f"{failed} of {len(rows)} points have no state. The model lies within {ranges}.")


def phases_command(
    model: ModelArgument,
    temperature: Annotated[
        str, typer.Option("--temperature", "-T", help=f"Temperatures in MeV. {LIST_SYNTAX}")
    ] = "0.1,10,30,50,90",
    y_e: Annotated[
        str, typer.Option("--y-e", "-y", help="Electron fractions, listed likewise.")
    ] = "0.1,0.2,0.5",
    plot: Annotated[Path | None, typer.Option(help="Also draw the diagram, over that range of T.")] = None,
) -> None:
    """Print a hybrid model's mixed regions, and draw its phase diagram."""
    listed, fractions = parse_values(temperature, "--temperature"), parse_values(y_e, "--y-e")
    start_jax(cpu_devices=TABLE_DEVICES)
    import jax
    import numpy as np

    from ..config.model_file import inputs_of
    from ..plots.style import require_figure_path, save_figure

    require_figure_path(plot, inputs_of(model))
    drawn = np.linspace(min(listed), max(listed), _PLOTTED_TEMPERATURES if plot else 0)
    matter: Any = jaxflt.load_model(model)
    diagram = jax.device_get(jaxflt.phase_diagram(matter, *np.ix_([*listed, *drawn], fractions)))

    columns = ["n_hadron", "n_quark", "pressure", "gibbs_per_baryon"]
    if not matter.transition().construction.shares_y_e:
        columns.append("quark_pressure")
    rows: list[list[float | str]] = []
    for i, j in np.ndindex(len(listed), len(fractions)):
        values = np.transpose([getattr(diagram, name)[i, j] for name in columns])
        remark = "only_quarks" if diagram.quarks_at_lowest_density[i, j] else "only_hadrons"
        if diagram.status[i, j] != jaxflt.Status.OK:
            remark = jaxflt.Status(diagram.status[i, j]).name.lower()
        regions = [
            [*row, ("onset" if row[0] < row[1] else "hadrons_return") + ("" if complete else "_incomplete")]
            for row, complete in zip(values, diagram.complete[i, j], strict=True)
            if np.isfinite(row[0])
        ]
        rows += [[listed[i], fractions[j], *row] for row in regions or [[*values[0], remark]]]
    print_rows(["temperature", "y_e", *columns, "kind"], rows)
    if plot:
        fine = jax.tree.map(lambda x: x[len(listed) :], diagram)
        save_figure(jaxflt.plot_phase_diagram(fine, drawn, fractions), plot)
        typer.echo(f"Wrote {plot}", err=True)


def saturation_command(
    model: ModelArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object.")] = False,
) -> None:
    """Print the saturation properties of a model's nuclear force, under their model-file keys."""
    start_jax()
    from ..matter.hadrons.forces import NuclearForce
    from ..thermo import declarations_of

    found = {
        key: float(value) for key, value in jaxflt.saturation(jaxflt.load_model(model))._asdict().items()
    }
    if not all(map(math.isfinite, found.values())):
        raise JaxfltError(
            "With these couplings, nuclear matter does not saturate. Stay nearer to the defaults."
        )
    if as_json:
        typer.echo(json.dumps(found, indent=1))
        return
    declared = declarations_of(NuclearForce)
    for key, value in found.items():
        remark = " in ".join(filter(None, (declared[key].meaning, declared[key].unit)))
        typer.echo(f"{f'{key} = {value:.6g}':32}# {remark}")


def presets_command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The preset to print or copy.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Copy it to this new file.")] = None,
) -> None:
    """List the built-in models, or copy one out to edit."""
    texts = {preset: path.read_text(encoding="utf-8") for preset, path in preset_paths().items()}
    if name is None:
        if output is not None:
            raise JaxfltError(f"Name the preset to copy: {', '.join(texts)}.")
        for preset, summary in preset_summaries().items():
            typer.echo(f"{preset:16} {summary}")
        return
    require_choice("preset", name, texts)
    _print_or_write(texts[name], output)


def model_command(
    cold_file: Annotated[Path, typer.Argument(metavar="COLD_FILE", help="A cold EoS, in any format.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write it to this new file.")] = None,
) -> None:
    """Print the model file that a cold file stands for, or write it out to edit."""
    start_jax()
    from ..config.bare_file import NeedsKeysError, is_cold_file, model_text
    from ..config.model_file import ModelFile

    if not is_cold_file(cold_file):
        raise JaxfltError(f"{cold_file} is not a cold file. To copy a preset, use `jaxflt presets`.")
    try:
        file = ModelFile.read(cold_file)
    except NeedsKeysError as error:
        file = ModelFile.parse(model_text(cold_file), cold_file.absolute().parent, str(cold_file))
        typer.echo(f"The model file is not complete. {error.doubt}", err=True)
    _print_or_write(file.moved_to(output.resolve().parent if output else Path()).text, output)


def _print_or_write(text: str, output: Path | None) -> None:
    if output is None:
        typer.echo(text, nl=False)
        return
    if output.exists():
        raise JaxfltError(f"{output} exists, and may hold your edits. Remove it, or choose another name.")
    with atomic_path(output) as temporary:
        temporary.write_text(text, encoding="utf-8")
    typer.echo(f"Wrote {output}")
