"""`driftline replay`."""

import logging
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from driftline.cli.common import ConfigPath
from driftline.service.config import load_config
from driftline.service.device import EstimateMessage, to_json
from driftline.service.engine import Engine
from driftline.service.errors import UserError, printable, suggest
from driftline.service.rejection_log import RejectionLog
from driftline.service.replay import replay_log


def replay(
    config_path: ConfigPath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or JSON Lines log.")],
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this stream of the config.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each device's last estimate, one a line.")
    ] = False,
) -> None:
    """Run a log through the same path as live messages."""
    streams = load_config(config_path).streams
    if stream is not None:
        if stream not in streams:
            raise UserError(f"{config_path} has no stream {stream!r}; {suggest(stream, streams)}")
        streams = {stream: streams[stream]}
    logging.basicConfig(format="warning: %(message)s")
    engine = Engine(streams, RejectionLog())
    replay_log(engine, file)
    _report_rejections(engine)
    if not any(device.samples for device in engine.devices()):
        topics = ", ".join(config.topic for config in streams.values())
        raise UserError(f"{file}: no usable samples for {topics}")
    console = Console()
    for device in engine.devices():
        if as_json:
            typer.echo(to_json(device.message()))
        else:
            _show(device.message(), console)


def _report_rejections(engine: Engine) -> None:
    for name, stream in engine.streams.items():
        if counts := [f"{count} {reason}" for reason, count in stream.rejected.items() if count]:
            rejected = ", ".join(counts)
            typer.echo(f"stream {name}: accepted {stream.samples}; rejected {rejected}", err=True)


def _show(message: EstimateMessage, console: Console) -> None:
    source = "/".join(filter(None, (message["stream"], message["device"])))
    console.print(Text(printable(f"{source}: {message['status']}, {message['samples']} samples")))
    numbers = (
        Column(heading, justify="right", overflow="fold")
        for heading in ("value", "stderr", "95 % low", "95 % high")
    )
    table = Table(Column("estimate", overflow="fold"), *numbers, "unit", box=None)
    for name, estimate in message["estimates"].items():
        values = (estimate[key] for key in ("value", "stderr", "low", "high"))
        cells = ("-" if value is None else f"{value:.6g}" for value in values)
        table.add_row(Text(printable(name)), *cells, Text(printable(estimate["unit"] or "")))
    console.print(table)
