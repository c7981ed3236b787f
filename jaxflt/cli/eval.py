"""`jaxflt eval`."""

import json
import math
from typing import Annotated

import typer

from ..errors import JaxfltError, require_choice
from .runtime import ModelArgument, start_jax
from .values import LIST_SYNTAX, parse_values, print_rows

_POINT = ("n_b", "temperature", "y_e")
_USUAL = "pressure,energy_density,entropy_per_baryon,mu_b,mu_q,mu_e,y_s,cs2,quark_fraction"
_MOST_POINTS = 100_000


def command(
    model: ModelArgument,
    n_b: Annotated[str, typer.Option("--n-b", "-n", help=f"Baryon density in fm^-3. {LIST_SYNTAX}")],
    temperature: Annotated[str, typer.Option("--temperature", "-T", help="In MeV, likewise.")] = "0",
    y_e: Annotated[
        str | None, typer.Option("--y-e", "-y", help="Likewise. Default: beta equilibrium.")
    ] = None,
    fields: Annotated[str, typer.Option(help="Fields of State to print, with commas between.")] = _USUAL,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list of points.")] = False,
) -> None:
    """Print the state, in MeV and fm, at every combination of the given values."""
    axes = [parse_values(n_b, "--n-b"), parse_values(temperature, "--temperature")]
    axes += [] if y_e is None else [parse_values(y_e, "--y-e")]
    if math.prod(map(len, axes)) > _MOST_POINTS:
        raise JaxfltError(f"That is over {_MOST_POINTS:,} points. Use `jaxflt table` for so many.")
    start_jax()
    import numpy as np

    from .. import State, Status, beta_equilibrium, load_model, state

    names = [*_POINT, *map(str.strip, fields.split(","))]
    for name in names:
        require_choice("field", name, (*State.__annotations__, "mu_l"))
    matter = load_model(model)
    result = (beta_equilibrium if y_e is None else state)(matter, *np.ix_(*axes))  # type: ignore[operator]
    columns = {name: np.ravel(getattr(result, name)).tolist() for name in names}
    columns["status"] = [Status(code).name.lower() for code in np.ravel(result.status)]
    rows = list(zip(*columns.values(), strict=True))

    if as_json:
        plain = [[None if isinstance(x, float) and not math.isfinite(x) else x for x in row] for row in rows]
        typer.echo(json.dumps([dict(zip(columns, row, strict=True)) for row in plain], indent=1))
    else:
        print_rows(list(columns), rows)
    if failed := np.count_nonzero(result.status):
        limits = matter.domain()._asdict().items()
        ranges = ", ".join(f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in limits)
        raise JaxfltError(f"{failed} of {len(rows)} points have no answer. The model lies within {ranges}.")
