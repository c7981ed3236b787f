"""The command line. Commands import JAX only when they run, so that --help is instant."""

import gc
import logging
import warnings

import typer

from ..errors import FileSystemError, JaxfltError
from . import benchmark, inference, models, pages, stars, survey, tables
from .runtime import EchoOnce

app = typer.Typer(
    help="Finite-temperature quark and hybrid equations of state.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (tables, pages, models, stars, inference, survey, benchmark):
    for name, command in vars(module).items():
        if name.endswith("_command"):
            app.command(name.removesuffix("_command"))(command)


def _print_version(requested: bool) -> None:
    if requested:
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
    gc.set_threshold(50_000)  # importing and tracing make millions of long-lived objects
    try:
        app()
    except (JaxfltError, OSError) as error:
        if not isinstance(error, JaxfltError):  # a file with no name is a temporary one, or the output stream
            error = FileSystemError.of(error, error.filename or "a temporary file (see TMPDIR) or the output")
        typer.echo(f"Error: {error}", err=True)
        raise SystemExit(1) from None
    finally:
        gc.freeze()  # spares Python a search for reference cycles as it exits, which takes 0.3 s
