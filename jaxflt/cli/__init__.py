"""The command line. Commands import JAX only when they run, so that --help is instant."""

import logging
import warnings
from importlib import import_module

import typer

from ..errors import JaxfltError
from .runtime import EchoOnce

# Each is a module here with a function `command`.
_COMMANDS = "table check convert plot eval phases slice stars evolve fit infer survey presets"

app = typer.Typer(
    help="Finite-temperature quark and hybrid equations of state.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name in _COMMANDS.split():
    app.command(name)(import_module(f"{__name__}.{name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        from .._version import __version__

        typer.echo(f"jaxflt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Print the version and exit."
    ),
) -> None:
    log = logging.getLogger("jaxflt")
    log.handlers, log.propagate = [EchoOnce()], False
    log.setLevel(logging.INFO)


def main() -> None:
    """Run a command, turning bad input into one short message and exit status 1."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app()
    except (JaxfltError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise SystemExit(1) from None
