"""Feeding a log to the engine, in bounded memory."""

import logging
import marshal
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from driftline.config.units import with_stated_units
from driftline.engine.arrival import UNKNOWN_ARRIVAL, NominalArrival
from driftline.engine.payloads.decoder import Decoder
from driftline.engine.payloads.fields import ABSENT, compile_getter
from driftline.engine.payloads.times import TimeFormat
from driftline.engine.routing import Engine
from driftline.engine.stream import Stream
from driftline.errors import BadMessage, UserError
from driftline.recordings.logs.captures import Message, read_capture
from driftline.recordings.logs.documents import arrival_of, as_message, is_json, read_documents
from driftline.recordings.logs.line_protocol import data_lines, has_stamps, is_line_protocol
from driftline.recordings.logs.order import is_newest_first, spooled
from driftline.recordings.logs.rows import Rows, point_rows, table_rows
from driftline.recordings.logs.source import LogFormat, OnRead, open_log

_ROW_NUMBER = "\0row"  # The time field of a table that has none. No header holds this name.
_SURVEYED_DOCUMENTS = 200
_MOST_STRAYS = 3

log = logging.getLogger(__name__)


def replay_log(
    engine: Engine, path: Path, stated: LogFormat | None = None, on_read: OnRead | None = None
) -> list[str]:
    """Return a few of the log's first topics that no stream takes. "-" is standard input.

    Samples that come without a topic go to the engine's only stream. Its config gains the units
    that a table states, and the table's own time if it had no clock.
    """
    stated, strays = stated or LogFormat(), []
    with open_log(path, stated.encoding, on_read) as text:
        if is_json(text):
            strays = _replay_messages(engine, _oldest_first(engine, read_documents(text)))
        elif (is_points := is_line_protocol(text)) and not has_stamps(text):
            lines = (Message(None, line.encode(), None) for _, line in data_lines(text))
            _replay_messages(engine, lines)
        elif not is_points and (capture := read_capture(text)):
            strays = _replay_messages(engine, capture)
        else:
            stream = _only_stream(engine)
            wanted, reject = (stream.config, stream.decoder.fields), partial(stream.reject, "")
            if is_points:
                _replay_rows(stream, point_rows(text, *wanted, reject))
            else:
                _replay_rows(stream, table_rows(text, *wanted, stated, reject))
    engine.flush()
    return strays


def _only_stream(engine: Engine) -> Stream:
    if len(engine.streams) > 1:
        names = ", ".join(engine.streams)
        raise UserError(f"no topic says which stream this is; pass --stream with one of {names}")
    return next(iter(engine.streams.values()))


def _warn_if_untimed(stream: Stream) -> None:
    if not stream.timed and not stream.config.sample_period:
        log.warning(
            "stream %s has neither time nor sample_period: taking lines as 1 s apart"
            " unless they give an arrival time",
            stream.name,
        )


def _replay_rows(stream: Stream, rows: Rows) -> None:
    if (first := next(rows.chunks, None)) is None:
        return
    config = stream.config
    if rows.time and not config.time:
        config = config.model_copy(update={"time": rows.time})
    config = with_stated_units(config, rows.units())
    if config is not stream.config:  # No device has been built from the old one.
        fresh = type(stream)(stream.name, config)
        for name in ("config", "decoder", "timed", "pairing", "patience"):
            setattr(stream, name, getattr(fresh, name))
    decoder = stream.decoder
    _warn_if_untimed(stream)
    if not config.time and not config.sample_period:
        decoder = Decoder(config.model_copy(update={"time": _ROW_NUMBER, "time_unit": "s"}))
    if config.time and not config.time_unit:
        _warn_of_day_counts(config.time, first.columns[config.time])
    rows_read = 0
    for lines, columns, blanks in chain([first], rows.chunks):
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


def _oldest_first(engine: Engine, documents: Iterator[Any]) -> Iterator[Any]:
    first = list(islice(documents, _SURVEYED_DOCUMENTS))
    config = next(iter(engine.streams.values())).config
    clock = TimeFormat(config.time_unit, config.timezone)
    get_time, get_device = (compile_getter(name or "\0") for name in (config.time, config.device))
    times, devices = [], []
    for document in (each for each in first if type(each) is dict):
        time, device = math.nan, None
        with suppress(BadMessage):
            if as_message(document):
                time = arrival_of(document, math.nan)
            elif type(written := get_time(document)) in (int, float, str):
                time, device = clock.read(written), get_device(document)
        times.append(time)
        devices.append(device if type(device) in (int, str) else None)
    documents = chain(first, documents)
    if not is_newest_first(times, devices):
        yield from documents
        return

    def whole() -> Iterator[Any]:
        for document in documents:
            if isinstance(document, BadMessage):
                _reject_line(engine, document)
            else:
                yield document

    each = whole()
    with spooled(iter(lambda: list(islice(each, _SURVEYED_DOCUMENTS)), []), marshal) as spool:
        for block in reversed(spool):
            yield from reversed(block)


def _reject_line(engine: Engine, error: BadMessage) -> None:
    """A broken line has no topic to say whose it was."""
    next(iter(engine.streams.values())).reject("", error.reason, str(error))


def _replay_messages(engine: Engine, items: Iterable[Any]) -> list[str]:
    """Each item is a parsed document, a Message or a BadMessage."""
    strays: dict[str, None] = {}
    warned = False
    for number, item in enumerate(items):
        if isinstance(item, BadMessage):
            _reject_line(engine, item)
            continue
        arrival: float
        arrival = counted = NominalArrival(number)
        if type(item) is Message:
            topic, payload = item.topic, item.payload
            arrival = counted if item.arrival is None else item.arrival
        elif message := as_message(item):
            topic, payload = message
            try:
                arrival = arrival_of(item, counted)
            except BadMessage as error:
                for stream, device, _ in engine.routes(topic):
                    stream.reject(device, error.reason, str(error))
                continue
        else:
            topic = payload = None
        if arrival is counted and not warned:
            warned = True
            for stream in engine.streams.values():
                _warn_if_untimed(stream)
        if payload is None:
            _take_document(_only_stream(engine), item, arrival)
        elif topic is None:
            _only_stream(engine).handle("", payload, arrival)
        else:
            engine.handle(topic, payload, arrival)
            if number < _SURVEYED_DOCUMENTS and not engine.routes(topic):
                strays[topic[:80]] = None
    return list(strays)[:_MOST_STRAYS]


def _take_document(stream: Stream, document: Any, arrival: float) -> None:
    try:
        parts = stream.decoder.read_document(document, arrival=arrival)
    except BadMessage as error:
        stream.reject("", error.reason, str(error))
        return
    for device, samples in parts:
        stream.handle_samples(device, samples, arrival)
