"""The commands that fit or sample a model's parameters."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxflt

from ..errors import JaxfltError
from .runtime import ModelArgument, progress_bar, start_jax

Range = tuple[float, float] | None


def _range_option(what: str) -> Any:
    return typer.Option(metavar="LOW HIGH", help=f"The range of {what}, or all of a file of points.")


def fit_command(
    model: ModelArgument,
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME...",
            help="Parameters to vary: mass_squared (one common value), mass_squared_u, _d and _s, m_diff, "
            "velocity, or any other number in the model file. --target cold chooses its own.",
        ),
    ] = None,
    more_free: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The model file to write.")] = None,
    target: Annotated[
        str | None,
        typer.Option(
            help="A model, a 3D table, a CSV of points, or cold: the composition in the [cold] file. "
            "Default: the [cold] bag at finite T."
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=COLUMN,...",
            help="What a file of points holds, by header or by position from 1: n_b=1,pressure=P_tot.",
        ),
    ] = None,
    units: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=UNIT,...",
            help="The units of a file of points, in place of its header's: n_b=g/cm^3,temperature=K.",
        ),
    ] = None,
    quantity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=WEIGHT]",
            help="What to compare; repeat for several. Default: thermal_pressure, or all that a CSV holds.",
        ),
    ] = None,
    n_b: Annotated[Range, _range_option("n_B. Default: 0.25 to 1.5 fm^-3")] = None,
    temperature: Annotated[Range, _range_option("T. Default: 5 to 50 MeV")] = None,
    y_e: Annotated[Range, _range_option("Y_e. Default: 0.1 to 0.5")] = None,
    thermal: Annotated[
        str | None,
        typer.Option(
            help="sommerfeld or fermi-dirac. Default: the model's; if it names none, fermi-dirac when "
            "velocity is fitted to the bag."
        ),
    ] = None,
) -> None:
    """Fit parameters to a model, a table or points, and write the fitted model file."""
    start_jax()
    from ..config.model_file import ModelFile, inputs_of
    from ..storage.atomic import require_destination, require_not_input

    if output is not None:
        require_destination(output)
    source = ModelFile.read(model)
    require_not_input(output, [*source.inputs(), *([] if target == "cold" else inputs_of(target))])
    words = [word for text in (*(free or ()), *(more_free or ())) for word in text.replace(",", " ").split()]
    result: Any
    if target == "cold":
        if any(option is not None for option in (columns, units, quantity, temperature, y_e, thermal)):
            raise JaxfltError("--target cold takes only --free and --n-b. Name its columns under [cold].")
        result = jaxflt.fit_cold(source.build(), words, n_b=n_b)
    else:
        result = jaxflt.fit(
            *_initial_model(source, words, target, thermal),
            target=_load_target(target, columns, units),
            quantities=dict(map(_parse_weighted, quantity)) if quantity else None,
            n_b=n_b,
            temperature=temperature,
            y_e=y_e,
        )
    typer.echo(str(result))
    if not result.converged:
        raise JaxfltError(
            "The fit did not converge, so nothing was written. Its best point may lie at the edge of the "
            "model's domain: free fewer parameters, or raise the lowest density."
        )
    if output is not None:
        jaxflt.save_model(result.model, output)
        typer.echo(f"\nWrote {output}")


def _initial_model(source: Any, words: list[str], target: str | None, thermal: str | None) -> tuple[Any, Any]:
    """The model to start from, and the full names of the free parameters."""
    from ..thermo import full_names

    if not words:
        raise JaxfltError("Name what to vary, as in --free velocity, or give --target cold.")
    start = source.build()
    names = full_names(start, words)
    if (
        (thermal, target) == (None, None)
        and "quarks.velocity" in names
        and _may_choose_statistics(source.sections.quarks)
    ):
        thermal = "fermi-dirac"
        typer.echo(
            'Using thermal = "fermi-dirac", as the bag does. To keep the T^2 form: --thermal sommerfeld'
        )
    return (start if thermal is None else source.with_values({"quarks.thermal": thermal}).build()), names


def _may_choose_statistics(quarks: Any) -> bool:
    """Whether the quarks are a Fermi liquid with no `thermal` key, and no M^2 is negative."""
    if quarks.kind != "flt" or "thermal" in quarks.model_fields_set:
        return False
    return (
        min(quarks.mass_squared if isinstance(quarks.mass_squared, list) else [quarks.mass_squared or 0]) >= 0
    )


def _parse_weighted(text: str) -> tuple[str, float]:
    name, _, weight = text.partition("=")
    try:
        return name.strip(), float(weight or 1)
    except ValueError:
        raise JaxfltError(f"{text!r} is not a quantity with a weight, such as pressure=0.5.") from None


def _parse_pairs(text: str, usage: str) -> dict[str, str]:
    """Parse NAME=VALUE pairs, with or without the braces and quotes that they have in a model file."""
    pairs = [[word.strip(" \"'") for word in part.split("=", 1)] for part in text.strip("{} ").split(",")]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise JaxfltError(f"{usage}, with commas between several, not {text!r}.")
    return {name: value for name, value in pairs}


def _parse_columns(text: str) -> dict[str, int | str]:
    pairs = _parse_pairs(text, "--columns takes NAME=COLUMN")
    return {name: int(column) if column.isdecimal() else column for name, column in pairs.items()}


def _parse_units(text: str) -> dict[str, str | float]:
    def name_or_factor(unit: str) -> str | float:
        try:
            return float(unit)
        except ValueError:
            return unit

    return {
        name: name_or_factor(unit) for name, unit in _parse_pairs(text, "--units takes NAME=UNIT").items()
    }


def _load_target(target: str | None, columns: str | None, units: str | None) -> Any:
    from ..config.model_file import names_a_model
    from ..formats.tables import detect_format

    if target is not None and not names_a_model(target):
        try:
            detect_format(Path(target))
        except JaxfltError:
            if Path(target).suffix.lower() in (".h5", ".hdf5", ".athtab"):
                raise
            return jaxflt.load_points(
                target,
                columns=None if columns is None else _parse_columns(columns),
                units=None if units is None else _parse_units(units),
            )
    for flag, value in (("--columns", columns), ("--units", units)):
        if value is not None:
            raise JaxfltError(f"{flag} describes a file of points. Name one with --target, or leave it out.")
    if target is None:
        return None
    return jaxflt.load_model(target) if names_a_model(target) else jaxflt.load_table(target)


def infer_command(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="An inference file, or a preset: css or sound-speed.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder to fill. A run found there goes on.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(min=20, help="Draws of each chain. Default: the file's.")
    ] = None,
    models: Annotated[
        int, typer.Option(min=0, help="Write model files for this many evenly spaced draws.")
    ] = 20,
    pick: Annotated[
        list[str] | None,
        typer.Option(metavar="CHAIN:DRAW", help="Write this draw's model file instead; repeat for several."),
    ] = None,
    phases: Annotated[
        float | None,
        typer.Option(metavar="Y_E", help="Also draw the draws' hot phase boundaries at this Y_e."),
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Replace a run found in the folder.")] = False,
    show: Annotated[
        bool, typer.Option("--show", help="Print FILE, as a start for your own, and stop.")
    ] = False,
) -> None:
    """Sample a model's parameters with NUTS or sequential Monte Carlo, given priors and observations."""
    from ..config.inference_file import InferenceFile
    from ..inference.settings import Settings

    source = InferenceFile.read(file)
    if show:
        typer.echo(source.text, nl=False)
        return
    if output is None:
        raise JaxfltError("Name a folder for the results, as in -o run.")
    sampler = Settings(**source.sections.sampler.model_dump())
    start_jax(
        cpu_devices=sampler.chains if sampler.method == "nuts" else sampler.particles // 50,
        prefer_cpu=sampler.suits_the_cpu,
    )
    options: dict[str, Any] = {"pick": list(map(_parse_pick, pick or ())), "phases": phases}
    options |= {"draws": draws} if draws else {}
    with progress_bar() as progress:
        found = jaxflt.sample(file, output, models=models, restart=restart, progress=progress, **options)
    typer.echo(f"{found}\nWrote posterior.nc, plots, best.toml and models/ in {output}.")


def _parse_pick(pick: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9}):(\d{1,9})", pick)):
        raise JaxfltError(f"--pick takes CHAIN:DRAW, as in 0:17, not {pick!r}.")
    return int(match[1]), int(match[2])
