"""The `driftline` command. Each command imports what is slow to load only when it runs."""

from typing import Annotated

import typer

from driftline import __version__
from driftline.cli.check import check
from driftline.cli.demo import demo
from driftline.cli.fit import fit
from driftline.cli.init import init
from driftline.cli.replay import replay
from driftline.cli.run import run
from driftline.cli.schema import schema
from driftline.cli.simulate import simulate
from driftline.cli.state import state
from driftline.service.errors import UserError, printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (demo, init, run, check, replay, fit, simulate, schema):
    app.command()(command)
app.add_typer(state, name="state")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"driftline {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Live physical parameters with honest error bars, from MQTT sensor streams."""


def main() -> None:
    try:
        app(prog_name="driftline")
    except UserError as error:
        lines = map(printable, str(error).split("\n"))
        typer.echo("error: " + "\n       ".join(lines), err=True)
        raise SystemExit(1) from None
