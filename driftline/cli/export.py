"""`driftline export`."""

import shlex
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftline.cli.support.common import (
    ConfigPath,
    DateOrder,
    DecimalMark,
    Encoding,
    StreamName,
    log_format,
)
from driftline.cli.support.output_files import replacing
from driftline.errors import UserError, printable, suggest

if TYPE_CHECKING:
    from driftline.config.root import Config
    from driftline.config.stream import StreamConfig
    from driftline.models.base import Log
    from driftline.recordings.logs.source import LogFormat

# A stream's key that is not listed is refused, so that a new one cannot be ignored unnoticed.
_STREAM_KEYS = {
    *("model", "sample_period"),
    # These say how messages come and go, which has no bearing on a library that is handed samples.
    *("topic", "device", "batch", "time", "time_unit", "timezone", "sequence", "trigger"),
    *("date_order", "hexadecimal", "pair_window", "request_rebirth"),
    *("catch_up_wait", "catch_up_samples"),
    *("format", "columns", "decimal", "record_keys", "good_quality"),
    *("block_rate", "block_interval", "block_interval_unit"),
    *("publish_interval", "stale_after", "max_devices", "value_topics", "home_assistant"),
}


class Precision(StrEnum):
    DOUBLE = "double"
    SINGLE = "single"


def export(
    config_path: ConfigPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the library to.")],
    stream: StreamName = None,
    precision: Annotated[
        Precision, typer.Option(help="The C type of every number.")
    ] = Precision.DOUBLE,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Start from this device, as stored or in --fit's log.",
        ),
    ] = None,
    fit: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="Start a plant from a fit to this log."),
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
) -> None:
    """Write a stream's model as a self-contained C99 library."""
    from driftline.cli.support.log_run import load_streams, only_stream
    from driftline.config.file import load_config
    from driftline.models.export.kinds import left_out
    from driftline.models.export.library import export_library

    name, settings = only_stream(load_streams(config_path, stream), "export")
    where = f"{config_path}: streams.{name}"
    if refused := refused_keys(settings):
        raise UserError(f"{where}: {', '.join(refused)} cannot be exported; remove it")
    stored, logs = None, []
    if fit is not None:
        logs = _logs(name, settings, fit, log_format(encoding, decimal, date_order), device)
    elif device is not None:
        stored = _stored_model(load_config(config_path), name, device)
    try:
        library = export_library(
            name,
            settings.model,
            single=precision is Precision.SINGLE,
            sample_period=settings.sample_period,
            stored=stored,
            logs=logs,
        )
    except ValueError as error:
        raise UserError(f"{where}: {error}") from None
    _write(out, library)
    if forecasts := left_out(settings.model):
        names = printable(", ".join(forecasts))
        typer.echo(f"note: the library makes no forecasts, so it leaves out {names}", err=True)
    header, *sources = (printable(str(out / path)) for path in library if "/" not in path)
    typer.echo(f"Wrote {header}. To run its self-test:")
    typer.echo(
        f"  cc -std=c99 -O2 {' '.join(map(shlex.quote, sources))} -lm -o self_test && ./self_test"
    )


def refused_keys(stream: "StreamConfig") -> list[str]:
    """The keys that the library would not honour, unless they are at their defaults."""
    return [
        key
        for key, field in type(stream).model_fields.items()
        if key not in _STREAM_KEYS
        and getattr(stream, key) != field.get_default(call_default_factory=True)
    ]


def _logs(
    name: str, stream: "StreamConfig", file: Path, stated: "LogFormat", device: str | None
) -> list["Log"]:
    from driftline.cli.support.log_run import run_log
    from driftline.engine.observer import LogGatherer
    from driftline.models.export.kinds import plant_of
    from driftline.recordings.logs.source import log_name

    if plant_of(stream.model) is None:
        raise UserError(f"stream {name}: the kind {stream.model.kind} takes no --fit")
    gatherer = LogGatherer(device)
    run_log({name: stream}, file, stated, observer=gatherer, device=device)
    logs = gatherer.logs()
    if len(logs) > 1:
        raise UserError(
            f"{log_name(file)} holds {len(logs)} devices; "
            f"choose one with --device, such as {next(iter(logs))!r}"
        )
    return next(iter(logs.values()))


def _stored_model(config: "Config", stream: str, device: str) -> bytes:
    from driftline.engine.devices import stored_form
    from driftline.service.state.store import Store

    if config.state.path is None:
        raise UserError("--device needs stored state, but state.path is not set")
    with Store(config.state.path, read_only=True) as store:
        if (data := store.get(stream, device)) is None:
            names = [name for name, _ in islice(store.devices(stream), 20)]
            hint = f"; {suggest(device, names)}" if names else ""
            raise UserError(f"{store.path}: {stream} has no device {device!r}{hint}")
    try:
        return stored_form.split(data)[1]
    except ValueError as error:
        raise UserError(f"{config.state.path}: {device!r}: {error}") from None


def _write(folder: Path, library: dict[str, str]) -> None:
    """Only what an export wrote is replaced: the folder may be a project's."""
    from driftline.models.export.library import MARK

    try:
        for path in (folder / each for each in library):
            if path.exists() and MARK.encode() not in path.read_bytes()[:200]:
                raise UserError(f"{path} exists, and was not written by an export; move it first")
        (folder / "kernel").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"{error.filename}: {error.strerror}") from None
    for name, text in library.items():
        with replacing(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
