"""The steps that `replay` and `fit` share."""

import logging
from functools import partial
from pathlib import Path

import typer

from driftline.cli.support.advice import advice
from driftline.cli.support.progress import reading
from driftline.config.file import load_config
from driftline.config.stream import StreamConfig
from driftline.engine.observer import Observer
from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.engine.stream import OnEvent
from driftline.errors import UserError, printable, suggest
from driftline.recordings.logs.source import LogFormat, log_name
from driftline.recordings.replay import replay_log

Streams = dict[str, StreamConfig]


def load_streams(config_path: Path, name: str | None) -> Streams:
    streams = load_config(config_path).streams
    if name is None:
        return streams
    if name not in streams:
        raise UserError(f"{config_path} has no stream {name!r}; {suggest(name, streams)}")
    return {name: streams[name]}


def only_stream(streams: Streams, user: str) -> tuple[str, StreamConfig]:
    if len(streams) > 1:
        raise UserError(f"{user} takes one stream; pass --stream with one of {', '.join(streams)}")
    return next(iter(streams.items()))


def run_log(
    streams: Streams,
    file: Path,
    stated: LogFormat,
    *,
    observer: Observer | None = None,
    device: str | None = None,
    on_event: OnEvent | None = None,
) -> Engine:
    """Replay a log, which must hold a usable sample: one from `device`, if that is given.

    `streams` is left with the units and the clock that the log states.
    """
    logging.basicConfig(format="warning: %(message)s")
    engine = Engine(streams, RejectionLog(), on_event, partial(logging.warning, "stream %s"))
    for stream in engine.streams.values():
        stream.observer = observer
    with reading(file) as on_read:
        strays = replay_log(engine, file, stated, on_read)
    streams.update({name: stream.config for name, stream in engine.streams.items()})
    _report_rejections(engine)
    heard = [each.name for each in engine.devices() if each.samples]
    if not heard:
        topics = ", ".join(each for config in streams.values() for each in config.filters)
        others = f"; its topics include {', '.join(map(repr, strays))}" if strays else ""
        raise UserError(f"{log_name(file)}: no usable samples for {topics}{others}")
    if device is not None and device not in heard:
        raise UserError(
            f"{log_name(file)}: no usable samples from {device!r}; {suggest(device, heard)}"
        )
    return engine


def _report_rejections(engine: Engine) -> None:
    for name, stream in engine.streams.items():
        if counts := [f"{count} {reason}" for reason, count in stream.rejected.items() if count]:
            rejected = ", ".join(counts)
            typer.echo(f"stream {name}: accepted {stream.samples}; rejected {rejected}", err=True)
            if sum(stream.rejected.values()) > stream.samples:
                typer.echo(printable(f"stream {name}: {advice(stream)}"), err=True)
