"""Feeding a CSV or JSON log to the engine, in bounded memory."""

import logging
from pathlib import Path

import numpy as np

from driftline.engine.arrival import UNKNOWN_ARRIVAL, NominalArrival
from driftline.engine.payloads.decoder import Decoder
from driftline.engine.payloads.fields import ABSENT
from driftline.engine.routing import Engine
from driftline.engine.stream import Stream
from driftline.errors import BadMessage, Reason, UserError
from driftline.recordings.logs.documents import arrival_of, as_message, is_json, read_documents
from driftline.recordings.logs.header import find_header
from driftline.recordings.logs.source import LogFormat, LogText, OnRead, open_log
from driftline.recordings.logs.table import Table

_ROW_NUMBER = "\0row"  # The time field of a table that has none. No header holds this name.

log = logging.getLogger(__name__)


def replay_log(
    engine: Engine, path: Path, stated: LogFormat | None = None, on_read: OnRead | None = None
) -> None:
    """Samples that come without a topic go to the engine's only stream. "-" is standard input."""
    stated = stated or LogFormat()
    for stream in engine.streams.values():
        if not stream.config.time and not stream.config.sample_period:
            log.warning(
                "stream %s has neither time nor sample_period: taking lines as 1 s apart"
                " unless they give an arrival time",
                stream.name,
            )
    with open_log(path, stated.encoding, on_read) as text:
        if is_json(text):
            _replay_documents(engine, text)
        else:
            _replay_table(_only_stream(engine), text, stated)
    engine.flush()


def _only_stream(engine: Engine) -> Stream:
    if len(engine.streams) > 1:
        names = ", ".join(engine.streams)
        raise UserError(f"no topic says which stream this is; pass --stream with one of {names}")
    return next(iter(engine.streams.values()))


def _replay_table(stream: Stream, text: LogText, stated: LogFormat) -> None:
    config, decoder = stream.config, stream.decoder
    table = Table(
        text,
        find_header(text, decoder.fields),
        decoder.fields,
        stated,
        lambda detail: stream.reject("", Reason.BAD_SHAPE, detail),
        time=config.time,
        label=config.device,
    )
    if not config.time and not config.sample_period:
        decoder = Decoder(config.model_copy(update={"time": _ROW_NUMBER, "time_unit": "s"}))
    rows_read = 0
    for lines, columns, blanks in table.chunks():
        if config.time and not config.time_unit and not rows_read:
            _warn_of_day_counts(config.time, columns[config.time])
        columns[_ROW_NUMBER] = rows_read + np.arange(len(lines), dtype=np.float64)
        rows_read += len(lines)
        if config.holds_values:  # An empty cell is a signal that the row leaves out.
            for name in blanks.keys() & config.model.signals:
                columns[name] = [
                    ABSENT if blank else value
                    for blank, value in zip(blanks[name], columns[name].tolist(), strict=True)
                ]
        try:
            parts = decoder.from_columns([columns[name] for name in decoder.fields])
        except BadMessage as error:
            stream.reject("", error.reason, str(error), count=len(lines))
            continue
        for device, samples in parts:
            stream.handle_samples(device, samples, UNKNOWN_ARRIVAL)


def _warn_of_day_counts(name: str, times: object) -> None:
    """A spreadsheet's dates of 2000 to 2049, saved as numbers, cannot be told from seconds."""
    if isinstance(times, np.ndarray) and 36_526 <= times[0] < 54_789:
        log.warning(
            "%r starts at %.10g, taken as seconds. If that is a spreadsheet's count of days, "
            'save the column as dates; if not, set time_unit = "s"',
            name,
            times[0],
        )


def _replay_documents(engine: Engine, text: LogText) -> None:
    for number, document in enumerate(read_documents(text)):
        arrival = NominalArrival(number)
        if isinstance(document, BadMessage):
            # A broken line has no topic to say whose it was.
            next(iter(engine.streams.values())).reject("", document.reason, str(document))
        elif message := as_message(document):
            try:
                engine.handle(*message, arrival_of(document, arrival))
            except BadMessage as error:
                for stream, device, _ in engine.routes(message[0]):
                    stream.reject(device, error.reason, str(error))
        else:
            stream = _only_stream(engine)
            try:
                parts = stream.decoder.read_document(document, arrival=arrival)
            except BadMessage as error:
                stream.reject("", error.reason, str(error))
                continue
            for device, samples in parts:
                stream.handle_samples(device, samples, arrival)
