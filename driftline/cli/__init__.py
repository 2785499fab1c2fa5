"""The `driftline` command. Each command imports what is slow to load only when it runs."""

import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from driftline import __version__
from driftline.errors import UserError, printable

# Each is defined under its own name, in the module of that name.
COMMANDS = (
    "demo",
    "init",
    "run",
    "check",
    "replay",
    "fit",
    "export",
    "simulate",
    "schema",
    "state",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"driftline {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Live physical parameters with honest error bars, from MQTT sensor streams."""


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in names:
        command = getattr(import_module(f"{__name__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command()(command)
    return app


def main() -> None:
    app = build_app([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)
    try:
        app(prog_name="driftline")
    except UserError as error:
        lines = map(printable, str(error).split("\n"))
        typer.echo("error: " + "\n       ".join(lines), err=True)
        raise SystemExit(1) from None
