"""`driftline replay`."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftline.cli.common import ConfigPath
from driftline.service.errors import UserError, suggest

if TYPE_CHECKING:
    from driftline.service.engine import Engine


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
    from rich.console import Console

    from driftline.cli.replay_view import show_estimate, show_event
    from driftline.service.config import load_config
    from driftline.service.device import to_json
    from driftline.service.engine import Engine
    from driftline.service.rejection_log import RejectionLog
    from driftline.service.replay import replay_log

    streams = load_config(config_path).streams
    if stream is not None:
        if stream not in streams:
            raise UserError(f"{config_path} has no stream {stream!r}; {suggest(stream, streams)}")
        streams = {stream: streams[stream]}
    logging.basicConfig(format="warning: %(message)s")
    console = Console()
    on_event = None if as_json else partial(show_event, console=console)
    engine = Engine(streams, RejectionLog(), on_event)
    replay_log(engine, file)
    _report_rejections(engine)
    if not any(device.samples for device in engine.devices()):
        topics = ", ".join(config.topic for config in streams.values())
        raise UserError(f"{file}: no usable samples for {topics}")
    for message in engine.estimates():
        if as_json:
            typer.echo(to_json(message))
        else:
            show_estimate(message, console)


def _report_rejections(engine: "Engine") -> None:
    for name, stream in engine.streams.items():
        if counts := [f"{count} {reason}" for reason, count in stream.rejected.items() if count]:
            rejected = ", ".join(counts)
            typer.echo(f"stream {name}: accepted {stream.samples}; rejected {rejected}", err=True)
